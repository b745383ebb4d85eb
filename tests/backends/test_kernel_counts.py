"""The CUDA kernels' targets, which are counts and need no GPU."""

from pathlib import Path

import pytest


@pytest.fixture
def gpu_counts(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "bench")
    return __import__("gpu_counts")


def test_launches_threads_and_bytes(gpu_counts):
    counts = list(gpu_counts.of_launches())
    assert len(counts) == 26 and [count for count in counts if not count.is_met] == []


@pytest.mark.slow
def test_machine_code(gpu_counts):
    pytest.importorskip("cupy_backends")
    counts = list(gpu_counts.of_machine_code())
    assert len(counts) == 7 and [count for count in counts if not count.is_met] == []
