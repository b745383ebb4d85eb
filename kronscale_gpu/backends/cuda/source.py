"""The text of a CUDA module, and its kernels' parameters."""

import posixpath
import re
from functools import lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

_PACKAGE = "kronscale_gpu.kernels"
OPTIONS = ("--std=c++17",)
RING_TYPES = {
    "float32": "Real<float>",
    "float64": "Real<double>",
    "complex64": "Complex<float>",
    "complex128": "Complex<double>",
    "montgomery": "Montgomery<u32>",
    "barrett": "Barrett<u64>",
    "binary": "Binary<u64>",
}


class Module(NamedTuple):
    """A header of kernels, compiled for one ring, and perhaps for one shape of problem."""

    header: str
    ring: str
    macros: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, header: str, ring: str, **macros: Any) -> "Module":
        values = (int(value) if isinstance(value, bool) else value for value in macros.values())
        return cls(header, ring, tuple(zip(macros, values, strict=True)))


@lru_cache(256)
def text(module: Module) -> str:
    """Return the module with every header inlined, since CuPy's cache does not see
    included files.
    """
    macros = [("ring", RING_TYPES[module.ring]), *module.macros]
    lines = [f"#define KS_{name.upper()} {value}\n" for name, value in macros]
    seen: set[str] = set()
    return "".join([*lines, _inline("common/reduce.cuh", seen), _inline(module.header, seen)])


def _inline(path: str, seen: set[str]) -> str:
    if path in seen:
        return ""
    seen.add(path)
    folder, name = path.split("/")
    header = files(_PACKAGE).joinpath(folder).joinpath(name).read_text("utf-8")

    def included(line: re.Match[str]) -> str:
        return _inline(posixpath.normpath(f"{folder}/{line[1]}"), seen)

    return re.sub(r'^#include "(.+)"$', included, header.replace("#pragma once", ""), flags=re.M)


@lru_cache(256)
def kernel_parameters(module: Module) -> dict[str, dict[str, str]]:
    """Return each kernel's parameters in order, with their C types. CuPy checks none of them."""
    declarations = re.findall(r"KS_KERNEL\(\d+\)\s+(\w+)\(([^)]*)\)", text(module))
    return {
        kernel: {words[-1]: words[-2] for words in map(str.split, listed.split(","))}
        for kernel, listed in declarations
    }
