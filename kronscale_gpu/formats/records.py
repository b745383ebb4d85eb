"""Lists of labelled things, one a line: edges, triples and sets."""

import re
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from .cells import parse
from .rows import Row, read_rows, without_margins
from .source import Source

_HEADING = re.compile(
    r"(source|target|from|to|src|dst|dest|tail|head|start|end|node|vertex|weight|item|element)"
    r"[ _]?[12ab]?|unnamed: 0"
)


def read_records(source: Source, labels: int | None = None) -> list[Row]:
    """The rows below any title and header, without pandas's index column.

    `labels` is how many cells of a row name things, if not all.
    """
    given = read_rows(source)[0]
    rows = without_margins([row for row in map(_unbracketed, given) if any(row.cells)] or given)
    is_numeric = [
        all(type(parse(cell)) is int for cell in row.cells[:labels] if cell) for row in rows
    ]
    is_numeric[0] &= not _is_header(rows[0])
    # A few lines of words above nothing but numbers are no labels.
    start = is_numeric.index(True) if any(is_numeric) else 0
    is_few = start == 1 or start < len(rows) - start + 3
    if not (start and is_few and all(is_numeric[start:])) or any(map(_has_label, rows[:start])):
        start = next((i + 1 for i, row in enumerate(rows[:5]) if _is_header(row)), 0)
        names = set(rows[start - 1].cells[:labels]) - {"", "0", "1", "2"}
        if any(names.intersection(row.cells) for row in rows[start:]):  # so they are labels
            start = 0
    elif labels is None and not _is_header(rows[start - 1]):
        source.caution(rows[0].line, "taken as a title, since all the items below are numbers")
    if start == len(rows):
        raise InputError("there is a header, but nothing below it")
    if start and rows[start - 1].cells[0].lower() in ("", "unnamed: 0"):
        return [Row(line, cells[1:]) for line, cells in rows[start:]]
    return rows[start:]


def _unbracketed(row: Row) -> Row:
    return Row(row.line, [cell.strip("()[]{}' ") for cell in row.cells])


def _has_label(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    is_note = len(filled) > 3 or filled[0].endswith(":") or not row.cells[0]
    return not is_note and any(type(parse(cell)) is int for cell in filled)


def _is_header(row: Row) -> bool:
    names = [cell.lower() for cell in row.cells if cell]
    is_pandas = not row.cells[0] and names == list(map(str, range(len(names))))
    return len(names) > 1 and (is_pandas or all(map(_HEADING.fullmatch, names[:2])))


def as_labels(groups: Sequence[Sequence[str]]) -> list[list[Any]]:
    """Integers, if all of them are."""
    numbers = {word: parse(word) for group in groups for word in group}
    if all(type(number) is int for number in numbers.values()):
        return [[numbers[word] for word in group] for group in groups]
    return [list(group) for group in groups]


def leading_labels(rows: Sequence[Row], count: int, what: str) -> list[list[Any]]:
    for line, cells in rows:
        if len(cells) < count or not all(cells[:count]):
            raise line.fault(f"{what} needs {count} labels, but a cell is empty or missing")
    return as_labels([cells[:count] for _, cells in rows])
