"""CuPy and NVML over the emulator. It refuses what real hardware would silently get wrong.

Work is queued on its stream and runs as late as is legal, fresh and freed memory holds junk, and
a launch must match its kernel's parameters exactly. As in CuPy, selecting a device makes a context
on it, `get` waits on the current device's stream, and the pool keeps what is freed.
"""

import threading
import time
import weakref
from collections import Counter, deque
from functools import partial
from types import SimpleNamespace

import numpy as np

from . import emulator

JUNK = 0x7B
H100 = {
    "MultiProcessorCount": 132,
    "ClockRate": 1_980_000,
    "SingleToDoublePrecisionPerfRatio": 2,
    "MemoryClockRate": 2_619_000,
    "GlobalMemoryBusWidth": 5120,
    "MaxSharedMemoryPerBlockOptin": 227 << 10,
}


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA status {status}")
        self.status = status


class CUDADriverError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class Hardware:
    """One card, and the faults planned for it."""

    def __init__(self, number, capacity):
        self.number, self.capacity = number, capacity
        self.used = self.peak = self.refusals = 0
        self.pooled = Counter()  # free bytes, by stream
        self.has_context, self.spilled_bytes, self.pool_limit = False, 0, 0
        self.compute_capability = "80"
        self.attributes = {  # so slow that small jobs are streamed too
            "MultiProcessorCount": 1,
            "ClockRate": 5000,
            "SingleToDoublePrecisionPerfRatio": 2,
            "MemoryClockRate": 10**5,
            "GlobalMemoryBusWidth": 64,
            "MaxSharedMemoryPerBlockOptin": (163, 99, 64)[number % 3] << 10,
        }
        self.uploads = []  # their sizes
        self.launches = Counter()
        self.streams_used, self.threads_used = set(), set()
        self.is_lost = self.miscomputes = False
        self.launches_until_loss = self.largest_block = float("inf")
        self.hidden_bytes = 0  # free by CUDA's account, but not by NVML's
        self.bus = f"0000:{0x90 - number:02X}:00.0"

    @property
    def free_bytes(self):
        return self.capacity - self.used - self.pooled.total()


