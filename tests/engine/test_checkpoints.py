"""Checkpoints, with real processes and signals."""

import errno
import math
import os
import signal
import subprocess
import sys
import time

import networkx as nx
import numpy as np
import oracles
import pytest
from long_runs import MATRIX, SUMS, once_further, same, tasks_done

import kronscale_gpu as ks
from kronscale_gpu.cli import main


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
    path.write_bytes(good.replace(b'"version": 2', b'"version": 3'))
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


@pytest.mark.slow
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
    assert path.read_bytes() == before and any(path.parent.glob(".*.partial"))
    assert int(subprocess.run(line, capture_output=True, check=True).stdout) == expected
    assert not any(path.parent.glob(".*"))


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.sampled(2)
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


def test_a_link_shares_the_file_and_the_lock_of_its_target(path):
    link, matrix, refusals = path.with_name("latest"), np.arange(49).reshape(7, 7), []
    link.symlink_to(path)

    def meanwhile(_):
        with pytest.raises(ks.InputError, match="in use by a live run") as refusal:
            ks.permanent(matrix, checkpoint=path)
        refusals.append(refusal)

    ks.permanent(matrix, checkpoint=link, progress=meanwhile)
    assert refusals and link.is_symlink() and tasks_done(path) > 0


def test_the_users_own_files_and_long_names_are_safe(tmp_path):
    path = tmp_path / ("c" * 247)
    others = [tmp_path / f"{path.name}.{suffix}" for suffix in ("lock", "partial")]
    for other in others:
        other.write_text("mine")
    assert ks.permanent([[1, 2], [3, 4]], checkpoint=path) == 10
    assert {*tmp_path.iterdir()} == {path, *others} and {o.read_text() for o in others} == {"mine"}


def test_a_first_write_that_fails_claims_no_earlier_one(path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.warns(RuntimeWarning, match="No space.*none is saved"):
        assert ks.permanent([[1, 2], [3, 4]], checkpoint=path) == 10
