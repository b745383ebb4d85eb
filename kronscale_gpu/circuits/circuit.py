"""Arithmetic circuits, built with ordinary operators."""

import math
import os
import threading
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..caching import cached_property
from ..engine import Plan, Request, planned
from ..engine.environment import with_default_arithmetic
from ..errors import InputError, whole_number
from ..files import FilePath, require_pickle_version
from ..rings import as_numbers
from ..rings.numbers import field_class
from ..tensors.operands import require_length
from . import circuit_files, transforms
from .program import Program
from .tape import ONE, Kind, Tape
from .values import plan_values

PICKLE_VERSION = 2
_PICKLED = ("_tape", "_is_vector", "_outputs", "variable_count")
_TAPES = threading.Lock()  # circuits that share a tape may be built on in several threads
os.register_at_fork(
    before=_TAPES.acquire, after_in_parent=_TAPES.release, after_in_child=_TAPES.release
)


@with_default_arithmetic
def _constant_gate(tape: Tape, value: Any) -> int:
    constant = as_constant(value)
    with _TAPES:
        return tape.constant(constant)


class Circuit:
    """A polynomial in numbered variables, as the sums and products that compute it.

    Start from `Circuit.variables`, and use +, -, * and ** with other circuits, with numbers and
    with galois scalars. Circuits never change, and share their common gates.

    Attributes
    ----------
    variable_count : int
        The number of variables, whether they occur or not.

    Examples
    --------
    >>> x, y, z = Circuit.variables(3)
    >>> p = (x + 2 * y) * (y + z)
    >>> p.size, p.depth, p.degree, p.skewness
    (8, 3, 2, 1)
    >>> p.evaluate([1, 2, 3]), p.gradient().evaluate([1, 2, 3]).tolist()
    (25, [5, 15, 5])
    """

    __array_ufunc__ = None  # so that a numpy scalar leaves `2.5 * circuit` to the circuit

    def __init__(self, _tape: Tape, _outputs: int | Sequence[int], _variable_count: int) -> None:
        self._tape, self._is_vector = _tape, not isinstance(_outputs, int)
        self._outputs = [_outputs] if isinstance(_outputs, int) else list(_outputs)
        self.variable_count = _variable_count

    @classmethod
    def variables(cls, count: int) -> list["Circuit"]:
        """Make the variables from which circuits are built.

        Parameters
        ----------
        count : int
            How many there are.

        Returns
        -------
        list of Circuit
            x_0 to x_(count - 1). A variable is known by its number alone, so two calls give the
            same ones.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * y + 1).evaluate([3, 4])
        13
        """
        count, tape = whole_number(count, "count", most=circuit_files.MOST_VARIABLES), Tape()
        return [cls(tape, tape.variable(index), count) for index in range(count)]

    @cached_property
    def _program(self) -> Program:
        with _TAPES:
            return Program(self._tape, self._outputs)

    @property
    def size(self) -> int:
        """The size of the circuit, as the paper counts it.

        Returns
        -------
        int
            The number of arcs: two for each sum and each product.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * y + x).size
        4
        """
        return 2 * int((self._program.kinds >= Kind.SUM).sum())

    @property
    def depth(self) -> int:
        """The depth of the circuit.

        Returns
        -------
        int
            The most sums and products on a way from an input to an output.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * y + x).depth
        2
        """
        return int(self._program.depths.max(initial=0))

    @property
    def degree(self) -> int:
        """The syntactic degree of the circuit.

        Returns
        -------
        int
            A sum has the greater degree of its two inputs, whatever cancels.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * y - y * x).degree
        2
        """
        return int(self._program.degrees.max(initial=0))

    @property
    def skewness(self) -> int:
        """The skewness of the circuit, which bounds the cost of the sieves.

        Returns
        -------
        int
            The least q such that every product has a factor of degree at most q.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * x * y * y).skewness, ((x * x) * (y * y)).skewness
        (1, 2)
        """
        program = self._program
        products = program.kinds == Kind.PRODUCT
        factors = program.degrees[program.left[products]], program.degrees[program.right[products]]
        return int(np.minimum(*factors).max(initial=0))

    def __repr__(self) -> str:
        outputs = f", {len(self._outputs)} outputs" if self._is_vector else ""
        return f"<Circuit: {self.variable_count} variables, {self.size:,} arcs{outputs}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": PICKLE_VERSION} | {name: getattr(self, name) for name in _PICKLED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Those of version 1 have no number, and hold caches that are dropped."""
        require_pickle_version(state, PICKLE_VERSION)
        vars(self).update({name: state[name] for name in _PICKLED})

    # Arithmetic

    @property
    def _output(self) -> int:
        if self._is_vector:
            raise InputError(f"{self!r} has several outputs; pick one, as in circuit[0]")
        return self._outputs[0]

    def __getitem__(self, index: int) -> "Circuit":
        """Return one output of a gradient."""
        if not self._is_vector:
            raise TypeError("a circuit with one output cannot be indexed")
        return Circuit(self._tape, self._outputs[index], self.variable_count)

    def _combine(self, kind: Kind, other: Any) -> "Circuit":
        tape, count, first_gate = self._tape, self.variable_count, self._output
        if isinstance(other, Circuit):
            gate, count = other._output, max(count, other.variable_count)
            if other._tape is not tape:
                program = other._program
                with _TAPES:
                    gate = program.copy_to(tape)[program.outputs[0]]
        else:
            gate = _constant_gate(tape, other)
        with _TAPES:
            return Circuit(
                tape, (tape.add if kind == Kind.SUM else tape.mul)(first_gate, gate), count
            )

    def __add__(self, other: Any) -> "Circuit":
        return self._combine(Kind.SUM, other)

    def __mul__(self, other: Any) -> "Circuit":
        return self._combine(Kind.PRODUCT, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Circuit":
        return self * -1

    def __sub__(self, other: Any) -> "Circuit":
        return self + -(other if isinstance(other, Circuit) else as_constant(other))

    def __rsub__(self, other: Any) -> "Circuit":
        return -self + other

    def __pow__(self, exponent: int) -> "Circuit":
        """Multiply by one factor at a time, which keeps the circuit as skew as it can be."""
        power = ONE
        with _TAPES:
            for _ in range(whole_number(exponent, "the exponent", most=10**6)):
                power = self._tape.mul(power, self._output)
        return Circuit(self._tape, power, self.variable_count)

    # Derived circuits

    def homogenize(self, degree: int) -> "Circuit":
        """Keep the terms of one degree.

        Parameters
        ----------
        degree : int
            The degree of the terms.

        Returns
        -------
        Circuit
            A circuit for their sum, in which every gate is homogeneous.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> ((x + 1) * (y + 1)).homogenize(1).evaluate([3, 4])
        7
        """
        tape, _ = Tape(), self._output
        part = transforms.homogeneous_part(self._program, whole_number(degree, "degree"), tape)
        return Circuit(tape, part, self.variable_count)

    def gradient(self) -> "Circuit":
        """Differentiate by every variable, in at most four times the size (Baur and Strassen).

        Returns
        -------
        Circuit
            It has an output for each variable, and ``circuit[i]`` picks one.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * x * y).gradient().evaluate([3, 4]).tolist()
        [24, 9]
        """
        tape, _ = Tape(), self._output
        outputs = transforms.derivatives(self._program, self.variable_count, tape)
        return Circuit(tape, outputs, self.variable_count)

    @planned
    def evaluate(self, values: Any, *, ring: Any = None) -> Plan[Any]:
        """Evaluate the circuit at a point, or at a batch of points.

        Parameters
        ----------
        values : array_like of shape (..., variable_count)
            A value for each variable. Leading axes are a batch.
        ring : int, "exact" or galois field class, optional
            By default it follows the values and the constants. In GF(2^k), integer values are bit
            patterns, but integer constants count by their parity.

        Returns
        -------
        number or ndarray
            The value at each point. The outputs of a gradient are a last axis.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * y + 1).evaluate([[3, 4], [5, 6]], ring=7).tolist()
        [6, 3]
        """
        point, program = as_numbers(values, "values").on_host(), self._program
        require_length(point, self.variable_count, "the circuit")
        batch, request = point.array.shape[:-1], Request("the circuit's value", {"ring": ring})
        points = point.with_array(point.array.reshape(math.prod(batch), self.variable_count))
        point.require_finite()
        shape = batch + ((len(self._outputs),) if self._is_vector else ())
        return Plan(request, plan_values(request, program, self.degree, points, shape))

    # Files

    @with_default_arithmetic
    def save(self, path: FilePath) -> None:
        """Write the circuit as JSON that this and every later release can load.

        Parameters
        ----------
        path : str or os.PathLike
            The file.

        Examples
        --------
        >>> import tempfile
        >>> x, y = Circuit.variables(2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (x * y).save(f"{folder}/product.json")
        """
        circuit_files.save(path, self._program, self.variable_count, self._is_vector)

    @classmethod
    @with_default_arithmetic
    def load(cls, path: FilePath) -> "Circuit":
        """Read a circuit that `save` wrote.

        Parameters
        ----------
        path : str or os.PathLike
            The file.

        Returns
        -------
        Circuit
            The same polynomial, by the same gates.

        Examples
        --------
        >>> import tempfile
        >>> x, y = Circuit.variables(2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (x * y).save(f"{folder}/product.json")
        ...     Circuit.load(f"{folder}/product.json")
        <Circuit: 2 variables, 2 arcs>
        """
        return cls(*circuit_files.load(path))

    @with_default_arithmetic
    def to_dot(self) -> str:
        """Describe the circuit for Graphviz.

        Returns
        -------
        str
            A graph in the DOT language. Gates have the numbers that error messages give them.

        Examples
        --------
        >>> x, y = Circuit.variables(2)
        >>> (x * y).to_dot().count("->")
        2
        """
        return circuit_files.to_dot(self._program)


def as_constant(value: Any) -> Any:
    numbers = as_numbers(value, "a circuit's constant")
    if numbers.array.ndim:
        raise InputError(
            f"a circuit's constant must be one number, not of shape {numbers.array.shape}"
        )
    numbers.require_finite()
    if field_class(type(value)):
        return value.copy()
    constant = numbers.array.item()
    return (
        int(constant)
        if isinstance(constant, int | Fraction) and constant.denominator == 1
        else constant
    )


def program_of(circuit: Any) -> Program:
    """Return the program of an argument that must be a circuit with one output."""
    if not isinstance(circuit, Circuit):
        raise InputError(
            f"circuit is of type {type(circuit).__name__}; build one from Circuit.variables(n)"
        )
    _ = circuit._output
    return circuit._program