class Machine:
    def __init__(self, capacities=(4 << 30, 256 << 20, 1 << 30), order=2):
        self.cards = [Hardware(*card) for card in enumerate(capacities)]
        self.order = order
        self.status = 0  # what getDeviceCount raises
        self.loss_is_sticky = self.nvml_fails = False
        self.local = threading.local()
        self.lock = threading.RLock()
        self.null_streams = [Stream(self, card=card) for card in self.cards]
        self.is_profiling, self.on_profiled_launch = False, lambda name: None

    def make_fast(self):
        for card in self.cards:
            card.attributes |= {"ClockRate": 10**9, "MemoryClockRate": 10**9}

    @property
    def current(self):
        return self.cards[getattr(self.local, "device", 0)]

    def current_streams(self):
        return self.local.__dict__.setdefault("streams", list(self.null_streams))

    def current_stream(self):
        return self.current_streams()[self.current.number]

    def select(self, number):
        self.local.device, self.cards[number].has_context = number, True

    def check(self, card):
        card.has_context = True
        if card.is_lost or (self.loss_is_sticky and any(other.is_lost for other in self.cards)):
            raise CUDARuntimeError(700)

    def empty(self, shape, dtype):
        card, stream = self.current, self.current_stream()
        self.check(card)
        memory = np.empty(shape, dtype)
        size = -(-memory.nbytes // 512) * 512
        with self.lock:
            if card.used + size > (card.pool_limit or card.capacity) or size > card.largest_block:
                card.refusals += 1
                raise OutOfMemoryError(f"allocating {size} bytes")
            taken = min(size, card.pooled[stream])
            card.used, card.pooled[stream] = card.used + size, card.pooled[stream] - taken
            card.peak = max(card.peak, card.used)
            if card.used + card.pooled.total() > card.capacity:
                card.pooled.clear()
        spoil = partial(memory.reshape(-1).view(np.uint8).fill, JUNK)
        spoil()

        def release():  # the pool hands the block to the next allocation on the same stream
            with self.lock:
                card.used -= size
                card.pooled[stream] += size
            stream.queue.append(spoil)

        block = _Block()
        weakref.finalize(block, release).atexit = False
        return DeviceArray(self, card, block, memory)

    def asarray(self, host):
        array = self.empty(host.shape, host.dtype)
        array.set(host.copy())
        return array

    def from_dlpack(self, foreign):
        return foreign.__dlpack__()

    def pool(self):
        def free_all_blocks(stream=None):
            for freed in [stream] if stream else list(self.current.pooled):
                self.current.pooled.pop(freed, 0)

        return SimpleNamespace(
            free_bytes=lambda: self.current.pooled.total(),
            used_bytes=lambda: self.current.used,
            get_limit=lambda: self.current.pool_limit,
            set_limit=lambda size: setattr(self.current, "pool_limit", size),
            free_all_blocks=free_all_blocks,
        )

    def device_count(self):
        if self.status or not self.cards:
            raise CUDARuntimeError(self.status or 100)
        return len(self.cards)

    def as_cupy(self):
        runtime = SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            driverGetVersion=lambda: 12090,
            getDevice=lambda: self.current.number,
            getDeviceCount=self.device_count,
            getDeviceProperties=lambda number: {"name": b"Emulated", "major": 8, "minor": 0},
            profilerStart=partial(setattr, self, "is_profiling", True),
            profilerStop=partial(setattr, self, "is_profiling", False),
        )
        cuda = SimpleNamespace(
            runtime=runtime,
            driver=SimpleNamespace(CUDADriverError=CUDADriverError),
            nvrtc=SimpleNamespace(
                getVersion=lambda: (12, 6), getSupportedArchs=lambda: (50, 80, 90)
            ),
            get_elapsed_time=lambda start, end: 1e3 * (end._passed[0] - start._passed[0]),
            set_allocator=lambda allocator: None,
            Device=partial(Device, self),
            Stream=partial(Stream, self),
            Event=partial(Event, self),
            alloc_pinned_memory=lambda size: bytearray([JUNK]) * size,
            get_current_stream=self.current_stream,
        )
        return SimpleNamespace(
            __version__="14.0.0",
            ndarray=DeviceArray,
            cuda=cuda,
            empty=self.empty,
            asarray=self.asarray,
            RawModule=partial(RawModule, self),
            get_default_memory_pool=self.pool,
            from_dlpack=self.from_dlpack,
        )

    def as_nvml(self):
        def memory_info(card):
            if self.nvml_fails:
                raise Exception("NVMLError_NotSupported")
            return SimpleNamespace(free=card.free_bytes - card.hidden_bytes)

        return SimpleNamespace(
            nvmlInit=lambda: None,
            nvmlDeviceGetHandleByPciBusId={card.bus: card for card in self.cards}.__getitem__,
            nvmlDeviceGetMemoryInfo=memory_info,
        )


class _Block:
    pass


class Device:
    def __init__(self, machine, number):
        self._machine, self._card, self.id = machine, machine.cards[number], number

    def __enter__(self):
        self._before = self._machine.current.number
        self.use()
        return self

    def use(self):
        self._machine.select(self.id)

    attributes = property(lambda self: self._card.attributes)
    compute_capability = property(lambda self: self._card.compute_capability)

    def __exit__(self, *_):
        self._machine.select(self._before)

    @property
    def pci_bus_id(self):
        return self._card.bus

    @property
    def mem_info(self):
        self._machine.check(self._card)
        return self._card.free_bytes, self._card.capacity


class Stream:
    def __init__(self, machine, non_blocking=False, card=None):
        assert non_blocking or card, "a blocking stream would wait for the null stream"
        self._machine, self._card, self.queue = machine, card or machine.current, deque()
        self._running = threading.Lock()

    def __enter__(self):
        if self._machine.current is not self._card:
            raise RuntimeError("this stream was not created on the current device")
        streams = self._machine.current_streams()
        self._before, streams[self._card.number] = streams[self._card.number], self

    def __exit__(self, *_):
        self._machine.current_streams()[self._card.number] = self._before

    def synchronize(self):
        self._run_until(lambda: False)

    def _run_until(self, is_done):
        with self._running:
            while self.queue and not is_done():
                self._machine.check(self._card)
                self.queue.popleft()()
        self._machine.check(self._card)


class Event:
    def __init__(self, machine, disable_timing=False):
        self._machine, self._stream = machine, None

    def record(self):
        self._stream, self._passed = self._machine.current_stream(), []
        passed = self._passed
        self._stream.queue.append(lambda: passed.append(time.perf_counter()))

    def synchronize(self):
        if self._stream:
            self._stream._run_until(lambda: self._passed)


