"""P(a, b, c) beside P_9, and the join beside numpy."""

import math
from functools import partial

import numpy as np
from harness import Suite, peak_bytes, require_equal

import kronscale_gpu as ks


def unequal_sizes(suite: Suite) -> None:
    def of_ones(sizes: tuple[int, int, int]) -> partial[float]:
        sides = [np.ones(math.comb(sum(sizes), size)) for size in sizes]
        return partial(ks.evaluate_P, sizes, *sides, method="direct", backend="native")

    n = suite.size(9, 4)
    for sizes in suite.size([(13, 13, 1), (14, 13, 0), (5, 9, 13), (25, 1, 1)], [(2, 4, 6)]):
        ours, even = suite.alternate({"ours": of_ones(sizes), "even": of_ones((n, n, n))}).values()
        count = math.factorial(sum(sizes)) / math.prod(map(math.factorial, sizes))
        require_equal(ours.value, count)
        suite.within(f"direct P{sizes}", ours.seconds, f"P_{n}", even.seconds, 2)


def families(suite: Suite, n: int, count: int) -> list[np.ndarray]:
    """Return the bitmasks of the parts of random tripartitions."""
    orders = suite.random.permuted(np.tile(np.arange(3 * n), (count, 1)), axis=1)
    return [np.unique(part) for part in (1 << orders).reshape(count, 3, n).sum(2).T]


def by_numpy(n: int, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    total = 0
    for a in x:
        rest = (2 ** (3 * n) - 1) ^ a ^ y[y & a == 0]
        total += np.count_nonzero(z.take(np.searchsorted(z, rest), mode="clip") == rest)
    return float(total)


def join(suite: Suite) -> None:
    for n, count in suite.size([(10, 1000), (15, 1000), (21, 1000), (15, 10**5)], [(10, 100)]):
        sets, job = families(suite, n, count), f"P_{n}, {count:,} sets a side"
        work = partial(ks.evaluate_P, n, *(dict.fromkeys(side.tolist(), 1.0) for side in sets))
        expected = suite.time(partial(by_numpy, n, *sets))
        seconds = suite.time(work, expected.value).seconds
        suite.record(job, numpy_seconds=expected.seconds, peak_MB=peak_bytes(work)[0] / 1e6)
        if count > 1000:
            suite.within(job, seconds, "a product of order 2048", suite.matmul_seconds, 10)
        else:
            suite.within(job, seconds, "a second", 1, 0.1)
    masks = families(suite, 15, suite.size(10**6, 100))[0]
    members = np.nonzero(masks[:, None] >> np.arange(45) & 1)[1].reshape(-1, 15).tolist()
    for kind, keys in (("bitmasks", masks.tolist()), ("tuples", map(tuple, members))):
        work = partial(ks.plan, ks.evaluate_P, 15, dict.fromkeys(keys, 1.0), {}, {})
        suite.within(f"reading {len(masks):,} {kind}", suite.time(work).seconds, "a second", 1, 1)


BENCHMARKS = [unequal_sizes, join]
