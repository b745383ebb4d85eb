"""What a subcommand is, and the options that all of them share."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..engine.options import BACKENDS
from ..errors import InputError
from ..tensors.decomposition import Decomposition
from ..tensors.formulas import FORMULAS
from ..tensors.layout import Layout


class Answer(NamedTuple):
    value: Any
    text: str | None = None  # for people; by default, the value
    passed: bool = True


class Command(NamedTuple):
    name: str
    summary: str
    example: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], Answer]


def add_shared_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("shared options").add_argument
    add("--backend", choices=BACKENDS, help="default: auto")
    add("--threads", type=int, metavar="COUNT", help="default: all cores")
    add("--devices", type=integers, metavar="I,J", help="the GPUs to use; default: all")
    add("--memory", metavar="SIZE", help="such as 4GB; default: most of what is free")
    add("--max-seconds", type=float, metavar="S", help="refuse longer work; default: 30 days")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    add("--json", action="store_true", help="print the value, method, backend and seconds as JSON")
    add("--dry-run", action="store_true", help="print the plan and a time estimate, and stop")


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


def add_decomposition_option(parser: argparse.ArgumentParser, with_layout: bool = False) -> None:
    parser.add_argument(
        "--decomposition",
        metavar="SPEC",
        help="take the scaled route, with pratt:D, ryser:D, naive:D or a .json or .npz file",
    )
    if with_layout:
        parser.add_argument(
            "--layout", type=integers, metavar="BLOCK[,GROUP]", help="default: blocks of D"
        )


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def options_from(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("ring", "backend", "threads", "devices", "memory", "max_seconds", "progress")
    return {name: getattr(arguments, name, None) for name in names}


def decomposition_from(spec: str | None) -> Any:
    if spec is None:
        return None
    if formula := re.fullmatch(rf"({'|'.join(FORMULAS)})(?:[:(]?(\d+)\)?)?", spec):
        return getattr(Decomposition, formula[1])(int(formula[2] or 3))
    return Decomposition.load(spec)


def layout_from(arguments: argparse.Namespace) -> Layout | None:
    if arguments.layout and len(arguments.layout) > 2:
        raise InputError("--layout takes a block size and at most a group size, as in 2,3")
    return Layout(*arguments.layout) if arguments.layout else None
