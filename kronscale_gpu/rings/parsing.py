"""Users' arrays and nested sequences, read as numbers or refused."""

import math
import numbers
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..limits import require_memory
from .devices import adopted, detached, is_on_device, on_host
from .numbers import Kind, Numbers, field_class

_KIND_OF_DTYPE: dict[str, Kind] = {
    "b": "integer",
    "i": "integer",
    "u": "integer",
    "f": "real",
    "c": "complex",
}
_PLAIN = {int, float, complex, bool, Fraction}
_MOST_AXES = 64
_SHORT_FLOAT = re.compile(r"bfloat16|float[468]_")  # the names of ml_dtypes, which JAX uses
_ENTRY_BYTES = 48  # for an entry of a sequence, in the lists and arrays that it passes through


def as_numbers(value: Any, name: str) -> Numbers:
    """Classify an array or a nested sequence. An array is neither copied nor changed."""
    if type(value) is np.ndarray and value.dtype.kind in _KIND_OF_DTYPE:
        return Numbers(name, value, _KIND_OF_DTYPE[value.dtype.kind])
    if field_class(type(value)):
        return Numbers(name, value.view(np.ndarray), "field", type(value))
    value = adopted(value, name)
    array = value if is_on_device(value) else as_array(value, name)
    if array is None or array.dtype == object:
        return _from_objects(value, name)
    _require_numbers(array, name)
    return Numbers(name, array, _KIND_OF_DTYPE[array.dtype.kind])


def _require_numbers(array: np.ndarray, name: str) -> None:
    if array.dtype != object and array.dtype.kind not in _KIND_OF_DTYPE:
        held = "text" if array.dtype.kind in "SUT" else f"dtype {array.dtype}"
        raise InputError(f"{name} holds {held}; it must hold numbers")


def as_array(value: Any, name: str) -> np.ndarray | None:
    """Return any library's array as numpy's, or None if the value is no array."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; choose their value with .filled(...)")
    if hasattr(value, "toarray"):
        require_memory(f"{name}, once dense,", math.prod(value.shape) * value.dtype.itemsize)
        return np.asarray(value.toarray())
    value = adopted(value, name)
    if not (hasattr(value, "__array__") or hasattr(value, "__dlpack__") or is_on_device(value)):
        return None
    if len(_column_dtypes(value)) > 1:  # together they could round integers
        value = value.astype(object)
    try:
        value = on_host(detached(value, name))
        array = np.asarray(value) if hasattr(value, "__array__") else np.from_dlpack(value)
    except (TypeError, ValueError, RuntimeError, BufferError) as error:
        raise InputError(
            f"{name} cannot be read ({error}); pass a dense array on the host"
        ) from None
    return array.astype(np.float32) if _SHORT_FLOAT.match(array.dtype.name) else array


def length_of(sequence: Any) -> int:
    """Return len(sequence), also for a range that is too long for `len`."""
    try:
        return len(sequence)
    except OverflowError:
        return sys.maxsize


def _column_dtypes(table: Any) -> set[Any]:
    return set(table.dtypes) if hasattr(table, "itertuples") else set()


class _Nesting:
    """A reader of nested sequences, which keeps what numpy would forget of their rows."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.fields: set[Any] = set()
        self.dtypes: set[Any] = set()
        self._admitted = 0  # entries

    def _admit(self, entries: int) -> None:
        if entries > self._admitted:
            require_memory(f"reading {self._name}", _ENTRY_BYTES * entries)
            self._admitted = entries

    def plain(self, value: Any, depth: int = 0, siblings: int = 1) -> Any:
        """Convert to nested lists. `siblings` counts the sequences at this depth, unless ragged."""
        if type(value) in _PLAIN or isinstance(value, str | bytes):
            return value
        if depth > _MOST_AXES:
            raise InputError(f"{self._name} is nested more than {_MOST_AXES} deep")
        self.fields |= {type(value)} if field_class(type(value)) else set()
        if (array := as_array(value, self._name)) is not None:
            self._admit(siblings * array.size)
            self.dtypes |= {array.dtype, *_column_dtypes(value)}
            if array.dtype != object or not array.size:
                _require_numbers(array, self._name)
                return array if array.ndim else array[()]
            return self.plain(array.tolist(), depth + 1, siblings)
        elif isinstance(value, Mapping) or not (
            hasattr(value, "__len__") and hasattr(value, "__getitem__")
        ):
            return value
        self._admit(count := siblings * length_of(value))
        entries = list(value)
        if set(map(type, entries)) <= _PLAIN:
            return entries
        return [self.plain(entry, depth + 1, count) for entry in entries]


def _from_objects(value: Any, name: str) -> Numbers:
    # Left to itself, numpy would round [2**63, -1] to floats.
    nesting = _Nesting(name)
    nested, fields = nesting.plain(value), nesting.fields
    if len(fields) > 1:
        raise InputError(f"{name} mixes {' and '.join(f.name for f in fields)}; use one field")
    try:
        array = np.array(nested, dtype=object)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows must be equally long") from None
    entries = array.ravel().tolist()
    if (types := set(map(type, entries))) - {int, float, complex}:
        entries = [_python_number(entry, name) for entry in entries]
        types = set(map(type, entries))
    if fields and types - {int}:
        raise InputError(f"{name} mixes field elements with numbers that are not integers")
    if types - {int, Fraction}:
        floats = [
            np.finfo(dtype) for dtype in nesting.dtypes if getattr(dtype, "char", "") in list("efF")
        ]
        coarsest = max(floats, key=lambda info: info.eps).dtype if floats else None
        kind: Kind = "complex" if types & {complex, np.clongdouble} else "real"
        is_plain = types <= {float, complex}
        doubles = np.array(entries) if is_plain else _floats(entries, kind)
        return Numbers(name, doubles.reshape(array.shape), kind, coarsest=coarsest)
    small = Fraction not in types and max(map(abs, entries), default=0) < 2**63
    exact = np.array(entries, np.int64 if small else object).reshape(array.shape)
    if fields:
        return Numbers(name, exact, "field", fields.pop())
    return Numbers(name, exact, "rational" if Fraction in types else "integer")


def _floats(entries: list[Any], kind: Kind) -> np.ndarray:
    """Convert to doubles, unless that would round an entry that an exact ring may need whole."""
    dtype = complex if kind == "complex" else float
    inexact = [entry for entry in entries if not isinstance(entry, int | Fraction)]
    if not np.isfinite(inexact).all():  # it will be refused, by the place of that entry
        return np.array(
            [0 if isinstance(entry, int | Fraction) else entry for entry in entries], dtype
        )
    with suppress(OverflowError), np.errstate(all="ignore"):
        doubles = np.array(entries, dtype)
        if doubles.tolist() == entries:
            return doubles
    return np.array(entries, object)


def _python_number(entry: Any, name: str) -> Any:
    if type(entry) in (int, float, complex, np.longdouble, np.clongdouble):
        return entry
    if isinstance(entry, numbers.Integral | np.bool_):
        return int(entry)
    if isinstance(entry, numbers.Rational):
        return Fraction(int(entry.numerator), int(entry.denominator))
    if isinstance(entry, Decimal):
        return Fraction(entry) if entry.is_finite() else float(entry)
    if isinstance(entry, numbers.Real):
        return float(entry)
    if isinstance(entry, numbers.Complex):
        return complex(entry)
    if isinstance(entry, list | tuple | np.ndarray):
        raise InputError(f"{name} is ragged: its rows must be equally long")
    held = "the text " if isinstance(entry, str | bytes) else ""
    raise InputError(f"{name} holds {held}{brief(entry)}; it must hold numbers")
