"""Checking a user's tree decomposition, and reading an elimination order off it."""

from collections.abc import Iterable
from typing import Any

from ..errors import InputError, brief
from .graph import Graph
from .labels import in_fixed_order


def elimination_order(graph: Graph, tree: Any) -> list[int]:
    """Check a networkx tree of bags against the graph, and return an elimination order."""
    if not hasattr(tree, "adj"):
        raise InputError(
            f"tree_decomposition={brief(tree)}; pass a networkx tree of bags, or the result of "
            "read_tree_decomposition"
        )
    if tree.graph.get("vertices", len(graph)) != len(graph):
        raise InputError(
            f"the tree decomposition is of {tree.graph['vertices']} vertices, but the graph has "
            f"{len(graph)}"
        )
    numbers = {label: number for number, label in enumerate(graph.labels)}
    bags = {node: _bag(data.get("bag", node), numbers) for node, data in tree.nodes(data=True)}
    tops: dict[int, Any] = {}  # each vertex's bag nearest the root, from the root down
    for node, parent in from_the_root(tree):
        for vertex in sorted(bags[node] - bags.get(parent, set())):
            if tops.setdefault(vertex, node) is not node:
                raise InputError(
                    f"the tree decomposition is invalid: the bags that hold vertex "
                    f"{brief(graph.labels[vertex])} are not connected"
                )
    for u, v in zip(graph.tails.tolist(), graph.heads.tolist(), strict=True):
        if not (u in tops and v in tops and (v in bags[tops[u]] or u in bags[tops[v]])):
            ends = ", ".join(brief(graph.labels[end]) for end in (u, v))
            raise InputError(f"the tree decomposition is invalid: no bag covers the edge ({ends})")
    for label, vertex in numbers.items():
        if vertex not in tops:
            raise InputError(
                f"the tree decomposition is invalid: no bag holds vertex {brief(label)}"
            )
    return list(tops)[::-1]


def _bag(labels: Any, numbers: dict[Any, int]) -> set[int]:
    try:
        return {numbers[label] for label in in_fixed_order(labels, "a bag")}
    except KeyError as stranger:
        raise InputError(
            f"the tree decomposition is invalid: a bag holds {brief(stranger.args[0])}, which is "
            "not a vertex of the graph"
        ) from None


def from_the_root(tree: Any) -> Iterable[tuple[Any, Any]]:
    """Return each node with its parent, which comes earlier. Refuse what is not a tree."""
    adjacent = tree.to_undirected(as_view=True).adj
    reached = list(adjacent)[:1]
    parents: dict[Any, Any] = dict.fromkeys(reached)
    for node in reached:
        for other in adjacent[node]:
            if other not in parents:
                parents[other] = node
                reached.append(other)
    if len(parents) < len(tree) or tree.number_of_edges() > max(0, len(tree) - 1):
        fault = "are not all connected" if len(parents) < len(tree) else "lie on a cycle"
        raise InputError(
            f"the tree decomposition is invalid: its bags {fault}, so it is not a tree"
        )
    return parents.items()
