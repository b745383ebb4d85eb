"""Operands that come to a card while it computes on earlier ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...rings import Array
from ..interface import Inbox
from .card import Card
from .driver import DeviceArray
from .staging import Staging
from .worker import watching


class CardInbox(Inbox):
    """Two buffers on a card, which are filled in turn.

    It works on its caller's thread and on a stream of its own, since the card's thread waits for
    the kernels meanwhile.
    """

    is_remote = True

    def __init__(self, card: Card, entries: int, dtype: np.dtype, threads: int) -> None:
        self._card, self._entries, self._dtype, self._threads = card, entries, dtype, threads
        self._stream: Any = None
        self._buffers: list[DeviceArray] = []

    def receive(self, arrays: Sequence[Array]) -> list[DeviceArray]:
        cupy, copies, first = self._card.cupy, [], 0
        with watching(self._card):
            self._card.select()
            if not self._stream:
                self._stream, self._staging = cupy.cuda.Stream(non_blocking=True), Staging(cupy)
            with self._stream:
                is_new = len(self._buffers) < 2
                buffer = cupy.empty(self._entries, self._dtype) if is_new else self._buffers.pop(0)
                self._buffers.append(buffer)
                for array in arrays:
                    copy = buffer[first : (first := first + array.size)]
                    self._staging.send(array.reshape(-1), copy, self._threads)
                    copies.append(copy.reshape(array.shape))
            self._stream.synchronize()
        return copies

    def close(self) -> None:
        self._buffers.clear()
        if self._stream:
            self._card.give_back([self._stream])
