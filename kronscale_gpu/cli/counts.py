"""The subcommands that count: permanent, hafnian and partitions."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from ..counts.choosing import COVER_METHODS, METHODS
from ..counts.hafnians import hafnian
from ..counts.permanents import permanent
from ..counts.set_partitions import count_set_partitions
from ..engine.plan import plan
from ..formats import matrices, sets
from .command import (
    SUMMING,
    Command,
    Work,
    add_input,
    add_ring_options,
    hints_from,
    integers,
    keywords_from,
    one_plan,
)
from .messages import counted, note_read


def _matrix_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "a matrix", matrices.FORMATS, METHODS)
    add_ring_options(parser)
    parser.add_argument("--pattern", action="store_true", help="read what is not zero as 1")
    parser.add_argument("--atol", type=float, default=0, help="an absolute error that will do")


def _matrix(arguments: Namespace) -> Any:
    matrix = matrices.read_matrix(
        arguments.file, format=arguments.format, pattern=arguments.pattern, **hints_from(arguments)
    )
    kind = {"f": "floats", "c": "complex floats"}.get(matrix.dtype.kind, "exact numbers")
    note_read(arguments, f"a {' x '.join(map(str, matrix.shape))} matrix of {kind}")
    # MATLAB and numpy often keep whole numbers as floats.
    if (
        isinstance(arguments.ring, int)
        and isinstance(matrix, np.ndarray)
        and matrix.dtype.kind == "f"
    ):
        is_whole = (abs(matrix) <= 2**53).all() and (matrix == np.rint(matrix)).all()
        return matrix.astype(np.int64) if is_whole else matrix
    return matrix


def _permanent_arguments(parser: ArgumentParser) -> None:
    _matrix_arguments(parser)
    parser.add_argument("--rows", type=integers, metavar="R,R", help="how often each row occurs")
    parser.add_argument("--cols", type=integers, metavar="C,C", help="and each column")


def _permanent(arguments: Namespace) -> Work:
    counts = {"rows": arguments.rows, "cols": arguments.cols, "atol": arguments.atol}
    return one_plan(plan(permanent, _matrix(arguments), **counts, **keywords_from(arguments)))


def _hafnian_arguments(parser: ArgumentParser) -> None:
    _matrix_arguments(parser)
    parser.add_argument("--loop", action="store_true", help="let the diagonal weigh loops")
    parser.add_argument(
        "--repeats", type=integers, metavar="R,R", help="how often each index occurs"
    )


def _hafnian(arguments: Namespace) -> Work:
    matrix, keywords = _matrix(arguments), keywords_from(arguments) | {"atol": arguments.atol}
    return one_plan(plan(hafnian, matrix, arguments.loop, repeats=arguments.repeats, **keywords))


def _partitions_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "a family of sets", sets.FORMATS, COVER_METHODS)
    add_ring_options(parser)


def _partitions(arguments: Namespace) -> Work:
    family = sets.read_sets(arguments.file, format=arguments.format, **hints_from(arguments))
    items = family["universe"] if isinstance(family["universe"], int) else len(family["universe"])
    note_read(
        arguments,
        f"{counted(len(family['sets']), 'set')}, {counted(items, 'item')}"
        + (f", and {len(family['optional']):,} optional" if family["optional"] else ""),
    )
    return one_plan(plan(count_set_partitions, **family, **keywords_from(arguments)))


COMMANDS = [
    Command(
        "permanent",
        "The permanent of a matrix.",
        "matrix.csv --mod 998244353",
        _permanent_arguments,
        _permanent,
        SUMMING,
    ),
    Command(
        "hafnian",
        "The hafnian of a symmetric matrix.",
        "graph.mtx --pattern",
        _hafnian_arguments,
        _hafnian,
        SUMMING,
    ),
    Command(
        "partitions",
        "Count the exact covers by a family of sets.",
        "queens.dlx",
        _partitions_arguments,
        _partitions,
        SUMMING,
    ),
]
