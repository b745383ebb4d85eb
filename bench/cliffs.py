"""A sweep for cliffs: steps at which the time jumps more than five times what the work explains.

Each function goes up its sizes. At its first, middle and last size it is then given other dtypes,
containers, rings and options, and a batch. Everything runs on one thread.
"""

import itertools
import math
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from harness import Suite
from tripartition import PRIME

import kronscale_gpu as ks
from kronscale_gpu import circuits

CLIFF = 5
Draw = Callable[..., np.ndarray]  # integers from 1 to 4, of a shape


class Subclass(np.ndarray):
    pass


class Sweep(NamedTuple):
    """A function, its arguments at each size, and the work that it cannot avoid there."""

    function: Callable[..., Any]
    sizes: Sequence[int]
    arguments: Callable[[Draw, int], tuple[Any, ...]]
    work: Callable[[int], float]
    numbers: Sequence[int] = ()  # the places of the arguments that hold them
    batched: int | None = None  # the place of one that takes a batch
    keywords: Callable[[int], dict[str, Any]] = lambda _: {}
    label: str = ""


def symmetric(draw: Draw, order: int) -> np.ndarray:
    return (half := draw(order, order)) + half.T


def sides(draw: Draw, n: int) -> tuple[Any, ...]:
    return n, *draw(3, math.comb(3 * n, n))


def product_of_forms(draw: Draw, order: int) -> Any:
    variables = circuits.Circuit.variables(order)
    return math.prod(
        sum(map(circuits.Circuit.__mul__, variables, row)) for row in draw(order, order).tolist()
    )


def with_identity(draw: Draw, order: int) -> tuple[Any, ...]:
    return product_of_forms(draw, order), np.eye(order, dtype=int)


def latin_triples(_: Draw, order: int) -> tuple[Any, ...]:
    return [(i, j, (i + j) % order) for i, j in itertools.product(range(order), repeat=2)], order


def repeated(copies: int, *names: str) -> Callable[[int], dict[str, Any]]:
    return lambda modes: {name: np.full(modes, copies) for name in names}


def all_sweeps() -> Iterator[Sweep]:
    for function, largest in ((ks.permanent, 24), (ks.permanent_gradient, 14)):
        yield Sweep(
            function, range(3, largest), lambda d, n: (d(n, n),), lambda n: n * 2**n, [0], 0
        )
    yield Sweep(
        ks.permanent,
        range(3, 18),
        lambda d, n: (d(n, 2 * n),),
        lambda n: n * n * 2**n,
        [0],
        0,
        label="wide",
    )
    yield Sweep(
        ks.permanent_minors, range(3, 18), lambda d, n: (d(n, n + 1),), lambda n: n * 2**n, [0], 0
    )
    for function, largest in ((ks.hafnian, 38), (ks.hafnian_gradient, 26)):
        yield Sweep(
            function,
            range(4, largest, 2),
            lambda d, n: (symmetric(d, n),),
            lambda n: n * n * 2 ** (n / 2),
            [0],
            0,
        )
    for copies, largest in ((2, 14), (3, 11)):
        label = f"{copies} copies"
        yield Sweep(
            ks.permanent,
            range(2, largest),
            lambda d, n: (d(n, n),),
            lambda n, r=copies: n * (r + 1) ** n,
            [0],
            0,
            repeated(copies, "rows", "cols"),
            label,
        )
        yield Sweep(
            ks.hafnian,
            range(2, 14, 2),
            lambda d, n: (symmetric(d, n), True),
            lambda n, r=copies: n * n * (r + 1) ** (n / 2),
            [0],
            0,
            repeated(copies, "repeats"),
            label,
        )
    yield Sweep(
        ks.hafnian_table, range(2, 9), lambda d, n: (symmetric(d, n), 5), lambda n: n * 5**n, [0], 0
    )
    for function in (ks.evaluate_P, ks.gradient_P):
        yield Sweep(function, range(1, 8), sides, lambda n: 8**n, [1, 2, 3], 1)
    for order, largest in ((2, 20), (5, 9)):
        yield Sweep(
            ks.kron_apply,
            range(1, largest),
            lambda d, n, k=order: (d(n, k, k), d(k**n)),
            lambda n, k=order: n * k**n,
            [0, 1],
            1,
            label=f"order {order}",
        )
    yield Sweep(
        ks.evaluate_kron_power,
        range(1, 8),
        lambda d, n: (*d(3, 4, 7), n, *d(3, 4**n)),
        lambda n: 7**n,
        [0, 1, 2, 4, 5, 6],
        4,
    )
    yield Sweep(
        ks.evaluate_H,
        range(2, 6),
        lambda d, q: (q, *d(3, len(ks.fingerprints(q)))),
        lambda q: 20**q,
        [1, 2, 3],
    )
    yield Sweep(
        ks.count_set_partitions,
        range(4, 20, 2),
        lambda _, n: (list(itertools.combinations(range(n), 2)), n),
        lambda n: n * 2**n,
    )
    yield Sweep(
        ks.find_tripartition,
        range(1, 6),
        lambda _, n: (list(itertools.combinations(range(3 * n), n)),) * 3,
        lambda n: 8**n,
    )
    for function in (ks.find_path, ks.find_cycle, ks.hamiltonian_cycle):
        yield Sweep(
            function,
            [2**k for k in range(2, 11)],
            lambda _, n: (nx.circular_ladder_graph(n),),
            lambda n: n,
        )
    yield Sweep(ks.find_3d_matching, range(3, 21, 2), latin_triples, lambda n: n**3)
    yield Sweep(
        ks.find_common_independent_set,
        range(2, 10),
        lambda _, n: ([np.eye(n, dtype=int)] * 3, n),
        lambda n: n**3 * 2**n,
    )
    for function, arguments in (
        (circuits.multilinear_coefficient, lambda d, n: (product_of_forms(d, n),)),
        (circuits.has_multilinear_term, lambda d, n: (product_of_forms(d, n), n)),
        (circuits.determinantal_sieve, with_identity),
        (circuits.odd_sieve, with_identity),
    ):
        yield Sweep(function, range(2, 12), arguments, lambda n: n * n * 2**n)


