"""What a subcommand is, and the options that all of them share."""

import argparse
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from ..engine import Plan
from ..engine.options import BACKENDS, Options
from ..engine.plan import Outcome
from ..errors import InputError
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.decompositions.formulas import FORMULAS
from ..tensors.tripartition.layout import Layout

# The shared options that a command can use, beside --json.
BUDGETS = ("memory", "max-seconds", "progress", "dry-run")
COMPUTING = ("backend", "threads", "devices", *BUDGETS)
SUMMING = (*COMPUTING, "checkpoint", "checkpoint-every", "scheduler", "shard")
SEARCHING = (*SUMMING[:-1], "seed")


class Answer(NamedTuple):
    value: Any
    text: str | None = None  # for people; by default, the value
    passed: bool = True
    facts: Mapping[str, Any] = {}  # more for --json
    refusal: str | None = None  # why what was asked for cannot run, said after the answer


class Work(NamedTuple):
    """The plans of a command, which run in turn, and what it makes of their outcomes."""

    plans: Iterable[Plan[Any]]
    answer: Callable[[list[Outcome]], Answer]
    is_a_line_each: bool = False  # so that each is printed as soon as it is known


def one_plan(plan: Plan[Any], present: Callable[[Any], Answer] = Answer) -> Work:
    return Work([plan], lambda outcomes: present(outcomes[0].value))


def unplanned(
    answer: Callable[[argparse.Namespace], Answer],
) -> Callable[[argparse.Namespace], Work]:
    """Make a short command, which has nothing to estimate, from the function that answers it."""
    return lambda arguments: Work([], lambda _: answer(arguments))


class Command(NamedTuple):
    name: str
    summary: str
    example: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    prepare: Callable[[argparse.Namespace], Work]
    uses: Collection[str] = ()

    @property
    def is_resumable(self) -> bool:
        """Whether the command is one sum of tasks, which can be checkpointed and shared out."""
        return "checkpoint" in self.uses


def add_shared_options(parser: argparse.ArgumentParser, uses: Collection[str]) -> None:
    """Add the shared flags. All commands accept all, so that a script can pass one set."""
    group = parser.add_argument_group("shared options")

    def add(flag: str, help: str, **how: Any) -> None:
        group.add_argument(
            flag, help=help if flag[2:] in (*uses, "json") else argparse.SUPPRESS, **how
        )

    add("--backend", choices=BACKENDS, help="default: auto")
    add("--threads", type=int, metavar="COUNT", help="default: all cores")
    add("--devices", type=integers, metavar="I,J", help="the GPUs to use; default: all")
    add("--memory", metavar="SIZE", help="such as 4GB; default: most of what is free")
    add("--max-seconds", type=float, metavar="S", help="refuse longer work; default: 30 days")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    add("--checkpoint", metavar="PATH", help="save progress there, and resume from it")
    add("--checkpoint-every", type=float, metavar="SECONDS", help="default: 60")
    add("--shard", metavar="I/K", help="do only slice I of K; `kronscale merge` adds them up")
    add("--scheduler", metavar="ADDRESS", help="share the work out on that Dask cluster")
    add("--seed", type=int, help="make a randomised search repeat")
    add("--json", action="store_true", help="print the value, method, backend and seconds as JSON")
    add("--dry-run", action="store_true", help="print the plan and a time estimate, and stop")


def add_input(
    parser: argparse.ArgumentParser,
    holding: str,
    formats: Collection[str],
    methods: Collection[str],
    takes_decomposition: bool = True,
    files: int | None = None,
) -> None:
    parser.add_argument("file", nargs=files, metavar="FILE", help=f"{holding}; - is standard input")
    parser.add_argument("--format", choices=formats, type=str.lower, help="default: by the content")
    parser.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a table's first row is one; default: by the content",
    )
    parser.add_argument(
        "--columns",
        metavar="A,B",
        help="the columns to read: names, numbers from 1, or ranges such as 2-",
    )
    parser.add_argument(
        "--comments",
        action=argparse.BooleanOptionalAction,
        help="whether lines that open with #, %% or // are; default: by the content",
    )
    if methods:
        parser.add_argument("--method", choices=methods, default="auto")
    if takes_decomposition:
        add_decomposition_option(parser)


def add_ring_options(parser: argparse.ArgumentParser) -> None:
    ring = parser.add_mutually_exclusive_group()
    ring.add_argument("--mod", type=int, dest="ring", metavar="M", help="compute modulo M")
    ring.add_argument(
        "--exact",
        action="store_const",
        const="exact",
        dest="ring",
        help="compute floats exactly, and round once",
    )


def add_decomposition_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--decomposition",
        metavar="SPEC",
        help="take the scaled route, with trimmed-pratt:D, trimmed-ryser:D, pratt:D, ryser:D, "
        "naive:D, a .json or .npz file, or U.csv,V.csv,W.csv[,SCALE]",
    )
    parser.add_argument(
        "--layout", type=integers, metavar="BLOCK[,GROUP]", help="default: the cheapest"
    )
    parser.add_argument(
        "--depth",
        type=int,
        metavar="K",
        help="use the decomposition on the layout's top K blocks only",
    )


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def options_from(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name, None) for name in Options.__annotations__}


def hints_from(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("header", "columns", "comments")}


def keywords_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the shared options with `method`, `decomposition` and `layout`."""
    route = {
        "method": arguments.method,
        "decomposition": decomposition_from(arguments.decomposition),
        "layout": layout_from(arguments),
    }
    return options_from(arguments) | route


def decomposition_from(spec: str | None) -> Any:
    if spec is None:
        return None
    pattern = rf"({'|'.join(FORMULAS)})(?:[:(]?(\d+)\)?)?"
    if formula := re.fullmatch(pattern, spec.replace("trimmed-", "trimmed_")):
        return getattr(Decomposition, formula[1])(int(formula[2] or 3))
    if len(parts := spec.split(",")) not in (3, 4) or os.path.exists(spec):
        return Decomposition.load(spec)
    from ..formats.cells import parse
    from ..formats.matrices import read_matrix

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*, not square")
        u, v, w = map(read_matrix, parts[:3])
        scale = parse(parts[3]) if parts[3:] else 1
        return Decomposition(
            u, v, w, scale=read_matrix(parts[3]).ravel() if scale is None else scale
        )


def sizes(text: str) -> int | list[int]:
    return integers(text) if "," in text else int(text)


def layout_from(arguments: argparse.Namespace) -> Layout | None:
    if arguments.layout and len(arguments.layout) > 2:
        raise InputError("--layout takes a block size and at most a group size, as in 2,3")
    if arguments.depth is not None and not arguments.layout:
        raise InputError("--depth counts the blocks of a layout; pass --layout BLOCK too")
    return Layout(*arguments.layout, depth=arguments.depth) if arguments.layout else None
