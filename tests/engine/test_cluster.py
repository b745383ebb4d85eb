"""Dask, with real processes on loopback."""

import math
import os
import re
import signal
import threading
from functools import partial
from pathlib import Path

import numpy as np
import oracles
import pytest
from long_runs import MATRIX, SIDES, SUMS, once_further, same

import kronscale_gpu as ks
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.cli import main
from kronscale_gpu.cli.compiling import job_of_P, main_job
from kronscale_gpu.engine.options import Settings


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    shape = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**shape, silence_logs=50) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
    ):
        yield own


def executed(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def set_status(status, dask_worker):
    from distributed import Status

    dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume at once
    dask_worker.status = Status[status]


@pytest.fixture
def sent(client, monkeypatch):
    """Each payload's worker, and its size as Dask sees it."""
    from dask.sizeof import sizeof

    log, scatter = [], client.scatter

    def logged(payloads, workers, **options):
        log.append((*workers, sizeof(*payloads)))
        return scatter(payloads, workers, **options)

    client.wait_for_workers(2)
    monkeypatch.setattr(client, "scatter", logged)
    return log


@pytest.mark.slow
def test_a_workers_memory_limit_is_respected():
    distributed = pytest.importorskip("distributed")
    shape = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**shape, memory_limit="450MB", silence_logs=50) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
    ):
        before, ones = own.nthreads(), np.ones(oracles.side(9))
        assert ks.evaluate_P(9, ones, ones, ones, client=own) == pytest.approx(len(ones) * 48620)
        assert own.nthreads() == before
        assert own.run(peak_bytes).popitem()[1] < 0.8 * 450e6
        ones = np.ones(oracles.side(10))
        with pytest.raises(ks.BudgetError, match="memory_limit of 450 MB"):
            ks.evaluate_P(10, ones, ones, ones, client=own)


def test_a_plan_asks_for_the_workers_memory_as_it_is_now(client, monkeypatch):
    from kronscale_gpu.engine import cluster

    limits = {"memory_limit": 2e9, "nthreads": 1}
    workers = dict.fromkeys(client.nthreads(), limits)
    monkeypatch.setattr(cluster, "workers_of", lambda _: workers)
    before = cluster.size_of(client).worker_memory
    client.run(lambda dask_worker: setattr(dask_worker, "ballast", b"x" * 200_000_000))
    during = cluster.size_of(client).worker_memory
    client.run(lambda dask_worker: delattr(dask_worker, "ballast"))
    assert during < min(before, cluster.size_of(client).worker_memory) - 100e6
    os.kill(stuck := client.run(os.getpid).popitem()[1], signal.SIGSTOP)
    try:
        assert cluster.size_of(client).worker_memory > during
    finally:
        os.kill(stuck, signal.SIGCONT)


def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


