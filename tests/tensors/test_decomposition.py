import json
from fractions import Fraction

import numpy as np
import oracles
import pytest
from number_kinds import binary_field

import kronscale_gpu as ks
from kronscale_gpu import Decomposition
from kronscale_gpu.cli import main

PRATT, RYSER = Decomposition.pratt(2), Decomposition.ryser(2)


def rational():
    thirds = np.array([Fraction(k + 1, 3) for k in range(PRATT.rank)])
    return Decomposition(
        PRATT.U * thirds,
        PRATT.V.astype(object) * 2**70,
        PRATT.W / thirds,
        scale=PRATT.scale / 2**70,
    )


def real():
    return Decomposition(PRATT.U * 0.1, PRATT.V * 3.0, PRATT.W / 0.3, scale=1 / 32)


def imaginary():
    return Decomposition(PRATT.U * 1j, PRATT.V * (1 + 1j), PRATT.W, scale=1 / 32 / (1j - 1))


def binary():
    field = binary_field(0x11D)
    u, v, w = (field(side % 2) for side in (RYSER.U, RYSER.V, RYSER.W))
    return Decomposition(u * field(7), v * field(200), w / field(7), scale=field(200) ** -1)


@pytest.mark.parametrize("formula", ["pratt", "ryser", "naive"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_formulas_hold(formula, d):
    decomposition = getattr(Decomposition, formula)(d)
    assert decomposition.U.shape == (oracles.side(d), decomposition.rank)
    assert decomposition.verify()


@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize("build", [rational, real, imaginary, binary, lambda: RYSER])
def test_every_kind_of_entry_evaluates_and_survives_a_file(build, suffix, tmp_path, random):
    original = build()
    original.save(tmp_path / f"d{suffix}")
    loaded = Decomposition.load(tmp_path / f"d{suffix}")
    assert loaded.verify()
    assert loaded.scale == original.scale
    assert np.array_equal(loaded.W, original.W)
    sides = random.integers(1, 256, (3, 84))
    sides = {real: sides * 1.0, imaginary: sides * 1.0, binary: binary_field(0x11D)(sides)}.get(
        build, sides
    )
    found, expected = ks.evaluate_P(3, *sides, loaded), ks.evaluate_P(3, *sides)
    assert found == (pytest.approx(expected) if build in (real, imaginary) else expected)


def test_a_huge_formula_is_saved_by_name(tmp_path):
    Decomposition.pratt(38).save(tmp_path / "d.json")
    assert Decomposition.load(tmp_path / "d.json").rank == 2**113
    with pytest.raises(ks.BudgetError, match="entries"):
        Decomposition.pratt(38).verify()


def test_version_1_files_open(tmp_path):
    (tmp_path / "d.json").write_text(
        '{"format": "kronscale-decomposition", "version": 1, "tensor": "P_1", "rank": 4,'
        '"U": [[1,-1,1,-1],[1,1,-1,-1],[1,1,1,1]], "V": [[1,-1,1,-1],[1,1,-1,-1],[1,1,1,1]],'
        '"W": [[1,1,-1,-1],[1,-1,1,-1],[1,-1,-1,1]], "scale": "1/4"}'
    )
    assert Decomposition.load(tmp_path / "d.json").verify()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"tensor": "H_2"}, "H_2"),
        ({"tensor": "P_3"}, "P_3"),
        ({"rank": 5}, "rank 5"),
        ({"scale": "1/0"}, "damaged"),
        ({"U": [[1], [1, 2]]}, "ragged"),
        ({"format": "other"}, "not a"),
    ],
)
def test_bad_files_are_named(change, message, tmp_path):
    path = tmp_path / "d.json"
    rational().save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ks.InputError, match=f"d.json.*{message}"):
        Decomposition.load(path)


@pytest.mark.parametrize("ring", [None, 2, 2**40, 1_000_003])
def test_one_wrong_entry_is_refused(ring):
    wrong = RYSER.U
    wrong[3, 0] += 1
    decomposition = Decomposition(wrong, RYSER.V, RYSER.W)
    assert not decomposition.verify(ring)
    with pytest.raises(ks.InputError, match="not a decomposition"):
        ks.evaluate_P(2, *np.ones((3, 15), int), decomposition, ring=ring)


def test_exact_entries_must_be_exactly_right_even_for_floats():
    nearly = Decomposition(PRATT.U, PRATT.V, PRATT.W, scale=PRATT.scale + Fraction(1, 10**30))
    assert not nearly.verify()
    with pytest.raises(ks.InputError, match="not a decomposition"):
        ks.evaluate_P(2, *np.ones((3, 15)), nearly)


def test_float_entries_are_held_to_a_tolerance():
    nearly = Decomposition(PRATT.U * (1 + 1e-6), PRATT.V, PRATT.W, scale=1 / 32)
    assert not nearly.verify()
    assert nearly.verify(rtol=1e-4)
    with pytest.raises(ks.InputError, match="not a decomposition"):
        ks.evaluate_P(2, *np.ones((3, 15)), nearly)
    with pytest.raises(ks.InputError, match="floats only"):
        ks.evaluate_P(2, *np.ones((3, 15), int), real())


def test_one_that_holds_only_modulo_two(random):
    decomposition = Decomposition(RYSER.U, RYSER.V, abs(RYSER.W))
    assert decomposition.verify(ring=2)
    assert not decomposition.verify()
    sides = random.integers(256, size=(3, 84))
    for ring in (2, binary_field(0x11D)):
        assert ks.evaluate_P(3, *sides, decomposition, ring=ring) == ks.evaluate_P(
            3, *sides, ring=ring
        )
    with pytest.raises(ks.InputError, match="not a decomposition"):
        ks.evaluate_P(3, *sides, decomposition, ring=4)


def test_primes_that_divide_a_denominator_are_skipped(random):
    prime = 2**31 - 1
    twice = [np.hstack([side, side]) for side in (RYSER.U, RYSER.V)]
    w = np.hstack([RYSER.W * Fraction(1, prime), RYSER.W * Fraction(prime - 1, prime)])
    sides = random.integers(-99, 99, (3, 15))
    assert ks.evaluate_P(2, *sides, Decomposition(*twice, w)) == oracles.P(2, *sides)


def test_it_keeps_its_own_copy():
    u = RYSER.U
    decomposition = Decomposition(u, RYSER.V, RYSER.W)
    u[:] = 0
    decomposition.V[:] = 0
    assert decomposition.verify()


@pytest.mark.parametrize("phase", [1.0, 1j, 1 + 1j])
def test_floats_are_verified_exactly_on_request(phase, tmp_path, capsys):
    pratt = Decomposition.pratt(1)
    u, v, w, scale = pratt.U * phase, pratt.V * phase, pratt.W / phase, 0.25 / phase
    assert Decomposition(u, v, w, scale=scale).verify(ring="exact")
    for error in (1e-11, 1e-11j):
        nearly = Decomposition(u, v, w + error * (np.arange(12).reshape(3, 4) == 5), scale=scale)
        assert nearly.verify() and not nearly.verify(ring="exact")
    nearly.save(tmp_path / "nearly.json")
    assert main(["verify", str(tmp_path / "nearly.json"), "--exact"]) == 1
