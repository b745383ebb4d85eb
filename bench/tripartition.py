"""P_n by both routes, and Kronecker products, beside their peers."""

import importlib.util
import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from typing import Any

import numpy as np
from harness import Suite, peak_bytes, require_equal

import kronscale_gpu as ks
from kronscale_gpu.jobs.direct.job import DirectJob
from kronscale_gpu.limits import available_memory
from kronscale_gpu.rings import Floats
from kronscale_gpu.tensors.tripartition.rank_one import P_of_products, products_over_sets

PRIME = 2**31 - 1


def inputs(suite: Suite, n: int, ring: Any = np.float64) -> tuple[list[np.ndarray], Any]:
    """x, y and z of a dtype or modulo a number, and P_n of them in closed form."""
    if isinstance(ring, int):
        weights = suite.random.integers(1, 20, (3, 3 * n))
        sides = [products_over_sets(n, row) % ring for row in weights]
        return sides, P_of_products(n, weights) % ring
    weights = suite.random.uniform(0.5, 1.5, (3, 3 * n)).astype(ring)
    return [products_over_sets(n, row) for row in weights], P_of_products(n, weights)


def by_fht(suite: Suite, n: int, sides: list[np.ndarray], plan: tuple[Any, ...]) -> float:
    """Scatter, three Hadamard transforms in parallel, and a weighted sum."""
    import fht_cpu

    places, weights, tables = plan

    def transform(side: np.ndarray, table: np.ndarray) -> None:
        table[:] = 0
        table[places] = side
        fht_cpu.fht(table)

    with ThreadPoolExecutor(3 if suite.threads > 1 else 1) as pool:
        list(pool.map(transform, sides, tables))
    np.multiply(tables[0], tables[1], out=tables[0])
    np.multiply(tables[2], weights, out=tables[2])
    return tables[0] @ tables[2] / 2 ** (3 * n - 1)


def direct(suite: Suite) -> None:
    n = suite.size(9, 5)
    sides, expected = inputs(suite, n)
    residues, residue = inputs(suite, n, PRIME)
    modular = suite.time(lambda: ks.evaluate_P(n, *residues, ring=PRIME, backend="native"), residue)
    points = 2 ** (3 * n - 1)
    signs = np.where(np.bitwise_count(np.arange(points)) % 2, -1, 1).astype(np.int8)
    plan = ks.subsets(n) % points, signs, np.empty((3, points))
    evaluate = partial(ks.evaluate_P, n, *sides, backend="native")
    peers = {"scatter and fht_cpu": partial(by_fht, suite, n, sides, plan)}
    ours, value, _ = suite.beside(f"direct P_{n}, float64", evaluate, peers, 5)
    require_equal(value, expected, 1e-8)
    suite.share("arithmetic", DirectJob(ring=Floats(float), n=n).operations / ours)
    suite.within(f"direct P_{n}, modulo 2^31 - 1", modular.seconds, "float64", ours, 3)


def shuffled(formula: ks.Decomposition, random: np.random.Generator) -> ks.Decomposition:
    """As matrices, with its elements, sides and terms in another order."""
    places, masks = random.permutation(3 * formula.d), ks.subsets(formula.d)
    rows = np.searchsorted(masks, sum((masks >> i & 1) << at for i, at in enumerate(places)))
    sides = np.array([formula.U, formula.V, formula.W])[random.permutation(3)][:, rows]
    return ks.Decomposition(*sides[..., random.permutation(formula.rank)], scale=formula.scale)


def scaled(suite: Suite) -> None:
    """The first call restricts and checks the decomposition, so it is timed apart."""
    n, trimmed = suite.size(8, 4), ks.Decomposition.trimmed_pratt
    decompositions = {
        "trimmed_pratt(3)": trimmed(3),
        "rank 229 as matrices": shuffled(trimmed(3), suite.random),
        "rank 29 as matrices": shuffled(trimmed(2), suite.random),
    }
    (sides, expected), (residues, residue) = inputs(suite, n), inputs(suite, n, PRIME)
    for name, decomposition in decompositions.items():
        evaluate = partial(ks.evaluate_P, n, decomposition=decomposition, backend="native")
        job, yardstick = f"scaled P_{n}, {name}", ("2048 x 2048 product", suite.matmul_seconds, 8)
        began = time.perf_counter()
        require_equal(evaluate(*sides), expected, 1e-9)
        suite.within(f"{job}, first call", time.perf_counter() - began, *yardstick)
        ours = suite.time(partial(evaluate, *sides), expected).seconds
        suite.within(f"{job}, float64", ours, *yardstick)
        suite.share("arithmetic", ks.plan_P(n, decomposition).operations / ours)
        modular = suite.time(partial(evaluate, *residues, ring=PRIME), residue).seconds
        suite.within(f"{job}, modulo 2^31 - 1", modular, "float64", ours, 2)


