"""The `kronscale` command."""

import argparse
import os
import re
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from enum import IntEnum
from importlib.metadata import version
from typing import Any

from ..engine import Options, Plan
from ..engine.description import describe, facts
from ..errors import BackendError, BudgetError, InputError
from . import circuit, counts, doctor, merge, searches, tensors
from .command import Answer, Command, add_shared_options
from .output import print_answer

COMMANDS: list[Command] = [
    command
    for module in (tensors, counts, searches, circuit, merge, doctor)
    for command in module.COMMANDS
]


class Exit(IntEnum):
    ANSWER = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    CANNOT_RUN = 3
    INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kronscale",
        description="Kronecker scaling of tensors, and the problems that it serves.",
        epilog="Exit codes: 0 an answer, 1 a failed check, 2 bad input, "
        "3 over a budget or no such backend, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=version("kronscale-gpu"))
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in COMMANDS:
        subparser = subparsers.add_parser(
            command.name,
            help=command.summary,
            description=command.summary,
            epilog=f"example:\n  kronscale {command.name} {command.example}".rstrip(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(subparser)
        add_shared_options(subparser)
        subparser.set_defaults(command=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    sys.set_int_max_str_digits(0)
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            return _run(arguments)
    except BrokenPipeError:  # the reader has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.ANSWER
    except InputError as error:
        _tell("error", error)
        return Exit.BAD_INPUT
    except OSError as error:
        _tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return Exit.BAD_INPUT
    except (BudgetError, BackendError, MemoryError) as error:
        _tell("error", str(error) or "out of memory")
        return Exit.CANNOT_RUN
    except KeyboardInterrupt:
        print("kronscale: interrupted", file=sys.stderr)
        return Exit.INTERRUPTED


def _run(arguments: argparse.Namespace) -> Exit:
    began = time.perf_counter()
    command = arguments.command
    if not command.is_resumable and (
        arguments.checkpoint or arguments.shard or arguments.scheduler
    ):
        raise InputError(
            f"{command.name} is not one sum of tasks, so it takes no --checkpoint, --shard or "
            "--scheduler"
        )
    with _connected(arguments.scheduler) as arguments.client:
        work = command.prepare(arguments)
        if arguments.dry_run and command.name != "plan":
            plans = list(work.plans)
            print_answer(
                _described(command, plans), [], time.perf_counter() - began, arguments.json
            )
            for plan in plans:
                plan.admit()
            return Exit.ANSWER
        outcomes = [plan.execute() for plan in work.plans]
        answer = work.answer(outcomes)
    if arguments.shard:
        print(f"kronscale: shard {arguments.shard} is in {arguments.checkpoint}", file=sys.stderr)
    print_answer(answer, outcomes, time.perf_counter() - began, arguments.json)
    return Exit.ANSWER if answer.passed else Exit.CHECK_FAILED


def _described(command: Command, plans: list[Plan[Any]]) -> Answer:
    if not plans:
        short = {"method": command.name, "estimated time": "seconds at most; there is no long job"}
        return Answer(short, "\n".join(f"{name:<16}{text}" for name, text in short.items()))
    label, costs = plans[0].request.label, [plan.cost for plan in plans]
    return Answer(facts(label, costs), describe(label, costs))


def _connected(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise BackendError(
            '--scheduler needs Dask; install the extra, as in `pip install ".[cluster]"`'
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {address} ({error})") from None


def _tell(kind: str, message: object) -> None:
    """The library's messages name keywords; here the remedy is a flag."""
    text = str(message).replace('ring="exact"', "--exact").replace("with ring=", "with --mod")
    text = text.replace("client=", "--scheduler").replace("tree_decomposition", "--td")
    text = re.sub(r"Decomposition\.(\w+)\((\d+)\) holds", r"--decomposition \1:\2 holds", text)
    flags = "|".join([*Options.__annotations__.keys() - {"ring"}, "method", "format", "directed"])
    text = re.sub(rf'\b({flags})=(?:"(\w+)")?(?=[ ,;]|$)', _as_flag, text)
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    print(f"kronscale: {kind}: {text}", file=sys.stderr)


def _as_flag(keyword: re.Match[str]) -> str:
    return f"--{keyword[1].replace('_', '-')} {keyword[2] or ''}".rstrip()
