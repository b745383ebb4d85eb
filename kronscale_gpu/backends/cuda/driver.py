"""Finding CuPy and the driver, telling their errors apart, and users' arrays on a card."""

import ctypes
import importlib
import importlib.util
import os
import sys
from typing import Any

import numpy as np

from ...errors import BackendError
from ...rings import Array, is_on_device

_PIECE_ENTRIES = 1 << 25
_OUT_OF_MEMORY, _OLD_DRIVER, _NO_DEVICE = 2, 35, 100  # CUDA's status codes
_INSTALL = 'install the extra, as in `pip install ".[cuda12]"` (or cuda13)'
_DRIVER = (
    "install NVIDIA's driver (525 or later for CUDA 12, 580 for CUDA 13); in Docker, add --gpus all"
)

DeviceArray = Any
_started_in: int | None = None  # the process in which this module first started CUDA


def load_cupy() -> Any:
    if "cupy" not in sys.modules and not _can_write_cache():
        os.environ.setdefault("CUPY_CACHE_IN_MEMORY", "1")
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        raise BackendError(f"CuPy is not installed ({error}); {_INSTALL}") from None
    except OSError as error:
        raise BackendError(
            f"CuPy did not load ({error}); set CUPY_CACHE_DIR to a writable folder"
        ) from None


def _can_write_cache() -> bool:
    """Return False if CuPy's cache is another user's folder, as in a shared /tmp."""
    folder = os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")
    return not os.path.exists(folder) or os.access(folder, os.W_OK)


def is_forked() -> bool:
    return _started_in not in (None, os.getpid())


def require_same_process() -> None:
    """Refuse CUDA in a forked child, which has neither the context nor the cards' threads."""
    if is_forked():
        raise BackendError(
            "CUDA cannot be used in a process that was forked after it started; use "
            'multiprocessing.get_context("spawn")'
        )


def versions() -> dict[str, str]:
    """Return the CUDA version that the driver supports, and the versions of CuPy and NVRTC."""
    cupy = load_cupy()
    major, minor = divmod(cupy.cuda.runtime.driverGetVersion() // 10, 100)
    try:
        nvrtc = "{}.{}".format(*cupy.cuda.nvrtc.getVersion())
    except RuntimeError:
        nvrtc = "missing"
    return {"driver for CUDA": f"{major}.{minor}", "CuPy": cupy.__version__, "NVRTC": nvrtc}


def has_driver() -> bool:
    """Say whether there is a driver, without importing CuPy, which takes half a second."""
    if sys.modules.get("cupy"):
        return bool(sys.modules["cupy"].cuda.runtime.driverGetVersion())
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def device_count() -> int:
    """Count the cards. If there is none, raise an error that says what is missing."""
    global _started_in
    if not has_driver():
        if not (sys.modules.get("cupy") or importlib.util.find_spec("cupy")):
            raise BackendError(
                f"CuPy is not installed, and there is no NVIDIA driver; {_INSTALL}, and {_DRIVER}"
            )
        raise BackendError(f"there is no NVIDIA driver; {_DRIVER}")
    require_same_process()
    runtime, _started_in = load_cupy().cuda.runtime, os.getpid()
    try:
        if count := runtime.getDeviceCount():
            return int(count)
    except runtime.CUDARuntimeError as error:
        if error.status == _OLD_DRIVER:
            raise BackendError(f"the NVIDIA driver is too old for this CuPy; {_DRIVER}") from None
        if error.status != _NO_DEVICE:
            raise BackendError(f"CUDA did not start ({error}); check nvidia-smi") from None
    raise BackendError("no CUDA device is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES")


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or getattr(error, "status", 0) == _OUT_OF_MEMORY


def is_fault(error: BaseException) -> bool:
    cuda = load_cupy().cuda
    return isinstance(error, cuda.runtime.CUDARuntimeError | cuda.driver.CUDADriverError)


def device_of(array: Any) -> int | None:
    return int(array.device.id) if is_on_device(array) else None


def empty_beside(array: DeviceArray, size: int) -> DeviceArray:
    with array.device:
        return load_cupy().empty(size, array.dtype)


def copy_beside(array: DeviceArray, host: Array) -> DeviceArray:
    with array.device:
        return load_cupy().asarray(host)


def places_below(matrix: DeviceArray, least: Array) -> tuple[Array, Array]:
    """Return the rows and columns of the entries whose size is below their row's `least`."""
    step, found = max(1, _PIECE_ENTRIES // len(matrix)), []
    with matrix.device:
        bounds = load_cupy().asarray(least[:, None])
        for left in range(0, matrix.shape[1], step):  # in pieces, since CuPy makes temporaries
            rows, columns = (abs(matrix[:, left : left + step]) < bounds).nonzero()
            found.append([rows.get(), columns.get() + left])
    rows, columns = np.concatenate(found, 1)
    return rows, columns


def entries_at(matrix: Any, rows: Array, columns: Array) -> Array:
    """Return matrix[rows, columns] on the host, wherever the matrix is."""
    if not is_on_device(matrix):
        return matrix[rows, columns]
    with matrix.device:
        return matrix[rows, columns].get()


def set_entries(matrix: Any, rows: Array, columns: Array, values: Array) -> None:
    if not is_on_device(matrix):
        matrix[rows, columns] = values
    elif len(values):
        with matrix.device:
            matrix[rows, columns] = load_cupy().asarray(values.astype(matrix.dtype))
