"""Delimited text, cut into cells."""

import csv
import itertools
import operator
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import InputError
from .source import Line, Source

_SPACED_DECIMAL_COMMAS = re.compile(r"\s*+(?:[^\s,]++(?:,\d[^\s,]*+)?+(?:\s++|$)){2,}+")
# A spreadsheet's errors, such as #DIV/0!, are no comments.
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A))")
_GROUP = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_MARKED_LABEL = re.compile(r"#(?<=[,;\t ]#)(?![A-Z/0]+[!?]|N/A)\w")
_SAMPLE = 1000  # lines at either end, which decide the separator


class Row(NamedTuple):
    line: Line
    cells: list[str]


def split_comments(source: Source, has_comments: bool = True) -> tuple[list[Line], list[Line]]:
    """Return the lines that are not comments, and those that are."""
    if not (has_comments and any(mark in source.text for mark in ("#", "%", "//"))):
        return source.lines, []
    is_comment = [bool(_COMMENT.match(line.text)) for line in source.lines]
    ambiguous = (
        line.text
        for line, is_marked in zip(source.lines, is_comment, strict=True)
        if not is_marked or is_attached(line)
    )
    if _MARKED_LABEL.search(source.text) and any(map(_MARKED_LABEL.search, ambiguous)):
        is_comment = [
            is_marked and not is_attached(line)
            for line, is_marked in zip(source.lines, is_comment, strict=True)
        ]
    return list(itertools.compress(source.lines, map(operator.not_, is_comment))), list(
        itertools.compress(source.lines, is_comment)
    )


def is_attached(comment: Line) -> bool:
    """Say whether a word follows the mark directly, as in `#a,b`, which could be data."""
    return bool(re.match(r"\s*#\w", comment.text))


def read_rows(lines: list[Line], keeps_groups: bool = False) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and their separator, which is a space for any spacing.

    With `keeps_groups`, what stands in brackets is never cut.
    """
    if lines and (declared := re.fullmatch(r'\s*"?sep=(.)"?[\s,;]*', lines[0].text, re.IGNORECASE)):
        separator, lines = declared[1], lines[1:]
    else:
        sample = [line.text for line in (*lines[:_SAMPLE], *lines[_SAMPLE:][-_SAMPLE:])]
        separator = _separator(list(map(masked, sample)) if keeps_groups else sample)
    if not (
        rows := [
            row
            for row in map(Row, lines, _all_cells(lines, separator, keeps_groups))
            if any(row.cells)
        ]
    ):
        raise InputError("the file is empty but for comments or separators")
    return rows, separator


def _all_cells(lines: list[Line], separator: str, keeps_groups: bool) -> Iterator[list[str]]:
    texts = [line.text for line in lines]
    whole = "".join(texts)
    marks = '"([{' + (";," if separator == " " else " \t\xa0".replace(separator, ""))
    if any(mark in whole for mark in marks):
        return (cells_of(line, separator, keeps_groups) for line in lines)
    return map(str.split, texts, itertools.repeat(None if separator == " " else separator))


def masked(text: str) -> str:
    """Blot out what stands in brackets, up to three deep."""
    for _ in range(3):
        text = _GROUP.sub(lambda group: "x" * len(group[0]), text)
    return text


def _separator(texts: Sequence[str]) -> str:
    """Pick the first separator that most lines have, so that a title does not decide."""
    bare = [
        text for text in (re.sub(r'"[^"]*"', "x", text).strip(" \t;,") for text in texts) if text
    ]
    for separator in ";\t,":
        having = [text for text in bare if separator in text]
        is_alone = not any(re.search(r"[\s;,]", text) for text in bare if separator not in text)
        if having and (2 * len(having) >= len(bare) or separator in bare[-1] or is_alone):
            is_decimal = separator == "," and all(map(_SPACED_DECIMAL_COMMAS.fullmatch, having))
            is_spaced = re.search(r"\d\s+\D?\d", having[-1]) or _end_in_decimal_weights(having)
            return " " if is_decimal and is_spaced else separator
    is_piped = bare and all("|" in text.strip("|") and " " not in text for text in bare)
    return "|" if is_piped else " "


def _end_in_decimal_weights(texts: Sequence[str]) -> bool:
    """Return whether each text is two labels and a number with a decimal comma, among spaces."""
    return all(re.fullmatch(r"(?:[^\s,]+\s+){2}[+-]?\d+,\d+(?:[eE][+-]?\d+)?", t) for t in texts)


def cells_of(line: Line, separator: str, keeps_groups: bool = False) -> list[str]:
    text = line.text.strip().rstrip(";,") if separator == " " else line.text
    if '"' in text:
        try:
            (cells,) = csv.reader([text], delimiter=separator, skipinitialspace=True, strict=False)
        except (csv.Error, ValueError) as error:
            raise line.fault(f"its quotes cannot be read ({error})") from None
    elif keeps_groups and ("(" in text or "[" in text or "{" in text):
        pattern = (
            r"\S+"
            if separator == " "
            else f"(?:^|(?<={re.escape(separator)}))[^{re.escape(separator)}]*"
        )
        cells = [text[slice(*cell.span())] for cell in re.finditer(pattern, masked(text))]
    elif separator == " ":
        return text.split()
    else:
        cells = text.split(separator)
    return list(map(str.strip, cells))


def without_margins(rows: list[Row]) -> list[Row]:
    """Drop the columns at either side that are empty in every row."""
    width = max(len(row.cells) for row in rows)

    def is_filled(place: int) -> bool:
        return any(place < len(cells) and cells[place] for _, cells in rows)

    first, last = (next(filter(is_filled, places)) for places in (range(width), range(width)[::-1]))
    return (
        rows
        if (first, last) == (0, width - 1)
        else [Row(line, cells[first : last + 1]) for line, cells in rows]
    )
