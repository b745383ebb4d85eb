"""A bound on paths from how a graph falls apart.

A path crosses strong components in a directed graph's order, and in an undirected one it follows
the tree of blocks. So it has at most the vertices of the heaviest chain, which is exact for
acyclic graphs.
"""

import numpy as np

from .graph import Graph
from .structure import grouped


def heaviest_chain(graph: Graph) -> list[list[int]]:
    """Return disjoint groups of a connected graph's vertices, in the order of a path."""
    return _of_components(graph) if graph.is_directed else _of_blocks(graph)


def _of_components(graph: Graph) -> list[list[int]]:
    groups = graph.components("strong")
    members = grouped(groups)
    condensed = Graph.of(members, groups[graph.tails], groups[graph.heads], True)
    waiting = np.bincount(condensed.heads, minlength=len(members)).tolist()
    weights, before = list(map(len, members)), [-1] * len(members)
    ready = [group for group, count in enumerate(waiting) if not count]
    for group in ready:
        for later in condensed.neighbours[group]:
            if weights[group] + len(members[later]) > weights[later]:
                weights[later], before[later] = weights[group] + len(members[later]), group
            waiting[later] -= 1
            ready += [] if waiting[later] else [later]
    return [members[group] for group in _traced(before, int(np.argmax(weights)))]


def _of_blocks(graph: Graph) -> list[list[int]]:
    import networkx

    blocks = [sorted(block) for block in networkx.biconnected_components(graph.as_networkx())]
    count = len(graph)
    # In the tree of vertices and blocks, a chain runs from vertex to vertex, and each block on it
    # adds all its vertices but the one that it is entered by.
    links = [(vertex, count + i) for i, block in enumerate(blocks) for vertex in block]
    tree = Graph.of(range(count + len(blocks)), *np.array(links, int).reshape(-1, 2).T)
    gains = [0] * count + [len(block) - 1 for block in blocks]
    end = 0
    for _ in range(2):  # the farthest vertex from any is an end of a heaviest chain
        weights, before, reached = [0] * len(tree), [-1] * len(tree), [end]
        for node in reached:
            for other in tree.neighbours[node]:
                if other != before[node]:
                    weights[other], before[other] = weights[node] + gains[other], node
                    reached.append(other)
        end = int(np.argmax(weights[:count]))
    chain = _traced(before, end)
    stops = set(chain)
    return [[n] if n < count else [v for v in blocks[n - count] if v not in stops] for n in chain]


def _traced(before: list[int], last: int) -> list[int]:
    chain = []
    while last >= 0:
        chain.append(last)
        last = before[last]
    return chain[::-1]
