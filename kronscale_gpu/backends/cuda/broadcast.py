"""A job's large operands on their way to all its cards, while these begin to compute."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...rings import Array
from ..interface import Cancelled
from . import staging
from .card import Card
from .driver import DeviceArray


class _Receiver:
    """One card's stream for the copies, and what has come of them."""

    def __init__(self, card: Card) -> None:
        self.card, self.arrived = card, dict[str, DeviceArray]()
        self.stream: Any = None
        self.failure: Exception | None = None
        self.has_left = False

    def attempt(self, work: Callable[["_Receiver"], None]) -> None:
        """Do some work on the stream, unless the card is out. Its fault stops no other card."""
        if self.failure or self.has_left:
            return
        try:
            self.card.select()
            if not self.stream:
                cuda = self.card.cupy.cuda
                self.stream = cuda.Stream(non_blocking=True)
                self.events = [cuda.Event(disable_timing=True) for _ in range(2)]
            with self.stream:
                work(self)
        except Exception as error:
            self.failure = error

    def begin(self, host: Array) -> None:
        self.copy = self.card.cupy.empty(host.size, host.dtype)

    def await_buffer(self, turn: int) -> None:
        self.events[turn].synchronize()

    def take(self, turn: int, part: slice, buffer: Array) -> None:
        self.copy[part].set(buffer)
        self.events[turn].record()

    def finish(self, name: str) -> None:
        self.stream.synchronize()
        self.arrived[name], self.copy = self.copy, None


class Broadcast:
    """A thread copies each part once into a pinned buffer, from which every card takes it.

    The operands arrive in order, so a card can work on the first while the next is on the bus.
    """

    def __init__(
        self, cards: Sequence[Card], arrays: Mapping[str, Array], threads: int = 1
    ) -> None:
        self._threads = threads
        self.arrays, self._receivers = arrays, {card: _Receiver(card) for card in cards}
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._send_all, name="kronscale", daemon=True)

    def wait(self, card: Card, name: str) -> DeviceArray:
        """Return an operand, flat, once it is on the card."""
        if name not in self.arrays:
            raise KeyError(name)
        receiver = self._receivers[card]
        with self._changed:
            if self._thread.ident is None:
                self._thread.start()
            self._changed.wait_for(
                lambda: name in receiver.arrived or receiver.failure or receiver.has_left
            )
        if name in receiver.arrived:
            return receiver.arrived[name]
        raise receiver.failure or Cancelled

    def leave(self, card: Card) -> None:
        """Send no more to the card."""
        with self._changed:
            self._receivers[card].has_left = True
            self._changed.notify_all()

    def close(self, card: Card) -> None:
        """Free the card's copies, on which nothing may be queued any more."""
        self.leave(card)
        if self._thread.ident is not None:
            self._thread.join()  # The other cards' operands may still be on their way.
        receiver = self._receivers[card]
        receiver.arrived, receiver.copy, receiver.failure = {}, None, None
        if receiver.stream:
            card.give_back([receiver.stream])

    def _for_each_card(self, work: Callable[[_Receiver], None]) -> None:
        for receiver in self._receivers.values():
            receiver.attempt(work)
        with self._changed:
            self._changed.notify_all()

    def _send_all(self) -> None:
        memories: list[Any] = []

        def pin(receiver: _Receiver) -> None:
            while len(memories) < 2:
                memories.append(receiver.card.cupy.cuda.alloc_pinned_memory(staging.BUFFER_BYTES))

        self._for_each_card(pin)
        for name, array in self.arrays.items():
            self._send(array.reshape(-1), memories)
            self._for_each_card(partial(_Receiver.finish, name=name))
        for receiver in self._receivers.values():  # The buffers must outlive every copy.
            with suppress(Exception):
                receiver.stream.synchronize()

    def _send(self, host: Array, memories: list[Any]) -> None:
        self._for_each_card(partial(_Receiver.begin, host=host))
        step = staging.BUFFER_BYTES // host.itemsize
        for number, first in enumerate(range(0, len(host), step)):
            turn, part = number % 2, slice(first, first + step)
            self._for_each_card(partial(_Receiver.await_buffer, turn=turn))
            if all(card.failure or card.has_left for card in self._receivers.values()):
                return
            buffer = np.frombuffer(memories[turn], host.dtype, len(host[part]))
            staging.copy_in_threads(buffer, host[part], self._threads)
            self._for_each_card(partial(_Receiver.take, turn=turn, part=part, buffer=buffer))
