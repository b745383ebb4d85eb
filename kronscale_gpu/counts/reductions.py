"""What the pattern of a sparse matrix says about its matchings."""

import numpy as np

from ..engine import Request
from ..graphs.structure import components, matching
from ..rings import Array
from .matrices import Sparse


def irreducible_blocks(request: Request, matrix: Sparse) -> tuple[Array, Array] | None:
    """Return the Dulmage-Mendelsohn block of each row and column of a square matrix.

    No entry between two groups is in a perfect matching. None means that there is none at all.
    """
    order = matrix.shape[0]
    partners = matching(request, order, matrix.rows, matrix.columns)
    if (partners < 0).any():
        return None
    owners = np.argsort(partners)
    groups = components(order, matrix.rows, owners[matrix.columns], "strong")
    return groups, groups[owners]


def without_forbidden_edges(matrix: Sparse) -> Sparse:
    """Drop a symmetric matrix's edges at vertices that a leaf must be matched to."""
    if 1 not in np.bincount(matrix.rows):
        return matrix
    neighbours: list[set[int]] = [set() for _ in range(matrix.shape[0])]
    edges = list(zip(matrix.rows.tolist(), matrix.columns.tolist(), strict=True))
    for u, v in edges:
        neighbours[u].add(v)
    leaves = [v for v, adjacent in enumerate(neighbours) if len(adjacent) == 1]
    for leaf in leaves:
        for partner in neighbours[leaf] - {leaf}:
            for other in neighbours[partner] - {leaf}:
                neighbours[other].discard(partner)
                if len(neighbours[other]) == 1 and other != partner:
                    leaves.append(other)
            neighbours[partner] = {leaf}
    return matrix.keep(np.array([v in neighbours[u] for u, v in edges]))


def merge_small(groups: Array, sizes: Array, below: int) -> Array:
    """Rename every group whose size is below the limit to -1."""
    return np.where(sizes[groups] < below, -1, groups)
