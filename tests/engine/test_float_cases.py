"""Inputs that defeat plain floating point, each with its right value."""

from fractions import Fraction

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, circuits

METHODS = ["auto", "sieve", "frontier", "tensor"]


def close(value, rtol=1e-9):
    return pytest.approx(value, rel=rtol, abs=0)


def test_a_small_slope_beside_large_ones():
    assert list(ks.gradient_P(1, [1e18, 1.0, 1.0], [1.0] * 3, [1.0] * 3)[2]) == close(
        [2, 1e18, 1e18]
    )


def test_a_small_slope_is_right_where_the_gradient_is_too_large_to_repeat(random, no_repair):
    x, y, z = random.integers(1, 9, (3, oracles.side(5)))
    y[ks.subsets(5) & 0b11111 == 0] = 0
    expected = ks.gradient_P(5, x, y, z)[2].astype(float)
    assert expected.min() == 0
    assert ks.gradient_P(5, 1.0 * x, y, z)[2] == close(expected, 1e-6)


def test_an_explicit_circuit_on_uneven_rows():
    assert circuits.circuit_permanent(3).evaluate([1e9] * 3 + [1.0] * 6) == close(6e9)


@pytest.mark.parametrize("method", ["auto", "subsets", "sieve", "tensor"])
def test_signed_constants_that_cancel(method):
    (x, y), (a, b, c) = circuits.Circuit.variables(2), (0.1, 0.3, 0.1 + 0.2)
    found = circuits.multilinear_coefficient((a * x + b * y) * (-a * x + c * y), method=method)
    assert found == close(float(Fraction(a) * (Fraction(c) - Fraction(b))))


def test_sums_that_cancel_inside_every_term(backend):
    big = 2.0**57
    sides = np.array([[big, big, 1], [-big, big, 1], [big, big, 1]])
    assert ks.evaluate_P(1, *sides, backend=backend) == close(2 * big**2)


def test_a_tensor_below_the_range_of_its_floats_is_flagged():
    side = np.full(15, 1e-16, np.float32)
    with pytest.warns(ks.AccuracyWarning, match="underflows float32"):
        ks.evaluate_P(2, side, side, side)


@pytest.mark.parametrize("method", METHODS)
def test_a_count_below_the_range_of_floats_is_flagged(method):
    with pytest.warns(ks.AccuracyWarning, match="underflows float64"):
        ks.count_set_partitions([[0], [1], [2]], 3, weights=[1e-120] * 3, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_a_count_that_leaves_the_range_and_comes_back(method):
    sets, weights = [[item] for item in range(6)], [2.0**-400] * 3 + [2.0**400] * 3
    assert ks.count_set_partitions(sets, 6, weights=weights, method=method) == close(1)


def test_the_entry_that_matters_survives_rescaling(backend):
    unit, sides = np.eye(2), ([1e170, 1e-170], [0.0, 1.0], [1.0, 1.0])
    assert ks.evaluate_kron_power(unit, unit, unit, 1, *sides, backend=backend) == close(1e-170)


def test_factors_of_uneven_scale(backend):
    factors, one = np.float32([[[2.0**-14]], [[2.0**7]], [[2.0**7]]]), np.ones(1, np.float32)
    assert ks.evaluate_kron_power(*factors, 12, one, one, one, backend=backend) == 1
    scales = [[[1e200]], [[1e200]], [[1e-200]], [[1e-200]]]
    assert ks.kron_apply(scales, [3.0], backend=backend) == close([3])


def test_the_residual_of_a_decomposition_counts():
    pratt = Decomposition.pratt(2)
    U = pratt.U.astype(float)
    U[1, 0] += 3e-10
    x, y, z = np.ones((3, 15))
    x[1] = y[3] = 1e8
    with pytest.warns(ks.AccuracyWarning):
        ks.evaluate_P(2, x, y, z, Decomposition(U, pratt.V, pratt.W, scale=pratt.scale))


@pytest.mark.parametrize(("residual", "holds"), [(9e-10, True), (1.1e-9, False)])
def test_verify_and_the_first_use_have_one_tolerance(residual, holds):
    naive, ones = Decomposition.naive(2), np.ones(15)
    U = np.hstack([naive.U, residual * ones[:, None]])
    V, W = (np.hstack([side, ones[:, None]]) for side in (naive.V, naive.W))
    assert Decomposition(U, V, W).verify() == holds
    if holds:
        assert ks.evaluate_P(2, ones, ones, ones, Decomposition(U, V, W)) == close(90, 1e-6)
    else:
        with pytest.raises(ks.InputError, match="above the limit of 1e-09"):
            ks.evaluate_P(2, ones, ones, ones, Decomposition(U, V, W))
