"""The native calls that come before any planning."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracles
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


def planned(function, *arguments, **options):
    return ks.plan(function, *arguments, **options).run()


def assert_same(found, expected):
    assert type(found) is type(expected) and np.shape(found) == np.shape(expected)
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.dtype == expected.dtype
    if found.dtype.kind in "fc":
        assert found == pytest.approx(expected, rel=1e-9 if found.real.itemsize == 8 else 1e-3)
    else:
        assert found.tolist() == expected.tolist()
        assert set(map(type, found.flat)) == set(map(type, expected.flat))


@pytest.fixture(params=native.instruction_sets())
def both_ways(request, monkeypatch):
    """Check that a call needs no plan, and that it gives what its plan gives."""
    monkeypatch.setenv("KRONSCALE_ISA", request.param)

    def check(function, *arguments, **options):
        expected = planned(function, *arguments, **options)
        with monkeypatch.context() as patch:
            patch.delattr(ks.engine.Plan, "run")
            assert_same(found := function(*arguments, **options), expected)
        return found

    return check


class Subclass(np.ndarray):
    pass


FORMS = {
    **{code: lambda A, code=code: A.astype(code) for code in "?bBhHiIlLqQefdFDO"},
    "lists": lambda A: A.tolist(),
    "tuples of floats": lambda A: tuple(tuple(map(float, row)) for row in A),
    "rows": list,
    "numpy's scalars": lambda A: [list(row) for row in A.astype("f")],
    "a late complex": lambda A: [*A[:-1].tolist(), (A[-1] + 0j).tolist()],
    "subclass": lambda A: A.astype(float).view(Subclass),
    "strided": lambda A: np.asfortranarray(A[::-1, ::-1].repeat(2, 1))[::-1, ::-2],
    "read only": lambda A: np.broadcast_to(A, A.shape),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.sampled(3)
def test_every_form_of_an_array(form, both_ways, random):
    A, x = symmetric(random.integers(1, 5, (6, 6))), random.integers(1, 9, (2, 15))
    for function in (ks.permanent, ks.permanent_gradient, ks.hafnian):
        both_ways(function, FORMS[form](A))
    both_ways(ks.permanent, FORMS[form](A[:4]))
    both_ways(ks.permanent_minors, FORMS[form](A[1:]))
    both_ways(ks.evaluate_P, 2, FORMS[form](x), x[0], x[1].astype("u1"))
    if form[0] not in "efdFDtnas":
        both_ways(ks.permanent, A * 0.5, rows=FORMS[form](A[:2] % 3), cols=range(6))


@pytest.mark.parametrize(
    "ring", [None, "exact", 2, 3, 4, 15, 2**31 - 1, 2**31 + 11, 2**32, 2**62, np.int64(2**63 - 1)]
)
@pytest.mark.sampled(3)
def test_integers_of_every_size(ring, both_ways, random):
    def reduced(value):
        return value if ring in (None, "exact") else value % int(ring)

    for order, bits in itertools.product(range(1, 9), (1, 7, 31, 63)):
        A = random.integers(-(2**bits), 2**bits, (order, order + 2), np.int64)
        S, exact = symmetric(A[:, :order]), A.astype(object)
        for part in (slice(2, None), slice(1, None), slice(None)):
            assert both_ways(ks.permanent, A[:, part].T, ring=ring) == reduced(
                oracles.permanent(exact[:, part])
            )
        for loop in (False, True):
            assert both_ways(ks.hafnian, S, loop, ring=ring) == reduced(
                oracles.hafnian(S.astype(object), loop)
            )
        if order < 5:
            rows, cols = random.integers(3, size=(3, order)), random.integers(2, size=order + 2)
            both_ways(ks.permanent, A, rows=rows, cols=cols, ring=ring)
            both_ways(ks.permanent_gradient, A, rows=rows, cols=cols, ring=ring)
            both_ways(ks.hafnian, S, repeats=rows, loops=A[:, -1], ring=ring)
            x = random.integers(
                -(2 ** min(bits, 63 if ring not in (None, "exact") else 31)),
                2**31,
                (3, math.comb(3 * order, order)),
            )
            both_ways(ks.evaluate_P, order, *x, ring=ring)


def test_values_at_the_bound_have_enough_primes(both_ways):
    for bits in range(1, 64):
        for entry in (2**bits - 1, -(2**bits)):
            for order in (1, 2, 7):
                assert ks.permanent(np.diag([entry] * order)) == entry**order
                assert ks.hafnian(np.diag([entry] * order), loop=True) == entry**order
    assert both_ways(ks.permanent, np.full((15, 15), 2**62)) == math.factorial(15) << 62 * 15


def test_a_prime_field_stays_one(both_ways):
    field = pytest.importorskip("galois").GF(7)
    A = field([[1, 2], [3, 4]])
    assert both_ways(ks.permanent, A) == both_ways(ks.permanent, [[1, 2], [3, 4]], ring=field) == 3
    both_ways(ks.permanent_gradient, A)


@pytest.mark.parametrize("dtype", [float, complex])
def test_rectangles_and_batches_of_matrices(dtype, both_ways, random):
    for height, width in itertools.product((1, 2, 5, 9), (1, 3, 6, 11)):
        A = gaussian(random, (2, 1, height, width), dtype) + 2
        both_ways(ks.permanent, A)
        both_ways(ks.permanent_gradient, A[0, 0, :5], cols=random.integers(3, size=width))
    S = symmetric(gaussian(random, (3, 5, 5), dtype))
    both_ways(ks.hafnian, S, loops=S[:, 0], repeats=random.integers(3, size=(3, 5)))
    for loops in (None, S[0, 0, :2], S[:, 0, :2]):
        both_ways(ks.hafnian_table, S[:, :2, :2], (3, 4), loops=loops)


@pytest.mark.parametrize("dtype", [float, complex])
def test_hafnians_by_the_sieve_and_by_edges(dtype, both_ways, random):
    for repeats in ([1] * 17, [1] * 22, [3] * 8, [4] * 7, [2] * 11 + [1], [9, 1, 2, 2, 3, 3, 1, 4]):
        A = symmetric(gaussian(random, (len(repeats),) * 2, dtype)) + 3
        both_ways(ks.hafnian, A, repeats=repeats, loops=A[0] ** 0.5 if dtype is complex else A[0])
        both_ways(ks.hafnian, A, repeats=repeats)


@pytest.mark.parametrize("order", ["colex", "lex"])
def test_small_P_of_any_sizes(order, both_ways, random):
    for sizes in itertools.product(range(4), repeat=3):
        lengths = [math.comb(sum(sizes), size) for size in sizes]
        x, y, z = (random.integers(1, 9, (2, length)) for length in lengths)
        both_ways(ks.evaluate_P, sizes, x, y[0], z, order=order)
        both_ways(ks.evaluate_P, list(sizes), x[0] + 1j * x[1], y[0], z[0].astype("f"), order=order)


def test_small_P_leaves_doubts_to_the_planner():
    assert ks.evaluate_P(1, [1e-200, 0, 0], [0, 1e-200, 0], [0, 0, 1e300]) == pytest.approx(1e-100)
    assert ks.evaluate_P(1, [1e17, 1, -1e17], [1, 1, 1], [1, 1, 1]) == 2
    with pytest.raises(ks.InputError, match="overflows float32"):
        ks.evaluate_P(1, *np.full((3, 3), 1e20, "f"))


def test_harmless_options_need_no_plan(both_ways):
    options = {"progress": False, "seed": 1, "max_seconds": 60, "memory": "1GB", "threads": 2}
    options |= {"backend": "native", "checkpoint": None, "checkpoint_every": 5, "method": "auto"}
    assert both_ways(ks.permanent, [[1, 2], [3, 4]], **options) == 10
    assert both_ways(ks.evaluate_P, 0, [2], [3], [4], **options) == 24


@pytest.mark.parametrize(
    "wrong",
    [
        {"A": [[1, 2], [3]]},
        {"A": [[1, 2], [3, [4]]]},
        {"A": [[1, 2], 3]},
        {"A": [[1, 2], [3, "4"]]},
        {"A": [[1, 2], [3, np.datetime64(4, "s")]]},
        {"A": [[1, 2], [3, math.nan]]},
        {"A": np.ma.masked_equal([[1, 2], [3, 4]], 4)},
        {"A": [[1.0]], "ring": 7},
        {"A": [[1]], "ring": True},
        {"A": [[1]], "ring": 2**63},
        {"A": [[1]], "rows": [-1]},
        {"A": [[1.0]], "rows": [[1], [-1]]},
        {"A": [[1]], "rows": [[1]] * 2, "cols": [[1]] * 3},
        {"A": [[1]], "memory": "much"},
        {"A": [[1]], "seed": -1},
        {"A": [[1]], "max_seconds": math.nan},
    ],
    ids=str,
)
def test_wrong_arguments_are_still_refused(wrong):
    with pytest.raises(ks.InputError):
        ks.permanent(**wrong)


def test_what_does_not_fit_a_word_is_left_to_the_planner():
    assert ks.permanent([[2**63, 1], [1, -1]]) == 1 - 2**63
    assert ks.permanent(np.array([[2**64 - 1]], "u8")) == 2**64 - 1
    endless = []
    endless.append(endless)
    with pytest.raises(ks.InputError, match="nested"):
        ks.permanent(endless)
