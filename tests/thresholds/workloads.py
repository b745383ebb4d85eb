"""Small calls, each checked against an oracle. They take a generator and the options of a call."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import oracles
import scipy.linalg
import scipy.sparse

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, circuits

PRIME = 2**31 - 1


def draw(random, shape, dtype):
    if dtype is int:
        return random.integers(1, 9, shape)
    imaginary = 1j * random.uniform(-0.3, 0.3, shape) if np.dtype(dtype).kind == "c" else 0
    return (random.uniform(0.5, 1.5, shape) + imaginary).astype(dtype)


def check(found, expected, ring=None):
    found, expected = np.asarray(found), np.asarray(expected, object)
    assert found.shape == expected.shape
    if found.dtype.kind in "fc":
        rtol = 1e-3 if np.finfo(found.dtype).bits == 32 else 1e-9
        assert np.allclose(found, expected.astype(complex), rtol, 0)
    else:
        assert np.array_equal(found, expected % ring if ring else expected)


def permanent(order, dtype=float, ring=None, items=(), **fixed):
    def work(random, **options):
        left, right = draw(random, (2, *items, order, 2), dtype)
        pairs = zip(left.reshape(-1, order, 2), right.reshape(-1, order, 2), strict=True)
        expected = np.array([oracles.rank_two_permanent(*pair) for pair in pairs], object)
        found = ks.permanent(left @ right.swapaxes(-1, -2), ring=ring, **fixed, **options)
        check(found, expected.reshape(items), ring)

    return work


def repeated_permanent(copies, dtype=complex, patterns=(), **fixed):
    def work(random, **options):
        left, right = draw(random, (2, len(copies), 2), dtype)
        expected = oracles.rank_two_permanent(left.repeat(copies, 0), right.repeat(copies, 0))
        rows = np.tile(copies, (*patterns, 1))
        found = ks.permanent(left @ right.T, rows=rows, cols=list(copies), **fixed, **options)
        check(found, np.full(patterns, expected, object))

    return work


def all_outputs(photons, modes, dtype):
    def work(random, **options):
        left, right = draw(random, (photons, 2), dtype), draw(random, (modes, 2), dtype)
        outputs = itertools.combinations_with_replacement(range(modes), photons)
        patterns = np.array([np.bincount(output, minlength=modes) for output in outputs])
        expected = [oracles.rank_two_permanent(left, right.repeat(own, 0)) for own in patterns]
        check(ks.permanent(left @ right.T, cols=patterns, **options), expected)

    return work


def permanent_gradient(order, dtype=float):
    def work(random, **options):
        left, right = draw(random, (2, order, 2), dtype)
        minors = [
            [
                oracles.rank_two_permanent(np.delete(left, i, 0), np.delete(right, j, 0))
                for j in (0, -1)
            ]
            for i in range(order)
        ]
        check(ks.permanent_gradient(left @ right.T, **options)[:, [0, -1]], minors)

    return work


def hafnian(copies, dtype=float, ring=None, patterns=(), **fixed):
    def work(random, **options):
        a, b = draw(random, (2, len(copies)), dtype)
        expected = oracles.rank_two_hafnian(a.repeat(copies), b.repeat(copies))
        repeats = np.tile(copies, (*patterns, 1))
        matrix = np.outer(a, b) + np.outer(b, a)
        found = ks.hafnian(matrix, repeats=repeats, ring=ring, **fixed, **options)
        check(found, np.full(patterns, expected, object), ring)

    return work


def hafnian_gradient(order):
    def work(random, **options):
        a, b = draw(random, (2, order), float)
        minors = [
            oracles.rank_two_hafnian(np.delete(a, [0, j]), np.delete(b, [0, j]))
            for j in range(1, order)
        ]
        check(ks.hafnian_gradient(np.outer(a, b) + np.outer(b, a), **options)[0, 1:], minors)

    return work


def hafnian_table(random, **options):
    a, b = draw(random, (2, 3), float)
    table = ks.hafnian_table(np.outer(a, b) + np.outer(b, a), 5, **options)
    for repeats in ((4, 4, 4), (1, 0, 3), (2, 3, 1)):
        check(table[repeats], oracles.rank_two_hafnian(a.repeat(repeats), b.repeat(repeats)))


def cancelling_permanent(random, **options):
    """Glynn's sum loses all of its digits here."""
    splitter, half = np.array([[1.0, 1], [1, -1]]), 20
    found = ks.permanent(splitter, rows=[2 * half] * 2, cols=[2 * half] * 2, **options)
    check(found, math.factorial(2 * half) ** 2 * math.comb(2 * half, half))


