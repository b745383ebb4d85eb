"""This machine's measured limits, on all cores, for the instruction set in use."""

import ctypes
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from kronscale_gpu.backends import native

FLAGS = {
    "avx512clmul": "-mavx512f -mfma -mpclmul -mvpclmulqdq",
    "avx512": "-mavx512f -mfma -mpclmul",
    "avx2": "-mavx2 -mfma -mpclmul",
    "neon": "",
    "portable": "",
}


def probes(threads: int, quick: bool) -> dict[str, Callable[[], float]]:
    """Functions that measure rates a second. Without a C++ compiler there are none."""
    if not (compiler := shutil.which("c++")):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        flags = f"-O2 -ffp-contract=fast -shared -fPIC {FLAGS[native.instruction_set()]}".split()
        source = Path(__file__).with_suffix(".cpp")
        subprocess.run([compiler, *flags, source, "-o", f"{folder}/limits.so"], check=True)
        loops = ctypes.CDLL(f"{folder}/limits.so")
    for loop in (loops.multiply_adds, loops.carryless_products, loops.bytes_read):
        loop.restype = ctypes.c_double
    rounds = ctypes.c_long(10**5 if quick else 2 * 10**7)
    memory = np.ones((threads, (2**20 if quick else 2**27) // threads))

    def rate(work: Callable[[int], float]) -> float:
        with ThreadPoolExecutor(threads) as pool:
            began = time.perf_counter()
            return sum(pool.map(work, range(threads))) / (time.perf_counter() - began)

    def best_rate(work: Callable[[int], float]) -> float:
        return max(rate(work) for _ in range(5))

    works = {
        "arithmetic": lambda _: loops.multiply_adds(rounds),
        "carry-less products": lambda _: loops.carryless_products(rounds),
        "bandwidth": lambda i: loops.bytes_read(memory[i].ctypes, ctypes.c_long(memory[i].nbytes)),
    }
    return {name: partial(best_rate, work) for name, work in works.items()}
