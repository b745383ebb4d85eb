"""A folder for each kernel: its job, and how each backend runs it.

job.py        a subclass of Job, which says what the tasks add up
reference.py  run(job, batch, poll) in numpy, and values_per_task(job), which it holds at once
native.py     arrange(job, workers, memory) for the C++ kernel, and its rate(job, prices)
cuda.py       PROGRAM, if it runs on a GPU, and trials(ring, draw) for its general kernels;
              unrolled_sample(ring, draw), a small program with unrolled kernels, if it has any
"""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ..rings import Floats, Ring


def _cuda_modules() -> Iterator[Any]:
    for _, name, is_folder in pkgutil.iter_modules(__path__, f"{__name__}."):
        if is_folder and find_spec(f"{name}.cuda"):
            yield import_module(f"{name}.cuda")


def gpu_trials(ring: Ring) -> Iterator[Any]:
    """Yield the self-tests of the general kernels of every job that runs on a GPU in this ring."""
    from ..backends.cuda.self_test import drawing

    for module in _cuda_modules():
        yield from module.trials(ring, drawing(ring))


def gpu_programs(ring: Ring) -> list[Any]:
    """Return a small program for each general CUDA module, and for each kind of unrolled one."""
    from ..backends.cuda.self_test import drawing

    programs = [trial.program for trial in gpu_trials(ring)]
    for module in _cuda_modules():
        if hasattr(module, "unrolled_sample"):
            programs.append(module.unrolled_sample(ring, drawing(ring)))
    return list({program.module: program for program in programs if program}.values())


def gpu_probe() -> Any:
    """Return the program on which a card is tried first."""
    return next(gpu_trials(Floats(float))).program
