"""Each CUDA module: its self-test, its unrolled form, and task numbers past 32 bits."""

import itertools
import math
from contextlib import nullcontext
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from number_kinds import ALL_KINDS, KERNEL_KINDS, SINGLES

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import backend, program, self_test, source
from kronscale_gpu.backends.cuda.card import Stream
from kronscale_gpu.backends.cuda.hardware import SMALL
from kronscale_gpu.backends.cuda.program import Trial
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.cli.compiling import RINGS
from kronscale_gpu.jobs import gpu_programs, gpu_trials
from kronscale_gpu.jobs.direct.job import DirectJob
from kronscale_gpu.rings import Floats, Modular
from kronscale_gpu.rings.domain import named_ring

QUICK = ("float64", "mod2147483647")
KINDS = [
    pytest.param(kind, id=kind.name, marks=[pytest.mark.slow] * (kind.name not in QUICK))
    for kind in KERNEL_KINDS + SINGLES
]
EXACT = next(kind for kind in ALL_KINDS if kind.name == "int")


@pytest.fixture
def launches(launches, monkeypatch):
    """Leave the self-tests out of the counts."""
    failure = self_test.failure

    def uncounted(*arguments):
        before = launches.copy()
        reason = failure(*arguments)
        launches.subtract(launches - before)
        return reason

    monkeypatch.setattr(self_test, "failure", uncounted)
    return launches


@pytest.fixture
def unrolled(card, launches, monkeypatch):
    """Every job takes its unrolled kernels, and each block many rounds of them."""
    monkeypatch.setattr(program, "LEAST_UNROLLED", 0)
    monkeypatch.setattr("kronscale_gpu.backends.cuda.card.MOST_BLOCKS", 2)
    return launches


