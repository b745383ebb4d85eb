"""The coefficient of x_0 x_1 ... x_{n-1} in a skew circuit."""

import math
from typing import Any, Unpack

import numpy as np

from ..engine import Options, Plan, Request, Result, Session, Step, in_domain, planned
from ..engine.accuracy import relative_errors
from ..engine.repair import repaired
from ..errors import whole_number
from ..rings import Array, Domain, Floats, Ring, as_numbers, choose_domain
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from ..tensors.tripartition.route import ring_hints
from .circuit import Circuit, program_of
from .cut import resolve_method
from .extraction import Extraction, Sieve, SubsetProgramme
from .flatten import flatten
from .levelled import LabelledGraph
from .program import Program
from .values import plan_values

_METHODS = ("auto", "subsets", "sieve", "tensor")
_USUAL_ULPS = 1000  # a bound; the errors themselves are far smaller


@planned
def multilinear_coefficient(
    circuit: Circuit,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    skew: int | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """Compute the coefficient of the product of all the circuit's variables.

    Parameters
    ----------
    circuit : Circuit
        The polynomial.
    method : {"auto", "subsets", "sieve", "tensor"}
        "subsets" is a dynamic programme over the sets of variables, and "sieve" takes polynomial
        memory. "auto" chooses between those two. "tensor" cuts the circuit into calls of P_n.
    decomposition : Decomposition, optional
        This selects "tensor", and evaluates its P_n by the scaled route.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.
    skew : int, optional
        Refuse a circuit with a product whose factors both have a greater degree than this. The work
        grows as n to the power of the skewness.

    Returns
    -------
    number
        The coefficient, in the ring of the circuit's constants.

    Examples
    --------
    >>> a, b, c = Circuit.variables(3)
    >>> multilinear_coefficient((a + b) * (b + c) * (c + 5 * a))
    6
    """
    program, count = program_of(circuit), circuit.variable_count
    method, cut = resolve_method(method, decomposition, layout, _METHODS)
    skew = None if skew is None else whole_number(skew, "skew")
    request = Request(f"the coefficient of {count} variables", options)
    extraction = cut or (SubsetProgramme() if method == "subsets" else Sieve())
    extraction.require_feasible(request, _domain(request, program, extraction).ring, count)
    labelled, scalars = flatten(program, count, request.keep_time, skew)
    settings = request.settings
    is_local = settings.backend != "cuda" and not settings.checkpoint and settings.client is None
    if method == "auto" and is_local and SubsetProgramme.is_modest(labelled.graph):
        extraction = SubsetProgramme()
    step = _plan_coefficient(request, program, extraction, labelled, scalars)
    return Plan(request, step, (program.identity, method, extraction.identity))


def _domain(request: Request, program: Program, extraction: Extraction) -> Domain:
    constants = [numbers for numbers, _ in program.constant_degrees]
    inputs = [*constants, *ring_hints(extraction.decomposition, constants)]
    return choose_domain(inputs, request.settings.ring).avoiding(extraction.denominator)


def _plan_coefficient(
    request: Request,
    program: Program,
    extraction: Extraction,
    labelled: LabelledGraph,
    scalars: Program,
) -> Step:
    domain = _domain(request, program, extraction)
    extract = extraction.step(request, domain.ring, labelled.graph, labelled.form_density)

    def action(session: Session, ring: Ring) -> Result:
        if not isinstance(ring, Floats):
            return session.run(
                extract, ring, *labelled.operands(ring, scalars.evaluate(ring, ring.zeros(0)))
            )
        table, ulps = _float_table(session, ring, labelled, scalars)
        result = session.run(extract, ring, *labelled.operands(ring, table)).filled()
        return result._replace(
            errors=result.errors * ulps if ulps < math.inf else np.full(1, np.inf)
        )

    def again(side: Request, _: Array) -> Step:
        return _plan_coefficient(side, program, extraction, labelled, scalars)

    step = Step("the graph's weights", action, [extract], seconds=scalars.seconds(domain.ring, 1))
    degrees = program.constant_degrees
    return in_domain(request, domain, step, degrees, lambda: program.log2_bound(0), (), again)


def _float_table(
    session: Session, ring: Floats, labelled: LabelledGraph, scalars: Program
) -> tuple[Array, float]:
    """Evaluate the graph's constants. Return them, and their error in ulps if it is unusual."""
    values, errors = scalars.evaluate_floats(ring, ring.zeros(0))
    is_used = np.isin(np.arange(len(values)), [*labelled.labels, *labelled.terms[:, 2]])
    table = Result(values[None], np.where(is_used, errors, 0)[None])
    nothing = as_numbers(ring.zeros((1, 0)), "no variables")

    def again(side: Request, _: Array) -> Step:
        return plan_values(side, scalars, 0, nothing, (1, len(values)))

    table = repaired(session, table, again, [], _USUAL_ULPS * ring.epsilon)
    worst = relative_errors(table)[0, is_used].max(initial=0) / ring.epsilon
    if np.any(np.broadcast_to(table.exponents, (1, len(values)))[0, is_used]):  # out of range
        return values, math.inf
    return table.values[0], worst if worst > _USUAL_ULPS else 1
