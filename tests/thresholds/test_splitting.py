"""Whatever is split among threads, batches or shards is covered exactly once."""

import itertools

import numpy as np
import oracles
import pytest
import workloads as w

import kronscale_gpu as ks
from kronscale_gpu.backends.interface import cut_batches

THREADS = 1, 2, 3, 7


@pytest.mark.parametrize("threads", [*THREADS, 4])
def test_backtracking_gives_the_bell_number(threads):
    subsets = [s for size in range(1, 9) for s in itertools.combinations(range(8), size)]
    assert ks.count_set_partitions(subsets, 8, method="backtracking", threads=threads) == 4140


@pytest.mark.parametrize("split_width", [1, 2, 5, 30, 400])
def test_backtracking_meets_each_cover_once(split_width, monkeypatch, random):
    """Under random weights, a cover that is missed cannot make up for one that is met twice."""
    monkeypatch.setattr("kronscale_gpu.counts.covers.backtracking.SPLIT_WIDTH", split_width)
    nonzero = 0
    for _ in range(25):
        items, optional = int(random.integers(8, 19)), int(random.integers(3))
        sets = [
            random.permutation(items)[: random.integers(1, 5)].tolist() for _ in range(3 * items)
        ]
        weights = random.integers(1, w.PRIME, len(sets)).tolist()
        free = [[item] for item in range(optional)]
        expected = oracles.exact_covers(sets + free, items, weights + [1] * optional) % w.PRIME
        nonzero += bool(expected)
        for threads in THREADS:
            options = {"ring": w.PRIME, "method": "backtracking", "threads": threads}
            found = ks.count_set_partitions(
                sets, items, weights=weights, optional=range(optional), **options
            )
            assert found == expected
    assert nonzero > 15


@pytest.mark.parametrize("threads", THREADS)
def test_the_default_count_of_random_families(threads, random):
    for items in (24, 30, 36, 42):
        w.covers(items, 3 * items)(random, threads=threads)


@pytest.mark.parametrize("threads", THREADS)
def test_a_pfaffian_takes_each_prime_once(threads, random):
    w.dominoes(random, method="pfaffian", threads=threads)


def test_batches_cover_any_range_of_tasks(random):
    for _ in range(300):
        tasks, size = map(int, random.integers(1, 20, 2))
        start, stop = sorted(map(int, random.integers(6 * tasks, size=2)))
        met = [
            item * tasks + task
            for batch in cut_batches(tasks, start, stop, size)
            for item in range(batch.first_item, batch.end_item)
            for task in range(batch.first_task, batch.end_task)
        ]
        assert met == list(range(start, stop))


JOBS = {
    "direct": w.tripartition(6, int, items=(2,)),
    "tree": w.tripartition(5, int, ks.Decomposition.trimmed_pratt(2)),
    "scaled": w.tripartition(3, int, ks.Decomposition.pratt(2), layout=ks.Layout(1, 3)),
    "gradient": w.tripartition_gradient(1),
    "kron": w.kron(*[(5, 4)] * 4, dtype=int, rows=70),
    "permanent": w.permanent(11, int, w.PRIME, items=(3,)),
    "permanent_grouped": w.permanent(12, int, items=(2,)),
    "permanent_roots": w.repeated_permanent([6, 5, 7, 5, 6, 7, 6]),
    "hafnian": w.hafnian([1] * 20, int),
    "hafnian_roots": w.hafnian([12, 9, 11, 8], method="roots"),
    "hafnian_edges": w.hafnian([4, 3] * 5 + [1]),
    "elimination": w.permanent(20, int, 2, items=(9,)),
    "hafnian_gradient": w.hafnian_gradient(18),
    "levelled": w.covers(12, 30, (2, 3), method="sieve"),
    "subsets": w.permanent(9, int, method="tensor"),
    "determinant": w.transversal(6, method="sieve"),
}


@pytest.mark.parametrize("threads", THREADS)
@pytest.mark.parametrize("kernel", JOBS)
def test_a_job_may_be_cut_anywhere(kernel, threads, monkeypatch, random, planned):
    cuts = []

    def cut_at_random(job, allocation, count):
        cuts.append(job.kernel)
        return int(random.integers(1 + count // 40, 2 + count // 2))

    monkeypatch.setattr("kronscale_gpu.engine.session.INLINE_SECONDS", 0)
    monkeypatch.setattr("kronscale_gpu.engine.session.batch_size", cut_at_random)
    JOBS[kernel](np.random.default_rng(random.integers(2**32)), threads=threads)
    assert kernel in cuts
