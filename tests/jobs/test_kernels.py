"""Each kernel's folder is whole, and any range of its tasks means the same on every backend."""

import math
import pkgutil
from contextlib import closing

import numpy as np
import pytest

from kronscale_gpu import jobs
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.backends.job import Job
from kronscale_gpu.engine import Request
from kronscale_gpu.jobs.direct.job import DirectJob
from kronscale_gpu.jobs.gradient.job import GradientJob
from kronscale_gpu.rings import Modular


@pytest.mark.parametrize("name", [m.name for m in pkgutil.iter_modules(jobs.__path__) if m.ispkg])
def test_a_folder_has_what_the_backends_ask_for(name):
    members = vars(pkgutil.resolve_name(f"{jobs.__name__}.{name}.job")).values()
    (job,) = (
        m
        for m in members
        if isinstance(m, type) and issubclass(m, Job) and vars(m).get("kernel") == name
    )
    assert {"run", "values_per_task"} <= vars(job.module("reference")).keys()
    assert {"arrange", "rate"} <= vars(job.module("native")).keys()
    assert not job.on_gpu or job.module("cuda").PROGRAM


def sums_by(backend, job, batch, memory=10**7):
    own, allocation = Request("a trial", {"backend": backend}).devices.allocate(
        job, False, 1, memory
    )
    with closing(own.workers(job, allocation)[0]) as worker:
        return worker.start(batch)()


def test_a_range_of_tasks_means_the_same_everywhere(backend):
    ring = Modular(2**31 - 1)
    for job in (trial.program.job for trial in jobs.gpu_trials(ring)):
        batch = Batch(0, 1, job.tasks // 3, job.tasks - job.tasks // 4)
        assert np.array_equal(sums_by(backend, job, batch), sums_by("numpy", job, batch))


@pytest.mark.parametrize("ring", [Modular(2**31 - 1), Modular(2**40)], ids=str)
@pytest.mark.parametrize("kind", [DirectJob, GradientJob])
def test_a_range_of_tasks_may_begin_and_end_inside_a_leaf(kind, ring, random):
    sides = ring.lift(random.integers(2**30, size=(3, 1, math.comb(18, 6))))
    job = kind(ring=ring, n=6).bind(**dict(zip("xyz", sides, strict=True)))
    for first, end in ((1, 2), (3, job.tasks - 1)):
        batch = Batch(0, 1, first, end)
        assert np.array_equal(sums_by("native", job, batch, 10**8), sums_by("numpy", job, batch))
