"""Arrays that are numpy's or CuPy's, and a framework's stream as CuPy's current one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..backends.cuda.driver import load_cupy
from ..rings import Array, is_on_device, on_host


def library_of(array: Array) -> Any:
    return load_cupy() if is_on_device(array) else np


def beside(model: Array, array: Any, is_contiguous: bool = True) -> Array:
    """Return the array where the model is. It is copied only if it must be."""
    array = array if is_on_device(model) else on_host(array)
    return library_of(model).asarray(array, order="C" if is_contiguous else "K")


class _Foreign(NamedTuple):
    """Another library's stream, by CUDA's protocol."""

    address: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.address


@contextmanager
def on_stream(card: int, address: int) -> Iterator[Any]:
    """Select a card and a stream of it, and yield CuPy."""
    cuda = (cupy := load_cupy()).cuda
    with cuda.Device(card):
        stream = cuda.Stream.from_external(_Foreign(address)) if address else cuda.Stream.null
        with stream:
            yield cupy