class TestCluster:
    @pytest.mark.parametrize("name", ["grouped permanent", "batch", "scaled", "pipeline"])
    def test_values(self, name, client):
        assert same(SUMS[name](client=client), SUMS[name]())

    @pytest.mark.parametrize("name", ["scaled", "exact permanent", "exact direct"])
    @pytest.mark.sampled(3)
    def test_inputs_go_to_each_worker_once_for_all_primes(self, name, client, sent, monkeypatch):
        monkeypatch.setattr("kronscale_gpu.engine.session.INLINE_SECONDS", 0)
        sides = (SIDES * 1e12).astype(int)
        call = SUMS.get(name, lambda **o: ks.evaluate_P(6, *sides, **o))
        size = {"scaled": SIDES.nbytes, "exact permanent": MATRIX.nbytes}.get(name, sides.nbytes)
        before = executed(client)
        assert same(call(client=client), call())
        assert sorted(to for to, own in sent if own >= size) == sorted(before)
        assert all(count > before[worker] + 1 for worker, count in executed(client).items())

    def test_a_plan_knows_the_cluster(self, client):
        plan = ks.plan(ks.permanent, np.ones((22, 22)), client=client)
        assert plan.backend == "dask" and plan.execute().backends == ("dask:native",)

    @pytest.mark.slow
    def test_a_paused_worker_hands_its_batches_on(self, client):
        victim, paused = min(client.nthreads()), []

        def pause(fraction):
            if fraction > 0.1 and not paused:
                paused.append(client.run(set_status, "paused", workers=[victim]))

        try:
            found = ks.permanent(
                np.ones((28, 28), int), ring=2**31 - 1, client=client, progress=pause
            )
        finally:
            client.run(set_status, "running")
        assert paused and found == math.factorial(28) % (2**31 - 1)

    @pytest.mark.slow
    def test_the_wait_for_paused_workers_ends(self, client, monkeypatch):
        monkeypatch.setattr("kronscale_gpu.engine.cluster.MOST_PAUSED_SECONDS", 0.5)
        try:
            with pytest.raises(ks.BackendError, match="paused"):
                ks.permanent(
                    np.ones((34, 34)),
                    client=client,
                    progress=lambda _: client.run(set_status, "paused"),
                )
        finally:
            client.run(set_status, "running")

    def test_sending_is_not_tried_for_ever(self, client, monkeypatch):
        def scatter(*_, **__):
            raise OSError

        monkeypatch.setattr("kronscale_gpu.engine.cluster.REFRESH_SECONDS", 0)
        monkeypatch.setattr(client, "scatter", scatter)
        with pytest.raises(ks.BackendError, match="failed 12 times"):
            SUMS["scaled"](client=client)

    @pytest.mark.parametrize("is_shared", [True, False])
    @pytest.mark.sampled(2)
    def test_mapped_inputs(self, is_shared, client, tmp_path, sent):
        np.save(tmp_path / "sides.npy", SIDES)
        mapped = np.load(tmp_path / "sides.npy", mmap_mode="r")
        if not is_shared:  # the workers find another file there
            np.save(tmp_path / "other.npy", SIDES + 1)
            os.replace(tmp_path / "other.npy", tmp_path / "sides.npy")
        found = ks.evaluate_P(6, *mapped, ks.Decomposition.pratt(3), client=client)
        assert same(found, SUMS["direct"]())
        assert any(size >= SIDES.nbytes for _, size in sent) != is_shared

    @pytest.mark.parametrize(("rank", "ring"), [(4, None), (5, 2)])
    def test_a_search_shares_out_its_starts(self, rank, ring, client):
        plan = ks.plan(ks.search_decomposition, 1, rank, ring=ring, seed=1, client=client)
        outcome = plan.execute()
        assert outcome.value.rank == rank and outcome.backends[0].startswith("dask")

    @pytest.mark.slow
    def test_a_local_run_resumes_on_the_cluster(self, client, command, path, capsys):
        line, expected = command
        process = once_further(line, path)
        process.kill()
        process.communicate()
        assert main([*line[3:], "--scheduler", client.scheduler.address]) == 0
        assert int(capsys.readouterr().out) == expected

    def test_errors_on_a_worker_reach_the_caller(self, client):
        with pytest.raises(ks.BackendError, match=r"GPU|driver"):
            SUMS["scaled"](client=client, devices=99)

    @pytest.mark.slow
    def test_killed_workers_lose_nothing_and_new_ones_join(self, client):
        victims = list(client.run(os.getpid).values())
        before = set(client.nthreads())

        def kill(fraction):
            if victims and fraction > 0.5 - 0.2 * len(victims):
                os.kill(victims.pop(), signal.SIGKILL)

        found = ks.permanent(np.ones((28, 28), int), ring=2**31 - 1, client=client, progress=kill)
        assert found == math.factorial(28) % (2**31 - 1)
        assert not victims and before.isdisjoint(client.nthreads())


def test_a_worker_of_another_version_is_refused(client):
    def set_version(version):
        from kronscale_gpu.engine import payload

        payload.__version__ = version

    client.wait_for_workers(2)
    client.run(set_version, "0.2.9")
    try:
        with pytest.raises(ks.BackendError, match=f"0.2.9, but the caller has {ks.__version__}"):
            ks.permanent(np.ones((27, 27)), client=client)
    finally:
        client.run(set_version, ks.__version__)


@pytest.fixture
def open_here(monkeypatch):
    """Open a job as a Dask worker would, but in this process, where the double is."""
    payload = pytest.importorskip("kronscale_gpu.engine.payload", exc_type=ImportError)
    monkeypatch.setattr(payload, "_memory_here", lambda *_: 2**30)

    def open_job(job, **settings):
        sent = payload.Payload({}, False), payload.Payload(job.operands, False, job)
        given = payload.Assignment("token", Settings(**settings), 2), *sent
        return payload.open_job(*given)[0], partial(payload.run_batch, *given)

    return open_job


@pytest.mark.parametrize("is_fast", [False, True])
def test_a_worker_takes_its_gpu_only_where_that_wins(is_fast, gpus, open_here):
    if is_fast:
        gpus.make_fast()
    job = main_job(ks.permanent, np.ones((40, 40))).bind(matrix=np.ones((1, 39 * 40)))
    assert open_here(job)[0] == ("cuda" if is_fast else "native")


