"""Inputs on which P_n has a closed form, at any n: each value is a product over its set."""

from typing import Any

import numpy as np

from ...rings import Array


def products_over_sets(n: int, weights: Array) -> Array:
    """Return the product of the 3n weights over each n-set, in colex order."""
    tables = [np.ones(1, weights.dtype)] + [np.zeros(0, weights.dtype)] * n
    for seen, weight in enumerate(weights, 1):
        for size in range(n, max(0, seen - 2 * n - 1), -1):
            tables[size] = np.concatenate([tables[size], tables[size - 1] * weight])
    return tables[n]


def P_of_products(n: int, weights: Array) -> Any:
    """Return the coefficient of u^n v^n w^n in the product of a u + b v + c w over the columns."""
    table = np.zeros((n + 2, n + 2), object)
    table[1, 1] = 1
    for a, b, c in weights.T.tolist():
        table[1:, 1:] = a * table[:-1, 1:] + b * table[1:, :-1] + c * table[1:, 1:]
    return table[-1, -1]
