"""Measuring on a GPU: its limits, a call's kernels by CUDA events, and one row of the report."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from harness import Suite, require_equal

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import backend, driver, source
from kronscale_gpu.backends.cuda.card import Stream
from kronscale_gpu.rings import on_host

_MOST_RUNS, _REPEAT_SECONDS = 9, 0.5
_ONE_RUN_SECONDS = 4  # Longer work is run once, from host arrays.
_MOST_NATIVE_SECONDS = 2
_CHAINS = 8
_MULTIPLY_ADDS = f"""
namespace KS_TARGET {{
KS_KERNEL(256) multiply_adds(double* out, double factor, int rounds) {{
  double sums[{_CHAINS}];
  for (int i = 0; i < {_CHAINS}; ++i) sums[i] = i + threadIdx.x;
  for (int round = 0; round < rounds; ++round) {{
    for (int i = 0; i < {_CHAINS}; ++i) sums[i] = sums[i] * factor + factor;
  }}
  for (int i = 1; i < {_CHAINS}; ++i) sums[0] += sums[i];
  out[first_index()] = sums[0];
}}
}}"""


class Profile(NamedTuple):
    value: Any
    call_seconds: float
    busy_seconds: float  # during which some kernel ran
    seconds_by_kernel: dict[str, float]  # The kernels of two streams may overlap.
    passes: int  # launches of Yates's algorithm


@contextmanager
def around_launches(wrap: Callable[..., None]) -> Iterator[None]:
    """Call wrap(launch, name, threads) in place of each launch, on the card's own thread."""
    launch = Stream.launch

    def wrapped(
        stream: Stream, name: str, blocks: int, threads: int, /, *shared: int, **given: Any
    ):
        wrap(
            partial(launch, stream, name, blocks, threads, *shared, **given), name, blocks * threads
        )

    with mock.patch.object(Stream, "launch", wrapped):
        yield


def _check(value: Any, expected: Any) -> None:
    for own, right in zip(
        *(v if type(v) is tuple else [v] for v in (value, expected)), strict=True
    ):
        found = own.detach().cpu().numpy() if hasattr(own, "cpu") else on_host(own)
        require_equal(found, right, 1e-4 if np.asarray(found).dtype == "f" else 1e-8)


