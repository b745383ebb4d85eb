"""Components, bipartitions and matchings of a list of arcs."""

from typing import Any

import numpy as np

from ..engine import Request
from ..engine.tables import run_table
from ..rings import Array


def adjacency(count: int, tails: Array, heads: Array) -> Any:
    from scipy.sparse import csr_array  # a fifth of a second that dense input never pays

    ends = tails.astype(np.int32), heads.astype(np.int32)
    return csr_array((np.ones(len(tails), bool), ends), shape=(count, count))


def components(count: int, tails: Array, heads: Array, connection: str = "weak") -> Array:
    from scipy.sparse.csgraph import connected_components

    return connected_components(adjacency(count, tails, heads), connection=connection)[1]


def grouped(groups: Array, least: int = 1) -> list[list[int]]:
    """List the members of each group that has at least `least` of them."""
    parts = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
    return [part.tolist() for part in parts if len(part) >= least]


def sides(count: int, tails: Array, heads: Array) -> Array:
    """Give each vertex its side, 0 or 1, if its component is bipartite, and else -1."""
    both = np.concatenate([tails, heads]), np.concatenate([heads, tails]) + count
    first, second = components(2 * count, *both).reshape(2, count)  # of the double cover
    return np.where(first == second, -1, first > second)


def matching(request: Request, count: int, rows: Array, columns: Array) -> Array:
    """Return each row's column in a largest matching, or -1.

    scipy's `maximum_bipartite_matching` can take exponential time, and cannot be interrupted.
    """
    if request.devices.cpu.name != "native":
        return _matching_by_flow(count, rows, columns)
    order, partners = np.argsort(rows, kind="stable"), np.full(count, -1, np.int32)
    fields = {
        "bounds": np.searchsorted(rows[order], np.arange(count + 1)).astype(np.int32),
        "columns": columns[order].astype(np.int32),
        "partners": partners,
    }
    run_table(request, "matching", fields)
    return partners


def _matching_by_flow(count: int, rows: Array, columns: Array) -> Array:
    from scipy.sparse.csgraph import maximum_flow

    every, source, sink = np.arange(count), 2 * count, 2 * count + 1
    tails = np.concatenate([np.full(count, source), rows, count + every])
    heads = np.concatenate([every, count + columns, np.full(count, sink)])
    network = adjacency(sink + 1, tails, heads).astype(np.int32)
    flow = maximum_flow(network, source, sink, method="dinic").flow.tocoo()
    is_pair, partners = (flow.data > 0) & (flow.row < count), np.full(count, -1, np.int32)
    partners[flow.row[is_pair]] = flow.col[is_pair] - count
    return partners
