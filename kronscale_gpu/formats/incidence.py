"""A family of sets as its incidence matrix: a row for each set, and a column for each item."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from . import matrices
from .cells import parse
from .hints import Hints
from .matrix_market import Entries
from .records import as_labels
from .rows import Row, split_comments
from .source import Line, Source
from .tables import read_headed_table


def can_only_be_incidence(rows: Sequence[Row]) -> bool:
    """Return whether the rows are of 0 and 1, with a repeat that no set could have.

    The first column may be an index, and the rows above the last three may be headings.
    """
    inner = {cell for row in rows[1:][-3:] or rows for cell in row.cells[1:]} - {""}
    if not 0 < len(inner) <= 4 or not {*map(parse, inner)} <= {0, 1}:
        return False
    filled = ([cell for cell in row.cells if cell] for row in rows)
    return any(len(set(cells)) < len(cells) for cells in filled)


def are_rows_of_bits(lines: Sequence[Line]) -> bool:
    texts = [line.text.strip() for line in lines]
    return len({*map(len, texts)}) == 1 and all(re.fullmatch("[01]{2,}", text) for text in texts)


def read_incidence(source: Source, hints: Hints) -> dict[str, Any]:
    """Return the family of a 0/1 matrix in any format. Its items are the headings, or 0, 1, ..."""
    names: list[str] = []
    matrix: Any
    if (format := matrices.detect(source)) == "table":
        if are_rows_of_bits(lines := split_comments(source)[0]):
            source.lines = [Line(number, " ".join(text.strip())) for number, text in lines]
        matrix, _, names = read_headed_table(source, hints)
    else:
        hints.require_none(format)
        matrix = matrices.read_entries(source, format)
    if len(matrix.shape) != 2:
        raise InputError(f"it has the shape {matrix.shape}, but an incidence matrix has two axes")
    if not isinstance(matrix, Entries):
        rows, columns = np.nonzero(matrix)
        matrix = Entries(matrix.shape, rows, columns, matrix[rows, columns])
    (height, width), rows, columns, values = matrix
    if len(others := np.flatnonzero((values != 0) & (values != 1))):
        row, column, value = (array[others[0]] for array in (rows, columns, values))
        raise InputError(
            f"row {row + 1} has {value} in column {column + 1}, but an incidence matrix holds only "
            "0 and 1"
        )
    is_named = all(names) and len(set(names)) == width > 0
    items = list(as_labels([names])[0] if is_named else range(width))
    sets: list[list[Any]] = [[] for _ in range(height)]
    for row, column in zip(rows[values != 0].tolist(), columns[values != 0].tolist(), strict=True):
        sets[row].append(items[column])
    return {"sets": sets, "universe": items, "optional": []}
