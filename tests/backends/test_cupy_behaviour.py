"""What the real CuPy does with contexts, streams and memory, and other libraries' arrays."""

import sys

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import staging

PRATT = ks.Decomposition.pratt(2)


def on_card(number, host):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Device(number):
        return cupy.asarray(host)


def product_of(factors, x):
    return ks.kron_apply(factors, x, backend="numpy")


def test_a_large_device_array_is_charged_to_its_card_alone(gpus, random):
    factors, x = random.random((5, 8, 8)), random.random(8**5)
    plan = ks.plan(ks.kron_apply, factors, on_card(0, x), memory=x.nbytes // 2)
    assert plan.backend == "cuda" and plan.peak_bytes < x.nbytes / 10
    assert np.allclose(plan.run().get(), product_of(factors, x))


def test_no_other_card_gets_a_context(gpus, random):
    sides = random.random((3, oracles.side(5)))
    for route in (None, PRATT):
        ks.evaluate_P(5, *sides, route, devices=[1])
    ks.kron_apply([np.eye(3003)[:2]], sides, devices=[1])
    assert [card.has_context for card in gpus.cards] == [False, True, False]


@pytest.mark.parametrize("options", [{}, {"backend": "native"}, {"devices": 2}], ids=str)
@pytest.mark.parametrize("scale", [1, 1.0, 1e100])
def test_work_on_the_callers_own_stream_is_awaited(scale, options, gpus, random):
    cupy, hosts = sys.modules["cupy"], scale * random.integers(1, 9, (3, 84))
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream(non_blocking=True)
        stream.__enter__()
        sides = [cupy.asarray(host) for host in hosts]
    assert stream.queue  # and GPU 0 is current again
    assert ks.evaluate_P(3, *sides, **options) == pytest.approx(ks.evaluate_P(3, *hosts))


def test_a_card_that_was_full_once_is_used_again(gpus):
    gpus.cards[0].largest_block = 0
    with pytest.raises(ks.BackendError, match="GPU 0 ran out of memory"):
        ks.permanent(np.ones((5, 5)), devices=0)
    with pytest.warns(RuntimeWarning, match="GPU 0 ran out of memory, and is not used"):
        ks.permanent(np.ones((5, 5)), backend="cuda")
    gpus.cards[0].largest_block = float("inf")
    assert ks.permanent(np.ones((5, 5)), devices=0) == pytest.approx(120)


@pytest.mark.parametrize("shape", [(8, 8), (9, 8)])
def test_a_device_vector_takes_the_room_that_the_plan_says(shape, gpus, random):
    factors, x = random.random((5, *shape)), random.random(8**5)
    expected, card = product_of(factors, x), gpus.cards[0]
    ks.kron_apply(factors[:1], x[:8], devices=0)  # the self-test
    card.capacity, card.peak = 2 * x.nbytes + 4 * expected.nbytes * (shape != (8, 8)) + 40_000, 0
    plan = ks.plan(ks.kron_apply, factors, on_card(0, x))
    assert np.allclose(plan.run().get(), expected)
    planned = max(own.card_bytes for own in plan.cost.walk())
    assert card.peak <= x.nbytes + expected.nbytes + planned + 8192


@pytest.mark.parametrize("limit", ["card", "memory"])
def test_a_host_row_too_long_for_the_card_is_cut(limit, gpus, monkeypatch, random):
    monkeypatch.setattr(staging, "BUFFER_BYTES", 4096)
    factors, x = [*random.random((4, 8, 8)), random.random((7, 8))], random.random((2, 8**5))
    ks.kron_apply(factors[:1], x[0, :8], devices=0)
    gpus.cards[0].peak = 0
    gpus.cards[0].capacity = 150_000 if limit == "card" else 10**9
    memory = {"memory": 1_050_000} if limit == "memory" else {}
    assert np.allclose(ks.kron_apply(factors, x, devices=0, **memory), product_of(factors, x))
    assert gpus.cards[0].peak <= memory.get("memory", 150_000)


def test_the_pool_is_given_back_when_a_run_ends(gpus, random):
    ks.evaluate_P(5, *random.integers(10**6, size=(3, oracles.side(5))), backend="cuda")
    assert any(card.peak for card in gpus.cards)
    assert [card.free_bytes for card in gpus.cards] == [card.capacity for card in gpus.cards]


class Foreign:
    """As an array of torch or JAX. The double's from_dlpack takes what __dlpack__ gives."""

    def __init__(self, array, kind=2):
        self.__dlpack__, self.__dlpack_device__ = lambda: array, lambda: (kind, 1)

    def __array__(self, *_, **__):
        raise AssertionError("it was copied to the host")


def test_another_librarys_array_is_used_in_place(gpus, random):
    hosts = random.random((3, oracles.side(5)))
    sides = [Foreign(on_card(1, host)) for host in hosts]
    gpus.cards[1].uploads.clear()
    assert ks.evaluate_P(5, *sides, devices=1) == pytest.approx(ks.evaluate_P(5, *hosts))
    assert hosts[0].nbytes not in gpus.cards[1].uploads
    assert ks.kron_apply([np.ones((1, 3003))], sides[0]).get() == pytest.approx([hosts[0].sum()])
    assert ks.permanent([Foreign(on_card(1, row)) for row in np.ones((3, 3))]) == pytest.approx(6)


class Parameter(Foreign):
    """As a tensor of torch that requires a gradient."""

    @property
    def __cuda_array_interface__(self):
        raise RuntimeError("Can't get __cuda_array_interface__ on Variable that requires grad")

    def detach(self):
        return self

    resolve_conj, resolve_neg, dtype = detach, detach, "float64"


class WithoutDevice(Foreign):
    """As an array of PyCUDA or cuDF, which has two of CuPy's attributes."""

    __cuda_array_interface__ = get = None


@pytest.mark.parametrize("wrap", [Parameter, WithoutDevice])
def test_only_cupys_arrays_are_taken_for_cupys(wrap, gpus):
    assert ks.evaluate_P(1, *[wrap(on_card(1, np.ones(3)))] * 3) == 6


def test_a_device_array_that_no_gpu_here_can_serve(monkeypatch):
    with pytest.raises(ks.InputError, match=r"A is on a device that is not NVIDIA's.*\.cpu\(\)"):
        ks.permanent(Foreign(None, kind=10))
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ks.BackendError, match=r"A is on a GPU that CuPy cannot reach.*cuda12"):
        ks.permanent(Foreign(None))
