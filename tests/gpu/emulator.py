"""Builds a module's real source against emulator.h, and launches its kernels."""

import ctypes
import fcntl
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

HEADER = Path(__file__).with_name("emulator.h")
FORWARD, REVERSE = 0, 1  # any other order is a seed
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1"]
_one_launch = threading.Lock()


@cache
def build(code):
    """Libraries are kept by content, so that parallel and later test runs share them."""
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-fno-gnu-unique", "-fno-strict-aliasing"]
    flags += SANITIZERS * ("libasan" in os.environ.get("LD_PRELOAD", ""))
    compiler = {"env": os.environ | {"LD_PRELOAD": ""}, "text": True, "check": True}
    key = hashlib.sha256(repr((code, HEADER.read_text(), flags)).encode()).hexdigest()[:20]
    library = Path(tempfile.gettempdir(), f"kronscale-emulator-{os.getuid()}", f"{key}.so")
    library.parent.mkdir(mode=0o700, exist_ok=True)
    with library.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            expanded = subprocess.run(
                ["g++", "-E", "-xc++", "-"], input=code, stdout=subprocess.PIPE, **compiler
            )
            names = re.findall(r"__launch_bounds__\(\d+, 1\)\s+(\w+)\(", expanded.stdout)
            text = f'#include "{HEADER}"\n{code}\n' + "".join(f"EXPORT({n})\n" for n in names)
            partial = library.with_suffix(".partial")
            subprocess.run(["g++", *flags, "-xc++", "-", "-o", partial], input=text, **compiler)
            partial.rename(library)
    return ctypes.CDLL(str(library))


class Kernel:
    def __init__(self, code, name):
        library = build(code)
        signature, self._launch = library[f"{name}_signature"], library[f"{name}_launch"]
        signature.restype = self._launch.restype = ctypes.c_char_p
        self.name = name
        self.parameters = signature().decode().split()
        self.most_threads = int(re.search(rf"KS_KERNEL\((\d+)\)\s+{name}\(", code)[1])

    def run(self, blocks, threads, shared_bytes, packed, order):
        """`packed` holds the bytes of each argument."""
        buffers = [ctypes.create_string_buffer(argument, 8) for argument in packed]
        pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
        with _one_launch:
            complaint = self._launch(
                pointers, blocks, threads, ctypes.c_size_t(shared_bytes), order
            )
        assert not complaint, f"{self.name}: {complaint.decode()}"
