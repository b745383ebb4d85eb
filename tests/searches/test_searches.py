"""Paths, cycles, matchings and matroids: every method against brute force."""

import itertools

import networkx as nx
import numpy as np
import oracles
import pytest
from number_kinds import binary_field

import kronscale_gpu as ks
from kronscale_gpu.engine.portfolio import Portfolio
from kronscale_gpu.searches import matroids

ROUTES = {
    "auto": {},
    "auto, hardly searching": {},
    "sieve": {"method": "sieve"},
    "tensor": {"method": "tensor"},
    "pipeline": {"decomposition": ks.Decomposition.ryser(1)},
}


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch, random):
    if "hardly" in request.param:  # so that the bounds and the sieve have to answer
        monkeypatch.setattr(matroids, "_LEAST_STEPS", -(10**9))
        monkeypatch.setattr("kronscale_gpu.searches.longest.probe", lambda *_: None)
        monkeypatch.setattr(Portfolio, "should_fall_back", lambda *_: True)
    return ROUTES[request.param] | {"seed": int(random.integers(2**32))}


def check_path(graph, **options):
    longest = oracles.longest_path(graph)
    found = ks.find_path(graph, longest, **options)
    assert len(found) == longest and oracles.is_walk(graph, found)
    assert ks.find_path(graph, longest + 1, **options) is None
    assert len(graph) > 6 or len(ks.find_path(graph, **options)) == longest


def check_cycle(graph, **options):
    longest = oracles.longest_cycle(graph)
    for k in (longest - 1, 0) if longest else ():
        found = ks.find_cycle(graph, k, **options)
        assert len(found) >= max(k, 4) and oracles.is_walk(graph, found, closed=True)
    assert ks.find_cycle(graph, longest + 1, **options) is None
    assert len(graph) > 6 or len(ks.find_cycle(graph, **options) or ()) == longest


def check_matching(family, **options):
    sizes = range(len(family) + 1)
    largest = max(
        k for k in sizes if any(map(oracles.are_disjoint, itertools.combinations(family, k)))
    )
    found = ks.find_3d_matching(family, largest, **options)
    assert len(found) == largest and oracles.are_disjoint([family[i] for i in found])
    assert ks.find_3d_matching(family, largest + 1, **options) is None


@pytest.mark.sampled(5)
def test_paths(route, random):
    for seed in random.integers(2**32, size=40).tolist():
        order, is_directed = seed % 9 + 1, seed % 2 == 0
        check_path(nx.gnp_random_graph(order, 0.3, seed, is_directed), **route)


@pytest.mark.sampled(3)
def test_cycles(route, random):
    for seed in random.integers(2**32, size=25 if len(route) == 1 else 10).tolist():
        check_cycle(nx.bipartite.random_graph(seed % 3 + 2, 4, 0.65, seed), **route)
    check_cycle(nx.complete_bipartite_graph(2, 3), **route)  # the paper's own matrix says no
    check_cycle(nx.disjoint_union(nx.cycle_graph(4), nx.cycle_graph(4)), **route)


def test_matchings(route, random):
    for _ in range(25):
        family = random.integers(random.integers(2, 7), size=(random.integers(10), 3))
        check_matching(family.tolist(), **route)


@pytest.mark.parametrize("polynomial", [0b11, 0b111, 0b1011, 0x11D])
@pytest.mark.sampled(6)
def test_matroids(polynomial, route, random):
    field = binary_field(polynomial) if polynomial > 3 else None
    rank = np.linalg.matrix_rank
    for _ in range(6):
        shapes = [(random.integers(2, 5), 6)] * 3
        plain = [
            random.integers(min(4, 2 ** (polynomial.bit_length() - 1)), size=s)
            * (random.random(s) < 0.6)
            for s in shapes
        ]
        exact = [(field or binary_field(0b111))(matrix) for matrix in plain]

        def is_independent(columns, exact=exact):
            return all(rank(matrix[:, list(columns)]) == len(columns) for matrix in exact)

        largest = max(
            k
            for k in range(5)
            if not k or any(map(is_independent, itertools.combinations(range(6), k)))
        )
        found = ks.find_common_independent_set(exact if field else plain, largest, **route)
        assert len(found) == largest and (not found or is_independent(found))
        assert (
            ks.find_common_independent_set(exact if field else plain, largest + 1, **route) is None
        )


