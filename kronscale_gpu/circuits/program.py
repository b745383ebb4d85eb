"""The gates that some outputs need, laid out to be evaluated a depth at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..caching import cached_property
from ..rings import Array, BinaryField, Floats, Numbers, Ring, as_numbers
from ..rings.reproducible import log2_add
from .tape import Kind, Tape

Operation = Callable[[Array, Array], Array]


class Program:
    """The gates that some outputs need, in their order, numbered afresh from 0."""

    def __init__(self, tape: Tape, outputs: Sequence[int]) -> None:
        needed, stack, gates = set(outputs), list(outputs), tape.gates
        while stack:
            place = 3 * stack.pop()
            if gates[place] >= Kind.SUM:
                for gate in gates[place + 1 : place + 3]:
                    if gate not in needed:
                        needed.add(gate)
                        stack.append(gate)
        kept = np.sort(np.fromiter(needed, np.int64, len(needed)))
        self.kinds, self.left, self.right = np.frombuffer(gates, np.int64).reshape(-1, 3)[kept].T
        for inputs in (self.left, self.right):
            inputs[self.kinds >= Kind.SUM] = np.searchsorted(kept, inputs[self.kinds >= Kind.SUM])
        is_constant = self.kinds == Kind.CONSTANT
        self.constants = [tape.constants[index] for index in self.left[is_constant]]
        self.left[is_constant] = np.arange(len(self.constants))
        self.outputs = np.searchsorted(kept, outputs)

    def __len__(self) -> int:
        return len(self.kinds)

    def __iter__(self) -> Iterator[tuple[int, int, int]]:
        return zip(self.kinds.tolist(), self.left.tolist(), self.right.tolist(), strict=True)

    def copy_to(self, tape: Tape) -> list[int]:
        """Copy the gates to a tape, and return each one's number there."""
        copies: list[int] = []
        for kind, a, b in self:
            if kind >= Kind.SUM:
                copies.append((tape.add if kind == Kind.SUM else tape.mul)(copies[a], copies[b]))
            else:
                copies.append(tape.variable(a) if kind else tape.constant(self.constants[a]))
        return copies

    @property
    def identity(self) -> Any:
        constants = [(str(type(value)), as_numbers(value, "")) for value in self.constants]
        return self.kinds, self.left, self.right, self.outputs, constants

    @cached_property
    def depths(self) -> Array:
        depths: list[int] = []
        for kind, a, b in self:
            depths.append(1 + max(depths[a], depths[b]) if kind >= Kind.SUM else 0)
        return np.array(depths, np.int64)

    @cached_property
    def _stages(self) -> list[Array]:
        keys = 4 * self.depths + self.kinds
        order = np.argsort(keys, kind="stable")
        stages = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        return [gates for gates in stages if len(gates) and self.kinds[gates[0]] >= Kind.SUM]

    def seconds(self, ring: Ring, points: int) -> float:
        """Estimate the time to evaluate the program at so many points in numpy."""
        return 2e-5 * len(self._stages) + len(self) * points * 1e-8 * ring.cost

    def sweep(self, constants: Array, variables: Array, add: Operation, mul: Operation) -> Array:
        """Return every gate's value. The axes of `variables` after the first are a batch."""
        values = np.zeros((len(self), *variables.shape[1:]), variables.dtype)
        is_variable = self.kinds == Kind.VARIABLE
        values[is_variable] = variables[self.left[is_variable]]
        values[self.kinds == Kind.CONSTANT] = constants.reshape(-1, *[1] * (variables.ndim - 1))
        with np.errstate(all="ignore"):  # a result that is not finite is traced afterwards
            for gates in self._stages:
                operation = add if self.kinds[gates[0]] == Kind.SUM else mul
                values[gates] = operation(values[self.left[gates]], values[self.right[gates]])
        return values

    def evaluate(
        self, ring: Ring, variables: Array, encode: Callable[[Numbers], Array] | None = None
    ) -> Array:
        return self.sweep(self._encoded(ring, encode), variables, ring.add, ring.mul)[self.outputs]

    def evaluate_floats(self, ring: Floats, variables: Array) -> tuple[Array, Array]:
        """Return the outputs, and bounds on their errors by a running error analysis."""
        values = self.sweep(self._encoded(ring), variables, ring.add, ring.mul)
        sizes = abs(values)
        errors = ring.epsilon * sizes
        with np.errstate(all="ignore"):
            for gates in self._stages:
                a, b = self.left[gates], self.right[gates]
                if self.kinds[gates[0]] == Kind.SUM:
                    errors[gates] += errors[a] + errors[b]
                    continue
                most_a, most_b = sizes[a] + errors[a], sizes[b] + errors[b]
                underflow = ring.tiny * ((most_a > 0) & (most_b > 0))
                errors[gates] += errors[a] * most_b + sizes[a] * errors[b] + underflow
        return values[self.outputs], errors[self.outputs]

    def _encoded(self, ring: Ring, encode: Callable[[Numbers], Array] | None = None) -> Array:
        constants = ring.zeros(len(self.constants))
        for places, numbers in self._constant_groups:
            by_parity = isinstance(ring, BinaryField) and not numbers.field
            if by_parity and ring.inverts(numbers.denominator()):
                constants[places] = ring.lift(numbers.array)
            else:
                constants[places] = (encode or ring.encode)(numbers)
        return constants

    @cached_property
    def _constant_groups(self) -> list[tuple[list[int], Numbers]]:
        """The constants grouped by type, so that exact ones stay exact beside floats."""

        def group(place: int) -> str:
            kind = type(self.constants[place])
            return "" if kind in (int, Fraction) else str(kind)

        runs = itertools.groupby(sorted(range(len(self.constants)), key=group), group)
        groups = [list(places) for _, places in runs]
        return [
            (places, as_numbers([self.constants[place] for place in places], "the constants"))
            for places in groups
        ]

    @cached_property
    def _inputs(self) -> int:
        return int(self.left[self.kinds == Kind.VARIABLE].max(initial=-1)) + 1

    def _degrees(self, constants: Sequence[int], variable: int) -> Array:
        variables = np.full(self._inputs, variable, object)
        return self.sweep(np.array(constants, object), variables, np.maximum, np.add)

    @cached_property
    def degrees(self) -> Array:
        """The syntactic degree of each gate: a sum has its inputs' greater one, whatever
        cancels.
        """
        return self._degrees([0] * len(self.constants), 1)

    @cached_property
    def constant_degrees(self) -> list[tuple[Numbers, int]]:
        """The constants with the output's degree in them, as `in_domain` takes them.

        Whole constants need no denominator, so they add nothing to that degree.
        """
        is_fractional = [not isinstance(value, int | np.ndarray) for value in self.constants]
        degree = self._degrees(list(map(int, is_fractional)), 0)[self.outputs].max(initial=0)
        return [(numbers, degree) for _, numbers in self._constant_groups]

    def log2_bound(self, log2_input: float) -> float:
        """Bound log2 of the outputs. With `log2_input` 0, that bounds the coefficients' sum too."""
        sizes = np.zeros(len(self.constants))
        for places, numbers in self._constant_groups:
            sizes[places] = numbers.log2_sizes()
        inputs = np.full(self._inputs, log2_input, float)
        return float(
            self.sweep(sizes, inputs, log2_add, np.add)[self.outputs].max(initial=-math.inf)
        )