def uneven_permanent(random, **options):
    left, right = draw(random, (2, 10, 2), float) * 1e3 ** random.integers(-2, 3, (2, 10, 1))
    check(ks.permanent(left @ right.T, **options), oracles.rank_two_permanent(left, right))


def block_permanent(orders, dtype=int):
    def work(random, **options):
        sides = [draw(random, (2, order, 2), dtype) for order in orders]
        matrix = scipy.linalg.block_diag(*(left @ right.T for left, right in sides))
        expected = math.prod(oracles.rank_two_permanent(*pair) for pair in sides)
        check(ks.permanent(matrix, **options), expected)

    return work


def banded_permanent(order, dtype):
    def work(random, **options):
        band = scipy.sparse.diags_array(
            [1, 1, 1], offsets=[-1, 0, 1], shape=(order, order), dtype=dtype
        )
        fibonacci = np.linalg.matrix_power(np.array([[1, 1], [1, 0]], object), order)[0, 0]
        check(ks.permanent(band, **options), fibonacci)

    return work


def dominoes(random, **options):
    grid = nx.to_scipy_sparse_array(nx.grid_2d_graph(12, 12))
    check(ks.hafnian(grid, **options), 53060477521960000)


def covers(items, count, sizes=(3, 4), **fixed):
    def work(random, **options):
        sets = [random.permutation(items)[: random.choice(sizes)].tolist() for _ in range(count)]
        sets += np.array_split(random.permutation(items), items // sizes[0])
        sets, weights = (
            [list(map(int, s)) for s in sets],
            random.integers(-3, 9, len(sets)).tolist(),
        )
        found = ks.count_set_partitions(sets, items, weights=weights, **fixed, **options)
        check(found, oracles.exact_covers(sets, items, weights))

    return work


def wide_frontier(width):
    """Three rows of items, covered by whole rows or by columns."""

    def work(random, **options):
        grid = np.arange(3 * width).reshape(3, width)
        sets, weights = [*grid.tolist(), *grid.T.tolist()], draw(random, width + 3, int).tolist()
        found = ks.count_set_partitions(
            sets, grid.size, weights=weights, method="frontier", **options
        )
        check(found, math.prod(weights[:3]) + math.prod(weights[3:]))

    return work


def tripartition(n, dtype=float, decomposition=None, ring=None, items=(), **fixed):
    def work(random, **options):
        weights = draw(random, (3, 3 * n), dtype)
        sides = [np.array(oracles.products_over_sets(n, row), weights.dtype) for row in weights]
        sides[0] = np.tile(sides[0], (*items, 1))
        found = ks.evaluate_P(n, *sides, decomposition, ring=ring, **fixed, **options)
        check(found, np.full(items, oracles.P_of_products(n, *weights.tolist()), object), ring)

    return work


def tripartition_gradient(density):
    def work(random, **options):
        sides = draw(random, (3, 84), float) * (random.random((3, 84)) < density)
        check(ks.gradient_P(3, *sides, **options), oracles.gradient_P(3, *sides))

    return work


def kron(*shapes, dtype=float, ring=None, rows=3, density=1, scale=1):
    def work(random, **options):
        factors = [
            draw(random, shape, dtype) * (random.random(shape) < density) for shape in shapes
        ]
        x = expected = draw(random, (rows, math.prod(width for _, width in shapes)), dtype) * scale
        expected = x.astype(object if dtype is int else complex).T
        for factor in factors:
            expected = (factor @ expected.reshape(factor.shape[1], -1)).T
        for call in (
            ks.kron_apply,
            lambda *given, **more: ks.plan(ks.kron_apply, *given, **more).run(),
        ):
            check(call(factors, x, ring=ring, **options), expected.reshape(rows, -1), ring)

    return work


def kron_power(side, rank, power, dtype=float):
    def work(random, **options):
        factors, vectors = draw(random, (3, side, rank), dtype), draw(random, (3, side), dtype)
        sides = [math.prod(np.ix_(*[vector] * power)).ravel() for vector in vectors]
        expected = np.einsum("si,sir->sr", vectors, factors, dtype=float).prod(0).sum() ** power
        check(ks.evaluate_kron_power(*factors, power, *sides, **options), expected)

    return work


def coefficient(random, **options):
    left, right = draw(random, (2, 6, 2), int)
    variables = circuits.Circuit.variables(6)
    product = math.prod(
        sum(map(circuits.Circuit.__mul__, variables, row)) for row in (left @ right.T).tolist()
    )
    check(
        circuits.multilinear_coefficient(product, **options),
        oracles.rank_two_permanent(left, right),
    )


def circuit_batch(random, **options):
    x, y = circuits.Circuit.variables(2)
    points = draw(random, (40, 2), int)
    found = ((x + 2 * y) * y).evaluate(points)
    check(found, (points[:, 0] + 2 * points[:, 1]) * points[:, 1])


def exact_floats(random, **options):
    matrix = draw(random, (5, 5), float)
    expected = oracles.permanent([[Fraction(entry) for entry in row] for row in matrix])
    assert ks.permanent(matrix, ring="exact", **options) == float(expected)


def verification(random, **options):
    pratt = Decomposition.pratt(2)
    large = pratt.U.astype(object) * 2**60 + 0
    assert Decomposition(large, pratt.V, pratt.W, scale=pratt.scale / 2**60).verify(**options)
    large[7, 5] += 1
    assert not Decomposition(large, pratt.V, pratt.W, scale=pratt.scale / 2**60).verify(**options)


def longest_path(random, **options):
    graph = nx.complete_bipartite_graph(5, 9)
    graph.add_edges_from([(5, "tail"), (6, 7)])
    path = ks.find_path(graph, **options)
    assert oracles.is_walk(graph, path) and len(path) == 13


def hamiltonicity(order, **fixed):
    """The generalised Petersen graph G(n, 2) is Hamiltonian unless n is 5 modulo 6."""

    def work(random, **options):
        graph = nx.cycle_graph(order)
        graph.add_edges_from((i, order + i) for i in range(order))
        graph.add_edges_from((order + i, order + (i + 2) % order) for i in range(order))
        cycle = ks.hamiltonian_cycle(graph, **fixed, **options)
        assert cycle is None if order % 6 == 5 else oracles.is_walk(graph, cycle, closed=True)
        assert cycle is None or len(cycle) == len(graph)

    return work


def wide_bags(width):
    """A cycle has a Hamiltonian cycle, under a decomposition of any width."""

    def work(random, **options):
        tree = nx.Graph([(frozenset(range(width + 1)), frozenset([0, width, width + 1]))])
        graph = nx.cycle_graph(width + 2)
        graph.add_edges_from([(1, 5), (2, 7)])
        cycle = ks.hamiltonian_cycle(graph, tree, method="treewidth", **options)
        assert len(cycle) == width + 2 and oracles.is_walk(graph, cycle, closed=True)

    return work


def transversal(order, copies=1, **fixed):
    """The table of the cyclic group has a transversal just if its order is odd."""

    def work(random, **options):
        triples = [(i, j, (i + j) % order) for i, j in itertools.product(range(order), repeat=2)]
        triples = [tuple(100 * copy + x for x in t) for copy in range(copies) for t in triples]
        found = ks.find_3d_matching(triples, copies * order, **fixed, **options)
        assert (found is not None) == order % 2
        assert found is None or oracles.are_disjoint([triples[index] for index in found])

    return work


def connectivity(random, **options):
    x, y, z = random.integers(2, size=(3, len(ks.fingerprints(4))))
    assert ks.evaluate_H(4, x, y, z, block=2, ring=2, **options) == ks.evaluate_H(4, x, y, z) % 2
