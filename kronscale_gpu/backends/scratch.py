"""Scratch memory for native workers, kept for a moment in case the same job comes again.

Fresh pages cost the direct route a fifth of its time, and an exact result runs a job per prime.
"""

import threading

import numpy as np

from ..rings import Array

_LEAST_KEPT = 1 << 22  # malloc reuses smaller blocks by itself
_KEEP_SECONDS = 1.0
_idle: dict[object, Array] = {}


def take(size: int) -> Array:
    if size >= _LEAST_KEPT:
        for key in list(_idle):
            buffer = _idle.pop(key, None)  # one of another size is freed before any is allocated
            if buffer is not None and len(buffer) == size:
                return buffer
        buffer = None
    return np.empty(size, np.uint8)  # numpy asks for huge pages


def release(buffer: Array) -> None:
    if len(buffer) >= _LEAST_KEPT:
        _idle[key := object()] = buffer
        timer = threading.Timer(_KEEP_SECONDS, _idle.pop, (key, None))
        timer.daemon = True
        timer.start()
