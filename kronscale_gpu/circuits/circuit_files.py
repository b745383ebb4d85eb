"""Circuits as JSON (see docs/formats.md) and as DOT."""

import importlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, brief, whole_number
from ..files import FilePath, as_text, from_json, naming, require_version, to_json
from .program import Program
from .tape import Kind, Tape

FORMAT, VERSION = "kronscale-circuit", 1
MOST_VARIABLES = 10**7
_SIGNS = {Kind.SUM: "+", Kind.PRODUCT: "*"}


def save(path: FilePath, program: Program, variables: int, is_vector: bool) -> None:
    gates: list[list[Any]] = []
    for kind, a, b in program:
        if kind >= Kind.SUM:
            gates.append([_SIGNS[Kind(kind)], a, b])
        elif kind == Kind.VARIABLE:
            gates.append(["x", a])
        elif isinstance(constant := program.constants[a], np.ndarray):
            field: Any = type(constant)
            gates.append(
                ["gf", *to_json([int(constant), field.order, int(field.irreducible_poly)])]
            )
        else:
            gates.append(["c", to_json(constant)])
    outputs = program.outputs.tolist()
    record = {"format": FORMAT, "version": VERSION, "variables": variables}
    record |= {"outputs": outputs if is_vector else outputs[0], "gates": gates}
    Path(path).write_text(json.dumps(record, separators=(",", ":")) + "\n")


def load(path: FilePath) -> tuple[Tape, int | list[int], int]:
    with naming(path):
        record = json.loads(Path(path).read_bytes())
        require_version(record, FORMAT, VERSION)
        variables = whole_number(record["variables"], "variables", most=MOST_VARIABLES)
        tape, numbers = Tape(), list[int]()

        def earlier(gate: Any) -> int:
            return numbers[whole_number(gate, "a gate's number", most=len(numbers) - 1)]

        for sign, *rest in record["gates"]:
            if sign in ("+", "*"):
                numbers.append((tape.add if sign == "+" else tape.mul)(*map(earlier, rest)))
            elif sign == "x":
                (index,) = rest
                numbers.append(tape.variable(whole_number(index, "a variable", most=variables - 1)))
            else:
                numbers.append(tape.constant(_constant(sign, *from_json(rest))))
        outputs = record["outputs"]
        gates = list(map(earlier, outputs)) if isinstance(outputs, list) else earlier(outputs)
        return tape, gates, variables


def _constant(sign: Any, value: Any, order: int = 0, polynomial: int = 0) -> Any:
    if sign == "c" and hasattr(value, "real"):
        return value
    if sign != "gf":
        raise InputError(f"the gate {brief([sign, value])} is not known")
    try:
        galois = importlib.import_module("galois")
    except ImportError:
        raise InputError("it has constants in a finite field; install galois to read it") from None
    is_extension = whole_number(order, "a field's order", 2, 2**64) % 2 == 0 and order > 2
    return galois.GF(order, irreducible_poly=polynomial if is_extension else None)(value)


def to_dot(program: Program) -> str:
    lines, outputs = ["digraph circuit {", "  rankdir=BT;"], set(program.outputs.tolist())
    for gate, (kind, a, b) in enumerate(program):
        label = _SIGNS.get(Kind(kind)) or (f"x{a}" if kind else as_text(program.constants[a]))
        shape = "doublecircle" if gate in outputs else "circle" if kind >= Kind.SUM else "box"
        lines.append(f"  g{gate} [label={json.dumps(label)}, shape={shape}];")
        if kind >= Kind.SUM:
            lines.append(f"  g{a} -> g{gate}; g{b} -> g{gate};")
    return "\n".join([*lines, "}", ""])
