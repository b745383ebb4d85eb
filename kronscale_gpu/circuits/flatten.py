"""From a skew circuit to a levelled graph.

A product multiplies the nodes of its factor of higher degree by each term of the other, a
variable at a time. These chains pass through every level, which the paper's gates do not.
"""

from collections import defaultdict

from ..errors import InputError
from ..rings import Poll
from .levelled import GraphBuilder, LabelledGraph, Node
from .program import Program
from .tape import ONE, ZERO, Kind, Tape

MOST_TERMS = 1 << 20  # formed in multiplying out one gate

Terms = dict[tuple[int, ...], int]  # from sorted variables to a gate that gives the coefficient


def flatten(
    program: Program, levels: int, poll: Poll, skew: int | None = None, shifted: bool = False
) -> tuple[LabelledGraph, Program]:
    """Return a graph for the multilinear terms of degree `levels`, and a program for its values.

    Other terms of that degree may remain. With `shifted`, x_i stands for c_i + x_i, and the c_i
    are the variables of the second program.
    """
    degrees, gates = program.degrees.tolist(), list(program)
    high, low = _roles(program, skew)
    builder, scalars = GraphBuilder(levels), Tape()
    terms: dict[int, Terms] = {}
    nodes: dict[int, dict[int, Node]] = {}
    for gate, (kind, a, b) in enumerate(gates):
        poll()
        if gate in low:
            if kind == Kind.CONSTANT:
                terms[gate] = {(): scalars.constant(program.constants[a])}
            elif kind == Kind.VARIABLE:
                terms[gate] = {(a,): ONE} | ({(): scalars.variable(a)} if shifted else {})
            elif kind == Kind.SUM:
                sums = {t: scalars.add(terms[a].get(t, ZERO), c) for t, c in terms[b].items()}
                terms[gate] = terms[a] | sums
            else:
                if len(terms[a]) * len(terms[b]) > MOST_TERMS:
                    raise InputError(
                        f"the circuit is not skew enough: gate {gate}, of degree {degrees[gate]}, "
                        f"is in a product's lesser factor and has over {MOST_TERMS:,} terms; "
                        "multiply by one small factor at a time"
                    )
                terms[gate] = _product(terms[a], terms[b], levels, scalars)
        if gate not in high:
            continue
        if degrees[gate] <= 1:
            nodes[gate] = _times(builder, {0: builder.SOURCE}, terms[gate])
        elif kind == Kind.SUM:
            nodes[gate] = {
                level: builder.sum((nodes[side].get(level), ONE) for side in (a, b))
                for level in sorted(nodes[a] | nodes[b])
            }
        else:
            lesser, greater = sorted((a, b), key=degrees.__getitem__)
            nodes[gate] = _times(builder, nodes[greater], terms[lesser])
    graph = builder.finish(nodes[int(program.outputs[0])].get(levels))
    return graph, Program(scalars, range(len(scalars)))


def _roles(program: Program, skew: int | None) -> tuple[set[int], set[int]]:
    """Return the gates that become nodes, and those that are multiplied out."""
    degrees = program.degrees.tolist()
    high, low = {int(program.outputs[0])}, set()
    for gate, (kind, a, b) in reversed(list(enumerate(program))):
        if kind == Kind.PRODUCT and skew is not None and min(degrees[a], degrees[b]) > skew:
            raise InputError(
                f"the circuit is not {skew}-skew: gate {gate} multiplies factors of degrees "
                f"{degrees[a]} and {degrees[b]}; multiply by one small factor at a time, or "
                "raise skew="
            )
        if gate in high:
            if degrees[gate] <= 1:
                low.add(gate)
            else:
                lesser, greater = sorted((a, b), key=degrees.__getitem__)
                high.add(greater)
                (low if kind == Kind.PRODUCT else high).add(lesser)
        if gate in low and kind >= Kind.SUM:
            low.update((a, b))
    return high, low


def _product(left: Terms, right: Terms, levels: int, scalars: Tape) -> Terms:
    product: Terms = {}
    for first, a in left.items():
        for second, b in right.items():
            term = tuple(sorted({*first, *second}))
            if len(term) == len(first) + len(second) <= levels:
                product[term] = scalars.add(product.get(term, ZERO), scalars.mul(a, b))
    return product


def _times(builder: GraphBuilder, nodes: dict[int, Node], terms: Terms) -> dict[int, Node]:
    forms = defaultdict(list)  # terms that differ in their last variable alone share one chain
    for term, label in terms.items():
        if term:
            forms[term[:-1]].append((term[-1], label))
    inputs = defaultdict(list)
    for level, node in nodes.items():
        inputs[level].append((node, terms.get((), ZERO)))
        for head, form in forms.items():
            if level + len(head) < builder.levels:
                end = builder.times(builder.times_variables(node, head), tuple(form))
                inputs[level + len(head) + 1].append((end, ONE))
    sums = {level: builder.sum(edges) for level, edges in inputs.items()}
    return {level: node for level, node in sums.items() if node is not None}
