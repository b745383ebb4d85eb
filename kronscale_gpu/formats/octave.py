"""Octave's own text format, which `save` writes by default."""

import re
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..rings import Array
from .arrays import the_matrix
from .cells import as_array, number
from .source import Line, Source

_MOST_ENTRIES = 10**8  # of a diagonal or sparse matrix, which is written out
_SKIPPED = ("string", "sq_string", "scalar", "complex scalar", "bool")


def is_octave(source: Source) -> bool:
    return bool(re.match(r"(?:#[^\n]*\n)?# name: .*\n# type: ", source.opening))


def read_octave(source: Source) -> Array:
    variables: list[tuple[dict[str, tuple[Line, str]], list[Line]]] = []
    for line in source.lines:
        if key := re.match(r"# (\w+): (.*)", line.text):
            variables += [({}, [])] if key[1] == "name" or not variables else []
            variables[-1][0][key[1]] = line, key[2].strip()
        elif variables:
            variables[-1][1].append(line)
    kept = [
        variable for variable in variables if variable[0]["type"][1] not in _SKIPPED
    ] or variables
    return the_matrix(source, {keys["name"][1]: _matrix(keys, lines) for keys, lines in kept})


def _matrix(keys: dict[str, tuple[Line, str]], lines: list[Line]) -> Array:
    head, kind = keys["type"]
    if (
        not kind.endswith("matrix")
        or "permutation" in kind
        or keys.get("ndims", (0, "2"))[1] != "2"
    ):
        raise head.fault(f"Octave's type {brief(kind)} is not read; save full(A), or use -v7")
    if is_by_columns := "ndims" in keys:
        if not lines:
            raise head.fault("Octave's sizes are missing")
        sizes, *lines = lines
        height, width = (sizes.whole(word, "the size") for word in sizes.words(2, "rows columns"))
    else:
        height, width = (
            keys[name][0].whole(keys[name][1], "the size") for name in ("rows", "columns")
        )
    values = as_array(
        [
            _number(word, line)
            for line in lines
            for word in line.text.split()[(2 if "sparse" in kind else 0) :]
        ]
    )
    if "sparse" in kind:
        places = [
            [
                line.whole(word, "the place", 1, most) - 1
                for word, most in zip(
                    line.words(3, "row column value"), (height, width), strict=False
                )
            ]
            for line in lines
        ]
    elif "diagonal" in kind:
        places = [[i, i] for i in range(min(height, width, len(values) + 1))]
    elif len(values) == height * width:
        return values.reshape((height, width), order="F" if is_by_columns else "C")
    else:
        raise head.fault(
            f"Octave declares {height} x {width} entries, but there are {len(values):,}"
        )
    if len(places) != len(values) or height * width > _MOST_ENTRIES:
        raise InputError(
            "Octave's matrix is cut short, or too large for its text; save it with -v7"
        )
    matrix = np.zeros((height, width), values.dtype)
    matrix[*np.array(places, int).reshape(-1, 2).T] = values
    return matrix


def _number(word: str, line: Line) -> Any:
    if parts := re.fullmatch(r"\((.*),(.*)\)", word):
        return complex(number(parts[1], line), number(parts[2], line))
    return number(word, line)
