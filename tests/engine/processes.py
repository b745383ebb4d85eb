"""Running a test's code in a process of its own, for what could hang, crash or exhaust one."""

import os
import signal
import subprocess
import sys
import textwrap

_OPENING = """
import math, os, resource, signal, sys, threading, time
import numpy as np, pytest, kronscale_gpu as ks
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

def status(name):
    with open("/proc/self/status") as file:
        return 1024 * next(int(line.split()[1]) for line in file if line.startswith(name))

def limit_memory(spare):
    resource.setrlimit(resource.RLIMIT_AS, (status("VmSize") + spare,) * 2)
"""


def run_alone(code, seconds=120):
    process = subprocess.Popen(
        [sys.executable, "-c", _OPENING + textwrap.dedent(code)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    )
    try:
        output = process.communicate(timeout=seconds)[0]
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise AssertionError(f"it hangs: {process.communicate()[0]}") from None
    assert process.returncode == 0, output
