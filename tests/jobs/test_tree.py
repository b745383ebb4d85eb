"""The tree over blocks: its tasks, its layouts and its count of operations."""

import math
import tracemalloc

import numpy as np
import oracles
import pytest
from number_kinds import KERNEL_KINDS, SINGLES

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.engine import Request
from kronscale_gpu.jobs.tree.leaves import UNROLLED, runs_of
from kronscale_gpu.rings import Modular
from kronscale_gpu.tensors.tripartition.by_tree import ByTree

PRIME = 2**31 - 1
TRIMMED = Decomposition.trimmed_pratt(3)


def scaling(n, block, decomposition=TRIMMED):
    return ByTree(Request("a test", {}), n, decomposition, block and Layout(block))


def sums_of(job, backend, *batches, memory=2**30):
    request = Request("a test", {"backend": backend})
    chosen, allocation = request.devices.allocate(job, True, 1, memory)
    worker = chosen.workers(job, allocation)[0]
    try:
        return [worker.start(batch)()[:, 0].tolist() for batch in batches]
    finally:
        worker.close()


@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
@pytest.mark.sampled(6)
def test_two_levels_above_a_full_leaf(kind, backend, random):
    formula = Decomposition.trimmed_pratt if kind.has_half else Decomposition.trimmed_ryser
    n = 6 if backend == "native" else 4
    sides, options = kind.draw(random, (3, oracles.side(n))), {"ring": kind.ring()}
    found = ks.evaluate_P(n, *sides, formula(2), layout=Layout(3), backend=backend, **options)
    expected = ks.evaluate_P(n, *sides, **options)
    assert found == (pytest.approx(expected, kind.rtol) if kind.rtol else expected)


@pytest.mark.parametrize("modulus", [3, 2**30 + 3, PRIME])
@pytest.mark.sampled(6)
def test_unreduced_sums_never_overflow(modulus, backend):
    largest = np.full(oracles.side(5), -pow(2**32, -1, modulus) % modulus)  # in Montgomery's form
    found = ks.evaluate_P(5, *[largest] * 3, Decomposition.naive(1), ring=modulus, backend=backend)
    assert found == 756_756 * int(largest[0]) ** 3 % modulus


@pytest.mark.parametrize(("n", "block"), [(2, 1), (3, 8), (4, 4), (7, 3), (8, 6)])
@pytest.mark.sampled(5)
def test_a_range_of_tasks_is_the_same_sum_on_every_backend(n, block, backend, random):
    ring, own = Modular(PRIME), scaling(n, block)
    x, y, z = ring.lift(random.integers(PRIME, size=(3, 2, oracles.side(n))))
    sparse = own.tree.sparse
    job = own.job(ring, 2).bind(
        x=x, y=y, z=z[:1], entries=ring.lift(sparse.entries), weights=ring.lift(sparse.weights)
    )
    starts = [0, *random.integers(job.tasks, size=3).tolist(), job.tasks - 1]
    batches = [Batch(1, 2, start, min(start + 11, job.tasks)) for start in starts]
    batches += [Batch(0, 2, 0, job.tasks)] * (n < 5)
    expected = sums_of(job, "numpy", *batches)
    assert sums_of(job, backend, *batches) == expected
    assert sums_of(job, backend, *batches, memory=1) == expected


@pytest.mark.parametrize(
    ("n", "block"), [(1, 3), (3, 9), (4, 2), (5, 4), (6, 3), (6, None), (7, 5)]
)
def test_the_plan_counts_what_the_kernel_is_told_to_do(n, block):
    tree = scaling(n, block).tree
    levels, splits, bounds, *_ = tree.tables.values()
    run_bounds, runs, _ = runs_of(tree.leaf, n, UNROLLED)

    def at_leaf(counts):
        shapes, _, firsts, ends = runs[slice(*run_bounds[counts[0], counts[1]])].T
        lows = [(UNROLLED - s // 8 - s % 8, s // 8, s % 8) if s >= 0 else (0, 0, 0) for s in shapes]
        sums = np.array([math.comb(sum(low), low[0]) for low in lows])
        terms = (ends - firsts) @ (sums * [math.comb(j + k, j) for _, j, k in lows])
        return np.array([terms + sums.sum() + 1, terms])

    def walk(level, counts):
        if level == len(tree.blocks):
            return at_leaf(counts)
        total = np.zeros(2, int)
        for *taken, first, end in splits[levels[level] : levels[level + 1]]:
            if min(rest := counts - taken) >= 0:
                entries = np.diff(bounds[first:end])[..., 0]
                total += (end - first) * (walk(level + 1, rest) + np.array([1, 0]))
                total[0] += (
                    entries * (entries > 1) @ [math.comb(sum(rest), k) for k in rest]
                ).sum()
        return total

    plan = ks.plan_P(n, TRIMMED, layout=block and Layout(block))
    assert [plan.operations, plan.terms] == walk(0, np.full(3, n)).tolist()


def test_a_lower_rank_takes_fewer_operations():
    formulas = [Decomposition.naive(3), Decomposition.pratt(3), Decomposition.trimmed_pratt(2)]
    for n in (8, 9, 10):
        counts = [ks.plan_P(n, own).operations for own in (*formulas, TRIMMED)]
        assert counts == sorted(set(counts), reverse=True)
    assert ks.plan_P(8, TRIMMED).operations < 5e9


@pytest.mark.parametrize("n", range(1, 11))
def test_the_default_layout_is_the_cheapest_that_applies_the_decomposition(n):
    plan = ks.plan_P(n, TRIMMED)
    plans = {b: ks.plan_P(n, TRIMMED, layout=Layout(b)) for b in range(3, min(3 * n, 9) + 1)}
    best = min(plans, key=lambda block: plans[block].operations)
    assert (plan.operations, plan.types) == (plans[best].operations, plans[best].types)
    assert str(Layout(best)) in str(plan)
    assert plan.terms < ks.plan_P(n, TRIMMED, layout=Layout(2)).terms


def test_a_block_too_wide_to_build_is_refused_but_costed():
    wide, layout = Decomposition.pratt(7), Layout(21)
    assert "upper bounds" in str(ks.plan_P(7, wide, layout=layout))
    with pytest.raises(ks.BudgetError, match="factor entries, above the limit"):
        ks.evaluate_P(7, *np.ones((3, oracles.side(7))), wide, layout=layout)


@pytest.mark.parametrize(("n", "memory"), [(8, 8e6), pytest.param(9, 40e6, marks=pytest.mark.slow)])
def test_large_sizes_in_bounded_memory(n, memory, random):
    weights = random.uniform(0.5, 1.5, (3, 3 * n))
    sides = [oracles.products_over_sets(n, row) for row in weights]
    plan = ks.plan(ks.evaluate_P, n, *sides, TRIMMED, memory=memory)
    tracemalloc.start()
    try:
        assert plan.run() == pytest.approx(oracles.P_of_products(n, *weights), 1e-11)
        assert tracemalloc.get_traced_memory()[1] <= memory
    finally:
        tracemalloc.stop()
