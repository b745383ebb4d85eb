"""Beside the sieve: elimination, repeated edges, minors, shared minors, and forced zeros."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import oracles
import pytest
import scipy.sparse
import scipy.stats
from number_kinds import ALL_KINDS
from test_patterns import hafnian, permanent, symmetric

import kronscale_gpu as ks
from kronscale_gpu.counts.hafnian.edges import HafnianEdges, paired

pytestmark = pytest.mark.usefixtures("planned")
EVEN_KINDS = [kind for kind in ALL_KINDS if kind.name == "mod2" or kind.name.startswith("gf2")]


def by(methods, function, *arguments, **options):
    outcome = ks.plan(function, *arguments, **options).execute()
    assert set(outcome.methods) == set(methods.split())
    return outcome.value


def gaussian(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j]


def all_patterns(photons, modes):
    outputs = itertools.combinations_with_replacement(range(modes), photons)
    return np.array([np.bincount(output, minlength=modes) for output in outputs])


@pytest.mark.parametrize("kind", EVEN_KINDS)
@pytest.mark.sampled(2)
def test_characteristic_2_by_elimination(kind, cpu_backend, random, monkeypatch):
    monkeypatch.setattr("kronscale_gpu.counts.elimination.model_seconds", lambda _: 0)
    options = {"ring": kind.ring(), "backend": cpu_backend}
    for order in range(1, 8):
        for width in range(order, order + 3):
            A = kind.draw(random, (6, order, width)) * (random.random((6, order, width)) < 0.7)
            expected = list(map(oracles.permanent, kind.exact(A)))
            kind.check(by("elimination", ks.permanent, A, **options), expected)
        S, repeats = symmetric(A[:, :, :order]), 1 + (random.random(order) < 0.2)
        loops = kind.draw(random, (6, order))
        expected = [
            hafnian(*pair[:1], repeats, pair[1])
            for pair in zip(kind.exact(S), kind.exact(loops), strict=True)
        ]
        kind.check(
            by("elimination", ks.hafnian, S, repeats=repeats, loops=loops, **options), expected
        )
        kind.check(ks.hafnian(S, **options), list(map(oracles.hafnian, kind.exact(S))))


@pytest.mark.parametrize("order", [2, 256])
def test_order_200_is_a_determinant(order, random):
    field = pytest.importorskip("galois").GF(order, compile="python-calculate")
    lower, upper = (random.integers(order, size=(200, 200)) for _ in range(2))
    np.fill_diagonal(upper, diagonal := random.integers(1, order, 200))
    lower = np.tril(lower, -1) + np.eye(200, dtype=int)
    A = np.asarray(ks.kron_apply([lower], np.triu(upper).T, ring=field))[random.permutation(200)]
    determinant = np.prod(field(diagonal))
    assert by("elimination", ks.permanent, A, ring=field) == determinant
    # The Pfaffian of B J B^T is det(B).
    S = np.asarray(ks.kron_apply([A], A[:, ::-1], ring=field))
    assert by("elimination", ks.hafnian, S, ring=field) == determinant
    A[7] = A[8]
    assert ks.permanent(A, ring=field) == 0


def test_a_long_band_modulo_2_keeps_its_table():
    band = scipy.sparse.diags_array([1, 1, 1], offsets=[-1, 0, 1], shape=(3001,) * 2, dtype=int)
    assert by("frontier", ks.permanent, band, ring=2) == 1  # a Fibonacci number


def test_every_copy_is_paired(random):
    for _ in range(200):
        repeats = random.integers(1, random.integers(2, 30), random.integers(1, 9))
        repeats[0] += repeats.sum() % 2
        copies, first, second = np.array(paired(repeats.tolist())).T
        assert np.array_equal(np.bincount([*first, *second], [*copies, *copies]), repeats)


@pytest.mark.parametrize("has_loops", [False, True])
def test_repeated_edges_at_any_scale(has_loops, cpu_backend, random, monkeypatch):
    monkeypatch.setattr(HafnianEdges, "model_seconds", lambda *_: 0)
    monkeypatch.setattr("kronscale_gpu.counts.choosing._SHORT_HAFNIAN_ORDER", 0)
    for repeats in (
        [2],
        [3, 1],
        [8],
        [5, 3, 2],
        [2, 2, 3, 1, 2],
        [4] * 5,
        [7, 1, 1, 1, 2, 2],
        [3] * 6,
    ):
        repeats = np.array(repeats) + np.eye(len(repeats), dtype=int)[0] * has_loops
        scales = 10.0 ** random.integers(-6, 7, (2, len(repeats)))
        A = (
            symmetric(gaussian(random, 2, len(repeats), len(repeats)))
            * scales[:, None]
            * scales[..., None]
        )
        given = {
            "repeats": repeats,
            "loops": gaussian(random, *scales.shape) * scales if has_loops else None,
        }
        A = symmetric(A)
        found = by("edges", ks.hafnian, A, backend=cpu_backend, **given)
        assert found == pytest.approx(ks.hafnian(A, ring="exact", **given), rel=1e-10, abs=0)


@pytest.mark.parametrize(("modes", "each"), [(10, 3), (9, 4), (8, 5), (14, 2)])
def test_repeated_edges_keep_their_digits(modes, each, random):
    U = scipy.stats.unitary_group.rvs(modes, random_state=random)
    A, loops = symmetric(U * random.uniform(0, 0.9, modes) @ U.T), gaussian(random, modes)
    found = by("edges", ks.hafnian, A, repeats=[each] * modes, loops=loops)
    expected = ks.hafnian_table(A, each + 1, loops=loops).flat[-1]
    assert found == pytest.approx(expected, rel=1e-10)


def test_repeated_edges_give_way_where_they_cancel(random):
    a, b = random.uniform(0.5, 1.5, (2, 8))
    A, repeats = np.outer(a, b) + np.outer(b, a), [3] * 8
    signs = np.array([1, -1] * 4)
    A = A * np.outer(signs, signs)
    A[0] = A[:, 0] = 1e-12 * A[0]
    A[1:4, 1:] = A[1:, 1:4] = 1e-9
    A[1:4, 4] = A[4, 1:4] = 1e3
    assert ks.hafnian(A, repeats=repeats) == pytest.approx(
        ks.hafnian(A, repeats=repeats, ring="exact"), rel=1e-8, abs=0
    )


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("order", [2, 3, 4])
def test_small_orders_go_by_minors(order, dtype, random, monkeypatch):
    for isa in ks.backends.native.instruction_sets():
        monkeypatch.setenv("KRONSCALE_ISA", isa)
        for items in (2, 8, 19):
            A = gaussian(random, items, order, order) * (random.random((items, order, order)) < 0.7)
            A = (A if dtype in "FD" else A.real).astype(dtype)
            expected = [oracles.permanent(matrix.tolist()) for matrix in A]
            for given in (A, A.swapaxes(1, 2)):
                assert by("minors", ks.permanent, given) == pytest.approx(
                    expected, rel=1e-10, abs=0
                )


def test_minors_in_doubt_are_computed_again():
    close, far = 1 + 2.0**-30, 2.0**600
    A = np.array([[[close, 1 + 2.0**-29], [-1, close]], [[1, 1], [1, -1]], [[1, 2], [3, 4]]])
    assert ks.permanent(A).tolist() == [2.0**-60, 0, 10]
    rows = np.array([[far, 1 / far, 1 / far], [1 / far, far, far], [1, 1, 1]])
    assert ks.permanent(rows[:, :, None] * np.ones(3)) == pytest.approx(
        [6 / far, 6 * far, 6], rel=1e-9, abs=0
    )
    with pytest.raises(ks.InputError, match=r"A\[1, 0, 0\] = nan"):
        ks.permanent(np.array([np.eye(2), [[np.nan, 0], [0, 0]]]))


@pytest.mark.parametrize("kind", ALL_KINDS)
@pytest.mark.sampled(2)
def test_patterns_share_their_minors(kind, random):
    for rows, modes in (([1], 3), ([1, 2], 1), ([2, 0, 1], 4), ([1, 1, 2, 1], 3), ([1] * 4, 5)):
        A, patterns = kind.draw(random, (len(rows), modes)), all_patterns(sum(rows), modes)
        patterns = random.permutation(np.tile(patterns, (2, 1)))
        expected = [permanent(kind.exact(A), rows, own) for own in patterns]
        given = {"ring": kind.ring()}
        kind.check(by("layers", ks.permanent, A, rows=rows, cols=patterns, **given), expected)
        kind.check(by("layers", ks.permanent, A.T, cols=rows, rows=patterns, **given), expected)


def test_all_outputs_add_up_to_one(random):
    U, patterns = scipy.stats.unitary_group.rvs(10, random_state=random), all_patterns(7, 10)
    values = by("layers", ks.permanent, U[:7], cols=patterns)
    assert (abs(values) ** 2 / scipy.special.factorial(patterns).prod(1)).sum() == pytest.approx(1)
    assert by("roots", ks.permanent, U[:7], cols=patterns[:9]) == pytest.approx(values[:9])


def test_shared_minors_notice_cancellation_and_underflow():
    hadamard, patterns = np.kron(*[[[1.0, 1], [1, -1]]] * 2), all_patterns(4, 4)
    expected = [permanent(hadamard.astype(int), 1, own) for own in patterns]
    assert ks.permanent(hadamard, cols=patterns).tolist() == expected and 0 in expected
    scales = 2.0 ** np.array([[-600], [-600], [600], [600]])
    assert ks.permanent(hadamard * scales, cols=patterns) == pytest.approx(
        expected, rel=1e-9, abs=0
    )


def test_few_copies_take_the_roots_when_those_are_cheaper():
    def method(copies):
        return ks.plan(ks.permanent, np.ones((len(copies),) * 2), rows=copies, cols=copies).method

    assert method([2] * 15) == method([3] * 12) == "roots" and method([2] + [1] * 24) == "sieve"


@pytest.mark.parametrize("ring", [None, 2**31 - 1, 2**62])
def test_exact_rows_are_written_out_where_that_is_quicker(ring, random):
    for copies in ([2] * 9, [3, 1, 2, 3, 4, 2, 3], [13, 4, 5]):
        left, right = random.integers(1, 9, (2, len(copies), 2))
        expected = oracles.rank_two_permanent(left.repeat(copies, 0), right.repeat(copies, 0))
        found = ks.permanent(left @ right.T, rows=copies, cols=copies, ring=ring, method="sieve")
        assert found == (expected % ring if ring else expected)
    plan = ks.plan(ks.permanent, np.ones((12, 12), int), rows=[2] * 12, cols=[2] * 12, ring=7)
    assert plan.operations < 6 * 24 * 3**12


@pytest.mark.parametrize("loop", [False, True])
def test_forced_zeros_are_those_without_a_matching(loop, random, no_repair, monkeypatch):
    monkeypatch.setattr("kronscale_gpu.counts.signed_sums.SignedSum.balanced_step", None)
    for order in (6, 9 if loop else 10, 14):
        A = symmetric(1 * (random.random((300, order, order)) < 2.2 / order))
        expected = ks.hafnian(A, loop).astype(float)
        assert 20 < np.count_nonzero(expected) < 280
        problem = ks.counts.hafnian.arguments.Arguments(A, loop, None, None, None).one_pattern()
        assert np.array_equal(problem.vanishing(ks.engine.Request("", {})), expected == 0)
        A = A[expected == 0] * symmetric(random.random((order, order)))
        assert not by("sieve", ks.hafnian, A, loop).any()


def test_sparse_floats_need_no_repair(random, no_repair):
    for shape in ((6, 6), (4, 7)):
        A = 1 * (random.random((3000, *shape)) < 0.3)
        expected = ks.permanent(A).astype(float)
        assert by("sieve", ks.permanent, A.astype(float)) == pytest.approx(
            expected, rel=1e-9, abs=0
        )


@pytest.mark.parametrize("order", [6, 17])
def test_a_zero_row_needs_no_repair(order, random, no_repair, monkeypatch):
    A, expected = random.random((order, order)), np.zeros((order, order))
    expected[1], A[1] = ks.permanent_gradient(A)[1], 0
    assert by("roots", ks.permanent_gradient, A) == pytest.approx(expected, rel=1e-9, abs=0)
    monkeypatch.undo()
    monkeypatch.delattr(ks.engine.Plan, "run")
    assert ks.permanent_gradient(A) == pytest.approx(expected, rel=1e-9, abs=0)
    assert ks.permanent(A) == ks.permanent(A[1:3]) == ks.hafnian(np.diag(A[0, :6])) == 0


def test_a_batch_of_unlike_fractions_takes_few_primes():
    def check(function, *arguments, expected):
        plan = ks.plan(function, *arguments)
        assert "modulo each of" not in str(plan) or " 2 primes" in str(plan)
        assert np.array_equal(plan.run(), expected)

    entries = np.array([Fraction(1, i) for i in range(10_000, 10_300)])
    A, x = np.ones((300, 2, 2), object), np.ones((300, 3), object)
    A[:, 0, 0] = x[:, 0] = entries
    check(ks.permanent, A, expected=1 + entries)
    check(ks.permanent_gradient, A, expected=A[:, ::-1, ::-1])
    check(ks.hafnian, A, True, expected=1 + entries)
    check(ks.evaluate_P, 1, x, [1, 1, 1], [Fraction(1, 2)] * 3, expected=2 + entries)
    check(ks.kron_apply, [[[1, 1, 1]]], x, expected=2 + entries[:, None])
    assert np.array_equal(ks.gradient_P(1, x, [1, 1, 1], [1, 1, 1])[2][:, 1], 1 + entries)
    assert np.array_equal(ks.hafnian(A[:, ::-1, ::-1], loops=x[:, :2]), 1 + entries)
    assert np.array_equal(ks.hafnian_gradient(A, True)[:, 1, 1], entries)


def test_a_long_batch_of_sparse_gradients_is_exact(random, no_repair):
    short = 1.0 * (random.random((3, 100, 15)) < 0.1)
    expected = np.tile(ks.gradient_P(2, *short.astype(int)), (1, 400, 1)).astype(float)
    assert np.array_equal(ks.gradient_P(2, *np.tile(short, (1, 400, 1))), expected)


@pytest.mark.parametrize("place", [0, 1700])
def test_a_hub_may_be_listed_anywhere(place):
    star = nx.relabel_nodes(nx.star_graph(3999), {0: place, place: 0})
    A = nx.to_scipy_sparse_array(star, range(4000)) + scipy.sparse.eye_array(4000, dtype=int)
    assert ks.hafnian(A, loop=True) == ks.permanent(A) == 4000


@pytest.mark.parametrize("kind", [ALL_KINDS[1], ALL_KINDS[2], ALL_KINDS[8]])
def test_a_batch_of_tables(kind, cpu_backend, random):
    A, loops = symmetric(kind.draw(random, (2, 3, 3))), kind.draw(random, (3, 1, 3))
    found = ks.hafnian_table(A, (3, 1, 4), loops=loops, ring=kind.ring(), backend=cpu_backend)
    expected = [
        hafnian(matrix, repeats, own)
        for (own,), matrix, repeats in itertools.product(
            kind.exact(loops), kind.exact(A), np.ndindex(3, 1, 4)
        )
    ]
    kind.check(found, np.array(expected, object).reshape(3, 2, 3, 1, 4))
    assert ks.hafnian_table(A[:0], 2, ring=kind.ring()).shape == (0, 2, 2, 2)


def test_one_table_of_a_batch_sinks_below_the_floats():
    tables = ks.hafnian_table([[[1e-5]], [[5e-4]]], 6001)
    expected = float(Fraction(5e-4) ** 3000 * math.prod(range(1, 6000, 2)))
    assert tables[:, -1] == pytest.approx([0, expected], rel=1e-9, abs=0)
