"""The native calls that come before any planning."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from test_patterns import hafnian, permanent, symmetric

import kronscale_gpu as ks
from kronscale_gpu.backends import native

SPLITTER = np.array([[1, 1j], [1j, 1]]) / math.sqrt(2)


@pytest.fixture(params=native.instruction_sets())
def unplanned(request, monkeypatch):
    """Any call in floats that reaches the planner fails."""
    monkeypatch.setenv("KRONSCALE_ISA", request.param)
    start = ks.engine.session.Session.start

    def only_exact(session, *arguments):
        assert session.settings.ring == "exact"
        return start(session, *arguments)

    monkeypatch.setattr(ks.engine.session.Session, "start", only_exact)


def gaussian(random, shape, dtype):
    real = random.normal(size=shape)
    return real + 1j * random.normal(size=shape) if dtype is complex else real


def pattern(random, total, length):
    return random.multinomial(total, np.ones(length) / length)


def amplitude(value, *patterns):
    return value / math.prod(math.sqrt(math.factorial(r)) for own in patterns for r in own)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.sampled(2)
def test_permanents_minors_and_gradients(dtype, unplanned, random):
    for total, shape in [
        (1, (1, 2)),
        (3, (9, 7)),
        (6, (3, 4)),
        (9, (7, 5)),
        (11, (9, 9)),
        (30, (3, 2)),
    ]:
        A = gaussian(random, shape[::-1], dtype).T
        rows, cols, wider = (pattern(random, total + k // 2, shape[k > 0]) for k in range(3))
        for function, own in [
            (ks.permanent, cols),
            (ks.permanent_gradient, cols),
            (ks.permanent_minors, wider),
        ]:
            found = function(A, rows=rows.tolist(), cols=own)
            assert found.dtype == dtype
            assert found == pytest.approx(function(A, rows=rows, cols=own, ring="exact"), rel=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
def test_plain_matrices(dtype, unplanned, random):
    for order in range(1, 13):
        A = gaussian(random, (order, order + 1), dtype)
        minors = [permanent(np.delete(A, j, 1), 1, 1) for j in range(order + 1)]
        assert ks.permanent_minors(A) == pytest.approx(minors, rel=1e-9)
        assert ks.permanent(A[:, 1:]) == pytest.approx(minors[0], rel=1e-9)
        by_rows = (ks.permanent_gradient(A[:, 1:]) * A[:, 1:]).sum(1)
        assert by_rows == pytest.approx(np.full(order, minors[0]), rel=1e-8)


@pytest.mark.parametrize("dtype", [float, complex])
def test_hafnians(dtype, unplanned, random):
    for total in range(13):
        size = random.integers(1, 9)
        A, loops = symmetric(gaussian(random, (size, size), float)), gaussian(random, size, dtype)
        repeats = pattern(random, total, size)
        found = ks.hafnian(A, repeats=repeats, loops=loops.tolist())
        assert found.dtype == dtype
        assert found == pytest.approx(hafnian(A, repeats, loops), rel=1e-9)
        A = symmetric(gaussian(random, (size, size), dtype))
        assert ks.hafnian(A, repeats=repeats) == pytest.approx(hafnian(A, repeats), rel=1e-9)
        found = ks.hafnian(A, True, repeats=repeats)
        assert found == pytest.approx(hafnian(A, repeats, A.diagonal()), rel=1e-9)


def test_high_multiplicities_keep_their_digits(unplanned):
    value = ks.permanent(SPLITTER, rows=[70, 70], cols=[70, 70])
    assert amplitude(value, [70] * 4) == pytest.approx(-0.095025473541, abs=1e-11)
    fourier = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / math.sqrt(3)
    rows, cols = [30, 30, 30], [27, 30, 33]
    value = ks.permanent(fourier, rows=rows, cols=cols)
    assert amplitude(value, rows, cols) == pytest.approx(-0.028349802230, abs=1e-11)


def test_a_hong_ou_mandel_zero_is_within_atol(unplanned):
    found = ks.permanent(SPLITTER, cols=[[2, 0], [1, 1], [0, 2]], atol=1e-14)
    assert found == pytest.approx([1j, 0, 1j], abs=1e-14)


def test_patterns_in_doubt_are_left_to_the_planner(random):
    A = gaussian(random, (3, 3), complex) * [[1e-9], [1], [1e9]]
    rows, cols = random.integers(0, 3, (20, 1, 3)), random.integers(0, 3, (4, 3))
    exact = ks.permanent(A, rows=rows, cols=cols, ring="exact")
    assert ks.permanent(A, rows=rows, cols=cols) == pytest.approx(exact, rel=1e-8, abs=0)


def test_what_underflows_midway_is_noticed(random):
    A = symmetric(random.random((4, 4)))
    scales = 2.0 ** np.array([-533, -533, 400, 400])
    assert ks.permanent(A * scales) == pytest.approx(ks.permanent(A) * 2.0**-266, rel=1e-9, abs=0)
    loops = 2.0 ** np.array([900, -533, -533]) * A[0, :3]
    found = ks.hafnian(np.zeros((3, 3)), loops=loops)
    assert found == pytest.approx(A[0, :3].prod() * 2.0**-166, rel=1e-9, abs=0)


def test_threads_keep_their_own_work(random):
    matrices = list(gaussian(random, (64, 12, 12), complex))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ks.permanent, matrices)) == list(map(ks.permanent, matrices))


def test_a_batch_of_hafnians(unplanned, random):
    A, loops = symmetric(gaussian(random, (3, 3), complex)), gaussian(random, (6, 3), complex)
    repeats = [[2, 1, last] for last in range(6)]
    expected = [hafnian(A, *own) for own in zip(repeats, loops, strict=True)]
    assert ks.hafnian(A, repeats=repeats, loops=loops) == pytest.approx(expected, rel=1e-9)
    table = ks.hafnian_table(A, (3, 2, 6), loops=loops[5])
    assert table[2, 1, 5] == pytest.approx(expected[5], rel=1e-9)
