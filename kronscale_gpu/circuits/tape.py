"""Gates as they are recorded: numbered, each after its inputs."""

from array import array
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from ..rings import Array

ZERO, ONE = 0, 1  # the first two gates of every tape


class Kind(IntEnum):
    CONSTANT = 0
    VARIABLE = 1
    SUM = 2
    PRODUCT = 3


class Tape:
    """A list of gates. Each is a kind and two numbers: its inputs, or its variable or constant."""

    def __init__(self) -> None:
        self.gates = array("q")
        self.constants: list[Any] = []  # Python numbers, and galois scalars
        self._leaves: dict[Any, int] = {}
        self.constant(0)
        self.constant(1)

    def __len__(self) -> int:
        return len(self.gates) // 3

    def _append(self, kind: Kind, left: int, right: int = 0) -> int:
        self.gates.extend((kind, left, right))
        return len(self) - 1

    def variable(self, index: int) -> int:
        if index not in self._leaves:
            self._leaves[index] = self._append(Kind.VARIABLE, index)
        return self._leaves[index]

    def constant(self, value: Any) -> int:
        key = type(value), int(value) if isinstance(value, np.ndarray) else value
        if key not in self._leaves:
            self._leaves[key] = self._append(Kind.CONSTANT, len(self.constants))
            self.constants.append(value)
        return self._leaves[key]

    def add(self, a: int, b: int) -> int:
        return a + b if ZERO in (a, b) else self._append(Kind.SUM, a, b)

    def mul(self, a: int, b: int) -> int:
        return a * b if min(a, b) <= ONE else self._append(Kind.PRODUCT, a, b)

    def sum(self, gates: Iterable[int]) -> int:
        total = ZERO
        for gate in gates:
            total = self.add(total, gate)
        return total

    def combine(self, kind: Kind, a: Array, b: Array) -> Array:
        """Apply `add` or `mul` to arrays of gates, entry by entry."""
        a, b = np.broadcast_arrays(a, b)
        result = np.array(a + b if kind == Kind.SUM else a * b, np.int64)
        is_new = np.minimum(a, b) > (ZERO if kind == Kind.SUM else ONE)
        gates = np.stack(np.broadcast_arrays(int(kind), a[is_new], b[is_new]), 1)
        result[is_new] = len(self) + np.arange(len(gates))
        self.gates.frombytes(gates.astype(np.int64).tobytes())
        return result
