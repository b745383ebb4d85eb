"""Delimited text, cut into cells."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError
from .source import Line, Source

_SPACED_DECIMAL_COMMAS = re.compile(r"\s*+(?:[^\s,]++(?:,\d[^\s,]*+)?+(?:\s++|$)){2,}+")


class Row(NamedTuple):
    line: Line
    cells: list[str]


def read_rows(source: Source) -> tuple[list[Row], str]:
    """The rows, without empty margins, and their separator, which is a space for any spacing."""
    # A spreadsheet's errors, such as #DIV/0!, are no comments.
    lines = [
        line for line in source.lines if not re.match(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A))", line.text)
    ]
    if lines and (declared := re.fullmatch(r'\s*"?sep=(.)"?[\s,;]*', lines[0].text, re.IGNORECASE)):
        separator, lines = declared[1], lines[1:]
    else:
        separator = _separator([line.text for line in lines])
    rows = [row for line in lines if any((row := Row(line, _cells(line, separator))).cells)]
    if not rows:
        raise InputError("the file is empty but for comments or separators")
    return rows, separator


def _separator(texts: Sequence[str]) -> str:
    """The first that most lines have between two cells, so that a title does not decide."""
    bare = [
        text for text in (re.sub(r'"[^"]*"', "x", text).strip(" \t;,") for text in texts) if text
    ]
    for separator in ";\t,":
        having = [text for text in bare if separator in text]
        is_alone = not any(re.search(r"[\s;,]", text) for text in bare if separator not in text)
        if having and (2 * len(having) >= len(bare) or separator in bare[-1] or is_alone):
            is_decimal = separator == "," and all(map(_SPACED_DECIMAL_COMMAS.fullmatch, having))
            return (
                " "
                if is_decimal and all(re.search(r"\d\s+\D?\d", text) for text in having[-1:])
                else separator
            )
    return " "


def _cells(line: Line, separator: str) -> list[str]:
    text = line.text.strip().rstrip(";,") if separator == " " else line.text
    if '"' not in text:
        return (
            text.split() if separator == " " else [cell.strip() for cell in text.split(separator)]
        )
    try:
        (cells,) = csv.reader([text], delimiter=separator, skipinitialspace=True)
    except (csv.Error, ValueError) as error:
        raise line.fault(f"its quotes cannot be read ({error})") from None
    return [cell.strip() for cell in cells]


def without_margins(rows: Sequence[Row]) -> list[Row]:
    """Drops the columns at either side that are empty in every row."""
    filled = [[place for place, cell in enumerate(row.cells) if cell] for row in rows]
    first, end = min(own[0] for own in filled), max(own[-1] for own in filled) + 1
    return [Row(row.line, row.cells[first:end]) for row in rows]
