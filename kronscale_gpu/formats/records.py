"""Lists of labelled things, one a line: edges, triples and sets, cut into cells."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .cells import parse
from .hints import Hints
from .rows import Row, cells_of, masked, read_rows, split_comments, without_margins
from .source import Line, Source

_INTEGER = re.compile(r"[0０]|-?[1-9１-９][0-9０-９]{0,999}")
_AS_FLOAT = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.0+|\.[0-9]+[eE]\+?[0-9]{1,2}|[eE]\+[0-9]{2})")
_ATTRIBUTES = re.compile(
    r"""(?<=[^\s,;])[\s,;]+"?\{(?:['"].*)?\}"?\s*$"""
)  # as networkx writes them
_REMARK = re.compile(r"\s+(?:#|%|//)\s.*")
MISSING_WORDS = {"NA", "N/A", "<NA>", "#N/A", "nan", "NaN", "NAN", "null", "NULL", "None"}


class Records(NamedTuple):
    rows: list[Row]
    comments: list[Line]
    has_attributes: bool = False


def read_records(source: Source, hints: Hints) -> Records:
    lines, comments = split_comments(source, hints.comments is not False)
    if hints.comments is not False and any(f"{mark} " in source.text for mark in "#%/"):
        lines = [
            line if '"' in line.text else Line(line.number, _REMARK.sub("", line.text))
            for line in lines
        ]
    if bracketed := _bracketed(lines):
        return Records(bracketed, comments)
    has_attributes = bool(lines) and bool(_ATTRIBUTES.search(lines[-1].text))
    if has_attributes:
        lines = [Line(number, _ATTRIBUTES.sub("", text)) for number, text in lines]
    rows, separator = read_rows(lines, keeps_groups=True)
    rows = _with_one_separator(rows, separator)
    if hints.comments is None:
        _warn_of_comments(source, rows, comments, separator)
    if "'" in source.text and all(_is_quoted(cell) for cell in rows[-1].cells if cell):
        rows = [Row(line, list(map(_unquoted, cells))) for line, cells in rows]
    return Records(without_margins(rows), comments, has_attributes)


def _warn_of_comments(
    source: Source, rows: list[Row], comments: list[Line], separator: str
) -> None:
    """Warn of comments that have the shape of a row, unless they head the file's numbers."""
    ambiguous = [
        Row(line, cells_of(line, separator, True))
        for line in comments
        if re.match(r"\s*[#%]\w", line.text)
    ]
    widths = {len(row.cells) for row in rows[1:] or rows} if ambiguous else set()
    if not (ambiguous := [row for row in ambiguous if len(row.cells) in widths]):
        return
    is_heading = ambiguous[-1].line < rows[0].line and is_integer(rows[-1].cells[0])
    if not (is_heading and not any(map(is_integer, ambiguous[0].cells))):
        count = f", as are {len(ambiguous) - 1:,} more" if len(ambiguous) > 1 else ""
        source.caution(
            ambiguous[0].line, f"taken as a comment{count}; if it is data, pass comments=False"
        )


def warn_of_missing_values(
    source: Source, rows: Sequence[Row], labels: Sequence[Sequence[str]]
) -> None:
    """Warn of a label such as nan among numbers, or one that only ever ends a row."""
    words = set(itertools.chain.from_iterable(labels)) - {""}
    if not (missing := words & MISSING_WORDS):
        return
    is_last = all(missing.isdisjoint(group[:-1]) for group in labels)
    if all(map(is_integer, words - missing)) or (is_last and missing != {"NA"}):
        line, word = next(
            (row.line, word)
            for row, group in zip(rows, labels, strict=True)
            for word in group
            if word in missing
        )
        source.caution(line, f"{word} is taken as a label; if it marks a missing value, remove it")


def _with_one_separator(rows: list[Row], separator: str) -> list[Row]:
    """Split again at spaces if a cell holds several numbers, which are never one label."""
    if separator == " ":
        return rows
    for line, cells in (*rows[:20], *rows[-20:]):
        if '"' not in line.text and any(
            re.fullmatch(r"\d+([ \t]+[\d.]+)+", cell) for cell in cells
        ):
            if separator != "\t":
                raise line.fault("its cells are separated in more than one way; use one")
            return [Row(line, line.text.split()) for line, _ in rows]
    return rows


def _bracketed(lines: list[Line]) -> list[Row] | None:
    """Read a row from each pair of brackets, as Python and Mathematica print them."""
    if not lines or lines[-1].text.lstrip()[0] not in "([{]})":
        return None
    texts = [line.text.strip().removesuffix(",") for line in lines]
    joined = "\n".join(texts)
    is_list = bool(re.match(r"[\[{]\s*[(\[{]", joined)) and joined[-1] in "]}"
    is_list = is_list and not masked(joined[1:-1]).strip("x,\n ")
    if is_list:
        texts = joined[1:-1].split("\n")
    rows = []
    for line, text in zip(lines, texts, strict=True):
        groups = (
            cells_of(Line(line.number, text.replace('"', "'")), ",", True) if is_list else [text]
        )
        for group in filter(None, groups):
            is_title = line is lines[0] and len(lines) > 1 and group[0].isalpha()
            if not (is_title or _is_one_group(group)):
                return None
            inner = Line(line.number, group if is_title else group[1:-1])
            cells = cells_of(inner, "," if "," in inner.text else " ", True)
            rows.append(Row(line, [_unquoted(cell) for cell in cells if cell]))
    return [row for row in rows if row.cells]


def _is_one_group(text: str) -> bool:
    return text[0] + text[-1] in ("()", "[]", "{}") and not re.search(
        r"[()\[\]{}]", masked(text[1:-1])
    )


def _is_quoted(cell: str) -> bool:
    return len(cell) > 1 and cell[0] == cell[-1] == "'"


def _unquoted(cell: str) -> str:
    return cell[1:-1] if _is_quoted(cell) else cell


def is_integer(word: str) -> bool:
    """Say whether this is an integer, as Python writes one or as a table of floats does."""
    return bool(
        _INTEGER.fullmatch(word) or (_AS_FLOAT.fullmatch(word) and type(parse(word)) is int)
    )


def as_labels(groups: Sequence[Sequence[str]]) -> Sequence[Sequence[Any]]:
    """Convert the labels to integers if all are, and if no two would become one."""
    if groups and not all(map(is_integer, groups[0])):
        return groups
    words = set(itertools.chain.from_iterable(groups))
    if not all(map(is_integer, words)):
        return groups
    numbers = {word: parse(word) for word in words}
    if len(set(numbers.values())) < sum(
        map(str.isascii, words)
    ):  # as pandas writes 2.0 in a column that has gaps
        columns = (set(column) - {""} for column in itertools.zip_longest(*groups, fillvalue=""))
        if any(
            len({"." in word for word in column}) > 1
            or len({numbers[w] for w in column}) < len(column)
            for column in columns
        ):
            return groups
    return [list(map(numbers.__getitem__, group)) for group in groups]
