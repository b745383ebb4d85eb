import functools
import itertools

import networkx as nx
import numpy as np
import oracles
import pytest
from networkx.algorithms.approximation import treewidth_min_degree
from number_kinds import BINARY, FLOAT64, INTEGERS

import kronscale_gpu as ks
from kronscale_gpu.graphs.graph import as_graph
from kronscale_gpu.searches.hamiltonicity import algebraic
from kronscale_gpu.searches.treewidth import walk
from kronscale_gpu.tensors.connectivity.fingerprints import TERM_COUNTS, terms_of_H
from kronscale_gpu.tensors.connectivity.scaling import scaling

METHODS = ["auto", "branching", "treewidth", "fingerprint", "tensor"]


def check(graph, *tree, **options):
    cycle = ks.hamiltonian_cycle(graph, *tree, **options)
    assert (cycle is not None) == oracles.is_hamiltonian(graph)
    assert cycle is None or (
        len(cycle) == len(graph) and oracles.is_walk(graph, cycle, closed=True)
    )
    return cycle is not None


def partial_k_tree(random, order, width):
    """With its decomposition, which branches."""
    bags = [frozenset(range(width + 1))]
    tree = nx.empty_graph(bags)
    for vertex in range(width + 1, order):
        parent = bags[random.integers(len(bags))]
        bags.append(parent - {random.choice(list(parent))} | {vertex})
        tree.add_edge(parent, bags[-1])
    graph = nx.empty_graph(order)
    pairs = {pair for bag in bags for pair in itertools.combinations(sorted(bag), 2)}
    graph.add_edges_from(pair for pair in sorted(pairs) if random.random() < 0.75)
    return graph, tree


@pytest.mark.parametrize("method", [*METHODS, "dense"])
@pytest.mark.sampled(3)
def test_against_brute_force_with_real_joins(method, monkeypatch, random):
    if method == "dense":
        monkeypatch.setattr(algebraic, "DENSE_ABOVE", 0)
    options = {"method": method.replace("dense", "fingerprint"), "seed": 1}
    answers, joins, steps = [], [], walk.Walk.steps.func

    def counting_joins(self):
        found = steps(self)
        joins.extend(
            step for step in found[0] if step.kind == walk.JOIN and step.touched.bit_count() > 1
        )
        return found

    monkeypatch.setattr(walk.Walk, "steps", property(functools.cache(counting_joins)))
    for _ in range(30 if method == "tensor" else 80):
        graph, tree = partial_k_tree(random, random.integers(7, 13), random.integers(3, 5))
        answers.append(check(graph, *[tree] * random.integers(2), **options))
    assert len(answers) / 10 < sum(answers) < len(answers) * 0.9
    assert method in ("auto", "branching") or len(joins) > len(answers) / 2


@pytest.mark.parametrize("method", METHODS[:4])
def test_directed_graphs(method, random):
    for seed in random.integers(2**32, size=60).tolist():
        graph = nx.gnp_random_graph(seed % 7 + 1, 0.5, seed, directed=True)
        check(graph, *[treewidth_min_degree(graph.to_undirected())[1]] * (seed % 2), method=method)


def test_all_graphs_up_to_six_vertices():
    assert sum(check(graph, method="treewidth") for graph in nx.graph_atlas_g()[:209]) == 60


@pytest.mark.sampled(3)
def test_the_dense_join_on_every_backend(backend, monkeypatch, random):
    monkeypatch.setattr(algebraic, "DENSE_ABOVE", 0)
    for graph in (nx.complete_bipartite_graph(3, 3), nx.complete_bipartite_graph(3, 4)):
        check(graph, method="fingerprint", backend=backend)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_graphs(method):
    def solve(graph, **more):
        return ks.hamiltonian_cycle(graph, method=method, **more)

    triangle = [(0, 1), (1, 2), (2, 0)]
    for graph in ([], [(0, 0)], [(0, 1)], [(0, 1), (0, 1)], [*triangle, (3, 4), (4, 5), (5, 3)]):
        assert solve(graph) is None and solve(graph, directed=True) is None
    assert solve([(0, 1), (1, 0)], directed=True) == [0, 1]
    assert sorted(solve(nx.MultiGraph([*triangle, *triangle, (1, 1)]))) == [0, 1, 2]


def test_long_and_wide_graphs():
    for graph, expected in (
        (nx.grid_2d_graph(4, 1500), True),
        (nx.grid_2d_graph(7, 21), False),
        (nx.circulant_graph(40, [1, 2, 3, 4, 5]), True),
        (nx.complete_bipartite_graph(5, 6), False),
    ):
        assert (ks.hamiltonian_cycle(graph, method="treewidth") is not None) == expected
    assert ks.hamiltonian_cycle(nx.grid_2d_graph(2, 1500), method="fingerprint")
    for easy in (
        nx.complete_graph(200),
        nx.gnp_random_graph(300, 0.1, 1, directed=True),
        nx.random_regular_graph(4, 300, 1),
    ):
        assert ks.hamiltonian_cycle(easy, seed=1)


