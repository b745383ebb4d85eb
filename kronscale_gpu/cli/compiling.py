"""Compiling the CUDA modules with no GPU, for `kronscale doctor --compile`."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.cuda import compiling
from ..backends.cuda.hardware import A100
from ..backends.cuda.program import program_for
from ..backends.cuda.source import Module
from ..backends.job import Job
from ..backends.speeds import SIEVE_POLYNOMIAL
from ..counts.hafnians import hafnian
from ..counts.permanents import permanent
from ..engine import JobStep
from ..engine.plan import plan
from ..errors import InputError
from ..jobs import gpu_programs
from ..jobs.kron.job import KronJob
from ..limits import available_threads
from ..rings import BinaryField, Floats, Modular, Ring
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.evaluate import evaluate_P
from .command import Answer
from .messages import say

RINGS: list[Ring] = [
    *map(Floats, ("float32", "float64", "complex64", "complex128")),
    *map(Modular, (2**31 - 1, 2**62)),
    *map(BinaryField, (0x11D, SIEVE_POLYNOMIAL)),
]


def main_job(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Job:
    # With so much memory, no job is cut into slices.
    planned = plan(function, *arguments, **keywords, backend="numpy", memory="1PB")
    steps = (cost.step for cost in planned.cost.walk())
    jobs = [step.job for step in steps if isinstance(step, JobStep) and not step.is_auxiliary]
    return max(jobs, key=lambda job: job.operations)


def job_of_P(n: int, *arguments: Any, **keywords: Any) -> Job:
    return main_job(
        evaluate_P, n, *[np.broadcast_to(1.0, math.comb(3 * n, n))] * 3, *arguments, **keywords
    )


def reference_jobs() -> dict[str, Job]:
    """Return the jobs, in float64, at whose sizes bench/gpu_counts.py counts the kernels."""
    kron = KronJob(ring=Floats(float), shapes=((8, 8),) * 8, outer=1, inner=1, span=1)
    return {
        "scaled": job_of_P(9, Decomposition.pratt(3)),
        "kron": kron.bind(factors=[np.ones((8, 8))] * 8, stays=True),
        "permanent": main_job(permanent, np.ones((40, 40)), method="sieve"),
        "hafnian": main_job(hafnian, np.ones((56, 56)), method="sieve"),
    }


def reference_modules() -> dict[str, Module]:
    return {name: program_for(job, A100).module for name, job in reference_jobs().items()}


def sample_modules() -> list[Module]:
    """Return every general module, and a small unrolled one of each kind, in every ring."""
    return list(dict.fromkeys(program.module for ring in RINGS for program in gpu_programs(ring)))


def compile_all(architecture: str, output: str | None) -> Answer:
    """Compile every module or, with `output`, write the cubins of the reference sizes there."""
    named = reference_modules()
    modules = list(dict.fromkeys([*named.values(), *(() if output else sample_modules())]))
    with ThreadPoolExecutor(available_threads()) as pool:
        built = list(
            pool.map(lambda module: compiling.compile_module(module, architecture), modules)
        )
    if output:
        _write(
            Path(output), {name: built[modules.index(module)][0] for name, module in named.items()}
        )
    kernels = sorted({kernel for _, resources in built for kernel in resources})
    lines = [f"{'kernel':<27}{'ring':<12}{'registers':>10}{'spills':>8}{'stack':>7}"]
    lines += [
        f"{kernel.kernel:<27}{kernel.ring:<12}{kernel.registers:>10}{kernel.spill_bytes:>8}{kernel.stack_bytes:>7}"
        for kernel in kernels
    ]
    say("nothing was added to CuPy's cache; `kronscale doctor` on the card fills it")
    return Answer([kernel._asdict() for kernel in kernels], "\n".join(lines))


def _write(folder: Path, cubins: dict[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, cubin in cubins.items():
            (folder / f"{name}.cubin").write_bytes(cubin)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder} ({error.strerror}); name another folder"
        ) from None
