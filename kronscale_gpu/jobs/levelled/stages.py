"""A levelled graph for a GPU: each level as stages, whose nodes do not depend on each other."""

import numpy as np

from ...rings import Array
from .job import CONSTANT_NODE, LevelledJob


def staged(job: LevelledJob, node_bytes: int) -> dict[str, Array]:
    """Return the tables that kernels/levelled/cuda.cuh reads.

    Edges of weight 1 come four to a load. They are padded with the place after the widest level's
    last, which holds 0.
    """
    starts, weighted, ends = job.bounds[:-1:2], job.bounds[1::2], job.bounds[2::2]
    plain = weighted - starts
    quad_ends = np.cumsum(-(-plain // 4))
    quad_starts = np.append(0, quad_ends[:-1])
    within = np.arange(plain.sum()) - np.repeat(np.cumsum(plain) - plain, plain)
    quads = np.full(4 * quad_ends[-1], job.widest)
    quads[np.repeat(4 * quad_starts, plain) + within] = job.sources[
        np.repeat(starts, plain) + within
    ]
    records = np.stack([0 * plain, job.kinds, quad_starts, quad_ends, weighted, ends], 1)

    nodes, stages, count = [], [], 0
    known: dict[tuple[int, int], list[int]] = {}  # levels may share their nodes
    for first, end, first_form in job.layers.tolist():
        if (first, end) not in known:
            depths = _depths(job, first, end)
            order = np.argsort(depths, kind="stable")
            nodes.append(
                records[first + order] + np.outer(order * node_bytes, np.eye(6, dtype=int)[0])
            )
            known[first, end] = [count, *(count + np.bincount(depths, minlength=1).cumsum())]
            count += end - first
        cuts = known[first, end]
        stages += [(cuts[i], cuts[i + 1], first_form, not i) for i in range(len(cuts) - 1)]
    places = {"quads": quads, "sources": job.sources, "ends": job.ends}
    tables = {name: table * node_bytes for name, table in places.items()}
    tables |= {"nodes": np.concatenate(nodes), "stages": np.array(stages)}
    return {name: table.astype(np.int32) for name, table in tables.items()}


def _depths(job: LevelledJob, first: int, end: int) -> Array:
    """Return each node's stage. A constant node comes after the nodes of its level that
    it reads.
    """
    depths = np.zeros(end - first, int)
    for node in first + np.flatnonzero(job.kinds[first:end] == CONSTANT_NODE):
        inputs = job.sources[job.bounds[2 * node] : job.bounds[2 * node + 2]]
        depths[node - first] = 1 + depths[inputs].max(initial=-1)
    return depths
