"""What users stored with each release opens, whole, and resumes where it stopped."""

import json
import pickle
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import calls
import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.engine import checkpoint_file

FOLDER = Path(__file__).with_name("837e21f")
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
CALLS = calls.SUMS | calls.UNSHARDED


def is_as_released(found, name):
    found, expected = np.ravel(found).tolist(), ANSWERS[name]
    if isinstance(found[0], float | complex):
        tolerance = 1e-4 if "single" in name else 1e-10
        return found == pytest.approx(list(map(complex, expected)), rel=tolerance, abs=0)
    return list(map(str, found)) == expected


def copied(kind, name, tmp_path):
    return Path(shutil.copy(FOLDER / kind / name, tmp_path))


@pytest.mark.parametrize("name", CALLS)
def test_a_checkpoint_resumes_where_it_stopped(name, tmp_path, batches):
    path = copied("checkpoints", name, tmp_path)
    before = {key: position for key, (position, _) in checkpoint_file.read(path).jobs.items()}
    assert is_as_released(CALLS[name](checkpoint=path), name)
    after = {key: position for key, (position, _) in checkpoint_file.read(path).jobs.items()}
    assert any(after[key] > position for key, position in before.items())
    assert 0 < batches.tasks == sum(after.values()) - sum(before.values()) < sum(after.values())


@pytest.mark.parametrize("name", [name for name in CALLS if "." in name])
@pytest.mark.sampled(4)
def test_the_stored_sums_are_used(name, tmp_path):
    path = copied("checkpoints", name, tmp_path)
    state = checkpoint_file.read(path)
    for key, (position, sums) in state.jobs.items():
        state.jobs[key] = position, sums // 2 if sums.dtype.kind == "u" else sums * 2
    checkpoint_file.write(path, state)
    try:
        assert not is_as_released(CALLS[name](checkpoint=path), name)
    except ks.InputError as error:  # wrong residues can make a huge number
        assert "overflows" in str(error)


@pytest.mark.parametrize("name", calls.SUMS)
@pytest.mark.sampled(6)
def test_shards_merge_among_themselves_and_with_new_ones(name, tmp_path, batches):
    old = [copied("shards", f"{name}.{number}", tmp_path) for number in range(2)]
    assert is_as_released(ks.merge(old), name)
    CALLS[name](shard=(1, 2), checkpoint=old[1])
    assert not batches.tasks and is_as_released(ks.merge(old), name)
    CALLS[name](shard=(1, 2), checkpoint=tmp_path / "new")
    if name.startswith(("scaled", "permanent-cut")):  # a decomposition now makes another job
        with pytest.raises(ks.InputError, match="different jobs"):
            ks.merge([old[0], tmp_path / "new"])
    else:
        assert is_as_released(ks.merge([old[0], tmp_path / "new"]), name)


def opened(path, kind):
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else kind.load(path)


@pytest.mark.parametrize("suffix", ["json", "npz", "pickle"])
def test_decompositions(suffix):
    import galois

    rings = {"prime-field": galois.GF(7), "binary-field": galois.GF(4)}
    for name, made in calls.decompositions().items():
        stored = opened(FOLDER / "objects" / f"decomposition-{name}.{suffix}", ks.Decomposition)
        assert (repr(stored), stored.scale) == (repr(made), made.scale)
        assert all(np.array_equal(getattr(stored, side), getattr(made, side)) for side in "UVW")
        sides = calls.integers(3, 84, below=4) * (1.0 if name in ("floats", "complex") else 1)
        found = ks.evaluate_P(3, *sides, stored, ring=rings.get(name))
        assert stored.verify() and found == ks.evaluate_P(3, *sides, ring=rings.get(name))
        assert name in rings or found == oracles.P(3, *sides)


@pytest.mark.parametrize("suffix", ["json", "pickle"])
def test_circuits(suffix):
    point = [Fraction(1, 2), 5, -3]
    for name, made in calls.some_circuits().items():
        stored = opened(FOLDER / "objects" / f"circuit-{name}.{suffix}", ks.circuits.Circuit)
        assert stored.to_dot() == made.to_dot()
        assert np.array_equal(stored.evaluate(point), made.evaluate(point))
        if name != "gradient":
            assert (stored * 2 + made).evaluate(point) == 3 * made.evaluate(point)


def test_other_pickles():
    layout, fingerprint, plan, error = (
        opened(FOLDER / "objects" / f"other-{name}.pickle", None) for name in calls.other_objects()
    )
    assert layout == ks.Layout(2, 3)
    assert fingerprint.matching == ks.fingerprints(4)[-5].matching
    assert (plan.types, plan.signatures) == (2385, 15) and "direct route" in str(plan)
    assert type(error) is ks.BudgetError


@pytest.mark.parametrize("name", ["decomposition-used", "other-layout", "circuit-used"])
def test_a_pickle_opens_before_the_package_is_imported(name):
    with (FOLDER / "objects" / f"{name}.pickle").open("rb") as file:
        code = "import pickle, sys; pickle.load(sys.stdin.buffer)"
        subprocess.run([sys.executable, "-c", code], stdin=file, check=True)
