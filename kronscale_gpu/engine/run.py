"""One call of a public function: its budgets, its backend, its jobs and its rings."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..backends import native
from ..backends.interface import Backend, Staffing, WorkerLost, cut_batches
from ..backends.jobs import Job
from ..backends.reference import NumpyBackend
from ..errors import (
    BackendError,
    BudgetError,
    format_bytes,
    format_count,
    format_seconds,
    warn,
)
from ..rings import Array, Domain, Floats, Numbers, Ring, is_on_device
from ..rings.floats import times_power_of_two
from . import accuracy
from .options import available_memory, available_threads, check_options
from .progress import Progress
from .report import Planned, current_report
from .scheduler import BatchQueue, batch_size, drain, stream
from .tally import Tally

INLINE_SECONDS = 5e-4  # shorter jobs are not worth a thread
GPU_SECONDS = 2.0  # on the CPU; shorter calls do not repay loading CuPy and compiling
ALWAYS_FREE = 1 << 26  # bytes; below this the system is not asked
MOST_TASKS = 2**62


class Result(NamedTuple):
    """Ring elements and, for floats, an estimate of each one's absolute error."""

    values: Array
    errors: Array | None = None
    is_vetted: bool = False  # known to be finite, and accurate as far as anyone will check

    def reshape(self, shape: tuple[int, ...]) -> "Result":
        errors = None if self.errors is None else self.errors.reshape(shape)
        return Result(self.values.reshape(shape), errors)

    def times_power_of_two(self, exponents: Any) -> "Result":
        errors = None if self.errors is None else times_power_of_two(self.errors, exponents)
        return Result(times_power_of_two(self.values, exponents), errors)


def scaled_sums(ring: Ring, sums: Array, scale: int | Fraction = 1) -> Result:
    """A job's sums times `scale`. For floats, rounding costs about an ulp of each term."""
    if isinstance(ring, Floats):
        factor = float(scale)
        with np.errstate(all="ignore"):
            return Result(sums[:, 0] * factor, abs(sums[:, 1]) * (abs(factor) * ring.epsilon))
    return Result(sums[:, 0] if scale == 1 else ring.mul(sums[:, 0], ring.lift(scale)))


class Estimate(NamedTuple):
    backend: Backend
    staffing: Staffing
    seconds: float
    peak_bytes: int


@cache
def cpu_backend() -> Backend:
    try:
        native.extension()
    except BackendError as error:
        warn(f"using the far slower numpy backend, because {error}")
        return NumpyBackend()
    return native.NativeBackend()


_default_threads = cache(available_threads)


