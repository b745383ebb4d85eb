"""Exact covers by backtracking, and planar matchings by Pfaffians."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import oracles
import pytest
from number_kinds import ALL_KINDS

import kronscale_gpu as ks


def planar_graph(random, order):
    """With bridges, cut vertices and several components."""
    graph = nx.empty_graph(order)
    for edge in random.permutation(list(itertools.combinations(range(order), 2)))[: 3 * order]:
        graph.add_edge(*edge.tolist())
        if not nx.is_planar(graph):
            graph.remove_edge(*edge)
    graph.remove_edges_from([edge for edge in graph.edges if random.random() < 0.2])
    return graph


@pytest.mark.parametrize("kind", ALL_KINDS, ids=repr)
@pytest.mark.sampled(3)
def test_pfaffians_against_brute_force(kind, random):
    for order in [*range(1, 11), 10, 10]:
        pattern = nx.to_numpy_array(planar_graph(random, order), dtype=bool)
        matrix = kind.draw(random, (order, order))
        matrix[~np.tril(pattern)] = 0
        matrix[np.triu(pattern)] = matrix.T[np.triu(pattern)]
        found = ks.hafnian(matrix, method="pfaffian", ring=kind.ring())
        kind.check(found, oracles.hafnian(kind.exact(matrix)))


@pytest.mark.parametrize("kind", ALL_KINDS, ids=repr)
@pytest.mark.parametrize("threads", [1, 3])
def test_backtracking_against_brute_force(kind, threads, random):
    for _ in range(12):
        items = int(random.integers(1, 9))
        sets = [set(random.choice(items, random.integers(1, 4)).tolist()) for _ in range(13)]
        weights, required = kind.draw(random, len(sets)), int(random.integers(items + 1))
        options = {"method": "backtracking", "ring": kind.ring(), "threads": threads}
        found = ks.count_set_partitions(
            sets, required, weights=weights, optional=range(required, items), **options
        )
        kind.check(found, oracles.set_partitions(sets, set(range(required)), kind.exact(weights)))


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_split_search_counts_each_cover_once(threads):
    queens = [[i, 9 + j, ("/", i + j), ("\\", i - j)] for i in range(9) for j in range(9)]
    diagonals = [item for queen in queens for item in queen[2:]]
    options = {"method": "backtracking", "threads": threads}
    assert ks.count_set_partitions(queens, 18, optional=diagonals, **options) == 352


@pytest.mark.slow
def test_dimers_at_sizes_beyond_any_frontier():
    board = nx.grid_2d_graph(60, 60)
    aztec = board.subgraph(p for p in board if sum(abs(x - 29.5) for x in p) <= 30)
    matrix = nx.to_scipy_sparse_array(aztec, dtype=int)
    assert ks.hafnian(matrix, max_seconds=30) == 2**465  # Elkies, Kuperberg, Larsen and Propp
    assert ks.hafnian(matrix * 1.0) == 2.0**465
    assert ks.hafnian(matrix * -3, ring=10**9) == 2**465 * 3**930 % 10**9
    assert ks.hafnian(matrix * 0.5) == 2.0**-465
    assert ks.count_set_partitions(list(aztec.edges), list(aztec), ring=101) == 2**465 % 101


def test_kekule_structures():
    """Of the icosahedral cages C20, C60, C180 and C540."""
    cage = nx.dodecahedral_graph()
    for count in (36, 12500, 1389029765625, 13166974581235534638114625028096000000):
        assert ks.hafnian(nx.to_scipy_sparse_array(cage), method="pfaffian") == count
        faces = nx.check_planarity(cage)[1]
        cage = nx.Graph(
            (e, f) for e in faces.edges for f in (e[::-1], faces.next_face_half_edge(*e))
        )


def test_the_pfaffian_adds_up_parallel_edges_and_agrees_with_the_sieve(random):
    graph = nx.triangular_lattice_graph(3, 7)
    sets = [*graph.edges, *list(graph.edges)[::3]]
    weights = [Fraction(int(own), 3) for own in random.integers(-9, 9, len(sets))]
    counts = {
        ks.count_set_partitions(sets, list(graph), weights=weights, method=own)
        for own in ("pfaffian", "sieve")
    }
    assert len(counts) == 1 and counts != {0}
    ladder = np.eye(30, dtype=int) + np.eye(30, k=1, dtype=int) + np.eye(30, k=-1, dtype=int)
    assert ks.permanent(ladder, method="pfaffian") == sum(math.comb(30 - k, k) for k in range(16))


def test_what_is_not_planar_is_refused_by_name():
    with pytest.raises(ks.InputError, match="planar"):
        ks.permanent(np.ones((3, 3)), method="pfaffian")
    with pytest.raises(ks.InputError, match="multiplicities"):
        ks.hafnian([[1]], repeats=[4], method="backtracking")


def test_a_large_sudoku(random):
    box, n = 5, 25
    full = [(box * (i % box) + i // box + j) % n for i in range(n) for j in range(n)]
    is_given = random.random(n * n) < 0.75
    sets = [
        [(0, r, c), (1, r, d), (2, c, d), (3, r // box, c // box, d)]
        for r, c, d in itertools.product(range(n), repeat=3)
        if not is_given[r * n + c] or full[r * n + c] == d
    ]
    universe = {item for own in sets for item in own}
    is_solution = [full[own[0][1] * n + own[0][2]] == own[1][2] for own in sets]
    assert ks.count_set_partitions(sets, universe, max_seconds=20) >= 1
    assert ks.count_set_partitions(sets, universe, weights=is_solution, max_seconds=20) == 1
