import itertools
import math
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import oracles
import pytest
from number_kinds import ALL_KINDS, INTEGERS, binary_field

import kronscale_gpu as ks
from kronscale_gpu import Decomposition
from kronscale_gpu.circuits import (
    Circuit,
    circuit_hafnian,
    circuit_P,
    circuit_permanent,
    determinantal_sieve,
    has_multilinear_term,
    multilinear_coefficient,
    odd_sieve,
)


def random_circuit(random, variables, gates=14):
    """A circuit, and its expansion: from sorted tuples of variables to coefficients."""
    pool = [(x, Counter({(i,): 1})) for i, x in enumerate(Circuit.variables(variables))]

    def times(a, b):
        terms = Counter()
        for (s, c), (t, d) in itertools.product(a[1].items(), b[1].items()):
            terms[tuple(sorted(s + t))] += c * d
        return a[0] * b[0], terms

    def plus(a, b):
        return a[0] + b[0], Counter({t: a[1][t] + b[1][t] for t in {*a[1], *b[1]}})

    def pick(most):
        fitting = [entry for entry in pool if entry[0].degree <= most]
        return fitting[random.integers(len(fitting))]

    for _ in range(gates):
        c = int(random.integers(-2, 4))
        pool.append(
            plus(times(pick(1), (c, Counter({(): c}))), plus(pick(2), (c, Counter({(): c}))))
        )
    result = pool[-1]
    while result[0].degree <= variables:
        result = plus(
            times(result, times(pick(2), pick(1)) if random.random() < 0.3 else pick(2)), pick(3)
        )
        pool.append(result)
    return result


def value_of(terms, point):
    return sum(c * math.prod(point[i] for i in term) for term, c in terms.items())


@pytest.mark.parametrize("kind", ALL_KINDS, ids=repr)
def test_evaluation_in_every_ring(kind, random):
    circuit, terms = random_circuit(random, 3)
    points = kind.draw(random, (2, 2, 3))
    expected = [[value_of(terms, point) for point in row] for row in kind.exact(points)]
    kind.check(circuit.evaluate(points, ring=kind.ring()), expected)


def test_homogeneous_parts_and_gradients(random):
    for _ in range(10):
        circuit, terms = random_circuit(random, 4)
        point = random.integers(-5, 6, 4).tolist()
        for degree in range(circuit.degree + 2):
            part = {term: c for term, c in terms.items() if len(term) == degree}
            assert circuit.homogenize(degree).evaluate(point) == value_of(part, point)
        slopes = [
            sum(
                c
                * term.count(i)
                * value_of({term[: term.index(i)] + term[term.index(i) + 1 :]: 1}, point)
                for term, c in terms.items()
                if i in term
            )
            for i in range(4)
        ]
        gradient = circuit.gradient()
        assert gradient.evaluate(point).tolist() == slopes
        assert gradient[2].evaluate(point) == slopes[2]
        assert gradient.size <= 4 * circuit.size


@pytest.mark.parametrize(
    "route",
    [
        {},
        {"method": "subsets"},
        {"method": "sieve"},
        {"method": "tensor"},
        {"decomposition": Decomposition.pratt(2)},
        {"method": "sieve", "ring": 2**20},
    ],
    ids=str,
)
@pytest.mark.sampled(4)
def test_multilinear_coefficients(route, cpu_backend, random):
    nonzero = 0
    for variables in [*range(1, 8)] * 2:
        circuit, terms = random_circuit(random, variables)
        expected = terms[tuple(range(variables))]
        found = multilinear_coefficient(circuit, backend=cpu_backend, **route)
        assert found == (expected % route["ring"] if "ring" in route else expected)
        nonzero += expected != 0
    assert nonzero >= 3


def test_the_cut_where_degrees_jump_over_a_third():
    x = Circuit.variables(9)
    circuit = math.prod(x[i] * x[i + 1] for i in range(0, 8, 2)) * x[8]
    assert circuit.skewness == 2
    assert multilinear_coefficient(circuit, method="tensor") == 1
    with pytest.raises(ks.InputError, match=r"not 1-skew: gate \d+"):
        multilinear_coefficient(circuit, skew=1)


def test_constants_of_every_kind(tmp_path):
    (a, b), field = Circuit.variables(2), binary_field(0x11D)
    for constant, square in [
        (Fraction(1, 3), Fraction(1, 9)),
        (0.5, 0.25),
        (2j, -4),
        (10**30, 10**60),
        (field(0x80), field(0x13)),
    ]:
        circuit = (constant * a + 1) * (b * constant - 3)
        circuit.save(tmp_path / "circuit.json")
        loaded = Circuit.load(tmp_path / "circuit.json")
        assert (
            multilinear_coefficient(loaded)
            == multilinear_coefficient(circuit, method="tensor")
            == square
        )
        assert (loaded - circuit).evaluate([5, 7]) == 0


