"""Large operands on their way to the cards, and their norms there."""

import threading

import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import broadcast, staging
from kronscale_gpu.backends.cuda.card import Stream
from kronscale_gpu.tensors.tripartition import estimates

PRATT = ks.Decomposition.pratt(2)


@pytest.fixture
def sides(monkeypatch, random):
    """Each is large beside the pinned buffers."""
    monkeypatch.setattr(staging, "BUFFER_BYTES", 4096)
    return random.random((3, oracles.side(5)))


@pytest.mark.parametrize("decomposition", [None, PRATT])
def test_values(decomposition, sides, card):
    found = ks.evaluate_P(5, *sides, decomposition, devices=0)
    assert found == pytest.approx(ks.evaluate_P(5, *sides), rel=1e-11)


def test_each_part_is_staged_once_for_all_cards(sides, gpus, monkeypatch):
    staged, take = [], broadcast._Receiver.take

    def logged(receiver, turn, part, buffer):
        staged.append(buffer)
        take(receiver, turn, part, buffer)

    for own in gpus.cards:
        own.attributes["ClockRate"] = 50  # so that all have batches
    monkeypatch.setattr(broadcast._Receiver, "take", logged)
    found = ks.evaluate_P(5, *sides, PRATT, backend="cuda")
    assert found == pytest.approx(ks.evaluate_P(5, *sides), rel=1e-11)
    assert sum({id(buffer): buffer.nbytes for buffer in staged}.values()) == sides.nbytes
    assert sum(buffer.nbytes for buffer in staged) > sides.nbytes
    assert all(own.free_bytes == own.capacity for own in gpus.cards)


def test_x_is_transformed_while_y_is_on_its_way(sides, gpus, monkeypatch):
    ks.evaluate_P(1, *np.ones((3, 3)), devices=0)
    has_begun, launch, finish = threading.Event(), Stream.launch, broadcast._Receiver.finish

    def noted(stream, name, *arguments, **named):
        launch(stream, name, *arguments, **named)
        if name == "direct_pass":
            has_begun.set()

    def held_back(receiver, name):
        assert name == "x" or has_begun.wait(20)
        finish(receiver, name)

    monkeypatch.setattr(Stream, "launch", noted)
    monkeypatch.setattr(broadcast._Receiver, "finish", held_back)
    assert ks.evaluate_P(5, *sides, devices=0) == pytest.approx(ks.evaluate_P(5, *sides))


@pytest.mark.parametrize("devices", [[0], [0, 1]])
def test_a_card_that_cannot_take_its_copy_hands_its_work_on(devices, sides, gpus):
    ks.evaluate_P(1, *np.ones((3, 3)), devices=devices)
    gpus.cards[0].largest_block = 20_000
    with pytest.warns(RuntimeWarning, match="GPU 0 ran out of memory"):
        found = ks.evaluate_P(5, *sides, devices=devices)
    assert found == pytest.approx(ks.evaluate_P(5, *sides), rel=1e-11)
    assert not [thread for thread in threading.enumerate() if thread.name == "kronscale"]


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("decomposition", [None, PRATT])
def test_the_norms_come_from_the_card(dtype, decomposition, card, monkeypatch, random):
    sides = [random.uniform(-1, 2, (rows, 3003)).astype(dtype) for rows in (2, 1, 2)]
    sides[1] *= 1j if dtype == "c16" else 1
    measured, estimated_from = [], estimates.estimated_from
    monkeypatch.setattr(estimates, "sizes_of", None)
    monkeypatch.setattr(
        estimates,
        "estimated_from",
        lambda *given: measured.append(given[0]) or estimated_from(*given),
    )
    ks.evaluate_P(5, *sides, decomposition, devices=0)
    for side, (norms, largest) in zip(sides, measured[0], strict=True):
        assert norms == pytest.approx(np.linalg.norm(side, axis=1), rel=1e-5)
        assert largest.tolist() == abs(side).max(1).tolist()
