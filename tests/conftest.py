import os
import zlib
from pathlib import Path

import numpy as np
import pytest

from kronscale_gpu.backends import native

DATA = Path(os.environ.get("KRONSCALE_DATA", Path(__file__).parents[2] / "shared" / "data"))

# This raises if the extension did not load, so that no test passes on the fallback unnoticed.
CPU_BACKENDS = ["numpy", *native.instruction_sets()]


def _select(name, monkeypatch):
    if name in ("numpy", "cuda"):
        return name
    monkeypatch.setenv("KRONSCALE_ISA", name)
    return "native"


@pytest.fixture(params=CPU_BACKENDS)
def cpu_backend(request, monkeypatch):
    """numpy, and the native backend on every instruction set that this machine has."""
    return _select(request.param, monkeypatch)


@pytest.fixture(params=CPU_BACKENDS)
def backend(request, monkeypatch):
    return _select(request.param, monkeypatch)


@pytest.fixture
def random(request):
    """Seeded by the test's name; KRONSCALE_SEED gives other inputs."""
    seed = int(os.environ.get("KRONSCALE_SEED", "0"))
    return np.random.default_rng([seed, zlib.crc32(request.node.name.encode())])


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip(f"no test data at {DATA}")
    return DATA
