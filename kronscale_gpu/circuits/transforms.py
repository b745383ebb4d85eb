"""Circuits made from circuits."""

from .program import Program
from .tape import ONE, ZERO, Kind, Tape


def homogeneous_part(program: Program, degree: int, tape: Tape) -> int:
    """Return the gate of the terms of one degree, by splitting every gate (Lemma 2.1)."""
    parts: list[dict[int, int]] = []
    for kind, a, b in program:
        if kind == Kind.CONSTANT:
            by_degree = {0: tape.constant(program.constants[a])}
        elif kind == Kind.VARIABLE:
            by_degree = {1: tape.variable(a)}
        elif kind == Kind.SUM:
            by_degree = parts[a] | {
                k: tape.add(parts[a].get(k, ZERO), g) for k, g in parts[b].items()
            }
        else:
            by_degree = {}
            for i, left in parts[a].items():
                for j, right in parts[b].items():
                    if i + j <= degree:
                        by_degree[i + j] = tape.add(
                            by_degree.get(i + j, ZERO), tape.mul(left, right)
                        )
        parts.append(by_degree)
    return parts[program.outputs[0]].get(degree, ZERO)


def derivatives(program: Program, variables: int, tape: Tape) -> list[int]:
    """Return a gate for the derivative by each variable, by one backward pass (Lemma 7.14)."""
    copies, adjoints = program.copy_to(tape), [ZERO] * len(program)
    adjoints[program.outputs[0]] = ONE
    by_variable = [ZERO] * variables
    for gate, (kind, a, b) in reversed(list(enumerate(program))):
        if kind == Kind.VARIABLE:
            by_variable[a] = adjoints[gate]
        elif kind != Kind.CONSTANT:
            for operand, other in ((a, b), (b, a)):
                factor = copies[other] if kind == Kind.PRODUCT else ONE
                adjoints[operand] = tape.add(adjoints[operand], tape.mul(adjoints[gate], factor))
    return by_variable
