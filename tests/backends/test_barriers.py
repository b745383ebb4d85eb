"""Each barrier in the CUDA source is removed in turn, and the self-test must notice."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
KERNELS = TESTS.parent / "kernels"
BARRIERS = [
    (path.relative_to(KERNELS).as_posix(), number)
    for path in sorted(KERNELS.glob("*/*.cuh"))
    for number in range(path.read_text().count("__syncthreads();"))
]
CAUGHT = 7


def without_barrier(header, number):
    """In a process of its own, since a race may well crash it."""
    import numpy as np
    from gpu import double, emulator

    import kronscale_gpu as ks
    from kronscale_gpu.backends.cuda import card, self_test, source
    from kronscale_gpu.backends.cuda.hardware import SMALL
    from kronscale_gpu.cli.compiling import main_job
    from kronscale_gpu.jobs import gpu_trials
    from kronscale_gpu.rings import Modular

    ring, machine, text = Modular(2**31 - 1), double.Machine(), source.text
    sys.modules["cupy"], card.MOST_BLOCKS = machine.as_cupy(), 1
    programs = [trial.program for trial in gpu_trials(ring)]
    for job in (
        main_job(ks.permanent, np.ones((12, 12), int), ring=ring.modulus, method="sieve"),
        main_job(ks.hafnian, np.ones((22, 22), int), True, ring=ring.modulus, method="sieve"),
        next(own.job for own in programs if own.job.is_map),
    ):
        programs.append(job.module("cuda").PROGRAM(job, SMALL, unrolls=True))
    body = re.split(r'#include ".*"\n', (KERNELS / header).read_text())[-1]
    parts = body.split("__syncthreads();")
    changed = (
        "__syncthreads();".join(parts[: number + 1])
        + ";"
        + "__syncthreads();".join(parts[number + 1 :])
    )
    source.text = lambda module: text(module).replace(body, changed if number >= 0 else body)
    for own in {own.module: own for own in programs if body in text(own.module)}.values():
        for machine.order in (emulator.FORWARD, emulator.REVERSE, 2, 3):
            if self_test.failure(card.Card(0), own.trials(self_test.drawing(ring))):
                os._exit(CAUGHT)


def status(header, number):
    code = f"import test_barriers; test_barriers.without_barrier({header!r}, {number})"
    path = os.pathsep.join(map(str, (TESTS, TESTS / "backends")))
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path}
    ).returncode


@pytest.mark.slow
def test_the_source_as_it_is_passes():
    assert status("common/launch.cuh", -1) == 0


@pytest.mark.slow
@pytest.mark.parametrize(("header", "number"), BARRIERS)
def test_a_removed_barrier_is_caught(header, number):
    found = status(header, number)
    assert found == CAUGHT or found < 0
