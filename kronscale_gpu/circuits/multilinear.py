"""The coefficient of x_0 x_1 ... x_{n-1} in a skew circuit."""

from typing import Any, Unpack

from ..engine import Options, Plan, Request, Result, Session, Step, in_domain, planned
from ..errors import whole_number
from ..rings import Ring, choose_domain
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from ..tensors.tripartition.scaled import ring_hints
from .circuit import Circuit, program_of
from .cut import resolve_method
from .extraction import Sieve, SubsetProgramme
from .flatten import flatten

_METHODS = ("auto", "subsets", "sieve", "tensor")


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
    """The coefficient of the product of all the circuit's variables.

    The methods are "subsets" (the subset programme), "sieve" (polynomial space) and "tensor" (the
    three-layer cut into calls of P_n, by the scaled route if a decomposition is given). The work
    grows as n^q for a q-skew circuit; `skew=q` refuses one that is less skew than that.

    >>> a, b, c = Circuit.variables(3)
    >>> multilinear_coefficient((a + b) * (b + c) * (c + 5 * a))
    6
    """
    program, count = program_of(circuit), circuit.variable_count
    method, cut = resolve_method(method, decomposition, layout, _METHODS)
    skew = None if skew is None else whole_number(skew, "skew")
    request = Request(f"the coefficient of {count} variables", options)
    extraction = cut or (SubsetProgramme() if method == "subsets" else Sieve())
    constants, settings = [numbers for numbers, _ in program.constant_degrees], request.settings
    domain = choose_domain([*constants, *ring_hints(decomposition, constants)], settings.ring)
    domain = domain.avoiding(extraction.denominator)
    extraction.require_feasible(request, domain.ring, count)
    labelled, scalars = flatten(program, count, request.keep_time, skew)
    is_local = settings.backend != "cuda" and not settings.checkpoint and settings.client is None
    if method == "auto" and is_local and SubsetProgramme.is_modest(labelled.graph):
        extraction = SubsetProgramme()
    extract = extraction.step(request, domain.ring, labelled.graph, labelled.form_density)

    def action(session: Session, ring: Ring) -> Result:
        operands = labelled.operands(ring, scalars.evaluate(ring, ring.zeros(0)))
        return session.run(extract, ring, *operands).reshape(())

    step = Step("the graph's weights", action, [extract], seconds=scalars.seconds(domain.ring, 1))
    step = in_domain(request, domain, step, program.constant_degrees, lambda: program.log2_bound(0))
    return Plan(request, step, (program.identity, method, extraction.identity))
