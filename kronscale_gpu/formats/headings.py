"""Which of a list's first lines are a title or a header, and which columns hold its labels.

Each that is dropped is either certain, or named with the keyword that overrides it.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError
from .cells import looks_like_data
from .hints import Hints
from .records import is_integer
from .rows import Row
from .source import Source

_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst|dest|tgt|trg"),
    ("source|origin", "destination|dest|sink"),
    ("tail", "head"),
    ("start", "end"),
]
_LETTERS = ("uv", "uvw", "xy", "xyz", "ij", "ijk", "ab", "abc", "st")
_CORNERS = ("", "unnamed: 0")
_MOST_TITLES = 5


class Headed(NamedTuple):
    names: list[str]  # of the columns, or none
    rows: list[Row]  # all equally long


def named_ends(names: Sequence[str]) -> list[int] | None:
    """Find the ends' columns by names such as `source,target` or `FromNodeId,ToNodeId`."""
    plain = [name.lower().strip() for name in names]
    for tail in ("", r"[ _.]?(node|vertex)?[ _.]?(id|name|label)?"):
        for pair in _ENDS:
            found = [
                [i for i, name in enumerate(plain) if re.fullmatch(f"({end}){tail}", name)]
                for end in pair
            ]
            if all(found):
                return [found[0][0], found[1][0]]
    return None


def numbered_columns(names: Sequence[str], count: int) -> list[int] | None:
    """Find `count` columns with names in a series, as in `V1,V2` or `id,node_a,node_b`."""
    for first, name in enumerate(names):
        if match := re.fullmatch(r"(\D+?)([01])|(.+[ _.])([aA])", name):
            stem, mark = match[1] or match[3], match[2] or match[4]
            if list(names[first : first + count]) == [
                stem + chr(ord(mark) + i) for i in range(count)
            ]:
                return list(range(first, first + count))
    return None


def counts_up(cells: Sequence[str]) -> bool:
    """Say whether the cells count up from 0 or from 1, as an index does."""
    return cells[0] in ("0", "1") and all(
        cell == str(i) for i, cell in enumerate(cells, int(cells[0]))
    )


def headed(source: Source, rows: list[Row], hints: Hints, count: int, what: str) -> Headed:
    """Separate any title and header from rows that hold `count` labels, and perhaps more cells."""
    widths = Counter(len(row.cells) for row in rows[:-101:-1] if len(row.cells) >= count)
    width = widths.most_common(1)[0][0] if widths else count
    start = 0
    while (
        hints.header is not False
        and start < min(_MOST_TITLES, len(rows) - 1)
        and _may_be_title(rows[start], width, count)
    ):
        start += 1
    titles, rows, names = rows[:start], rows[start:], []
    is_numeric = all(map(looks_like_data, filter(None, rows[-1].cells[:count])))
    if hints.header and titles and not _is_header(source, rows, count, what, is_silent=True):
        titles = []  # they were the header
    elif hints.header or (
        hints.header is None and (hints.names_columns or _is_header(source, rows, count, what))
    ):
        names, rows = rows[0].cells, rows[1:]
    for line, cells in titles:
        if all(map(is_integer, filter(None, cells))):
            source.caution(
                line, "taken as a line of counts, and left out; pass header=True to say so"
            )
        elif not (names or is_numeric):
            source.caution(line, "taken as a title, and left out; pass header=True to say so")
    if not rows:
        raise InputError("there is a header, but nothing below it")
    for line, cells in rows:
        if len(cells) < count:
            raise line.fault(f"{what} needs {count} labels, but a cell is empty or missing")
    for line, cells in rows:
        if len(cells) != len(rows[0].cells):
            raise line.fault(
                f"found {len(cells)} cells, but line {rows[0].line.number} has "
                f"{len(rows[0].cells)}; "
                "quote a label that holds the separator"
            )
    return Headed(([""] if len(names) == width - 1 else []) + names if names else [], rows)


