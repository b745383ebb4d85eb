"""A folder for each kernel: its job, and how each backend runs it.

job.py        a subclass of Job, which says what the tasks add up
reference.py  run(job, batch, poll) in numpy, and values_per_task(job), which it holds at once
native.py     arrange(job, workers, memory) for the C++ kernel, and its rate(job)
cuda.py       PROGRAM, if it runs on a GPU, and perhaps trials(ring, draw) for the self-test
"""

import pkgutil
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec

from ..backends.job import Job
from ..rings import Array, Ring


def trial_jobs(ring: Ring, draw: Callable[..., Array]) -> Iterator[Job]:
    """Small jobs with their operands, of draw(*shape), that a GPU must get right."""
    for _, name, is_folder in pkgutil.iter_modules(__path__, f"{__name__}."):
        if is_folder and find_spec(f"{name}.cuda"):
            module = import_module(f"{name}.cuda")
            yield from module.trials(ring, draw) if hasattr(module, "trials") else ()
