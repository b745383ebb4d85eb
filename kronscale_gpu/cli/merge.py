"""The subcommand that adds up the shards of a job array."""

from argparse import ArgumentParser, Namespace

from ..engine.shards import merge
from .command import Answer, Command, unplanned


def _arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="every shard's checkpoint")


def _merge(arguments: Namespace) -> Answer:
    return Answer(merge(arguments.files))


COMMANDS = [
    Command("merge", "Add up the shards of a run.", "shard-*.ckpt", _arguments, unplanned(_merge))
]