@pytest.mark.parametrize("polynomial", [0b111, 0x11B, 0x100008299, 2**33 + 2**13 + 1, 2**64 + 0x1B])
def test_a_field_is_embedded_not_copied(polynomial):
    field = binary_field(polynomial)
    a, b = field(field.order - 1), field(field.order // 2)
    singular, unit = field([[a, b], [a * b, b * b]]), np.eye(2, dtype=int)
    assert ks.find_common_independent_set([unit, unit, singular], 2, method="sieve") is None
    singular[1, 1] += field(1)
    assert ks.find_common_independent_set([unit, unit, singular], 2, method="sieve") == [0, 1]


@pytest.mark.sampled(3)
def test_the_path_sieve_on_every_backend(backend):
    check_path(nx.complete_bipartite_graph(3, 6), method="sieve", backend=backend)
    check_path(nx.star_graph(4), method="tensor", backend=backend)
    if backend != "numpy":  # with several points a task
        graph = nx.complete_bipartite_graph(5, 9)
        assert ks.find_path(graph, 12, method="sieve", backend=backend) is None


def test_the_determinant_sieve_on_every_cpu_backend(cpu_backend):
    options = {"method": "sieve", "backend": cpu_backend}
    check_cycle(nx.grid_2d_graph(2, 3), **options)
    assert ks.find_cycle(nx.grid_2d_graph(3, 3), 9, **options) is None
    for order, has_transversal in ((4, False), (5, True)):
        latin = [(i, j, (i + j) % order) for i in range(order) for j in range(order)]
        assert (ks.find_3d_matching(latin, order, **options) is not None) == has_transversal


def test_the_determinant_sieve_refuses_a_gpu(gpus):
    with pytest.raises(ks.BackendError, match="CPU only"):
        ks.find_cycle(nx.cycle_graph(4), 4, method="sieve", backend="cuda")


def test_easy_instances_need_no_sieve_at_any_k():
    quick = {"max_seconds": 5}
    tree = nx.random_labeled_tree(2000, seed=1)
    dag = nx.DiGraph([(u, v) for u, v in nx.gnm_random_graph(1000, 5000, 1).edges if u < v])
    for graph, longest in (
        (tree, nx.diameter(tree, usebounds=True) + 1),
        (dag, nx.dag_longest_path_length(dag) + 1),
        (nx.complete_bipartite_graph(40, 90), 81),
        (nx.grid_2d_graph(30, 30), 900),
    ):
        assert oracles.is_walk(graph, ks.find_path(graph, longest, **quick))
        assert ks.find_path(graph, longest + 1, **quick) is None
    assert len(ks.find_path(nx.random_regular_graph(3, 1000, 1), 500, **quick)) == 500
    assert len(ks.find_cycle(nx.grid_2d_graph(20, 20), 300, **quick)) >= 300
    assert ks.find_cycle(nx.complete_bipartite_graph(40, 90), 82, **quick) is None
    latin = [(i, j, (i + j) % 101) for i in range(101) for j in range(101)]
    assert len(ks.find_3d_matching(latin, 80, **quick)) == 80
    copies = [
        [(c, i), (c, j), (c, (i + j) % 4)] for c in range(30) for i in range(4) for j in range(4)
    ]
    assert len(ks.find_3d_matching(copies, 90, **quick)) == 90
    assert ks.find_3d_matching(copies, 91, **quick) is None
    assert ks.find_common_independent_set([np.eye(200, dtype=int)] * 3, 200, **quick) == [
        *range(200)
    ]


def test_graphs_come_in_many_forms():
    edges = [("a", "a"), ("a", (1, 2)), ("a", (1, 2)), ((1, 2), None)]
    assert ks.find_path(edges, 3, directed=True) == ["a", (1, 2), None]
    assert ks.find_path(nx.MultiGraph(edges[:3]), 3) is None
    assert ks.find_path(np.array([[0, 1], [2, 1]]), 3) in ([0, 1, 2], [2, 1, 0])
    matrix = nx.to_scipy_sparse_array(nx.path_graph(3, nx.DiGraph))
    assert ks.find_path(matrix, 3, directed=True) == [0, 1, 2]
    assert ks.find_path([], 0) == [] and ks.find_path(edges, 10**30) is None


def test_a_seed_makes_a_run_repeat():
    family = np.random.default_rng(0).integers(100, size=(600, 3))  # where greed is not enough
    found = [ks.find_3d_matching(family, 90, seed=seed) for seed in (1, 1, 2)]
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ks.find_path([(0, 1)], -1), "k = -1"),
        (lambda: ks.find_path([(0, 1, 2)], 2), r"edge 0 is \(0, 1, 2\)"),
        (lambda: ks.find_path(nx.to_scipy_sparse_array(nx.DiGraph([(0, 1)])), 2), "directed="),
        (lambda: ks.find_path([(0, 1)], 2, ring=5), "own field"),
        (lambda: ks.find_path([(0, 1)], 2, decomposition=ks.Decomposition.pratt(1)), "ryser"),
        (
            lambda: ks.find_cycle(["xy", "ab", "bc", "ca"], 3, method="sieve"),
            "odd cycle '.', '.', '.';",
        ),
        (lambda: ks.find_3d_matching([(1, 2)], 1), r"triples\[0\]"),
        (
            lambda: ks.find_common_independent_set([[[1]], [[1]], [[1, 0]]], 1),
            r"widths \(1, 1, 2\)",
        ),
        (lambda: ks.find_common_independent_set([[[2]]] * 3, 1), r"matrices\[0\]\[0, 0\] = 2"),
        (
            lambda: ks.find_common_independent_set(
                [pytest.importorskip("galois").GF(3)([[1]])] * 3, 1
            ),
            "odd characteristic",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ks.InputError, match=message):
        call()


@pytest.mark.parametrize("method", ["sieve", "tensor"])
def test_a_k_that_would_take_years(method):
    latin = [(i, j, (i + j) % 80) for i in range(80) for j in range(80)]
    for find, instance in (
        (ks.find_path, nx.path_graph(200)),
        (ks.find_3d_matching, latin),
        (ks.find_cycle, nx.cycle_graph(200)),
    ):
        k = 160 if find is ks.find_cycle else 80
        with pytest.raises(ks.BudgetError, match=f"k = {k}.*years"):
            find(instance, k, method=method)
