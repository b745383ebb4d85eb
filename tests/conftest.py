import math
import os
import signal
import sys
import warnings
import zlib
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
from fresh_build import require_fresh_build
from gpu.double import Machine
from sampling import covering_sample

from kronscale_gpu import BackendError, BudgetError
from kronscale_gpu.backends import native
from kronscale_gpu.backends.cuda import backend as cuda_backend
from kronscale_gpu.backends.cuda import driver
from kronscale_gpu.backends.cuda.card import Stream
from kronscale_gpu.tensors.tripartition.sliced import schedule

DATA = Path(os.environ.get("KRONSCALE_DATA", Path(__file__).parents[2] / "shared" / "data"))
SEED = int(os.environ.get("KRONSCALE_SEED", "0"))

require_fresh_build()
# This raises if the extension did not load, so that no test passes on the fallback unnoticed.
BEST_SET, *OTHER_SETS = native.instruction_sets()
CPU_BACKENDS = [
    "numpy",
    BEST_SET,
    *(pytest.param(own, marks=pytest.mark.slow) for own in OTHER_SETS),
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = defaultdict(list)
    for item in items:
        if (sampled := item.get_closest_marker("sampled")) and not item.get_closest_marker("slow"):
            cases[item.function, *sampled.args].append(item)
    for (_, one_in), sweep in cases.items():
        parameters = {item.name: item.callspec.params for item in sweep}
        quick = covering_sample(parameters, one_in, SEED)
        for item in sweep:
            if item.name not in quick:
                item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A shell ignores SIGINT in what it starts in the background, and subprocesses inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _has_gpu():
    try:
        return driver.device_count() > 0
    except BackendError:
        return False


# With a real GPU, "cuda" runs the same tests on it.
CARDS = ["emulated", pytest.param("cuda", marks=pytest.mark.gpu)] if _has_gpu() else ["emulated"]
BACKENDS = [*CPU_BACKENDS, *CARDS]
_has_driver = driver.has_driver


@pytest.fixture
def gpus(monkeypatch):
    """Three unequal, emulated cards. KRONSCALE_ORDER sets their threads' order."""
    machine = Machine(order=int(os.environ.get("KRONSCALE_ORDER", "2")))
    monkeypatch.setitem(sys.modules, "cupy", machine.as_cupy())
    monkeypatch.setitem(sys.modules, "pynvml", machine.as_nvml())
    monkeypatch.setattr(cuda_backend, "registry", cuda_backend.Registry())
    monkeypatch.setattr(driver, "has_driver", _has_driver)
    monkeypatch.setattr(driver, "_started_in", None)
    return machine


@pytest.fixture(params=CARDS)
def card(request):
    """CuPy, for a test of GPU 0 that plants no fault: on the double, and on a real card if any."""
    if request.param == "emulated":
        request.getfixturevalue("gpus").make_fast()
    return driver.load_cupy()


@pytest.fixture
def launches(monkeypatch):
    """Count the launches of each CUDA kernel, self-tests included."""
    counts, launch = Counter(), Stream.launch

    def counted(lane, name, *arguments, **named):
        counts[name] += 1
        launch(lane, name, *arguments, **named)

    monkeypatch.setattr(Stream, "launch", counted)
    return counts


@pytest.fixture
def planned(monkeypatch):
    """Leave the small calls of counts and of P to the planner."""
    monkeypatch.setattr("kronscale_gpu.counts.small.KERNELS", None)
    for module in ("counts", "tensors.tripartition"):
        monkeypatch.setattr(f"kronscale_gpu.{module}.small.are_free", lambda *_: False)


def _select(request, monkeypatch):
    name = request.param
    if name == "emulated":
        request.getfixturevalue("gpus")
        return "cuda"
    if name in ("numpy", "cuda"):
        return name
    monkeypatch.setenv("KRONSCALE_ISA", name)
    request.getfixturevalue("planned")  # The small calls are tested against the planned ones.
    return "native"


@pytest.fixture(params=CPU_BACKENDS)
def cpu_backend(request, monkeypatch):
    """numpy, and the native backend on every instruction set that this machine has."""
    return _select(request, monkeypatch)


@pytest.fixture(params=BACKENDS)
def backend(request, monkeypatch):
    return _select(request, monkeypatch)


@pytest.fixture
def random(request):
    """Seeded by the test's name; KRONSCALE_SEED gives other inputs."""
    return np.random.default_rng([SEED, zlib.crc32(request.node.name.encode())])


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip(f"no test data at {DATA}")
    return DATA


@pytest.fixture
def batches(monkeypatch, planned):
    """Counts the tasks that the native kernels run, and raises once `limit` batches have run."""

    class Batches:
        tasks, calls, limit = 0, 0, math.inf

    run_kernel = native.run_kernel

    def counted(kernel, ring, fields, batch, *rest):
        is_auxiliary = kernel == "norms" or (kernel == "levelled" and fields["variables"] == 1)
        if not (
            is_auxiliary or {"target", "progress"} & fields.keys()
        ):  # neither a map nor a table
            if Batches.calls >= Batches.limit:
                raise KeyboardInterrupt
            Batches.tasks, Batches.calls = Batches.tasks + batch.size, Batches.calls + 1
        run_kernel(kernel, ring, fields, batch, *rest)

    monkeypatch.setattr(native, "run_kernel", counted)
    monkeypatch.setattr(
        "kronscale_gpu.engine.session.batch_size", lambda job, *_: -(-job.tasks // 5)
    )
    monkeypatch.setattr("kronscale_gpu.tensors.tripartition.scaled.plan_check", lambda *_: None)
    return Batches


@pytest.fixture
def at_level(monkeypatch):
    """Makes every machine slice P at one level, or of the nearest that the job has."""

    def choose(level, siblings=1):
        def only(job, teams, sharing, memory):
            nearest = min(max(level, job.least_level), job.levels)
            return [schedule._schedule(job, teams, nearest, siblings, memory)]

        monkeypatch.setattr(schedule, "_promising", only)

    return choose


@pytest.fixture
def no_repair(monkeypatch):
    """As for floats whose computation is too long to repeat."""

    def over_budget(*_, **__):
        raise BudgetError("no time")

    monkeypatch.setattr("kronscale_gpu.engine.session.Session.repair", over_budget)


@pytest.fixture
def saved(tmp_path):
    """Saves a file. Any warning that is not expected is an error meanwhile."""

    def save(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    with warnings.catch_warnings(action="error"):
        yield save


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture
def command(tmp_path, path):
    """A run of a second or two, over several primes, and its answer."""
    a, b = np.random.default_rng(1).integers(10**5, size=(2, 22))
    np.savetxt(tmp_path / "matrix.txt", np.outer(a, b), "%d")
    line = [sys.executable, "-m", "kronscale_gpu", "permanent", tmp_path / "matrix.txt"]
    line += ["--checkpoint", path, "--checkpoint-every", "0.001", "--threads", "1"]
    return list(map(str, line)), math.factorial(22) * math.prod([*a.tolist(), *b.tolist()])
