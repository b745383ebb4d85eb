"""Where a plan's steps would run on this machine, and what they would cost there."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from ..backends.interface import Allocation, Backend
from ..backends.job import Job
from ..backends.pace import measured_prices
from ..backends.speeds import memory_gain
from ..caching import cached_property
from ..errors import BackendError
from ..limits import ALWAYS_FREE
from .devices import GPU_SECONDS
from .request import Request
from .steps import CappedStep, JobStep, Step

MOST_TASKS = 2**62
_PLENTY = 1 << 50  # bytes; the system is asked only if a job would take much of that
_JOB_SECONDS = 1e-4  # to start any job


class Cost(NamedTuple):
    """The cost of a step with all that is under it, for as often as it runs."""

    step: Step | JobStep
    operations: float
    seconds: float
    peak_bytes: float
    sure_seconds: float  # to be admitted: these take guesses at their least
    sure_bytes: float
    parts: Sequence["Cost"] = ()
    backend: str | None = None
    workers: int = 0
    memory: int = 0  # that a job may arrange itself in
    card_bytes: int = 0  # that it takes on each GPU
    slowdown: float = 1  # of a job, for want of memory
    note: str = ""
    runs: float = 1  # of a job
    slowness: Callable[[], float] | None = None  # of a job, as measured on this machine

    def walk(self) -> list["Cost"]:
        costs = [self]
        for part in self.parts:
            costs += part.walk()
        return costs


def place(request: Request, step: Step | JobStep, held_bytes: float = 0) -> Cost:
    cost = _Placer(request, prefers_gpu=False).cost(step, held_bytes)
    is_long = cost.seconds > GPU_SECONDS and any(map(_may_leave, cost.walk()))
    if is_long and request.devices.gpu(is_wanted=True):
        return _Placer(request, prefers_gpu=True).cost(step, held_bytes)
    return cost


def own_seconds(request: Request, step: Step) -> float:
    """Return the time of a step without its parts."""
    return step.seconds + step.threaded_seconds / memory_gain(request.threads)


def is_shared_out(step: JobStep) -> bool:
    """Say whether shards, a cluster and a checkpoint apply to the step."""
    return not (step.is_auxiliary or step.job.is_map)


def allocate(
    request: Request, step: JobStep, job: Job, wants_gpu: bool, memory: int
) -> tuple[Backend, Allocation]:
    if step.is_auxiliary:
        return request.devices.cpu, request.devices.cpu.allocate(job, request.threads, memory)
    return request.devices.allocate(job, wants_gpu or step.on_device, request.threads, memory)


def _may_leave(cost: Cost) -> bool:
    step = cost.step
    is_movable = isinstance(step, JobStep) and step.job.on_gpu and is_shared_out(step)
    return is_movable and cost.backend != "cuda" and cost.seconds > GPU_SECONDS / 100


class _Placer:
    def __init__(self, request: Request, prefers_gpu: bool) -> None:
        self._request, self._prefers_gpu = request, prefers_gpu

    def cost(self, step: Step | JobStep, held: float, runs: float = 1) -> Cost:
        """Place a step. `held` is what the steps above it keep, and `runs` how often they
        run it.
        """
        if isinstance(step, JobStep):
            return self._of_job(step, held, runs * step.times)
        runs *= step.times
        estimate_slack = step.estimate_slack if isinstance(step, CappedStep) else 1
        parts = [self.cost(part, held + step.held_bytes, runs) for part in step.parts]
        own = own_seconds(self._request, step)
        operations, seconds = runs * getattr(step, "states", 0), runs * own
        sure_seconds = runs * _least(own, estimate_slack)
        peak, sure_peak = held + step.held_bytes, held + _least(step.held_bytes, estimate_slack)
        for part in parts:
            operations += part.operations
            seconds, sure_seconds = seconds + part.seconds, sure_seconds + part.sure_seconds
            peak, sure_peak = max(peak, part.peak_bytes), max(sure_peak, part.sure_bytes)
        return Cost(step, operations, seconds, peak, sure_seconds, sure_peak, parts, step.backend)

    def _of_job(self, step: JobStep, held: float, runs: float) -> Cost:
        request, job = self._request, step.job
        if request.settings.backend == "cuda" and not (job.on_gpu or step.is_auxiliary):
            raise BackendError(
                f'{request.label} runs on the CPU only; use backend="auto" or "native"'
            )
        if job.items * job.tasks > MOST_TASKS:  # no backend could even arrange it
            operations, name = runs * job.operations, request.devices.cpu.name
            seconds = operations * job.cost / (1e10 * request.threads)
            return Cost(step, operations, seconds, held, seconds, held, backend=name)
        held += job.items * job.width * job.ring.dtype.itemsize
        memory = 0 if request.settings.memory else _PLENTY
        cost = self._on(step, held, runs, memory, wants_gpu=False) if memory else None
        if not cost or cost.peak_bytes > ALWAYS_FREE:
            memory = int(max(0, request.memory - held))
            cost = self._on(step, held, runs, memory, wants_gpu=False)
        if self._prefers_gpu and _may_leave(cost):
            on_gpu = self._on(step, held, runs, memory, wants_gpu=True)
            return min(cost, on_gpu, key=lambda option: option.seconds)
        return cost

    def _on(self, step: JobStep, held: float, runs: float, memory: int, wants_gpu: bool) -> Cost:
        request, job = self._request, step.job
        if step.sent_bytes:
            job = job.bind(inputs=_Unmade(step.sent_bytes))
        backend, allocation = allocate(request, step, job, wants_gpu, memory)
        name, workers, peak = backend.name, allocation.workers, held + allocation.host_bytes
        cores = workers if name == "cuda" else min(workers, request.devices.sharing.cores)
        operations = job.operations
        seconds = operations / (allocation.rate * cores)
        if is_shared_out(step):
            if request.settings.client is not None:
                name, workers = "dask", self._cluster.threads
                if workers:
                    backend, allocation, seconds = self._on_cluster(job)
            seconds /= request.devices.sharing.shards
        seconds = runs * (seconds + _JOB_SECONDS)
        # Compiling is likely but not sure, since CuPy may have the module on disk.
        shown_seconds = seconds + allocation.start_seconds
        return Cost(
            step,
            runs * operations,
            shown_seconds,
            peak,
            sure_seconds=seconds,
            sure_bytes=peak,
            backend=name,
            workers=workers,
            memory=memory,
            card_bytes=allocation.card_bytes,
            slowdown=allocation.slowdown,
            note=allocation.note,
            runs=runs,
            slowness=partial(backend.slowness, job, allocation, measured_prices),
        )

    def _on_cluster(self, job: Job) -> tuple[Backend, Allocation, float]:
        """Time the job as if the cluster were made of copies of its worker with least memory."""
        devices, size = self._request.devices, self._cluster
        sharing = devices.sharing._replace(cores=size.worker_threads, machines=size.machines)
        backend = job.backend_around(devices.cpu_for(job), sharing)
        memory = min(size.worker_memory, self._request.memory)
        allocation = backend.allocate(job, size.worker_threads, memory)
        busy = min(allocation.workers * size.threads / size.worker_threads, job.items * job.tasks)
        return backend, allocation, job.operations / (allocation.rate * max(1, busy))

    @cached_property
    def _cluster(self) -> Any:
        from .cluster import size_of

        return size_of(self._request.settings.client)


class _Unmade(NamedTuple):
    """A stand-in for operands that do not exist yet, which counts against a card's memory."""

    nbytes: float


def _least(guess: float, estimate_slack: float) -> float:
    return 0.0 if estimate_slack == math.inf else guess / estimate_slack
