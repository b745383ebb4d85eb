"""The seconds that a plan shows and is admitted at."""

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.backends import pace
from kronscale_gpu.backends.native import NativeBackend
from kronscale_gpu.cli import main
from kronscale_gpu.jobs.direct.job import DirectJob
from kronscale_gpu.limits import available_threads
from kronscale_gpu.rings import Floats, Modular

MATRIX = np.arange(1, 24 * 24 + 1).reshape(24, 24)


@pytest.fixture
def slowed(monkeypatch):
    """Makes the processor seem so many times slower than the reference."""

    def slow(times):
        monkeypatch.setattr(pace, "_paces", {})
        monkeypatch.setattr(
            pace, "_probe", lambda ring: [times * t for t in pace._REFERENCE[ring.kernel_name]]
        )

    slow(1)
    return slow


def test_the_pace_changes_only_what_is_shown_and_admitted(slowed):
    sides = np.ones((3, oracles.side(9)))
    plan = ks.plan(ks.evaluate_P, 9, *sides, threads=1, max_seconds=4)
    usual, costs = plan.seconds, ks.plan_P(12, ring=7, threads=1, memory="1TB")
    plan.admit()
    slowed(20)
    assert 10 < plan.seconds / usual <= 20
    assert 10 < ks.plan_P(12, ring=7, threads=1, memory="1TB").seconds / costs.seconds <= 20
    assert ks.plan(ks.evaluate_P, 9, *sides, threads=1).cost.seconds == plan.cost.seconds
    with pytest.raises(ks.BudgetError, match="max_seconds="):
        plan.admit()


def test_a_quick_processor_is_not_refused_good_work(slowed):
    plan = ks.plan(ks.permanent, MATRIX, ring=2**62)
    limited = ks.plan(ks.permanent, MATRIX, ring=2**62, max_seconds=plan.seconds / 3)
    with pytest.raises(ks.BudgetError):
        limited.admit()
    slowed(1 / 27)
    limited.admit()


def test_an_ordinary_call_measures_nothing(monkeypatch):
    monkeypatch.setattr(pace, "_paces", {})
    ks.permanent(MATRIX, ring=2**31 - 1)
    assert not pace._paces
    assert ks.plan(ks.permanent, np.ones((40, 40), int), ring=7).seconds > 0 and pace._paces


def test_less_memory_is_more_time(slowed):
    seconds = [ks.plan_P(10, threads=1, memory=memory).seconds for memory in ("9GB", "90MB", "2MB")]
    assert 2 * seconds[0] < seconds[1] < seconds[2] / 3


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_a_plan_of_milliseconds_takes_the_pace_too(dtype, slowed):
    plan = ks.plan(ks.evaluate_P, 8, *np.ones((3, oracles.side(8)), dtype), threads=1)
    usual = plan.seconds
    slowed(20)
    assert usual < 0.5 and plan.seconds > 10 * usual


@pytest.mark.parametrize("ring", ["float64", "complex128", "mod 2^31 - 1", "mod 2^62"])
def test_every_kernels_price_follows_the_pace(ring, slowed, random):
    options = {"threads": 1, "ring": {"mod 2^31 - 1": 2**31 - 1, "mod 2^62": 2**62}.get(ring)}

    def draw(*shape):
        return random.integers(2, 99, shape).astype(int if options["ring"] else ring)

    for call in [
        (ks.permanent, draw(30, 30)),
        (ks.permanent, draw(20, 40)),
        (ks.hafnian, (square := draw(44, 44)) + square.T),
        (ks.kron_apply, draw(2, 60, 60), draw(500, 3600)),
        (ks.evaluate_kron_power, *draw(3, 2, 9), 10, *draw(3, 2**10)),
    ]:
        plan = ks.plan(*call, **options)
        slowed(1)
        usual = plan.seconds
        slowed(30)
        assert plan.seconds > 12 * usual, call[0]


