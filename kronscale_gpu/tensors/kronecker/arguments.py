"""The arguments of `kron_apply`, checked, and the domain that they imply."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, brief
from ...rings import Domain, Numbers, as_numbers, choose_domain, on_host
from ...rings.machine_types import checked_dtype, in_dtype
from ..operands import require_length
from .factors import Factor, read_factors


class Product(NamedTuple):
    factors: list[Factor]
    x: Numbers
    shape: tuple[int, ...]  # of the result
    out: Any = None
    dtype: np.dtype | None = None

    @classmethod
    def read(cls, factors: Any, x: Any, out: Any, dtype: Any) -> "Product":
        matrices, vectors = read_factors(factors) or read_factors([[[1]]]), as_numbers(x, "x")
        rows, columns = (math.prod(factor.shape[axis] for factor in matrices) for axis in (0, 1))
        require_length(vectors, columns, "the product of the factors' widths")
        shape, dtype = (*vectors.shape[:-1], rows), checked_dtype(dtype)
        if out is not None:
            _require_target(out, shape, dtype)
            dtype = checked_dtype(out.dtype)
        return cls(matrices, vectors, shape, out, dtype)

    @property
    def inputs(self) -> list[Numbers]:
        return [*(factor.numbers for factor in self.factors), self.x]

    def domain(self, ring: Any, keep_single: bool = True, may_wrap: bool = True) -> Domain:
        def bound() -> int:
            norms = (factor.integer_norm for factor in self.factors)
            return math.prod(norms, start=self.x.largest_integer())

        return in_dtype(choose_domain(self.inputs, ring, keep_single), self.dtype, bound, may_wrap)

    def delivered(self, values: Any) -> Any:
        """Return the answer, in `out` if there is one."""
        if self.out is None:
            return values
        plain, target = np.asarray(on_host(values)), self.out.view(np.ndarray)
        if (plain.ctypes.data, plain.strides) != (target.ctypes.data, target.strides):
            target[...] = plain
        return self.out


def _require_target(out: Any, shape: tuple[int, ...], dtype: np.dtype | None) -> None:
    if not isinstance(out, np.ndarray) or not out.flags.writeable:
        raise InputError(f"out={brief(out)}; pass a numpy array that can be written to")
    if out.shape != shape:
        raise InputError(f"out has shape {out.shape}, but the result has {shape}")
    if dtype is not None and dtype != out.dtype:
        raise InputError(f"dtype={dtype}, but out holds {out.dtype}; drop dtype=")
