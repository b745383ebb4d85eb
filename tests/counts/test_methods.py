"""Permanents, hafnians and set partitions: every method and ring against the definitions."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import oracles
import pytest
import scipy.sparse
from number_kinds import ALL_KINDS, COMPLEX128, FLOAT64, INTEGERS, KERNEL_KINDS, MONTGOMERY

import kronscale_gpu as ks

METHODS = ["auto", "sieve", "tensor", "frontier", "pipeline"]


def by(method, kind=INTEGERS):
    if method != "pipeline":
        return {"method": method, "ring": kind.ring()}
    formula = ks.Decomposition.pratt if kind.has_half else ks.Decomposition.ryser
    return {"decomposition": formula(2), "ring": kind.ring()}


def symmetric(matrices):
    lower = np.tri(matrices.shape[-1], dtype=bool)
    return np.where(lower, matrices, matrices.swapaxes(-1, -2))


def random_family(random, items, count):
    sizes = random.integers(1, 4, count).clip(max=items)
    return [random.choice(items, size, replace=False).tolist() for size in sizes]


def check_permanents(kind, random, shapes, **options):
    for shape in shapes:
        matrix = kind.draw(random, shape)
        kind.check(ks.permanent(matrix, **options), oracles.permanent(kind.exact(matrix)))


def check_hafnians(kind, random, orders, **options):
    for order in orders:
        matrix = symmetric(kind.draw(random, (order, order)))
        for loop in (False, True):
            expected = oracles.hafnian(kind.exact(matrix), loop)
            kind.check(ks.hafnian(matrix, loop, **options), expected)


def check_partitions(kind, random, sizes, **options):
    for items in sizes:
        sets = random_family(random, items, 2 * items) + [[i] for i in range(items)]
        weights, optional = kind.draw(random, (len(sets),)), range(items // 3)
        expected = oracles.set_partitions(sets, range(items // 3, items), kind.exact(weights))
        found = ks.count_set_partitions(sets, items, weights=weights, optional=optional, **options)
        kind.check(found, expected)


@pytest.mark.parametrize("kind", ALL_KINDS, ids=repr)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.sampled(6)
def test_every_method_in_every_ring(method, kind, random):
    check_permanents(
        kind, random, [(0, 0), (1, 1), (2, 2), (5, 5), (2, 4), (5, 3)], **by(method, kind)
    )
    check_hafnians(kind, random, [0, 1, 2, 5], **by(method, kind))
    check_partitions(kind, random, [1, 5], **by(method, kind))


@pytest.mark.parametrize("kind", [*KERNEL_KINDS, INTEGERS], ids=repr)
@pytest.mark.sampled(4)
def test_sieves_on_every_backend(kind, backend, random):
    options = {"method": "sieve", "ring": kind.ring(), "backend": backend}
    check_permanents(kind, random, [(1, 1), (3, 3), (7, 7), (10, 10), (3, 9), (8, 9)], **options)
    check_hafnians(kind, random, [3, 6, 10], **options)
    check_partitions(kind, random, [2, 7], **options)


@pytest.mark.parametrize("kind", [FLOAT64, MONTGOMERY], ids=repr)
def test_the_pipeline_on_every_backend(kind, backend, random):
    for method in ("tensor", "pipeline"):
        check_permanents(kind, random, [(7, 7), (4, 6)], backend=backend, **by(method, kind))
        check_hafnians(kind, random, [6], backend=backend, **by(method, kind))


@pytest.mark.parametrize("kind", [FLOAT64, COMPLEX128], ids=repr)
@pytest.mark.sampled(3)
def test_large_float_permanents_with_and_without_a_row_to_divide_by(kind, backend, random):
    matrices = kind.draw(random, (2, 17, 17))
    for batch in (matrices, matrices * (1 - np.eye(17))):
        kind.check(ks.permanent(batch, backend=backend), ks.permanent(batch, ring="exact"))


@pytest.mark.parametrize("shape", [(14, 15), (15, 16), (18, 18), (19, 19)])
def test_complex_columns_in_pairs_with_and_without_one_left_over(shape, random):
    matrix = COMPLEX128.draw(random, shape)
    COMPLEX128.check(ks.permanent(matrix), ks.permanent(matrix, ring="exact"))


def test_an_exact_permanent_with_more_primes_than_one_pass_takes(backend, random):
    a, b = random.integers(1000, 1400, (2, 20 if backend == "native" else 9))
    expected = math.factorial(len(a)) * math.prod([*a.tolist(), *b.tolist()])
    assert ks.permanent(np.outer(a, b) * [[[1]], [[0]]], backend=backend).tolist() == [expected, 0]


def test_sieves_with_many_tasks(backend, random):
    derangements = [1, 0]
    for n in range(2, 17):
        derangements.append((n - 1) * (derangements[-1] + derangements[-2]))
    options = {"method": "sieve", "backend": backend}
    assert ks.permanent(1 - np.eye(16, dtype=int), **options) == derangements[16]
    assert ks.permanent(1 - np.eye(16), **options) == pytest.approx(derangements[16], rel=1e-12)
    assert ks.hafnian(np.ones((22, 22)), **options) == pytest.approx(math.prod(range(1, 22, 2)))
    cycle = [[i, (i + 1) % 13] for i in range(13)] + [[i] for i in range(13)]
    assert ks.count_set_partitions(cycle, 13, ring=10007, **options) == 521  # a Lucas number
    wide = random.integers(0, 3, (2, 400))
    assert ks.permanent(wide, **options) == wide[0].sum() * wide[1].sum() - wide[0] @ wide[1]


@pytest.mark.parametrize("method", METHODS[:4])
def test_sweep_of_sparse_inputs_with_multiplicities(method, random):
    for _ in range(60):
        shape = random.integers(0, 5, 2)
        matrix = random.integers(-3, 4, shape) * (random.random(shape) < 0.7)
        rows, cols = (random.integers(0, 3, size) for size in shape)
        expected = oracles.permanent(matrix.repeat(rows, 0).repeat(cols, 1))
        assert ks.permanent(matrix, rows=rows, cols=cols, method=method) == expected
        square, loop = symmetric(matrix[: min(shape), : min(shape)]), bool(random.integers(2))
        repeats = random.integers(0, 4, len(square))
        expected = oracles.hafnian(square.repeat(repeats, 0).repeat(repeats, 1), loop)
        assert ks.hafnian(square, loop, repeats=repeats, method=method) == expected
        found = ks.hafnian(square * 1.0, loop, repeats=repeats, method=method)
        assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("backend", ["auto", "numpy"])
@pytest.mark.sampled(2)
def test_structure_never_changes_the_value(backend, monkeypatch, random):
    from kronscale_gpu.counts import choosing

    monkeypatch.setattr(choosing, "_SHORT_SIEVE_SECONDS", 0)
    monkeypatch.setattr(choosing, "_MERGED_ORDER", 2)
    for _ in range(150):
        shape = random.integers(1, 9) + random.integers(0, 2, 2) * random.integers(2)
        matrix = random.integers(-3, 4, shape) * (random.random(shape) < random.uniform(0.1, 0.6))
        counts = [random.integers(1, random.integers(2, 4), size) for size in shape // 2]
        small = matrix[: shape[0] // 2, : shape[1] // 2]
        kinds = (1, 1.0, Fraction(1), 1 + 0j)
        one, square = kinds[random.integers(4)], symmetric(matrix[: min(shape), : min(shape)])
        loop = bool(random.integers(2))
        repeats = random.integers(1, random.integers(2, 4), len(square)).clip(max=12 // len(square))
        sets = random_family(random, shape[0], shape[1])
        for found, expected in [
            (ks.permanent(matrix * one, backend=backend), oracles.permanent(matrix)),
            (
                ks.permanent(small * one, rows=counts[0], cols=counts[1], backend=backend),
                oracles.permanent(small.repeat(counts[0], 0).repeat(counts[1], 1)),
            ),
            (
                ks.hafnian(square * one, loop, repeats=repeats, backend=backend),
                oracles.hafnian(square.repeat(repeats, 0).repeat(repeats, 1), loop),
            ),
            (
                ks.count_set_partitions(sets, shape[0], optional=[0], backend=backend),
                oracles.set_partitions(sets, range(1, shape[0]), [1] * len(sets)),
            ),
        ]:
            assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("count", [1, 7, 17, 70])
def test_batches(count, backend, random):
    matrices = symmetric(INTEGERS.draw(random, (count, 1, 6, 6)))
    for function, oracle in ((ks.permanent, oracles.permanent), (ks.hafnian, oracles.hafnian)):
        expected = [[oracle(matrix.tolist())] for (matrix,) in matrices]
        INTEGERS.check(function(matrices, backend=backend), expected)
        assert np.allclose(
            function(matrices * 1j, backend=backend),
            np.array(expected, float) * (1j**6 if oracle is oracles.permanent else 1j**3),
        )


@pytest.mark.parametrize("kind", [INTEGERS, *KERNEL_KINDS], ids=repr)
def test_gradients(kind, random):
    for shape in [(1, 1), (4, 4), (2, 5), (0, 3)]:
        matrix = kind.draw(random, shape)
        exact = kind.exact(matrix)
        minors = [
            oracles.permanent(np.delete(np.delete(exact, i, 0), j, 1)) for i, j in np.ndindex(shape)
        ]
        kind.check(
            ks.permanent_gradient(matrix, ring=kind.ring()),
            np.reshape(np.array(minors, object), shape),
        )
    for order in (0, 1, 2, 5, 6):
        matrix = symmetric(kind.draw(random, (order, order)))
        exact = kind.exact(matrix)
        minors = [
            oracles.hafnian(np.delete(np.delete(exact, pair, 0), pair, 1))
            if pair[0] != pair[1]
            else 0
            for pair in np.ndindex(order, order)
        ]
        kind.check(
            ks.hafnian_gradient(matrix, ring=kind.ring()),
            np.reshape(np.array(minors, object), (order, order)),
        )


def test_sparse_input_goes_far_past_the_sieves():
    board = nx.to_scipy_sparse_array(nx.grid_2d_graph(12, 12))
    assert ks.hafnian(board) == ks.hafnian(board.toarray()) == 53060477521960000
    assert ks.hafnian(board * 1.0) == pytest.approx(53060477521960000, rel=1e-13)
    order, fibonacci = 3000, [1, 1]
    while len(fibonacci) <= order:
        fibonacci.append(fibonacci[-1] + fibonacci[-2])
    band = scipy.sparse.diags_array([1, 1, 1], offsets=[-1, 0, 1], shape=(order, order), dtype=int)
    assert ks.permanent(band) == ks.hafnian(band, loop=True) == fibonacci[order]
    scaled = float(Fraction(fibonacci[order]) * Fraction(0.625) ** order)
    assert ks.permanent(band * 0.625) == pytest.approx(scaled, rel=1e-11)


def test_items_may_be_anything_hashable():
    queens = [
        [("row", r), ("file", f), ("up", r + f), ("down", r - f)]
        for r in range(8)
        for f in range(8)
    ]
    lines = {item for queen in queens for item in queen}
    diagonals = {item for item in lines if item[0] in ("up", "down")}
    assert ks.count_set_partitions(queens, lines - diagonals, optional=diagonals) == 92
    assert ks.count_set_partitions(iter(queens), lines, optional=diagonals) == 92


@pytest.mark.parametrize("largest", [2**24 // 10, 2**24 // 10 + 1, 2**16, 2**24, 2**24 + 1])
def test_grouped_products_on_either_side_of_their_bound(largest, random):
    matrix = np.full((10, 10), largest) * random.choice([-1, 1], 10)
    assert ks.permanent(matrix, method="sieve") == math.factorial(10) * math.prod(
        matrix[0].tolist()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ks.permanent([[1.0, 2], [np.nan, 4]]), r"A\[1, 0\] = nan"),
        (lambda: ks.permanent(np.array([[1.0, np.inf], [0, 4]])), r"A\[0, 1\] = inf"),
        (lambda: ks.hafnian(np.where(np.eye(64, k=1) + np.eye(64, k=-1), np.inf, 0)), "inf"),
        (lambda: ks.hafnian([[0, np.nan], [np.nan, 0]], method="pfaffian"), "nan"),
        (lambda: ks.permanent([[1.0, np.nan]], rows=[1], cols=[1, 0]), "nan"),
        (lambda: ks.permanent(scipy.sparse.csr_array([[0, np.nan]])), r"A\[0, 1\] = nan"),
        (lambda: ks.permanent([1, 2]), "must be a matrix"),
        (lambda: ks.permanent([[1]], rows=[1.5]), r"rows\[0\] = 1.5"),
        (lambda: ks.permanent([[1]], cols=[1, 1]), "cols=.*list 1"),
        (lambda: ks.permanent([[1]], method="ryser"), "'sieve'"),
        (
            lambda: ks.permanent([[1]], method="sieve", decomposition=ks.Decomposition.pratt(1)),
            "tensor",
        ),
        (lambda: ks.permanent(np.full((3, 3), 1e200)), "overflows"),
        (lambda: ks.hafnian([[0, 1], [2, 0]]), r"not symmetric: A\[0, 1\] differs from A\[1, 0\]"),
        (lambda: ks.hafnian(scipy.sparse.csr_array([[0, 0], [2.0, 0]])), r"symmetric: A\[1, 0\]"),
        (lambda: ks.hafnian(np.ones((2, 4))), "square"),
        (lambda: ks.hafnian([[1]], [2]), "loop="),
        (lambda: ks.hafnian([[1]], repeats=[-2]), r"repeats\[0\] = -2"),
        (lambda: ks.count_set_partitions([[0], [1, 5]], 3), r"sets\[1\] holds 5"),
        (lambda: ks.count_set_partitions([[0], []], 1), r"sets\[1\] is empty"),
        (lambda: ks.count_set_partitions([[0, 0]], 1), "twice"),
        (lambda: ks.count_set_partitions([[0]], 1, weights=[1, 2]), "1 sets"),
        (lambda: ks.count_set_partitions([[0]], 1, weights=[np.nan]), "nan"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ks.InputError, match=message):
        call()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.sampled(5)
def test_hopeless_orders_are_refused(method):
    with pytest.raises(ks.BudgetError, match="order 90"):
        ks.permanent(np.ones((90, 90)), **by(method))
    with pytest.raises(ks.BudgetError, match="order 160"):
        ks.hafnian(np.ones((160, 160), int), **by(method))
    if method != "frontier":
        with pytest.raises(ks.BudgetError, match="order 2000"):
            ks.permanent(np.ones((2000, 2000), int), **by(method))


def test_the_frontier_keeps_to_its_budgets():
    board = nx.to_scipy_sparse_array(nx.grid_2d_graph(22, 22))
    with pytest.raises(ks.BudgetError, match="memory"):
        ks.hafnian(board, method="frontier", memory="2MB")
    with pytest.raises(ks.BudgetError, match="max_seconds"):
        ks.hafnian(board, method="frontier", max_seconds=0.2)
    with pytest.raises(ks.BackendError, match="native only"):
        ks.hafnian(board, method="frontier", backend="numpy")


@pytest.mark.parametrize("modulus", [3, 2**30 + 3, 2**31 - 1])
@pytest.mark.parametrize("order", [6, 22])
def test_the_hafnians_unreduced_sums_never_overflow(order, modulus, cpu_backend):
    largest = -pow(2**32, -1, modulus) % modulus  # in Montgomery's form
    matrix = np.full((order, order), largest)
    found = ks.hafnian(matrix, ring=modulus, method="sieve", backend=cpu_backend)
    assert found == math.prod(range(1, order, 2)) * largest ** (order // 2) % modulus
