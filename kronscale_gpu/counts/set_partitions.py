"""Counting the ways to partition a universe by sets from a family: exact covers."""

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..circuits.levelled import GraphBuilder, LabelledGraph, Node
from ..circuits.tape import ONE
from ..engine import Options, Plan, Request, planned
from ..errors import InputError, brief, whole_number
from ..graphs import structure
from ..graphs.labels import (
    LABEL_BYTES,
    in_fixed_order,
    is_incidence_matrix,
    listed,
    require_memory_for_members,
    rows_of_labels,
)
from ..limits import require_memory
from ..rings import as_numbers
from ..rings.reproducible import log2_add, log2_sums
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from .choosing import COVER_METHODS
from .cover import Cover
from .planning import count
from .problem import Problem


@planned
def count_set_partitions(
    sets: Iterable[Iterable[Hashable]],
    universe: int | Iterable[Hashable],
    *,
    weights: Any = None,
    optional: Iterable[Hashable] = (),
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """Count the exact covers: the subfamilies that cover each item exactly once.

    Parameters
    ----------
    sets : iterable of sets, or incidence matrix
        The family. A repeated set is another choice. A 0/1 matrix has a row for each set, and a
        column for each item of `universe` and then of `optional`.
    universe : iterable or int
        The items, or n for ``range(n)``.
    weights : array_like, optional
        A weight for each set. A subfamily then counts as the product of its weights.
    optional : iterable
        Further items, which are covered at most once.
    method : {"auto", "sieve", "frontier", "backtracking", "pfaffian", "tensor"}
        "sieve" is inclusion and exclusion, "frontier" a dynamic programme over the covered items,
        and "backtracking" Knuth's Algorithm X. "pfaffian" is for pairs that form a planar graph.
        "auto" takes the cheapest of these. "tensor" is the paper's reduction to P_n.
    decomposition : Decomposition, optional
        This selects "tensor", and evaluates its P_n by the scaled route.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    number
        The count, or the sum of the products in the ring of the weights.

    Examples
    --------
    >>> count_set_partitions([{0, 1}, {2}, {0}, {1, 2}, {1}], 3)
    3
    >>> count_set_partitions(["ax", "bx", "a", "b"], "ab", optional="x")
    3
    """
    spare = dict.fromkeys(in_fixed_order(optional, "optional"))
    if isinstance(universe, Integral):
        items: Sequence[Any] = range(whole_number(universe, "universe", most=10**7))
    else:
        items = in_fixed_order(universe, "universe")
    require_memory("numbering the universe", LABEL_BYTES * (len(items) + len(spare)))
    numbers = {item: number for number, item in enumerate(dict.fromkeys([*items, *spare]))}
    members = _members(sets, numbers)
    values = as_numbers(
        np.ones(len(members), int) if weights is None else weights, "weights"
    ).on_host()
    if values.array.shape != (len(members),):
        raise InputError(
            f"weights has shape {values.array.shape}, but there are {len(members)} sets"
        )
    cover = Cover(
        np.ones(len(numbers), int),
        np.array([item in spare for item in numbers], bool),
        np.cumsum([0, *map(len, members)]),
        np.array([member for set_members in members for member in set_members], int),
        values,
    )
    request = Request(f"counting the partitions of {len(numbers)} items", options)
    route = resolve_method(method, decomposition, layout, COVER_METHODS)
    return count(request, SetPartitions(cover), *route, (), values)


def _members(sets: Any, numbers: dict[Any, int]) -> list[list[int]]:
    """Return the numbers of each set's items, from a family or from its incidence matrix."""
    if hasattr(sets, "tocsr"):
        return _from_incidence(sets, len(numbers))
    require_memory_for_members(rows := rows_of_labels(sets, "sets"), "sets")
    family = [listed(members, f"sets[{i}]") for i, members in enumerate(rows)]
    # A repeated item in sets of another length than the universe's is reported as such.
    if family and len(family[0]) == len(numbers) and is_incidence_matrix(family):
        return [
            _numbered(np.flatnonzero(row).tolist(), i, range(len(numbers)))
            for i, row in enumerate(family)
        ]
    return [_numbered(members, index, numbers) for index, members in enumerate(family)]


def _from_incidence(sparse: Any, items: int) -> list[list[int]]:
    if sparse.shape[1:] != (items,):
        raise InputError(
            f"sets has shape {sparse.shape}, but an incidence matrix needs a column for each of "
            f"the {items} items"
        )
    require_memory("reading sets", LABEL_BYTES * sparse.shape[0])
    matrix = sparse.tocsr(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(others := matrix.data[matrix.data != 1]):
        raise InputError(f"sets holds {others[0]}, but an incidence matrix holds only 0 and 1")
    rows = itertools.pairwise(matrix.indptr)
    return [
        _numbered(matrix.indices[a:b].tolist(), i, range(items)) for i, (a, b) in enumerate(rows)
    ]


def _numbered(members: Sequence[Any], index: int, numbers: dict[Any, int] | range) -> list[int]:
    try:
        numbered = sorted(numbers[member] for member in members)
    except KeyError as outsider:
        raise InputError(
            f"sets[{index}] holds {brief(outsider.args[0])}, which is outside the universe; add it "
            "to universe or to optional"
        ) from None
    except TypeError:
        raise InputError(f"sets[{index}] holds an item that is not hashable") from None
    if not numbered or len(set(numbered)) < len(numbered):
        fault = "holds an item twice" if numbered else "is empty, which would double every count"
        remedy = "remove it"
        if numbered and set(members) <= {0, 1}:
            remedy += f", or give an incidence matrix a column for each of the {len(numbers)} items"
        raise InputError(f"sets[{index}] {fault}; {remedy}")
    return numbered


class SetPartitions(Problem):
    def __init__(self, cover: Cover) -> None:
        has_required = (
            np.bincount(cover.owners, ~cover.is_optional[cover.members], len(cover.bounds) - 1) > 0
        )
        # A set of optional items alone needs one of them to be a step.
        self._cover = cover.with_singletons(
            np.unique(cover.members[cover.bounds[:-1][~has_required]])
        )
        self._full = self._cover.with_singletons(np.flatnonzero(self._cover.is_optional))
        self.numbers = self._full.weights
        self.variables = len(cover.copies)
        self.degree = self.variables // int(
            np.diff(cover.bounds).min(initial=max(1, self.variables))
        )

    def identity(self) -> Any:
        return "set partitions", self._cover

    def known_value(self) -> int | None:
        if len(np.unique(self._full.members)) < self.variables:
            return 0
        return None if self.variables else 1

    def log2_bound(self) -> float:
        """Bound the count, by the fact that each item is the least of at most one chosen set."""
        least = self._full.members[self._full.bounds[:-1]]
        return math.fsum(log2_add(0, log2_sums(self.numbers.log2_sizes(), least, self.variables)))

    def graph(self) -> LabelledGraph:
        """Build Lemma 5.5's product of 1 + x^S, with the sets of one least item in one factor."""
        full, count = self._full, self.variables
        groups: list[list[tuple[list[int], int]]] = [[] for _ in range(count)]
        for label, set_members in enumerate(np.split(full.members, full.bounds[1:-1]), 2):
            groups[set_members[0]].append((set_members.tolist(), label))
        builder = GraphBuilder(count)
        nodes: list[Node] = [builder.SOURCE, *[None] * count]
        for least, sets in enumerate(groups):
            inputs = [[(node, ONE)] for node in nodes]
            for level in range(least, count):  # all earlier items are covered by now
                for members, label in sets:
                    if level + len(members) <= count:
                        inputs[level + len(members)].append(
                            (builder.times_variables(nodes[level], members), label)
                        )
            nodes = list(map(builder.sum, inputs))
        return builder.finish(nodes[count])

    def cover(self) -> Cover:
        return self._cover

    def factors(self, request: Request, merge_below: int) -> Sequence[Problem] | None:
        cover = self._cover
        if merge_below:  # the frontier count takes components in its stride
            return [self]
        groups = structure.components(
            self.variables, cover.members, cover.members[cover.bounds[cover.owners]]
        )
        parts = []
        for group in range(groups.max() + 1):
            items = np.flatnonzero(groups == group)
            is_inside = groups[cover.members[cover.bounds[:-1]]] == group
            bounds = np.concatenate([[0], np.diff(cover.bounds)[is_inside].cumsum()])
            members = np.searchsorted(items, cover.members[is_inside[cover.owners]])
            weights = cover.weights.with_array(cover.weights.array[is_inside])
            parts.append(
                SetPartitions(
                    Cover(cover.copies[items], cover.is_optional[items], bounds, members, weights)
                )
            )
        return parts
