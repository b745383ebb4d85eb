"""Copies between the host and a card, through two pinned buffers: the bus empties or fills one
while the host works on the other. They use the current stream."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...rings import Array
from .driver import DeviceArray

BUFFER_BYTES = 1 << 22


class Staging:
    def __init__(self, cupy: Any) -> None:
        self._buffers = [
            (cupy.cuda.alloc_pinned_memory(BUFFER_BYTES), cupy.cuda.Event(disable_timing=True))
            for _ in range(2)
        ]

    def _turns(self, host: Array) -> Iterator[tuple[slice, Array, Any]]:
        """Yield each part of a flat array, with a buffer that is free for it and that buffer's
        event.
        """
        step = BUFFER_BYTES // host.itemsize
        for first in range(0, len(host), step):
            self._buffers.reverse()
            memory, event = self._buffers[0]
            event.synchronize()
            count = min(step, len(host) - first)
            yield slice(first, first + count), np.frombuffer(memory, host.dtype, count), event

    def send(self, host: Array, array: DeviceArray) -> None:
        for part, buffer, event in self._turns(host):
            buffer[:] = host[part]
            array[part].set(buffer)
            event.record()

    def fetch(self, array: DeviceArray, host: Array) -> None:
        under_way: list[tuple[slice, Array, Any]] = []

        def finish_oldest() -> None:
            part, buffer, event = under_way.pop(0)
            event.synchronize()
            host[part] = buffer

        for part, buffer, event in self._turns(host):
            array[part].get(out=buffer, blocking=False)
            event.record()
            under_way.append((part, buffer, event))
            if len(under_way) == 2:
                finish_oldest()
        if under_way:
            finish_oldest()
