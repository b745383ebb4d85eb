"""Launches for NVIDIA's tools to watch: python bench/gpu_cases.py sanitize | profile [--quick]"""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from card import around_launches

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import backend, driver, self_test
from kronscale_gpu.cli.compiling import RINGS
from kronscale_gpu.jobs import gpu_programs


def sanitize(quick: bool) -> int:
    """Run a small case of every kernel in every ring, and return how many modules were wrong."""
    # In CuPy's pool, an access past the end of one array would land unnoticed in another.
    driver.load_cupy().cuda.set_allocator(None)
    card, wrong = backend.registry.card(0), 0
    for ring in sorted(RINGS, key=lambda ring: ring.dtype != float)[: 1 if quick else None]:
        for program in gpu_programs(ring):
            reason = self_test.failure(card, program.trials(self_test.drawing(ring)))
            print(f"{program.module.header}, {ring}: {reason or 'right'}", flush=True)
            wrong += bool(reason)
    return wrong


def _hot_calls(quick: bool) -> Iterator[Callable[..., Any]]:
    random = np.random.default_rng(0)
    n, modes, rows, pairs, k = (4, 3, 9, 5, 6) if quick else (9, 8, 34, 24, 20)
    sides = random.random((3, math.comb(3 * n, n)))
    yield partial(ks.evaluate_P, n, *sides, ks.Decomposition.trimmed_pratt(3))
    yield partial(ks.evaluate_P, n, *sides)
    yield partial(ks.gradient_P, n, *sides)
    yield partial(ks.kron_apply, random.random((modes, 8, 8)), random.random(8**modes))
    yield partial(
        ks.kron_apply, random.random((modes // 2, 64, 64)), random.random(64 ** (modes // 2))
    )
    yield partial(ks.permanent, random.random((rows, rows)), method="sieve")
    matrix = random.random((2 * pairs, 2 * pairs))
    yield partial(ks.hafnian, matrix + matrix.T, method="sieve")
    yield partial(ks.find_path, nx.complete_bipartite_graph(k // 2 - 1, 40), k, method="sieve")


def profile(quick: bool) -> int:
    """Switch the profiler on for the widest launch of each hot kernel, and for nothing else."""
    runtime = driver.load_cupy().cuda.runtime
    widest: dict[str, int] = {}

    def note(launch: Callable[[], None], name: str, threads: int) -> None:
        if name not in ("clear", "reduce", "measure"):
            widest[name] = max(threads, widest.get(name, 0))
        launch()

    def watch(launch: Callable[[], None], name: str, threads: int) -> None:
        if widest.get(name) != threads:
            return launch()
        del widest[name]
        runtime.profilerStart()
        launch()
        runtime.profilerStop()

    for call in _hot_calls(quick):
        work = partial(call, devices=0, memory="4GB")  # The profiler saves memory for each replay.
        work()  # This compiles, and runs the self-tests.
        for wrap in (note, watch):
            with around_launches(wrap):
                work()
    return len(widest)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("purpose", choices=["sanitize", "profile"])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, and one ring")
    arguments = parser.parse_args()
    driver.device_count()
    sys.exit(bool({"sanitize": sanitize, "profile": profile}[arguments.purpose](arguments.quick)))
