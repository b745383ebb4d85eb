"""The share of a float call's time that goes into estimating its error."""

import pkgutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import Suite
from tripartition import inputs

import kronscale_gpu as ks

# The counts' kernels make their estimates as they go.
ESTIMATES = (
    "tripartition.direct.estimated",
    "tripartition.scaled.estimated",
    "tripartition.gradient.checked_gradient",
    "kronecker.apply.with_underflow",
    "kronecker.power.power_errors",
)


def share_of(work: Callable[[], Any], runs: int) -> float:
    """The median of so many runs."""
    spent, shares = [], []

    def timed(estimate: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        began = time.perf_counter()
        value = estimate(*args, **kwargs)
        spent.append(time.perf_counter() - began)
        return value

    with ExitStack() as patches:
        for name in (f"kronscale_gpu.tensors.{name}" for name in ESTIMATES):
            patches.enter_context(patch(name, partial(timed, pkgutil.resolve_name(name))))
        for _ in range(runs):
            spent.clear()
            began = time.perf_counter()
            work()
            shares.append(sum(spent) / (time.perf_counter() - began))
    return float(np.median(shares))


def error_estimates(suite: Suite) -> None:
    n, works = suite.size(8, 4), {}
    for size in (n - 1, n, n + 1):
        for dtype in ("float32", "float64", "complex128"):
            sides = inputs(suite, size, dtype)[0]
            works[f"direct P_{size}, {dtype}"] = partial(ks.evaluate_P, size, *sides)
    sides, draw = inputs(suite, n)[0], suite.random.standard_normal
    works |= {
        f"scaled P_{n}": partial(ks.evaluate_P, n, *sides, ks.Decomposition.trimmed_pratt(3)),
        f"gradient of P_{n}": partial(ks.gradient_P, n, *sides),
        "2,000 values of P_4": partial(ks.evaluate_P, 4, *draw((3, 2000, 495))),
        "kron_apply": partial(ks.kron_apply, draw((n - 1, 8, 8)), draw(8 ** (n - 1))),
        "a Kronecker power": partial(
            ks.evaluate_kron_power, *draw((3, 4, 7)), n + 1, *draw((3, 4 ** (n + 1)))
        ),
    }
    for job, work in works.items():
        suite.record(f"error estimate: {job}", share=share_of(work, suite.size(7, 1)), at_most=0.05)


BENCHMARKS = [error_estimates]
