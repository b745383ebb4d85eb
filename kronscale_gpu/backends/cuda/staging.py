"""Copies between the host and a card, through two pinned buffers: the bus empties or fills one
while the host works on the other. They use the current stream."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ...rings import Array
from ..speeds import memory_gain
from .driver import DeviceArray

BUFFER_BYTES = 1 << 25
_MOST_THREADS = 8  # More gain nothing.
_THREAD_BYTES = 1 << 21  # Fewer are copied before a thread has woken.
_helpers = ThreadPoolExecutor(_MOST_THREADS, "kronscale copy")


def bus_rate(threads: int) -> float:
    """Return the bytes a second that so many threads bring to a card. Their copies set the pace."""
    return 7e9 * memory_gain(min(threads, _MOST_THREADS))


def copy_in_threads(target: Array, source: Array, threads: int) -> None:
    """Copy a flat array. One thread alone fills a seventh of a modern bus."""
    shares = max(1, min(threads, _MOST_THREADS, source.nbytes // _THREAD_BYTES))
    step = -(-len(source) // shares)
    others = [
        _helpers.submit(np.copyto, target[first : first + step], source[first : first + step])
        for first in range(step, len(source), step)
    ]
    target[:step] = source[:step]
    for other in others:
        other.result()


class _Buffer:
    """Pinned memory, and the event after which it is free. Pinning is slow, so it grows by need."""

    def __init__(self, cupy: Any) -> None:
        self._cuda, self._memory, self._size = cupy.cuda, b"", 0
        self.event = cupy.cuda.Event(disable_timing=True)

    def like(self, host: Array) -> Array:
        self.event.synchronize()
        if self._size < host.nbytes:
            self._size = 1 << (host.nbytes - 1).bit_length()
            self._memory = self._cuda.alloc_pinned_memory(self._size)
        return np.frombuffer(self._memory, host.dtype, len(host))


class Staging:
    def __init__(self, cupy: Any) -> None:
        self._buffers = [_Buffer(cupy), _Buffer(cupy)]

    def _turns(self, host: Array) -> Iterator[tuple[slice, Array, Any]]:
        """Yield each part of a flat array, with a free buffer for it and that buffer's event."""
        step = BUFFER_BYTES // host.itemsize
        for first in range(0, len(host), step):
            self._buffers.reverse()
            part, buffer = slice(first, first + step), self._buffers[0]
            yield part, buffer.like(host[part]), buffer.event

    def send(self, host: Array, array: DeviceArray, threads: int) -> None:
        if host.nbytes <= min(_THREAD_BYTES, BUFFER_BYTES):  # The driver stages these sooner.
            array.set(host)
            return
        for part, buffer, event in self._turns(host):
            copy_in_threads(buffer, host[part], threads)
            array[part].set(buffer)
            event.record()

    def fetch(self, array: DeviceArray, host: Array, threads: int) -> None:
        under_way: list[tuple[slice, Array, Any]] = []

        def finish_oldest() -> None:
            part, buffer, event = under_way.pop(0)
            event.synchronize()
            copy_in_threads(host[part], buffer, threads)

        for part, buffer, event in self._turns(host):
            array[part].get(out=buffer, blocking=False)
            event.record()
            under_way.append((part, buffer, event))
            if len(under_way) == 2:
                finish_oldest()
        if under_way:
            finish_oldest()
