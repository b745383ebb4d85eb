"""method="auto" beside general solvers, on one core, on the kinds of instance that users bring."""

import itertools
import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from harness import Suite, require_equal

import kronscale_gpu as ks
from kronscale_gpu import find_3d_matching, find_cycle, find_path, hamiltonian_cycle

LIMIT = 10.0  # seconds, for either side


def _in_time(work: Callable[[], Any]) -> tuple[float, Any]:
    """Time `work` in a process of its own, since not every peer can be stopped.

    Its value is None if it ran out of time or refused. A crash raises, and is never a time.
    """

    def timed(results: Any) -> None:
        began = time.perf_counter()
        try:
            value = work()
        except ks.BudgetError:
            value = None
        results.send((time.perf_counter() - began, value))

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=timed, args=[theirs])
    process.start()
    theirs.close()  # so that the child's death ends the wait
    try:
        return ours.recv() if ours.poll(LIMIT) else (LIMIT, None)
    except EOFError:
        process.join()
        raise ChildProcessError(f"it crashed with exit code {process.exitcode}") from None
    finally:
        process.kill()
        process.join()


def compare(suite: Suite, job: str, ours: Callable[[], Any], **peers: Callable[[], Any]) -> None:
    """Give each side three runs in turns, or only one if that takes over a second."""
    best: dict[str, tuple[float, Any]] = {}
    sides = {"ours": ours} | peers
    for _ in range(suite.size(3, 1)):
        for name, work in list(sides.items()):
            try:
                run = _in_time(work)
            except ChildProcessError as crash:
                if name == "ours":
                    raise
                suite.record(job, crashed=name, cause=str(crash))
                del sides[name]
                continue
            best[name] = min(best.get(name, run), run, key=lambda pair: pair[0])
            if run[0] > 1:
                del sides[name]
    seconds, value = best.pop("ours")
    for peer, (theirs, expected) in best.items():
        if None not in (value, expected):
            require_equal(value, expected, 0)
        ends = {"finished": value is not None, "peer_finished": expected is not None}
        suite.record(job, seconds=seconds, peer=peer, peer_seconds=theirs, **ends)


def with_workers(solve: Callable[..., int], *instance: Any) -> dict[str, Callable[[], int]]:
    """Return CP-SAT with one worker, and with the eight for which its portfolio is built."""
    return {
        "CP-SAT": partial(solve, *instance, 1),
        "CP-SAT, 8 workers": partial(solve, *instance, 8),
    }


def _optimum(model: Any, workers: int) -> int:
    from ortools.sat.python import cp_model

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = workers
    return round(solver.objective_value) if solver.solve(model) == cp_model.OPTIMAL else 0


def walk_by_cp_sat(graph: nx.Graph, kind: str, workers: int) -> int:
    """Use the circuit constraint: a loop leaves its vertex out, and an apex closes a path."""
    from ortools.sat.python import cp_model

    model, count = cp_model.CpModel(), len(graph)
    arcs = list(nx.convert_node_labels_to_integers(graph).to_directed().edges)
    arcs += [arc for v in range(count) for arc in ((v, count), (count, v))] * (kind == "path")
    loops = [(v, v, model.new_bool_var("")) for v in range(count) if kind != "tour"]
    model.add_circuit([(u, v, model.new_bool_var("")) for u, v in arcs] + loops)
    model.maximize(count - sum(loop for _, _, loop in loops))
    return _optimum(model, workers)


def _load_graphillion() -> None:
    """Hold it to one thread. OpenMP's pool hangs in a forked child, which would count as slow."""
    import graphillion

    graphillion.GraphSet.omp_set_num_threads(1)


def walk_by_graphillion(graph: nx.Graph, kind: str) -> int:
    from graphillion import GraphSet, Universe

    Universe.set_universe(list(nx.convert_node_labels_to_integers(graph).edges))
    walks = GraphSet.paths() if kind == "path" else GraphSet.cycles(is_hamilton=kind == "tour")
    return len(next(walks.max_iter(), ())) + (kind == "path")


def planted(order: int, extra: int, is_directed: bool) -> nx.Graph:
    graph = nx.gnm_random_graph(order, extra, 1, is_directed)
    nx.add_cycle(graph, np.random.default_rng(1).permutation(order).tolist())
    return graph


def heavy_hexagons(side: int) -> nx.Graph:
    lattice = nx.hexagonal_lattice_graph(side, side, with_positions=False)
    return nx.Graph((end, edge) for edge in lattice.edges for end in edge)


