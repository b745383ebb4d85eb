"""One call of a public function: its budgets, its jobs, its rings and its checkpoint."""

import math
import secrets
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..backends.interface import Backend, Staffing, WorkerLost, cut_batches
from ..backends.jobs import Job
from ..errors import (
    BackendError,
    BudgetError,
    InputError,
    format_bytes,
    format_count,
    format_seconds,
)
from ..rings import Array, Domain, Numbers, Ring
from . import accuracy
from .checkpoint import Checkpoint
from .checkpoint_file import State
from .fingerprint import fingerprint
from .options import available_memory, available_threads, check_options
from .placement import Placement
from .progress import Progress
from .report import Planned, current_report
from .result import Result
from .scheduler import BatchQueue, batch_size, drain, stream
from .tally import Tally

INLINE_SECONDS = 5e-4  # shorter jobs are not worth a thread
GPU_SECONDS = 2.0  # on the CPU; shorter calls do not repay loading CuPy and compiling
ALWAYS_FREE = 1 << 26  # bytes; below this the system is not asked
MOST_TASKS = 2**62
_default_threads = cache(available_threads)


class Estimate(NamedTuple):
    backend: Backend
    staffing: Staffing
    seconds: float
    peak_bytes: int


class Run:
    """`label` names the work in messages, as in "the permanent of order 40"."""

    def __init__(self, label: str, options: Mapping[str, Any]) -> None:
        self.label, self.began = label, time.monotonic()
        self.settings = check_options(options)
        self.threads = self.settings.threads or _default_threads()
        self.placement = Placement(self.settings)
        self.progress = Progress(label, self.settings.progress)
        self.report = current_report.get()
        self.held_bytes = 0  # what the algorithm keeps while its jobs run
        self.origin: Any = (
            None  # what the next jobs' large operands are made from, if not the input
        )
        self._identity: tuple[Any, ...] | None = None
        self._checkpoint: Checkpoint | None = None
        self.rings: Sequence[Ring] = ()  # all those that the value under way is computed in
        self._sums_taken = 0
        self._expected = self._done = 0.0  # operations

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.progress.close()
        if not failure:
            self._open_checkpoint()  # work that needed no job still answers for its options
        if self._checkpoint:
            self._checkpoint.close()

    @cached_property
    def memory(self) -> int:
        return self.settings.memory or available_memory()

    @property
    def _rings(self) -> int:
        return len(self.rings) or 1

    def note(self, method: str | None = None, backend: str | None = None) -> None:
        if self.report:
            self.report.note(method, backend)

    def aside(self, **options: Any) -> "Run":
        """For a short side calculation: on this CPU, whole, unsaved and unreported."""
        backend = "numpy" if self.settings.backend == "numpy" else "auto"
        kept = {"backend": backend, "threads": self.threads, "memory": self.settings.memory}
        side = Run(self.label, kept | {"progress": False} | options)
        side.report, side.placement.avoids_gpu = None, True
        return side

    # Resuming

    def identify(self, *inputs: Any, shardable: bool = True) -> None:
        """Declares the work a sum of tasks, which these inputs and the label determine."""
        self._identity = inputs
        if self.settings.shard and not shardable:
            raise InputError(f"{self.label} cannot be cut into shards; use client= to share it out")

    def _open_checkpoint(self) -> None:
        settings = self.settings
        if self._identity is None and (settings.checkpoint or settings.client is not None):
            raise InputError(
                f"{self.label} is not a sum of tasks, so it takes no checkpoint, shard or cluster"
            )
        if settings.checkpoint and not self._checkpoint and not self.is_dry:
            ring = getattr(settings.ring, "irreducible_poly", None), settings.ring
            call = fingerprint(self.label, ring, self._identity)
            fresh = State(call, self.label, self._seed, settings.shard)
            self._checkpoint = Checkpoint(settings, fresh)

    @cached_property
    def _seed(self) -> int:
        return secrets.randbits(128) if self.settings.seed is None else self.settings.seed

    @cached_property
    def random(self) -> np.random.Generator:
        self._open_checkpoint()
        return np.random.default_rng(
            self._checkpoint.state.seed if self._checkpoint else self._seed
        )

    # Planning

    def estimate(self, job: Job) -> Estimate:
        held = self.held_bytes + job.items * job.width * job.ring.dtype.itemsize
        is_small = job.operations * job.ring.cost < 1e7 and held < ALWAYS_FREE
        budget = self.settings.memory or (held + ALWAYS_FREE if is_small else self.memory)
        backend, staffing = self.placement.staff(job, self.threads, max(0, budget - held))
        seconds = job.operations / (staffing.rate * staffing.workers)
        return Estimate(backend, staffing, seconds, held + staffing.workers * staffing.bytes_each)

    @cached_property
    def _share_of_time(self) -> float:
        """Of what this machine alone would need for the whole."""
        client, shard = self.settings.client, self.settings.shard
        cluster = sum(client.nthreads().values()) if client is not None else 0
        return self.threads / (cluster or self.threads) / (shard[1] if shard else 1)

    def admit(self, job: Job, times: float = 1, other_operations: float = 0) -> None:
        """Refuses the work now unless `times` such jobs fit the budgets, in every ring."""
        if self.settings.backend == "cuda" and not job.on_gpu:
            raise BackendError(f'{self.label} runs on the CPU only; use backend="auto" or "native"')
        operations = (job.operations * times + other_operations) * self._rings
        if job.items * job.tasks > MOST_TASKS:
            self.require_seconds(operations / (1e10 * self.threads))
            raise BudgetError(
                f"{self.label} has {format_count(job.items * job.tasks)} tasks, above the limit "
                "of 2^62; try a smaller instance or another method"
            )
        jobs = operations / max(job.operations, 1)
        estimate = self.estimate(job)
        if estimate.seconds * jobs > GPU_SECONDS and not (job.is_map or self.placement.prefers_gpu):
            self.placement.prefers_gpu = True
            estimate = self.estimate(job)
        seconds = estimate.seconds * jobs * self._share_of_time
        workers = f"{estimate.staffing.workers} {estimate.backend.name} worker(s)"
        self.plan(
            seconds,
            kernel=f"{job.kernel}, on {workers}",
            ring=str(job.ring) if self._rings == 1 else f"exact, in {self._rings} rings",
            operations=format_count(operations),
            memory=format_bytes(estimate.peak_bytes),
        )
        self.require_seconds(seconds)
        self.require_bytes(estimate.peak_bytes)
        if self._done >= 0.999 * self._expected:
            self._expected, self._done = operations, 0.0

    def plan(self, seconds: float, **facts: str) -> None:
        """What a dry run prints."""
        if self.report:
            self.report.plan = {
                "work": self.label,
                **facts,
                "estimated time": format_seconds(seconds),
            }

    def require_seconds(self, seconds: float) -> None:
        if seconds > self.settings.max_seconds:
            raise BudgetError(
                f"{self.label} would take about {format_seconds(seconds)}, above the limit of "
                f"{format_seconds(self.settings.max_seconds)}; raise max_seconds= to run it anyway"
            )

    def require_bytes(self, count: float) -> None:
        if (self.settings.memory or count > ALWAYS_FREE) and count > self.memory:
            source = "allowed" if self.settings.memory else "free"
            raise BudgetError(
                f"{self.label} needs about {format_bytes(count)} of memory beyond its inputs, but "
                f"{format_bytes(self.memory)} is {source}; raise memory= to run it anyway"
            )

    def kept_bytes(self, domain: Domain, entries: int) -> int:
        """What a large result takes beyond one ring's elements, until it is the user's answer."""
        if domain.exact:  # residues, and three generations of Python integers
            return entries * (self._rings * 16 + 120)
        return 0 if domain.is_float else entries * 24

    @property
    def is_dry(self) -> bool:
        return bool(self.report and self.report.dry_run)

    def begin_work(self) -> None:
        if self.is_dry:
            raise Planned
        self._open_checkpoint()

    # Running

    def execute(self, job: Job) -> Array:
        """The job's sums, as (items, width); in a shard, those of its slice of the tasks."""
        self.begin_work()
        count = job.items * job.tasks
        number, shards = (not job.is_map and self.settings.shard) or (0, 1)
        start, stop = count * number // shards, count * (number + 1) // shards
        checkpoint = self._checkpoint
        is_kept = checkpoint and not job.is_map
        tally = (
            checkpoint.resume(job, self.origin, start)
            if checkpoint and is_kept
            else Tally(job, start)
        )
        self._sums_taken += not job.is_map
        done_before, operations = self._done, job.operations

        def tick() -> None:
            self._done = done_before + operations * (tally.done - start) / max(1, stop - start)
            self.progress.show(self._done / max(self._expected, self._done, 1))
            if checkpoint:
                checkpoint.save_if_due()

        if tally.position < stop:
            self._add_up(job, tally, stop, tick)
        tick()
        return tally.sums.copy() if is_kept else tally.sums

    def _add_up(self, job: Job, tally: Tally, stop: int, tick: Callable[[], None]) -> None:
        backend, staffing, seconds, peak_bytes = self.estimate(job)
        is_short = seconds * staffing.workers < INLINE_SECONDS
        stays_here = job.is_map or (is_short and self.settings.backend != "cuda")
        if self.settings.client is not None and not stays_here:
            from .cluster import ClusterStream

            cluster = ClusterStream(job, self.settings, tally, stop)
            cluster.run(tick)
            return self.note(backend=f"dask:{'+'.join(sorted(cluster.backends))}")
        self.require_bytes(peak_bytes)
        count = stop - tally.position
        size = batch_size(job, staffing, count * 8 * staffing.workers if is_short else count)
        queue = BatchQueue(cut_batches(job.tasks, tally.position, stop, size))
        while tally.position < stop:
            self.note(backend=backend.name)
            try:
                workers = backend.workers(job, staffing)
                if is_short:
                    drain(workers[0], queue, tally, threading.Event())
                else:
                    stream(workers, queue, tally, tick)
            except WorkerLost as loss:
                self.placement.recover(backend, loss)
                backend, staffing, _, _ = self.estimate(job)
                is_short = False

    def evaluate(
        self,
        domain: Domain,
        compute: Callable[[Ring], Result],
        degrees: Sequence[tuple[Numbers, int]],
        log2_bound: Callable[[], float],
    ) -> Any:
        """The user's answer, from `compute` in each ring of the domain. A shard gives None.

        An exact domain needs the value's degree in each input and a bound on its size.
        """
        if domain.exact:
            bits = log2_bound()
            domain = domain.covering(-math.inf if math.isnan(bits) else bits, degrees)
        results = self.in_each_ring(domain, compute)
        if self.settings.shard:
            return self._keep_share(domain, results)
        if domain.is_float and not results[0].is_vetted:
            accuracy.vet(*results[0][:2], [numbers for numbers, _ in degrees], self.label)
        return domain.answer([result.values for result in results])

    def in_each_ring(self, domain: Domain, compute: Callable[[Ring], Result]) -> list[Result]:
        self.rings, self._expected, self._done = domain.rings, 0.0, 0.0
        try:
            return [compute(ring) for ring in domain.rings]
        finally:
            self.rings = ()

    def _keep_share(self, domain: Domain, results: list[Result]) -> None:
        """The results must be linear in the jobs' sums, or else have needed no job at all."""
        self.begin_work()
        assert self._checkpoint and self.settings.shard
        shares = [np.asarray(result.values) for result in results]
        if domain.is_float:
            errors = results[0].errors
            shares.append(np.zeros(shares[0].shape) if errors is None else np.asarray(errors))
        if self.settings.shard[0] and not self._sums_taken:
            shares = [np.zeros_like(share) for share in shares]
        self._checkpoint.state.domain, self._checkpoint.state.shares = domain.describe(), shares
