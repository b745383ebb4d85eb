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


def _compiled(text, *libraries):
    """Libraries are kept by content, so that parallel and later test runs share them."""
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-fno-gnu-unique", "-fno-strict-aliasing"]
    flags += SANITIZERS * ("libasan" in os.environ.get("LD_PRELOAD", ""))
    key = hashlib.sha256(repr((text, HEADER.read_text(), flags, libraries)).encode()).hexdigest()
    library = Path(tempfile.gettempdir(), f"kronscale-emulator-{os.getuid()}", f"{key[:20]}.so")
    library.parent.mkdir(mode=0o700, exist_ok=True)
    with library.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            partial, source = library.with_suffix(".partial"), ["-xc++", "-", "-xnone", *libraries]
            command = ["g++", *flags, f"-I{HEADER.parent}", *source, "-o", partial]
            subprocess.run(
                command, input=text, env=os.environ | {"LD_PRELOAD": ""}, text=True, check=True
            )
            partial.rename(library)
    return str(library)


@cache
def build(code):
    exports = (f"EXPORT({name})\n" for name in re.findall(r"KS_KERNEL\(\d+\)\s+(\w+)\(", code))
    scheduler = _compiled(HEADER.with_suffix(".cpp").read_text())
    return ctypes.CDLL(_compiled(f'#include "emulator.h"\n{code}\n{"".join(exports)}', scheduler))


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
        buffers = [
            ctypes.create_string_buffer(argument, max(8, len(argument))) for argument in packed
        ]
        pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
        with _one_launch:
            complaint = self._launch(
                pointers, blocks, threads, ctypes.c_size_t(shared_bytes), order
            )
        assert not complaint, f"{self.name}: {complaint.decode()}"
