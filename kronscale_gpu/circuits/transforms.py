"""Circuits made from circuits."""

from .program import Program
from .tape import ONE, ZERO, Kind, Tape


def homogeneous_part(program: Program, degree: int, tape: Tape) -> int:
    """Lemma 2.1. Each gate splits into its parts by degree."""
    parts: list[dict[int, int]] = []
    for kind, a, b in program:
        if kind == Kind.CONSTANT:
            own = {0: tape.constant(program.constants[a])}
        elif kind == Kind.VARIABLE:
            own = {1: tape.variable(a)}
        elif kind == Kind.SUM:
            own = parts[a] | {k: tape.add(parts[a].get(k, ZERO), g) for k, g in parts[b].items()}
        else:
            own = {}
            for i, left in parts[a].items():
                for j, right in parts[b].items():
                    if i + j <= degree:
                        own[i + j] = tape.add(own.get(i + j, ZERO), tape.mul(left, right))
        parts.append(own)
    return parts[program.outputs[0]].get(degree, ZERO)


def derivatives(program: Program, variables: int, tape: Tape) -> list[int]:
    """Lemma 7.14: one backward pass gives the output's derivative by every gate."""
    copies, slopes = program.copy_to(tape), [ZERO] * len(program)
    slopes[program.outputs[0]] = ONE
    by_variable = [ZERO] * variables
    for gate, (kind, a, b) in reversed(list(enumerate(program))):
        if kind == Kind.VARIABLE:
            by_variable[a] = slopes[gate]
        elif kind != Kind.CONSTANT:
            for own, other in ((a, b), (b, a)):
                factor = copies[other] if kind == Kind.PRODUCT else ONE
                slopes[own] = tape.add(slopes[own], tape.mul(slopes[gate], factor))
    return by_variable
