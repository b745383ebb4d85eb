"""What the pattern of a sparse matrix says about its matchings."""

from typing import Any

import numpy as np

from ..rings import Array
from .matrices import Sparse


def adjacency(count: int, tails: Array, heads: Array) -> Any:
    from scipy.sparse import csr_array  # a fifth of a second that dense input never pays

    ends = tails.astype(np.int32), heads.astype(np.int32)
    return csr_array((np.ones(len(tails), bool), ends), shape=(count, count))


def components(count: int, tails: Array, heads: Array, connection: str = "weak") -> Array:
    from scipy.sparse.csgraph import connected_components

    return connected_components(adjacency(count, tails, heads), connection=connection)[1]


def grouped(groups: Array, least: int = 1) -> list[list[int]]:
    """The members of each group that has at least so many."""
    parts = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
    return [part.tolist() for part in parts if len(part) >= least]


def sides(count: int, tails: Array, heads: Array) -> Array:
    """0 or 1 for the two sides of each bipartite component, and -1 in the other components."""
    both = np.concatenate([tails, heads]), np.concatenate([heads, tails]) + count
    first, second = components(2 * count, *both).reshape(2, count)  # of the double cover
    return np.where(first == second, -1, first > second)


def matching(count: int, rows: Array, columns: Array) -> Array:
    """Each row's column in a largest matching, or -1."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    return maximum_bipartite_matching(adjacency(count, rows, columns), "column")


def irreducible_blocks(matrix: Sparse) -> tuple[Array, Array] | None:
    """A group for each row and column of a square matrix (Dulmage and Mendelsohn).

    No entry between two groups is in a perfect matching. None means that there is none at all.
    """
    order = matrix.shape[0]
    partners = matching(order, matrix.rows, matrix.columns)
    if (partners < 0).any():
        return None
    owners = np.argsort(partners)
    groups = components(order, matrix.rows, owners[matrix.columns], "strong")
    return groups, groups[owners]


def without_forbidden_edges(matrix: Sparse) -> Sparse:
    """For a symmetric matrix: a vertex with one neighbour takes it, from all other vertices."""
    if 1 not in np.bincount(matrix.rows):
        return matrix
    neighbours: list[set[int]] = [set() for _ in range(matrix.shape[0])]
    edges = list(zip(matrix.rows.tolist(), matrix.columns.tolist(), strict=True))
    for u, v in edges:
        neighbours[u].add(v)
    leaves = [v for v, own in enumerate(neighbours) if len(own) == 1]
    for leaf in leaves:
        for partner in neighbours[leaf] - {leaf}:
            for other in neighbours[partner] - {leaf}:
                neighbours[other].discard(partner)
                if len(neighbours[other]) == 1 and other != partner:
                    leaves.append(other)
            neighbours[partner] = {leaf}
    return matrix.keep(np.array([v in neighbours[u] for u, v in edges]))


def merge_small(groups: Array, sizes: Array, below: int) -> Array:
    """Renames every group whose size is below the limit to -1."""
    return np.where(sizes[groups] < below, -1, groups)
