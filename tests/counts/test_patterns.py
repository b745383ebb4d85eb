"""Multiplicities, loops apart from the diagonal, batches of both, minors and gradients."""

import itertools
import math
from fractions import Fraction

import numpy as np
import oracles
import pytest
import scipy.sparse
from number_kinds import ALL_KINDS, COMPLEX128, INTEGERS, MONTGOMERY, binary_field

import kronscale_gpu as ks

METHODS = ["auto", "sieve", "tensor", "frontier"]


def permanent(A, rows, cols):
    return oracles.permanent(A.repeat(rows, 0).repeat(cols, 1))


def hafnian(A, repeats, loops=None):
    expanded = A.astype(object).repeat(repeats, 0).repeat(repeats, 1)
    if loops is not None:
        np.fill_diagonal(expanded, loops.repeat(repeats))
    return oracles.hafnian(expanded, loops is not None)


def symmetric(A):
    return np.where(np.tri(A.shape[-1], dtype=bool), A, A.swapaxes(-1, -2))


def derivative(function, array, *places):
    """Of a polynomial with small integer coefficients: its second digit in a huge base."""
    base, moved = 10**60, array.astype(object)
    for place in set(places):
        moved[place] += base
    step = (function(moved) - function(array.astype(object))) // base
    return (step + base // 2) % base - base // 2


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_batches_of_patterns_in_every_ring(kind, random):
    A, S, loops = (
        kind.draw(random, (3, 4)),
        symmetric(kind.draw(random, (3, 3))),
        kind.draw(random, (2, 1, 3)),
    )
    rows, cols = random.integers(0, 3, (5, 3)), random.integers(0, 3, (2, 1, 4))
    rows[0], ring = 0, kind.ring()
    kind.check(
        ks.permanent(A, rows=rows, cols=cols, ring=ring),
        [[permanent(kind.exact(A), r, c) for r in rows] for (c,) in cols],
    )
    kind.check(ks.hafnian(S, repeats=rows, ring=ring), [hafnian(kind.exact(S), r) for r in rows])
    kind.check(
        ks.hafnian(S, repeats=rows, loops=loops, ring=ring),
        [[hafnian(kind.exact(S), r, kind.exact(own)) for r in rows] for (own,) in loops],
    )


@pytest.mark.parametrize("kind", [COMPLEX128, MONTGOMERY])
def test_patterns_broadcast_against_matrices_on_every_backend(kind, backend, random):
    A, repeats = symmetric(kind.draw(random, (2, 3, 3))), np.array([[[2, 1, 1]], [[1, 0, 3]]])
    options, exact = {"ring": kind.ring(), "backend": backend}, kind.exact(A)
    kind.check(
        ks.permanent(A, rows=repeats, cols=[1, 2, 1], **options),
        [[permanent(own, r, [1, 2, 1]) for own in exact] for (r,) in repeats],
    )
    kind.check(
        ks.hafnian(A, repeats=repeats, loops=A[0, 0], **options),
        [[hafnian(own, r, exact[0, 0]) for own in exact] for (r,) in repeats],
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.coo_array])
def test_loops_beside_sparse_matrices(method, container, random):
    for size in [1, 2, 3, 4] * 4:
        A = symmetric(random.integers(-9, 10, (size, size)) * (random.random((size, size)) < 0.5))
        loops, repeats = random.integers(-1, 3, size), random.integers(0, 3, size)
        found = ks.hafnian(container(A), repeats=repeats, loops=loops, method=method)
        assert found == hafnian(A.astype(object), repeats, loops.astype(object))


def test_loops_on_components_that_are_otherwise_bipartite(random):
    blocks = [np.array([[0, a], [a, 0]]) for a in range(1, 13)]
    loops, repeats = random.integers(0, 2, (12, 2)), random.integers(1, 5, (12, 1)).repeat(2, 1)
    found = ks.hafnian(
        scipy.sparse.block_diag(blocks), repeats=repeats.ravel(), loops=loops.ravel()
    )
    assert found == math.prod(
        hafnian(A.astype(object), r, own.astype(object))
        for A, r, own in zip(blocks, repeats, loops, strict=True)
    )


def test_the_matrix_and_the_loops_may_be_of_unlike_kinds():
    def value(entry, loop, **options):
        return ks.hafnian(np.array([[entry]]), repeats=[2], loops=loop, **options)

    assert value(3, [2j]) == -1
    assert value(3, [Fraction(1, 2)]) == Fraction(13, 4)
    assert value(-1, np.array([2**63], np.uint64)) == 2**126 - 1
    assert value(1 - 2**60, [2.0**30], ring="exact") == 1
    field = binary_field(0x11D)
    assert value(1, field([7])) == field(1) + field(7) ** 2
    with pytest.raises(ks.InputError, match=r"floats|one field"):
        value(0.5, field([7]))


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_minors(kind, random):
    A, rows, cols = kind.draw(random, (3, 4)), [[2, 0, 1], [0, 0, 0]], [[1, 0, 2, 1], [0, 1, 0, 0]]
    expected = [
        [permanent(kind.exact(A), r, c - e) if e @ c else 0 for e in np.eye(4, dtype=int)]
        for r, c in zip(rows, cols, strict=True)
    ]
    kind.check(ks.permanent_minors(A, rows=rows, cols=cols, ring=kind.ring()), expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1, 1.0])