class Run:
    """`label` names the work in messages, as in "the permanent of order 40"."""

    def __init__(self, label: str, options: Mapping[str, Any]) -> None:
        self.label = label
        self.settings = check_options(options)
        self.threads = self.settings.threads or _default_threads()
        self.report = current_report.get()
        self.held_bytes = 0  # what the algorithm keeps while its jobs run
        self._progress = Progress(label, self.settings.progress)
        self._rings = 1
        self._expected = self._done = 0.0  # operations
        self._prefers_gpu = False
        self._gpu_is_lost = False
        if self.settings.backend == "native":
            native.extension()
        elif self.settings.backend == "cuda":
            _ = self._gpu

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.close()

    @cached_property
    def memory(self) -> int:
        return self.settings.memory or available_memory()

    def note_method(self, method: str) -> None:
        if self.report:
            self.report.note(method=method)

    # Planning

    @cached_property
    def _gpu(self) -> Backend | None:
        from ..backends import cuda

        if self.settings.backend == "cuda" or self.settings.devices:
            return cuda.open_backend(self.settings.devices)
        return cuda.find_backend()

    def uses_gpu(self, job: Job, on_device: bool = False) -> bool:
        asked = self.settings.backend == "cuda" or self.settings.devices
        if not job.on_gpu or self._gpu_is_lost or not (asked or self.settings.backend == "auto"):
            return False
        on_device = on_device or any(map(is_on_device, job.operands.values()))
        return (
            bool(asked or on_device or (self._prefers_gpu and not job.is_map))
            and self._gpu is not None
        )

    def estimate(self, job: Job) -> Estimate:
        held = self.held_bytes + job.items * job.width * job.ring.dtype.itemsize
        is_small = job.operations * job.ring.cost < 1e7 and held < ALWAYS_FREE
        budget = self.settings.memory or (held + ALWAYS_FREE if is_small else self.memory)
        backend, staffing = self._staff(job, max(0, budget - held))
        seconds = job.operations / (staffing.rate * staffing.workers)
        return Estimate(backend, staffing, seconds, held + staffing.workers * staffing.bytes_each)

    def _staff(self, job: Job, memory: int) -> tuple[Backend, Staffing]:
        if self.uses_gpu(job) and self._gpu:
            try:
                return self._gpu, self._gpu.staff(job, self.threads, memory)
            except (BudgetError, BackendError) as refusal:
                if self.settings.backend == "cuda":
                    raise
                warn(f"{self.label} runs on the CPU, because {refusal}")
                self._gpu_is_lost = True
        backend = NumpyBackend() if self.settings.backend == "numpy" else cpu_backend()
        return backend, backend.staff(job, self.threads, memory)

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
        estimate = self.estimate(job)
        seconds = estimate.seconds * operations / max(job.operations, 1)
        if seconds > GPU_SECONDS and not job.is_map and not self._prefers_gpu:
            self._prefers_gpu = True
            estimate = self.estimate(job)
            seconds = estimate.seconds * operations / max(job.operations, 1)
        if self.report:
            self.report.plan = {
                "work": self.label,
                "kernel": f"{job.kernel}, on {estimate.staffing.workers} "
                f"{estimate.backend.name} worker(s)",
                "ring": str(job.ring) if self._rings == 1 else f"exact, in {self._rings} rings",
                "operations": format_count(operations),
                "memory": format_bytes(estimate.peak_bytes),
                "estimated time": format_seconds(seconds),
            }
        self.require_seconds(seconds)
        self.require_bytes(estimate.peak_bytes)
        if self._done >= 0.999 * self._expected:
            self._expected, self._done = operations, 0.0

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

    def begin_work(self) -> None:
        if self.report and self.report.dry_run:
            raise Planned

    # Running

    def execute(self, job: Job) -> Array:
        """The job's sums, as (items, width)."""
        self.begin_work()
        tally = Tally(job)
        count = job.items * job.tasks
        if not count:
            return tally.sums
        backend, staffing, seconds, peak_bytes = self.estimate(job)
        self.require_bytes(peak_bytes)
        is_short = seconds * staffing.workers < INLINE_SECONDS
        size = batch_size(job, staffing, count * 8 * staffing.workers if is_short else count)
        queue = BatchQueue(cut_batches(job.tasks, 0, count, size))
        done_before, operations = self._done, job.operations

        def tick() -> None:
            self._done = done_before + operations * tally.done / count
            self._progress.show(self._done / max(self._expected, self._done, 1))

        while tally.position < count:
            if self.report:
                self.report.note(backend=backend.name)
            try:
                workers = backend.workers(job, staffing)
                if is_short:
                    drain(workers[0], queue, tally, threading.Event())
                else:
                    stream(workers, queue, tally, tick)
            except WorkerLost as loss:
                self._gpu_is_lost = backend.after_loss(loss) is None
                backend, staffing, _, _ = self.estimate(job)
        tick()
        return tally.sums

    def empty_like(self, job: Job, source: Array, size: int) -> Array:
        """A target for a map job: on the source's device if the job runs there."""
        if is_on_device(source) and self.uses_gpu(job, on_device=True):
            from ..backends import cuda

            return cuda.empty_beside(source, size)
        return np.empty(size, job.ring.dtype)

    def evaluate(
        self,
        domain: Domain,
        compute: Callable[[Ring], Result],
        degrees: Sequence[tuple[Numbers, int]],
        log2_bound: Callable[[], float],
    ) -> Any:
        """The user's answer, from `compute` in each ring of the domain.

        An exact domain needs the value's degree in each input and a bound on its size.
        """
        if domain.exact:
            bits = log2_bound()
            domain = domain.covering(-math.inf if math.isnan(bits) else bits, degrees)
        results = self.in_each_ring(domain, compute)
        if domain.is_float and not results[0].is_vetted:
            accuracy.vet(*results[0][:2], [numbers for numbers, _ in degrees], self.label)
        return domain.answer([result.values for result in results])

    def in_each_ring(self, domain: Domain, compute: Callable[[Ring], Result]) -> list[Result]:
        self._rings, self._expected, self._done = len(domain.rings), 0.0, 0.0
        try:
            return [compute(ring) for ring in domain.rings]
        finally:
            self._rings = 1
