"""Checkpoints, shards and clusters, with real processes on loopback."""

import errno
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.cli import main
from kronscale_gpu.engine import checkpoint_file
from kronscale_gpu.engine.report import reporting
from kronscale_gpu.engine.shards import merge

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.integers(-(10**9), 10**9, (18, 18))
SIDES = RANDOM.random((3, oracles.side(6)))
SUMS = {
    "exact permanent": lambda **o: ks.permanent(MATRIX, **o),
    "grouped permanent": lambda **o: ks.permanent(MATRIX % 1000, **o),
    "batch": lambda **o: ks.permanent(np.stack([MATRIX, MATRIX.T, abs(MATRIX)]) * 1e-9j, **o),
    "hafnian": lambda **o: ks.hafnian(
        SIDES[0, :576].reshape(24, 24) + SIDES[0, :576].reshape(24, 24).T, **o
    ),
    "direct": lambda **o: ks.evaluate_P(6, *SIDES, **o),
    "scaled": lambda **o: ks.evaluate_P(5, *SIDES[:, :3003], ks.Decomposition.pratt(3), **o),
    "pipeline": lambda **o: ks.hafnian(np.ones((12, 12)) / 3, method="tensor", **o),
    "partitions": lambda **o: ks.count_set_partitions(
        [[i, j] for i in range(14) for j in range(i)], 14, method="sieve", ring=2**40, **o
    ),
    "no job": lambda **o: ks.permanent(np.ones((0, 0), int), **o),
}


