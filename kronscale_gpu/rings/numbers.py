"""Users' numbers, classified but not yet converted."""

import math
import numbers
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from ..errors import InputError, brief
from .reproducible import log2, log2_magnitudes

Kind = Literal["integer", "rational", "real", "complex", "field"]
_KIND_OF_DTYPE: dict[str, Kind] = {
    "b": "integer",
    "i": "integer",
    "u": "integer",
    "f": "real",
    "c": "complex",
}
_CHUNK = 1 << 16


def is_on_device(array: Any) -> bool:
    return hasattr(array, "__cuda_array_interface__") and hasattr(array, "get")


def on_host(array: Any) -> np.ndarray:
    return array.get() if is_on_device(array) else array


def field_class(candidate: Any) -> Any:
    """`candidate` if it is a galois field class, else None. It never imports galois."""
    galois = sys.modules.get("galois")
    is_field = galois and isinstance(candidate, type) and issubclass(candidate, galois.FieldArray)
    return candidate if is_field else None


@dataclass(frozen=True)
class Numbers:
    """An array, the name it has in messages, and the kind of number it holds.

    An array of dtype object holds Python ints, or ints and Fractions.
    """

    name: str
    array: Any  # numpy, or CuPy
    kind: Kind
    field: Any = None
    is_reversed: bool = False  # along the last axis, from what the user passed

    @property
    def is_float(self) -> bool:
        return self.kind in ("real", "complex")

    def with_array(self, array: Any) -> "Numbers":
        return Numbers(self.name, array, self.kind, self.field)

    def reversed(self) -> "Numbers":
        return replace(self, array=on_host(self.array)[..., ::-1], is_reversed=True)

    def on_host(self) -> "Numbers":
        return replace(self, array=self.array.get()) if is_on_device(self.array) else self

    def first(self, where: np.ndarray) -> str:
        """Names the first entry at which `where` holds, as in `A[0, 2] = nan`."""
        index = np.unravel_index(int(np.argmax(where)), where.shape)
        value = on_host(self.array)[index]
        if self.is_reversed:
            index = (*index[:-1], where.shape[-1] - 1 - index[-1])
        shown = brief(value) if type(value) is int else str(value)
        return f"{self.name}[{', '.join(map(str, index))}] = {shown}".replace("[]", "")

    def require_finite(self) -> None:
        if self.is_float and not all(np.isfinite(chunk).all() for chunk in self._chunks()):
            bad = self.first(~np.isfinite(on_host(self.array)))
            raise InputError(f"{bad}, but entries must be finite: replace each NaN and infinity")

    def _chunks(self) -> Iterator[np.ndarray]:
        """Every entry, in no order, so that temporaries stay small."""
        flags: Any = ["external_loop", "buffered", "zerosize_ok", "refs_ok"]
        yield from np.nditer(on_host(self.array), flags, buffersize=_CHUNK)

    def log2_sizes(self) -> np.ndarray:
        """log2 of each entry's absolute value, however large, and -inf for zeros."""
        return log2_magnitudes(on_host(self.array))

    def log2_largest(self) -> float:
        array = on_host(self.array)
        if not array.size:
            return -math.inf
        if not self.is_float:
            ends = np.array([array.max(), array.min()], array.dtype).tolist()
            return float(max(map(log2, ends)))
        return max(float(log2_magnitudes(chunk).max()) for chunk in self._chunks())

    def denominator(self) -> int:
        """The least common denominator. Floats are rationals over a power of two."""
        if self.kind == "rational":
            return math.lcm(*{entry.denominator for entry in self.array.flat})
        if not self.is_float:
            return 1
        parts = (part for chunk in self._chunks() for part in (chunk.real, chunk.imag))
        return 1 << -min((int(dyadic(part)[1].min(initial=0)) for part in parts), default=0)


def dyadic(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integers m, odd or zero, and e such that array = m * 2**e."""
    fraction, exponent = np.frexp(array.astype(float))
    mantissa = np.ldexp(fraction, 53).astype(np.int64)
    zeros = np.bitwise_count((mantissa & -mantissa) - 1).astype(np.int64)
    return mantissa >> zeros, np.where(mantissa == 0, 0, exponent - 53 + zeros)


def as_numbers(value: Any, name: str) -> Numbers:
    """Classifies an array or nested sequence. An array is neither copied nor changed."""
    if type(value) is np.ndarray and value.dtype.kind in _KIND_OF_DTYPE:
        return Numbers(name, value, _KIND_OF_DTYPE[value.dtype.kind])
    if field_class(type(value)):
        return Numbers(name, value.view(np.ndarray), "field", type(value))
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "mask") and isinstance(value, np.ndarray) and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; choose their value with {name}.filled(...)")
    if is_on_device(value):
        array = value
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
    else:
        return _from_objects(value, name)
    if array.dtype == object:
        return _from_objects(array, name)
    if array.dtype.kind not in _KIND_OF_DTYPE:
        held = "text" if array.dtype.kind in "SUT" else f"dtype {array.dtype}"
        raise InputError(f"{name} holds {held}; it must hold numbers")
    return Numbers(name, array, _KIND_OF_DTYPE[array.dtype.kind])


def _from_objects(value: Any, name: str) -> Numbers:
    # Left to itself, numpy would round [2**63, -1] to floats and forget a row's field.
    fields = _fields_within(value)
    if len(fields) > 1:
        raise InputError(f"{name} mixes {' and '.join(f.name for f in fields)}; use one field")
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows must be equally long") from None
    entries = [_python_number(entry, name) for entry in array.flat]
    types = set(map(type, entries))
    if fields and types - {int}:
        raise InputError(f"{name} mixes field elements with numbers that are not integers")
    if types & {float, complex}:
        kind: Kind = "complex" if complex in types else "real"
        try:
            floats = np.array(entries, complex if kind == "complex" else float)
        except OverflowError:
            raise InputError(f"{name} mixes floats with an integer that overflows them") from None
        return Numbers(name, floats.reshape(array.shape), kind)
    small = Fraction not in types and all(abs(entry) < 2**63 for entry in entries)
    exact = np.array(entries, np.int64 if small else object).reshape(array.shape)
    if fields:
        return Numbers(name, exact, "field", fields.pop())
    return Numbers(name, exact, "rational" if Fraction in types else "integer")


def _fields_within(value: Any) -> set[Any]:
    if field_class(type(value)):
        return {type(value)}
    if "galois" not in sys.modules:
        return set()
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if not isinstance(value, list | tuple):
        return set()
    nested = (entry for entry in value if type(entry) not in (int, float))
    return set().union(*map(_fields_within, nested))


def _python_number(entry: Any, name: str) -> Any:
    if type(entry) in (int, float, complex):
        return entry
    if isinstance(entry, np.ndarray) and entry.ndim == 0:
        entry = entry.view(np.ndarray)[()]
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
