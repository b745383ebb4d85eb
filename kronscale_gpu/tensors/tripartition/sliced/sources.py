"""Sides of P that are read a run at a time: functions, lazy arrays, and arrays in memory."""

import importlib
import itertools
import math
import os
import sys
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ....backends.job import Piecewise
from ....backends.residues import can_reduce, encode_into, reduce_runs
from ....caching import cached_property
from ....engine.fingerprint import fingerprint
from ....errors import InputError, brief
from ....jobs.colex import masks_between, mirrored
from ....limits import require_memory
from ....rings import Array, Numbers, Ring, as_numbers, is_on_device, on_host
from ....rings.mapped import MappedView

LEAST_RUN = 256  # entries
# The sample is part of what a checkpoint hashes, so these must not change.
_SAMPLED_ROWS, _SAMPLED_RUNS, _SAMPLED_LENGTH = 4, 16, 256
_KINDS = ("boolean", "integer", "rational", "real", "complex")  # each holds those before it


@dataclass(frozen=True, eq=False)
class Source(Piecewise):
    """A side's values in colex order. Its batch axes are flattened into rows."""

    entry_seconds: ClassVar[float] = 0  # to read an entry, before it is brought into a ring
    call_seconds: ClassVar[float] = 3e-5
    best_run: ClassVar[int] = 1 << 16  # entries, whose temporaries stay in the cache

    name: str
    shape: tuple[int, ...]
    digest: str | None = field(default=None, kw_only=True)  # of the sender's sample

    @abstractmethod
    def _read(self, row: int, start: int, stop: int) -> Numbers: ...

    @property
    def length(self) -> int:
        return self.shape[-1]

    @property
    def rows(self) -> int:
        return math.prod(self.shape[:-1])

    @property
    def nbytes(self) -> int:
        return 0

    @property
    def chunk(self) -> int:
        """The entries that are stored together, so that reading one costs as much as all."""
        return 1

    def run_length(self, affordable: float = math.inf) -> int:
        """Return how many entries to read at once: whole chunks, and a small part of the side."""
        length = max(LEAST_RUN, int(min(self.best_run, affordable, self.length // 16)))
        return max(1, length // self.chunk) * self.chunk

    def read(self, row: int, start: int, stop: int) -> Numbers:
        """Return a run of a row, of the kind of number that the ring was chosen for."""
        run, typical = self._read(row, start, stop), self.typical
        if run.field is not typical.field or _rank(run) > _rank(typical):
            raise InputError(
                f"{run.name} holds {_kind(run)} values, but a sample of {self.name} held only "
                f"{_kind(typical)} ones; return the same dtype from every call"
            )
        return run

    def fill(self, ring: Ring, row: int, starts: Array, runs: Array) -> None:
        """Bring the runs that begin at `starts` into the ring, and write them into a matrix."""
        for run, start in zip(runs, starts.tolist(), strict=True):
            encode_into(ring, self.read(row, start, start + len(run)).on_host(), run)

    def is_reducible(self, ring: Ring) -> bool:
        """Say whether `fill` is one call of a kernel, which needs no memory of its own."""
        return False

    def stored(self, ring: Ring, row: int) -> Array | None:
        """Return the row if it lies on the host as the ring's elements, to be used in place."""
        return None

    def whole(self) -> Numbers:
        """Read all values into memory, for what cannot work on slices."""
        size, step = self.rows * self.length, self.run_length()
        require_memory(f"reading {self.name} whole", 2 * size * self.typical.dtype.itemsize)
        runs = [
            on_host(self.read(row, start, min(start + step, self.length)).array)
            for row in range(self.rows)
            for start in range(0, self.length, step)
        ]
        return replace(
            self.typical.with_array(np.concatenate(runs).reshape(self.shape)), name=self.name
        )

    @property
    def sample_bytes(self) -> int:
        """The bytes of the sample that it keeps."""
        return sum(run.array.nbytes for run in self._first_sample)

    def sample(self, row: int) -> list[Numbers]:
        """Return runs at fixed places of a row. They cover a short row."""
        if row == 0:
            return self._first_sample
        return self._sample(row)

    @cached_property
    def _first_sample(self) -> list[Numbers]:
        return self._sample(0)

    def _sample(self, row: int) -> list[Numbers]:
        length, runs = min(self.length, _SAMPLED_LENGTH), []
        count = min(_SAMPLED_RUNS, -(-self.length // length))
        starts = ((self.length - length) * i // max(1, count - 1) for i in range(count))
        for _, in_one_chunk in itertools.groupby(starts, lambda start: start // self.chunk):
            places = list(in_one_chunk)
            read = self._read(row, places[0], places[-1] + length).on_host()
            firsts = (place - places[0] for place in places)
            runs += [replace(read, array=read.array[i : i + length].copy()) for i in firsts]
        return runs

    @cached_property
    def typical(self) -> Numbers:
        """Some values of the widest kind that the side is known to hold."""
        return max(self.sample(0), key=_rank)

    @cached_property
    def identity(self) -> Any:
        """What a checkpoint knows the side by: its shape, and its values on a sample."""
        spread = {(self.rows - 1) * i // (_SAMPLED_ROWS - 1) for i in range(_SAMPLED_ROWS)}
        rows = sorted(spread) if self.rows else []
        return self.shape, [self.sample(row) for row in rows]

    def packed(self, by_reference: bool) -> Any:
        if by_reference:
            return replace(self, digest=fingerprint(self.identity))
        return ArraySource(self.name, self.shape, self.whole()).packed(False)

    def opened(self) -> Self:
        if self.digest and fingerprint(self.identity) != self.digest:
            raise FileNotFoundError(f"{self.name} has other values here")
        return self

    def _index(self, row: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(row, self.shape[:-1]))) if self.shape[1:] else ()

    def _place(self, row: int, start: int, stop: int, is_reversed: bool) -> str:
        """Write a run's index as the user would, who may have passed it in the other order."""
        if is_reversed:
            start, stop = self.length - stop, self.length - start
        return f"[{', '.join([*map(str, self._index(row)), f'{start}:{stop}'])}]"


def _kind(numbers: Numbers) -> str:
    return "boolean" if numbers.dtype == bool else numbers.kind


def _rank(numbers: Numbers) -> int:
    return 0 if numbers.field else _KINDS.index(_kind(numbers))


@dataclass(frozen=True, eq=False)
class FunctionSource(Source):
    """A function from an array of bitmasks to their values."""

    entry_seconds, call_seconds = 1.2e-8, 1e-4

    function: Any
    elements_in_all: int
    size: int
    is_mirrored: bool  # since the other sides are in lex order

    def _read(self, row: int, start: int, stop: int) -> Numbers:
        masks = masks_between(self.size, start, stop)
        if self.is_mirrored:
            masks = mirrored(masks, self.elements_in_all)
        name = f"{self.name}([{masks[0]}, ..., {masks[-1]}])"
        values = as_numbers(given := self.function(masks), name)
        if values.array.shape != (stop - start,):
            found = f"shape {values.array.shape}" if values.array.ndim else brief(given)
            raise InputError(
                f"{self.name} returned {found} for {stop - start} bitmasks; it must return an "
                "array with one value for each"
            )
        return values


def is_lazy_array(value: Any) -> bool:
    """Say whether a value is an array that gives its entries only when it is sliced."""
    if isinstance(value, np.ndarray) or is_on_device(value):
        return False
    is_held = any(hasattr(value, name) for name in ("__dlpack__", "iloc", "toarray"))
    dtype, shape = getattr(value, "dtype", None), getattr(value, "shape", ())
    has_numbers = isinstance(dtype, np.dtype) and dtype.kind in "biufc"
    has_shape = bool(shape) and all(isinstance(length, int) and length for length in shape)
    return has_numbers and has_shape and hasattr(value, "__getitem__") and not is_held


class _Dataset(NamedTuple):
    """An HDF5 dataset on its way to a worker. h5py's own objects cannot be pickled."""

    path: str
    name: str


@dataclass(frozen=True, eq=False)
class LazySource(Source):
    """An array of Dask, zarr or h5py, or any other that is read by slicing."""

    entry_seconds, call_seconds, best_run = 3e-9, 1e-3, 1 << 20

    array: Any
    is_reversed: bool

    @cached_property
    def chunk(self) -> int:
        chunks = getattr(self.array, "chunks", None)
        return int(np.max(chunks[-1])) if isinstance(chunks, tuple) else 1

    @cached_property
    def _is_on_a_cluster(self) -> bool:
        """Whether it is a Dask array whose chunks lie with a cluster's workers."""
        distributed = sys.modules.get("distributed")
        return bool(distributed and self._is_dask and distributed.futures_of(self.array))

    @property
    def _is_dask(self) -> bool:
        return hasattr(self.array, "__dask_graph__")

    def _computed(self, part: Any, name: str) -> Numbers:
        # On this thread, which may be a Dask worker's only one.
        if self._is_dask and not self._is_on_a_cluster:
            part = part.compute(scheduler="synchronous")
        numbers = as_numbers(part, name)
        return numbers.reversed() if self.is_reversed else numbers

    def _read(self, row: int, start: int, stop: int) -> Numbers:
        name = self.name + self._place(row, start, stop, self.is_reversed)
        if self.is_reversed:
            start, stop = self.length - stop, self.length - start
        return self._computed(self.array[(*self._index(row), slice(start, stop))], name)

    def whole(self) -> Numbers:
        require_memory(
            f"reading {self.name} whole", self.rows * self.length * self.array.dtype.itemsize
        )
        numbers = as_numbers(self.array[...], self.name)
        return numbers.reversed() if self.is_reversed else numbers

    def packed(self, by_reference: bool) -> Any:
        packed = super().packed(by_reference and not self._is_on_a_cluster)
        is_dataset = isinstance(self.array, getattr(sys.modules.get("h5py"), "Dataset", ()))
        if is_dataset and isinstance(packed, LazySource):
            path = os.path.abspath(self.array.file.filename)
            return replace(packed, array=_Dataset(path, self.array.name))
        return packed

    def opened(self) -> Self:
        try:
            if isinstance(self.array, _Dataset):
                file = importlib.import_module("h5py").File(self.array.path)
                return replace(self, array=file[self.array.name]).opened()
            return super().opened()
        except (OSError, KeyError, ImportError) as error:
            raise FileNotFoundError(error) from None


@dataclass(frozen=True, eq=False)
class ArraySource(Source):
    """An array in memory, on a card or in a mapped file."""

    numbers: Numbers

    @property
    def nbytes(self) -> int:
        return getattr(self.numbers.array, "nbytes", 0)

    def _read(self, row: int, start: int, stop: int) -> Numbers:
        name = self.name + self._place(row, start, stop, self.numbers.is_reversed)
        return replace(
            self.numbers, name=name, array=self.numbers.array[self._index(row)][start:stop]
        )

    def fill(self, ring: Ring, row: int, starts: Array, runs: Array) -> None:
        array = self.numbers.array
        if not (
            self.is_reducible(ring)
            and reduce_runs(ring, array.reshape(-1), row * self.length + starts, runs)
        ):
            super().fill(ring, row, starts, runs)

    def is_reducible(self, ring: Ring) -> bool:
        return can_reduce(ring, self.numbers.array)

    def stored(self, ring: Ring, row: int) -> Array | None:
        values = self._read(row, 0, self.length)
        return (
            values.array if ring.is_stored_as(values) and not is_on_device(values.array) else None
        )

    def whole(self) -> Numbers:
        return self.numbers

    @property
    def sample_bytes(self) -> int:
        return 0

    def sample(self, row: int) -> list[Numbers]:
        return self._sample(row)

    @property
    def typical(self) -> Numbers:
        return self.numbers

    @property
    def identity(self) -> Any:
        return super().identity if MappedView.of(self.numbers.array) else self.numbers

    def packed(self, by_reference: bool) -> Self:
        """Leave out the galois class, which a worker may lack."""
        plain = replace(self, numbers=replace(self.numbers.on_host(), field=None))
        if not (view := by_reference and MappedView.of(self.numbers.array)):
            return plain
        digest = fingerprint(plain.identity)
        return replace(plain, numbers=replace(plain.numbers, array=view), digest=digest)

    def opened(self) -> Self:
        if isinstance(view := self.numbers.array, MappedView):
            return replace(self, numbers=replace(self.numbers, array=view.opened())).opened()
        return super().opened()


@dataclass(frozen=True, eq=False)
class ElementSource(ArraySource):
    """A matrix that is in its ring already."""

    def stored(self, ring: Ring, row: int) -> Array:
        return self.numbers.array[row]


@dataclass(frozen=True, eq=False)
class SparseSource(ArraySource):
    """Values at some places, which increase, and zeros at all others."""

    places: Array

    def _read(self, row: int, start: int, stop: int) -> Numbers:
        first, end = np.searchsorted(self.places, [start, stop])
        run = np.zeros(stop - start, self.numbers.dtype)
        run[self.places[first:end] - start] = self.numbers.array[first:end]
        return replace(
            self.numbers, name=self.name + self._place(row, start, stop, False), array=run
        )

    def is_reducible(self, ring: Ring) -> bool:
        return False

    def stored(self, ring: Ring, row: int) -> None:
        return None

    @property
    def identity(self) -> Any:
        return self.places, self.numbers
