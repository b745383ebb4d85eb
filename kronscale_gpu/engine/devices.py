"""The backends that a call's options allow."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from ..backends import native
from ..backends.interface import Allocation, Backend, WorkerLost
from ..backends.job import Job, Sharing
from ..backends.reference import NumpyBackend
from ..caching import cached_property
from ..errors import BackendError, BudgetError, warn
from ..jobs import gpu_probe
from ..limits import available_threads
from ..rings import is_on_device
from .options import Settings

GPU_SECONDS = 2.0  # on the CPU; shorter work does not repay loading CuPy and testing the cards


@cache
def default_cpu_backend() -> Backend:
    try:
        native.extension()
    except BackendError as error:
        warn(f"using the far slower numpy backend, because {error}")
        return NumpyBackend()
    return native.NativeBackend()


class Devices:
    """A named backend is checked at once, unless only a cluster's workers will need it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.insists_on_gpu = settings.backend == "cuda" or bool(settings.devices)
        self._avoids_gpu = settings.client is not None or settings.backend in ("numpy", "native")
        self._is_on_trial = False
        self.sharing = Sharing(
            available_threads(),
            max(1, settings.machines),
            settings.shard[1] if settings.shard else 1,
            settings.keeps_partial_sums or settings.machines > 0,
        )
        if settings.backend == "native":
            native.extension()
        elif self.insists_on_gpu and not self._avoids_gpu:
            _ = self._gpu

    @property
    def cpu(self) -> Backend:
        return NumpyBackend() if self._settings.backend == "numpy" else default_cpu_backend()

    def cpu_for(self, job: Job) -> Backend:
        return self.cpu if job.is_native else NumpyBackend()

    @cached_property
    def _gpu(self) -> Backend | None:
        from ..backends import cuda

        if self.insists_on_gpu:
            return cuda.open_backend(self._settings.devices, gpu_probe())
        return cuda.find_backend(gpu_probe)

    @property
    def has_opened_gpu(self) -> bool:
        return vars(self).get("_gpu") is not None

    def gpu(self, is_wanted: bool) -> Backend | None:
        """Return the GPUs if they were named, or if the work wants them and some can be used."""
        return self._gpu if (is_wanted or self.insists_on_gpu) and not self._avoids_gpu else None

    def assume_cards(self, model: str, count: int) -> None:
        """Place work on cards that are not here. It can then be costed, but not run."""
        from ..backends import cuda

        self.insists_on_gpu, self._avoids_gpu = True, False
        self._gpu = cuda.model_backend(model, count, gpu_probe())

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """Raise where the GPUs refuse a job, and leave them in use for another."""
        self._is_on_trial = True
        try:
            yield
        finally:
            self._is_on_trial = False

    def allocate(
        self, job: Job, wants_gpu: bool, threads: int, memory: int
    ) -> tuple[Backend, Allocation]:
        if job.on_gpu and (gpu := self.gpu(wants_gpu)):
            backend = job.backend_around(gpu, self.sharing)
            try:
                return backend, backend.allocate(job, threads, memory)
            except (BudgetError, BackendError) as refusal:
                is_bound = self.insists_on_gpu or is_on_device(job.operands.get("target"))
                if is_bound or self._is_on_trial:
                    raise
                warn(f"using the CPU, because {refusal}")
                self._avoids_gpu = True
        cpu = job.backend_around(self.cpu_for(job), self.sharing)
        return cpu, cpu.allocate(job, threads, memory)

    def fastest(self, job: Job, threads: int, memory: int) -> tuple[Backend, Allocation]:
        """Allocate the job on the CPU or on the GPUs, whichever would finish it sooner."""

        def seconds(choice: tuple[Backend, Allocation]) -> float:
            _, allocation = choice
            rate = allocation.rate * allocation.workers
            return allocation.start_seconds + job.operations / rate

        default = self.allocate(job, False, threads, memory)
        if seconds(default) <= GPU_SECONDS:
            return default
        return min(default, self.allocate(job, True, threads, memory), key=seconds)

    def release(self) -> None:
        if gpu := vars(self).get("_gpu"):
            gpu.release()

    def recover(self, backend: Backend, loss: WorkerLost) -> None:
        self._avoids_gpu = backend.after_loss(loss) is None