# Each form of the numbers, with the options that go with it and what it may cost beside float64.
FORMS: dict[str, tuple[Callable[[np.ndarray], Any], dict[str, Any], float]] = {
    "float32": (lambda a: a.astype("f"), {}, 1),
    "complex128": (lambda a: a + 0j, {}, 3),
    "Fortran's order": (lambda a: np.asfortranarray(a, float), {}, 1),
    "a subclass": (lambda a: a.astype(float).view(Subclass), {}, 1),
    "lists": (lambda a: a.astype(float).tolist(), {}, 1),
    "int64": (lambda a: a, {}, 4),
    "uint8": (lambda a: a.astype("u1"), {}, 4),
    "modulo 2": (lambda a: a, {"ring": 2}, 2),
    "modulo 2^31 - 1": (lambda a: a, {"ring": PRIME}, 2),
    "modulo 2^62": (lambda a: a, {"ring": 2**62}, 14),
}
OPTIONS = {"progress": False, "max_seconds": 600, "memory": "8GB", "seed": 1, "backend": "native"}


def seconds_of(suite: Suite, work: Callable[[], Any]) -> float:
    first = timeit.timeit(work, number=1)
    if suite.quick or first > 1:
        return first
    calls = max(1, int(0.003 / timeit.timeit(work, number=1)))
    return min(timeit.repeat(work, number=calls, repeat=3)) / calls


