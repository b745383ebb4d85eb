"""What users stored with each release opens, whole, and resumes where it stopped."""

import json
import pickle
import shutil
import subprocess
import sys
import tarfile
from fractions import Fraction
from pathlib import Path

import calls
import calls_b63d101
import numpy as np
import oracles
import pytest
import surface

import kronscale_gpu as ks
from kronscale_gpu.engine import checkpoint_file

FIRST, SECOND = "837e21f", "b63d101"
SUMS = {FIRST: calls.SUMS, SECOND: calls_b63d101.SUMS}
CALLS = {FIRST: calls.SUMS | calls.UNSHARDED, SECOND: SUMS[SECOND] | calls_b63d101.UNSHARDED}
DECOMPOSITIONS = {FIRST: calls.decompositions, SECOND: calls_b63d101.decompositions}
each_release = pytest.mark.parametrize("release", [FIRST, SECOND])


def each_case(calls_by_release, keep=lambda name: True):
    cases = [(release, name) for release, named in calls_by_release.items() for name in named]
    return pytest.mark.parametrize(("release", "name"), [case for case in cases if keep(case[1])])


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    here, unpacked = Path(__file__).parent, tmp_path_factory.mktemp(SECOND)
    with tarfile.open(here / f"{SECOND}.tar.xz") as archive:
        archive.extractall(unpacked, filter="data")
    return {FIRST: here / FIRST, SECOND: unpacked}


@pytest.fixture
def stored(release, folders, tmp_path):
    """Copy a file of the release, and return the copy's path."""
    return lambda name: Path(shutil.copy(folders[release] / name, tmp_path))


@pytest.fixture
def is_as_released(name, stored):
    expected = json.loads(stored("answers.json").read_text())[name]

    def compare(found):
        found = np.ravel(found).tolist()
        if isinstance(found[0], float | complex):
            tolerance = 1e-4 if "single" in name else 1e-10
            return found == pytest.approx(list(map(complex, expected)), rel=tolerance, abs=0)
        return list(map(str, found)) == expected

    return compare


def positions(path):
    return {key: position for key, (position, _) in checkpoint_file.read(path).jobs.items()}


@each_case(CALLS)
def test_a_checkpoint_resumes_where_it_stopped(release, name, stored, is_as_released, batches):
    path = stored(f"checkpoints/{name}")
    before = positions(path)
    assert is_as_released(CALLS[release][name](checkpoint=path))
    after = positions(path)
    assert any(after[key] > position for key, position in before.items())
    assert 0 < batches.tasks == sum(after.values()) - sum(before.values()) < sum(after.values())


@each_case({SECOND: calls_b63d101.ENDLESS})
def test_a_search_for_a_decomposition_resumes(release, name, stored):
    path = stored(f"checkpoints/{name}")
    ((key, before),) = positions(path).items()
    for seconds in (0.1, 1, 10):  # until a start has ended, however busy the machine is
        assert calls_b63d101.ENDLESS[name](checkpoint=path, max_seconds=seconds) is None
        if positions(path) != {key: before}:
            break
    assert positions(path).keys() == {key} and positions(path)[key] > before > 0


@each_case(CALLS, lambda name: "." in name)
@pytest.mark.sampled(4)
def test_the_stored_sums_are_used(release, name, stored, is_as_released):
    path = stored(f"checkpoints/{name}")
    state = checkpoint_file.read(path)
    for key, (position, sums) in state.jobs.items():
        state.jobs[key] = position, sums // 2 if sums.dtype.kind == "u" else sums * 2
    checkpoint_file.write(path, state)
    try:
        assert not is_as_released(CALLS[release][name](checkpoint=path))
    except ks.InputError as error:  # wrong residues can make a huge number
        assert "overflows" in str(error)


