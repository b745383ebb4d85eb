"""Users' numbers, classified but not yet converted."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, Protocol

import numpy as np

from ..errors import InputError, brief
from .devices import is_on_device, on_host
from .reproducible import exact_parts, log2, log2_magnitudes

Kind = Literal["integer", "rational", "real", "complex", "field"]
_CHUNK = 1 << 16


def field_class(candidate: Any) -> Any:
    """Return `candidate` if it is a galois field class, and else None. galois is not imported."""
    galois = sys.modules.get("galois")
    is_field = galois and isinstance(candidate, type) and issubclass(candidate, galois.FieldArray)
    return candidate if is_field else None


class Input(Protocol):
    """What decides an input's domain. It may be known without holding the entries."""

    @property
    def name(self) -> str: ...
    @property
    def kind(self) -> Kind: ...
    @property
    def field(self) -> Any: ...
    @property
    def is_float(self) -> bool: ...
    @property
    def dtype(self) -> np.dtype: ...
    @property
    def size(self) -> int: ...
    def require_finite(self) -> None: ...
    def denominator(self) -> int: ...


@dataclass(frozen=True)
class Numbers:
    """An array, the name it has in messages, and the kind of number it holds.

    An array of dtype object holds Python ints, or ints and Fractions. Of the kinds "real" and
    "complex", it holds finite floats beside numbers that doubles would round.
    """

    name: str
    array: Any  # numpy, or CuPy
    kind: Kind
    field: Any = None
    is_reversed: bool = False  # along the last axis, from what the user passed
    coarsest: Any = None  # the least precise float dtype within a sequence that became doubles

    @property
    def is_float(self) -> bool:
        return self.kind in ("real", "complex")

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def size(self) -> int:
        return self.array.size

    @property
    def is_wide(self) -> bool:
        """Whether some entries may not fit in doubles."""
        return self.array.dtype.char in "OgG"

    def with_array(self, array: Any) -> "Numbers":
        return Numbers(self.name, array, self.kind, self.field)

    def reversed(self) -> "Numbers":
        return replace(self, array=on_host(self.array)[..., ::-1], is_reversed=True)

    def on_host(self) -> "Numbers":
        return replace(self, array=on_host(self.array)) if is_on_device(self.array) else self

    def first(self, where: np.ndarray) -> str:
        """Name the first entry at which `where` holds, as in `A[0, 2] = nan`."""
        index = np.unravel_index(int(np.argmax(where)), where.shape)
        value = on_host(self.array)[index]
        if self.is_reversed:
            index = (*index[:-1], where.shape[-1] - 1 - index[-1])
        return f"{self.name}[{', '.join(map(str, index))}] = {shown(value)}".replace("[]", "")

    def require_finite(self) -> None:
        has_floats = self.is_float and self.array.dtype != object
        if has_floats and not all(np.isfinite(chunk).all() for chunk in self._chunks()):
            bad = self.first(~np.isfinite(on_host(self.array)))
            raise InputError(f"{bad}, but entries must be finite: replace each NaN and infinity")

    def _chunks(self) -> Iterator[np.ndarray]:
        """Yield all entries in small pieces, in no order, so that temporaries stay small."""
        flags: Any = ["external_loop", "buffered", "zerosize_ok", "refs_ok"]
        yield from np.nditer(on_host(self.array), flags, buffersize=_CHUNK)

    def log2_sizes(self) -> np.ndarray:
        """Return log2 of each entry's absolute value, however large, and -inf for zeros."""
        return log2_magnitudes(on_host(self.array))

    def largest_integer(self) -> int:
        """Return the largest absolute value of integers."""
        array = on_host(self.array)
        return max(int(array.max()), -int(array.min())) if array.size else 0

    def log2_largest(self) -> float:
        array = on_host(self.array)
        if not array.size:
            return -math.inf
        if not self.is_float:
            ends = np.array([array.max(), array.min()], array.dtype).tolist()
            return float(max(map(log2, ends)))
        return max(float(log2_magnitudes(chunk).max()) for chunk in self._chunks())

    def denominators(self, axes: int) -> np.ndarray:
        """Return the least common denominator of exact numbers along the last few axes."""
        shape = self.shape[: len(self.shape) - axes]
        if self.kind != "rational" or not self.size:
            return np.ones(shape, object)
        rows = self.array.reshape(math.prod(shape), -1).tolist()
        found = [math.lcm(*{entry.denominator for entry in row}) for row in rows]
        return np.array(found, object).reshape(shape)

    def denominator(self) -> int:
        """Return the least common denominator. Floats are rationals over a power of two."""
        if self.kind == "rational":
            return math.lcm(*{entry.denominator for entry in self.array.flat})
        if not self.is_float:
            return 1
        if self.is_wide:
            entries = on_host(self.array).flat
            return math.lcm(*{part.denominator for entry in entries for part in exact_parts(entry)})
        parts = (part for chunk in self._chunks() for part in (chunk.real, chunk.imag))
        return 1 << -min((int(dyadic(part)[1].min(initial=0)) for part in parts), default=0)


def shown(entry: Any) -> str:
    """Return an entry of an array as a message shows it."""
    if isinstance(entry, Fraction):
        return "/".join(map(brief, entry.as_integer_ratio())).removesuffix("/1")
    return brief(entry) if type(entry) is int else str(entry)


def dyadic(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the integers m, odd or zero, and e for which array = m * 2**e."""
    fraction, exponent = np.frexp(array.astype(float))
    mantissa = np.ldexp(fraction, 53).astype(np.int64)
    zeros = np.bitwise_count((mantissa & -mantissa) - 1).astype(np.int64)
    return mantissa >> zeros, np.where(mantissa == 0, 0, exponent - 53 + zeros)
