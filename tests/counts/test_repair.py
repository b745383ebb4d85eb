"""No float is silently wrong: it is accurate, or it comes with a warning or an error."""

import math
import warnings

import numpy as np
import pytest

import kronscale_gpu as ks


def hard_matrices(random, order):
    shape = order, order
    positive = random.random(shape)
    yield (
        positive
        * 10.0 ** random.uniform(-12, 12, (order, 1))
        * 10.0 ** random.uniform(-12, 12, order)
    )
    yield 10.0 ** random.uniform(-15, 15, shape)
    yield random.normal(size=shape) * 10.0 ** random.uniform(-8, 8, shape)
    yield np.triu(positive, 1) + 1e-4 * np.diag(random.random(order)) + 1e-30 * positive
    yield positive * (random.random(shape) < 0.3) + 1e-20 * random.normal(size=shape)
    yield np.exp(2j * np.pi * np.outer(range(order), range(order)) / order)
    yield positive * 1e-200 ** (np.arange(order)[:, None] % 2) * 1e100
    yield np.outer(random.normal(size=order), random.normal(size=order))
    yield np.where(random.random(shape) < 0.1, 1e9, positive)


def assert_accurate_or_flagged(compute, exact, must_be_accurate):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = compute()
    assert all(warning.category is ks.AccuracyWarning for warning in caught)
    if must_be_accurate or not caught:
        assert found == pytest.approx(exact, rel=1e-8 if must_be_accurate else 1e-5, abs=0)


@pytest.mark.parametrize("method", ["auto", "sieve", "tensor", "frontier"])
@pytest.mark.parametrize("repairs", [True, False])
@pytest.mark.sampled(6)
def test_hard_matrices(method, repairs, monkeypatch, random):
    if not repairs:  # as for an order at which a repair would take too long
        monkeypatch.setattr("kronscale_gpu.counts.planning.with_repairs", lambda step, *_: step)
    compared = 0
    for matrix in hard_matrices(random, 10):
        square = np.tril(matrix.T) + np.triu(matrix, 1)
        for function, arguments in (
            (ks.permanent, [matrix]),
            (ks.permanent, [matrix[:7]]),
            (ks.hafnian, [square]),
            (ks.hafnian, [square[:7, :7], True]),
        ):
            try:
                exact = function(*arguments, ring="exact")
            except ks.InputError:
                continue  # beyond the range of floats
            if abs(exact) > 1e-300:
                assert_accurate_or_flagged(
                    lambda f=function, a=arguments: f(*a, method=method), exact, repairs
                )
                compared += 1
    assert compared >= 20


def test_cancellation_that_cannot_be_repaired_names_the_remedy(monkeypatch):
    monkeypatch.setattr("kronscale_gpu.counts.refinement.FRONTIER_SECONDS", 1e-9)
    monkeypatch.setattr("kronscale_gpu.engine.repair.REPAIR_SECONDS", 1e-9)
    fourier = np.exp(2j * np.pi * np.outer(range(12), range(12)) / 12)  # its permanent is 0
    with pytest.warns(ks.AccuracyWarning, match='ring="exact"'):
        ks.permanent(fourier)


def test_exact_cancellation_gives_zero():
    splitter = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
    assert ks.permanent(splitter) == ks.permanent(splitter, rows=[3, 3], cols=[3, 3]) == 0
    assert ks.permanent(np.stack([splitter] * 3000)).tolist() == [0] * 3000


def test_the_range_of_floats():
    assert ks.permanent(np.diag([1e300, 1e300, 1e-300, 1e-300])) == pytest.approx(1)
    assert ks.hafnian(
        np.kron(np.diag([1e-300, 1e-300, 1e300, 1e300]), [[0, 1], [1, 0]])
    ) == pytest.approx(1)
    with pytest.warns(ks.AccuracyWarning, match="underflows"):
        assert ks.permanent(np.full((3, 3), 1e-200)) == 0


@pytest.mark.slow
def test_a_dense_permanent_past_two_to_the_32_terms(random):
    a, b = random.uniform(0.5, 1.5, (2, 34))
    expected = math.factorial(34) * a.prod() * b.prod()
    assert ks.permanent(np.outer(a, b), method="sieve") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "sieve"])
def test_what_cancels_across_a_wide_matrix_is_noticed(method, backend):
    options = {"method": method, "backend": backend}
    assert ks.permanent([[2.0**-60, -2, 0, 2]], **options) == 2.0**-60
    wide = np.array([[2.0**-60, 2, -2, 0, 0], [0, 0, 0, 1, 1]])
    assert ks.permanent(wide, **options) == ks.permanent(wide.T, **options) == 2.0**-59


@pytest.mark.parametrize("shape", [(1, 5000), (8, 300), (14, 40)])
def test_ordinary_wide_matrices_need_no_repair(shape, random, no_repair):
    A = random.normal(size=shape)
    assert ks.permanent(A) == pytest.approx(ks.permanent(A, ring="exact"), rel=1e-8)
