"""Sieving a skew circuit in characteristic 2 (section 6 of the paper).

A "term" is a monomial whose coefficient is not zero in characteristic 2. So 2xy, xy + yx and the
mixed term of (x + y)^2 are no terms: give such monomials distinct coefficients from GF(2^k), or
variables of their own.
"""

from typing import Any, Unpack

import numpy as np

from ..engine import Options, Plan, Request, Session, Step, planned, settled
from ..errors import whole_number
from ..rings import Array, BinaryField
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.operands import require_length
from ..tensors.tripartition.layout import Layout
from .circuit import Circuit, program_of
from .cut import resolve_method
from .extraction import Extraction, Sieve
from .flatten import flatten
from .program import Program
from .search_field import SearchField, binary_matrix

SEARCH_METHODS = ("auto", "sieve", "tensor")


@planned
def has_multilinear_term(
    circuit: Circuit,
    k: int,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    skew: int | None = None,
    **options: Unpack[Options],
) -> Plan[bool]:
    """Decide whether some term is a product of exactly k distinct variables.

    A term is a monomial whose coefficient is not zero in characteristic 2, where even coefficients
    vanish.

    Parameters
    ----------
    circuit : Circuit
        The polynomial.
    k : int
        The degree of the term.
    method : {"auto", "sieve", "tensor"}
        "auto" is "sieve", which takes polynomial memory. "tensor" cuts the circuit into calls of
        P_n.
    decomposition : Decomposition, optional
        This selects "tensor", by the scaled route. It must hold in characteristic 2, as
        `Decomposition.ryser` does.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.
    skew : int, optional
        Refuse a circuit with a product whose factors both have a greater degree than this. The work
        grows as n to the power of the skewness.

    Returns
    -------
    bool
        True is certain, and False is wrong with probability below 2^-40.

    Examples
    --------
    >>> x, y = Circuit.variables(2)
    >>> has_multilinear_term(x * (x + y), 2), has_multilinear_term((x + y) * (x + y), 2)
    (True, False)
    """
    _, cut = resolve_method(method, decomposition, layout, SEARCH_METHODS)
    return _plan_decision(circuit, whole_number(k, "k"), False, cut, skew, options)


@planned
def determinantal_sieve(
    circuit: Circuit,
    matrix: Any,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    skew: int | None = None,
    **options: Unpack[Options],
) -> Plan[bool]:
    """Decide whether some multilinear term's variables index a basis of columns (Theorem 6.1).

    A term is a monomial whose coefficient is not zero in characteristic 2.

    Parameters
    ----------
    circuit : Circuit
        The polynomial.
    matrix : array_like of shape (k, variables)
        A matrix of 0 and 1, or a galois array over GF(2^a), with a column for each variable.
    method : {"auto", "sieve", "tensor"}
        "auto" is "sieve", which takes polynomial memory. "tensor" cuts the circuit into calls of
        P_n.
    decomposition : Decomposition, optional
        This selects "tensor", by the scaled route. It must hold in characteristic 2, as
        `Decomposition.ryser` does.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.
    skew : int, optional
        Refuse a circuit with a product whose factors both have a greater degree than this. The work
        grows as n to the power of the skewness.

    Returns
    -------
    bool
        True is certain, and False is wrong with probability below 2^-40.

    Examples
    --------
    >>> x, y, z = Circuit.variables(3)
    >>> matrix = [[1, 1, 0], [0, 0, 1]]
    >>> determinantal_sieve(x * y, matrix), determinantal_sieve(x * y + y * z, matrix)
    (False, True)
    """
    _, cut = resolve_method(method, decomposition, layout, SEARCH_METHODS)
    return _plan_decision(circuit, binary_matrix(matrix, "matrix"), False, cut, skew, options)


