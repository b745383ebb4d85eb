"""What checkpoints and a cluster cost."""

import math
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Suite

import kronscale_gpu as ks
from kronscale_gpu.engine import checkpoint_file

# Dask's profiler and timers would otherwise share the workers' cores.
QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}


def rank_one(suite: Suite, order: int) -> tuple[np.ndarray, float]:
    a, b = suite.random.uniform(0.5, 1.5, (2, order))
    return np.outer(a, b), math.factorial(order) * a.prod() * b.prod()


def checkpoints(suite: Suite) -> None:
    matrix, expected = rank_one(suite, suite.size(33, 20))
    with tempfile.TemporaryDirectory() as folder:
        path, write, writes = Path(folder, "run"), checkpoint_file.write, []

        def timed_write(*arguments: Any) -> None:
            began = time.perf_counter()
            write(*arguments)
            writes.append(time.perf_counter() - began)

        def saved() -> float:
            path.unlink(missing_ok=True)
            return ks.permanent(matrix, backend="native", checkpoint=path, checkpoint_every=1)

        plain = suite.time(partial(ks.permanent, matrix, backend="native"), expected).seconds
        checkpoint_file.write = timed_write
        try:
            seconds = suite.time(saved, expected).seconds
        finally:
            checkpoint_file.write = write
        job = f"permanent, n = {len(matrix)}, a checkpoint every second"
        suite.record(
            job, seconds=seconds, plain_seconds=plain, seconds_a_write=float(np.mean(writes))
        )
        suite.within(
            "a checkpoint's write", float(np.mean(writes)), "the default interval", 60, 2e-4
        )
        if not suite.quick:
            suite.record(
                "work lost to SIGKILL, at a checkpoint a second",
                seconds=lost_seconds(folder, matrix, plain),
            )


def lost_seconds(folder: str, matrix: np.ndarray, whole: float) -> float:
    """How long before the kill the run had been where its file says."""
    np.save(f"{folder}/matrix.npy", matrix)
    code = (
        "import sys, time, numpy, kronscale_gpu as ks\n"
        "ks.permanent(numpy.load('matrix.npy'), backend='native', checkpoint='killed',"
        " checkpoint_every=1,"
        " progress=lambda done: print(time.time(), done, flush=True))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as run:
        time.sleep(0.7 * whole)
        run.kill()
        killed_at, history = time.time(), np.loadtxt(run.communicate()[0].splitlines())
    done: list[float] = []
    ks.permanent(matrix, backend="native", checkpoint=f"{folder}/killed", progress=done.append)
    return killed_at - history[history[:, 1] <= done[0], 0].max() if done else 0.0


def dask(suite: Suite) -> None:
    from dask import config
    from distributed import Client, LocalCluster

    from kronscale_gpu.engine import cluster

    matrix, expected = rank_one(suite, suite.size(35, 22))
    local = suite.time(partial(ks.permanent, matrix, backend="native", threads=2), expected).seconds
    shape = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with config.set(QUIET_DASK), LocalCluster(**shape) as workers, Client(workers) as client:
        work = partial(ks.permanent, backend="native", client=client)
        work(matrix[:22, :22])  # the workers import the package
        ours = suite.time(partial(work, matrix), expected).seconds
        suite.faster(
            f"permanent, n = {len(matrix)}, two Dask workers", ours, "two local threads", local, 0.9
        )

        # With batches that take no time, all that is left is their cost to client and scheduler.
        batches, usual = [], cluster.batch_size
        cluster.batch_size = lambda *_: batches.append(1) or 1
        try:
            small, value = rank_one(suite, suite.size(23, 20))
            began = time.perf_counter()
            assert math.isclose(work(small), value)
            suite.record(
                "an empty batch through Dask", seconds=(time.perf_counter() - began) / len(batches)
            )
        finally:
            cluster.batch_size = usual


BENCHMARKS = [checkpoints, dask]