def test_a_worker_gives_back_its_gpus_memory_when_the_job_ends(gpus, open_here):
    job = job_of_P(5).bind(**dict.fromkeys("xyz", np.ones((1, 3003))))
    _, run_batch = open_here(job, backend="cuda", devices=(0,))
    assert run_batch(Batch(0, 1, 0, job.tasks))[0, 0] == 756_756 * 2**14
    card = gpus.cards[0]
    assert card.free_bytes < card.capacity
    del run_batch
    for thread in threading.enumerate():
        if thread.name == "kronscale":
            thread.join()
    assert card.free_bytes == card.capacity


@pytest.mark.parametrize("method", ["direct", "join", "auto"])
def test_unequal_sizes(method, client, random):
    sides = [random.integers(-9, 10, math.comb(21, size)) for size in (3, 14, 4)]
    scaled = {"decomposition": ks.Decomposition.pratt(2)} if method == "auto" else {}
    plan = ks.plan(ks.evaluate_P, (3, 14, 4), *sides, method=method, client=client, **scaled)
    outcome = plan.execute()
    assert outcome.value == ks.evaluate_P((3, 14, 4), *sides)
    assert any(backend.startswith("dask") for backend in outcome.backends)


# Sides that are never whole


def of_bits(weights):
    """A function that workers can unpickle by value: the product of the weights over a set."""
    return lambda masks: np.where(masks[:, None] >> np.arange(len(weights)) & 1, weights, 1).prod(1)


@pytest.fixture
def products(random):
    weights = random.integers(1, 9, (3, 21))
    return weights, oracles.P_of_products(7, *weights)


@pytest.mark.parametrize("kind", ["function", "dask", "persisted", "zarr", "hdf5", "map"])
def test_workers_read_their_own_slices(kind, products, client, sent, tmp_path):
    (weights, expected), path = products, tmp_path / "x"
    x = oracles.products_over_sets(7, weights[0])
    if kind == "function":
        side = of_bits(weights[0])
    elif kind == "zarr":
        side = pytest.importorskip("zarr").create_array(path, data=x, chunks=(9000,))
    elif kind == "hdf5":
        with (h5py := pytest.importorskip("h5py")).File(path, "w") as file:
            file["x"] = x
        side = h5py.File(path)["x"]
    else:
        x.tofile(path)
        side = np.memmap(path, x.dtype, "r")
    if kind in ("dask", "persisted"):
        array = pytest.importorskip("dask.array").from_array(ks.subsets(7), chunks=30_000)
        side = array.map_blocks(of_bits(weights[0]), dtype=int)
    with client.as_current():
        side = client.persist(side) if kind == "persisted" else side
        before = executed(client)
        assert (
            ks.evaluate_P(7, side, *map(of_bits, weights[1:]), client=client, memory="2MB")
            == expected
        )
    assert all(count > before[worker] + 1 for worker, count in executed(client).items())
    assert (max(size for _, size in sent) < x.nbytes / 10) == (kind != "persisted")


def test_a_worker_that_sees_other_values_is_sent_the_right_ones(products, client, tmp_path):
    (weights, expected), path = products, tmp_path / "x"
    oracles.products_over_sets(7, weights[0]).tofile(path)
    side = np.memmap(path, int, "r")
    path.unlink()
    np.ones(len(side), int).tofile(path)
    assert ks.evaluate_P(7, side, *map(of_bits, weights[1:]), client=client) == expected


@pytest.mark.parametrize("error", [OSError("the disk"), ZeroDivisionError("mine")])
def test_a_sides_error_on_a_worker_stops_the_run(error, client, path):
    unsampled = ks.subsets(7)[-1000]

    def side(masks):
        if unsampled in masks:
            raise error
        return np.ones_like(masks)

    options = {"ring": 2**31 - 1, "checkpoint": path, "memory": "2MB"}
    with pytest.raises(type(error), match=str(error)):
        ks.evaluate_P(7, side, np.ones_like, np.ones_like, client=client, **options)
    assert ks.evaluate_P(7, *[np.ones_like] * 3, **options) == 399072960


def test_a_lost_worker_loses_no_type(products, client, tmp_path):
    (weights, expected), flag = products, str(tmp_path / "died")
    x, unsampled, caller = of_bits(weights[0]), ks.subsets(7)[-1000], os.getpid()

    def dying(masks):
        if unsampled in masks and os.getpid() != caller and not os.path.exists(flag):
            open(flag, "w").close()
            os._exit(1)
        return x(masks)

    sides = dying, *map(of_bits, weights[1:])
    assert ks.evaluate_P(7, *sides, client=client, memory="2MB") == expected
    assert os.path.exists(flag)
    client.wait_for_workers(2)
