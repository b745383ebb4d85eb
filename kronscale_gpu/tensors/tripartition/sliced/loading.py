"""From some nodes to their operands: reading slices, combining them, and measuring them."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np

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

THREAD_SECONDS = 1.5e-4  # of Python's, to start a thread, give it work and join it
_MOST_KNOWN = 200  # slices whose sizes are remembered; a block of 6 has 64 for each side
KNOWN_BYTES = 250 * _MOST_KNOWN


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

    def fill(self, ring: Ring, item: int, starts: Array, runs: Array) -> None:
        self.source.fill(ring, row := int(self.rows[item]), starts, runs)
        if self.exponents is not None:
            runs[...] = rescaled(runs, -self.exponents[row])


class Runs(NamedTuple):
    """How a team reads its slices."""

    lengths: Sequence[int]  # by side, the entries that are read at once
    readers: int  # threads


class Operands(NamedTuple):
    matrices: Sequence[Array]  # with a row for each node, or one for all
    sizes: Sequence[Sizes]  # of floats


def useful_threads(seconds: float, threads: int) -> int:
    """Return how many threads finish soonest what takes one so long. They start one by one."""
    return max(1, min(threads, round(math.sqrt(seconds / THREAD_SECONDS))))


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

    `request` gives its backend, and the threads that measure.
    """

    def __init__(
        self, request: Request, ring: Ring, sides: Sequence[Side], runs: Runs, entries: int
    ) -> None:
        self._request, self._ring, self._sides, self._runs = request, ring, sides, runs
        self._one_thread = Request(request.label, replace(request.settings, threads=1))
        self._buffer = np.empty(entries, ring.dtype)
        self._known: dict[tuple[int, ...], tuple[float, ...]] = {}

    def load(self, item: int, nodes: Nodes, poll: Poll) -> Operands:
        ring, free, matrices, readings = self._ring, self._buffer, [], {}
        stored = [side.stored(ring, item) for side in self._sides]
        for number, length in enumerate(lengths_of(nodes.counts)):
            slices, row = nodes.sides[number], stored[number]
            if (is_plain := slices.is_plain(ring)) and row is not None:
                matrices.append(row[None, slices.starts[0] :][:, :length])
                continue
            entries = length * (1 if is_plain else len(nodes.weights))
            # The buffer is not planned for coefficients that become 0 or 1 only in this ring.
            space = free[:entries] if entries <= len(free) else np.empty(entries, ring.dtype)
            matrices.append(space.reshape(-1, length))
            free, side, run = free[entries:], self._sides[number], self._runs.lengths[number]
            readings[number] = _Reading(
                self._one_thread, ring, side, item, slices, matrices[-1], run
            )
        shares = self._runs.readers if readings else 1

        def read(share: int, poll: Poll) -> None:
            for number, reading in readings.items():  # so that the odd runs fall to all alike
                reading.read((share + number * shares // 3) % shares, shares, poll)

        for_each_share(read, shares, poll)
        if ring.is_exact:
            return Operands(matrices, ())
        sizes = []
        for number, (slices, matrix) in enumerate(zip(nodes.sides, matrices, strict=True)):
            if (row := stored[number]) is None:
                of_slices = readings[number].sizes()
            else:
                of_slices = self._stored_sizes((number, item), row, slices.starts, matrix.shape[1])
            sizes.append(_without_cancelling(of_slices, slices.matrix[: len(matrix)]))
        return Operands(matrices, sizes)

    def _stored_sizes(self, name: tuple[int, ...], row: Array, starts: Array, length: int) -> Sizes:
        """Measure the slices of a row, unless an earlier type had them too."""
        keys = [(*name, length, start) for start in starts.tolist()]
        known = {key: self._known[key] for key in keys if key in self._known}
        if new := [key for key in keys if key not in known]:
            found = sizes_of(self._request, [row[None, key[-1] :][:, :length] for key in new])
            for key, sizes in zip(new, found, strict=True):
                known[key] = self._known[key] = tuple(size.item() for size in sizes)
                if len(self._known) > _MOST_KNOWN:
                    del self._known[next(iter(self._known))]
        return Sizes(*np.array([known[key] for key in keys]).T)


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
        self._starts, self._target, self._run = slices.starts, target, run
        self._stored, self._combinations = side.stored(ring, item), None
        if not slices.is_plain(ring):
            is_native = request.devices.cpu.name == "native"
            self._combinations = Combinations(ring, slices.matrix, is_native)
        self._measured: dict[int, Sizes] = {}  # of the slices, by the share that read them

    def read(self, share: int, shares: int, poll: Poll) -> None:
        """Read one share of the runs. They begin where the first slice's chunks do."""
        length, run = self._target.shape[1], self._run
        is_chunked = self._side.source.chunk > 1 and run < length
        firsts = range(-(int(self._starts[0]) % run) if is_chunked else 0, length, run)
        for first in firsts[share::shares]:
            poll()
            columns = slice(max(0, first), min(first + run, length))
            runs = self._read_columns(columns)
            if runs is not None and not self._ring.is_exact:
                (sizes,) = sizes_of(self._request, [runs])
                before = self._measured.get(share)
                self._measured[share] = _joined(before, sizes) if before else sizes

    def _read_columns(self, columns: slice) -> Array | None:
        """Fill some columns of the target. Return the slices' runs, unless they lie in memory."""
        starts, runs = self._starts + columns.start, self._target[:, columns]
        if not self._combinations:
            self._side.fill(self._ring, self._item, starts, runs)
        elif self._stored is not None:
            self._combinations.apply(self._stored, starts, self._target, columns)
            return None
        else:
            runs = np.empty((len(starts), runs.shape[1]), self._ring.dtype)
            self._side.fill(self._ring, self._item, starts, runs)
            places = runs.shape[1] * np.arange(len(runs))
            self._combinations.apply(runs.reshape(-1), places, self._target, columns)
        return runs

    def sizes(self) -> Sizes:
        return reduce(_joined, (self._measured[share] for share in sorted(self._measured)))


def _joined(a: Sizes, b: Sizes) -> Sizes:
    with np.errstate(all="ignore"):
        return Sizes(np.hypot(a.norms, b.norms), np.maximum(a.largest, b.largest))


def _without_cancelling(slices: Sizes, matrix: Array) -> Sizes:
    """Return the sizes that combinations would have if their slices did not cancel.

    Those decide the rounding errors.
    """
    weights = abs(matrix).astype(float)
    with np.errstate(all="ignore"):
        return Sizes(np.hypot.reduce(weights * slices.norms, 1), (weights * slices.largest).max(1))
