"""Sides of P that are never whole."""

import numpy as np
import oracles

import kronscale_gpu as ks


class Guarded:
    """A lazy array that raises when too much is read at once."""

    def __init__(self, array, most=np.inf):
        self._array, self._most, self.shape, self.dtype = array, most, array.shape, array.dtype

    def __getitem__(self, index):
        part = self._array[index]
        assert part.size <= self._most, f"{part.size} entries were read at once"
        return part.copy()


def function_of(table, size, elements):
    sets = ks.subsets(size, elements)
    return lambda masks: table[np.searchsorted(sets, masks)]


def rank_one(n, random, below=9):
    """Integer sides, and their P_n in closed form."""
    weights = random.integers(1, below, (3, 3 * n))
    sides = [oracles.products_over_sets(n, row) for row in weights]
    return sides, oracles.P_of_products(n, *weights)
