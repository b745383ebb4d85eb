"""From some nodes to their operands: reading slices, combining them, and measuring them."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....backends.combinations import Combinations
from ....backends.interface import Cancelled
from ....backends.job import Piecewise
from ....engine import Request
from ....engine.scheduler import in_threads
from ....jobs.tree.leaves import lengths_of
from ....rings import Array, Poll, Ring
from ...norms import Sizes, sizes_of
from ...operands import rescaled
from .sources import Source
from .walk import Nodes, Slices

_THREAD_ENTRIES = 1 << 15  # Fewer are read before a thread has started.


@dataclass(frozen=True, eq=False)
class Side(Piecewise):
    """A source as a job's operand."""

    source: Source
    rows: Array  # [item] its row of the source
    exponents: Array | None = None  # [row] the power of two that it is divided by

    @property
    def nbytes(self) -> int:
        return self.source.nbytes

    def packed(self, by_reference: bool) -> Self:
        return replace(self, source=self.source.packed(by_reference))

    def opened(self) -> Self:
        return replace(self, source=self.source.opened())

    def stored(self, ring: Ring, item: int) -> Array | None:
        """Return the item's row, if it can be used in place."""
        return self.source.stored(ring, self.rows[item]) if self.exponents is None else None

    def is_stored(self, ring: Ring) -> bool:
        return self.stored(ring, 0) is not None

    def elements(self, ring: Ring, item: int, start: int, stop: int) -> Array:
        run = self.source.elements(ring, row := int(self.rows[item]), start, stop)
        return run if self.exponents is None else rescaled(run, -self.exponents[row])


class Operands(NamedTuple):
    matrices: Sequence[Array]  # with a row for each node, or one for all
    sizes: Sequence[Sizes]  # of floats


def for_each_share(work: Callable[[int, Poll], None], shares: int, poll: Poll) -> None:
    """Call work(share, poll) on a thread for each share. If one fails, the others' polls raise."""
    if shares == 1:
        return work(0, poll)
    has_failed = threading.Event()

    def watchful_poll() -> None:
        if has_failed.is_set():
            raise Cancelled
        poll()

    duties = [partial(work, share, watchful_poll) for share in range(shares)]
    in_threads(duties, has_failed.set, lambda: None)
    poll()


class Loader:
    """A maker of operands in one buffer, so that each lasts until the next are made.

    `request` gives its threads and its backend, and `runs` the entries to read at once, by side.
    """

    def __init__(
        self, request: Request, ring: Ring, sides: Sequence[Side], runs: Sequence[int], entries: int
    ) -> None:
        self._request, self._ring, self._sides, self._runs = request, ring, sides, runs
        self._one_thread = Request(request.label, replace(request.settings, threads=1))
        self._buffer = np.empty(entries, ring.dtype)

    def load(self, item: int, nodes: Nodes, poll: Poll) -> Operands:
        ring, free, matrices, readings = self._ring, self._buffer, [], {}
        for number, length in enumerate(lengths_of(nodes.counts)):
            side, slices = self._sides[number], nodes.sides[number]
            is_plain, stored = slices.is_plain(ring), side.stored(ring, item)
            if is_plain and stored is not None:
                matrices.append(stored[None, slices.starts[0] :][:, :length])
                continue
            entries = length * (1 if is_plain else len(nodes.weights))
            # The buffer is not planned for coefficients that become 0 or 1 only in this ring.
            space = free[:entries] if entries <= len(free) else np.empty(entries, ring.dtype)
            matrices.append(space.reshape(-1, length))
            free = free[entries:]
            readings[number] = _Reading(
                self._one_thread, ring, side, item, slices, matrices[-1], self._runs[number]
            )
        entries = sum(matrices[number].size for number in readings)
        shares = max(1, min(self._request.threads, entries // _THREAD_ENTRIES))

        def read(share: int, poll: Poll) -> None:
            for reading in readings.values():
                reading.read(share, shares, poll)

        for_each_share(read, shares, poll)
        if ring.is_exact:
            return Operands(matrices, ())
        views = [matrix for number, matrix in enumerate(matrices) if number not in readings]
        measured = iter(sizes_of(self._request, views) if views else ())
        sizes = [readings[i].sizes() if i in readings else next(measured) for i in range(3)]
        return Operands(matrices, sizes)


class _Reading:
    """One side's slices on their way into `target`, a run of each at a time."""

    def __init__(
        self,
        request: Request,
        ring: Ring,
        side: Side,
        item: int,
        slices: Slices,
        target: Array,
        run: int,
    ) -> None:
        self._request, self._ring, self._side, self._item = request, ring, side, item
        self._slices, self._target, self._run = slices, target, run
        self._stored, self._combinations = side.stored(ring, item), None
        if not slices.is_plain(ring):
            is_native = request.devices.cpu.name == "native"
            self._combinations = Combinations(ring, slices.matrix, is_native)
        self._measured: dict[int, Sizes] = {}  # of the slices, by the share that read them

    def read(self, share: int, shares: int, poll: Poll) -> None:
        """Read one share of the runs. They begin where the first slice's chunks do."""
        length, run = self._target.shape[1], self._run
        firsts = range(-(int(self._slices.starts[0]) % run) if run < length else 0, length, run)
        for first in firsts[share::shares]:
            poll()
            first, end = max(0, first), min(first + run, length)
            runs = self._runs_between(first, end)
            if self._combinations:
                self._combinations.apply(runs, self._target, first)
            if not self._ring.is_exact:
                (sizes,) = sizes_of(self._request, [runs])
                before = self._measured.get(share)
                self._measured[share] = _joined(before, sizes) if before else sizes

    def _runs_between(self, first: int, end: int) -> Array:
        starts = self._slices.starts
        if self._stored is not None:
            return sliding_window_view(self._stored, end - first)[starts + first]
        runs = self._target[:, first:end]
        if self._combinations:
            runs = np.empty((len(starts), end - first), self._ring.dtype)
        for run, start in zip(runs, starts.tolist(), strict=True):
            run[:] = self._side.elements(self._ring, self._item, start + first, start + end)
        return runs

    def sizes(self) -> Sizes:
        """Return the sizes that the nodes' operands would have if their slices did not cancel.

        Those decide the rounding errors.
        """
        norms, largest = reduce(
            _joined, (self._measured[share] for share in sorted(self._measured))
        )
        weights = abs(self._slices.matrix[: len(self._target)]).astype(float)
        with np.errstate(all="ignore"):
            return Sizes(np.hypot.reduce(weights * norms, 1), (weights * largest).max(1))


def _joined(a: Sizes, b: Sizes) -> Sizes:
    with np.errstate(all="ignore"):
        return Sizes(np.hypot(a.norms, b.norms), np.maximum(a.largest, b.largest))
