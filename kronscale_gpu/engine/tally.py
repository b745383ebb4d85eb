"""Adding up a job's batches in task order, so that no result depends on timing."""

import threading

import numpy as np

from ..backends.interface import Batch
from ..backends.job import Job
from ..rings import Array

_CHUNK = 1 << 15  # entries of a wide sum, so that temporaries stay in cache


class Tally:
    """The sums of all tasks before `position`, where task t of item i is number i * tasks + t."""

    def __init__(self, job: Job, position: int = 0, sums: Array | None = None) -> None:
        self._add, self._tasks = job.add, job.tasks
        self.position = self.done = position  # `done` also counts batches that came early
        self._sums = job.ring.zeros((job.items, job.width)) if sums is None else sums.copy()
        # Kahan's compensation for the item under way. Wide sums come in few batches.
        self._compensates = not job.ring.is_exact and job.width <= 2
        self._excess = job.ring.zeros(job.width if self._compensates else 1)
        self._is_wide = job.width > _CHUNK and not job.has_sizes  # as a gradient of P is
        self._early: dict[int, tuple[Batch, Array]] = {}
        self._lock = threading.Lock()
        self._is_torn = False

    def add(self, batch: Batch, sums: Array) -> None:
        with self._lock:
            self.done += batch.size
            self._early[batch.first_item * self._tasks + batch.first_task] = batch, sums
            while self.position in self._early:
                batch, sums = self._early.pop(self.position)
                self._is_torn = True  # Ctrl-C can land between the next two lines
                self._absorb(batch, sums)
                self.position += batch.size
                self._is_torn = False

    def _absorb(self, batch: Batch, sums: Array) -> None:
        known = self._sums[batch.first_item : batch.end_item]
        if self._is_wide and batch.first_task == 0 and known.shape == self._sums.shape:
            self._sums = np.require(sums, requirements="W")  # without a copy, if it can be
            return
        if batch.first_task == 0:
            known[...], self._excess[...] = sums, 0
            return
        with np.errstate(all="ignore"):
            if self._compensates:
                term = sums[0] - self._excess
                total = known[0] + term
                self._excess = total - known[0] - term
                known[0] = total
            elif self._is_wide:
                for first in range(0, sums.shape[1], _CHUNK):
                    part = np.s_[:, first : first + _CHUNK]
                    known[part] = self._add(known[part], sums[part])
            else:
                known[...] = self._add(known, sums)

    def snapshot(self) -> tuple[int, Array] | None:
        with self._lock:
            return None if self._is_torn else (self.position, self._sums.copy())

    @property
    def sums(self) -> Array:
        return self._sums