def agrees(kind, function, *arguments, **options):
    options["ring"] = kind.ring()
    found, expected = (function(*arguments, **options, **on) for on in ({"devices": 0}, {}))
    return (
        np.allclose(found, expected, 10 * kind.rtol, 0)
        if kind.rtol
        else np.array_equal(found, expected)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_unrolled_kron_apply(kind, unrolled, random):
    for shapes, rows in (
        ([(3, 4), (5, 2), (2, 2), (1, 3), (6, 7)], 5),
        ([(8, 8)] * 5, 1),
        ([(70, 70), (3, 3)], 2),
    ):
        factors = [kind.draw(random, shape) for shape in shapes]
        unrolled.clear()
        assert agrees(
            kind, ks.kron_apply, factors, kind.draw(random, (rows, np.prod(shapes, 0)[1]))
        )
        assert unrolled["yates_unrolled"]


@pytest.mark.parametrize("kind", KINDS)
def test_wide_factors_are_matrix_products(kind, card, launches, monkeypatch, random):
    monkeypatch.setattr("kronscale_gpu.backends.cuda.card.MOST_BLOCKS", 2)
    for shapes, rows in (
        ([(11, 11), (12, 12)], 3),
        ([(16, 16)] * 3, 1),
        ([(17, 33), (32, 9), (3, 1)], 2),
        ([(64, 8), (8, 65)], 1),
        ([(65, 13), (2, 5)], 7),
        ([(130, 67), (12, 9)], 1),
    ):
        factors = [kind.draw(random, shape) for shape in shapes]
        launches.clear()
        x = kind.draw(random, (rows, np.prod(shapes, 0)[1]))
        assert agrees(kind, ks.kron_apply, factors, x)
        if kind.rtol and min(shapes[-1]) >= 8:
            assert launches["yates_products"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shared_bytes", [48 << 10, 64 << 10, 227 << 10])
def test_sibling_leaves_in_any_shared_memory(kind, shared_bytes, gpus, monkeypatch, random):
    gpus.make_fast()
    gpus.cards[0].attributes["MaxSharedMemoryPerBlockOptin"] = shared_bytes
    ryser = ks.Decomposition.trimmed_ryser(2)
    for sizes, items, layout in [
        ((5, 6, 5), 1, None),
        ((2, 3, 3), 40, ks.Layout(4)),
        ((1, 0, 2), 3, ks.Layout(3)),
    ]:
        sides = [kind.draw(random, (items, math.comb(sum(sizes), size))) for size in sizes]
        assert agrees(kind, ks.evaluate_P, sizes, *sides, ryser, layout=layout)


@pytest.mark.parametrize("kind", KINDS)
def test_direct_passes_of_every_shape(kind, card, random):
    ring = named_ring(kind.ring()) if kind.ring() else Floats(kind.name)
    draw = self_test.drawing(ring)
    job = DirectJob(ring=ring, n=(4, 3, 5)).bind(x=draw(1, 495), y=draw(1, 220), z=draw(1, 792))
    for folded, expanded in itertools.product((1, 3, 7), range(6)):
        own = job.module("cuda").PROGRAM(job, SMALL)
        if (left := 12 - folded - expanded) > 1 and expanded <= own.most_expanded:
            own.bits, own.passes = left - 1, [(folded, expanded, left), (0, 1, left - 1)]
            assert self_test.failure(backend.registry.card(0), [Trial(own)]) is None


@pytest.mark.parametrize("kind", [*KINDS[:-2], pytest.param(EXACT, id="int")])
def test_unrolled_permanents(kind, unrolled, random):
    for shape in [(11, 11), (12, 13)] if kind.rtol else [(11, 11)]:
        unrolled.clear()
        assert agrees(kind, ks.permanent, kind.draw(random, shape), method="sieve")
        assert unrolled["permanent_unrolled"]
    rows = {"rows": [1] * 7 + [2, 3], "cols": [1] * 6 + [2] * 3}
    assert agrees(kind, ks.permanent, kind.draw(random, (9, 9)), **rows, method="sieve")


@pytest.mark.parametrize("kind", KINDS[:-2])
@pytest.mark.parametrize(
    ("order", "loop"), [(22, True), pytest.param(26, False, marks=pytest.mark.slow)]
)
def test_unrolled_hafnians(order, loop, kind, unrolled, random):
    lower = np.tril(kind.draw(random, (order, order)))
    assert agrees(kind, ks.hafnian, lower + np.tril(lower, -1).T, loop, method="sieve")
    assert unrolled["hafnian_subtree"] and unrolled["hafnian_contract_unrolled"]


@pytest.mark.parametrize("spilled_bytes", [128, 136])
def test_only_a_large_spill_discards_an_unrolled_module(spilled_bytes, gpus, launches, monkeypatch):
    monkeypatch.setattr(program, "LEAST_UNROLLED", 0)
    gpus.cards[0].spilled_bytes, is_large = spilled_bytes, spilled_bytes > 128
    warning = pytest.warns(RuntimeWarning, match="general permanent kernel .*spills 136 bytes")
    with warning if is_large else nullcontext():
        assert ks.permanent(np.ones((11, 11)), devices=0) == pytest.approx(39_916_800)
    assert set(+launches) == {"clear", "reduce", "permanent" if is_large else "permanent_unrolled"}


def test_a_level_too_wide_for_shared_memory(card):
    spider = nx.star_graph(3100)
    spider.add_edges_from([(1, "a"), (2, "b")])
    found = [ks.find_path(spider, k, method="sieve", devices=0) for k in (5, 6)]
    assert found[0][2] == 0 and found[1] is None


@pytest.mark.parametrize(
    "ring",
    [pytest.param(r, marks=() if r.dtype == float else pytest.mark.slow) for r in RINGS],
    ids=str,
)
def test_each_module_passes_a_self_test_that_launches_all_its_kernels(ring, card, monkeypatch):
    """This also covers the binary fields on a host without galois."""
    launched, launch = set(), Stream.launch
    monkeypatch.setattr(Stream, "launch", lambda *a, **k: (launched.add(a[1]), launch(*a, **k)))
    programs = gpu_programs(ring)
    assert sum(sample.is_unrolled for sample in programs) >= (1 if ring.is_single else 3)
    for sample in programs:
        launched.clear()
        trials = sample.trials(self_test.drawing(ring))
        assert self_test.failure(backend.registry.card(0), trials) is None
        kernels = set(source.kernel_parameters(sample.module))
        if sample.is_unrolled:
            kernels -= set(source.kernel_parameters(sample.general().module))
        if ring.is_exact:  # which has no errors to estimate, and in 64 bits takes no products
            kernels -= {"measure", *["yates_products"] * (ring.dtype == np.uint64)}
        assert kernels and launched >= kernels - {"reduce"}, sample.module


def _far_trials():
    """A small job of each kind, made long by its items or by its tasks."""
    ring = Modular(2**62 - 57)
    draw, jobs = (
        self_test.drawing(ring),
        {t.program.job.kernel: t.program.job for t in gpu_trials(ring)},
    )
    around, many = (0, 1, 2**32 - 5, 2**32 + 6), 2**33
    for name in ("direct", "gradient", "scaled", "tree"):
        job = jobs.pop(name)
        job = replace(job, items=many).bind(**{side: job.operands[side][:1] for side in "xyz"})
        yield job, Batch(2**32 // job.tasks - 1, 2**32 // job.tasks + 2, 0, job.tasks)
    for name in ("permanent", "permanent_grouped"):
        job = replace(jobs.pop(name), copies=(1,) * 38, columns=38, inner=3)
        matrix = draw(1, 38**2) if name == "permanent" else 2.0 * (draw(1, 38**2) % 99)
        yield job.bind(matrix=matrix), Batch(*around)
    job = replace(jobs.pop("hafnian"), pairs=36, outer=34, loop=False)
    job = job.over(ring := Modular(2**31 - 1))
    yield (
        job.bind(states=self_test.drawing(ring)(1, job.state_size(0))),
        Batch(0, 1, 2**32 - 1, 2**32 + 1),
    )
    yield replace(jobs.pop("levelled"), variables=41).bind(forms=draw(28, 41)), Batch(*around)
    assert list(jobs) == ["kron", "sparse"]  # maps, whose tasks each need memory of their own


@pytest.mark.parametrize("number", range(8))
def test_task_numbers_past_32_bits(number, card):
    job, batch = list(_far_trials())[number]
    trial = Trial(job.module("cuda").PROGRAM(job, SMALL), batch)
    assert self_test.failure(backend.registry.card(0), [trial]) is None


def test_rows_past_32_bits(gpus):
    """All rows share one address."""
    job = next(t.program.job for t in gpu_trials(Floats(float)) if t.program.job.is_map)
    (columns, *_, height), rows = job.sizes(), 2**32 + 1
    row, result = np.arange(float(columns)), np.zeros(height)
    source, target = (
        np.lib.stride_tricks.as_strided(own, (rows, len(own)), (0, 8)) for own in (row, result)
    )
    job = replace(job, outer=rows).bind(source=source, target=target)
    cuda = backend.open_backend([0], next(gpu_trials(job.ring)).program)
    (worker,) = cuda.workers(job, cuda.allocate(job, 1, 2**30))
    worker.start(Batch(0, 1, rows - 1, rows))()
    worker.close()
    assert np.allclose(result, ks.kron_apply(job.operands["factors"], row))
