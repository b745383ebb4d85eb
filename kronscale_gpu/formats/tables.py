"""A matrix in delimited text, perhaps under a title and among headings.

Wherever a row or column of numbers might be either data or headings, the square reading is taken,
with a warning.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError, brief
from ..rings import Array
from . import clean
from .cells import as_array, looks_like_data, number, parse, require_rectangle
from .hints import Hints
from .rows import Row, read_rows, split_comments, without_margins
from .source import Line, Source

_KEEP = 'if that is wrong, pass format="plain"'


class Table(NamedTuple):
    matrix: Array
    side: list[str]  # the rows' labels, or none
    top: list[str]


def read_table(source: Source, hints: Hints, has_headings: bool = True) -> Array:
    matrix = clean.bare_table(source.data) if has_headings and hints == Hints() else None
    if matrix is None:
        matrix = read_headed_table(source, hints if has_headings else hints._replace(header=False))[
            0
        ]
    if has_headings and hints.header is hints.columns is None and len(matrix) != matrix.shape[1]:
        source.caution(
            None,
            f"the matrix is {len(matrix)} x {matrix.shape[1]}, not square. An index column, a "
            "header, "
            "totals or a second matrix may have been read into it: see columns= and header=True, "
            "or "
            'pass format="plain" if it is right',
        )
    return matrix


def read_headed_table(source: Source, hints: Hints) -> Table:
    rows, separator = read_rows(table_lines(source, hints.comments is not False))
    if separator == " ":
        rows = [Row(row.line, _with_complex_numbers_joined(row.cells)) for row in rows]
    scale, last, side, top = 1, rows[-1], list[str](), list[str]()
    if hints.header is not False:
        rows, scale = _below_titles(rows)
    rows = without_margins(rows)
    if hints.header or hints.columns:
        rows, side, top = _as_told(rows, hints)
    elif hints.header is None:
        rows, side, top = _inside_headings(source, _below_sizes(source, rows))
    if not rows or not rows[0].cells:
        raise InputError("there are headings, but no numbers")
    require_rectangle(rows)
    if len(rows) == len(rows[0].cells) + 1 and not last.cells[-1]:
        source.caution(last.line, "the last column is empty, and is left out")
    values = [
        number(cell, line, column)
        for line, cells in _with_decimal_points(rows, separator)
        for column, cell in enumerate(cells, 1 + bool(side))
    ]
    matrix = as_array(values if scale == 1 else [value * scale for value in values])
    return Table(matrix.reshape(len(rows), -1), side, top)


def table_lines(source: Source, has_comments: bool = True) -> list[Line]:
    """Return a table's lines, with R's headings made plain and nauty's rows of bits spaced out."""
    lines = split_comments(source, has_comments)[0]
    if lines and lines[0].text.lstrip().startswith(("[,1]", "[1,]")):
        return [Line(number, re.sub(r"\[,?(\d+),?\]", r"V\1", text)) for number, text in lines]
    order = len(lines[-1].text.strip()) if lines else 0
    above, square = lines[:-order], lines[-order:]
    is_bits = len(square) == order > 1 and all(
        re.fullmatch(f"[01]{{{order}}}", line.text.strip()) for line in square
    )
    if is_bits and all(
        re.fullmatch(rf"\s*(Graph 1, order )?{order}\.?\s*", row.text) for row in above
    ):
        return [Line(number, " ".join(text.strip())) for number, text in square]
    return lines


def _as_told(rows: list[Row], hints: Hints) -> tuple[list[Row], list[str], list[str]]:
    has_header = hints.header or (
        hints.header is None
        and (hints.names_columns or _is_text(_filled(rows[0])) or not rows[0].cells[0])
    )
    top, rows = rows[0].cells if has_header else [], rows[has_header:]
    if not rows:
        return rows, [], top
    require_rectangle(rows)
    side, width = [row.cells[0] for row in rows], len(rows[0].cells)
    top = ([""] if len(top) == width - 1 else []) + top
    has_index = not hints.columns and (top[:1] == [""] or _is_text(side))
    places = hints.places(top, width) or range(has_index, width)
    top = [top[place] for place in places] if len(top) == width else []
    return (
        [Row(line, [cells[place] for place in places]) for line, cells in rows],
        side if has_index else [],
        top,
    )


def _with_complex_numbers_joined(words: list[str]) -> list[str]:
    """Join the words of complex numbers as MATLAB shows them: 1.5 + 2.0i."""
    cells: list[str] = []
    for word in words:
        if len(cells) > 1 and cells[-1] in ("+", "-", "−") and word[-1:] in "ijIJ":
            cells[-2:] = ["".join([*cells[-2:], word])]
        else:
            cells.append(word)
    return cells


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _is_text(cells: Sequence[str]) -> bool:
    return not any(map(looks_like_data, cells))


def _below_titles(rows: list[Row]) -> tuple[list[Row], int]:
    """Return the rows below any titles, and the common factor that MATLAB prints above them."""
    scale = 1
    for start, (row, following) in enumerate(itertools.pairwise(rows)):
        if row.cells[1:] == ["*"] and parse(row.cells[0]):
            scale = parse(row.cells[0])
        elif not _is_title(row, following, len(_filled(rows[-1]))):
            return rows[start:], scale
    return rows[-1:], scale