def walks(suite: Suite) -> None:
    _load_graphillion()  # No side is charged for an import.
    import ortools.sat.python.cp_model  # noqa: F401
    import scipy.sparse.csgraph  # noqa: F401

    pairs = itertools.permutations(range(10, 100), 2)
    digit_sums = nx.DiGraph((x, y) for x, y in pairs if y % sum(divmod(x, 10)) == 0)
    instances = [
        ("path", "the karate club", nx.karate_club_graph()),
        ("path", "digit sums, 90 vertices, directed", digit_sums),
        ("path", "Les Miserables", nx.les_miserables_graph()),
        ("cycle", "heavy hexagons, 6 x 6", heavy_hexagons(6)),
        ("path", "random, 1,000 vertices, 2,500 arcs", nx.gnm_random_graph(1000, 2500, 1, True)),
        ("path", "random, 100 vertices, 150 edges", nx.gnm_random_graph(100, 150, 1)),
        ("path", "random, 200 vertices, 300 edges", nx.gnm_random_graph(200, 300, 1)),
        ("tour", "planted, 1,000 vertices, directed", planted(1000, 2000, True)),
        ("tour", "random cubic, 5,000 vertices", nx.random_regular_graph(3, 5000, 2)),
        ("tour", "grid 100 x 100", nx.grid_2d_graph(100, 100)),
    ]
    finders = {"path": find_path, "cycle": find_cycle, "tour": hamiltonian_cycle}

    def length(graph: nx.Graph, kind: str) -> int:
        return len(finders[kind](graph, threads=1) or ())

    for kind, name, graph in suite.size(instances, instances[:2]):
        peers = with_workers(walk_by_cp_sat, graph, kind)
        if not graph.is_directed() and len(graph) < 1000:  # beyond, it only fills the memory
            peers["graphillion"] = partial(walk_by_graphillion, graph, kind)
        job = "Hamiltonian cycle" if kind == "tour" else f"longest {kind}"
        compare(suite, f"{job}, {name}", partial(length, graph, kind), **peers)


def sudoku(suite: Suite, box: int, given: float) -> list[list[int]]:
    n = box * box
    is_given = suite.random.random((n, n)) < given
    return [
        [
            r * n + c,
            (n + r) * n + d,
            (2 * n + c) * n + d,
            (3 * n + r // box * box + c // box) * n + d,
        ]
        for r, c, d in itertools.product(range(n), repeat=3)
        if not is_given[r, c] or d == (box * (r % box) + r // box + c) % n
    ]


def triples_by_cp_sat(triples: np.ndarray, k: int, workers: int) -> int:
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    taken = np.array([model.new_bool_var("") for _ in triples])
    for labels in triples.T:
        for label in set(labels):
            model.add_at_most_one(taken[labels == label])
    model.add(sum(taken) >= k)
    model.maximize(1)
    return _optimum(model, workers)


def matchings_by_graphillion(graph: nx.Graph) -> int:
    from graphillion import GraphSet, Universe

    Universe.set_universe(list(graph.edges))
    return GraphSet.perfect_matchings().len()


def packings(suite: Suite) -> None:
    _load_graphillion()
    import ortools.sat.python.cp_model  # noqa: F401
    import scipy.optimize  # noqa: F401
    import xcover

    def by_xcover(sets: list[list[int]]) -> int:
        return sum(1 for _ in xcover.covers(sets))

    def has_matching(triples: np.ndarray, k: int) -> int:
        return int(find_3d_matching(triples, k, threads=1) is not None)

    by_xcover([[0], [1]])  # compiles
    for box, given in suite.size([(4, 0.5), (5, 0.6)], [(2, 0.5)]):
        sets = sudoku(suite, box, given)
        ours = partial(ks.count_set_partitions, sets, 4 * box**4, threads=1)
        compare(suite, f"sudoku {box**2} x {box**2}", ours, xcover=partial(by_xcover, sets))
    for labels, k in suite.size([(40, 28), (100, 70)], [(10, 7)]):
        triples = np.random.default_rng(labels).integers(labels, size=(2 * labels, 3))
        peer = with_workers(triples_by_cp_sat, triples, k)
        compare(
            suite,
            f"{k} of {len(triples)} random triples",
            partial(has_matching, triples, k),
            **peer,
        )
    for side in suite.size([16, 30], [4]):
        board = nx.grid_2d_graph(side, side)
        ours = partial(ks.hafnian, nx.to_scipy_sparse_array(board), threads=1)
        squares = 4 * np.cos(np.pi * np.arange(1, side // 2 + 1) / (side + 1)) ** 2
        require_equal(float(ours()), np.add.outer(squares, squares).prod())  # Kasteleyn's formula
        theirs = partial(matchings_by_graphillion, board)
        compare(suite, f"domino tilings of {side} x {side}", ours, graphillion=theirs)


BENCHMARKS = [walks, packings]