@each_case(SUMS)
@pytest.mark.sampled(6)
def test_shards_merge_among_themselves_and_with_new_ones(
    release, name, stored, is_as_released, tmp_path, batches
):
    call, old = SUMS[release][name], [stored(f"shards/{name}.{number}") for number in range(2)]
    assert is_as_released(ks.merge(old))
    call(shard=(1, 2), checkpoint=old[1])
    assert not batches.tasks and is_as_released(ks.merge(old))
    call(shard=(1, 2), checkpoint=tmp_path / "new")
    # Numbering 1 made another job of a decomposition.
    if release == FIRST and name.startswith(("scaled", "permanent-cut")):
        with pytest.raises(ks.InputError, match="different jobs"):
            ks.merge([old[0], tmp_path / "new"])
    else:
        assert is_as_released(ks.merge([old[0], tmp_path / "new"]))


@pytest.mark.parametrize("release", [SECOND])
def test_names_keep_their_parameters(stored):
    """A later release may add parameters that have defaults, but none before a positional one."""
    released, current = json.loads(stored("names.json").read_text()), surface.public_names()
    assert len(released) > 80 and released.keys() <= current.keys()
    for name, parameters in released.items():
        if parameters is not None:
            positional = [parameter for parameter in parameters if "POSITIONAL" in parameter[1]]
            assert current[name][: len(positional)] == positional, name
            assert all(parameter in current[name] for parameter in parameters), name
            added = [parameter for parameter in current[name] if parameter not in parameters]
            assert all("_empty" not in default for _, _, default in added), name


@pytest.mark.parametrize("release", [SECOND])
def test_commands_keep_their_flags_and_choices(stored):
    released, current = json.loads(stored("flags.json").read_text()), surface.command_flags()
    assert len(released) > 300 and released.keys() <= current.keys()
    for flag, choices in released.items():
        assert current[flag] is None or (choices and set(choices) <= set(current[flag])), flag


def opened(path, kind):
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else kind.load(path)


@each_release
@pytest.mark.parametrize("suffix", ["json", "npz", "pickle"])
def test_decompositions(suffix, release, stored):
    galois = pytest.importorskip("galois")
    rings = {"prime-field": galois.GF(7), "binary-field": galois.GF(4)}
    for name, made in DECOMPOSITIONS[release]().items():
        loaded = opened(stored(f"objects/decomposition-{name}.{suffix}"), ks.Decomposition)
        assert (repr(loaded), loaded.scale) == (repr(made), made.scale)
        assert all(np.array_equal(getattr(loaded, side), getattr(made, side)) for side in "UVW")
        sides = calls.integers(3, 84, below=4) * (1.0 if name in ("floats", "complex") else 1)
        found = ks.evaluate_P(3, *sides, loaded, ring=rings.get(name))
        assert loaded.verify() and found == ks.evaluate_P(3, *sides, ring=rings.get(name))
        assert name in rings or found == oracles.P(3, *sides)


@each_release
@pytest.mark.parametrize("suffix", ["json", "pickle"])
def test_circuits(suffix, stored):
    point = [Fraction(1, 2), 5, -3]
    for name, made in calls.some_circuits().items():
        loaded = opened(stored(f"objects/circuit-{name}.{suffix}"), ks.circuits.Circuit)
        assert loaded.to_dot() == made.to_dot()
        assert np.array_equal(loaded.evaluate(point), made.evaluate(point))
        if name != "gradient":
            assert (loaded * 2 + made).evaluate(point) == 3 * made.evaluate(point)


@each_release
def test_other_pickles(stored):
    layout, fingerprint, plan, error = (
        opened(stored(f"objects/other-{name}.pickle"), None) for name in calls.other_objects()
    )
    assert layout == ks.Layout(2, 3)
    assert fingerprint.matching == ks.fingerprints(4)[-5].matching
    assert (plan.types, plan.signatures) == (2385, 15) and "direct route" in str(plan)
    assert type(error) is ks.BudgetError


@each_release
@pytest.mark.parametrize("name", ["decomposition-used", "other-layout", "circuit-used"])
def test_a_pickle_opens_before_the_package_is_imported(name, stored):
    with stored(f"objects/{name}.pickle").open("rb") as file:
        code = "import pickle, sys; pickle.load(sys.stdin.buffer)"
        subprocess.run([sys.executable, "-c", code], stdin=file, check=True)
