"""Every call into CuPy and NVML."""

import ctypes
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ...errors import BackendError
from ...rings import Array, Ring, is_on_device, on_host
from ..interface import Cancelled
from . import source

MOST_BLOCKS = 1 << 20  # kernels stride over whatever a grid does not cover
SCALAR_TYPES = {"int": np.int32, "i64": np.int64, "double": np.float64}
_NORM_ENTRIES = 1 << 22
_OUT_OF_MEMORY, _OLD_DRIVER, _NO_DEVICE = 2, 35, 100  # CUDA's status codes
_INSTALL = 'install the extra, as in `pip install ".[cuda12]"` (or cuda13)'
_DRIVER = (
    "install NVIDIA's driver (525 or later for CUDA 12, 580 for CUDA 13); in Docker, add --gpus all"
)

DeviceArray = Any


def load_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        raise BackendError(f"CuPy is not installed ({error}); {_INSTALL}") from None
    except OSError as error:
        raise BackendError(
            f"CuPy did not load ({error}); set CUPY_CACHE_DIR to a writable folder"
        ) from None


def has_driver() -> bool:
    """Cheap, where importing CuPy takes half a second."""
    if sys.modules.get("cupy"):
        return bool(sys.modules["cupy"].cuda.runtime.driverGetVersion())
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def device_count() -> int:
    """At least 1. Otherwise the error says what is missing."""
    if not has_driver():
        if not (sys.modules.get("cupy") or importlib.util.find_spec("cupy")):
            raise BackendError(
                f"CuPy is not installed, and there is no NVIDIA driver; {_INSTALL}, and {_DRIVER}"
            )
        raise BackendError(f"there is no NVIDIA driver; {_DRIVER}")
    runtime = load_cupy().cuda.runtime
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


def finish_writing(array: DeviceArray) -> None:
    """Waits for whatever the caller has queued on the array's device."""
    with array.device:
        load_cupy().cuda.get_current_stream().synchronize()


def empty_beside(array: DeviceArray, size: int) -> DeviceArray:
    with array.device:
        return load_cupy().empty(size, array.dtype)


def copy_beside(array: DeviceArray, host: Array) -> DeviceArray:
    with array.device:
        return load_cupy().asarray(host)


def row_norms(matrix: DeviceArray, order: float) -> Array:
    """Of order 2, inf or -inf, in pieces, since CuPy makes temporaries."""
    cupy, (height, width), bands = load_cupy(), matrix.shape, []
    rows = max(1, _NORM_ENTRIES // width)
    with matrix.device:
        for top in range(0, height, rows):
            starts = range(0, width, _NORM_ENTRIES)
            pieces = (matrix[top : top + rows, left : left + _NORM_ENTRIES] for left in starts)
            found = np.array([cupy.linalg.norm(piece, order, 1).get() for piece in pieces], float)
            bands.append(np.linalg.norm(found, order, 0))
    return np.concatenate(bands)


class Card:
    """One device. Making the object does not touch it."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.cupy = load_cupy()
        self._kernels: dict[tuple[str, str], Any] = {}
        self._streams: list[Any] = []

    def __str__(self) -> str:
        return f"GPU {self.number}"

    def selected(self) -> Any:
        """A context. The current device is per thread, and a `Device` is not re-entrant."""
        return self.cupy.cuda.Device(self.number)

    def describe(self) -> str:
        properties = self.cupy.cuda.runtime.getDeviceProperties(self.number)
        return f"{properties['name'].decode()}, sm_{properties['major']}{properties['minor']}"

    def free_bytes(self) -> int:
        with self.selected() as device:
            free = int(device.mem_info[0])
            with suppress(Exception):  # NVML is absent, or refuses, on MIG slices among others
                nvml = importlib.import_module("pynvml")
                nvml.nvmlInit()  # slow only the first time, so it is never shut down
                handle = nvml.nvmlDeviceGetHandleByPciBusId(device.pci_bus_id)  # its numbers differ
                free = min(free, int(nvml.nvmlDeviceGetMemoryInfo(handle).free))
            return free + int(self.cupy.get_default_memory_pool().free_bytes())

    def kernel(self, ring: str, name: str) -> Any:
        if (ring, name) not in self._kernels:
            module = self.cupy.RawModule(code=source.module_source(ring), options=source.OPTIONS)
            self._kernels[ring, name] = module.get_function(name)
        return self._kernels[ring, name]

    def streams(self) -> list[Any]:
        """They last, because CuPy's pool keeps its free blocks by stream."""
        if not self._streams:
            with self.selected():
                self._streams = [self.cupy.cuda.Stream(non_blocking=True) for _ in range(2)]
        return self._streams

    def upload(self, array: Any) -> DeviceArray:
        """To the current device, unless it is there. Any stream may then read it."""
        if device_of(array) == self.number:
            return array.reshape(-1)
        host = np.ascontiguousarray(on_host(array)).reshape(-1)
        copy = self.cupy.empty(host.size, host.dtype)
        if host.size:
            copy.set(host)
            self.cupy.cuda.get_current_stream().synchronize()
        return copy


class Lane:
    """A stream on a card, for one ring. Its work runs in order, and its buffers are its own."""

    def __init__(self, card: Card, stream: Any, ring: Ring, resident: dict[str, Any]) -> None:
        self.card, self.ring, self.resident = card, ring, resident
        self.is_cancelled = False
        self._stream = stream

    @contextmanager
    def selected(self) -> Iterator[None]:
        with self.card.selected(), self._stream:
            yield

    def empty(self, size: int, dtype: Any = None) -> DeviceArray:
        return self.card.cupy.empty(size, dtype or self.ring.dtype)

    def zeros(self, size: int) -> DeviceArray:
        values = self.empty(size)
        self.launch("clear", -(-size // 256), 256, values=values, count=size)
        return values

    def download(self, array: DeviceArray, out: Array | None = None) -> Array:
        return array.get(out=out)

    def synchronize(self) -> None:
        self._stream.synchronize()

    def launch(
        self, name: str, blocks: int, threads: int, shared: int = 0, /, **given: Any
    ) -> None:
        """A parameter that is not given is the resident array of its name."""
        if self.is_cancelled:
            raise Cancelled
        arguments = []
        for parameter, kind in source.kernel_parameters()[name].items():
            value = given[parameter] if parameter in given else self.resident[parameter]
            arguments.append(value if kind.endswith("*") else SCALAR_TYPES[kind](value))
        if blocks:  # CuPy would make it 1
            kernel = self.card.kernel(self.ring.kernel_name, name)
            kernel((min(blocks, MOST_BLOCKS),), (threads,), tuple(arguments), shared_mem=shared)
