"""Gradients of P on a card, and short calls whose arrays are there."""

import math

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import staging
from kronscale_gpu.backends.cuda.card import Stream
from kronscale_gpu.engine.session import Session

FLOATS = [
    "float64",
    *(
        pytest.param(name, marks=pytest.mark.slow)
        for name in ("float32", "complex64", "complex128")
    ),
]


def drawn(random, counts, batches=((), (), ()), dtype="float64"):
    shapes = [(*b, math.comb(sum(counts), k)) for b, k in zip(batches, counts, strict=True)]
    unit = 1j if np.dtype(dtype).kind == "c" else 0
    return [(random.normal(size=s) + unit * random.normal(size=s)).astype(dtype) for s in shapes]


def are_close(found, expected):
    rtol = 1e3 * float(np.finfo(expected[0].dtype).eps)
    return all(
        a.dtype == b.dtype and a.shape == b.shape and abs(a - b).max() <= rtol * abs(b).max()
        for a, b in zip(found, expected, strict=True)
    )


@pytest.fixture
def unplanned(monkeypatch):
    """Makes a call fail if it is planned from now on."""
    return lambda: monkeypatch.setattr(Session, "start", None)


@pytest.mark.parametrize("ring", [2**31 - 1, 2**62, 256])
@pytest.mark.parametrize("counts", [(1, 1, 1), (4, 4, 4), (5, 5, 5), (0, 9, 5), (2, 7, 8)], ids=str)
def test_exact_gradients(counts, ring, card, random):
    ring = pytest.importorskip("galois").GF(ring) if ring == 256 else ring
    sides = [random.integers(256, size=math.comb(sum(counts), k)) for k in counts]
    found, expected = (
        ks.gradient_P(counts, *sides, ring=ring, **on) for on in ({"devices": 0}, {})
    )
    assert all(map(np.array_equal, found, expected))


@pytest.mark.parametrize("memory", ["4MB", "1GB"])
def test_a_gradient_in_pieces(memory, card, random):
    sides = drawn(random, (6, 6, 6), ((2,), (), (2,)))
    assert are_close(ks.gradient_P(6, *sides, devices=0, memory=memory), ks.gradient_P(6, *sides))


def test_cards_share_a_gradient_that_a_checkpoint_keeps(gpus, path, random):
    sides = drawn(random, (6, 6, 6))
    for own in gpus.cards:
        own.attributes["ClockRate"] = 5
    found = ks.gradient_P(6, *sides, backend="cuda", checkpoint=path)
    assert are_close(found, ks.gradient_P(6, *sides))
    assert sum(own.launches["gradient_leaf"] > 4 for own in gpus.cards) > 1


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("is_planned", [False, True])
@pytest.mark.parametrize("counts", [(2, 2, 2), (5, 5, 5), (3, 7, 4)], ids=str)
def test_p_and_its_gradient_stay_on_the_card(
    counts, is_planned, dtype, card, random, unplanned, monkeypatch
):
    hosts = [abs(own).astype(dtype) for own in drawn(random, counts, ((2, 3), (), (2, 3)))]
    value, gradient = (f(counts, *hosts, backend="numpy") for f in (ks.evaluate_P, ks.gradient_P))
    sides = [card.asarray(host) for host in hosts]
    for function in (ks.evaluate_P, ks.gradient_P):  # The self-tests fetch their results.
        function(1, *np.ones((3, 3), dtype), devices=0)
    fetch, fetched = staging.Staging.fetch, [0]
    monkeypatch.setattr(
        staging.Staging, "fetch", lambda *given: fetched.append(given[1].size) or fetch(*given)
    )
    options = {"progress": lambda *_: None} if is_planned else unplanned() or {}
    assert are_close([ks.evaluate_P(counts, *sides, **options)], [value])
    found = ks.gradient_P(counts, *sides, devices=0, **options)
    assert are_close([side.get() for side in found], gradient) and max(fetched) <= 12
    for automatic in ({}, {"devices": 0, "backend": "auto"}):  # Those calls give numpy's arrays.
        assert are_close(ks.gradient_P(counts, *sides, **automatic, **options), gradient)


@pytest.mark.parametrize("order", ["colex", "lex"])
def test_small_derivatives_are_summed_again_on_the_card(order, card, random):
    hosts = [side * (random.random(side.shape) < 0.1) for side in drawn(random, (3, 3, 3))]
    found = ks.gradient_P(3, *map(card.asarray, hosts), order=order, devices=0)
    for own, expected in zip(found, ks.gradient_P(3, *hosts, order=order), strict=True):
        assert (expected == 0).any() and own.get() == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_sides_far_out_of_range(scale, card, random):
    x, y, z = drawn(random, (3, 3, 3))
    sides = [card.asarray(host) for host in (scale * x, scale * y, z / scale)]
    assert ks.evaluate_P(3, *sides) == pytest.approx(scale * oracles.P(3, x, y, z), 1e-9, 0)
    found = ks.gradient_P(3, *sides, devices=0)[2].get()
    assert are_close([found / scale**2], ks.gradient_P(3, x, y, z)[2:])


@pytest.mark.parametrize("function", [ks.evaluate_P, ks.gradient_P])
def test_what_is_wrong_on_a_card_is_named(function, card):
    ones = card.asarray(np.ones(15))
    with pytest.raises(ks.InputError, match=r"y\[3\].*nan"):
        function(2, ones, card.asarray(np.where(np.arange(15) == 3, np.nan, 1)), ones)
    with pytest.raises(ks.InputError, match="z has 14 values"):
        function(2, ones, ones, ones[1:])


@pytest.mark.parametrize("dtype", FLOATS)
def test_a_product_is_prepared_once_for_its_factors(dtype, card, random, unplanned, monkeypatch):
    factors = [random.normal(size=shape).astype(dtype) for shape in ((2, 2), (2, 2), (13, 16))]
    host = random.normal(size=(3, 64)).astype(dtype)
    host[1] = 0  # Its results are small, but no underflow made them so.
    x, uploads, upload = card.asarray(host), [], Stream.upload
    unplanned()
    monkeypatch.setattr(Stream, "upload", lambda *given: uploads.append(given) or upload(*given))
    for changes in (True, False, True):
        factors[0][0, 0] += changes
        uploads.clear()
        expected = host @ np.kron(np.kron(*factors[:2]), factors[2]).T
        assert are_close([ks.kron_apply(factors, x).get()], [expected])
        assert (len(uploads) > 1) == changes


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_underflow_and_overflow_on_a_card_are_noticed(dtype, card):
    root = float(np.finfo(dtype).tiny) ** 0.6
    factors = [np.array([[1 / root, 1]], dtype), np.array([[root, 0]], dtype)]
    x = card.asarray(np.array([root, 0, 0, 0], dtype))
    assert ks.kron_apply(factors, x).get() == pytest.approx([root], 1e-5, 0)
    huge = card.asarray(np.array([[0, 0], [1 / root, 1]], dtype))  # Another result is small.
    with pytest.raises(ks.InputError, match="overflows"):
        ks.kron_apply(factors[:1], huge)


def test_machine_integers_wrap_on_the_cpu_alone(card, random, monkeypatch):
    sides = random.integers(-99, 99, (3, 495))
    expected = ks.gradient_P(4, *sides)
    monkeypatch.setattr("kronscale_gpu.engine.placement.GPU_SECONDS", 0)
    for options in ({"devices": 0}, {}):
        found = ks.gradient_P(4, *sides, dtype=np.int64, **options)
        assert found[0].dtype == np.int64 and all(map(np.array_equal, found, expected))