def test_slots_are_within_the_given_width(random):
    from kronscale_gpu.graphs.tree_decompositions import elimination_order

    for _ in range(20):
        graph, tree = partial_k_tree(random, 60, 5)
        numbered = as_graph(graph, None)
        assert walk.Walk(numbered, elimination_order(numbered, tree)).slots <= 6


@pytest.mark.parametrize(
    ("bags", "message"),
    [
        (["abc", "cd"], r"edge \('a', 'd'\)"),
        (["abc", "bcd", "ad"], "vertex 'a' are not connected"),
        (["abcd", "dx"], "holds 'x'"),
        (["abcd", "ab", "abc", "abcd"], "not a tree"),
    ],
)
def test_invalid_decompositions(bags, message):
    with pytest.raises(ks.InputError, match=message):
        ks.hamiltonian_cycle(nx.cycle_graph("abcd"), nx.path_graph(map(frozenset, bags)))


@pytest.mark.parametrize("method", ["treewidth", "fingerprint"])
@pytest.mark.slow
def test_budgets(method):
    graph = nx.grid_2d_graph(19, 19)
    with pytest.raises(ks.BudgetError, match=r"outgrew the 2 MB.*width \d\d"):
        ks.hamiltonian_cycle(graph, method=method, memory="2MB", max_seconds=20)
    with pytest.raises(ks.BudgetError, match="max_seconds"):
        ks.hamiltonian_cycle(graph, method=method, max_seconds=0.2)
    with pytest.raises(ks.BudgetError, match="width 99"):
        ks.hamiltonian_cycle(nx.complete_graph(100), method=method)


def H_by_definition(q, x, y, z):
    total, prints = 0, ks.fingerprints(q)
    for (i, f), (j, g), (k, h) in itertools.product(enumerate(prints), repeat=3):
        if all(a + b == c for a, b, c in zip(f.degrees, g.degrees, h.degrees, strict=True)):
            union = nx.MultiGraph([*f.matching, *g.matching, *h.matching])
            total += x[i] * y[j] * z[k] * (not union or nx.is_connected(union))
    return total


@pytest.mark.parametrize("kind", [INTEGERS, FLOAT64, BINARY], ids=repr)
def test_H_follows_its_definition(kind, random):
    for q in range(5):
        sides = kind.draw(random, (3, len(ks.fingerprints(q))))
        kind.check(
            ks.evaluate_H(q, *sides, ring=kind.ring()), H_by_definition(q, *kind.exact(sides))
        )


def test_H_has_the_published_sizes():
    sides = [len(ks.fingerprints(q)) for q in range(1, 7)]
    assert sides == [2, 5, 14, 42, 132, 428]
    terms = [ks.evaluate_H(q, *np.ones((3, side), int)) for q, side in enumerate(sides, 1)]
    assert terms == [3, 12, 60, 345, 2193, 15126]


@pytest.mark.parametrize(
    ("q", "block", "summands"),
    [
        (2, 1, 6),
        (3, 2, 15),
        (4, 2, 69),
        (4, 1, None),
        (4, 4, 1),
        (5, 3, 375),
        (6, 2, 2271),
        (6, 3, 2250),
        (6, 5, None),
        pytest.param(6, 1, None, marks=pytest.mark.slow),
        pytest.param(7, 4, 8961, marks=pytest.mark.slow),
    ],
)
def test_the_scaling_equals_H(q, block, summands, random):
    sides = BINARY.draw(random, (3, len(ks.fingerprints(q))))
    assert ks.evaluate_H(q, *sides, block=block, ring=BINARY.ring()) == ks.evaluate_H(
        q, *sides, ring=BINARY.ring()
    )
    assert summands in (None, scaling(q, block, lambda: None).count)


def test_the_scaling_needs_characteristic_two(random):
    sides = random.integers(9, size=(3, 4, 14))
    assert np.array_equal(ks.evaluate_H(3, *sides, block=2, ring=2), ks.evaluate_H(3, *sides) % 2)
    with pytest.raises(ks.InputError, match="characteristic 2"):
        ks.evaluate_H(3, *sides, block=2)


@pytest.mark.parametrize("q", [*range(8), pytest.param(8, marks=pytest.mark.slow)])
def test_the_planned_number_of_terms(q):
    assert terms_of_H(q, lambda: None).shape[1] == TERM_COUNTS[q]
