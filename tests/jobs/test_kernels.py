"""Each kernel's folder is whole, and any range of its tasks means the same on every backend."""

import pkgutil

import numpy as np
import pytest

from kronscale_gpu import jobs
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.backends.job import Job
from kronscale_gpu.engine import Request
from kronscale_gpu.rings import Modular


@pytest.mark.parametrize("name", [m.name for m in pkgutil.iter_modules(jobs.__path__) if m.ispkg])
def test_a_folder_has_what_the_backends_ask_for(name):
    members = vars(pkgutil.resolve_name(f"{jobs.__name__}.{name}.job")).values()
    (job,) = (
        m
        for m in members
        if isinstance(m, type) and issubclass(m, Job) and getattr(m, "kernel", "") == name
    )
    assert {"run", "values_per_task"} <= vars(job.module("reference")).keys()
    assert {"arrange", "rate"} <= vars(job.module("native")).keys()
    assert not job.on_gpu or job.module("cuda").PROGRAM


def test_a_range_of_tasks_means_the_same_everywhere(backend):
    ring = Modular(2**31 - 1)
    for job in (trial.program.job for trial in jobs.gpu_trials(ring)):
        batch, found = Batch(0, 1, job.tasks // 3, job.tasks - job.tasks // 4), []
        for name in ("numpy", backend):
            own, allocation = Request("a trial", {"backend": name}).devices.allocate(
                job, False, 1, 10**7
            )
            worker = own.workers(job, allocation)[0]
            found.append(worker.start(batch)())
            worker.close()
        assert np.array_equal(*found)
