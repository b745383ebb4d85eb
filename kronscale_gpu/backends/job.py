"""Jobs: sums of independent, numbered tasks.

A job's sizes are known before its operands exist, so it can be costed and refused first. What a
task means depends on the problem alone, never on the machine, which lets any backend finish a job
that another began. So a job never changes its meaning, or its fields: add another.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..caching import changed
from ..rings import Array, Numbers, Ring

_PLAIN = int, np.ndarray


class Unreduced(NamedTuple):
    """An operand as the user's own numbers, which serve every prime of an exact result."""

    numbers: Numbers
    rows: int

    def over(self, ring: Ring) -> Array:
        return ring.encode(self.numbers).reshape(self.rows, -1)


class Piecewise(ABC):
    """An operand that is read a run at a time, by whichever process runs the job."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The bytes that it holds in this process."""

    @abstractmethod
    def packed(self, by_reference: bool) -> Self:
        """Return it ready to be sent: as the way to its values, or else as those values."""

    @abstractmethod
    def opened(self) -> Self:
        """Return it ready to be read. Raise FileNotFoundError if its values are not here."""


class Sharing(NamedTuple):
    """Who else works on a job, and with what."""

    cores: int  # of this machine
    machines: int = 1  # of a cluster
    shards: int = 1
    is_saved: bool = False  # batch by batch, in a checkpoint or by a cluster's client


Rows = Array | Unreduced


def elements_of(rows: Rows, ring: Ring) -> Array:
    return rows.over(ring) if isinstance(rows, Unreduced) else rows


def row_count(*operands: Rows) -> int:
    """Count the items of some operands, of which one with a single row serves all."""
    return max(rows.rows if isinstance(rows, Unreduced) else len(rows) for rows in operands)


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """A set of `items` separate sums, of `tasks` tasks each.

    Unless a job says otherwise, a sum has two entries: the value and, in a float ring, the sum of
    its terms' absolute values. An operand with a single row serves every item.
    """

    kernel: ClassVar[str]
    on_gpu: ClassVar[bool] = True
    is_native: ClassVar[bool] = True  # or else numpy does it as fast, on all threads
    has_sizes: ClassVar[bool] = True  # each after its value, as above
    is_map: ClassVar[bool] = False  # its tasks fill the operand "target"
    large_operands: ClassVar[tuple[str, ...]] = ()  # a checkpoint knows these by their origin
    plain_operands: ClassVar[tuple[str, ...]] = ()  # the same for every prime, as `Unreduced` are

    ring: Ring
    items: int = 1
    operands: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def tasks(self) -> int:
        raise NotImplementedError

    @property
    def task_operations(self) -> float:
        """The ring operations in an average task, where a multiply-add counts once."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        return 2

    @property
    def cost(self) -> float:
        """The cost of one operation, with float64 as 1, in the model by which methods are
        chosen.
        """
        return self.ring.cost

    @property
    def operations(self) -> float:
        count = self.items * self.tasks
        return count * self.task_operations if count < 2**900 else math.inf

    @property
    def constants(self) -> Array:
        return self.ring.constants

    def add(self, a: Array, b: Array) -> Array:
        """Combine two arrays of sums."""
        return self.ring.add(a, b)

    def backend_around(self, backend: Any, sharing: Sharing) -> Any:
        """Return the backend that runs this job. One that is made of smaller jobs wraps it."""
        return backend

    def bind(self, **operands: Any) -> Self:
        return changed(self, operands=self.operands | operands)

    def over(self, ring: Ring, **sizes: Any) -> Self:
        """Return the same job in another ring, and perhaps with other sizes."""
        return changed(self, ring=ring, **sizes)

    @classmethod
    @cache
    def module(cls, backend: str) -> Any:
        """Import the module for this backend from the job's own folder."""
        return import_module(f"{cls.__module__.rpartition('.')[0]}.{backend}")

    def fields(self) -> dict[str, Any]:
        """Return the integers and arrays that define the job, by name."""
        plain = {k: v for k, v in vars(self).items() if isinstance(v, _PLAIN)}
        return plain | self.operands