def routes(suite: Suite) -> None:
    """Time and operations against n. The naive sum runs in the scaled route's own kernel."""
    decompositions = {
        "naive sum": ks.Decomposition.naive(3),
        "pratt(3), rank 256": ks.Decomposition.pratt(3),
        "trimmed_ryser(3), rank 374": ks.Decomposition.trimmed_ryser(3),
        "trimmed_pratt(2), rank 29": ks.Decomposition.trimmed_pratt(2),
        "trimmed_pratt(3), rank 229": ks.Decomposition.trimmed_pratt(3),
        "direct route": None,
    }
    for n in suite.size(range(6, 11), (4, 5)):
        sides, expected = inputs(suite, n)
        for name, decomposition in decompositions.items():
            options = {"backend": "native", "memory": "100MB" if decomposition else None}
            plan = ks.plan(ks.evaluate_P, n, *sides, decomposition, **options)
            figures = {"route": name, "n": n, "operations": float(plan.operations)}
            if n < 10 or decomposition is None or decomposition.rank == 229:  # each takes minutes
                figures["seconds"] = suite.time(plan.run, expected).seconds
                figures["rate"] = figures["operations"] / figures["seconds"]
            suite.record("routes", **figures)


def budget(suite: Suite) -> None:
    n, memory = suite.size((10, 500 * 10**6), (7, 5 * 10**6))
    sides, expected = inputs(suite, n)
    work = partial(ks.evaluate_P, n, *sides, memory=memory, backend="native")
    peak, value = peak_bytes(work)
    require_equal(value, expected, 1e-9)
    seconds = suite.time(work, expected).seconds
    suite.record(f"direct P_{n}, memory={memory:,}", seconds=seconds, peak_MB=peak / 1e6)


def kron_peers(factors: list[np.ndarray], x: np.ndarray) -> dict[str, Any]:
    from pyfastkron import fastkronnumpy
    from pykronecker import KroneckerProduct

    if jax := sys.modules.get("jax"):  # pykronecker takes it if it is installed
        jax.config.update("jax_enable_x64", True)
    transposed = [np.ascontiguousarray(factor.T) for factor in factors]
    shape = (len(x), *(factor.shape[1] for factor in factors))

    def by_numpy() -> np.ndarray:
        result = reduce(lambda t, f: np.tensordot(t, f, (1, 0)), transposed, x.reshape(shape))
        return result.reshape(len(x), -1)

    def by_matmul() -> np.ndarray:
        result = x
        for factor in transposed:
            result = result.reshape(len(x), len(factor), -1).swapaxes(1, 2) @ factor
        return result.reshape(len(x), -1)

    return {
        "numpy tensordot": by_numpy,
        "numpy matmul": by_matmul,
        "pyfastkron": lambda: fastkronnumpy.gemkm(x, transposed),
        # JAX returns before it has computed.
        "pykronecker": lambda: np.asarray(KroneckerProduct(factors) @ x.T).T,
    }


def kron(suite: Suite) -> None:
    for shape, modes, batch in (
        ((4, 3), 10, 4),
        ((8, 8), 7, 4),
        ((29, 15), 4, 16),
        ((2, 2), 22, 1),
        ((5, 6), 6, 200),
    ):
        factors = list(suite.random.normal(size=(suite.size(modes, 2), *shape)))
        x = suite.random.normal(size=(batch, shape[1] ** len(factors)))
        peers = kron_peers(factors, x)
        if shape[0] != shape[1]:
            del peers["pykronecker"]  # which takes square factors only
        job = f"kron_apply, {shape[0]} x {shape[1]}, {len(factors)} modes, batch {batch}"
        ours = suite.beside(job, partial(ks.kron_apply, factors, x, backend="native"), peers, 1.5)
        suite.share("bandwidth", (x.nbytes + ours.value.nbytes) / ours.seconds)
    means = {
        key: math.prod(row[key] for row in suite.rows[-5:]) ** 0.2
        for key in ("speedup", "one_core_speedup")
    }
    suite.record("kron_apply, geometric mean", **means, at_least=3)