def same(found, expected):
    return found == expected if type(expected) is int else np.allclose(found, expected, 1e-11, 0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.mark.parametrize("name", [*SUMS][:-1])
def test_an_interrupted_run_resumes_elsewhere_and_repeats_nothing(name, path, batches, monkeypatch):
    expected, (whole, calls) = SUMS[name](threads=1), (batches.tasks, batches.calls)
    batches.tasks, batches.calls, batches.limit = 0, 0, calls // 2
    with pytest.raises(KeyboardInterrupt):
        SUMS[name](threads=1, checkpoint=path)
    assert 0 < batches.tasks < whole
    batches.limit = math.inf
    monkeypatch.setenv("KRONSCALE_ISA", "portable")
    assert same(SUMS[name](threads=3, checkpoint=path), expected)
    assert same(SUMS[name](checkpoint=path), expected)
    assert batches.tasks == whole
    assert [*path.parent.iterdir()] == [path]


def test_resuming_on_every_backend(backend, path, batches):
    batches.limit = 2
    with pytest.raises(KeyboardInterrupt):
        SUMS["direct"](checkpoint=path, threads=1)
    batches.limit = math.inf
    assert same(SUMS["direct"](checkpoint=path, backend=backend), SUMS["direct"]())


def test_a_search_keeps_its_seed(path, batches):
    def find(**options):
        return ks.find_path(
            nx.complete_bipartite_graph(6, 9), 13, method="sieve", threads=1, **options
        )

    assert len(find()) == 13
    whole, batches.tasks, batches.calls, batches.limit = batches.tasks, 0, 0, 8
    with pytest.raises(KeyboardInterrupt):
        find(checkpoint=path)
    batches.limit = math.inf
    assert len(find(checkpoint=path)) == 13 and batches.tasks == whole
    with pytest.raises(ks.InputError, match="another seed"):
        find(checkpoint=path, seed=1)


def test_foreign_and_damaged_files_are_refused_and_left_alone(path):
    ks.permanent(MATRIX[:5, :5], checkpoint=path)
    good = path.read_bytes()
    for other in (
        lambda: ks.permanent(MATRIX[1:6, :5], checkpoint=path),
        lambda: ks.permanent(MATRIX[:5, :5], ring=7, checkpoint=path),
        lambda: ks.hafnian([[1]], checkpoint=path),
    ):
        with pytest.raises(ks.InputError, match=r"run\.ckpt is the checkpoint of other inputs"):
            other()
        assert path.read_bytes() == good
    flips = (good[:i] + bytes([good[i] ^ 4]) + good[i + 1 :] for i in range(0, len(good), 7))
    for bad in (b"", b"my thesis", good[:-1], good[:40], *flips):
        path.write_bytes(bad)
        with pytest.raises(ks.InputError, match=r"run\.ckpt"):
            ks.permanent(MATRIX[:5, :5], checkpoint=path)
        assert path.read_bytes() == bad
    path.write_bytes(good.replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(ks.InputError, match="upgrade"):
        ks.permanent(MATRIX[:5, :5], checkpoint=path)


def test_version_1_files_resume(path, batches):
    header = (
        '{"format": "kronscale-checkpoint", "version": 1, "numbering": 1, "label": "the permanent '
        'of order 5", "call": "a25754ef1c69fd47987e667b5de9b178", "seed": "0x1", "shard": null, '
        '"positions": {"fc0094097bfb95bcf48433f6083fd9da 1": 8}, "domain": null, '
        '"arrays": [["<u4", [1, 2]]]}\n'
    )
    rest = bytes.fromhex("b06f6700000000007dcf72d40bef993ad98c0eb0e8fd6f4e")
    path.write_bytes(header.encode() + rest)
    matrix = np.arange(25).reshape(5, 5)
    assert ks.permanent(matrix, checkpoint=path) == oracles.permanent(matrix)
    assert batches.tasks == 0


def test_a_full_disk_warns_and_keeps_the_last_good_file(path, monkeypatch):
    fsync, written = os.fsync, []

    def filling_up(descriptor):
        written.append(path.exists() and path.read_bytes())
        if len(written) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling_up)
    with pytest.warns(RuntimeWarning, match="No space") as caught:
        found = SUMS["exact permanent"](checkpoint=path, checkpoint_every=1e-9)
    assert len(caught) == 1 and path.read_bytes() == written[2]
    monkeypatch.undo()
    assert found == SUMS["exact permanent"](checkpoint=path) == SUMS["exact permanent"]()


def test_what_is_not_a_sum_of_tasks_is_refused(path):
    for call in (
        lambda: ks.kron_apply([[[1]]], [1], checkpoint=path),
        lambda: ks.permanent([[1]], method="frontier", checkpoint=path),
        lambda: ks.hamiltonian_cycle(nx.cycle_graph(3), checkpoint=path),
        lambda: ks.find_path([(0, 1)], 2, checkpoint=path, shard="1/2"),
        lambda: ks.permanent([[1]], shard="1/2"),
        lambda: ks.permanent([[1]], checkpoint=path / "nowhere" / "file"),
    ):
        with pytest.raises(ks.InputError):
            call()
    assert not [*path.parent.iterdir()]


@pytest.fixture
def command(tmp_path, path):
    """A run of a second or two, over several primes, and its answer."""
    a, b = np.random.default_rng(1).integers(10**5, size=(2, 22))
    np.savetxt(tmp_path / "matrix.txt", np.outer(a, b), "%d")
    line = [sys.executable, "-m", "kronscale_gpu", "permanent", tmp_path / "matrix.txt"]
    line += ["--checkpoint", path, "--checkpoint-every", "0.001", "--threads", "1"]
    return list(map(str, line)), math.factorial(22) * math.prod([*a.tolist(), *b.tolist()])


def tasks_done(path):
    return (
        sum(position for position, _ in checkpoint_file.read(path).jobs.values())
        if path.exists()
        else 0
    )


def once_further(line, path):
    before, process = (
        tasks_done(path),
        subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True),
    )
    while tasks_done(path) == before and process.poll() is None:
        time.sleep(0.002)
    return process


def test_sigkill_at_random_moments_and_during_a_write(command, path, random):
    line, expected = command
    for _ in range(4):
        process = once_further(line, path)
        time.sleep(random.uniform(0, 0.05))
        process.kill()
        process.communicate()
    before = path.read_bytes()
    dying = (
        "import os, sys; from kronscale_gpu.cli import main;"
        "os.fsync = lambda file: (os.truncate(file, 50), os.kill(os.getpid(), 9));"
        "main(sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", dying, *line[3:]]).returncode == -signal.SIGKILL
    assert path.read_bytes() == before and Path(f"{path}.partial").exists()
    assert int(subprocess.run(line, capture_output=True, check=True).stdout) == expected
    assert not Path(f"{path}.partial").exists()


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_saves_and_a_live_run_holds_its_file(number, code, command, path, capsys):
    line, expected = command
    rare = [*line, "--checkpoint-every", "1000", "--progress"]
    process = subprocess.Popen(rare, stderr=subprocess.PIPE)
    shown = b""
    while not any(b" %d%%" % percent in shown for percent in range(1, 99)):
        shown += process.stderr.read1() or pytest.fail("it ended early")
    process.send_signal(signal.SIGSTOP)
    assert main(line[3:]) == 2 and "in use by a live run" in capsys.readouterr().err
    assert tasks_done(path) == 0
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    process.communicate()
    assert process.returncode == code and tasks_done(path) > 0
    assert main(line[3:]) == 0 and int(capsys.readouterr().out) == expected


