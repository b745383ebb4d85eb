"""The text of a ring's CUDA module, and its kernels' parameters."""

import posixpath
import re
from functools import cache
from importlib.resources import files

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


@cache
def module_source(ring: str) -> str:
    """One string with every header inlined, since CuPy's cache does not see included files."""
    macros = [f"KS_RING {RING_TYPES[ring]}", f"KS_RING_{ring}"]
    macros += ["KS_SINGLE_PRECISION"] * (ring in ("float32", "complex64"))
    folders = (entry for entry in files(_PACKAGE).iterdir() if entry.joinpath("cuda.cuh").is_file())
    paths = ["common/reduce.cuh", *sorted(f"{folder.name}/cuda.cuh" for folder in folders)]
    seen: set[str] = set()
    return "".join(
        [*(f"#define {macro}\n" for macro in macros), *(_inline(p, seen) for p in paths)]
    )


def _inline(path: str, seen: set[str]) -> str:
    if path in seen:
        return ""
    seen.add(path)
    folder, name = path.split("/")
    text = files(_PACKAGE).joinpath(folder).joinpath(name).read_text("utf-8")

    def included(line: re.Match[str]) -> str:
        return _inline(posixpath.normpath(f"{folder}/{line[1]}"), seen)

    return re.sub(r'^#include "(.+)"$', included, text.replace("#pragma once", ""), flags=re.M)


@cache
def kernel_parameters() -> dict[str, dict[str, str]]:
    """Each kernel's parameters in order, with their C types. CuPy checks none of this."""
    declarations = re.findall(r"KS_KERNEL\(\d+\)\s+(\w+)\(([^)]*)\)", module_source("barrett"))
    return {
        kernel: {words[-1]: words[-2] for words in map(str.split, listed.split(","))}
        for kernel, listed in declarations
    }