def test_gradients_are_derivatives(method, scale, random):
    A, loops = symmetric(INTEGERS.draw(random, (3, 3))), INTEGERS.draw(random, 3)
    places = list(itertools.product(range(3), repeat=2))

    def check(found, function, array, *each):
        expected = [derivative(function, array, *own) for own in zip(*each, strict=True)]
        assert found.ravel().tolist() == (
            pytest.approx(expected) if found.dtype == float else expected
        )

    for r in ([1, 1, 1], [3, 0, 1], [2, 1, 2], [0, 0, 0]):
        options, both = {"repeats": r, "method": method}, (places, [own[::-1] for own in places])
        found = ks.permanent_gradient(A * scale, rows=r, cols=[1, 2, 1], method=method)
        check(found, lambda B, r=r: permanent(B, r, [1, 2, 1]), A, places)
        check(ks.hafnian_gradient(A * scale, **options), lambda B, r=r: hafnian(B, r), A, *both)
        found = ks.hafnian_gradient(A * scale, True, **options)
        check(found, lambda B, r=r: hafnian(B, r, B.diagonal()), A, *both)
        by_entries, by_loops = ks.hafnian_gradient(A * scale, loops=loops, **options)
        check(by_entries, lambda B, r=r: hafnian(B, r, loops.astype(object)), A, *both)
        check(by_loops, lambda own, r=r: hafnian(A.astype(object), r, own), loops, range(3))


def test_empty_batches_and_matrices():
    none = np.zeros((0, 2), int)
    assert ks.permanent(np.eye(2), rows=none).shape == (0,)
    assert ks.hafnian(np.eye(2), loops=none).shape == (0,)
    assert ks.hafnian_gradient(np.eye(2), repeats=none).shape == (0, 2, 2)
    assert ks.hafnian(np.eye(0), repeats=none.T, loops=[]).tolist() == [1, 1]
    assert ks.permanent_minors(np.zeros((0, 1))).tolist() == [1]


def test_only_the_doubtful_patterns_are_repaired():
    A = np.array([[1, 1, 1], [1, -1 + 2.0**-45, 3], [1e8, 2, 5]]) / 3
    patterns = list(itertools.product(range(3), repeat=3))
    for function in (ks.permanent, ks.permanent_gradient):
        exact = function(A, rows=patterns, cols=[1, 1, 0], ring="exact")
        found = function(A, rows=patterns, cols=[1, 1, 0])
        assert found == pytest.approx(exact, rel=1e-8, abs=0)


def test_a_displaced_pair_of_modes():
    value = ks.hafnian([[0.0, 1], [1, 0]], repeats=[30, 30], loops=[2, -2])
    assert value / math.factorial(30) == pytest.approx(-0.869878681925, rel=1e-10)


@pytest.mark.parametrize("order", [2, 8, 18, 22])
def test_a_zero_within_atol_needs_no_repair(order, no_repair):
    fourier = np.exp(2j * np.pi * np.outer(range(order), range(order)) / order) / order**0.5
    with pytest.warns(ks.AccuracyWarning):
        ks.permanent(fourier)
    assert abs(ks.permanent(fourier, atol=1e-14)) < 1e-14
    with pytest.warns(ks.AccuracyWarning):
        ks.permanent(fourier * 1e3, atol=1e-14)


@pytest.mark.parametrize("function", [ks.permanent, ks.hafnian])
def test_a_value_is_within_the_atol_that_let_it_pass(function, random):
    for _ in range(20):
        A = symmetric(random.normal(size=(6, 6))) * 10.0 ** random.uniform(-20, 20)
        A[0, 1] = A[1, 0] = 0
        if function is ks.hafnian:
            A[0, 1] = A[1, 0] = -function(A) / function(A[2:, 2:])
        else:
            A[0, 1] = -function(A) / function(np.delete(A[1:], 1, 1))
        exact = function(A, ring="exact")
        for atol in abs(A).max() ** (3 if function is ks.hafnian else 6) * np.logspace(-18, -12, 7):
            assert function(A, atol=atol) == pytest.approx(exact, rel=1e-6, abs=atol)


def test_noise_on_the_zeros_of_a_state_is_no_asymmetry():
    noise = np.array([[0, 3e-17], [-1e-17, 0]])
    assert ks.hafnian(noise + 0.6 * np.eye(2), repeats=[2, 2]) == pytest.approx(0.36)
    for container in (np.asarray, scipy.sparse.coo_array):
        found = ks.hafnian(container(noise), repeats=[2, 1], loops=[[2, 3], [1, 1]])
        assert found == pytest.approx([12, 1])
    for A, loops in [(noise, None), (noise, [[2, 3], [0, 0]]), ([np.eye(2), noise], None)]:
        with pytest.raises(ks.InputError, match="not symmetric"):
            ks.hafnian(A, repeats=[2, 2], loops=loops)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: ks.permanent(A, atol=-1), "atol=-1"),
        (lambda A: ks.hafnian(A, atol=np.nan), "atol=nan"),
        (lambda A: ks.hafnian(A, loops=[1]), "2 weights"),
        (lambda A: ks.hafnian(A, loops=[1, np.inf]), r"loops\[1\] = inf"),
        (lambda A: ks.hafnian(A, repeats=[[1, 1], [1, -1]]), r"repeats\[1, 1\] = -1"),
        (lambda A: ks.permanent(A, rows=[[1, 1]] * 2, cols=[[1, 1]] * 3), r"\(3,\) for cols"),
        (lambda A: ks.permanent(A * [1, np.nan], cols=[[2, 0]]), r"A\[0, 1\] = nan"),
        (lambda A: ks.permanent_minors(A), "2 rows and 2 columns"),
        (lambda A: ks.permanent(A, rows=[[0, 0], [1, 1]], shard="1/2", checkpoint="x"), "shards"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ks.InputError, match=message):
        call(np.ones((2, 2)))


def test_a_batch_too_large_is_refused_before_it_is_made():
    rows = np.ones((10**6, 1, 2), int)
    with pytest.raises(ks.BudgetError, match="memory"):
        ks.permanent(np.eye(2), rows=rows, cols=rows.swapaxes(0, 1))
