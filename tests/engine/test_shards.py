"""Job arrays."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from long_runs import MATRIX, SIDES, SUMS, same

import kronscale_gpu as ks
from kronscale_gpu.cli import main
from kronscale_gpu.engine import numberings


@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize("numbers", [range(3), range(1, 8)], ids=["from 0", "from 1"])
@pytest.mark.sampled(3)
def test_shards_add_up(name, numbers, tmp_path):
    paths = [tmp_path / str(number) for number in numbers]
    for number, own in zip(numbers, paths, strict=True):
        assert SUMS[name](shard=(number, len(numbers)), checkpoint=own) is None
    assert same(ks.merge(paths[::-1]), SUMS[name]())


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


RELEASED = Path(__file__).parents[1] / "releases" / "837e21f"
SHARDS_ON_OLDER_PROCESSORS = """
import sys, numpy as np, kronscale_gpu as ks
for name, matrix in np.load(sys.argv[1]).items():
    getattr(ks, name.split()[0])(matrix, shard=(2, 2), checkpoint=f"{name} 2")
"""


def test_shards_from_unlike_processors_add_up(tmp_path, monkeypatch):
    """Every entry has one size but for its last bit, and a balanced row's sum is on a tie."""
    monkeypatch.chdir(tmp_path)
    phases = np.exp(2j * np.pi * np.random.default_rng(2).random((21, 21)))
    lower = np.tril(np.exp(2j * np.pi * np.random.default_rng(3).random((18, 18))), -1)
    matrices = {
        "permanent of phases": phases,
        "permanent on a tie": phases[:16, :16] * np.sqrt(2),
        "hafnian on a tie": (lower + lower.T) * 2 / 17,
    }
    np.savez("matrices.npz", **matrices)
    older = {"NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4", "KRONSCALE_ISA": "portable"}
    line = [sys.executable, "-c", SHARDS_ON_OLDER_PROCESSORS, "matrices.npz"]
    subprocess.run(line, env=os.environ | older, check=True)
    for name, matrix in matrices.items():
        function = getattr(ks, name.split()[0])
        function(matrix, shard=(1, 2), checkpoint=f"{name} 1")
        assert ks.merge([f"{name} 1", f"{name} 2"]) == pytest.approx(function(matrix), rel=1e-9)


def test_released_shards_that_divided_by_different_rows_are_refused():
    with pytest.raises(ks.InputError, match="different jobs"):
        ks.merge(RELEASED.glob("shards/unlike.*"))


def test_other_choices_are_refused(tmp_path, monkeypatch):
    matrix, paths = SIDES[0, :324].reshape(18, 18), [tmp_path / "1", tmp_path / "2"]
    ks.permanent(matrix, shard=(1, 2), checkpoint=paths[0])
    contrary = numberings.CURRENT._replace(magnitudes=lambda values: 1 / abs(values))
    monkeypatch.setattr("kronscale_gpu.engine.request.CURRENT", contrary)
    monkeypatch.setitem(numberings.NUMBERINGS, contrary.version, contrary)
    ks.permanent(matrix, shard=(2, 2), checkpoint=paths[1])
    with pytest.raises(ks.InputError, match="different jobs"):
        ks.merge(paths)
    with pytest.raises(ks.InputError, match="other dividing rows"):
        ks.permanent(matrix, shard=(1, 2), checkpoint=paths[0])


@pytest.mark.parametrize("paths", [[], "shard.ckpt", None, [3]])
def test_merge_takes_a_list_of_files(paths):
    with pytest.raises(ks.InputError, match="every shard"):
        ks.merge(paths)
