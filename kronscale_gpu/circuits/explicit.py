"""The paper's uniform circuits, written out gate by gate.

They come from the engine itself: the numpy backend runs in a ring whose elements are gates.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine import Plan, Request, Session, Step, planned, settled
from ..errors import BudgetError, format_count, whole_number
from ..rings import Array, Numbers, Ring
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.subsets import MOST_N
from ..tensors.tripartition.layout import Layout
from ..tensors.tripartition.routes import route_for
from .circuit import Circuit, as_constant
from .cut import Cut
from .levelled import LabelledGraph, value_table
from .matrix_graphs import hafnian_graph, permanent_graph
from .tape import Kind, Tape

MOST_OPERATIONS = 3 * 10**7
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


@planned
def circuit_P(
    n: int, decomposition: Decomposition | None = None, *, layout: Layout | None = None
) -> Plan[Circuit]:
    """Write out the circuit of Theorem 4.2 for P_n.

    Parameters
    ----------
    n : int
        The size of each of the three parts.
    decomposition : Decomposition, optional
        A decomposition of some P_d. Without one the circuit is Ryser's sum, by Yates's algorithm.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    Circuit
        Its variables are x, y and z end to end, each in the order of `subsets(n)`.

    Examples
    --------
    >>> circuit_P(1, Decomposition.naive(1)).evaluate([1, 2, 3, 4, 5, 6, 7, 8, 9])
    450
    """
    n = whole_number(n, "n", 1, MOST_N)
    route, request = route_for(n, decomposition, layout), _request(f"P_{n}")
    step = route.step(request, _Gates(), 1)
    return _plan_gates(
        request, step, 3 * math.comb(3 * n, n), lambda _, gates: gates.reshape(3, 1, -1)
    )


@planned
def circuit_permanent(
    n: int, decomposition: Decomposition | None = None, *, layout: Layout | None = None
) -> Plan[Circuit]:
    """Write out the circuit of Theorem 1.3 for the permanent.

    Parameters
    ----------
    n : int
        The order of the matrix.
    decomposition : Decomposition, optional
        A decomposition of some P_d, whose Kronecker powers give the result.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    Circuit
        A[i, j] is its variable i * n + j.

    Examples
    --------
    >>> circuit_permanent(2, Decomposition.pratt(1)).evaluate([1, 2, 3, 4]) == 10
    True
    """
    order = whole_number(n, "n", 1)
    return _by_cut("permanent", order, order, permanent_graph, Cut(decomposition, layout))


@planned
def circuit_hafnian(
    n: int, decomposition: Decomposition | None = None, *, layout: Layout | None = None
) -> Plan[Circuit]:
    """Write out a circuit for the hafnian, by the paper's reduction to P_n.

    Parameters
    ----------
    n : int
        The order of the matrix.
    decomposition : Decomposition, optional
        A decomposition of some P_d, whose Kronecker powers give the result.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    Circuit
        A[i, j] is its variable i * n + j, and only those with i > j occur.

    Examples
    --------
    >>> circuit_hafnian(4).evaluate([1] * 16)
    3
    """
    order, cut = whole_number(n, "n", 1), Cut(decomposition, layout)
    if order % 2:
        return Plan(
            _request(f"the hafnian of order {order}"), settled(Circuit(Tape(), 0, order**2))
        )

    def graph(labels: Array) -> LabelledGraph:
        return hafnian_graph(np.maximum(labels, labels.T))

    return _by_cut("hafnian", order, order // 2, graph, cut)


def _by_cut(
    name: str, order: int, levels: int, build: Callable[[Array], LabelledGraph], cut: Cut
) -> Plan[Circuit]:
    request = _request(f"the {name} of order {order}")
    if levels > _MOST_LEVELS:
        _require_size(request, 2.0 ** min(levels, 1000))
    labelled = build(2 + np.arange(order**2).reshape(order, order))
    step = cut.step(request, _Gates(), labelled.graph)
    return _plan_gates(
        request,
        step,
        order**2,
        lambda ring, gates: labelled.operands(ring, value_table(ring, gates)),
    )


def _request(subject: str) -> Request:
    return Request(f"the circuit for {subject}", {"backend": "numpy"})


def _plan_gates(
    request: Request, step: Step, variables: int, operands: Callable[[Ring, Array], Any]
) -> Plan[Circuit]:
    """Plan to run `step` in the ring of gates, on operands that are made of the variables."""

    def action(session: Session) -> Circuit:
        ring = _Gates()
        output = session.run(step, ring, *operands(ring, ring.variables(variables))).values
        return Circuit(ring.tape, output.item(), variables)

    plan: Plan[Circuit] = Plan(
        request, Step("writing out the gates", action, [step], method="gates")
    )
    _require_size(request, plan.operations)
    return plan


def _require_size(request: Request, operations: float) -> None:
    if operations > MOST_OPERATIONS:
        raise BudgetError(
            f"{request.label} takes about {format_count(operations)} operations to write out, "
            f"above the limit of {MOST_OPERATIONS:,}; choose a smaller size, or evaluate it"
        )
