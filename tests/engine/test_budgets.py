"""max_seconds and memory hold for the whole call."""

import itertools
import subprocess
import sys
import tracemalloc
import types

import networkx as nx
import numpy as np
import oracles
import pytest
import scipy.sparse

import kronscale_gpu as ks
from kronscale_gpu import limits
from kronscale_gpu.engine import request


def test_many_parts_are_admitted_as_a_whole(random, batches):
    blocks = scipy.sparse.block_diag(list(random.random((120, 28, 28))))
    with pytest.raises(ks.BudgetError, match="would take about"):
        ks.permanent(blocks, max_seconds=1)
    assert not batches.tasks


def test_listing_and_verifying_are_admitted_too(monkeypatch):
    monkeypatch.setattr("kronscale_gpu.tensors.connectivity.evaluate.TERMS", {})
    with pytest.raises(ks.BudgetError, match="would take about"):
        ks.evaluate_H(8, *np.ones((3, len(ks.fingerprints(8)))), max_seconds=0.05)
    with pytest.raises(ks.BudgetError, match="would take about"):
        ks.Decomposition.pratt(4).verify(ring=7, max_seconds=1)
    with pytest.raises(ks.BudgetError, match="memory="):
        ks.Decomposition.pratt(4).verify(memory="1MB")


GRID = nx.grid_2d_graph(15, 15)
UNFORESEEABLE = {
    "a path": lambda **o: ks.find_path(nx.grid_2d_graph(15, 16), 200, method="treewidth", **o),
    "a cycle": lambda **o: ks.find_cycle(GRID, 200, method="treewidth", **o),
    "triples": lambda **o: ks.find_3d_matching(
        [(i, j, (i + j) % 20) for i in range(20) for j in range(20)], 20, **o
    ),
    "a table": lambda **o: ks.hamiltonian_cycle(GRID, method="fingerprint", **o),
    "a frontier": lambda **o: ks.hafnian(nx.to_scipy_sparse_array(nx.grid_graph([5, 5, 12])), **o),
    "a scaling": lambda **o: ks.evaluate_H(7, *np.ones((3, 1416), int), block=2, ring=2, **o),
    "a verification": lambda **o: ks.Decomposition.pratt(3).verify(**o),
    "a sum": lambda **o: ks.permanent(np.ones((36, 36)), **o),
}


@pytest.mark.parametrize("name", UNFORESEEABLE)
@pytest.mark.sampled(5)
def test_work_that_outlasts_its_estimate_is_stopped(name, monkeypatch):
    """The clock leaps an hour at each look."""
    clock = types.SimpleNamespace(monotonic=itertools.count(0, 3600).__next__)
    for module in ("request", "session"):
        monkeypatch.setattr(f"kronscale_gpu.engine.{module}.time", clock)
    with pytest.raises(ks.BudgetError, match="stopped at the limit of 20 hours"):
        UNFORESEEABLE[name](max_seconds=72_000)


@pytest.mark.parametrize("density", [1, 0.05])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_large_factor_is_not_copied(density, dtype, random):
    factor = (random.random((2000, 2000)) * (random.random((2000, 2000)) < density)).astype(dtype)
    x = random.random(2000).astype(dtype)
    plan = ks.plan(ks.kron_apply, [factor], x, memory="15MB")
    tracemalloc.start()
    found = plan.run()
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak <= plan.peak_bytes <= 15e6 and np.allclose(found, factor @ x)


def test_large_factors_beside_small_ones(backend, random):
    factors = [random.integers(-2, 3, shape) for shape in ((2, 3), (300, 250), (2, 2))]
    x = random.integers(9, size=(2, 1500))
    expected = x @ np.kron(np.kron(*factors[:2]), factors[2]).T
    assert np.array_equal(ks.kron_apply(factors, x, backend=backend), expected)


UNDER_A_ULIMIT = """
import re, resource, numpy as np, kronscale_gpu as ks
ones = np.ones({side}, np.float32)
used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
print(ks.evaluate_P(10, ones, ones, ones, threads=2, memory={memory}))
"""


@pytest.mark.parametrize("memory", [None, pytest.param(10**10, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_tables_shrink_to_fit_a_ulimit(memory):
    code = UNDER_A_ULIMIT.format(side=oracles.side(10), memory=memory)
    found = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True).stdout
    assert float(found) == pytest.approx(oracles.side(10) * 184_756, rel=1e-3)


CONTROL_GROUPS = {
    "0::/jobs/7/step": {
        "jobs/7/step/memory.max": "max",
        "jobs/7/step/cpu.max": "max 100000",
        "jobs/7/memory.max": "3000",
        "jobs/7/memory.stat": "anon 500\nfile 9000",
        "jobs/7/cpu.max": "50000 100000",
        "jobs/memory.max": "9000",
    },
    "4:memory:/jobs/7\n2:cpu,cpuacct:/jobs/7": {
        "memory/jobs/7/memory.limit_in_bytes": "9223372036854771712",
        "memory/jobs/memory.limit_in_bytes": "3000",
        "memory/jobs/memory.stat": "rss 1\ntotal_rss 500",
        "cpu,cpuacct/jobs/7/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/jobs/7/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/jobs/cpu.cfs_quota_us": "50000",
        "cpu,cpuacct/jobs/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("membership", CONTROL_GROUPS, ids=["version 2", "version 1"])
def test_the_limits_of_nested_control_groups(membership, tmp_path, monkeypatch):
    for name, text in (CONTROL_GROUPS[membership] | {"self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "PROC", tmp_path)
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "memory_limits", limits.memory_limits.__wrapped__)
    assert limits.available_threads.__wrapped__() == 1
    assert request.Request("work", {}).memory == 0.8 * 2500
