"""The types and restrictions that a reader can look at, and decompositions from elsewhere."""

import itertools
import json
import math
from fractions import Fraction

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout
from kronscale_gpu.cli import main

PRATT = Decomposition.trimmed_pratt(2)
SIDES = PRATT.U, PRATT.V, PRATT.W
ONES = [[1] * 84] * 3


@pytest.mark.parametrize("sizes", [(0, 0, 0), (2, 2, 2), (1, 4, 2), (0, 3, 2), (3, 3, 3)])
@pytest.mark.parametrize("block", [1, 2, 4, 20])
def test_each_tripartition_has_one_type(sizes, block):
    sets, total = [ks.subsets(size, of=sum(sizes)) for size in sizes], 0
    for kind in ks.intersection_types(sizes, Layout(block)):
        a, b, c = (sets[side][kind.indices[side]].ravel() for side in range(3))
        total += np.count_nonzero(a[:, None, None] | b[:, None] | c == 2 ** sum(sizes) - 1)
        for number, counts in enumerate(kind.counts):
            assert (np.bitwise_count(b >> block * number & 2**block - 1) == counts[1]).all()
        assert kind.groups == [(number,) for number in range(len(kind.counts))]
    assert total == math.factorial(sum(sizes)) // math.prod(map(math.factorial, sizes))


def test_groups_are_balanced_and_types_are_lazy():
    for kind in ks.intersection_types(4, Layout(2, 3)):
        assert sorted(itertools.chain(*kind.groups)) == list(range(6))
        assert all(kind.counts[list(group)].sum(0).tolist() == [2, 2, 2] for group in kind.groups)
    huge = next(ks.intersection_types(3000, Layout(3)))
    assert huge.counts.sum(0).tolist() == [3000] * 3
    with pytest.raises(ks.BudgetError, match="63"):
        _ = huge.indices


@pytest.mark.parametrize(
    ("decomposition", "modulus"),
    [
        (PRATT, 0),
        (Decomposition(*SIDES, scale=PRATT.scale), 0),
        (Decomposition(*SIDES, scale=float(PRATT.scale)), 0),
        (Decomposition.pratt(2).reduced(7), 7),
    ],
)
def test_restrictions_give_their_tensors(decomposition, modulus):
    for sizes in itertools.product(range(3), repeat=3):
        u, v, w = (side.astype(object) for side in decomposition.restricted(*sizes))
        tensor = (u[:, None] * v) @ w.T
        assert np.array_equal(tensor % modulus if modulus else tensor, oracles.P_tensor(*sizes))
    with pytest.raises(ks.InputError, match=r"b = 3.*at most 2"):
        decomposition.restricted(1, 3, 1)


@pytest.mark.parametrize(
    ("kind", "ring"), [(int, None), (float, None), (int, 101), (float, "exact")]
)
def test_verify_names_the_first_wrong_entry(kind, ring):
    naive = Decomposition.naive(1)
    u, v, w = (side.astype(kind) for side in (naive.U, naive.V, naive.W))
    assert Decomposition(u, v, w).verify(ring, strict=True)
    w[0, 0] = 5  # in the term of A = {0}, B = {1}
    with pytest.raises(ks.InputError, match=r"A = \{0\}, B = \{1\}, C = \{0\} is 5.*not 0"):
        Decomposition(u, v, w).verify(ring and (ring if kind is int else "exact"), strict=True)


def test_a_missing_scale_and_a_close_fit_are_named(random):
    with pytest.raises(ks.InputError, match="multiply scale= by 1/4"):
        Decomposition(*SIDES).verify(strict=True)
    fit = Decomposition(PRATT.U + 1e-7 * random.random((15, 29)), *SIDES[1:], scale=0.25)
    for sides in (np.ones((3, 84)), ONES):
        with pytest.raises(ks.InputError, match=r"search_decomposition\(2, 29, start="):
            ks.evaluate_P(3, *sides, fit)


@pytest.mark.parametrize("weight", [Fraction(1, 4), 0.25])
def test_weights_and_exact_doubles_serve_every_ring(weight):
    signs = np.resize([1, -1], 29)
    mine = Decomposition(PRATT.U * signs, *SIDES[1:], scale=[weight * s for s in signs.tolist()])
    assert mine.verify() and mine.verify(101) and mine.reduced(101).rank == 29
    assert (ks.evaluate_P(3, *ONES, mine), ks.evaluate_P(3, *ONES, mine, ring=101)) == (1680, 64)
    assert ks.permanent([[1] * 6] * 6, decomposition=mine) == 720
    with pytest.raises(ks.InputError, match=r"\(3,\).*29 terms"):
        Decomposition(*SIDES, scale=[1, 2, 3])


def test_plain_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("plain.npz", U=PRATT.U, V=PRATT.V, W=PRATT.W / 4)
    assert Decomposition.load("plain.npz").verify()
    np.savez("objects.npz", U=PRATT.U, V=PRATT.V, W=PRATT.W * PRATT.scale)
    with pytest.raises(ks.InputError, match=r"W holds Python objects.*save"):
        Decomposition.load("objects.npz")
    for name, side in zip("UVW", SIDES, strict=True):
        np.savetxt(f"{name}.csv", side, delimiter=",")
    assert main(["verify", "U.csv,V.csv,W.csv,1/4"]) == 0 and not capsys.readouterr().err
    assert main(["verify", "U.csv,V.csv,W.csv"]) == 1 and "1/4" in capsys.readouterr().err
    np.savez("sides.npz", x=np.ones(4), y=np.ones(6), z=np.ones(4))
    assert main(["evaluate", "sides.npz", "-n", "1,2,1", "--decomposition", "plain.npz"]) == 0
    assert float(capsys.readouterr().out) == 12


def test_the_plan_of_a_rank_gives_the_engines_base(capsys):
    assert main(["plan", "--d", "2", "--rank", "29", "-n", "5", "--json"]) == 0
    printed = capsys.readouterr()
    assert 2.8 < json.loads(printed.out)["value"]["engine_base"] <= 527 ** (1 / 6)  # a block of 6
    assert "-n is not used" in printed.err
