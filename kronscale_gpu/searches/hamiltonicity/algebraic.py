"""The paper's algebraic programme: the sum, over Hamiltonian cycles, of their random weights.

That polynomial has degree n over GF(2^64), so it is missed with probability n / 2^64 at most.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from functools import reduce
from operator import xor
from typing import Any, NamedTuple

from ...circuits.search_field import SearchField
from ...engine import Session
from ...tensors.connectivity.fingerprints import MOST_LISTED
from ...tensors.connectivity.matchings import (
    Matching,
    basis_matching,
    basis_size,
    glue,
    in_basis,
    opposite,
)
from ..treewidth.walk import EDGE, LEAF, Step
from . import joins, spread
from .joins import Degrees, Table

ENTRY_BYTES = 500  # with its dictionaries
DENSE_ABOVE = 1.0  # pairs of entries for each of the dense join's 4^q values


class _Node(NamedTuple):
    """The children are numbers of nodes, so that no chain of references grows with the graph."""

    table: Table
    step: Step | None = None
    left: int = -1
    right: int = -1
    edge: int | None = None


class Programme:
    """The tables of the programme, all kept to find the cycle. An edge is a join with a
    tiny table.
    """

    def __init__(self, session: Session, by_scaling: bool, advice: str) -> None:
        self._session, self._by_scaling, self._advice = session, by_scaling, advice
        self._nodes: list[_Node] = []
        self._entries, self._fraction = 0, 0.0

    def cycle_edges(self, steps: Sequence[Step], edge_count: int) -> list[int]:
        weights = spread.from_bits(SearchField(self._session).draw(self._session, edge_count))
        stack = []
        for done, step in enumerate(steps):
            self._fraction = done / len(steps)
            if step.kind == LEAF:
                stack.append(self._keep(_Node({(0, 0): {0: 1}})))
                continue
            if step.kind == EDGE:
                choices = {(0, 0): {0: 1}, (step.touched, 0): {0: weights[step.edge_number]}}
                stack.append(self._keep(_Node(choices, edge=step.edge_number)))
            right, left = stack.pop(), stack.pop()
            tables = self._nodes[left].table, self._nodes[right].table
            if step.may_close and _closing_sum(step, *tables):
                return self._witness(_Node({}, step, left, right))
            if not (table := self._join(step, *tables)):
                break
            stack.append(self._keep(_Node(table, step, left, right)))
        return []

    def _keep(self, node: _Node) -> int:
        self._entries += _size(node.table)
        self._nodes.append(node)
        return len(self._nodes) - 1

    def _poll(self, pending: int) -> None:
        self._session.keep_time(self._fraction)
        if (self._entries + 2 * pending) * ENTRY_BYTES > self._session.memory:
            raise self._session.outgrown(self._advice)

    def _join(self, step: Step, left: Table, right: Table) -> Table:
        session, q = self._session, step.live.bit_count()
        self._poll(0)
        if step.kind != EDGE:
            if self._by_scaling:
                return joins.by_scaling(session, step, left, right)
            fits = (
                q <= MOST_LISTED
                and self._entries * ENTRY_BYTES + joins.dense_bytes(q) < session.memory
            )
            if fits and _size(left) * _size(right) > DENSE_ABOVE * (4**q + 5000):
                return joins.by_transforms(session, step, left, right)
        return joins.by_pairs(step, left, right, self._poll)

    def _witness(self, top: _Node) -> list[int]:
        """Return the edges of a cycle, by running `_split` down the tree without recursion."""
        assert top.step
        edges: list[int] = []
        stack = [self._split(top, (0, top.step.live), lambda paths, cycles: cycles == 1)]
        paths: Any = None
        while stack:
            try:
                number, (ones, twos), weights = stack[-1].send(paths)
            except StopIteration as end:
                stack.pop()
                paths = end.value
                continue
            node, paths = self._nodes[number], None
            if node.step:
                stack.append(
                    self._split(node, (ones, twos | node.step.finished), _functional(weights))
                )
            else:
                paths = basis_matching(ones, 0)
                edges += [node.edge] if ones and node.edge is not None else []
        return edges

    def _split(
        self, node: _Node, degrees: Degrees, worth: Callable[[Matching, int], int]
    ) -> Generator[tuple[int, Degrees, list[int]], Matching, Matching]:
        """Find paths of these degrees whose worth is not zero, given that their sum is not.

        It asks each child in turn for paths, with the worth of each of its basis matchings.
        """
        left, right = self._nodes[node.left].table, self._nodes[node.right].table
        for first, xs in left.items():
            if (second := _difference(degrees, first)) not in right:
                continue
            others = [basis_matching(second[0], b) for b in range(basis_size(second[0]))]

            def with_each(paths: Matching, others: list[Matching] = others) -> list[int]:
                return [worth(*glue(paths + other)) for other in others]

            matchings = (basis_matching(first[0], a) for a in range(basis_size(first[0])))
            weights = [_dot(right[second], with_each(paths)) for paths in matchings]
            if _dot(xs, weights):
                paths = yield node.left, first, weights
                return glue(paths + (yield node.right, second, with_each(paths)))[0]
        raise AssertionError("a sum that is not zero has no such term; please report this")


def _size(table: Table) -> int:
    return sum(map(len, table.values()))


def _sum(values: Iterable[int]) -> int:
    return reduce(xor, values, 0)


def _dot(entries: dict[int, int], weights: Sequence[int]) -> int:
    return _sum(spread.times(value, weights[number]) for number, value in entries.items())


def _functional(weights: Sequence[int]) -> Callable[[Matching, int], int]:
    return lambda paths, cycles: 0 if cycles else _sum(weights[a] for a in in_basis(paths))


def _difference(total: Degrees, part: Degrees) -> Degrees:
    """Subtract degrees, or return (-1, -1) if one would be negative."""
    if part[1] & ~total[1] or part[0] & ~(total[0] | total[1]):
        return -1, -1
    return total[0] ^ part[0], total[1] & ~(part[0] | part[1])


def _closing_sum(step: Step, left: Table, right: Table) -> int:
    return _sum(
        spread.times(
            x, right.get(_difference((0, step.live), degrees), {}).get(opposite(degrees[0], a), 0)
        )
        for degrees, xs in left.items()
        if degrees[0]
        for a, x in xs.items()
    )
