"""Each CUDA module: its self-test, its unrolled form, and task numbers past 32 bits."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from number_kinds import ALL_KINDS, KERNEL_KINDS, SINGLES

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import backend, card, program, self_test, source
from kronscale_gpu.backends.cuda.hardware import SMALL
from kronscale_gpu.backends.cuda.program import Trial
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.jobs import gpu_trials
from kronscale_gpu.rings import Floats, Modular

QUICK = ("float64", "mod2147483647")
KINDS = [
    pytest.param(kind, id=kind.name, marks=[pytest.mark.slow] * (kind.name not in QUICK))
    for kind in KERNEL_KINDS + SINGLES
]
EXACT = next(kind for kind in ALL_KINDS if kind.name == "int")


@pytest.fixture
def unrolled(gpus, monkeypatch):
    """Every job takes its unrolled kernels, and each block many rounds of them."""
    monkeypatch.setattr(program, "LEAST_UNROLLED", 0)
    monkeypatch.setattr(card, "MOST_BLOCKS", 2)
    return gpus.cards[0].launches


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


@pytest.mark.parametrize("kind", [*KINDS[:-2], pytest.param(EXACT, id="int")])
def test_unrolled_permanents(kind, unrolled, random):
    for shape in [(11, 11), (12, 13)] if kind.rtol else [(11, 11)]:
        unrolled.clear()
        assert agrees(kind, ks.permanent, kind.draw(random, shape), method="sieve")
        assert unrolled["permanent_unrolled"] > 1
    rows = {"rows": [1] * 7 + [2, 3], "cols": [1] * 6 + [2] * 3}
    assert agrees(kind, ks.permanent, kind.draw(random, (9, 9)), **rows, method="sieve")


@pytest.mark.parametrize("kind", KINDS[:-2])
@pytest.mark.parametrize(
    ("order", "loop"), [(22, True), pytest.param(26, False, marks=pytest.mark.slow)]
)
def test_unrolled_hafnians(order, loop, kind, unrolled, random):
    lower = np.tril(kind.draw(random, (order, order)))
    assert agrees(kind, ks.hafnian, lower + np.tril(lower, -1).T, loop, method="sieve")
    assert unrolled["hafnian_subtree"] > 1 and unrolled["hafnian_contract_unrolled"] > 1


def test_an_unrolled_module_that_spills_gives_way_to_the_general_one(gpus, unrolled):
    gpus.cards[0].spills = True
    with pytest.warns(RuntimeWarning, match="general permanent kernel for this size: it spills"):
        assert ks.permanent(np.ones((11, 11)), devices=0) == pytest.approx(39_916_800)
    assert unrolled["permanent"]


def test_a_level_too_wide_for_shared_memory(gpus):
    spider = nx.star_graph(3100)
    spider.add_edges_from([(1, "a"), (2, "b")])
    found = [ks.find_path(spider, k, method="sieve", devices=0) for k in (5, 6)]
    assert found[0][2] == 0 and found[1] is None


@pytest.mark.parametrize(
    "ring", [Floats(float), pytest.param(Modular(2**62), marks=pytest.mark.slow)], ids=str
)
def test_the_self_test_launches_every_kernel_of_each_module(ring, gpus):
    for own in {trial.program.module: trial.program for trial in gpu_trials(ring)}.values():
        gpus.cards[0].launches.clear()
        backend.registry.trusted(backend.registry.card(0), own)
        assert set(gpus.cards[0].launches) == set(source.kernel_parameters(own.module)) - (
            {"reduce"} if own.job.is_map else set()
        )


def _far_trials():
    """A small job of each kind, made long by its items or by its tasks."""
    ring = Modular(2**62 - 57)
    draw, jobs = (
        self_test.drawing(ring),
        {t.program.job.kernel: t.program.job for t in gpu_trials(ring)},
    )
    around, many = (0, 1, 2**32 - 5, 2**32 + 6), 2**33
    for name in ("direct", "scaled", "tree"):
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
    assert list(jobs) == ["kron"]


@pytest.mark.parametrize("number", range(7))
def test_task_numbers_past_32_bits(number, gpus):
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
