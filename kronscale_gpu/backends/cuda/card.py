"""One card, and its streams."""

import importlib
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from ...caching import cached_property
from ...rings import Array, Ring, on_host
from ..interface import Cancelled
from . import source
from .driver import DeviceArray, device_of, load_cupy, require_same_process
from .hardware import SHARED_BYTES, Hardware
from .source import Module
from .staging import Staging

T = TypeVar("T")
MOST_BLOCKS = 1 << 20  # kernels stride over whatever a grid does not cover
SCALAR_TYPES = {"int": np.int32, "i64": np.int64, "double": np.float64}


class Card:
    """A GPU, which takes one call at a time. Making one does not touch the device."""

    def __init__(self, number: int) -> None:
        self.number, self.cupy = number, load_cupy()
        self._thread = ThreadPoolExecutor(1, f"kronscale {self}")
        self._lock = threading.Lock()
        self._kernels: dict[tuple[Module, str], Any] = {}

    def __str__(self) -> str:
        return f"GPU {self.number}"

    def call(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run `work` with this card selected.

        A caller on another card lends it to this one's thread, since selecting the former again
        would make a context there.
        """

        def selected() -> T:
            with self._lock:
                self.select()
                return work(*arguments)

        require_same_process()
        return selected() if self.is_current else self._thread.submit(selected).result()

    @property
    def is_current(self) -> bool:
        return bool(self.cupy.cuda.runtime.getDevice() == self.number)

    def select(self) -> None:
        """Make this the calling thread's card."""
        self._device.use()

    @cached_property
    def _device(self) -> Any:
        return self.cupy.cuda.Device(self.number)

    def describe(self) -> str:
        properties = self.call(self.cupy.cuda.runtime.getDeviceProperties, self.number)
        return f"{properties['name'].decode()}, {self.architecture}"

    @property
    def architecture(self) -> str:
        return f"sm_{self.call(lambda: self._device.compute_capability)}"

    @cached_property
    def hardware(self) -> Hardware:
        return self.call(
            lambda: Hardware.of(self._device.attributes, self._device.compute_capability)
        )

    def free_bytes(self) -> int:
        return self.call(self._free_bytes)

    def _free_bytes(self) -> int:
        free = int(self._device.mem_info[0])
        with suppress(Exception):  # NVML is absent, or refuses, on MIG slices among others
            nvml = importlib.import_module("pynvml")
            nvml.nvmlInit()  # slow only the first time, so it is never shut down
            handle = nvml.nvmlDeviceGetHandleByPciBusId(self._device.pci_bus_id)  # numbers differ
            free = min(free, int(nvml.nvmlDeviceGetMemoryInfo(handle).free))
        pool = self.cupy.get_default_memory_pool()
        free += int(pool.free_bytes())
        if limit := getattr(pool, "get_limit", lambda: 0)():  # set by CUPY_GPU_MEMORY_LIMIT
            free = min(free, max(0, limit - int(pool.used_bytes())))
        return free

    def spilled_bytes(self, module: Module, general: Module) -> int:
        """Return the most local memory of a thread, among the kernels that `general` lacks."""
        names = source.kernel_parameters(module).keys() - source.kernel_parameters(general)
        return self.call(lambda: max(self.kernel(module, name).local_size_bytes for name in names))

    def compile(self, modules: Iterable[Module], threads: int) -> None:
        """Compile the modules in parallel, into CuPy's cache. Their self-tests report errors."""

        def load(module: Module) -> None:
            with suppress(Exception):
                self.select()
                self.kernel(module, next(iter(source.kernel_parameters(module))))

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(load, modules))

    def release(self) -> None:
        if "streams" in vars(self):
            self.give_back([stream for stream, _ in self.streams])

    def give_back(self, streams: Iterable[Any]) -> None:
        """Return to the driver what CuPy's pool has kept for these streams."""

        def free() -> None:
            for stream in streams:
                self.cupy.get_default_memory_pool().free_all_blocks(stream)

        with suppress(RuntimeError):  # the card is lost, or Python is ending
            self.call(free)

    # These need the card to be selected.

    @cached_property
    def most_shared_bytes(self) -> int:
        return int(self._device.attributes["MaxSharedMemoryPerBlockOptin"])

    def kernel(self, module: Module, name: str) -> Any:
        if (module, name) not in self._kernels:
            compiled = self.cupy.RawModule(code=source.text(module), options=source.OPTIONS)
            self._kernels[module, name] = compiled.get_function(name)
        return self._kernels[module, name]

    @cached_property
    def streams(self) -> list[tuple[Any, Staging]]:
        return [(self.cupy.cuda.Stream(non_blocking=True), Staging(self.cupy)) for _ in range(2)]


class Stream:
    """A stream on a card, for one job. Its work runs in order, and its buffers are its own."""

    def __init__(
        self, card: Card, number: int | None, ring: Ring, module: Module, threads: int = 1
    ) -> None:
        """Take one of the card's streams or, with no number, the caller's current one."""
        self.card, self.ring, self._module, self._threads = card, ring, module, threads
        self.handle: Any
        self._staging: Staging | None
        self.handle, self._staging = (None, None) if number is None else card.streams[number]
        self.resident: dict[str, DeviceArray] = {}
        self.downloads: list[tuple[DeviceArray, Array]] = []  # put off until the batch is awaited
        self.is_cancelled = False

    def empty(self, size: int, dtype: Any = None) -> DeviceArray:
        return self.card.cupy.empty(size, dtype or self.ring.dtype)

    def zeros(self, size: int) -> DeviceArray:
        return self.clear(self.empty(size))

    def clear(self, values: DeviceArray) -> DeviceArray:
        self.launch("clear", -(-values.size // 256), 256, values=values, count=values.size)
        return values

    def upload(self, array: Any) -> DeviceArray:
        """Return the array, flat, on this card. One that is there already is not copied."""
        if device_of(array) == self.card.number:
            return array.reshape(-1)
        host = np.ascontiguousarray(on_host(array)).reshape(-1)
        assert self._staging
        copy = self.empty(host.size, host.dtype)
        self._staging.send(host, copy, self._threads)
        return copy

    def finish_downloads(self) -> None:
        while self.downloads:
            assert self._staging
            array, target = self.downloads.pop()
            flat = (
                target.reshape(-1)
                if target.flags.c_contiguous
                else np.empty(array.size, array.dtype)
            )
            self._staging.fetch(array, flat, self._threads)
            if not target.flags.c_contiguous:
                target[...] = flat.reshape(target.shape)

    def launch(
        self, name: str, blocks: int, threads: int, shared: int = 0, /, **given: Any
    ) -> None:
        """Launch a kernel. A parameter that is not given is the resident array of that name."""
        if self.is_cancelled:
            raise Cancelled
        arguments = []
        for parameter, kind in source.kernel_parameters(self._module)[name].items():
            value = given[parameter] if parameter in given else self.resident[parameter]
            arguments.append(SCALAR_TYPES[kind](value) if kind in SCALAR_TYPES else value)
        if blocks:  # CuPy would make it 1
            kernel = self.card.kernel(self._module, name)
            if shared > SHARED_BYTES:
                kernel.max_dynamic_shared_size_bytes = self.card.most_shared_bytes
            kernel((min(blocks, MOST_BLOCKS),), (threads,), tuple(arguments), shared_mem=shared)
