"""What "auto" picks, and the method "roots" by its name."""

import itertools
import math

import networkx as nx
import numpy as np
import oracles
import pytest
import scipy.linalg
from releases.calls import integers, reals, symmetric

import kronscale_gpu as ks


def grid(height, width):
    return nx.to_scipy_sparse_array(nx.grid_2d_graph(height, width))


def band(order, width):
    return np.triu(np.tril(reals(order, order), width), -width)


def queens(size):
    squares = itertools.product(range(size), repeat=2)
    sets = [[f"r{i}", f"c{j}", f"a{i + j}", f"b{i - j}"] for i, j in squares]
    diagonals = sorted({item for members in sets for item in members[2:]})
    return {
        "sets": sets,
        "universe": [f"{c}{i}" for c in "rc" for i in range(size)],
        "optional": diagonals,
    }


PAIRS = list(itertools.combinations(range(12), 2))
CHOICES = [
    ("sieve", ks.permanent, {"A": reals(30, 30)}),
    ("sieve", ks.permanent, {"A": integers(12, 20)}),
    ("sieve", ks.permanent, {"A": band(16, 1)}),
    ("sieve", ks.permanent, {"A": scipy.linalg.block_diag(*reals(2, 20, 20))}),
    ("roots", ks.permanent, {"A": reals(4, 4), "rows": [4] * 4, "cols": [4] * 4}),
    ("roots", ks.permanent, {"A": reals(4, 4), "rows": [5] * 4, "cols": [5] * 4}),
    ("sieve", ks.permanent, {"A": integers(4, 4), "rows": [5] * 4, "cols": [5] * 4}),
    ("roots", ks.permanent, {"A": reals(8, 8), "rows": [[1] * 8, [2, 0] * 4]}),
    ("layers", ks.permanent, {"A": reals(4, 4), "rows": [[1] * 4, [2, 0, 1, 1]] * 20}),
    ("minors", ks.permanent, {"A": reals(9, 3, 3)}),
    ("elimination", ks.permanent, {"A": integers(40, 40), "ring": 2}),
    ("edges", ks.hafnian, {"A": symmetric(reals(10, 10)), "repeats": [4] * 10}),
    ("frontier", ks.permanent, {"A": band(60, 3)}),
    ("constant", ks.permanent, {"A": np.tril(reals(40, 40), -1)}),
    ("roots", ks.permanent_gradient, {"A": reals(12, 12)}),
    ("sieve", ks.permanent_gradient, {"A": integers(8, 8)}),
    ("sieve", ks.hafnian, {"A": symmetric(reals(40, 40))}),
    ("sieve", ks.hafnian, {"A": symmetric(reals(2, 2)), "repeats": [6, 6]}),
    ("roots", ks.hafnian, {"A": symmetric(reals(3, 3)), "repeats": [10] * 3}),
    ("constant", ks.hafnian, {"A": symmetric(reals(41, 41))}),
    ("frontier", ks.hafnian, {"A": grid(6, 60)}),
    ("pfaffian", ks.hafnian, {"A": grid(30, 30)}),
    ("frontier", ks.hafnian, {"A": grid(10, 10) + np.eye(100, dtype=int), "loop": True}),
    ("sieve", ks.hafnian_gradient, {"A": symmetric(reals(16, 16))}),
    ("sieve", ks.count_set_partitions, {"sets": PAIRS, "universe": 12}),
    ("backtracking", ks.count_set_partitions, queens(8)),
]


@pytest.mark.parametrize(("method", "function", "arguments"), CHOICES)
def test_what_auto_picks(method, function, arguments):
    assert ks.plan(function, **arguments).method == method


@pytest.mark.parametrize("dtype", [float, complex])
def test_roots_by_name(dtype, cpu_backend, random):
    matrix = random.uniform(0.5, 1.5, (4, 4)).astype(dtype)
    square, named = symmetric(matrix), {"method": "roots", "backend": cpu_backend}
    for copies in ([1, 1, 1, 1], [3, 0, 2, 1]):
        expanded = square.repeat(copies, 0).repeat(copies, 1)
        for function, keywords, expected in (
            (ks.permanent, {"rows": copies, "cols": copies}, oracles.permanent(expanded)),
            (ks.permanent, {"rows": [copies], "cols": copies}, [oracles.permanent(expanded)]),
            (ks.hafnian, {"repeats": copies}, oracles.hafnian(expanded)),
            (ks.hafnian, {"repeats": [copies], "loop": True}, [oracles.hafnian(expanded, True)]),
        ):
            plan = ks.plan(function, square, **keywords, **named)
            assert plan.method == "roots" and plan.run() == pytest.approx(expected, rel=1e-10)
    assert ks.permanent_gradient(matrix, **named)[0, 0] == pytest.approx(
        oracles.permanent(matrix[1:, 1:])
    )


def test_roots_are_repaired_and_cut_into_shards(tmp_path):
    splitter = np.array([[1.0, 1], [1, -1]])
    assert ks.permanent(splitter, rows=[3, 3], cols=[3, 3], method="roots") == 0
    files, ones = [tmp_path / name for name in "012"], np.ones((7, 7))
    for function, keywords, expected in (
        (ks.permanent, {"rows": [6] * 7, "cols": [6] * 7}, math.factorial(42)),
        (ks.hafnian, {"repeats": [4] * 7}, math.prod(range(1, 28, 2))),
    ):
        for number, file in enumerate(files):
            file.unlink(missing_ok=True)
            function(ones, **keywords, method="roots", shard=(number, 3), checkpoint=file)
        assert ks.merge(files) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("function", "matrix"),
    [
        (ks.permanent, integers(3, 3)),
        (ks.permanent, reals(2, 3)),
        (ks.hafnian_gradient, np.ones((4, 4))),
    ],
)
def test_roots_are_refused_where_they_do_not_apply(function, matrix):
    with pytest.raises(ks.InputError, match='method="roots" takes'):
        function(matrix, method="roots")


def test_a_repair_does_not_read_the_clock(monkeypatch):
    """Under a clock that jumps by minutes, the same items are repaired."""
    splitter = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
    clock = itertools.count(step=100.0)
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    for method in ("auto", "sieve"):
        found = ks.permanent(splitter, rows=[20, 20], cols=[20, 20], method=method, seed=1)
        assert found == pytest.approx(math.factorial(20) ** 2 * math.comb(20, 10) / 2**20, rel=1e-9)
