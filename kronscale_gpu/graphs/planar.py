"""Kasteleyn's orientation of a planar graph, under which all perfect matchings have one sign."""

import numpy as np

from ..rings import Array, Poll

EDGE_SECONDS = 1e-4  # networkx's test of planarity, which cannot be asked to stop


def kasteleyn_orientation(edges: Array, poll: Poll) -> Array | None:
    """Say for each edge if it points from its first end, or return None if not planar.

    Around every face but one of each component, an odd number of edges point the way round.
    """
    import networkx

    pairs = list(map(tuple, edges.tolist()))
    is_planar, embedding = networkx.check_planarity(networkx.Graph(pairs))
    if not is_planar:
        return None
    poll()
    # Edge e has the sides 2e, from its first end, and 2e + 1.
    sides = {
        ends: 2 * e + turned
        for e, pair in enumerate(pairs)
        for turned, ends in enumerate((pair, pair[::-1]))
    }
    following = [0] * len(sides)
    for v, around in embedding.get_data().items():
        for u, w in zip(around, around[1:] + around[:1], strict=True):
            following[sides[u, v]] = sides[v, w]
    poll()
    is_turned = [0] * len(pairs)
    for entry, *others in reversed(_inner_faces(following)):
        agreeing = sum(side & 1 == is_turned[side >> 1] for side in others)
        is_turned[entry >> 1] = (entry + agreeing) & 1
    return np.array(is_turned) == 0


def _inner_faces(following: list[int]) -> list[list[int]]:
    """List each inner face's sides, from one that borders an earlier face or an outer one."""
    is_seen, faces = [False] * len(following), []
    for outer in range(len(following)):
        entries = [outer]
        for entry in entries:
            face, side = [], entry
            while not is_seen[side]:
                is_seen[side] = True
                face.append(side)
                side = following[side]
            entries += [side ^ 1 for side in face]
            faces += [face] if face and entry != outer else []
    return faces
