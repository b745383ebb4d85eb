"""A hafnian's derivatives: each a weighted minor, or all by the sieve in reverse mode."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine import JobStep, Request, Result, Session, Step, scaled_sums
from ...engine.domains import in_each_ring
from ...jobs.hafnian_gradient.job import HafnianGradientJob
from ...limits import require_memory
from ...rings import Array, Floats, Ring
from ...rings.reproducible import log2
from ..combination import weighted_sums
from ..method import Method, model_seconds
from ..patterns import without
from ..problem import Family, Problem
from .arguments import Arguments
from .problem import Hafnians, with_loops
from .sieve import HafnianSieve, typical_term

_EVEN_RANGE = 64
_MOST_PAIRS = 62


class Gradient(Family):
    """An item's values are by the lower entries, and then by any loops that are given apart.

    A value's terms each match a copy of `first` with one of `second`, or with its loop if that is
    -1. A term of index -1 alone is padding.
    """

    def __init__(self, arguments: Arguments) -> None:
        self.arguments, size, loop = arguments, arguments.size, arguments.loop
        require_memory(f"the gradient of a matrix of order {size:,}", 32 * size**2)
        has_diagonal = loop or arguments.repeats.max(initial=0) > 1
        self._entries = i, j = np.tril_indices(size, 0 if has_diagonal else -1)
        first, second = [i], [j]
        if arguments.loops is not None:
            first, second = [np.append(i, np.arange(size))], [np.append(j, np.full(size, -1))]
        elif loop:
            first, second = [i, np.where(i == j, i, -1)], [j, np.full(len(j), -1)]
        self.first, self.second = np.stack(first, 1), np.stack(second, 1)
        self.numbers = with_loops(arguments.matrix.numbers, arguments.loops)
        self.degree = arguments.order
        self.outputs = len(self.first)
        self.items = arguments.batch.items * self.outputs

    def identity(self) -> Any:
        arguments = self.arguments
        return (
            "hafnian gradient",
            vars(arguments.matrix),
            arguments.repeats,
            arguments.loop,
            arguments.loops,
        )

    def denominators(self) -> Array | None:
        hafnians = self.arguments.one_pattern()
        by_item = hafnians.denominators() if hafnians else None
        return None if by_item is None else by_item.repeat(self.outputs)

    def density(self) -> float:
        return self.arguments.matrix.density() if self.arguments.repeats.max(initial=0) == 1 else 0

    def is_irreducible(self) -> bool:
        return bool((self.arguments.repeats == 1).all()) and self.arguments.matrix.is_mostly_full()

    def ways(self, repeats: Array, places: Array) -> Array:
        """Count the ways to pick the copies that each term matches, given a pattern for
        each value.
        """
        i, j, every = self.first[places], self.second[places], np.arange(len(places))[:, None]
        partners = np.where(j < 0, 1, repeats[every, j] - (i == j))
        return (i >= 0) * repeats[every, i] * partners // (1 + (i == j))

    def separated(self, request: Request, items: Array | None) -> Problem:
        arguments = self.arguments
        items, places = arguments.batch.split(request, items, self.outputs, 2 * arguments.size)
        repeats = arguments.batch.rows("repeats", arguments.repeats, items)
        rest = without(repeats[:, None], self.first[places], self.second[places])
        return arguments.weighted(request, items, self.ways(repeats, places), rest)

    def arranged(self, values: Any) -> Any:
        """Arrange the values, which are (item, value), as the derivatives that the user gets."""
        (i, j), size, shape = self._entries, self.arguments.size, self.arguments.batch.shape
        by_entries = np.zeros_like(values, shape=(len(values), size, size))
        by_entries[:, i, j] = by_entries[:, j, i] = values[:, : len(i)]
        by_entries = by_entries.reshape(*shape, size, size)
        if self.arguments.loops is None:
            return by_entries
        return by_entries, values[:, len(i) :].reshape(*shape, size)


def _is_uneven(hafnians: Hafnians) -> bool:
    """Say whether the rows of some matrix differ much in size, or are far from 1."""
    with np.errstate(all="ignore"):
        sizes = abs(hafnians.expanded().array).mean(2)
        least, most = sizes.min(1), sizes.max(1)
        return not ((least > 1 / _EVEN_RANGE) & (most < _EVEN_RANGE) & (most < 8 * least)).all()


class ReverseMode(Method):
    """The sieve's gradient on the expanded matrix, where any one pair of copies stands for all."""

    def __init__(self, gradient: Gradient, hafnians: Hafnians) -> None:
        self.problem, self._hafnians, self._sieve = gradient, hafnians, HafnianSieve(hafnians)
        repeats, i, j = gradient.arguments.repeats, gradient.first, gradient.second
        every = np.broadcast_to(repeats, (gradient.outputs, len(repeats)))
        self._weights = gradient.ways(every, np.arange(gradient.outputs))
        starts, is_used = repeats.cumsum() - repeats, self._weights > 0
        self._rows = (starts[i] + (i == j)) * is_used
        self._columns = np.where(j < 0, starts[i], starts[j]) * is_used  # a loop's is its row

    @classmethod
    def if_applicable(cls, gradient: Gradient) -> "ReverseMode | None":
        hafnians = gradient.arguments.one_pattern()
        if not hafnians or hafnians.known_value() is not None or hafnians.variables > _MOST_PAIRS:
            return None
        return cls(gradient, hafnians)

    def _job(self, ring: Ring) -> HafnianGradientJob:
        return HafnianGradientJob(**vars(self._sieve.job(ring, self._hafnians.items)))

    def model_seconds(self, ring: Ring) -> float:
        return model_seconds(self._job(ring))

    def log2_bound(self) -> float:
        by_index = np.maximum(self._hafnians.log2_bounds_by_index(), 0)
        return math.fsum(by_index * self._hafnians.repeats) + float(
            log2(self._weights.sum(1).max())
        )

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        tree = JobStep(sizes := self._job(rings[0]))

        def action(session: Session, ring: Ring) -> Result:
            problem: Any = self._hafnians
            exponents: Any = 0
            # Saved sums must be of the same scales in every release.
            if not ring.is_exact and (session.settings.keeps_partial_sums or _is_uneven(problem)):
                problem, shifts = problem.balanced(session.numbering)
                session.record("scales", self.problem.identity(), shifts.entries)
                exponents = (
                    shifts.values[:, None] - shifts.entries[:, self._rows.flat, self._columns.flat]
                )
            job = sizes.over(ring).bind(states=self._sieve.pack(problem))
            derivatives = self._derivatives(job, session.execute(tree, job)).shifted(exponents)
            weights = np.tile(self._weights, (job.items, 1))
            terms = np.where(weights, np.arange(weights.size).reshape(weights.shape), -1)
            return weighted_sums(ring, [derivatives.reshape((-1,))], terms, weights)

        entries = sizes.items * sizes.width
        step = Step(
            "contracting pairs of vertices, forwards and back",
            action,
            [tree],
            seconds=5e-4 + 3e-7 * entries,
            held_bytes=200 * entries,
            method="sieve",
        )
        return in_each_ring(rings, step)

    def _derivatives(self, job: HafnianGradientJob, sums: Array) -> Result:
        """Return the derivatives as (item, term), with their errors.

        A task's size misses what cancels inside it, so each derivative also takes the value's own
        error, divided by the size of a row.
        """
        ring = job.ring
        rows = self._rows.ravel() + job.loop
        columns = self._columns.ravel() + job.loop
        slots = 2 + rows * (rows - 1) // 2 + np.where(rows == columns, 0, columns)
        every = scaled_sums(ring, sums.reshape(-1, 2), job.scale).reshape((job.items, -1))
        derivatives = every.taken((slice(None), slots))
        if not isinstance(ring, Floats):
            return derivatives
        entries = job.operands["states"].over(ring)[:, 2:]
        with np.errstate(all="ignore"):
            row = np.sqrt((abs(entries) ** 2).mean(1) * (2 * job.pairs - 1))
            shared = (every.errors[:, 0] + ring.epsilon * typical_term(job, entries)) / row
        return derivatives._replace(errors=derivatives.errors + shared[:, None])