def _is_title(row: Row, following: Row, width: int) -> bool:
    """Say whether a row is a title. A damaged row of the table is none, so it gets reported."""
    cells = _filled(row)
    if not _is_text(cells[:1]) or not re.search(r"^\W*[^\W\d]", cells[0]):
        return False
    numbers = sum(map(looks_like_data, cells))
    if numbers:
        is_note = cells[0].endswith(":") and following.line.number > row.line.number + 1
        return is_note or len(cells) - numbers > 1 or (len(cells) < width and numbers < 2)
    is_as_wide = len(cells) in (width, width - 1) or len(row.cells) == len(following.cells)
    is_header = is_as_wide and (len(cells) > 1 or not row.cells[0]) and cells[-1] != "="
    return not is_header or _is_text(_filled(following)) or not following.cells[0]


def _below_sizes(source: Source, rows: list[Row]) -> list[Row]:
    """Drop a first line that gives the order, or the numbers of rows and columns."""
    sizes, rest = list(map(parse, _filled(rows[0]))), rows[1:]
    if (
        not rest
        or len(sizes) > 2
        or not all(type(size) is int for size in sizes)
        or not rows[0].cells[0]
    ):
        return rows
    shape = [len(rest), len(rest[0].cells)]
    if len(sizes) == 1 and (shape[1] > 1 or sizes == shape[:1] == [1]):
        if len(rest) + 1 == shape[1] != sizes[0] or len(rows[0].cells) == shape[1] != sizes[0]:
            return rows  # rather a first row with cells missing
        if shape != sizes * 2:
            raise rows[0].line.fault(
                f"the order is given as {brief(sizes[0])}, but {shape[0]} row(s) follow, the first "
                f"with {shape[1]} entries on line {rest[0].line.number}"
            )
        return rest
    if sizes == shape == [2, 2]:
        source.caution(rows[0].line, f"taken as the matrix's size; {_KEEP}")
    return rest if sizes == shape and (shape[1] > 2 or shape == [2, 2]) else rows


def _counts(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    values = list(map(parse, cells))
    return any(values == list(range(start, start + len(cells))) for start in starts)


def _inside_headings(source: Source, rows: list[Row]) -> tuple[list[Row], list[str], list[str]]:
    """Return the rows without their headings, and the labels of the rows and the columns."""
    (line, top), rest = rows[0], rows[1:]
    side, width = [row.cells[0] for row in rest], len(rows[-1].cells)
    has_names = bool(rest) and all(side) and _is_text(side)

    def are_headings(cells: Sequence[str]) -> bool:
        return all(cells) and (_is_text(cells) or _counts(cells) or list(cells) == side)

    has_corner = not top[0] or top[0] == "Unnamed: 0" or (has_names and _is_text(top[:1]))
    is_named_row = top[0] and not _is_text(top[1:]) and len(rows) == width - 1
    if rest and len(top) == width > 1 and has_corner and are_headings(top[1:]) and not is_named_row:
        return _without_first_column(rest), side, top[1:]
    # pandas, with a name for its index or numbers for its columns.
    is_indexed = (
        len(rest) > 1
        and all(top[1:])
        and (top[1:] == side or _counts(side) or (has_names and not top[0]))
    )
    if (
        len(top) == width == len(rows)
        and is_indexed
        and (not top[0] or (_is_text(top[:1]) and (top[1:] == side or _counts(top[1:]))))
    ):
        return _without_first_column(rest), side, top[1:]
    if (
        len(rest) > 1
        and len(top) == width - 1
        and are_headings(top)
        and (has_names or _counts(side))
    ):
        return _without_first_column(rest), side, top
    names: list[str] = []
    if all(top) and _is_text(top) and rest:
        if len(top) != width - 1:  # which is a title
            require_rectangle(rows)
        rows, names = rest, top if len(top) == width else []
    elif width > 1 and len(top) == width != len(rows) and _counts(top, [0]):
        if len(rest) == width:
            source.caution(line, f"taken as pandas's header row; {_KEEP}")
            return rest, [], top
        if not (len(rows) == width - 1 and _counts([top[0], *side], [0])):
            source.caution(
                line, "taken as data, though it may be a header row; if so, pass header=True"
            )
    side = [row.cells[0] for row in rows]
    if len(rows) > 1 and all(side) and _is_text(side):
        return _without_first_column(rows), side, names[1:]
    if len(rows) == width - 1 > 1 and _counts(side, [0, 1] if rows is rest else [0]):
        source.caution(rows[0].line, f"the first column is taken as an index; {_KEEP}")
        return _without_first_column(rows), side, names[1:]
    return rows, [], names


def _without_first_column(rows: Sequence[Row]) -> list[Row]:
    return [Row(line, cells[1:]) for line, cells in rows]


def _with_decimal_points(rows: list[Row], separator: str) -> list[Row]:
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    if not commas:
        return rows
    line, cell = commas[0]
    may_be_thousands = all(re.fullmatch(r"\D?[1-9]\d?\d?(,\d{3})+", cell) for _, cell in commas)
    has_points = any("." in cell for _, cells in rows for cell in cells)
    if has_points or (may_be_thousands and separator != ";"):
        raise line.fault(
            f"the comma in {brief(cell)} may mark decimals or thousands; write numbers with one "
            "kind of decimal mark and no thousands separators"
        )
    return [Row(line, [cell.replace(",", ".") for cell in cells]) for line, cells in rows]
