"""A matrix in brackets: JSON, or pasted from numpy, Python, MATLAB, Julia or Mathematica."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..rings import Array
from .cells import as_array, number, require_rectangle
from .source import Line, Source

_ASSIGNMENT, _CALL = r"[\w\[\]]{1,40}\s*+:?=\s*+", r"[\w.]{1,40}[(\[]\s*+(?=[\[{])"
_JULIA_TYPE = r"(?:Complex|Float|U?Int|Bool|Big|Rational|Real|Number|Any)[\w{}]{0,40}(?=\[)"
OPENING = re.compile(rf"\s*+(?:{_ASSIGNMENT})?(?:{_CALL}|{_JULIA_TYPE})?([\[{{])")
MATHEMATICA_COMMENT = re.compile(r"(?s)\(\*.{0,2000}?\*\)")
_CLOSING = re.compile(
    r"(?:[\s,;)\]]|(?:dtype|shape)\s*=\s*(?:\([\d, ]*\)|[\w.'\"<]+)|//\s*MatrixForm)*+"
)


def read_json(source: Source) -> Any:
    """Parse JSON. Numbers stay text, so that they are read as all others are."""
    try:
        text = "\n" * (source.lines[0].number - 1) + "\n".join(line.text for line in source.lines)
        return json.loads(text, parse_float=str, parse_constant=str, parse_int=_whole)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not valid JSON ({error.msg})") from None


def as_hashable(item: Any) -> Any:
    if isinstance(item, dict):
        raise InputError("a label in JSON must be a number, a string or a list, not an object")
    return tuple(map(as_hashable, item)) if isinstance(item, list) else item


def _whole(text: str) -> Any:
    return int(text) if len(text) < 4000 else text


def read_json_matrix(source: Source) -> Array:
    """Read rows, perhaps in an object. A complex entry is text, [re, im], or has "re" and "im"."""
    content = read_json(source)
    if isinstance(content, dict):
        names = [key for key, value in content.items() if _is_rows(value) and value]
        names = [key for key in names if key.lower() in ("a", "matrix", "data")] or names
        if len(names) != 1:
            raise InputError(f'it has {len(names)} lists of rows; keep one, or call it "matrix"')
        content = content[names[0]]
    if not _is_rows(content):
        raise InputError("a matrix in JSON must be a list of rows, each a list of numbers")
    values = []
    for index, row in enumerate(content, 1):
        if len(row) != len(content[0]):
            raise InputError(f"row {index} has {len(row)} entries, but row 1 has {len(content[0])}")
        try:
            values += [_json_number(entry, column) for column, entry in enumerate(row, 1)]
        except InputError as error:
            raise InputError(str(error).replace("line 0", f"row {index}", 1)) from None
    return as_array(values).reshape(len(content), len(content[0]) if content else 0)


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, list) for row in value)


def _json_number(entry: Any, column: int) -> Any:
    if isinstance(entry, dict) and sorted(entry) in (["im", "re"], ["imag", "real"]):
        entry = [entry[key] for key in sorted(entry, reverse=True)]
    parts = entry if isinstance(entry, list) and len(entry) == 2 else [entry]
    values = [number("null" if part is None else str(part), Line(0, ""), column) for part in parts]
    return complex(*values) if len(values) == 2 else values[0]


def read_pasted(source: Source) -> Array:
    if "(*" in source.text:  # The line numbers stay as they are.
        source.text = MATHEMATICA_COMMENT.sub(
            lambda found: "\n" * found[0].count("\n"), source.text
        )
        vars(source).pop("lines", None)
    lines = source.without_comments("#", "%")
    if len(lines) > 1 and all(
        re.fullmatch(r"\s*\[[^\[\];]*\],?\s*", line.text) for line in lines
    ):  # Sage
        lines[0] = lines[0]._replace(text=f"[{lines[0].text}")
        lines[-1] = lines[-1]._replace(text=f"{lines[-1].text}]")
    if not (opening := OPENING.match(text := "\n".join(line.text for line in lines))):
        raise lines[0].fault("a pasted matrix must open with [ or {")
    is_nested = text[opening.end() :].lstrip()[:1] in ("[", "{")
    rows = [
        (line, cells)
        for line, row in _rows(lines, text, opening.end(), is_nested)
        if (cells := _cells(row, is_nested)) or is_nested
    ]
    if not rows:
        return as_array([]).reshape(0, 0)
    require_rectangle(rows)
    values = [number(cell, line, i) for line, cells in rows for i, cell in enumerate(cells, 1)]
    return as_array(values).reshape(len(rows), len(rows[0][1]))


def _rows(lines: list[Line], text: str, start: int, is_nested: bool) -> Iterator[tuple[Line, str]]:
    """Yield the rows, which are in inner brackets or, in MATLAB, between semicolons and
    line ends.
    """
    depth, place = 1, text.count("\n", 0, start)
    first = place
    for mark in re.finditer(r"\.\.\.[ \t]*\n|[\[\]{};\n]", text[start:]):
        sign, end = mark[0], mark.start() + (offset := len(text) - len(mark.string))
        place += sign.endswith("\n")
        if sign in "[{":
            if depth > is_nested or text[start:end].strip(" \t\n,;"):
                raise lines[place].fault(
                    "a matrix has two levels of brackets, with rows in the inner"
                )
            depth, start, first = 2, mark.end() + offset, place
        elif sign in "]}" or (sign in ";\n" and not is_nested):
            if depth == 2 or not is_nested:
                yield lines[first], text[start:end]
            elif text[start:end].strip(" \t\n,;"):
                raise lines[place].fault("there are entries outside the rows' brackets")
            start, first = mark.end() + offset, place
            if (depth := depth - (sign in "]}")) == 0:
                if not _CLOSING.fullmatch(text, start):
                    raise lines[place].fault("something follows the matrix; keep the matrix alone")
                return
    raise lines[-1].fault("a bracket is never closed")


def _cells(row: str, is_nested: bool) -> list[str]:
    row = re.sub(r"\.\.\.[ \t]*\n|\\\n", "" if is_nested else " ", row) if "\n" in row else row
    row = re.sub(r"`[\d.]*", "", row).replace("*^", "e").replace('"', "").replace("'", "")
    row = " ".join(row.split())
    if "," in row or (is_nested and "I" in row):
        return [re.sub(r" (?=I)", "", cell) for cell in row.removesuffix(",").split(",")]
    # numpy pads inside a complex number, and always prints both parts.
    joint = r" ?([+-]) ?(?=[^\s+-]+(?:e[+-]\d+)?j)" if is_nested else r" ([+-]) "
    return re.sub(r"(?<=[\d.])" + joint, r"\1", row).split()