def test_rereading_costs_by_the_byte_and_not_by_the_ring():
    def lost_seconds(ring):
        sides = np.ones((3, oracles.side(8)), ring.dtype)
        job = DirectJob(ring=ring, n=8).bind(**dict(zip("xyz", sides, strict=True)))
        least = NativeBackend().allocate(job, 1, 0)
        return job.operations / least.rate * (1 - 1 / least.slowdown)

    double = lost_seconds(Floats(float))
    assert lost_seconds(Modular(2**61 - 1)) == pytest.approx(double)
    assert lost_seconds(Floats(complex)) == pytest.approx(2 * double)
    assert lost_seconds(Modular(2**62)) < double / 3  # Without signs most sets are not read.


def test_cores_gain_less_on_functions_than_on_arrays(monkeypatch):
    monkeypatch.setattr("kronscale_gpu.engine.devices.available_threads", lambda: 64)

    def gain(side):
        one, many = (ks.plan(ks.evaluate_P, 10, *[side] * 3, threads=count) for count in (1, 64))
        return one.cost.seconds / many.cost.seconds

    assert 2 < gain(lambda masks: masks / 2) < 12 < gain(np.ones(oracles.side(10), "f4"))


@pytest.mark.parametrize("shard", [None, (2, 3)])
def test_a_plan_subtracts_what_its_checkpoint_has_done(shard, slowed, batches, path):
    options = {"checkpoint": path, "shard": shard, "threads": 1}
    plan = ks.plan(ks.permanent, MATRIX, **options)
    fresh, other = plan.seconds, ks.plan(ks.permanent, MATRIX + 1, **options)
    before = other.seconds
    batches.limit = 1
    with pytest.raises(KeyboardInterrupt):
        plan.run()
    done, partly, batches.limit = batches.tasks, plan.seconds, np.inf
    assert "% done" in repr(plan) and other.seconds == before
    value = plan.run()
    assert partly / fresh == pytest.approx(1 - done / batches.tasks, abs=0.05)
    assert plan.seconds < 0.05 * fresh
    assert ks.permanent(MATRIX, max_seconds=fresh / 3, **options) == value


def test_a_plan_for_more_cores(slowed):
    here, memory = available_threads(), "1TB"
    few, many = (ks.plan_P(11, threads=count, memory=memory) for count in (here, 8 * here))
    assert many.seconds < few.seconds / 3 and f"{8 * here} cores" in str(many)
    assert "cores" not in str(few)


def test_plans_for_cards_that_are_not_here(capsys):
    one, eight = (ks.plan_P(13, ring=2**31 - 1, card="a100", cards=count) for count in (1, 8))
    assert "in slices" in str(one) and "8 x A100" in str(eight)
    assert eight.seconds < one.seconds / 3
    assert one.seconds > 97e9 / 8e9  # the inputs, at the pace of the bus
    assert "in slices" not in str(ks.plan_P(11, card="h100"))
    assert ks.plan_P(9, ks.Decomposition.pratt(3), card="H200").seconds < 5
    assert main(["plan", "-n", "14", "--card", "h100", "--cards", "64"]) == 0
    assert "64 x H100" in capsys.readouterr().out


@pytest.mark.parametrize(
    "keywords",
    [{"card": "v9"}, {"cards": 2}, {"card": "h100", "cards": 0}, {"card": "h100", "devices": 0}],
)
def test_bad_machines(keywords):
    with pytest.raises(ks.InputError, match="card"):
        ks.plan_P(9, **keywords)


def test_a_plan_counts_the_inputs_on_a_card(gpus):
    sides = np.broadcast_to(1.0, (3, oracles.side(9)))
    gpus.make_fast()
    cost = ks.plan(ks.evaluate_P, 9, *sides, devices=0).cost
    (job,) = (part for part in cost.walk() if part.backend == "cuda")
    assert job.card_bytes > sides.nbytes and job.seconds > sides.nbytes / 25e9
