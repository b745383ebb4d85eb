"""Matrix Market files.

`scipy.io.mmread` is not used. It cannot name a bad line or keep integers past 64 bits, it reads
"2,5" as 2, and it crashes the process on a file that ends in a blank.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import brief
from ..rings import Array
from . import clean
from .cells import as_array, number
from .source import Line, Source

_BANNER = re.compile(r"(?im)^[ \t\"]*%+ *matrix *market\b|\Amatrix *market\b")
_VALUE_COLUMNS = {
    "pattern": 0,
    "integer": 1,
    "unsigned-integer": 1,
    "real": 1,
    "double": 1,
    "complex": 2,
}
_MIRRORS = {
    "general": None,
    "symmetric": lambda value: value,
    "skew-symmetric": lambda value: -value,
    "hermitian": lambda value: value.conjugate(),
}


class Entries(NamedTuple):
    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array


class _Header(NamedTuple):
    line: Line  # with the sizes
    shape: tuple[int, int]
    count: int  # type: ignore[assignment]
    is_array: bool
    field: str
    symmetry: str

    @property
    def gap(self) -> bool:
        """Whether the diagonal is not stored."""
        return self.symmetry == "skew-symmetric"


def is_matrix_market(source: Source) -> bool:
    return bool(_BANNER.search(source.opening[:2000]))


def read_matrix_market(source: Source) -> Entries:
    if (top := re.match(rb"(?:%[^\r\n]*\r?\n)+[ \d\t]+\r?\n", source.data)) and (
        entries := _cleanly(_header(Source(source.name, top[0]))[0], source.data[top.end() :])
    ):
        return entries
    return _line_by_line(*_header(source))


def _header(source: Source) -> tuple[_Header, list[Line]]:
    """Return the header, and the lines below it."""
    banner = next((line for line in source.lines if _BANNER.match(line.text)), source.lines[0])
    form = "%%MatrixMarket matrix coordinate real general"
    banner = banner._replace(text=_BANNER.sub("banner", banner.text))
    _, kind, layout, field, symmetry = map(str.lower, banner.words(5, form))
    for word, known in (
        (kind, ["matrix"]),
        (layout, ["coordinate", "array"]),
        (field, _VALUE_COLUMNS),
        (symmetry, _MIRRORS),
    ):
        if word not in known or (layout, word) == ("array", "pattern"):
            raise banner.fault(f"{brief(word)} is not known here; it must be {' or '.join(known)}")
    lines = [line for line in source.without_comments("%") if line.number != banner.number]
    if not lines:
        raise banner.fault("no sizes follow the Matrix Market banner")
    head = lines[0]
    is_array, mirror = layout == "array", _MIRRORS[symmetry]
    sizes = head.words(3 - is_array, "rows columns" + ("" if is_array else " entries"))
    height, width = (head.whole(word, "the size") for word in sizes[:2])
    if mirror and height != width:
        raise head.fault(f"a {symmetry} matrix must be square, not {height} x {width}")
    gap = symmetry == "skew-symmetric"  # its diagonal is not stored
    if is_array:
        count = (height - gap) * (height - gap + 1) // 2 if mirror else height * width
    else:
        count = head.whole(sizes[2], "the number of entries", most=10**18)
    return _Header(head, (height, width), count, is_array, field, symmetry), lines[1:]


def _cleanly(header: _Header, body: bytes) -> Entries | None:
    (height, width) = header.shape
    mirror = _MIRRORS[header.symmetry]
    parts = _VALUE_COLUMNS[header.field]
    dtype = clean.kind_of(body)
    if not dtype or (dtype is float and "integer" in header.field):
        return None
    layout = [("place", np.int64, ((0 if header.is_array else 2),)), ("value", dtype, (parts,))]
    table = clean.loaded(body, [column for column in layout if column[2] != (0,)], ndmin=1)
    if table is None or len(table) != header.count:
        return None
    values = clean.as_written(table["value"], body) if parts else np.ones((len(table), 1), np.int64)
    if values is None or values.min() == -(2**63):
        return None
    values = values[:, 0] + 1j * values[:, 1] if parts == 2 else values[:, 0]
    if not header.is_array:
        rows, columns = table["place"].T - 1
    elif mirror:
        columns, rows = np.triu_indices(height, header.gap)
    else:
        columns, rows = np.divmod(np.arange(header.count), height)
    if mirror:
        off = rows != columns
        if (mirror(values[~off]) != values[~off]).any():
            return None
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirror(values[off]))
    is_inside = (
        min(rows.min(), columns.min()) >= 0 and rows.max() < height and columns.max() < width
    )
    is_distinct = is_inside and np.diff(np.sort(rows * width + columns)).all()
    return Entries(header.shape, rows, columns, values) if is_distinct else None


def _line_by_line(header: _Header, lines: list[Line]) -> Entries:
    head, (height, width), count, is_array, field, symmetry = header
    mirror, gap = _MIRRORS[symmetry], header.gap
    if len(lines) != count:
        raise head.fault(f"the header calls for {count:,} entries, but there are {len(lines):,}")

    places = ((i, j) for j in range(width) for i in range(j + gap if mirror else 0, height))
    entries: dict[tuple[int, int], Any] = {}
    for line, place, value in _entries(lines, field, (height, width), places if is_array else None):
        if place in entries:
            raise line.fault(f"the entry ({place[0] + 1}, {place[1] + 1}) is given twice")
        entries[place] = value
        if mirror and place[0] != place[1]:
            entries[place[::-1]] = mirror(value)
        elif mirror and mirror(value) != value:
            raise line.fault(f"a {symmetry} matrix cannot have {brief(value)} on its diagonal")
    rows, columns = np.array(list(entries), int).reshape(-1, 2).T
    return Entries((height, width), rows, columns, as_array(list(entries.values())))


def _entries(
    lines: list[Line], field: str, shape: tuple[int, int], places: Iterator[tuple[int, int]] | None
) -> Iterator[tuple[Line, tuple[int, int], Any]]:
    form = ([] if places else ["row", "column"]) + ["real", "imaginary"][: _VALUE_COLUMNS[field]]
    for line in lines:
        words = line.words(len(form), " ".join(form).replace("real", "value", field != "complex"))
        if places:
            place = next(places)
        else:
            place = (
                line.whole(words[0], "the row", 1, shape[0]) - 1,
                line.whole(words[1], "the column", 1, shape[1]) - 1,
            )
        parts = [number(word, line) for word in words[0 if places else 2 :]]
        if "integer" in field and type(parts[0]) is not int:
            raise line.fault(f"{brief(words[-1])} is not an integer, as the header says it is")
        yield line, place, complex(*parts) if field == "complex" else parts[0] if parts else 1