@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize("numbers", [range(3), range(1, 8)], ids=["from 0", "from 1"])
def test_shards_add_up(name, numbers, tmp_path):
    paths = [tmp_path / str(number) for number in numbers]
    for number, own in zip(numbers, paths, strict=True):
        assert SUMS[name](shard=(number, len(numbers)), checkpoint=own) is None
    assert same(merge(paths[::-1]), SUMS[name]())


def test_merge_refuses_what_does_not_add_up(tmp_path, monkeypatch, capsys, batches):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", MATRIX[:12, :12])
    np.save("b.npy", MATRIX[1:13, :12])
    for name, file, shard in ("1a1", "2a2", "0a0", "fb2"):
        assert (
            main(["permanent", f"{file}.npy", "--shard", f"{shard}/2", "--checkpoint", name]) == 0
        )
    main(["permanent", "a.npy", "--shard", "2/3", "--checkpoint", "third"])
    main(["permanent", "a.npy", "--checkpoint", "whole"])
    whole = capsys.readouterr().out
    batches.limit = 0
    assert main(["permanent", "a.npy", "--shard", "2/2", "--checkpoint", "cut"]) == 130
    assert main(["merge", "1", "2"]) == 0 and capsys.readouterr().out == whole
    for files, cause in (
        ("1", "missing: 0/2"),
        ("0 1 2", "overlap"),
        ("1 third", "overlap"),
        ("1 f", "foreign"),
        ("1 whole", "not a shard"),
        ("1 cut", "unfinished"),
    ):
        assert main(["merge", *files.split()]) == 2
        assert cause in capsys.readouterr().err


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


class TestCluster:
    @pytest.mark.parametrize("name", ["grouped permanent", "batch", "scaled", "pipeline"])
    def test_values(self, name, client):
        assert same(SUMS[name](client=client), SUMS[name]())

    def test_every_worker_gets_batches_but_inputs_only_once(self, client, monkeypatch):
        client.wait_for_workers(2)
        before, sent, scatter = executed(client), [], client.scatter
        monkeypatch.setattr(
            client, "scatter", lambda data, to, **o: sent.append(*to) or scatter(data, to, **o)
        )
        with reporting() as report:
            assert same(SUMS["scaled"](client=client), SUMS["scaled"]())
        assert "dask:native" in report.backends and sorted(sent) == sorted(before)
        assert all(count > before[worker] + 1 for worker, count in executed(client).items())

    @pytest.mark.parametrize("is_shared", [True, False])
    def test_mapped_inputs(self, is_shared, client, tmp_path, monkeypatch):
        np.save(tmp_path / "sides.npy", SIDES)
        mapped, sizes, scatter = np.load(tmp_path / "sides.npy", mmap_mode="r"), [], client.scatter
        if not is_shared:  # the workers find another file there
            np.save(tmp_path / "other.npy", SIDES + 1)
            os.replace(tmp_path / "other.npy", tmp_path / "sides.npy")

        def measured(parcels, *rest, **options):
            sizes.append(getattr(parcels[0].job.operands["y"], "nbytes", 0))
            return scatter(parcels, *rest, **options)

        monkeypatch.setattr(client, "scatter", measured)
        found = ks.evaluate_P(6, *mapped, ks.Decomposition.pratt(3), client=client)
        assert same(found, SUMS["direct"]()) and any(sizes) != is_shared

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

    def test_killed_workers_lose_nothing_and_new_ones_join(self, client):
        victims = list(client.run(os.getpid).values())
        before = set(client.nthreads())

        def kill(fraction):
            if victims and fraction > 0.5 - 0.2 * len(victims):
                os.kill(victims.pop(), signal.SIGKILL)

        found = ks.permanent(np.ones((28, 28), int), ring=2**31 - 1, client=client, progress=kill)
        assert found == math.factorial(28) % (2**31 - 1)
        assert not victims and before.isdisjoint(client.nthreads())