def test_files(tmp_path):
    a, b = Circuit.variables(2)
    path = tmp_path / "gradient.json"
    (a * b + a).gradient().save(path)
    assert Circuit.load(path).evaluate([3, 4]).tolist() == [5, 3]
    stored = (
        '{"format":"kronscale-circuit","version":1,"variables":1,"outputs":2,'
        '"gates":[["x",0],["c","1/2"],["*",0,1]]}'
    )
    path.write_text(stored)
    assert Circuit.load(path).evaluate([3]) == Fraction(3, 2)
    for old, new, message in [
        ('n":1', 'n":2', "upgrade"),
        ("0,1]", "0,2]", "at most 1"),
        ("]]}", "", "damaged"),
    ]:
        path.write_text(stored.replace(old, new))
        with pytest.raises(ks.InputError, match=message):
            Circuit.load(path)
    assert (a * b + 2).to_dot().count("->") == 4


def test_deep_circuits_need_no_recursion():
    (x,) = Circuit.variables(1)
    assert sum([x] * 5000).gradient().evaluate([1]).tolist() == [5000]


@pytest.mark.parametrize(
    "decomposition",
    [
        None,
        Decomposition.pratt(2),
        Decomposition.naive(1),
        Decomposition(*(getattr(Decomposition.pratt(1), s) * 1.0 for s in "UVW"), scale=0.25),
    ],
    ids=repr,
)
def test_explicit_circuits(decomposition, random):
    for n in (1, 2, 3):
        sides = INTEGERS.draw(random, (3, oracles.side(n)))
        assert circuit_P(n, decomposition).evaluate(sides.ravel()) == oracles.P(n, *sides)
    for n in range(1, 8):
        matrix = random.integers(-5, 6, (n, n))
        assert circuit_permanent(n, decomposition).evaluate(matrix.ravel()) == oracles.permanent(
            matrix
        )
        matrix = matrix + matrix.T
        assert circuit_hafnian(n, decomposition).evaluate(matrix.ravel()) == oracles.hafnian(
            matrix.tolist()
        )


def test_explicit_circuits_are_refused_when_wrong_or_huge():
    with pytest.raises(ks.InputError, match="not a decomposition"):
        circuit_P(1, Decomposition(*np.ones((3, 3, 2), int)))
    with pytest.raises(ks.BudgetError, match="limit"):
        circuit_permanent(40)


@pytest.mark.parametrize(
    "route", [{}, {"method": "tensor"}, {"decomposition": Decomposition.ryser(1)}], ids=str
)
@pytest.mark.sampled(3)
def test_sieves_in_characteristic_two(route, random):
    field, answers = binary_field(0b111), Counter()
    for _ in range(25):
        circuit, terms = random_circuit(random, 4, gates=5)
        odd = [term for term, c in terms.items() if c % 2]
        k = int(random.integers(5))
        matrix = field(random.integers(4, size=(k, 4)) * (random.random((k, 4)) < 0.7))

        def spans(columns, matrix=matrix, k=k):
            return not k or (
                len(columns) > 0 and np.linalg.matrix_rank(matrix[:, sorted(columns)]) == k
            )

        multilinear = [term for term in odd if len(set(term)) == len(term) == k]
        for sieve, second, expected in (
            (has_multilinear_term, k, bool(multilinear)),
            (determinantal_sieve, matrix, any(map(spans, multilinear))),
            (odd_sieve, matrix, any(spans({i for i in t if t.count(i) % 2}) for t in odd)),
        ):
            assert sieve(circuit, second, **route) == expected
            answers[sieve, expected] += 1
    assert len(answers) == 6


def test_circuits_may_be_built_from_several_threads():
    barrier, interval = threading.Barrier(2), sys.getswitchinterval()

    def add_by_pairs(x):
        barrier.wait(10)
        layer = [x] * 2**14
        while len(layer) > 1:
            layer = [a + b for a, b in zip(layer[::2], layer[1::2], strict=True)]
        return layer[0]

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(2) as pool:
            sums = list(pool.map(add_by_pairs, Circuit.variables(2)))
    finally:
        sys.setswitchinterval(interval)
    assert [circuit.evaluate([1, -1]) for circuit in sums] == [2**14, -(2**14)]
