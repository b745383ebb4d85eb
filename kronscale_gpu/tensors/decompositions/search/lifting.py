"""Hensel's lifting of a decomposition modulo 2 to the rationals.

The correction from modulo 2^k to 2^(k + 1) solves a linear system over GF(2), whose matrix is the
same at every step. Its columns are kept as Python's integers.
"""

import numpy as np

from ....rings import Array
from ....rings.primes import as_fraction

MOST_BITS = 1 << 29  # of the system
_STEPS = 40


def lifted(tensor: Array, factors: Array) -> Array | None:
    """Lift 0/1 factors (side, row, term) to Fractions that are not yet verified, or give None."""
    if tensor.size * factors.size > MOST_BITS:
        return None
    basis: dict[int, tuple[int, int]] = {}  # by leading bit: a column, and those that it sums
    for number, (side, row, term) in enumerate(np.ndindex(factors.shape)):
        vectors = list(factors[:, :, term])
        vectors[side] = np.arange(len(tensor)) == row
        column, sources = _reduced(basis, _bits(np.einsum("i,j,k", *vectors)), 1 << number)
        if column:
            basis[column.bit_length()] = column, sources
    factors = factors.astype(np.uint64)  # which wraps around harmlessly
    for step in range(1, _STEPS):
        errors = np.einsum("ir,jr,kr", *factors) - tensor.astype(np.uint64)
        left, sources = _reduced(basis, _bits(errors >> step & 1), 0)
        if left:
            return None
        correction = np.array([sources >> number & 1 for number in range(factors.size)], np.uint64)
        factors += correction.reshape(factors.shape) << step
    return np.frompyfunc(as_fraction, 2, 1)(factors.astype(object), 1 << _STEPS)


def _bits(array: Array) -> int:
    return int.from_bytes(np.packbits(array.astype(bool)).tobytes())


def _reduced(basis: dict[int, tuple[int, int]], column: int, sources: int) -> tuple[int, int]:
    while known := basis.get(column.bit_length()):
        column, sources = column ^ known[0], sources ^ known[1]
    return column, sources