class DeviceArray:
    """Not a numpy array, and not convertible to one."""

    __cuda_array_interface__ = None

    def __init__(self, machine, card, block, memory):
        self._machine, self._card, self._block, self._memory = machine, card, block, memory

    dtype, shape, size, ndim, nbytes = (
        property(lambda self, name=name: getattr(self._memory, name))
        for name in ("dtype", "shape", "size", "ndim", "nbytes")
    )

    @property
    def flags(self):
        return SimpleNamespace(c_contiguous=self._memory.flags.c_contiguous)

    @property
    def device(self):
        return Device(self._machine, self._card.number)

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a numpy array is not allowed")

    def __len__(self):
        return len(self._memory)

    def __getitem__(self, index):
        if any(isinstance(part, np.ndarray) for part in np.index_exp[index]):
            return self._computed(lambda memory: memory[index])
        return self._view(self._memory[index])

    def __setitem__(self, index, values):
        assert self._machine.current is self._card
        self._memory[index] = values.get()

    def __abs__(self):
        return self._computed(abs)

    def __lt__(self, other):
        return self._computed(lambda memory: memory < other.get())

    def nonzero(self):
        return tuple(map(self._machine.asarray, self.get().nonzero()))

    def copy(self):
        return self._computed(np.copy)

    def _computed(self, function):
        assert self._machine.current is self._card
        return self._machine.asarray(function(self.get()))

    def reshape(self, *shape):
        return self._view(self._memory.reshape(*shape))

    def _view(self, memory):
        assert not memory.size or np.may_share_memory(memory, self._memory), "a hidden copy"
        return DeviceArray(self._machine, self._card, self._block, memory)

    def _stream(self):
        return self._machine.current_streams()[self._card.number]

    def set(self, host):
        assert self._machine.current is self._card and self.flags.c_contiguous
        assert (host.dtype, host.shape) == (self.dtype, self.shape)
        self._card.uploads.append(host.nbytes)
        self._stream().queue.append(partial(np.copyto, self._memory, host))

    def get(self, out=None, blocking=True):
        stream, out = (
            self._machine.current_stream(),
            np.empty_like(self._memory) if out is None else out,
        )
        assert (out.dtype, out.shape) == (self.dtype, self.shape)
        stream.queue.append(partial(np.copyto, out, self._memory))
        if blocking:
            stream.synchronize()
        return out


class RawModule:
    def __init__(self, machine, *, code, options):
        assert isinstance(options, tuple)
        self._machine, self._code = machine, code

    def get_function(self, name):
        return RawKernel(self._machine, emulator.Kernel(self._code, name))


class RawKernel:
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, machine, kernel):
        self._machine, self._kernel, self._card = machine, kernel, machine.current
        self.local_size_bytes = self._card.spilled_bytes

    def __call__(self, grid, block, arguments, *, shared_mem=0):
        most = self._card.attributes["MaxSharedMemoryPerBlockOptin"]
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= most
        _launch(self._machine, self._kernel, grid, block, arguments, shared_mem)


def _launch(machine, kernel, grid, block, arguments, shared_mem):
    card, stream = machine.current, machine.current_stream()
    machine.check(card)
    ((blocks,), (threads,)) = grid, block
    assert type(blocks) is type(threads) is type(shared_mem) is int
    assert 0 < blocks < 2**31 and 0 < threads <= kernel.most_threads
    assert isinstance(arguments, tuple)
    packed, memories = [], []
    for index, (argument, wanted) in enumerate(zip(arguments, kernel.parameters, strict=True)):
        where = f"argument {index} of {kernel.name} must be {wanted}"
        if wanted.startswith("V"):  # by value
            assert argument.shape == (1,) and argument.dtype == wanted, where
            packed.append(argument.tobytes())
        elif not wanted.startswith("*"):
            assert isinstance(argument, np.generic) and argument.dtype == wanted, where
            packed.append(argument.tobytes())
        elif argument is None:
            packed.append(bytes(8))
        else:
            assert isinstance(argument, DeviceArray) and argument.dtype == wanted[1:], where
            assert argument._card is card and argument.flags.c_contiguous, where
            memories.append(argument._memory)
            packed.append(np.uint64(argument._memory.ctypes.data).tobytes())
    assert sum(map(len, packed)) <= 4096
    card.launches[kernel.name] += 1
    if machine.is_profiling:
        machine.on_profiled_launch(kernel.name)
    card.streams_used.add(stream), card.threads_used.add(threading.get_ident())

    def run():
        card.launches_until_loss -= 1
        card.is_lost |= card.launches_until_loss < 0
        kernel.run(blocks, threads, shared_mem, packed, machine.order)
        if card.miscomputes and kernel.name == "reduce":
            memories[-1][0] += 1

    stream.queue.append(run)
