"""The paper's uniform circuits, written out gate by gate.

They come from the engine itself: the numpy backend runs in a ring whose elements are gates.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine import Run
from ..errors import BudgetError, format_count, whole_number
from ..rings import Array, Floats, Modular, Numbers, Ring
from ..rings.primes import primes_below
from ..tensors.decomposition import Decomposition
from ..tensors.first_use import require_valid
from ..tensors.layout import Layout
from ..tensors.subsets import MOST_N
from ..tensors.tripartition import route_for
from .circuit import Circuit, as_constant
from .cut import Cut
from .levelled import LabelledGraph, value_table
from .matrix_graphs import hafnian_graph, permanent_graph
from .tape import Kind, Tape

MOST_OPERATIONS = 3 * 10**7
_GATE_SECONDS = 1e-6
_MOST_LEVELS = 24  # of a graph; no more would pass the limit above


class _Gates(Ring):
    kernel_name, dtype, cost = "gates", np.dtype(np.int64), 1.0
    has_half = False  # so that the direct route divides by nothing
    takes_floats = True

    def __init__(self) -> None:
        self.tape = Tape()

    def __str__(self) -> str:
        return "a circuit over the integers, fractions or floats"

    def add(self, a: Array, b: Array) -> Array:
        return self.tape.combine(Kind.SUM, a, b)

    def mul(self, a: Array, b: Array) -> Array:
        return self.tape.combine(Kind.PRODUCT, a, b)

    def sub(self, a: Array, b: Array) -> Array:
        return self.add(a, self.mul(b, self.lift(-1)))

    def encode(self, numbers: Numbers) -> Array:
        return self.lift(numbers.array)

    def lift(self, values: Any) -> Array:
        values = np.array(values, object)
        gates = {value: self.tape.constant(as_constant(value)) for value in set(values.flat)}
        return np.array([gates[value] for value in values.flat], np.int64).reshape(values.shape)

    def variables(self, count: int) -> Array:
        return np.array([self.tape.variable(index) for index in range(count)], np.int64)


def circuit_P(
    n: int, decomposition: Decomposition | None = None, *, layout: Layout | None = None
) -> Circuit:
    """Theorem 4.2: a circuit for P_n. Its variables are x, y and z, end to end in colex order.

    Without a decomposition it is Ryser's sum, by Yates's algorithm.

    >>> circuit_P(1, Decomposition.naive(1)).evaluate([1, 2, 3, 4, 5, 6, 7, 8, 9])
    450
    """
    n = whole_number(n, "n", 1, MOST_N)
    route, count = route_for(n, decomposition, layout), 3 * math.comb(3 * n, n)
    run, ring = _begin(f"the circuit for P_{n}", decomposition)
    _require_size(run, route.job(run, ring, 1).operations)
    output = route.evaluate(run, ring, *ring.variables(count).reshape(3, 1, -1)).values
    return Circuit(ring.tape, output.item(), count)


def circuit_permanent(n: int, decomposition: Decomposition | None = None) -> Circuit:
    """Theorem 1.3's circuit for the permanent of order n. A[i, j] is variable i * n + j.

    >>> circuit_permanent(2, Decomposition.pratt(1)).evaluate([1, 2, 3, 4]) == 10
    True
    """
    return _by_cut("permanent", whole_number(n, "n", 1), 1, permanent_graph, decomposition)


def circuit_hafnian(n: int, decomposition: Decomposition | None = None) -> Circuit:
    """The same for the hafnian of order n. A[i, j] is variable i * n + j, and only i > j is read.

    >>> circuit_hafnian(4).evaluate([1] * 16)
    3
    """
    if whole_number(n, "n", 1) % 2:
        return Circuit(Tape(), 0, n * n)

    def graph(labels: Array) -> LabelledGraph:
        return hafnian_graph(np.maximum(labels, labels.T))

    return _by_cut("hafnian", n, 2, graph, decomposition)


def _by_cut(
    name: str,
    order: int,
    rows_a_level: int,
    build: Callable[[Array], LabelledGraph],
    decomposition: Decomposition | None,
) -> Circuit:
    cut, levels = Cut(decomposition), order // rows_a_level
    run, ring = _begin(f"the circuit for the {name} of order {order}", decomposition)
    if levels > _MOST_LEVELS:
        _require_size(run, 2.0 ** min(levels, 1000))
    labelled = build(2 + np.arange(order**2).reshape(order, order))
    if levels > 1:
        _require_size(run, cut.operations(run, ring, labelled.graph))
    operands = labelled.operands(ring, value_table(ring, ring.variables(order**2)))
    output = cut.evaluate(run, ring, labelled.graph, *operands).values
    return Circuit(ring.tape, output.item(), order**2)


def _begin(label: str, decomposition: Decomposition | None) -> tuple[Run, _Gates]:
    run, ring = Run(label, {"backend": "numpy"}), _Gates()
    if isinstance(decomposition, Decomposition):
        decomposition._require_usable(ring)
        # Gates cannot be compared, so the decomposition is checked on numbers.
        primes = (p for p in primes_below(2**62) if decomposition._denominator % p)
        require_valid(
            decomposition,
            run.aside(),
            Floats(float) if decomposition._is_float else Modular(next(primes)),
        )
        decomposition._valid_in.add(_Gates())
    return run, ring


def _require_size(run: Run, operations: float) -> None:
    if operations > MOST_OPERATIONS:
        raise BudgetError(
            f"{run.label} takes about {format_count(operations)} operations to write out, above "
            f"the limit of {MOST_OPERATIONS:,}; choose a smaller size, or evaluate it directly"
        )
    run.plan(operations * _GATE_SECONDS, operations=format_count(operations))
    run.begin_work()
