"""The methods that `auto` gives turns to: each against brute force, and all on hard instances."""

import itertools
import threading

import networkx as nx
import numpy as np
import oracles
import pytest
from scipy.optimize import linprog
from test_searches import check_matching

import kronscale_gpu as ks
from kronscale_gpu.engine import Request, Session, portfolio
from kronscale_gpu.graphs.graph import as_graph
from kronscale_gpu.searches import triples
from kronscale_gpu.searches.branching import by_branching, by_patching
from kronscale_gpu.searches.choosing import settle
from kronscale_gpu.searches.state import SearchState

METHODS = ["auto", "backtracking", "assignment", "treewidth"]


def small_graphs(random, count):
    for seed in random.integers(2**32, size=count).tolist():
        is_directed = seed % 2 == 0
        yield nx.gnp_random_graph(seed // 2 % 9 + 1, 0.2 + seed % 7 / 20, seed, is_directed)


def shuffled(graph, random):
    graph = nx.relabel_nodes(
        graph, dict(zip(graph, random.permutation(len(graph)).tolist(), strict=True))
    )
    ordered = nx.empty_graph(len(graph), type(graph))
    ordered.add_edges_from(sorted(graph.edges))
    return ordered


def planted(order, extra, random, is_directed=False):
    graph = nx.gnm_random_graph(order, extra, int(random.integers(2**32)), is_directed)
    nx.add_cycle(graph, range(order))
    return shuffled(graph, random)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.sampled(4)
def test_longest_paths_and_cycles(method, random):
    for graph in small_graphs(random, 120):
        path, cycle = oracles.longest_path(graph), max(map(len, nx.simple_cycles(graph)), default=0)
        for find, longest, closed in ((ks.find_path, path, False), (ks.find_cycle, cycle, True)):
            found = find(graph, method=method) or []
            assert len(found) == longest and oracles.is_walk(graph, found, closed)
            assert not longest or len(find(graph, longest, method=method)) == longest
            assert find(graph, longest + 1, method=method) is None


@pytest.mark.parametrize("method", METHODS)
def test_given_ends(method, random):
    for graph in small_graphs(random, 50):
        if len(graph) > 1:
            longest = max(map(len, nx.all_simple_paths(graph, 1, 0)), default=0)
            found = ks.find_path(graph, ends=(1, 0), method=method)
            assert len(found or ()) == longest
            assert not found or ((found[0], found[-1]) == (1, 0) and oracles.is_walk(graph, found))
            assert ks.find_path(graph, longest + 1, ends=(1, 0), method=method) is None
    with pytest.raises(ks.InputError, match="two different vertices"):
        ks.find_path([(0, 1)], ends=(0, 2))


@pytest.mark.slow
def test_the_methods_agree_with_the_sieve_beyond_brute_force(random):
    for seed in random.integers(2**32, size=12).tolist():
        is_directed = seed % 2 == 0
        graph = nx.gnm_random_graph(17, 34 if is_directed else 26, seed, is_directed)
        assert len({len(ks.find_path(graph, method=own)) for own in [*METHODS, "sieve"]}) == 1
        graph = nx.bipartite.gnmk_random_graph(7, 11, 30, seed)
        assert len({len(ks.find_cycle(graph, method=own)) for own in [*METHODS, "sieve"]}) == 1


def test_the_rank_filter_keeps_the_longest(random):
    for seed in random.integers(2**32, size=6).tolist():
        graph = nx.gnm_random_graph(11, 36, seed)
        graph.add_edges_from((11 + extra, end) for extra in range(5) for end in (0, 1, extra % 3))
        for find in (ks.find_path, ks.find_cycle):
            assert len(find(graph, method="treewidth")) == len(find(graph, method="assignment"))


@pytest.mark.parametrize("method", [by_branching, by_patching])
def test_each_half_of_branching_finds_cycles(method, random):
    for graph in (shuffled(nx.grid_2d_graph(30, 30), random), planted(300, 900, random, True)):
        state = SearchState(as_graph(graph, None), True, len(graph), len(graph))
        settle(
            Session(Request("a test", {"max_seconds": 20}), None),
            state,
            [("branching", method)],
            None,
        )
        assert len(state.incumbent) == len(graph) and oracles.is_walk(
            graph, state.incumbent, closed=True
        )


def test_triples_by_backtracking(random):
    for _ in range(60):
        family = random.integers(random.integers(2, 7), size=(random.integers(11), 3))
        check_matching(family.tolist(), method="backtracking")


def test_what_solvers_settle_at_once(random):
    quick = {"max_seconds": 20}
    for graph in (
        planted(1000, 2000, random, True),
        planted(1500, 450, random),
        nx.random_regular_graph(3, 2000, 2),
    ):
        assert ks.hamiltonian_cycle(graph, **quick)
    # The optima are those of CP-SAT, and the second is also in sagemath/sage#36530.
    assert len(ks.find_path(nx.karate_club_graph(), **quick)) == 25
    pairs = itertools.permutations(range(10, 100), 2)
    assert (
        len(
            ks.find_path(
                [(x, y) for x, y in pairs if y % sum(divmod(x, 10)) == 0], directed=True, **quick
            )
        )
        == 64
    )
    squares = itertools.combinations(itertools.product(range(4), range(12)), 2)
    knight = [(p, q) for p, q in squares if abs((p[0] - q[0]) * (p[1] - q[1])) == 2]
    assert ks.find_cycle(knight, 48, **quick) is None  # by Schwenk's theorem


def test_the_result_does_not_depend_on_the_threads(random):
    graph = planted(400, 500, random)
    assert ks.hamiltonian_cycle(graph, threads=1) == ks.hamiltonian_cycle(graph, threads=3)
    graph = nx.gnm_random_graph(50, 70, 1)
    assert ks.find_path(graph, threads=1) == ks.find_path(graph, threads=3)


def without_a_long_path():
    """Wide, and beyond every bound: five expanders that hang on two hubs."""
    graph = nx.disjoint_union_all(nx.random_regular_graph(8, 300, seed) for seed in range(5))
    graph.add_edges_from((hub, v) for hub in ("a", "b") for v in range(0, 1500, 7))
    return graph


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_search_is_stopped_and_leaves_no_thread(method):
    before = threading.active_count()
    with pytest.raises(ks.BudgetError, match="stopped at the limit"):
        ks.find_path(without_a_long_path(), 1400, method=method, max_seconds=0.1)
    assert threading.active_count() == before


def test_what_no_method_fits_is_not_blamed_on_the_budget(monkeypatch):
    monkeypatch.setattr(portfolio, "_PATIENCE", 0.05)
    graph = without_a_long_path()
    for call in (
        lambda: ks.find_path(graph, 1400),
        lambda: ks.find_cycle(graph, 1400),
        lambda: ks.hamiltonian_cycle(graph),
        lambda: ks.find_path(graph, 120, method="sieve"),
    ):
        with pytest.raises(ks.BudgetError, match="no method here fits") as refusal:
            call()
        assert "max_seconds" not in str(refusal.value)


def test_the_sieve_is_dearer_for_every_longer_path():
    graph = nx.les_miserables_graph()
    seconds = [ks.plan(ks.find_path, graph, k, method="sieve").seconds for k in range(20, 62)]
    assert seconds == sorted(seconds)


def test_narrow_graphs_of_known_optima():
    """By graphillion and CP-SAT."""
    eagle = nx.Graph(((r, c), (r, c + 1)) for r in range(7) for c in range(14))
    for r in range(6):
        for c in range(2 * r % 4, 15, 4):
            nx.add_path(eagle, [(r, c), (r, c, 0), (r + 1, c)])
    eagle.remove_nodes_from([(0, 14), (6, 0)])
    lattice = nx.hexagonal_lattice_graph(4, 4, with_positions=False)
    hexagons = nx.Graph((end, edge) for edge in lattice.edges for end in edge)
    for method in ("auto", "treewidth"):
        assert len(ks.find_path(eagle, method=method)) == 109
        assert len(ks.find_cycle(hexagons, method=method)) == 92


def test_the_linear_bound_refutes_triples(monkeypatch):
    monkeypatch.setattr(triples, "has_kernels", lambda: False)
    family = np.random.default_rng(3).integers(60, size=(120, 3))
    meets = np.vstack([family[:, side] == np.arange(60)[:, None] for side in range(3)])
    most = int(-linprog(-np.ones(120), meets, np.ones(180)).fun + 1e-6)
    assert ks.find_3d_matching(family, most + 1, max_seconds=20) is None
    assert ks.find_3d_matching(family, most - 3, max_seconds=20)
