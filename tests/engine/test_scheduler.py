import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.backends.interface import Batch, cut_batches
from kronscale_gpu.engine.tally import Tally
from kronscale_gpu.jobs.direct.job import DirectJob
from kronscale_gpu.rings import Floats


def test_batches_cover_the_range_once(random):
    for _ in range(300):
        tasks, size = random.integers(1, 12, 2).tolist()
        start, stop = sorted(random.integers(0, 5 * tasks, 2).tolist())
        batches = list(cut_batches(tasks, start, stop, size))
        covered = [
            item * tasks + task
            for batch in batches
            for item in range(batch.first_item, batch.end_item)
            for task in range(batch.first_task, batch.end_task)
        ]
        assert covered == list(range(start, stop))
        assert all(0 < batch.size <= size for batch in batches)


def test_the_order_of_arrival_does_not_change_a_float_sum(random):
    job = DirectJob(ring=Floats(float), n=7)
    parts = random.normal(size=(job.tasks, 1, 2)) * 10.0 ** random.integers(
        20, size=(job.tasks, 1, 2)
    )
    totals = set()
    for _ in range(5):
        tally = Tally(job)
        for task in random.permutation(job.tasks):
            tally.add(Batch(0, 1, task, task + 1), parts[task])
        totals.add(tally.sums.tobytes())
    assert len(totals) == 1


def test_progress_rises_to_one_across_the_primes():
    seen = []
    ks.evaluate_P(5, *np.full((3, oracles.side(5)), 10**9), progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] < 0.5
    assert seen[-1] == pytest.approx(1)


def test_the_bar_goes_to_standard_error(capsys):
    ks.evaluate_P(3, *np.ones((3, 84)), progress=True)
    captured = capsys.readouterr()
    assert "P_3" in captured.err
    assert "left" in captured.err
    assert not captured.out


def test_ctrl_c_ends_a_long_run_and_its_threads(cpu_backend):
    n = 8 if cpu_backend == "numpy" else 9  # A quick processor is half through P_8 at once.
    sides = np.ones((3, oracles.side(n)))

    def interrupt(fraction):
        assert fraction < 0.5
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(5)

    decomposition = ks.Decomposition.pratt(2)
    with pytest.raises(KeyboardInterrupt):
        ks.evaluate_P(n, *sides, decomposition, backend=cpu_backend, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name == "kronscale"]


def test_without_the_extension_auto_warns_once_and_native_is_refused():
    code = """
import sys, warnings, pytest
sys.modules["kronscale_gpu._native"] = None
import kronscale_gpu as ks
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    assert [ks.evaluate_P(1, *[[1, 1, 1]] * 3) for _ in range(2)] == [6, 6]
assert len(caught) == 1 and "numpy" in str(caught[0].message)
with pytest.raises(ks.BackendError, match="did not load"):
    ks.evaluate_P(1, *[[1, 1, 1]] * 3, backend="native")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_instruction_set_that_cannot_run_is_refused(monkeypatch):
    monkeypatch.setenv("KRONSCALE_ISA", "mmx")
    with pytest.raises(ks.BackendError, match="portable"):
        ks.evaluate_P(1, *np.ones((3, 3)))
