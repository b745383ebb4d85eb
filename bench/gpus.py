"""The CUDA backend beside the native one and plain CuPy. It is skipped where there is no GPU."""

import math
import subprocess
import sys
from functools import partial, reduce
from typing import Any

import numpy as np
from harness import Suite
from tripartition import PRIME, inputs

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import driver
from kronscale_gpu.backends.cuda.card import Card
from kronscale_gpu.jobs.direct.job import DirectJob, table_size
from kronscale_gpu.rings import Floats

_PEAK = """extern "C" __global__ void peak(double* out, double factor, int rounds) {
  double sums[8];
  for (int i = 0; i < 8; ++i) sums[i] = i + threadIdx.x;
  for (int round = 0; round < rounds; ++round)
    for (int i = 0; i < 8; ++i) sums[i] = sums[i] * factor + factor;
  for (int i = 1; i < 8; ++i) sums[0] += sums[i];
  out[blockIdx.x * blockDim.x + threadIdx.x] = sums[0];
}"""


def card_limits(suite: Suite, cupy: Any) -> dict[str, float]:
    def finished(work: Any) -> float:
        return suite.time(lambda: (work(), cupy.cuda.get_current_stream().synchronize())).seconds

    source, target = cupy.ones(2**26), cupy.empty(2**26)
    peak = partial(cupy.RawKernel(_PEAK, "peak"), (4096,), (256,), (target, 0.5, np.int32(4096)))
    finished(peak)  # compiles
    return {
        "GPU bandwidth": 2 * source.nbytes / finished(partial(cupy.copyto, target, source)),
        "GPU arithmetic": 4096 * 256 * 4096 * 8 / finished(peak),
    }


def plain_direct(array: Any, n: int, sides: list[Any], places: Any) -> float:
    """Scatter and Hadamard transforms, as one would write them with `array`, which is CuPy."""
    product = 1.0
    for side in sides:
        table = array.zeros(2 ** (3 * n - 1))
        table[places] = side
        for bit in range(3 * n - 1):
            low, high = table.reshape(-1, 2, 2**bit).transpose(1, 0, 2)
            low[...], high[...] = low + high, low - high
        product = product * table
    for _ in range(3 * n - 1):
        product = (product[::2] - product[1::2]) / 2
    return float(product[0])


def plain_kron(factors: list[Any], x: Any) -> Any:
    """Without cuBLAS, which the extras do not install."""

    def mode(table: Any, factor: Any) -> Any:
        columns = table.reshape(len(x), factor.shape[1], -1, 1)
        return sum(columns[:, c] * factor[:, c] for c in range(factor.shape[1])).reshape(len(x), -1)

    return reduce(mode, factors, x)


def gpu(suite: Suite) -> None:
    try:
        count = driver.device_count()
    except ks.BackendError as reason:
        return print(f"gpu: skipped, because {reason}")
    cupy = driver.load_cupy()
    doctor = subprocess.run(
        [sys.executable, "-m", "kronscale_gpu", "doctor"], capture_output=True, text=True
    )
    suite.record("kronscale doctor", report=doctor.stdout + doctor.stderr, cupy=cupy.__version__)
    suite.limits.update(card_limits(suite, cupy))
    suite.record("GPU 0", name=Card(0).describe(), cards=count)

    def beside_native(job: str, work: Any, expected: Any, operations: float = 0) -> None:
        native = suite.time(partial(work, backend="native"), expected)
        for devices in ([0], *[list(range(count))] * (count > 1)):
            work(devices=devices)  # compiles, and tests the card
            seconds = suite.time(partial(work, devices=devices), native.value).seconds
            suite.faster(f"{job}, {len(devices)} GPU(s)", seconds, "native", native.seconds, 1)
            if operations:
                suite.share("GPU arithmetic", operations / seconds / len(devices))

    for n in suite.size((8, 9, 10, 11), (5,)):
        for ring in (np.float64, PRIME):
            sides, expected = inputs(suite, n, ring)
            work = partial(ks.evaluate_P, n, *sides, ring=PRIME if ring == PRIME else None)
            try:
                beside_native(
                    f"direct P_{n}, {getattr(ring, '__name__', 'modular')}", work, expected
                )
            except ks.BudgetError as refusal:
                print(f"  skipped: {refusal}")
    n = suite.size(9, 5)
    sides, expected = inputs(suite, n)
    resident, places = (
        list(map(cupy.asarray, sides)),
        cupy.asarray(ks.subsets(n) % 2 ** (3 * n - 1)),
    )
    ours = suite.time(partial(ks.evaluate_P, n, *resident, devices=0), expected).seconds
    theirs = suite.time(partial(plain_direct, cupy, n, resident, places), expected).seconds
    suite.faster(f"direct P_{n}, inputs on the card", ours, "plain CuPy", theirs, 1)
    suite.share("GPU arithmetic", DirectJob(ring=Floats(float), n=n).operations / ours)
    tables = sum(table_size(n, left) * 2 ** (3 * n - 1 - left) for left in range(12, 3 * n, 4))
    suite.share("GPU bandwidth", 3 * 2 * 8 * tables / ours)

    n, pratt = suite.size(9, 4), ks.Decomposition.pratt(3)
    sides, expected = inputs(suite, n)
    beside_native(
        f"scaled P_{n}, pratt(3)",
        partial(ks.evaluate_P, n, *sides, pratt),
        expected,
        ks.plan_P(n, pratt).operations,
    )

    factors = list(suite.random.normal(size=(suite.size(8, 3), 8, 8)))
    x, copies = (
        cupy.asarray(suite.random.normal(size=(4, 8 ** len(factors)))),
        list(map(cupy.asarray, factors)),
    )
    theirs = suite.time(lambda: plain_kron(copies, x)[:, :4096].get())
    ours = suite.time(
        lambda: ks.kron_apply(factors, x, devices=0)[:, :4096].get(), theirs.value
    ).seconds
    suite.faster(
        f"kron_apply, 8 x 8, {len(factors)} modes, on the card",
        ours,
        "plain CuPy",
        theirs.seconds,
        1,
    )
    suite.share("GPU bandwidth", 2 * x.nbytes / ours)

    order = suite.size(34, 12)
    beside_native(
        f"permanent, n = {order}",
        partial(ks.permanent, np.ones((order, order))),
        float(math.factorial(order)),
        order * 2.0**order,
    )
    order = suite.size(50, 12)
    beside_native(
        f"hafnian, order {order}",
        partial(ks.hafnian, np.ones((order, order))),
        float(math.prod(range(1, order, 2))),
    )


BENCHMARKS = [gpu]
