"""The `kronscale` command."""

import argparse
import io
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from enum import IntEnum
from importlib import import_module
from typing import Any

from .. import __version__, startup
from ..engine import Plan
from ..engine.description import describe, facts
from ..engine.plan import forecast_of
from ..errors import BackendError, BudgetError, InputError
from .command import Answer, Command, add_shared_options
from .messages import say, tell
from .output import print_answer

_MODULES = ("tensors", "counts", "searches", "rank_search", "circuit", "merge", "doctor")


class Exit(IntEnum):
    ANSWER = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    CANNOT_RUN = 3
    INTERRUPTED = 130


def commands() -> Iterator[Command]:
    """Yield the subcommands, importing each module only when its turn comes."""
    for module in _MODULES:
        yield from import_module(f".{module}", __name__).COMMANDS


def build_parser(argv: Sequence[str] = ()) -> argparse.ArgumentParser:
    """Build the parser, for only the command that `argv` opens with if it can: that is quicker."""
    parser = argparse.ArgumentParser(
        prog="kronscale",
        description="Kronecker scaling of tensors, and the problems that it serves.",
        epilog="Exit codes: 0 an answer, 1 a failed check, 2 bad input, "
        "3 over a budget or no such backend, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    chosen = next((command for command in commands() if command.name in argv[:1]), None)
    for command in [chosen] if chosen else commands():
        subparser = subparsers.add_parser(
            command.name,
            help=command.summary,
            description=command.summary,
            epilog=f"example:\n  kronscale {command.name} {command.example}".rstrip(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(subparser)
        add_shared_options(subparser, command.uses)
        subparser.set_defaults(command=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    sys.set_int_max_str_digits(0)
    try:
        startup.finish()
        if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the console's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        argv = sys.argv[1:] if argv is None else argv
        arguments = build_parser(argv).parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            return _run(arguments)
    except BrokenPipeError:  # the reader has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.ANSWER
    except InputError as error:
        tell("error", error)
        return Exit.BAD_INPUT
    except OSError as error:
        tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return Exit.BAD_INPUT
    except (BudgetError, BackendError, MemoryError) as error:
        tell("error", str(error) or "out of memory")
        return Exit.CANNOT_RUN
    except KeyboardInterrupt:
        say("interrupted")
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
    with _connected(arguments.scheduler) as arguments.client, _naming(arguments.checkpoint):
        work = command.prepare(arguments)
        if arguments.dry_run and command.name != "plan":
            plans = list(work.plans)
            print_answer(
                _described(command, plans), [], time.perf_counter() - began, arguments.json
            )
            for plan in plans:
                plan.admit()
            return Exit.ANSWER
        if work.is_a_line_each and not arguments.json:
            for plan in work.plans:
                print_answer(work.answer([plan.execute()]), [], 0, as_json=False)
            return Exit.ANSWER
        outcomes = [plan.execute() for plan in work.plans]
        answer = work.answer(outcomes)
    if arguments.shard:
        say(f"shard {arguments.shard} is in {arguments.checkpoint}")
    if "read" in arguments:
        answer = answer._replace(facts={**answer.facts, "read": arguments.read})
    print_answer(answer, outcomes, time.perf_counter() - began, arguments.json)
    if answer.refusal:
        raise BackendError(answer.refusal)
    return Exit.ANSWER if answer.passed else Exit.CHECK_FAILED


def _described(command: Command, plans: list[Plan[Any]]) -> Answer:
    if not plans:
        short = {"method": command.name, "estimated time": "seconds at most; there is no long job"}
        return Answer(short, "\n".join(f"{name:<16}{text}" for name, text in short.items()))
    label, costs = plans[0].request.label, list(map(forecast_of, plans))
    return Answer(facts(label, costs), describe(label, costs))


@contextmanager
def _naming(checkpoint: str | None) -> Iterator[None]:
    """Say where the progress is, if a signal or Ctrl-C ends the run."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if checkpoint and os.path.isfile(checkpoint):
            say(f"the progress is saved in {checkpoint}; --dry-run says how much is left")
        raise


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
