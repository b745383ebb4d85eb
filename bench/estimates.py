"""How far `plan.seconds` is from the time that dense sums really take."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numpy as np
from harness import Suite

import kronscale_gpu as ks

Call = tuple[Any, ...]  # a function, its arguments, and a dict of its keywords
RINGS = ("float32", "float64", "complex128", "exact", "mod 2^31 - 1", "mod 2^62", "GF(2^64)")


def drawing(suite: Suite, ring: str) -> tuple[Callable[..., Any], dict[str, Any]]:
    def draw(*shape: int) -> Any:
        if ring.startswith(("float", "complex")):
            imaginary = 0.1j * suite.random.random(shape) if ring[0] == "c" else 0
            return (0.5 + suite.random.random(shape) + imaginary).astype(ring) / 4
        return suite.random.integers(1, 100, shape)

    if ring.startswith("GF"):
        import galois

        polynomial = {"irreducible_poly": 2**64 + 27, "primitive_element": 2, "verify": False}
        return draw, {"ring": galois.GF(2**64, **polynomial, compile="python-calculate")}
    return draw, {"ring": {"mod 2^31 - 1": 2**31 - 1, "mod 2^62": 2**62}.get(ring)}


def in_a_ring(suite: Suite, ring: str) -> dict[str, Callable[[int], Call]]:
    """By name, a call that grows with its argument."""
    draw, own = drawing(suite, ring)
    sieve, pratt = own | {"method": "sieve"}, ks.Decomposition.trimmed_pratt
    formula = ks.Decomposition.trimmed_ryser if "62" in ring or "GF" in ring else pratt

    def sides(n: int, *batch: int) -> Any:
        return draw(3, *batch, math.comb(3 * n, n))

    def symmetric(order: int, *batch: int) -> Any:
        matrix = draw(*batch, order, order)
        return np.maximum(matrix, matrix.swapaxes(-1, -2))

    def matrices(d: int) -> Any:
        whole = formula(d)
        return ks.Decomposition(whole.U, whole.V, whole.W, scale=whole.scale)

    def triples(count: int) -> Call:
        sets = list(itertools.combinations(range(count), 3))[::7]
        sets += [[item] for item in range(count)]
        return ks.count_set_partitions, sets, count, sieve | {"weights": draw(len(sets))}

    def product(count: int) -> Any:
        variables = ks.circuits.Circuit.variables(count)
        forms = draw(count, count).tolist()
        return math.prod(sum(map(lambda c, v: c * v, form, variables)) for form in forms)

    tensors: dict[str, Callable[[int], Call]] = {
        "direct": lambda k: (ks.evaluate_P, 4 + k, *sides(4 + k), own),
        "direct, a batch": lambda k: (ks.evaluate_P, 4, *sides(4, 4**k), own),
        "gradient_P": lambda k: (ks.gradient_P, 3 + k, *sides(3 + k), own),
        "scaled": lambda k: (ks.evaluate_P, 4 + k, *sides(4 + k), matrices(3), own),
        "scaled, a batch": lambda k: (ks.evaluate_P, 4, *sides(4, 4**k), formula(2), own),
        "scaled, groups": lambda k: (
            ks.evaluate_P,
            4,
            *sides(4, 4**k),
            formula(2),
            own | {"layout": ks.Layout(2, 3)},
        ),
        "kron power": lambda k: (
            ks.evaluate_kron_power,
            *draw(3, 4, 7),
            5 + k,
            *draw(3, 4 ** (5 + k)),
            own,
        ),
        "kron_apply": lambda k: (ks.kron_apply, draw(5, 8, 8), draw(2**k, 8**5), own),
        "kron_apply, wide": lambda k: (ks.kron_apply, draw(2, 300, 300), draw(2**k, 300**2), own),
    }
    counts: dict[str, Callable[[int], Call]] = {
        "permanent": lambda k: (ks.permanent, draw(18 + k, 18 + k), own),
        "permanent, wide": lambda k: (ks.permanent, draw(12 + k, 40), own),
        "permanent, a batch": lambda k: (ks.permanent, draw(16 * 2**k, 12, 12), own),
        "permanent, repeats": lambda k: (
            ks.permanent,
            draw(8 + k, 8 + k),
            sieve | dict.fromkeys(("rows", "cols"), [2] * (8 + k)),
        ),
        "permanent, cut": lambda k: (
            ks.permanent,
            draw(*[12 + 3 * k] * 2),
            own | {"method": "tensor"},
        ),
        "hafnian": lambda k: (ks.hafnian, symmetric(24 + 2 * k), own),
        "hafnian, gradient": lambda k: (ks.hafnian_gradient, symmetric(24 + 2 * k), own),
        "hafnian, loops": lambda k: (ks.hafnian, symmetric(24 + 2 * k), True, own),
        "hafnian, a batch": lambda k: (ks.hafnian, symmetric(20, 4 * 2**k), own),
        "hafnian, cut": lambda k: (ks.hafnian, symmetric(12 + 2 * k), own | {"method": "tensor"}),
        "partitions": lambda k: triples(12 + k),
        "subsets": lambda k: (
            ks.circuits.multilinear_coefficient,
            product(12 + k),
            own | {"method": "subsets"},
        ),
    }
    return tensors if ring == "float32" else tensors | counts


def searches() -> dict[str, Callable[[int], Call]]:
    sieve = {"method": "sieve"}
    hubs = nx.complete_bipartite_graph(4, 1000)

    def latin(order: int) -> list[tuple[int, int, int]]:
        return [(i, j, (i + j) % order) for i in range(order) for j in range(order)]

    return {
        "no path, dense": lambda k: (
            ks.find_path,
            nx.complete_bipartite_graph(4 + k // 2, 40),
            10 + k,
            sieve,
        ),
        "no path, sparse": lambda k: (ks.find_path, hubs, 10 + k, sieve),
        "a path": lambda k: (ks.find_path, nx.gnm_random_graph(1000, 5000, 1), 8 + k, sieve),
        "no cycle": lambda k: (
            ks.find_cycle,
            nx.complete_bipartite_graph(3 + k, 20),
            8 + 2 * k,
            sieve,
        ),
        "no triples": lambda k: (ks.find_3d_matching, latin(8 + 2 * k), 8 + 2 * k, sieve),
    }


def measured(suite: Suite, name: str, call: Callable[[int], Call]) -> Iterator[float]:
    """Yield the time over its estimate at the first size where either is long.

    A long estimate is run too, so that an overestimate shows.
    """
    for size in itertools.count():
        *arguments, keywords = call(size)
        plan = ks.plan(*arguments, **keywords)
        if plan.peak_bytes > 4e9:
            return suite.record(f"estimate: {name}", skipped="it needs over 4 GB")
        if (seconds := _seconds_of(plan)) > suite.size(0.5, 0) or plan.seconds > 30:
            seconds = min(
                seconds, _seconds_of(plan)
            )  # A virtual machine may be slow to give pages.
            suite.record(f"estimate: {name}", seconds=seconds, over_estimate=seconds / plan.seconds)
            yield seconds / plan.seconds
            return


def _seconds_of(plan: Any) -> float:
    began = time.perf_counter()
    plan.run()
    return time.perf_counter() - began


def estimates(suite: Suite) -> None:
    calls = searches()
    for ring in suite.size(RINGS, ["float64"]):
        calls |= {f"{name}, {ring}": call for name, call in in_a_ring(suite, ring).items()}
    ratios = [ratio for name, call in calls.items() for ratio in measured(suite, name, call)]
    worst = max(*ratios, 1 / min(ratios))
    suite.within(f"the worst of {len(ratios)} estimates", worst, "the estimate", 1, 3)


BENCHMARKS = [estimates]