@planned
def odd_sieve(
    circuit: Circuit,
    matrix: Any,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    skew: int | None = None,
    **options: Unpack[Options],
) -> Plan[bool]:
    """Decide whether some term's variables of odd exponent index columns of full row rank.

    This is Theorem 6.3. A term is a monomial of any degree whose coefficient is not zero in
    characteristic 2.

    Parameters
    ----------
    circuit : Circuit
        The polynomial.
    matrix : array_like of shape (k, variables)
        A matrix of 0 and 1, or a galois array over GF(2^a), with a column for each variable.
    method : {"auto", "sieve", "tensor"}
        "auto" is "sieve", which takes polynomial memory. "tensor" cuts the circuit into calls of
        P_n.
    decomposition : Decomposition, optional
        This selects "tensor", by the scaled route. It must hold in characteristic 2, as
        `Decomposition.ryser` does.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.
    skew : int, optional
        Refuse a circuit with a product whose factors both have a greater degree than this. The work
        grows as n to the power of the skewness.

    Returns
    -------
    bool
        True is certain, and False is wrong with probability below 2^-40.

    Examples
    --------
    >>> x, y = Circuit.variables(2)
    >>> odd_sieve(x**3 * y, [[1, 0], [0, 1]]), odd_sieve(x**2 * y, [[1, 0], [0, 1]])
    (True, False)
    """
    _, cut = resolve_method(method, decomposition, layout, SEARCH_METHODS)
    return _plan_decision(circuit, binary_matrix(matrix, "matrix"), True, cut, skew, options)


def _plan_decision(
    circuit: Circuit, columns: Any, is_odd: bool, cut: Extraction | None, skew: Any, options: Any
) -> Plan[bool]:
    """Plan a sieve. `columns` is the matrix, or the number of rows of a random one."""
    program, count = program_of(circuit), circuit.variable_count
    extraction, is_random = cut or Sieve(), isinstance(columns, int)
    if not is_random:
        require_length(columns, count, "a column for each of the circuit's variables")
    rank = columns if is_random else len(columns.array)
    request = Request(f"the sieve of rank {rank}", options)
    identity = program.identity, columns, is_odd, extraction.identity
    constants = [numbers for numbers, _ in program.constant_degrees]
    field = SearchField(request, constants + ([] if is_random else [columns]))
    if rank > min(count, circuit.degree):
        return Plan(request, settled(False), identity, is_shardable=False)
    skew = None if skew is None else whole_number(skew, "skew")
    trials = field.trials(rank + (circuit.degree if is_odd else 0))
    sieve = circuit_sieve(request, field, extraction, program, rank, is_odd, skew).repeated(trials)

    def trial(session: Session) -> int:
        if is_random:
            forms = field.draw(session, count, rank)
        else:
            forms = field.ring.mul(field.embed(columns).T, field.draw(session, count, 1))
        return session.run(sieve, forms, field.draw(session, count))

    step = Step(
        "random trials", lambda session: any(trial(session) for _ in range(trials)), [sieve]
    )
    return Plan(request, step, identity, is_shardable=False)


def circuit_sieve(
    request: Request,
    field: SearchField,
    extraction: Extraction,
    program: Program,
    rank: int,
    shifted: bool,
    skew: int | None = None,
) -> Step:
    """Return a step from `forms` and `shifts` to the coefficient of y_0 ... y_(rank - 1).

    It puts forms[i] . y in place of each x_i, plus shifts[i] if `shifted`.
    """
    ring: BinaryField = field.ring
    extraction.require_feasible(request, ring, rank)
    labelled, scalars = flatten(program, rank, request.keep_time, skew, shifted)
    extract = extraction.step(request, ring, labelled.graph)
    form, variable, label = labelled.terms.T

    def action(session: Session, forms: Array, shifts: Array) -> int:
        table = scalars.evaluate(ring, shifts, field.embed)
        combined = ring.zeros((labelled.graph.form_count, rank))
        np.bitwise_xor.at(combined, form, ring.mul(forms[variable], table[label, None]))
        return session.run(extract, ring, table[labelled.labels], combined).values.item()

    return Step("the graph's weights", action, [extract], seconds=scalars.seconds(ring, 1))
