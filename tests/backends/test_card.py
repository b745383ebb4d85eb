"""Inputs on the card, streams, memory and processes: on the double, and on a real card if any."""

import math
import multiprocessing
import warnings

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks

PRATT = ks.Decomposition.trimmed_pratt(2)
FLOATS = [
    "float64",
    *(
        pytest.param(name, marks=pytest.mark.slow)
        for name in ("float32", "complex64", "complex128")
    ),
]


@pytest.mark.parametrize("dtype", FLOATS)
def test_inputs_on_the_card(dtype, card, random):
    hosts = random.uniform(0.5, 1.5, (3, oracles.side(4))).astype(dtype)
    sides, rtol = [card.asarray(host) for host in hosts], 1e4 * float(np.finfo(dtype).eps)
    expected = ks.evaluate_P(4, *hosts, backend="numpy")
    for decomposition in (None, PRATT):
        plan = ks.plan(ks.evaluate_P, 4, *sides, decomposition)
        assert plan.backend == "cuda" and plan.run() == pytest.approx(expected, rel=rtol)
    factors = [random.random(shape).astype(dtype) for shape in ((4, 5), (9, 9), (3, 11))]
    product = ks.kron_apply(factors, sides[0])
    assert np.allclose(product.get(), np.kron(np.kron(*factors[:2]), factors[2]) @ hosts[0], rtol)
    assert all(np.array_equal(side.get(), host) for side, host in zip(sides, hosts, strict=True))


@pytest.mark.parametrize("factors", [np.eye(2), 1j * np.eye(2)], ids=["double", "complex"])
def test_a_product_of_another_precision_is_on_the_card_too(factors, card):
    product = ks.kron_apply([factors], card.asarray(np.array([1, 2], np.float32)))
    assert product.dtype == factors.dtype and np.array_equal(product.get(), factors @ [1, 2])


@pytest.mark.parametrize("is_default_stream", [True, False])
def test_a_plan_waits_for_what_was_queued_after_it_was_made(is_default_stream, card):
    twos = np.full(3003, 2.0)
    stream = (
        card.cuda.get_current_stream() if is_default_stream else card.cuda.Stream(non_blocking=True)
    )
    with stream:
        x = card.asarray(np.ones(3003))
        product = ks.plan(ks.kron_apply, [np.ones((1, 3003))], x)
        value = ks.plan(ks.evaluate_P, 5, x, x, x)
        x.set(twos)
        assert product.run().get().tolist() == [6006]
        x.set(threes := 1.5 * twos)
        assert value.run() == pytest.approx(756_756 * threes[0] ** 3)


@pytest.fixture
def pool(card):
    pool = card.get_default_memory_pool()
    ks.evaluate_P(1, *np.ones((3, 3)), PRATT, devices=0)  # The self-tests need no room later.
    pool.free_all_blocks()
    yield pool
    pool.set_limit(0)


def test_the_limit_of_cupys_pool_is_kept(pool, random):
    sides = random.random((3, oracles.side(5)))
    pool.set_limit(pool.used_bytes() + 400_000)
    plan = ks.plan(ks.evaluate_P, 5, *sides, PRATT, devices=0)
    assert 0 < max(cost.card_bytes for cost in plan.cost.walk()) <= 400_000
    assert plan.run() == pytest.approx(ks.evaluate_P(5, *sides))
    assert pool.free_bytes() == 0


def test_memory_that_runs_out_during_a_call_halves_the_work(pool, launches, monkeypatch, random):
    sides = random.random((3, oracles.side(5)))
    expected = ks.evaluate_P(5, *sides, PRATT, layout=ks.Layout(3), devices=0)
    with_room = launches.total()
    launches.clear()
    monkeypatch.setattr("kronscale_gpu.backends.cuda.card.Card.free_bytes", lambda _: 10**9)
    pool.set_limit(pool.used_bytes() + 300_000)
    found = ks.evaluate_P(5, *sides, PRATT, layout=ks.Layout(3), devices=0)
    assert found == pytest.approx(expected) and launches.total() > with_room


def in_a_child(plan, answers):
    for call in (plan.run, lambda: ks.permanent(np.ones((5, 5)), devices=0)):
        with pytest.raises(ks.BackendError, match=r"forked.*spawn"):
            call()
    with pytest.warns(RuntimeWarning, match="using the CPU.*spawn"):
        answers.put(ks.plan(ks.permanent, np.ones((40, 40))).backend)


def test_a_forked_child_is_told_to_spawn(card):
    plan = ks.plan(ks.permanent, np.ones((5, 5)), devices=0)
    assert plan.run() == pytest.approx(math.factorial(5))
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(target=in_a_child, args=(plan, answers), daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child.start()
    assert answers.get(timeout=60) == "native"