def steps_of(suite: Suite, sweep: Sweep) -> Iterator[tuple[str, float, float, float]]:
    """Yield each step, the seconds before and after it, and the growth that its work explains."""
    sizes, before = sweep.sizes[: suite.size(None, 2)], 0.0

    def timed(size: int, form: Callable[[Any], Any], items: int = 0, **options: Any) -> float:
        arguments = list(sweep.arguments(lambda *shape: suite.random.integers(1, 5, shape), size))
        if items and sweep.batched is not None:
            arguments[sweep.batched] = np.stack([arguments[sweep.batched]] * items)
        for place in sweep.numbers:
            arguments[place] = form(arguments[place])
        return seconds_of(
            suite, partial(sweep.function, *arguments, **sweep.keywords(size), threads=1, **options)
        )

    doubles = partial(np.asarray, dtype=float)
    for place, size in enumerate(sizes):
        plain = timed(size, doubles)
        if place:
            yield f"size {size}", before, plain, sweep.work(size) / sweep.work(sizes[place - 1])
        before = plain
        if place not in suite.size((0, len(sizes) // 2, len(sizes) - 1), (0,)):
            continue
        for name, value in OPTIONS.items():
            yield f"size {size}, {name}=", plain, timed(size, doubles, **{name: value}), 1
        for name, (form, options, cost) in FORMS.items() if sweep.numbers else ():
            yield f"size {size}, {name}", plain, timed(size, form, **options), cost
        shorter = plain
        for items in (
            (4**k for k in range(1, suite.size(9, 2))) if sweep.batched is not None else ()
        ):
            if shorter < 0.02:
                yield (
                    f"size {size}, batch {items}",
                    shorter,
                    (shorter := timed(size, doubles, items)),
                    4,
                )


def cliffs(suite: Suite) -> None:
    count = 0
    for sweep in all_sweeps():
        name = ", ".join(filter(None, [sweep.function.__name__, sweep.label]))
        for step, before, after, explained in steps_of(suite, sweep):
            count += 1
            if after > CLIFF * explained * before and not suite.quick:
                suite.record(
                    f"{name}, {step}",
                    before=before,
                    seconds=after,
                    unexplained=after / before / explained,
                )
    suite.record("cliffs", steps=count)


def small_calls(suite: Suite) -> None:
    """Time each form of a small call beside the plainest."""

    def within(
        job: str, work: Callable[[], Any], unit: str, plain: Callable[[], Any], most: float
    ) -> None:
        pairs = [
            (seconds_of(suite, work), seconds_of(suite, plain)) for _ in range(suite.size(5, 1))
        ]
        seconds, length = map(min, zip(*pairs, strict=True))
        suite.within(job, seconds, unit, length, most)

    for order in (8, 12):
        A = suite.random.integers(10, size=(order, order))
        plain = partial(ks.permanent, A.astype(float))
        for name, (form, options, _) in FORMS.items():
            within(
                f"order {order}, {name}",
                partial(ks.permanent, form(A), **options),
                "float64",
                plain,
                5,
            )
        within(
            f"order {order}, one row fewer", partial(ks.permanent, A[1:] + 0.0), "float64", plain, 5
        )
        for name, value in OPTIONS.items():
            within(f"order {order}, {name}=", partial(plain, **{name: value}), "float64", plain, 3)

    (x, y, z), sets = suite.random.random((3, 84)), ks.subsets(3)
    a, b = np.nonzero(sets[:, None] & sets == 0)
    c = sets.searchsorted(511 ^ sets[a] ^ sets[b])
    within(
        "P_3",
        partial(ks.evaluate_P, 3, x, y, z),
        "numpy's naive sum",
        lambda: (x[a] * y[b]) @ z[c],
        2,
    )

    U = suite.random.normal(size=(24, 24, 2)) @ [1, 1j]
    pattern = suite.random.multinomial(6, np.ones(12) / 12)
    amplitude = partial(ks.permanent, U[:6, :12], cols=pattern)
    within(
        "a batch of two patterns",
        partial(amplitude, cols=np.stack([pattern] * 2)),
        "one",
        amplitude,
        4,
    )
    within("an int32 pattern", partial(amplitude, cols=pattern.astype("i")), "int64", amplitude, 2)

    for copies, largest, most in ((1, 24, 4), (2, 16, 6), (3, 13, 8)):
        for name, matrix in (("real", U.real), ("complex", U)):
            times = [
                seconds_of(
                    suite,
                    partial(
                        ks.permanent,
                        matrix[:n, :n],
                        rows=[copies] * n,
                        cols=[copies] * n,
                        threads=1,
                    ),
                )
                for n in range(2, suite.size(largest + 1, 5))
            ]
            before, after = max(itertools.pairwise(times), key=lambda pair: pair[1] / pair[0])
            job = f"the worst of one more {name} mode of {copies}"
            suite.within(job, after, "the one before", before, most)

    A = suite.random.random((8, 8))
    suite.record(
        "the planner's floor", seconds=seconds_of(suite, lambda: ks.plan(ks.permanent, A).run())
    )


BENCHMARKS = [small_calls, cliffs]
