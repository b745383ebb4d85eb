"""x, y and z as users give them: arrays in colex or lex order, dicts, sets, or functions."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...engine import Request
from ...errors import BudgetError, InputError, brief, format_count, one_of
from ...jobs.colex import Sizes, colex_ranks, counts_of, masks_at, mirrored
from ...jobs.join.job import MOST_SETS
from ...limits import require_memory
from ...rings import Array, Numbers, as_numbers
from ..operands import Operands, require_length
from .sliced.sources import (
    ArraySource,
    FunctionSource,
    LazySource,
    Source,
    SparseSource,
    is_lazy_array,
)

_SET_TYPES = (tuple, frozenset, set, range, list)
KEY_BYTES = 100  # for a set, in the lists and arrays that it passes through
_KEYS_AT_ONCE = 1 << 16


class Family(NamedTuple):
    """A sparse side: its sets as increasing bitmasks, and their values along the last axis."""

    sets: Array
    values: Numbers


Side = Numbers | Family | Source  # Numbers are a table in colex order.


def read_sides(n: Sizes, values: Sequence[Any], order: str) -> list[Side]:
    one_of(order, "order", ("colex", "lex"))
    elements, sides = sum(counts_of(n)), list[Side]()
    for name, size, value in zip("xyz", counts_of(n), values, strict=True):
        length = math.comb(elements, size)
        if _is_family(value, size, length):
            sides.append(_read_family(value, name, size, elements, order))
            continue
        # Reversed, lex order is colex order on mirrored elements, and P is symmetric in those.
        is_lex, reason = order == "lex", f"n = {n}, with its C({elements}, {size}) subsets,"
        if callable(value) and not hasattr(value, "__len__"):
            sides.append(FunctionSource(name, (length,), value, elements, size, is_lex))
        elif is_lazy_array(value):
            require_length(
                lazy := LazySource(name, tuple(value.shape), value, is_lex), length, reason
            )
            sides.append(lazy)
        else:
            table = as_numbers(value, name)
            require_length(table, length, reason)
            sides.append(table.reversed() if is_lex else table)
    return sides


def as_sources(n: Sizes, sides: Sequence[Side]) -> list[Source]:
    sources = list[Source]()
    for size, side in zip(counts_of(n), sides, strict=True):
        if isinstance(side, Family):
            shape = (math.comb(sum(counts_of(n)), size),)
            side = SparseSource(side.values.name, shape, side.values, colex_ranks(side.sets))
        elif isinstance(side, Numbers):
            side = ArraySource(side.name, side.array.shape, side)
        sources.append(side)
    return sources


def as_tables(request: Request, n: Sizes, sides: Sequence[Side]) -> Operands:
    """Return every side as a table. The sets that a family leaves out have the value 0."""
    tables = []
    for size, side in zip(counts_of(n), sides, strict=True):
        if isinstance(side, Family):
            request.require_bytes(16 * (length := math.comb(sum(counts_of(n)), size)))
            table = np.zeros(length, side.values.array.dtype)
            table[colex_ranks(side.sets)] = side.values.array
            side = side.values.with_array(table)
        tables.append(side.whole() if isinstance(side, Source) else side)
    return Operands(tables)


def as_family(request: Request, size: int, side: Numbers | Family) -> Family:
    """Return a side by the sets at which some item is not zero. It has at least one set."""
    if not isinstance(side, Family):
        if side.array.size > MOST_SETS:
            raise BudgetError(
                f"{side.name} has {format_count(side.array.size)} values, above the join's limit "
                f"of {MOST_SETS:,}; pass those that are not zero as a dict"
            )
        table = side.on_host()
        table.require_finite()
        is_used = table.array.any(tuple(range(table.array.ndim - 1)))
        request.require_bytes(KEY_BYTES * int(np.count_nonzero(is_used)))
        places = np.flatnonzero(is_used)
        side = Family(masks_at(places, size), table.with_array(table.array[..., places]))
    if len(side.sets):
        return side
    zeros = np.zeros((*side.values.array.shape[:-1], 1), side.values.array.dtype)
    return Family(np.array([2**size - 1]), side.values.with_array(zeros))


def _is_family(value: Any, size: int, length: int) -> bool:
    """Tell sets from nested lists of numbers, whose rows have `length` entries."""
    if not isinstance(value, list | tuple):
        return isinstance(value, Mapping | Set | Iterator) and not hasattr(value, "toarray")
    if not value or isinstance(value[0], Set):
        return True
    is_row = isinstance(value[0], _SET_TYPES) and len(value[0]) == size != length
    return is_row and all(isinstance(element, Integral) for element in value[0])


def _read_family(value: Any, name: str, size: int, elements: int, order: str) -> Family:
    keys, parts, unread = list[Any](), [np.zeros(0, np.int64)], iter(value)
    while chunk := list(itertools.islice(unread, _KEYS_AT_ONCE)):
        require_memory(f"reading {name}", KEY_BYTES * (len(keys) + len(chunk)))
        if (masks := _bitmasks(chunk, size, elements)) is None:  # a wrong key, or mixed kinds
            masks = np.array([_bitmask(key, name, size, elements) for key in chunk])
        keys += chunk
        parts.append(masks)
    masks = np.concatenate(parts)
    if order == "lex":
        masks = mirrored(masks, elements)
    rising = np.argsort(masks)
    sets = masks[rising]
    repeats = np.flatnonzero(sets[1:] == sets[:-1])
    if not isinstance(value, Mapping):
        sets = np.delete(sets, repeats)
        return Family(sets, as_numbers(np.ones(len(sets), np.int64), name))
    if len(repeats):
        first, second = (keys[place] for place in sorted(rising[repeats[0] :][:2]))
        raise InputError(f"{name} has both {brief(first)} and {brief(second)}; keep one")
    numbers = as_numbers(_plain_array(list(value.values())), name)
    if numbers.array.ndim != 1:
        raise InputError(f"the values of the dict {name} must be single numbers")
    if numbers.array.dtype.kind in "fc" and not (is_finite := np.isfinite(numbers.array)).all():
        place = int(is_finite.argmin())
        raise InputError(
            f"{name}[{brief(keys[place])}] = {numbers.array[place]}, but every value must be finite"
        )
    return Family(sets, numbers.with_array(numbers.array[rising]))


def _plain_array(values: list[Any]) -> Any:
    """Convert values of one plain type at numpy's pace, and leave all others to `as_numbers`."""
    kinds = set(map(type, values))
    if kinds in ({float}, {np.float64}, {complex}, {np.complex128}):
        return np.array(values)
    if kinds in ({int}, {np.int64}):
        with suppress(OverflowError):
            if (integers := np.array(values, np.int64)).min() > -(2**63):
                return integers
    return values


def _bitmasks(keys: list[Any], size: int, elements: int) -> Array | None:
    """Convert keys that are all sets or all bitmasks, or return None unless all are valid."""
    kinds = set(map(type, keys))
    try:
        if all(issubclass(kind, Integral) for kind in kinds):
            masks = np.array(list(map(int, keys)), np.int64)
        elif all(issubclass(kind, _SET_TYPES) for kind in kinds) and set(map(len, keys)) == {size}:
            members = np.frombuffer(bytes(itertools.chain.from_iterable(keys)), np.uint8)
            masks = np.bitwise_or.reduce(np.int64(1) << members.reshape(len(keys), size), 1)
        else:
            return None
    except (TypeError, ValueError, OverflowError):
        return None
    is_valid = (masks >> elements == 0) & (np.bitwise_count(masks) == size)
    return masks if is_valid.all() else None


def _bitmask(key: Any, name: str, size: int, elements: int) -> int:
    if (masks := _bitmasks([key], size, elements)) is None:
        raise InputError(
            f"{name} has the key {brief(key)}, which is not a set of {size} elements from "
            f"range({elements}), nor the bitmask of one"
        )
    return int(masks[0])