def _may_be_title(row: Row, width: int, count: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    if len(filled) == width - 1 >= count and not all(map(is_integer, filled)):
        return False  # a header with nothing above its index
    if len(row.cells) == width and not row.cells[0] and len(filled) == width - 1:
        return False
    if filled[0].endswith(":") and len(filled) <= 2:
        return True
    is_odd = len(row.cells) != width or len(filled) < count
    is_counts = (
        len(filled) < width
        and len(filled) <= 2
        and all(map(is_integer, filled))
        and len(filled) == len(row.cells)
    )
    return is_odd and (is_counts or not looks_like_data(filled[0]))


def _is_header(
    source: Source, rows: list[Row], count: int, what: str, is_silent: bool = False
) -> bool:
    (line, names), below = rows[0], rows[1:]
    if not below:
        return bool(named_ends(names))
    width = len(below[-1].cells)
    if width > count and names[0].lower() in _CORNERS and all(names[1:]):
        return True
    if len(names) == width - 1 >= count:
        return not any(map(looks_like_data, names))
    if all(map(looks_like_data, [*names[:count], *below[0].cells[:count]])):
        return False
    if not named_ends(names) and any(names[0] in row.cells[:count] for row in below):
        return False  # which is usual, and spares the count below
    labels = Counter(itertools.chain.from_iterable(row.cells[: count + 1] for row in below))
    if (ends := named_ends(names)) and not any(names[place] in labels for place in ends):
        return True
    if any(name in labels for name in names[:count] if name):
        return False
    for place, name in enumerate(names[:width]):  # a word above numbers
        column = {cell for row in below for cell in row.cells[place : place + 1]} - {""}
        is_word = name and not looks_like_data(name) and column
        if (
            is_word
            and all(map(looks_like_data, column))
            and not any(map(looks_like_data, names[:count]))
        ):
            return True
    if (places := numbered_columns(names, count)) and not any(
        label.startswith(names[places[0]][:-1]) for label in labels
    ):
        return True
    if is_silent or any(map(looks_like_data, below[0].cells[:count])):
        return False
    is_like_rest = any(len(label) == 1 for label in labels)
    if ("".join(names).lower() in _LETTERS and not is_like_rest) or (
        names[0] == "0" and counts_up(names)
    ):
        source.caution(line, "taken as a header; if it is data, pass header=False")
        return True
    if 2 * sum(any(labels[cell] > 1 for cell in row.cells[:count]) for row in below) > len(below):
        source.caution(
            line,
            f"taken as {what}, though no other line has its labels; if it is a header, pass "
            "header=True",
        )
    return False


def label_columns(table: Headed, hints: Hints, count: int, what: str) -> list[int] | None:
    """Return the columns of the labels if the user or the header tells them, and else None."""
    width = len(table.rows[0].cells)
    if hints.columns:
        if len(places := hints.places(table.names, width)) != count:
            raise InputError(
                f"columns= names {len(places)} column(s), but {what} has {count} labels"
            )
        return places
    if len(table.names) == count and table.names[-1].lower() == "weight":
        raise InputError(f"its last column is a weight, which leaves too few labels for {what}")
    has_index = bool(table.names) and table.names[0].lower() in _CORNERS
    named = (count == 2 and named_ends(table.names)) or numbered_columns(table.names, count)
    if named and max(named) < width:
        return named
    return list(range(has_index, width)) if width == count + has_index else None


def picked(rows: list[Row], places: Sequence[int], what: str) -> list[list[str]]:
    is_all = list(places) == list(range(len(rows[0].cells)))
    groups = [cells if is_all else [cells[place] for place in places] for _, cells in rows]
    if not all(map(all, groups)):
        line = next(row.line for row, group in zip(rows, groups, strict=True) if not all(group))
        raise line.fault(f"{what} needs {len(places)} labels, but a cell is empty or missing")
    return groups
