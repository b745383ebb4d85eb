"""The subcommands that find a witness: path, cycle, matching and hamiltonian."""

import json
import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ..circuits.sieves import SEARCH_METHODS
from ..engine.report import Planned
from ..errors import BudgetError, InputError
from ..formats import graphs
from ..formats.sets import read_triples
from ..problems.cycles import find_cycle
from ..problems.hamiltonicity import hamiltonian_cycle
from ..problems.hamiltonicity.solver import METHODS
from ..problems.paths import find_path
from ..problems.triples import find_3d_matching
from .command import Answer, Command, add_input, keywords_from, options_from

Find = Callable[..., list[Any] | None]
_GLANCE_SECONDS = 0.05


def _add_k(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument("-k", "--k", type=int, help=f"{meaning}; default: the largest possible")


def _add_directed(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--directed", action=BooleanOptionalAction, help="default: as the file says"
    )


def _largest(find: Find, keywords: dict[str, Any]) -> list[Any] | None:
    """Leaps while the answers are quick. Then it goes up by one, each step costing all before."""
    best: list[Any] = []
    leap, hasty = 1, keywords | {"max_seconds": _GLANCE_SECONDS}
    while True:
        found = None
        if leap > 1:
            with suppress(BudgetError, Planned):
                found = find(len(best) + leap, **hasty)
        elif not (found := find(len(best) + 1, **keywords)):
            return best or None
        best, leap = (found, 2 * leap) if found else (best, leap // 4 or 1)


def _search(arguments: Namespace, find: Find) -> list[Any] | None:
    keywords = keywords_from(arguments)
    if arguments.k is not None:
        return find(arguments.k, **keywords)
    if arguments.checkpoint:
        raise InputError("a checkpoint is for one search; name its size with -k")
    return _largest(find, keywords)


def _word(label: Any) -> str:
    """A label that could be misread, or could steer a terminal, is quoted."""
    text = str(label)
    is_plain = text.isprintable() and re.fullmatch(r'[^\s",]+', text) and text != "none"
    return text if is_plain else json.dumps(text)


def _line(arguments: Namespace, words: list[str] | None) -> str:
    line = "none" if words is None else " ".join(words)
    return f"{len(words or ())}: {line}" if vars(arguments).get("k", 0) is None else line


def _for_each_graph(arguments: Namespace, solve: Callable[[Any], list[Any] | None]) -> Answer:
    read = graphs.read_graph(arguments.file, format=arguments.format, directed=arguments.directed)
    is_many = isinstance(read, list)
    if is_many and arguments.checkpoint:
        raise InputError(f"{arguments.file} holds {len(read)} graphs, but a checkpoint is for one")
    witnesses = list(map(solve, read if is_many else [read]))
    lines = (_line(arguments, found and list(map(_word, found))) for found in witnesses)
    sizes = [len(found or ()) for found in witnesses]
    value, size = (witnesses, sizes) if is_many else (witnesses[0], sizes[0])
    return Answer(value, "\n".join(lines), facts={"k": size})


def _walk_arguments(meaning: str, parser: ArgumentParser) -> None:
    add_input(parser, "a graph", graphs.FORMATS, SEARCH_METHODS)
    _add_k(parser, meaning)
    _add_directed(parser)


def _walk(find: Find, arguments: Namespace) -> Answer:
    return _for_each_graph(arguments, lambda graph: _search(arguments, partial(find, graph)))


def _matching_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "a triple a line", ("lines",), SEARCH_METHODS)
    _add_k(parser, "the number of triples")


def _matching(arguments: Namespace) -> Answer:
    triples = read_triples(arguments.file)
    found = _search(arguments, partial(find_3d_matching, triples))
    chosen = [triples[index] for index in found or ()]
    words = None if found is None else [",".join(map(_word, triple)) for triple in chosen]
    return Answer(found, _line(arguments, words), facts={"k": len(chosen), "triples": chosen})


def _hamiltonian_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "a graph", graphs.FORMATS, METHODS, takes_decomposition=False)
    parser.add_argument("--td", metavar="FILE", help="a tree decomposition in PACE's format")
    _add_directed(parser)


def _hamiltonian(arguments: Namespace) -> Answer:
    keywords = options_from(arguments) | {"method": arguments.method}
    return _for_each_graph(
        arguments, partial(hamiltonian_cycle, tree_decomposition=arguments.td, **keywords)
    )


COMMANDS = [
    Command(
        "path",
        "Find a path of k vertices.",
        "edges.txt -k 20",
        partial(_walk_arguments, "the number of vertices"),
        partial(_walk, find_path),
        True,
    ),
    Command(
        "cycle",
        "Find a cycle of at least k vertices in a bipartite graph.",
        "edges.txt -k 12",
        partial(_walk_arguments, "the least number of vertices"),
        partial(_walk, find_cycle),
        True,
    ),
    Command(
        "matching",
        "Find k triples that differ in every coordinate.",
        "triples.txt -k 8",
        _matching_arguments,
        _matching,
        True,
    ),
    Command(
        "hamiltonian",
        "Find a Hamiltonian cycle.",
        "graph.gr --td graph.td",
        _hamiltonian_arguments,
        _hamiltonian,
    ),
]
