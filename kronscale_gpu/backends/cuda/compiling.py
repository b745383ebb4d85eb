"""Compiling the kernels with no GPU, by calling NVRTC directly."""

import re
from typing import Any, NamedTuple

from ...errors import BackendError, InputError
from . import source
from .driver import load_cupy
from .source import Module

_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class Resources(NamedTuple):
    kernel: str
    ring: str
    registers: int
    spill_bytes: int
    stack_bytes: int
    static_shared_bytes: int


def _nvrtc() -> Any:
    nvrtc = load_cupy().cuda.nvrtc
    try:
        nvrtc.getVersion()
    except RuntimeError as error:
        raise BackendError(
            f"NVRTC did not load ({error}); install the extra cuda12 or cuda13"
        ) from None
    return nvrtc


def architectures() -> list[str]:
    return [f"sm_{number}" for number in _nvrtc().getSupportedArchs()]


def compile_module(module: Module, architecture: str) -> tuple[bytes, list[Resources]]:
    """Return the module's cubin, and the resources that each of its kernels takes."""
    if architecture not in architectures():
        raise InputError(
            f"NVRTC does not know {architecture!r}; choose from {', '.join(architectures())}"
        )
    return compile_text(source.text(module), module.ring, architecture)


def compile_text(code: str, ring: str, architecture: str) -> tuple[bytes, list[Resources]]:
    nvrtc = _nvrtc()
    options = [*source.OPTIONS, *_ADDED_BY_CUPY, f"-arch={architecture}", "--ptxas-options=-v"]
    program = nvrtc.createProgram(code, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, options)
        cubin = nvrtc.getCUBIN(program) + b"\0"  # CuPy takes the last byte for a terminator
        return cubin, read_log(nvrtc.getProgramLog(program), ring)
    except nvrtc.NVRTCError:
        log = nvrtc.getProgramLog(program)
        raise BackendError(f"the {ring} kernels did not compile:\n{log}") from None
    finally:
        nvrtc.destroyProgram(program)


def read_log(log: str, ring: str) -> list[Resources]:
    """Parse what ptxas reports for each kernel."""
    found = []
    for report in log.split("Compiling entry function '")[1:]:
        registers, spills, stack, shared = (
            sum(map(int, re.findall(rf"(\d+) {what}", report)))
            for what in ("registers", "bytes spill", "bytes stack frame", "bytes smem")
        )
        found.append(Resources(report.split("'")[0], ring, registers, spills, stack, shared))
    return sorted(found)
