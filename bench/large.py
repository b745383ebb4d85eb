"""P_n on sides that are never whole: as far as the time allows, and under little memory."""

import math
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from estimates import RINGS, drawing
from harness import Suite, missing_gpu, peak_bytes, require_equal
from long_runs import QUIET_DASK
from tripartition import PRIME, inputs

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import driver
from kronscale_gpu.cli.command import decomposition_from, layout_from
from kronscale_gpu.errors import format_bytes
from kronscale_gpu.jobs.colex import masks_between
from kronscale_gpu.limits import available_memory
from kronscale_gpu.tensors.tripartition.rank_one import P_of_products, products_over_sets

_SECONDS = 120  # for `large`, unless --seconds or --n is given
_ESTIMATE_FACTOR = 2.5
_BITS = 12  # of a mask, that one table takes


def product_function(weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that multiplies the weights over each set, by tables."""
    bits = np.arange(2**_BITS)[:, None] >> np.arange(_BITS) & 1
    parts = (weights[first : first + _BITS] for first in range(0, len(weights), _BITS))
    tables = [np.where(bits[:, : len(part)], part, 1).prod(1, weights.dtype) for part in parts]

    def function(masks: np.ndarray) -> np.ndarray:
        values = tables[0].take(masks & 2**_BITS - 1)
        for number, table in enumerate(tables[1:], 1):
            values *= table.take(masks >> _BITS * number & 2**_BITS - 1)
        return values

    return function


def functions(suite: Suite, n: int, modulus: int | None = None) -> tuple[list[Any], Any]:
    """x, y and z as functions, in float64 or modulo a number, and P_n of them in closed form."""
    if not modulus:
        weights = suite.random.uniform(0.5, 1.5, (3, 3 * n))
        return list(map(product_function, weights)), P_of_products(n, weights)
    weights = suite.random.integers(1, min(20, 2 ** (62 // n)), (3, 3 * n))
    return list(map(product_function, weights)), P_of_products(n, weights) % modulus


def arrays_of_bytes(suite: Suite, n: int, modulus: int | None) -> tuple[list[Any], Any]:
    """x, y and z as int8, and P_n of them in closed form. No product of the weights passes 127."""
    weights = suite.random.choice([-1, 1], (3, 3 * n))
    weights[:, :3] *= 2, 5, 11
    weights = suite.random.permuted(weights, axis=1)
    with ThreadPoolExecutor(3) as pool:
        sides = list(pool.map(partial(products_over_sets, n), weights.astype(np.int8)))
    value = P_of_products(n, weights)
    return sides, value % modulus if modulus else value


def _machines(suite: Suite, backend: str) -> dict[str, dict[str, Any]]:
    """Name one device and all of them, each with its options."""
    if backend == "auto":
        backend = "native" if missing_gpu() else "cuda"
    if backend == "cuda":
        count = driver.device_count()
        return {"1 GPU": {"devices": 0}} | (
            {f"{count} GPUs": {"backend": "cuda"}} if count > 1 else {}
        )
    counts = sorted({1, suite.threads if backend == "native" else 1})
    return {
        f"{count} thread(s), {backend}": {"backend": backend, "threads": count} for count in counts
    }


def large(suite: Suite) -> None:
    """Raise n on one device and on all, while the plans say that the time left is enough."""
    given = suite.arguments
    decomposition, layout = decomposition_from(given.decomposition), layout_from(given)
    route = f"rank {decomposition.rank} of P_{decomposition.d}" if decomposition else "direct"
    machines = _machines(suite, given.backend)
    if given.all_only:
        machines = dict([machines.popitem()])
    is_unlimited = suite.seconds_left == math.inf and not given.n
    deadline = time.monotonic() + (_SECONDS if is_unlimited else suite.seconds_left)
    for n in given.n or suite.size(range(6, 22), range(3, 7)):
        if given.bytes and (needed := 5 * math.comb(3 * n, n)) > available_memory():
            return suite.record("large", n=n, skipped=f"it needs {format_bytes(needed)}")
        sides, expected = (arrays_of_bytes if given.bytes else functions)(suite, n, given.mod)
        for name, machine in reversed(list(machines.items())):  # All devices go furthest.
            options = machine | {"ring": given.mod, "memory": given.memory, "layout": layout}
            row = {"route": route, "machine": name, "n": n}
            planner = partial(ks.plan, ks.evaluate_P, n, *sides, decomposition, **options)
            try:
                planner(max_seconds=max(1e-9, deadline - time.monotonic())).admit()
            except ks.BudgetError as refusal:
                suite.record("large", **row, skipped=str(refusal))
                del machines[name]
                continue
            plan = planner()  # Once it has begun it may finish.
            planned, outcome = plan.seconds, plan.execute()
            require_equal(outcome.value, expected, 1e-6)
            figures = {"seconds": outcome.seconds, "planned_seconds": planned}
            sizes = {"entries": 3 * math.comb(3 * n, n), "planned_MB": plan.peak_bytes / 1e6}
            suite.record("large", **row, **figures, **sizes)
        if not machines:
            return


def _beside_its_plan(suite: Suite, job: str, plan: Any, expected: Any, rtol: float = 1e-9) -> float:
    planned, seconds = plan.seconds, suite.time(plan.run, expected, rtol).seconds
    error = max(planned / seconds, seconds / planned)
    suite.record(job, seconds=seconds, planned_seconds=planned)
    suite.within(f"{job}, the plan's error", error, "none", 1, _ESTIMATE_FACTOR)
    return seconds


def little_memory(suite: Suite) -> None:
    n, memory = suite.size((10, 120 * 10**6), (7, 2 * 10**6))
    with tempfile.TemporaryDirectory() as folder:
        # The sets that do not have both 0 and 1. The other tripartitions give the pair to a side.
        path = Path(folder, "x.npy")
        np.save(path, ks.subsets(n) & 3 != 3)
        count = math.factorial(3 * n) // math.factorial(n) ** 3
        cases = {
            "functions": functions(suite, n),
            "a mapped file of bools": ([np.load(path, "r")] * 3, count * 2 * n // (3 * n - 1)),
        }
        for name, (sides, expected) in cases.items():
            plan, job = ks.plan(ks.evaluate_P, n, *sides, memory=memory), f"P_{n} from {name}"
            _beside_its_plan(suite, job, plan, expected)
            peak, _ = peak_bytes(plan.run)
            suite.record(
                f"{job}, peak memory", peak_MB=peak / 1e6, met=peak <= memory or suite.quick
            )

    n = suite.size(9, 7)
    sides, expected = inputs(suite, n, np.float32)
    plan, job = partial(ks.plan, ks.evaluate_P, n, *sides, backend="native"), f"P_{n} in float32"
    roomy = _beside_its_plan(suite, job, plan(), expected, 1e-3)
    for memory in ("10MB", "3MB", "1MB"):
        seconds = _beside_its_plan(suite, f"{job}, {memory}", plan(memory=memory), expected, 1e-3)
        suite.within(f"{job}, {memory}", seconds, "the time with room", roomy, 40)


def small_workers(suite: Suite) -> None:
    import dask.array
    from dask import config
    from distributed import Client, LocalCluster

    n = suite.size(10, 7)
    (sides, expected), length = functions(suite, n), math.comb(3 * n, n)
    masks = dask.array.arange(length, chunks=2**19).map_blocks(
        lambda places: masks_between(n, places[0], places[-1] + 1), meta=np.zeros(0, int)
    )
    arrays = [masks.map_blocks(side, meta=np.zeros(0)) for side in sides]
    shape = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "600MB"}
    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        config.set(QUIET_DASK),
        LocalCluster(**shape, **place) as workers,
        Client(workers) as client,
    ):
        plan = ks.plan(ks.evaluate_P, n, *arrays, client=client, backend="native")
        _beside_its_plan(suite, f"P_{n} from Dask arrays, two workers of 600 MB", plan, expected)


def depth(suite: Suite) -> None:
    n, trimmed, layout = suite.size(10, 6), ks.Decomposition.trimmed_pratt(3), ks.Layout(6, depth=1)
    for name, ring in (("float64", np.float64), ("modulo 2^31 - 1", PRIME)):
        sides, expected = inputs(suite, n, ring)
        options = {"ring": ring if ring is PRIME else None, "backend": "native"}
        plan = partial(ks.plan, ks.evaluate_P, n, *sides, **options)
        direct = _beside_its_plan(suite, f"direct P_{n}, {name}", plan(), expected)
        job = f"P_{n}, rank 229 to depth 1, {name}"
        seconds = _beside_its_plan(suite, job, plan(trimmed, layout=layout), expected)
        suite.within(job, seconds, "the direct route", direct, 10)


def sliced_rings(suite: Suite) -> None:
    """The plans of P in every ring. Each value is checked against the whole route on the CPU."""
    backend = "native" if suite.arguments.backend == "auto" else suite.arguments.backend
    sizes = [(9, "40MB")] if backend == "cuda" else [(8, "4MB"), (9, "20MB")]
    formula, depth = ks.Decomposition.trimmed_ryser(3), ks.Layout(6, depth=1)
    for n, memory in suite.size(sizes, [(6, "2MB")]):
        cases = {"float64 from functions": (functions(suite, n)[0], {})}
        for ring in suite.size(RINGS, ["float64"]):
            if ring.startswith("GF") and not find_spec("galois"):
                suite.record(f"P_{n}, {ring}", skipped="there is no galois")
                continue
            draw, options = drawing(suite, ring)
            cases[ring] = draw(3, math.comb(3 * n, n)), options
        for ring, (sides, options) in cases.items():
            plan = partial(ks.plan, ks.evaluate_P, n, *sides, backend=backend, **options)
            expected = plan(backend="native").run()
            plan().run()  # A card compiles its kernels.
            for name, way in {
                "whole": plan(),
                f"under {memory}": plan(memory=memory),
                "to depth 1": plan(formula, layout=depth),
            }.items():
                _beside_its_plan(suite, f"P_{n}, {ring}, {name}", way, expected, 1e-3)


BENCHMARKS = [large, little_memory, small_workers, depth, sliced_rings]
