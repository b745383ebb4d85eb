"""Inputs on which P_n has a closed form, at any n: each value is a product over its set."""

import math
from typing import Any

import numpy as np

from ...rings import Array


def products_over_sets(n: int, weights: Array) -> Array:
    """Return the product of the 3n weights over each n-set, in colex order."""
    smaller = np.ones(1, weights.dtype)
    for size in range(1, n + 1):
        table = np.empty(math.comb(2 * n + size, size), weights.dtype)
        # The sets with one top element lie together, and their rests begin the smaller table.
        for top in range(size - 1, 2 * n + size):
            first, count = math.comb(top, size), math.comb(top, size - 1)
            np.multiply(smaller[:count], weights[top], out=table[first : first + count])
        smaller = table
    return smaller


def P_of_products(n: int, weights: Array) -> Any:
    """Return the coefficient of u^n v^n w^n in the product of a u + b v + c w over the columns."""
    table = np.zeros((n + 2, n + 2), object)
    table[1, 1] = 1
    for a, b, c in weights.T.tolist():
        table[1:, 1:] = a * table[:-1, 1:] + b * table[1:, :-1] + c * table[1:, 1:]
    return table[-1, -1]
