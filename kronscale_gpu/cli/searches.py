"""The subcommands that find a witness: path, cycle, matching, tripartition and hamiltonian."""

import json
import math
import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from ..engine import CappedStep, Plan, Request, Session
from ..engine.plan import Outcome, plan
from ..errors import BudgetError, InputError
from ..formats import graphs
from ..formats.hints import Hints
from ..formats.sets import FORMATS as SET_FORMATS
from ..formats.sets import read_sets, read_triples
from ..searches import longest
from ..searches.cycles import find_cycle
from ..searches.hamiltonicity.solver import METHODS, hamiltonian_cycle
from ..searches.paths import find_path
from ..searches.tripartitions import find_tripartition
from ..searches.triples import METHODS as MATCHING_METHODS
from ..searches.triples import find_3d_matching
from .command import (
    COMPUTING,
    SEARCHING,
    Answer,
    Command,
    Work,
    add_input,
    hints_from,
    keywords_from,
    one_plan,
    options_from,
)
from .messages import counted, note_read

Find = Callable[..., list[Any] | None]
_LEAP_SECONDS = 0.05


def _add_k(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument("-k", "--k", type=int, help=f"{meaning}; default: the largest possible")


def _add_directed(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--directed", action=BooleanOptionalAction, help="default: as the file says"
    )


def _largest(find: Find, given: Any, keywords: dict[str, Any]) -> Plan[Any]:
    """Plan the search for the largest k: in leaps while answers are quick, and then one by one."""
    plan(find, given, 0, **keywords)  # refuses bad input and options now

    def attempt(session: Session, k: int, seconds: float) -> list[Any] | None:
        session.keep_time()
        seconds = max(min(seconds, session.seconds_left), 1e-9)
        outcome = plan(find, given, k, **keywords | {"max_seconds": seconds}).execute()
        session.note(outcome.methods, outcome.backends)
        return outcome.value

    def action(session: Session) -> list[Any] | None:
        best, leap = list[Any](), 1
        while True:
            found = None
            if leap > 1:
                with suppress(BudgetError):
                    found = attempt(session, len(best) + leap, _LEAP_SECONDS)
            elif not (found := attempt(session, len(best) + 1, math.inf)):
                return best or None
            best, leap = (found, 2 * leap) if found else (best, leap // 4 or 1)

    request = Request(
        "finding the largest k", {"max_seconds": keywords["max_seconds"], "progress": False}
    )
    method = "tensor" if keywords["decomposition"] else keywords["method"].replace("auto", "search")
    return Plan(request, CappedStep("a search for each of some k", action, method=method))


def _search(arguments: Namespace, find: Find, keywords: dict[str, Any], given: Any) -> Plan[Any]:
    if arguments.k is None and arguments.checkpoint:
        raise InputError("a checkpoint is for one search; name its size with -k")
    if arguments.k is None and find is find_3d_matching:
        return _largest(find, given, keywords)
    return plan(find, given, arguments.k, **keywords)


def _word(label: Any) -> str:
    """Format a label, in quotes if it could be misread or could steer a terminal."""
    text = str(label)
    is_plain = text.isprintable() and re.fullmatch(r'[^\s",]+', text) and text != "none"
    escaped = (json.dumps(c, ensure_ascii=not c.isprintable())[1:-1] for c in text)
    return text if is_plain else f'"{"".join(escaped)}"'


def _line(arguments: Namespace, words: list[str] | None) -> str:
    line = "none" if words is None else " ".join(words)
    return f"{len(words or ())}: {line}" if vars(arguments).get("k", 0) is None else line


def _graphs(arguments: Namespace) -> Iterable[Any]:
    """Read the command's graphs, as a stream if they come on standard input."""
    how = arguments.format, arguments.directed, Hints.checked(**hints_from(arguments))
    if arguments.file == "-" and not (arguments.json or arguments.checkpoint):
        read = graphs.stream_graphs(*how)
    else:
        read = graphs.read_graphs(arguments.file, *how)
    if isinstance(read, list) and len(read) == 1:
        sizes = counted(len(read[0]), "vertex", "vertices"), counted(read[0].size(), "edge")
        note_read(
            arguments, ", ".join([*sizes, "directed" if read[0].is_directed() else "undirected"])
        )
    elif isinstance(read, list):
        note_read(arguments, counted(len(read), "graph"))
        if arguments.checkpoint:
            raise InputError(
                f"{arguments.file} holds {len(read)} graphs, but a checkpoint is for one"
            )
    return read


def _for_each_graph(arguments: Namespace, planner: Callable[[Any], Plan[Any]]) -> Work:
    def answer(outcomes: list[Outcome]) -> Answer:
        witnesses = [outcome.value for outcome in outcomes]
        lines = (_line(arguments, found and list(map(_word, found))) for found in witnesses)
        sizes = [len(found or ()) for found in witnesses]
        value, size = (witnesses[0], sizes[0]) if len(outcomes) == 1 else (witnesses, sizes)
        return Answer(value, "\n".join(lines), facts={"k": size})

    return Work(map(planner, _graphs(arguments)), answer, is_a_line_each=True)


def _walk_arguments(meaning: str, parser: ArgumentParser) -> None:
    add_input(parser, "a graph", graphs.FORMATS, longest.METHODS)
    _add_k(parser, meaning)
    _add_directed(parser)


def _walk(find: Find, arguments: Namespace) -> Work:
    return _for_each_graph(arguments, partial(_search, arguments, find, keywords_from(arguments)))


def _matching_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "a triple a line", ("lines",), MATCHING_METHODS)
    _add_k(parser, "the number of triples")


def _matching(arguments: Namespace) -> Work:
    triples = read_triples(arguments.file, Hints.checked(**hints_from(arguments)))
    note_read(arguments, counted(len(triples), "triple"))

    def answer(found: list[int] | None) -> Answer:
        chosen = [triples[index] for index in found or ()]
        words = None if found is None else [",".join(map(_word, triple)) for triple in chosen]
        return Answer(found, _line(arguments, words), facts={"k": len(chosen), "triples": chosen})

    return one_plan(_search(arguments, find_3d_matching, keywords_from(arguments), triples), answer)


def _tripartition_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "three families of sets", SET_FORMATS, (), takes_decomposition=False, files=3)


