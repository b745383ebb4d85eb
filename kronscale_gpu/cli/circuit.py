"""The subcommand that writes out the paper's circuits."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..circuits import Circuit, circuit_hafnian, circuit_P, circuit_permanent
from ..engine.plan import plan
from ..errors import format_count
from .command import (
    Answer,
    Command,
    Work,
    add_decomposition_option,
    decomposition_from,
    layout_from,
    one_plan,
)

_BUILDERS: dict[str, Callable[..., Circuit]] = {
    "P": circuit_P,
    "permanent": circuit_permanent,
    "hafnian": circuit_hafnian,
}


def _arguments(parser: ArgumentParser) -> None:
    parser.add_argument("problem", choices=_BUILDERS)
    parser.add_argument("-n", "--n", type=int, required=True, help="P's n, or the matrix's order")
    parser.add_argument("-o", "--output", metavar="FILE", help="write it as .json or as .dot")
    add_decomposition_option(parser)


def _ryser_arcs(problem: str, n: int) -> int:
    """Count the arcs of a circuit by inclusion and exclusion, at two for each operation."""
    if problem == "permanent":  # along a Gray code: n sums, n - 1 products and the total
        return 4 * n * (2**n - 1)
    if problem == "P":  # three subset-sum transforms, two products and the total
        return 2 * (3 * 3 * n * 2 ** (3 * n - 1) + 3 * 2 ** (3 * n))
    pairs = n // 2  # at each point, a product and a sum for each edge of the levelled graph
    edges = sum((n - 2 * head) ** 2 for level in range(pairs) for head in range(level + 1))
    return 4 * edges * 2**pairs


def _circuit(arguments: Namespace) -> Work:
    decomposition, layout = decomposition_from(arguments.decomposition), layout_from(arguments)
    writing = plan(_BUILDERS[arguments.problem], arguments.n, decomposition, layout=layout)
    return one_plan(writing, partial(_written, arguments))


def _written(arguments: Namespace, circuit: Circuit) -> Answer:
    if arguments.output and arguments.output.lower().endswith((".dot", ".gv")):
        Path(arguments.output).write_text(circuit.to_dot())
    elif arguments.output:
        circuit.save(arguments.output)
    facts = {
        "variables": circuit.variable_count,
        "arcs": circuit.size,
        "depth": circuit.depth,
        "ryser_arcs": _ryser_arcs(arguments.problem, arguments.n),
    }
    names = {"ryser_arcs": "Ryser's arcs"}
    return Answer(
        facts, "\n".join(f"{names.get(k, k):<16}{format_count(v)}" for k, v in facts.items())
    )


COMMANDS = [
    Command(
        "circuit",
        "Write out one of the paper's circuits, and give its size beside Ryser's.",
        "permanent -n 9 --decomposition pratt:3 --output permanent9.json",
        _arguments,
        _circuit,
        ["dry-run"],
    )
]