class MeasuredCard:
    """GPU 0, with its measured limits. Making it raises BackendError if there is none."""

    def __init__(self, suite: Suite) -> None:
        self.suite, self.count = suite, driver.device_count()
        self.cupy, self._card = driver.load_cupy(), backend.registry.card(0)
        self.hardware = self._card.hardware
        suite.limits |= self._limits()
        facts = {"name": self._card.describe(), "cards": self.count, **driver.versions()}
        suite.record("GPU 0", **facts, free_bytes=self.free_bytes(), **suite.limits)

    def free_bytes(self) -> int:
        self.cupy.get_default_memory_pool().free_all_blocks()
        return self._card.free_bytes()

    def _limits(self) -> dict[str, float]:
        blocks, rounds = self.suite.size((2**14, 4096), (2, 8))
        values = self.cupy.asarray(self.suite.random.random(self.suite.size(2**26, 2**10)))
        target = self.cupy.empty(values.size, float)
        code = source.text(source.Module("common/launch.cuh", "float64")) + _MULTIPLY_ADDS
        kernel = self.cupy.RawModule(code=code, options=source.OPTIONS).get_function(
            "multiply_adds"
        )
        arithmetic = partial(kernel, (blocks,), (256,), (target, np.float64(0.5), np.int32(rounds)))
        delay = self.cupy.empty(32, float), np.float64(0.5), np.int32(self.suite.size(10**5, 1))
        self._delay = partial(kernel, (1,), (32,), delay)  # of a few milliseconds
        copy = partial(self.cupy.copyto, target, values)
        return {
            "GPU bandwidth": 2 * values.nbytes / self.seconds_by_events(copy),
            "GPU arithmetic": blocks * 256 * rounds * _CHAINS / self.seconds_by_events(arithmetic),
        }

    def _median(self, seconds_of_run: Callable[[], float]) -> float:
        times = [seconds_of_run()]
        while not self.suite.quick and len(times) < _MOST_RUNS and sum(times) < _REPEAT_SECONDS:
            times.append(seconds_of_run())
        return statistics.median(times)

    def _event(self) -> Any:
        event = self.cupy.cuda.Event()
        event.record()
        return event

    def _seconds_between(self, start: Any, end: Any) -> float:
        end.synchronize()
        return self.cupy.cuda.get_elapsed_time(start, end) / 1e3

    def seconds_by_events(self, work: Callable[[], Any]) -> float:
        """Time work on the default stream, after a run that warms it up."""
        work()

        def seconds_of_run() -> float:
            start = self._event()
            work()
            return self._seconds_between(start, self._event())

        return self._median(seconds_of_run)

    def seconds_by_clock(self, work: Callable[[], Any], expected: Any) -> float:
        """Time a call that waits for its result, and check the value of its last run."""
        last: list[Any] = []

        def seconds_of_run() -> float:
            last.clear()
            began = time.perf_counter()
            last.append(work())
            return time.perf_counter() - began

        seconds = self._median(seconds_of_run)
        _check(last.pop(), expected)
        return seconds

    def profile(self, work: Callable[[], Any]) -> Profile:
        """Run one of our calls with an event before and after each kernel, on its stream."""
        launches = []

        def timed(launch: Callable[[], None], name: str, _threads: int) -> None:
            if not launches:  # so that the card never waits for a launch between two events
                self._delay()
            start = self._event()
            launch()
            launches.append((name, start, self._event()))

        origin = self._event()
        origin.synchronize()
        with around_launches(timed):
            began = time.perf_counter()
            value = work()
            call_seconds = time.perf_counter() - began
        spans = sorted(
            (self._seconds_between(origin, start), self._seconds_between(origin, end), name)
            for name, start, end in launches
        )
        busy, busy_until, by_kernel = 0.0, -math.inf, Counter[str]()
        for start, end, name in spans:
            busy += max(0, end - max(start, busy_until))
            busy_until = max(busy_until, end)
            by_kernel[name] += end - start
        passes = sum(name.startswith("yates") for name, *_ in launches)
        return Profile(value, call_seconds, busy, dict(by_kernel.most_common()), passes)

    def measure(
        self,
        job: str,
        call: "partial[Any]",
        expected: Any,
        *,
        resident: Sequence[int] = (),
        peers: Callable[..., Mapping[str, Callable[[], Any]]] | None = None,
        bytes_moved: float = 0,
        **more: Any,
    ) -> float:
        """Record one row, check the value of each way to make the call, and return its seconds.

        `resident` lists the places of the arguments that can stay on the card. `peers` takes
        those, on the card, and returns the ways in which other libraries do the same work.
        `bytes_moved` is for the whole call or, in Yates's algorithm, for each pass.
        """
        plan = partial(ks.plan, call.func, *call.args, **call.keywords)
        profile = self.profile(partial(call, devices=0))
        _check(profile.value, expected)
        is_double = getattr(profile.value, "dtype", None) == "d"
        on_gpu = plan(devices=0)  # which now has nothing to compile
        if not profile.seconds_by_kernel:
            raise RuntimeError(f"{job} ran no kernel on the card")
        row: dict[str, Any] = {"planned_seconds": on_gpu.seconds}
        if profile.busy_seconds > _ONE_RUN_SECONDS and not self.suite.quick:
            row |= {"host_call_seconds": profile.call_seconds, "runs": 1}
        else:
            row["host_call_seconds"] = self.seconds_by_clock(partial(call, devices=0), expected)
            profile = self._from_the_card(row, call, expected, resident, peers)
        if self.count > 1:
            call(backend="cuda")  # The other cards compile and test the module.
            row["all_cards_seconds"] = self.seconds_by_clock(
                partial(call, backend="cuda"), expected
            )
        if plan(backend="native").seconds < _MOST_NATIVE_SECONDS:
            row["native_seconds"] = self.seconds_by_clock(partial(call, backend="native"), expected)
        limits = self.suite.limits
        if is_double:
            row["fp64_share"] = on_gpu.operations / profile.busy_seconds / limits["GPU arithmetic"]
        if bytes_moved:
            bytes_moved *= max(1, profile.passes)
            row["bandwidth_share"] = bytes_moved / profile.busy_seconds / limits["GPU bandwidth"]
        kernels = {name: float(f"{t:.3g}") for name, t in profile.seconds_by_kernel.items()}
        self.suite.record(job, kernel_seconds=profile.busy_seconds, **row, **more, kernels=kernels)
        self.free_bytes()
        return row["host_call_seconds"]

    def _from_the_card(
        self,
        row: dict[str, Any],
        call: "partial[Any]",
        expected: Any,
        resident: Sequence[int],
        peers: Callable[..., Mapping[str, Callable[[], Any]]] | None,
    ) -> Profile:
        """Add to the row the times of the call and of its best peer, with inputs on the card."""
        arrays = {place: self.cupy.asarray(call.args[place]) for place in resident}
        arguments = [arrays.get(place, argument) for place, argument in enumerate(call.args)]
        work = partial(call.func, *arguments, **call.keywords, devices=0)
        seconds = self.seconds_by_clock(work, expected) if resident else row["host_call_seconds"]
        profile = self.profile(work)
        row["call_seconds"], times = seconds, dict[str, float]()
        for name, peer in (peers(*arrays.values()) if peers else {}).items():
            try:
                seconds_of_peer = self.seconds_by_events(peer)
                if seconds_of_peer < min(times.values(), default=math.inf):
                    _check(peer(), expected)
                times[name] = seconds_of_peer
            except Exception as error:  # A peer's failure must not cost us the row.
                row.setdefault("failed_peers", {})[name] = repr(error)[:200]
            if times.get(name, 0) > 1:  # Tuning it further would take the other rows' time.
                break
        if times:
            best = min(times, key=times.__getitem__)
            row |= {"peer": best, "peer_seconds": times[best], "speedup": times[best] / seconds}
        return profile._replace(value=None)
