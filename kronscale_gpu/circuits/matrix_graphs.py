"""Levelled graphs for the permanent and the hafnian. `labels` has a label for each entry."""

from ..rings import Array
from .levelled import GraphBuilder, LabelledGraph, Node
from .tape import ONE


def permanent_graph(labels: Array) -> LabelledGraph:
    """Build Lemma 5.3's product of 1 + a form for each column, for no more rows than columns.

    A square matrix gives one node a level, hence a single call of P_n.
    """
    rows, columns = labels.shape
    builder = GraphBuilder(rows)
    nodes: list[Node] = [builder.SOURCE, *[None] * rows]
    for done, column in enumerate(labels.T.tolist(), 1):
        form = tuple(enumerate(column))
        for level in range(min(done, rows), max(0, done - 1 - (columns - rows)), -1):
            taken = builder.times(nodes[level - 1], form)
            nodes[level] = builder.sum([(nodes[level], ONE), (taken, ONE)])
    return builder.finish(nodes[rows])


def hafnian_graph(labels: Array, loop: bool = False) -> LabelledGraph:
    """Build Lemma 5.4's graph, corrected, for an even order. Vertices 2i and 2i + 1 own x_i.

    With those pairs, a perfect matching makes cycles, which are walked in the order of their
    least pair, the anchor. With loops it also makes paths that end in two loops: such a path is
    a cycle with one jump, from the one end to the other.
    """
    order, entry = len(labels), labels.tolist()
    builder = GraphBuilder(order // 2)
    walks: dict[tuple[int, bool], dict[int, Node]] = {}  # by anchor and jump, then by vertex
    closed: dict[int, Node] = {-1: builder.SOURCE}  # by the last anchor

    def steps(anchor: int, has_jumped: bool, to: int) -> list[tuple[Node, int]]:
        ends = walks.get((anchor, has_jumped), {})
        edges = [(node, entry[v][to]) for v, node in ends.items() if v != to]
        return edges + ([(jumps.get(anchor), entry[to][to])] if has_jumped else [])

    jumps: dict[int, Node] = {}
    for level in range(order // 2):
        following = {}
        for anchor in range(level + 1):  # all earlier pairs are used, so no later one is an anchor
            for has_jumped in (False, True)[: 1 + loop]:
                following[anchor, has_jumped] = {
                    w ^ 1: builder.sum_times(steps(anchor, has_jumped, w), ((w // 2, ONE),))
                    for w in range(2 * anchor + 2, order)
                }
            earlier = [(node, ONE) for last, node in closed.items() if last < anchor]
            following[anchor, False][2 * anchor + 1] = builder.sum_times(earlier, ((anchor, ONE),))
        walks = following
        jumps = {
            anchor: builder.sum((node, entry[v][v]) for v, node in walks[anchor, False].items())
            for anchor in range(level + 1 if loop else 0)
        }
        closed = {
            anchor: builder.sum(steps(anchor, False, 2 * anchor) + steps(anchor, True, 2 * anchor))
            for anchor in range(level + 1)
        }
    return builder.finish(builder.sum((node, ONE) for node in closed.values()))
