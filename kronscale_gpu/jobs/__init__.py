"""A folder for each kernel: its job, and how each backend runs it.

job.py        a subclass of Job, which says what the tasks add up
reference.py  run(job, batch, poll) in numpy, and values_per_task(job), which it holds at once
native.py     arrange(job, workers, memory) for the C++ kernel, and its rate(job)
cuda.py       PROGRAM, if it runs on a GPU, and trials(ring, draw) for its general kernels
"""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ..rings import Floats, Ring


def gpu_trials(ring: Ring) -> Iterator[Any]:
    """Of every job that runs on a GPU in this ring."""
    from ..backends.cuda.self_test import drawing

    for _, name, is_folder in pkgutil.iter_modules(__path__, f"{__name__}."):
        if is_folder and find_spec(f"{name}.cuda"):
            yield from import_module(f"{name}.cuda").trials(ring, drawing(ring))


def gpu_probe() -> Any:
    """The program on which a card is tried first."""
    return next(gpu_trials(Floats(float))).program
