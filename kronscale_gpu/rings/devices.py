"""Arrays on a GPU. Other libraries' become CuPy's, without a copy."""

import importlib
import re
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import BackendError, InputError, warn

_HOST_KINDS, _CUDA_KINDS = (1, 3, 11), (2, 13)  # of DLPack's devices; 3 and 11 are pinned memory


def is_on_device(array: Any) -> bool:
    """Return whether the array is CuPy's. This never imports CuPy."""
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def await_caller(array: Any) -> None:
    """Wait for the work that this thread has queued on the device of a CuPy array.

    Kernels run on streams of their own, which do not wait for the caller's.
    """
    with array.device:
        sys.modules["cupy"].cuda.get_current_stream().synchronize()


def on_host(array: Any) -> np.ndarray:
    if not is_on_device(array):
        return array
    with array.device:  # or CuPy would wait on another card's stream
        return array.get()


def adopted(value: Any, name: str) -> Any:
    """Return a GPU array as CuPy's, once it is ready to read, and anything else as it is."""
    if not is_on_device(value):
        _refuse_traced(value, name)
        if (kind := _device_kind(value)) in _HOST_KINDS:
            return value
        value = _as_cupy(value, name, kind)
    await_caller(value)
    return value


def _refuse_traced(value: Any, name: str) -> None:
    """Refuse an array that stands for others, as under `jit`, `grad` or `vmap`."""
    tracer = getattr(sys.modules.get("jax.core"), "Tracer", ())
    tensor = getattr(sys.modules.get("torch"), "Tensor", ())
    unwrap = getattr(sys.modules.get("torch.func"), "debug_unwrap", None)  # which old ones lack
    if isinstance(value, tracer):
        framework = "jax"
    elif unwrap and isinstance(value, tensor) and unwrap(value) is not value:
        framework = "torch"
    else:
        return
    raise InputError(
        f"{name} is being traced, and has no values to read; kronscale_gpu.{framework} has "
        "evaluate_P, kron_apply, permanent and hafnian for such arrays"
    )


def is_in_host_memory(value: Any) -> bool:
    return not is_on_device(value) and _device_kind(value) in _HOST_KINDS


def _device_kind(value: Any) -> int:
    with suppress(AttributeError, ValueError, BufferError, RuntimeError):
        return int(value.__dlpack_device__()[0])
    return (_CUDA_KINDS if hasattr(value, "__cuda_array_interface__") else _HOST_KINDS)[0]


def _as_cupy(value: Any, name: str, kind: int) -> Any:
    remedy = "copy it to the host first, as with .cpu() or numpy.asarray"
    if kind not in _CUDA_KINDS:
        raise InputError(f"{name} is on a device that is not NVIDIA's (DLPack {kind}); {remedy}")
    try:
        cupy = importlib.import_module("cupy")
        is_dlpack = hasattr(value, "__dlpack__")
        return cupy.from_dlpack(detached(value, name)) if is_dlpack else cupy.asarray(value)
    except (ImportError, OSError, RuntimeError, BufferError, TypeError, ValueError) as error:
        raise BackendError(
            f"{name} is on a GPU that CuPy cannot reach ({error}); install the extra cuda12 or "
            f"cuda13, or {remedy}"
        ) from None


def detached(value: Any, name: str) -> Any:
    """Return a tensor that torch will hand over: no lazy view, no gradient, and no short floats."""
    if not hasattr(value, "resolve_conj"):
        return value
    if getattr(value, "requires_grad", False) and sys.modules["torch"].is_grad_enabled():
        warn(
            f"{name} requires a gradient, but the result will have none; use kronscale_gpu.torch, "
            "or pass .detach()"
        )
    value = value.detach().resolve_conj().resolve_neg()
    if "complex32" in str(value.dtype):
        return value.cfloat()
    return value.float() if re.search("bfloat|float8", str(value.dtype)) else value