def large_factor(suite: Suite) -> None:
    factor = suite.random.normal(size=(suite.size(2000, 100),) * 2)
    for batch in (1, 16, 1000):
        x = suite.random.normal(size=(batch, len(factor)))
        work = partial(ks.kron_apply, [factor], x, backend="native")
        sides = {"ours": work, "numpy": partial(np.matmul, x, factor.T)}
        ours, theirs = suite.alternate(sides).values()
        require_equal(ours.value, theirs.value)
        job = f"kron_apply, one factor of order {len(factor)}, batch {batch}"
        suite.record(job, seconds=ours.seconds, times_numpy=ours.seconds / theirs.seconds)


def field_inputs(suite: Suite, n: int) -> tuple[list[np.ndarray], Any]:
    """Over GF(2^64): each side is one constant times products of 0 and 1."""
    import galois

    field = galois.GF(2**64, irreducible_poly=2**64 + 0x1B, primitive_element=2, verify=False)
    weights, factors = (
        np.ones((3, 3 * n), np.uint8),
        suite.random.integers(2**63, size=3, dtype=np.uint64),
    )
    for side in range(3):  # leaves an odd number of partitions: each side has its own elements
        weights[side, (side + 1) % 3 :: 3] = weights[side, (side + 2) % 3 :: 3] = 0
    sides = [
        products_over_sets(n, row) * factor for row, factor in zip(weights, factors, strict=True)
    ]
    return sides, math.prod((field(int(factor)) for factor in factors), start=field(1))


def sweep(suite: Suite, routes: tuple[str, ...] = ("direct",)) -> None:
    """In each ring, while the inputs fit and a step stays within about a minute."""
    rings = {"float32": np.float32, "float64": np.float64, "complex128": np.complex128}
    rings |= {"modulo 2^31 - 1": PRIME, "modulo 2^62": 2**62, "GF(2^64)": None}
    if not importlib.util.find_spec("galois"):
        del rings["GF(2^64)"]
        suite.record("sweep, GF(2^64)", skipped="galois is not installed")
    per_point = {}
    for route in routes:
        growth = 8 if route == "direct" else 20
        for name, ring in rings.items():
            formula = getattr(
                ks.Decomposition, f"trimmed_{'ryser' if ring in (None, 2**62) else 'pratt'}"
            )
            seconds, n = 0.0, 4
            while (n := n + 1) <= suite.size(21, 5) and seconds * growth < 80:
                if (
                    3 * math.comb(3 * n, n) * (16 if name == "complex128" else 8) * 2
                    > available_memory()
                ):
                    break
                sides, expected = inputs(suite, n, ring) if ring else field_inputs(suite, n)
                options = {
                    "ring": type(expected)
                    if ring is None
                    else ring
                    if isinstance(ring, int)
                    else None
                }
                work = partial(
                    ks.evaluate_P,
                    n,
                    *sides,
                    formula(3) if route == "scaled" else None,
                    backend="native",
                    **options,
                )
                began = time.perf_counter()
                peak, value = peak_bytes(work)
                seconds = time.perf_counter() - began
                require_equal(value, expected, 1e-3 if name == "float32" else 1e-9)
                seconds = suite.time(work).seconds if seconds < 3 else seconds
                figures = {"route": route, "ring": name, "n": n, "seconds": seconds}
                suite.record("sweep", **figures, peak_MB=peak / 1e6)
                per_point[route, name, n] = seconds / 2 ** (3 * n)
                del sides, work
    if ("direct", "float64", 11) in per_point:
        first, last = (per_point["direct", "float64", n] for n in (8, 11))
        suite.within("direct route, time per point at n = 11", last, "that at n = 8", first, 2)


def scaled_sweep(suite: Suite) -> None:
    sweep(suite, ("scaled",))


BENCHMARKS = [direct, scaled, routes, budget, kron, large_factor, sweep, scaled_sweep]
