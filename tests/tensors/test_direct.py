import itertools
import math
import tracemalloc

import numpy as np
import oracles
import pytest
from number_kinds import ALL_KINDS, INTEGERS, KERNEL_KINDS, OTHER_KINDS, SINGLES

import kronscale_gpu as ks


def check_small_sizes(kind, random, **options):
    for n in range(4):
        sides = kind.draw(random, (3, oracles.side(n)))
        found = ks.evaluate_P(n, *sides, ring=kind.ring(), **options)
        kind.check(found, oracles.P(n, *kind.exact(sides)))


@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
def test_small_sizes_on_every_backend(kind, backend, random):
    check_small_sizes(kind, random, backend=backend)


@pytest.mark.parametrize("kind", OTHER_KINDS, ids=repr)
def test_small_sizes_in_every_other_ring(kind, cpu_backend, random):
    check_small_sizes(kind, random, backend=cpu_backend)


@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
@pytest.mark.sampled(5)
def test_sizes_with_upper_passes_match_the_closed_form(kind, backend, random):
    for n in (4, 5, 6) if backend == "native" or kind.rtol else (4, 5):
        weights = kind.draw(random, (3, 3 * n))
        if kind.rtol:
            sides = [oracles.products_over_sets(n, w) for w in weights]
        else:
            products = [oracles.products_over_sets(n, w) for w in kind.exact(weights)]
            sides = [[kind.from_oracle(value) for value in side] for side in products]
        found = ks.evaluate_P(n, *sides, ring=kind.ring(), backend=backend)
        kind.check(found, oracles.P_of_products(n, *kind.exact(weights)))


@pytest.mark.parametrize("ring", [1_000_003, 2**40])
@pytest.mark.parametrize(("memory", "threads"), [(None, 1), (None, 5), ("3MB", 1), ("9MB", 2)])
def test_every_plan_of_passes_gives_the_same_value(ring, memory, threads, random):
    weights = random.integers(-3, 4, (3, 21))
    sides = [oracles.products_over_sets(7, w) for w in weights]
    budget = memory and int(memory[:-2]) * 10**6 + 3 * 8 * len(sides[0])
    found = ks.evaluate_P(7, *sides, ring=ring, memory=budget, threads=threads)
    assert found == oracles.P_of_products(7, *weights) % ring


def test_memory_budget_holds(random):
    sides = random.random((3, oracles.side(8)))
    tracemalloc.start()
    tight = ks.evaluate_P(8, *sides, memory="6MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 6e6
    assert tight == pytest.approx(ks.evaluate_P(8, *sides), rel=1e-12)


@pytest.mark.parametrize("kind", ALL_KINDS + SINGLES, ids=repr)
def test_gradient(kind, cpu_backend, random):
    for n in range(3):
        sides = kind.draw(random, (3, oracles.side(n)))
        found = ks.gradient_P(n, *sides, ring=kind.ring(), backend=cpu_backend)
        kind.check(np.array(found), oracles.gradient_P(n, *kind.exact(sides)))


@pytest.mark.parametrize("ring", [2**31 - 1, 2**20])
@pytest.mark.parametrize("n", [4, 5, 6, 7])
def test_gradient_contracts_to_the_value_at_fresh_points(n, ring, cpu_backend, random):
    n = min(n, 5) if cpu_backend == "numpy" else n
    *sides, fresh = random.integers(ring, size=(4, oracles.side(n)))
    slopes = ks.gradient_P(n, *sides, ring=ring, backend=cpu_backend, threads=3)
    for index, slope in enumerate(slopes):
        moved = [*sides[:index], fresh, *sides[index + 1 :]]
        assert (slope * fresh % ring).sum() % ring == ks.evaluate_P(n, *moved, ring=ring)


@pytest.mark.parametrize("decomposition", [None, ks.Decomposition.pratt(2)])
def test_batches_broadcast(decomposition, backend, random):
    x, y, z = (INTEGERS.draw(random, (*shape, 15)) for shape in ((3, 1), (17,), ()))
    found = ks.evaluate_P(2, x, y, z, decomposition, backend=backend)
    assert found.dtype == object
    INTEGERS.check(found, [[oracles.P(2, a[0], b, z) for b in y] for a in x])
    assert ks.evaluate_P(2, x[:0], y, z, decomposition, backend=backend).shape == (0, 17)


def test_batches_of_many_tasks(backend, random):
    weights = random.uniform(0.5, 1.5, (3, 3, 18))
    sides = [[oracles.products_over_sets(6, w) for w in side] for side in weights]
    expected = [oracles.P_of_products(6, *weights[:, item]) for item in range(3)]
    assert ks.evaluate_P(6, *map(np.array, sides), backend=backend) == pytest.approx(expected)


def test_batched_gradient(random):
    x, y, z = INTEGERS.draw(random, (3, 4, 15))
    found = ks.gradient_P(2, x, y, z[0])
    expected = [oracles.gradient_P(2, a, b, z[0]) for a, b in zip(x, y, strict=True)]
    INTEGERS.check(np.stack(found, 1), expected)


def test_lex_order_and_dicts(random):
    sides = INTEGERS.draw(random, (3, 84))
    expected = oracles.P(3, *sides)
    lex = [oracles.colex(3).index(subset) for subset in itertools.combinations(range(9), 3)]
    assert ks.evaluate_P(3, *sides[:, lex], order="lex") == expected
    x = dict(zip(map(frozenset, oracles.colex(3)), sides[0], strict=True))
    y = dict(zip(ks.subsets(3).tolist(), sides[1], strict=True))
    assert ks.evaluate_P(3, x, y, sides[2]) == expected
    assert ks.evaluate_P(3, x, y, sides[2, lex], order="lex") == expected
    assert ks.evaluate_P(1, {(0,): 2}, {(2,): 3}, {(1,): 5, (0,): 7}) == 30
    slopes = ks.gradient_P(3, *sides[:, lex], order="lex")
    INTEGERS.check(np.array(slopes), np.array(oracles.gradient_P(3, *sides))[:, lex])


@pytest.mark.parametrize("n", range(6))
def test_subsets(n):
    assert ks.subsets(n).tolist() == [sum(1 << e for e in s) for s in oracles.colex(n)]


@pytest.mark.slow
def test_n_10_within_500_megabytes(random):
    weights = random.uniform(0.5, 1.5, (3, 30))
    sides = [oracles.products_over_sets(10, w) for w in weights]
    tracemalloc.start()
    found = ks.evaluate_P(10, *sides, memory="500MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 500e6
    assert math.isclose(found, oracles.P_of_products(10, *weights), rel_tol=1e-11)
