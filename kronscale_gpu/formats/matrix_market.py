"""Matrix Market files. scipy's reader cannot name a bad line, nor keep integers past 64 bits."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import brief
from ..rings import Array
from .cells import as_array, number
from .source import Line, Source

BANNER = "%%matrixmarket"
_VALUE_COLUMNS = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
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


def read_matrix_market(source: Source) -> Entries:
    banner = source.lines[0]
    form = "%%MatrixMarket matrix coordinate real general"
    _, kind, layout, field, symmetry = map(str.lower, banner.words(5, form))
    for word, known in (
        (kind, ["matrix"]),
        (layout, ["coordinate", "array"]),
        (field, _VALUE_COLUMNS),
        (symmetry, _MIRRORS),
    ):
        if word not in known or (layout, word) == ("array", "pattern"):
            raise banner.fault(f"{brief(word)} is not known here; it must be {' or '.join(known)}")
    head, *lines = source.without_comments("%")
    is_array, mirror = layout == "array", _MIRRORS[symmetry]
    sizes = head.words(3 - is_array, "rows columns" + " entries" * (not is_array))
    height, width = (head.whole(word, "the size") for word in sizes[:2])
    if mirror and height != width:
        raise head.fault(f"a {symmetry} matrix must be square, not {height} x {width}")
    gap = symmetry == "skew-symmetric"  # its diagonal is not stored
    if is_array:
        count = (height - gap) * (height - gap + 1) // 2 if mirror else height * width
    else:
        count = head.whole(sizes[2], "the number of entries", most=10**18)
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
    form = ["row", "column"] * (not places) + ["real", "imaginary"][: _VALUE_COLUMNS[field]]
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
        if field == "integer" and type(parts[0]) is not int:
            raise line.fault(f"{brief(words[-1])} is not an integer, as the header says it is")
        yield line, place, complex(*parts) if field == "complex" else parts[0] if parts else 1
