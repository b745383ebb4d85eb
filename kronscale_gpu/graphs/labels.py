"""Users' own names for items and vertices."""

import itertools
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..limits import require_memory
from ..rings import as_array
from ..rings.parsing import length_of

LABEL_BYTES = 200  # for an item or a vertex, with the tables that number it
_MEMBER_BYTES = 48  # for each of its places in a set or among neighbours
_PLAIN, _PLAIN_LABELS = (int, str, tuple, list), {int, str}


def listed(value: Any, name: str) -> list[Any]:
    """Convert a collection to a list. A table gives its rows, and an array plain Python values."""
    if type(value) in (list, tuple):
        return [entry if type(entry) in _PLAIN else _label(entry, name) for entry in value]
    if hasattr(value, "itertuples"):
        if np.any(value.isna().to_numpy()):
            raise InputError(f"{name} has an empty cell; fill it, or remove its row with .dropna()")
        return list(value.itertuples(index=False, name=None))
    if hasattr(value, "toarray"):
        raise InputError(f"{name} is a sparse matrix; pass a list, such as that of its nonzero()")
    is_pandas = type(value).__module__.startswith("pandas")  # numpy would change its timestamps
    if not is_pandas and (array := as_array(value, name)) is not None:
        require_memory(f"reading {name}", LABEL_BYTES * array.size)
        value = array.tolist() if array.ndim else array[()]
    try:
        return listed(_gathered(value, name), name)
    except TypeError:
        raise InputError(f"{name} is {brief(value)}; it must be a collection") from None


def _gathered(iterable: Any, name: str) -> list[Any]:
    """Return list(iterable), unless it is too long for the memory, or endless."""
    if hasattr(iterable, "__len__"):
        require_memory(f"reading {name}", LABEL_BYTES * length_of(iterable))
        return list(iterable)
    entries, iterator = list[Any](), iter(iterable)
    while more := list(itertools.islice(iterator, 1 << 16)):
        entries += more
        require_memory(f"reading {name}", LABEL_BYTES * len(entries))
    return entries


def require_memory_for_members(collections: Iterable[Any], name: str) -> None:
    """Refuse a family whose collections are too long together, before any is read."""
    sized = (entry for entry in collections if isinstance(entry, list | tuple | range | Set))
    require_memory(f"reading {name}", _MEMBER_BYTES * sum(map(length_of, sized)))


def _label(entry: Any, name: str) -> Any:
    """Convert a scalar tensor to a number, since torch would hash it by its address."""
    is_scalar = getattr(entry, "ndim", None) == 0 and not isinstance(entry, np.generic)
    array = as_array(entry, name) if is_scalar else None
    return entry if array is None else array.item()


def networkx_kind(value: Any) -> str:
    """Return the name of the value's class if it is a graph or view of networkx, or else ""."""
    names = (c.__name__ for c in type(value).__mro__ if c.__module__.startswith("networkx.classes"))
    return next(names, "")


def rows_of_labels(value: Any, name: str) -> list[Any]:
    """List the members of a family of edges, triples or sets."""
    kind = networkx_kind(value)
    if "Edge" in kind:  # keys and data follow the ends
        return [edge[:2] for edge in value]
    if kind and kind != "NodeView":
        raise InputError(
            f"{name} is a networkx {kind}; pass a list of what is meant, or its .edges"
        )
    is_keyed = isinstance(value, Mapping) and not kind
    is_grouped = getattr(getattr(value, "index", None), "name", None) and np.ndim(value) == 1
    values = value.values() if is_keyed else value if is_grouped else ()
    if any(
        isinstance(label, list | Set | np.ndarray | (tuple if is_keyed else list))
        for label in values
    ):
        raise InputError(
            f"{name} gives a collection for each key, so it could mean either; pass a list of its "
            "values or of its keys, or for a graph a dict of neighbours"
        )
    return listed(value, name)


def labels_in_order(row: Any, name: str, count: int) -> list[Any] | None:
    """Return the row's labels, or None unless it is `count` hashable ones with none missing."""
    is_plain = type(row) in (tuple, list) and len(row) == count
    if is_plain and _PLAIN_LABELS.issuperset(map(type, row)):
        return row
    if isinstance(row, Mapping):  # a loop would give its keys
        return None
    try:
        labels = listed(row, name)
        hash(tuple(labels))
        is_missing = any(label != label for label in labels)
    except (TypeError, InputError):  # pandas's NA is neither equal nor unequal
        return None
    return labels if len(labels) == count and not is_missing else None


def in_fixed_order(value: Any, name: str) -> list[Any]:
    """List a collection, sorting a set, whose order would defeat seeds and checkpoints."""
    items = listed(value, name)
    try:
        hash(tuple(items))
    except TypeError:
        raise InputError(f"{name} holds an item that is not hashable") from None
    if not isinstance(value, Set):
        return items
    is_simple = {*map(type, items)} in ({int}, {str})
    return sorted(items, key=None if is_simple else repr)


def is_incidence_matrix(rows: Sequence[Any]) -> bool:
    """Return whether equally long rows hold only 0 and 1, with a repeat that no set could have."""
    for row in rows:
        is_bits = type(row) in (list, tuple) and all(
            isinstance(x, Number | np.bool_) and x in (0, 1) for x in row
        )
        if not is_bits or len(row) != len(rows[0]):
            return False
    return any(len(set(row)) < len(row) for row in rows)