def _tripartition(arguments: Namespace) -> Work:
    how = {"format": arguments.format, **hints_from(arguments)}
    read = {path: read_sets(path, **how)["sets"] for path in dict.fromkeys(arguments.file)}
    families = [read[path] for path in arguments.file]
    note_read(arguments, ", ".join(counted(len(family), "set") for family in families))
    # A file's labels are integers only if all of them are, and the files must agree.
    if len({type(label) for family in read.values() for row in family for label in row}) > 1:
        families = [[list(map(str, row)) for row in family] for family in families]

    def answer(found: tuple[frozenset[Any], ...] | None) -> Answer:
        if found is None:
            return Answer(None, "none")
        parts = list(map(sorted, found))
        return Answer(parts, "\n".join(" ".join(map(_word, part)) for part in parts))

    return one_plan(plan(find_tripartition, *families, **options_from(arguments)), answer)


def _hamiltonian_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "a graph", graphs.FORMATS, METHODS, takes_decomposition=False)
    parser.add_argument("--td", metavar="FILE", help="a tree decomposition in PACE's format")
    _add_directed(parser)


def _hamiltonian(arguments: Namespace) -> Work:
    keywords = options_from(arguments) | {"method": arguments.method}
    return _for_each_graph(
        arguments, partial(plan, hamiltonian_cycle, tree_decomposition=arguments.td, **keywords)
    )


COMMANDS = [
    Command(
        "path",
        "Find a path of k vertices.",
        "edges.txt -k 20",
        partial(_walk_arguments, "the number of vertices"),
        partial(_walk, find_path),
        SEARCHING,
    ),
    Command(
        "cycle",
        "Find a cycle of at least k vertices.",
        "edges.txt -k 12",
        partial(_walk_arguments, "the least number of vertices"),
        partial(_walk, find_cycle),
        SEARCHING,
    ),
    Command(
        "matching",
        "Find k triples that differ in every coordinate.",
        "triples.txt -k 8",
        _matching_arguments,
        _matching,
        SEARCHING,
    ),
    Command(
        "tripartition",
        "Find a set in each of three files such that the three partition all the elements.",
        "first.txt second.txt third.txt",
        _tripartition_arguments,
        _tripartition,
        COMPUTING,
    ),
    Command(
        "hamiltonian",
        "Find a Hamiltonian cycle.",
        "graph.gr --td graph.td",
        _hamiltonian_arguments,
        _hamiltonian,
        (*COMPUTING, "seed"),
    ),
]
