"""Running an admitted plan, step by step."""

import math
import secrets
import threading
import time
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.interface import Cancelled, WorkerLost, cut_batches
from ..backends.job import Job
from ..backends.residues import reduced
from ..caching import cached_property
from ..rings import Array, Domain
from .admission import admit
from .checkpoint import Checkpoint
from .placement import Cost, allocate, is_shared_out, own_seconds, place
from .progress import Progress
from .request import Request
from .result import Result
from .scheduler import BatchQueue, batch_size, drain, stream
from .steps import CappedStep, JobStep, Step
from .tally import Tally

INLINE_SECONDS = 5e-4  # shorter jobs are not worth a thread
_NEVER = threading.Event()
_OVERRUN = 2.0  # a job was admitted by its estimate, so it is stopped only at this many budgets


class Session(Request):
    """A request under way, with its checkpoint and its progress. Its clock starts again."""

    def __init__(self, request: Request, checkpoint: Checkpoint | None, spent: float = 0) -> None:
        self.label, self.settings, self.threads = request.label, request.settings, request.threads
        self.devices, self._began = request.devices, time.monotonic() - spent
        self.numbering, self.allowance = request.numbering, request.allowance
        self._checkpoint = checkpoint
        if checkpoint:  # as it was before this run added to it
            self.saved = replace(checkpoint.state, jobs=dict(checkpoint.state.jobs))
        self.methods: dict[str, None] = {}  # those used so far, in order
        self.backends: dict[str, None] = {}
        self.row_sizes: Mapping[str, Array] = {}  # as a card found them during the last job
        self._progress = Progress(self.label, self.settings.progress)
        self._costs: Mapping[Any, Cost] = {}  # of the admitted steps, by `_key`
        self._running: list[Step] = []

    @cached_property
    def seed(self) -> int:
        seed = self._checkpoint.state.seed if self._checkpoint else self.settings.seed
        return secrets.randbits(128) if seed is None else seed

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def skip_search_draws(self) -> None:
        """Advance the generator, so that a sieve draws the points that its checkpoint had."""
        for _ in range(self.numbering.search_draws):
            self.random.integers(2**63)

    @property
    def _held_bytes(self) -> float:
        return sum(step.held_bytes for step in self._running if not isinstance(step, CappedStep))

    @property
    def memory_left(self) -> int:
        return int(self.memory - self._held_bytes)

    @property
    def planned_seconds(self) -> float:
        return self._costs[self._running[0]].seconds

    def require_more(self, count: float) -> None:
        """Refuse `count` bytes unless they fit beside those that the running steps hold."""
        self.require_bytes(self._held_bytes + count)

    def note(self, methods: Iterable[str | None] = (), backends: Iterable[str | None] = ()) -> None:
        self.methods |= dict.fromkeys(filter(None, methods))
        self.backends |= dict.fromkeys(filter(None, backends))

    def keep_time(self, fraction: float | None = None) -> None:
        if fraction is not None:
            self._progress.show(fraction, self._running[-1].seconds)
        super().keep_time()

    def close(self) -> None:
        self._progress.close()
        self.devices.release()
        if "_cluster" in vars(self):
            self._cluster.close()

    # Steps

    def follow(self, step: Step, *inputs: Any, instead_of: Step | None = None) -> Any:
        """Place, admit and run a step that could not be planned before now."""
        if instead_of:
            self._progress.expect(-self._costs[instead_of].seconds)
        return self.start(place(self, step, self._held_bytes), *inputs)

    def start(self, cost: Cost, *inputs: Any) -> Any:
        """Admit a placed step, and run it."""
        assert isinstance(cost.step, Step)
        admit(self, cost)
        self._progress.expect(cost.seconds)
        before, admitted = self._costs, {_key(part.step): part for part in cost.walk()}
        self._costs = ChainMap(admitted, before) if before else admitted  # type: ignore[arg-type]
        try:
            return self.run(cost.step, *inputs)
        finally:
            self._costs = before

    def run(self, step: Step, *inputs: Any) -> Any:
        assert step in self._costs, f"{step.name} was not admitted"
        if step.method or step.backend:
            self.note([step.method], [step.backend])
        self._running.append(step)
        try:
            value = step.action(self, *inputs)
        except MemoryError:
            raise self.outgrown() from None
        finally:
            self._running.pop()
        self._progress.advance(own_seconds(self, step))
        if not self._running:
            self._progress.show(1, math.inf)
        return value

    # Jobs

    def execute(self, step: JobStep, job: Job, origin: Any = None) -> Array:
        """Run the step's job, now with its ring and operands, and return sums as (items, width).

        A shard sums its slice of the tasks. `origin` is what the job's large operands were made
        from, unless they are the call's own input.
        """
        self.row_sizes = {}
        count, is_shared = job.items * job.tasks, is_shared_out(step)
        number, shards = (is_shared and self.settings.shard) or (0, 1)
        start, stop = count * number // shards, count * (number + 1) // shards
        checkpoint = self._checkpoint if is_shared else None
        tally = checkpoint.resume(job, origin, start) if checkpoint else Tally(job, start)
        cost = self._costs[_key(step)]
        seconds = cost.seconds * job.operations / max(cost.operations, 1)

        def tick() -> None:
            self._progress.show((tally.done - start) / max(1, stop - start), seconds)
            if self._checkpoint:
                self._checkpoint.save_if_due()
            if self.seconds_left < (1 - _OVERRUN) * self.settings.max_seconds:
                raise self.stopped()

        if tally.position < stop:
            self._add_up(step, job, cost, tally, stop, tick)
        tick()
        self._progress.advance(seconds)
        return tally.sums.copy() if checkpoint else tally.sums

    def execute_until(self, step: JobStep, job: Job, is_enough: Callable[[Array], bool]) -> Tally:
        """Run a job of one item and endless tasks until its sums are enough, or the time is up."""
        tally = self._checkpoint.resume(job, None, 0) if self._checkpoint else Tally(job)

        def tick() -> None:
            self._progress.show(
                min(1, self.elapsed / self.settings.max_seconds), self.planned_seconds
            )
            if self._checkpoint:
                self._checkpoint.save_if_due()
            if self.seconds_left < 0 or (tally.position and is_enough(tally.sums[0])):
                raise Cancelled

        cost = self._costs[_key(step)]
        self.note(backends=[cost.backend])
        with suppress(Cancelled):
            tick()
            self._add_up(step, job, cost, tally, job.tasks, tick)
        return tally

    def execute_auxiliary(self, job: Job) -> Array:
        """Run a short job that the current step has allowed for in its own cost."""
        step = JobStep(job, is_auxiliary=True)
        return self.follow(Step(job.kernel, lambda _: self.execute(step, job), [step]))

    def _add_up(
        self, step: JobStep, job: Job, cost: Cost, tally: Tally, stop: int, tick: Callable[[], None]
    ) -> None:
        if cost.backend != "dask":
            job = reduced(job, self.threads)
        backend, allocation = allocate(self, step, job, cost.backend == "cuda", cost.memory)
        is_short = job.operations / allocation.rate < INLINE_SECONDS
        if cost.backend == "dask" and (self.devices.insists_on_gpu or not is_short):
            return self.note(backends=[self._cluster.add_up(job, tally, stop, tick)])
        job, count = reduced(job) if cost.backend == "dask" else job, stop - tally.position
        size = batch_size(job, allocation, count * 8 * allocation.workers if is_short else count)
        queue = BatchQueue(cut_batches(job.tasks, tally.position, stop, size))
        while tally.position < stop:
            self.require_more(allocation.host_bytes)
            self.note(backends=[None if step.is_auxiliary else backend.name])
            try:
                workers = backend.workers(job, allocation)
                if is_short:
                    for idle in workers[1:]:
                        idle.close()
                    drain(workers[0], queue, tally, _NEVER)
                else:
                    stream(workers, queue, tally, tick)
                self.row_sizes = max((worker.row_sizes for worker in workers), key=len)
            except WorkerLost as loss:
                self.devices.recover(backend, loss)
                backend, allocation = allocate(self, step, job, True, cost.memory)
                is_short = False

    @cached_property
    def _cluster(self) -> Any:
        from .cluster import Cluster

        return Cluster(self.settings)

    # What a checkpoint keeps beside the sums

    def record(self, what: str, subject: Any, choice: Any) -> None:
        """Save a choice on which partial sums depend. Other shards, and a resumed run,
        must agree.
        """
        if self._checkpoint:
            self._checkpoint.record(what, subject, choice)

    def keep_share(self, domain: Domain, results: Sequence[Result]) -> None:
        assert self._checkpoint
        self._checkpoint.keep_share(domain, results, self.settings.atol)


def _key(step: Step | JobStep) -> Any:
    return step.job if isinstance(step, JobStep) else step
