"""From a range of tasks to the nodes that cover it, each with its slices of x, y and z."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....jobs.colex import Counts, colex_ranks
from ....rings import Array, Ring
from .job import TypesJob


class Slices(NamedTuple):
    """One side of some nodes. Each node's operand is a combination of equally long slices."""

    starts: Array
    matrix: Array  # [node][slice], in the ring

    def is_plain(self, ring: Ring) -> bool:
        """Say whether every node's operand is the same slice, as it is."""
        return len(self.starts) == 1 and bool((self.matrix == ring.units[0]).all())


class Nodes(NamedTuple):
    """Siblings of one split, which share their counts and most of their slices."""

    level: int
    counts: Counts
    weights: Array
    sides: tuple[Slices, ...]

    def part(self, first: int, end: int) -> "Nodes":
        if end - first == len(self.weights):
            return self
        sides = []
        for starts, matrix in self.sides:
            is_used = np.count_nonzero(matrix[first:end], axis=0) > 0
            is_used[0] |= not is_used.any()  # Modulo a prime a whole term may vanish.
            sides.append(Slices(starts[is_used], matrix[first:end, is_used].copy()))
        return Nodes(self.level, self.counts, self.weights[first:end], tuple(sides))


class Walk:
    """The way from ranges of tasks to the fewest nodes that cover them, none above `level`."""

    def __init__(self, job: TypesJob, level: int, siblings: int) -> None:
        self._job, self._level, self._siblings = job, level, siblings
        self._spans = [job.span(level) for level in range(job.levels + 1)]
        self._known: dict[tuple[int, int, Counts], Nodes] = {}

    def covering(self, tasks: range) -> Iterator[Nodes]:
        job = self._job
        one = job.ring.units[:1]
        root = Nodes(0, job.tree.root, one, (Slices(np.zeros(1, np.int64), one[:, None]),) * 3)
        return self._among(root, 0, tasks)

    def _among(self, siblings: Nodes, first_task: int, tasks: range) -> Iterator[Nodes]:
        span = self._spans[siblings.level]
        node = max(0, (tasks.start - first_task) // span)
        end = min(len(siblings.weights), -((first_task - tasks.stop) // span))
        covered_end = min(end, (tasks.stop - first_task) // span)
        while node < end:
            start = first_task + node * span
            if siblings.level >= self._level and tasks.start <= start and node < covered_end:
                yield siblings.part(node, node := min(covered_end, node + self._siblings))
            else:
                yield from self._below(siblings.part(node, node := node + 1), start, tasks)

    def _below(self, parent: Nodes, first_task: int, tasks: range) -> Iterator[Nodes]:
        ring, block = self._job.ring, self._job.tree.blocks[parent.level]
        span = self._spans[parent.level + 1]
        for split, counts in block.children_of(parent.counts):
            start = first_task + span * int(block.ranks[:split].sum())
            if not (start < tasks.stop and tasks.start < start + span * int(block.ranks[split])):
                continue
            terms, sides = self._terms(parent.level, split, counts), []
            for above, (offsets, matrix) in zip(parent.sides, terms.sides, strict=True):
                products = ring.mul(matrix[:, :, None], above.matrix)
                starts = np.add.outer(offsets, above.starts).ravel()
                sides.append(Slices(starts, products.reshape(len(matrix), -1)))
            weights = ring.mul(terms.weights, parent.weights)
            yield from self._among(
                terms._replace(weights=weights, sides=tuple(sides)), start, tasks
            )

    def _terms(self, level: int, split: int, counts: Counts) -> Nodes:
        """Return a split's terms, as combinations of the slices of their parent."""
        if (key := (level, split, counts)) not in self._known:
            job, restrictions = self._job, self._job.tree.blocks[level].restrictions
            terms, before, lifted = restrictions[split], restrictions[:split], job.terms_from(level)
            entries = lifted["entries"][sum(len(other.entries) for other in before) :]
            weights = lifted["weights"][sum(len(other.weights) for other in before) :]
            rank, sides = len(terms.weights), []
            for side, count in enumerate(counts):
                firsts, ends = terms.bounds[:, side].T
                places = np.concatenate(list(map(np.arange, firsts, ends)))
                subsets, columns = np.unique(terms.subsets[places], return_inverse=True)
                matrix = job.ring.zeros((rank, len(subsets)))
                matrix[np.arange(rank).repeat(ends - firsts), columns] = entries[places]
                sides.append(Slices(colex_ranks(subsets, sum(counts), count), matrix))
            self._known[key] = Nodes(level + 1, counts, weights[:rank], tuple(sides))
        return self._known[key]
