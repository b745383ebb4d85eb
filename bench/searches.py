"""The k-path sieve, and Hamiltonicity beside a constraint solver."""

import itertools
import re
import time
from functools import partial
from typing import Any

import networkx as nx
from harness import Suite, peak_bytes, require_equal

import kronscale_gpu as ks

sieve = partial(ks.find_path, method="sieve", backend="native")


def answer(find: Any, *arguments: Any, **options: Any) -> bool:
    return find(*arguments, **options) is not None


def paths(suite: Suite) -> None:
    k = suite.size(20, 10)
    graph = nx.complete_bipartite_graph(k // 2 - 1, 40)
    no = suite.time(partial(answer, sieve, graph, k), False).seconds
    job = f"no path of {k} in K_({k // 2 - 1}, 40)"
    suite.within(job, no, "2048 x 2048 product", suite.matmul_seconds, 20)
    suite.share("carry-less products", 2**k * k * len(graph) / no)
    decision = suite.time(partial(answer, sieve, graph, k), False).seconds / 2 * (k - 1) / k
    found = suite.time(partial(answer, sieve, graph, k - 1), True).seconds
    suite.within(f"a path of {k - 1} there", found, "one sieve of that k", decision, 5)

    # Few hubs keep every path short, so each run is exactly one sieve.
    for k, arcs in suite.size(
        [(10, 10**3), (10, 10**4), (10, 10**5), (11, 10**5), (12, 10**5), (13, 10**5), (14, 10**5)],
        [(10, 200)],
    ):
        edges = list(itertools.product(range(-4, 0), range(arcs // 8)))
        seconds = suite.time(partial(answer, sieve, edges, k), False).seconds
        peak = peak_bytes(partial(sieve, edges, k))[0]
        suite.record(f"no path of {k}, {arcs:,} arcs", seconds=seconds, peak_MB=peak / 1e6)


def backtracking(graph: nx.Graph, k: int) -> bool:
    neighbours = {vertex: list(graph[vertex]) for vertex in graph}

    def extends(vertex: Any, used: set[Any]) -> bool:
        return len(used) == k or any(
            extends(v, used | {v}) for v in neighbours[vertex] if v not in used
        )

    return any(extends(vertex, {vertex}) for vertex in graph)


def blow_up(suite: Suite) -> None:
    for side in suite.size((2, 3, 4), (2,)):
        graph, k = nx.complete_bipartite_graph(side, 12), 2 * side + 2
        ours, theirs = (
            suite.time(partial(f, graph, k), False) for f in (partial(answer, sieve), backtracking)
        )
        suite.record(
            f"no path of {k} in K_({side}, 12)",
            seconds=ours.seconds,
            peer="backtracking",
            peer_seconds=theirs.seconds,
        )


def by_treewidth(suite: Suite, graph: nx.Graph, expected: bool | None = None) -> dict[str, Any]:
    timing = suite.time(partial(answer, ks.hamiltonian_cycle, graph, method="treewidth"), expected)
    width = re.search(r"width (\d+)", str(ks.plan(ks.hamiltonian_cycle, graph, method="treewidth")))
    assert width
    return {"seconds": timing.seconds, "width": int(width[1]), "cycle": timing.value}


def treewidth(suite: Suite) -> None:
    grids = suite.size([(6, 300), (6, 3000), (7, 101), (9, 40)], [(4, 20), (4, 200), (5, 7)])
    for shape in grids:
        figures = by_treewidth(suite, nx.grid_2d_graph(*shape), shape[0] * shape[1] % 2 == 0)
        suite.record("Hamiltonian cycle, grid {} x {}".format(*shape), **figures)
    for order in suite.size(range(100, 300, 10), [30]):
        figures = by_treewidth(suite, nx.random_regular_graph(3, order, seed=1))
        suite.record(f"Hamiltonian cycle, random cubic, {order} vertices", **figures)
        if figures["seconds"] > 15:
            break


def by_cp_sat(suite: Suite, graph: nx.Graph, limit: float) -> bool | None:
    """None if it ran out of time."""
    from ortools.sat.python import cp_model

    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    arcs = nx.convert_node_labels_to_integers(graph).to_directed().edges
    model.add_circuit([(u, v, model.new_bool_var("")) for u, v in arcs])
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = (
        max(8, suite.threads),
        limit,
    )
    return {cp_model.OPTIMAL: True, cp_model.INFEASIBLE: False}.get(solver.solve(model))


def petersen(n: int) -> nx.Graph:
    """GP(n, 2), which has no Hamiltonian cycle just when n is 5 modulo 6."""
    return nx.Graph(
        e for i in range(n) for e in ((i, (i + 1) % n), (i, n + i), (n + i, n + (i + 2) % n))
    )


def solver(suite: Suite) -> None:
    graphs = suite.size(
        {
            "grid 6 x 300": nx.grid_2d_graph(6, 300),
            "grid 7 x 101": nx.grid_2d_graph(7, 101),
            "grid 13 x 13": nx.grid_2d_graph(13, 13),
            "GP(99, 2)": petersen(99),
            "GP(101, 2)": petersen(101),
            "random cubic, 120 vertices": nx.random_regular_graph(3, 120, seed=1),
        },
        {"GP(11, 2)": petersen(11)},
    )
    for name, graph in graphs.items():
        figures, began = by_treewidth(suite, graph), time.perf_counter()
        verdict = by_cp_sat(suite, graph, 60)
        theirs = time.perf_counter() - began
        if verdict is not None:
            require_equal(figures["cycle"], verdict, 0)
        suite.record(
            f"Hamiltonian cycle by treewidth, {name}",
            **figures,
            peer="CP-SAT",
            peer_seconds=theirs,
            finished=True,
            peer_finished=verdict is not None,
        )


BENCHMARKS = [paths, blow_up, treewidth, solver]
