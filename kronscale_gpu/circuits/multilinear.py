"""The coefficient of x_0 x_1 ... x_{n-1} in a skew circuit."""

from typing import Any, Unpack

from ..engine import Options, Result, Run
from ..errors import whole_number
from ..rings import Ring, choose_domain
from ..tensors.decomposition import Decomposition
from ..tensors.tripartition import ring_hints
from .circuit import Circuit, program_of
from .cut import extraction_for, resolve_method
from .extraction import SubsetProgramme
from .flatten import flatten


def multilinear_coefficient(
    circuit: Circuit,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    skew: int | None = None,
    **options: Unpack[Options],
) -> Any:
    """The coefficient of the product of all the circuit's variables.

    The methods are "subsets" (the subset programme), "sieve" (polynomial space) and "tensor" (the
    three-layer cut into calls of P_n, by the scaled route if a decomposition is given). The work
    grows as n^q for a q-skew circuit; `skew=q` refuses one that is less skew than that.

    >>> a, b, c = Circuit.variables(3)
    >>> multilinear_coefficient((a + b) * (b + c) * (c + 5 * a))
    6
    """
    program, count = program_of(circuit), circuit.variable_count
    method = resolve_method(method, decomposition, ("auto", "subsets", "sieve", "tensor"))
    skew = None if skew is None else whole_number(skew, "skew")
    with Run(f"the coefficient of {count} variables", options) as run:
        extraction, settings = extraction_for(method, decomposition), run.settings
        run.identify(program.identity, method, extraction.identity)
        constants = [numbers for numbers, _ in program.constant_degrees]
        domain = choose_domain([*constants, *ring_hints(decomposition, constants)], settings.ring)
        domain = domain.avoiding(extraction.denominator)
        extraction.require_feasible(run, domain.ring, count)
        labelled, scalars = flatten(program, count, skew)
        is_local = (
            settings.backend != "cuda" and not settings.checkpoint and settings.client is None
        )
        if method == "auto" and is_local and SubsetProgramme.is_modest(labelled.graph):
            extraction = SubsetProgramme()
        run.note(extraction.name)

        def compute(ring: Ring) -> Result:
            extraction.admit(run, ring, labelled.graph)
            operands = labelled.operands(ring, scalars.evaluate(ring, ring.zeros(0)))
            return extraction.evaluate(run, ring, labelled.graph, *operands).reshape(())

        return run.evaluate(
            domain, compute, program.constant_degrees, lambda: program.log2_bound(0)
        )
