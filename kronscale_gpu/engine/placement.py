"""Which backend a job goes to."""

from functools import cache, cached_property

import numpy as np

from ..backends import native
from ..backends.interface import Backend, Staffing, WorkerLost
from ..backends.jobs import Job
from ..backends.reference import NumpyBackend
from ..errors import BackendError, BudgetError, warn
from ..rings import Array, is_on_device
from .options import Settings


@cache
def cpu_backend() -> Backend:
    try:
        native.extension()
    except BackendError as error:
        warn(f"using the far slower numpy backend, because {error}")
        return NumpyBackend()
    return native.NativeBackend()


class Placement:
    """A named backend is checked at once, unless only a cluster's workers will need it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.prefers_gpu = False  # the work is long enough to repay loading CuPy and compiling
        self.avoids_gpu = settings.client is not None
        if settings.backend == "native":
            native.extension()
        elif self._insists_on_gpu and not self.avoids_gpu:
            _ = self._gpu

    @property
    def _insists_on_gpu(self) -> bool:
        return self._settings.backend == "cuda" or bool(self._settings.devices)

    @cached_property
    def _gpu(self) -> Backend | None:
        from ..backends import cuda

        if self._insists_on_gpu:
            return cuda.open_backend(self._settings.devices)
        return cuda.find_backend()

    def uses_gpu(self, job: Job, on_device: bool = False) -> bool:
        if not job.on_gpu or self.avoids_gpu or self._settings.backend in ("numpy", "native"):
            return False
        on_device = on_device or any(map(is_on_device, job.operands.values()))
        is_wanted = self._insists_on_gpu or on_device or (self.prefers_gpu and not job.is_map)
        return is_wanted and self._gpu is not None

    def staff(self, job: Job, threads: int, memory: int) -> tuple[Backend, Staffing]:
        if self.uses_gpu(job) and self._gpu:
            try:
                return self._gpu, self._gpu.staff(job, threads, memory)
            except (BudgetError, BackendError) as refusal:
                if self._insists_on_gpu or is_on_device(job.operands.get("target")):
                    raise
                warn(f"using the CPU, because {refusal}")
                self.avoids_gpu = True
        backend = NumpyBackend() if self._settings.backend == "numpy" else cpu_backend()
        return backend, backend.staff(job, threads, memory)

    def recover(self, backend: Backend, loss: WorkerLost) -> None:
        self.avoids_gpu = backend.after_loss(loss) is None

    def empty_like(self, job: Job, source: Array, size: int) -> Array:
        """A target for a map job: on the source's device if the job runs there."""
        if is_on_device(source) and self.uses_gpu(job, on_device=True):
            from ..backends import cuda

            return cuda.empty_beside(source, size)
        return np.empty(size, job.ring.dtype)
