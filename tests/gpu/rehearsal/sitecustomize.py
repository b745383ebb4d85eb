"""With this folder on PYTHONPATH and PATH, every Python process sees the double as one H100.

That is how .ci/full rehearses .ci/gpu. Unlike the strict double, these arrays have arithmetic, for
the benchmark's peers. The two scripts beside this file stand in for NVIDIA's tools.
"""

import operator
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[2]))
from gpu import double

machine = double.Machine([80 * 10**9])
machine.cards[0].attributes = double.H100


def eager(function):
    """Make a function of numpy arrays work on the double's, at once."""

    def on_host(value):
        if not isinstance(value, double.DeviceArray):
            return value
        value._machine.current_stream().synchronize()  # A test may have a machine of its own.
        return value._memory

    def method(*arguments):
        result = function(*map(on_host, arguments))
        if result is None:
            return None
        return double.DeviceArray(machine, machine.current, None, np.asarray(result))

    return method


for name in ("matmul", "mul", "imul", "add", "iadd", "truediv", "neg", "setitem"):
    setattr(double.DeviceArray, f"__{name}__", eager(getattr(operator, name)))
double.DeviceArray.__rmul__ = double.DeviceArray.__mul__
double.DeviceArray.__radd__ = double.DeviceArray.__add__
reshape = double.DeviceArray.reshape
view, gather = double.DeviceArray.__getitem__, eager(operator.getitem)
double.DeviceArray.__getitem__ = lambda self, index: (
    gather if isinstance(index, double.DeviceArray) else view
)(self, index)
double.DeviceArray.reshape = lambda self, *shape: (
    reshape if self.flags.c_contiguous else eager(lambda own, *sizes: own.reshape(*sizes))
)(self, *shape)
double.DeviceArray.prod = eager(np.prod)
double.DeviceArray.T = property(lambda self: self._view(self._memory.T))
double.DeviceArray.__dlpack_device__ = lambda self: (1, 0)


exported = []


def dlpack(self, **options):
    machine.current_stream().synchronize()
    exported.append(self)  # The double would spoil its memory once it is freed.
    return self._memory.__dlpack__(**options)


double.DeviceArray.__dlpack__ = dlpack
sys.modules["cupy"], sys.modules["pynvml"] = machine.as_cupy(), machine.as_nvml()
sys.modules["cupy"].copyto = eager(np.copyto)
machine.on_profiled_launch = lambda name: print(f"profiled {name}", flush=True)
