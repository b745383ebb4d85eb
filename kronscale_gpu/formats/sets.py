"""Families of sets, and lists of triples."""

import re
from typing import Any

from ..engine.environment import with_default_arithmetic
from ..errors import InputError, brief
from ..files import FilePath
from ..graphs.labels import is_incidence_matrix
from . import arrays, foreign
from .cells import looks_like_data, number
from .headings import counts_up, headed, label_columns, numbered_columns, picked
from .hints import Columns, Hints
from .incidence import are_rows_of_bits, can_only_be_incidence, read_incidence
from .matrix_market import is_matrix_market
from .pasted import as_hashable, read_json
from .records import MISSING_WORDS, as_labels, is_integer, read_records, warn_of_missing_values
from .rows import Row, masked
from .source import Line, Source, opened

FORMATS = ("lines", "json", "dlx", "incidence")
_NAME = re.compile(r"^\s*[\w.-]+(?:\s*:\s+|:(?=[\d{\[(])|\s*=\s*(?=[{\[(])|\s+=\s+)(?=[^:=]*$)")


@with_default_arithmetic
def read_sets(
    path: FilePath,
    *,
    format: str | None = None,
    header: bool | None = None,
    columns: Columns | None = None,
    comments: bool | None = None,
) -> dict[str, Any]:
    """Read a family of sets, for ``count_set_partitions(**read_sets(path))``.

    Parameters
    ----------
    path : str or os.PathLike
        The file, which may be compressed, or "-" for standard input.
    format : {"lines", "json", "incidence", "dlx"}, optional
        By default the content decides.
    header : bool, optional
        Whether the first row of a table is a header. By default the content decides.
    columns : str or sequence, optional
        The columns to read: names from the header, numbers from 1, or ranges such as "2-".
    comments : bool, optional
        Whether lines that open with ``#``, ``%`` or ``//`` are comments.

    Returns
    -------
    dict
        The keywords `sets` and `universe`, and `optional` and `weights` if the file has them. With
        a set on each line, the universe is every item that occurs.

    Examples
    --------
    >>> import pathlib, tempfile, kronscale_gpu as ks
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sets.json")
    ...     _ = path.write_text('[["a", "b"], ["c"], ["a"], ["b", "c"]]')
    ...     ks.count_set_partitions(**read_sets(path))
    2
    """
    hints = Hints.checked(header, columns, comments)
    with opened(path, format, FORMATS) as source:
        is_chosen, format = format is not None, format or _detect(source)
        if format == "incidence":
            return read_incidence(source, hints)
        if format != "lines":
            hints.require_none(format)
            return _json(source) if format == "json" else _dlx(source)
        records = _records(source, hints)
        if not is_chosen and not hints.columns:
            if can_only_be_incidence(records):
                return read_incidence(source, hints)
            _doubt_layout(source, records)
        rows = _item_rows(source, _without_padding(records), hints)
        warn_of_missing_values(source, rows, [row.cells for row in rows])
        cells = [[cell for cell in row.cells if cell] for row in rows]  # short rows are padded
        for row, row_cells in zip(rows, cells, strict=True):
            if '"' not in row.line.text and any(
                re.search("[,;]", masked(cell)) for cell in row_cells
            ):
                raise row.line.fault("its items are separated in another way than on other lines")
        sets = list(map(list, as_labels(cells)))
        for row, members in zip(rows, sets, strict=True):
            _require_distinct(row.line, members)
        family = _family(sets)
        if not is_chosen and hints == Hints() and len(sets) > 1:
            _doubt_first_line(source, rows[0].line, family)
        return family


def _records(source: Source, hints: Hints) -> list[Row]:
    """Return the rows of cells, without the sets' names."""
    lines = [line for line in source.lines if not line.text.lstrip().startswith(("#", "%", "//"))]
    if lines and all(_NAME.match(line.text) for line in lines):
        source.lines = [Line(number, _NAME.sub("", text)) for number, text in lines]
    return read_records(source, hints).rows


def _without_padding(rows: list[Row]) -> list[Row]:
    """Blank the nan or NA with which numpy, pandas and R fill up the short rows of a table."""
    for word in MISSING_WORDS & {row.cells[-1] for row in rows}:
        blanked = [
            Row(line, ["" if cell == word else cell for cell in cells]) for line, cells in rows
        ]
        is_trailing = all(
            not any(row.cells[row.cells.index("", 1) :]) for row in blanked if "" in row.cells[1:]
        )
        is_numeric = all(is_integer(cell) for row in blanked[1:] for cell in row.cells if cell)
        is_doubled = any(row.cells[-2:] == [word] * 2 for row in rows)
        is_table = len({len(row.cells) for row in rows[1:]}) == 1
        if all(row.cells[0] != word for row in rows) and (
            is_doubled or (is_table and is_trailing and is_numeric)
        ):
            return blanked
    return rows


def _doubt_layout(source: Source, rows: list[Row]) -> None:
    """Warn of layouts that read as sets, but whose numbers are not all items."""
    if len(rows) > 1 and are_rows_of_bits([row.line for row in rows]):
        remedy = 'if it is a row of an incidence matrix, pass format="incidence"'
        return source.caution(rows[0].line, f"taken as a set of one item; {remedy}")
    sets = rows[1:]
    if len(sets) < 2 or not all(map(str.isdigit, rows[0].cells)):
        return
    has_counts = len(rows[0].cells) in (2, 3) and str(len(sets)) in rows[0].cells[:2]
    lengths = {len(row.cells) for row in sets}
    for place, fields in enumerate(("a count", "a cost and a count, as in OR-Library")):
        is_counted = all(
            cells[place : place + 1] == [str(len(cells) - place - 1)] for _, cells in sets
        )
        if is_counted and (has_counts or (len(lengths) > 1 and len(sets) > 2)):
            remedy = f'pass {"header=True and " if has_counts else ""}columns="{place + 2}-"'
            message = f"every number is taken as an item; if each set opens with {fields}, {remedy}"
            return source.caution(sets[0].line, message)
    if (
        _is_wrapped_or_library([cell for row in rows for cell in row.cells])
        and len(rows[0].cells) == 2
    ):
        source.caution(
            rows[0].line,
            "each line is taken as a set; if this is OR-Library's layout of costs and counts, "
            "write the items of each set on one line",
        )


def _is_wrapped_or_library(words: list[str]) -> bool:
    """Return whether the words are two sizes and then lists that each open with their length.

    In OR-Library either each set has its cost and its list, or all costs precede each item's list.
    """
    if len(words) < 8 or not all(word.isdecimal() and len(word) < 19 for word in words):
        return False
    items, sets = int(words[0]), int(words[1])
    for place, lists, costs in ((2, sets, 1), (2 + sets, items, 0)):
        while lists and place + costs < len(words):
            place, lists = place + costs + 1 + int(words[place + costs]), lists - 1
        if not lists and place == len(words) and min(items, sets) > 2:
            return True
    return False


def _item_rows(source: Source, rows: list[Row], hints: Hints) -> list[Row]:
    """Return the rows without a title, a header or an index."""
    start = (
        int(hints.header is not False)
        if hints.header is not None or hints.names_columns
        else _heading_lines(source, rows)
    )
    names, rows = rows[start - 1].cells if start else [], rows[start:]
    if not rows:
        raise InputError("there is a header, but nothing below it")
    if hints.columns:
        places = hints.places(names, max(len(row.cells) for row in rows))
        return [Row(line, [cells[i] for i in places if i < len(cells)]) for line, cells in rows]
    firsts = [row.cells[0] for row in rows]
    if names and (
        names[0].lower() in ("", "unnamed: 0")
        or (len(names) + 1 == len(rows[0].cells) and counts_up(firsts))
    ):
        return [Row(line, cells[1:]) for line, cells in rows]
    others = {cell for row in rows for cell in row.cells[1:]}
    are_names = len(set(firsts)) == len(firsts) > 2 and others.isdisjoint(firsts)
    if are_names and len(others - {""}) < sum(
        len(list(filter(None, row.cells[1:]))) for row in rows
    ):
        source.caution(
            None,
            "the first item of each set is in no other; if it is the set's name, pass "
            'columns="2-"',
        )
    return rows


def _heading_lines(source: Source, rows: list[Row]) -> int:
    (line, names), rest = rows[0], rows[1:]
    items = {cell for row in rest for cell in row.cells}
    is_numeric = [all(map(looks_like_data, filter(None, row.cells))) for row in rows]
    filled = [name for name in names if name]
    if (
        len(filled) > 1
        and filled[0] == "0"
        and counts_up(filled)
        and rest
        and all(len(row.cells) == len(names) for row in rest)
    ):
        if not names[0] or (any(cell.endswith(".0") for cell in items) or not any(is_numeric[1:])):
            return 1  # pandas's own
        if "" in items:
            source.caution(line, "taken as a set; if it is a header, pass header=True")
    numbered = numbered_columns(filled, len(filled)) if len(filled) > 1 else None
    if numbered and rest and not any(item.startswith(filled[0][:-1]) for item in items):
        return 1
    start = is_numeric.index(True) if any(is_numeric) else 0
    words = [cell for row in rows[:start] for cell in row.cells if cell]
    has_items = any(map(is_integer, words)) and not any(
        len(row.cells) > 3 or row.cells[0].endswith(":") for row in rows[:start]
    )
    if (
        0 < start < 4
        and all(is_numeric[start:])
        and not has_items
        and len(set(words)) == len(words)
    ):
        source.caution(
            line,
            "taken as a title or header, since all below are numbers; if it is a set, pass "
            "header=False",
        )
        return start
    is_table = (
        len(rest) > 2 and all(len(row.cells) == len(names) for row in rest) and "," in line.text
    )
    if (
        is_table
        and not start
        and not is_numeric[0]
        and items.isdisjoint(filled)
        and len(items) < len(rest) * len(names) - 1
    ):
        source.caution(
            line,
            "taken as a set, though no other has its items; if it is a header, pass header=True",
        )
    return 0


def _doubt_first_line(source: Source, line: Line, family: dict[str, Any]) -> None:
    first, *rest = family["sets"]
    if len(first) == len(family["universe"]) > 2:
        source.caution(line, 'taken as a set; if it lists the items, pass format="dlx"')
    elif len(rest) > 2 and first in (
        [count := len({item for cells in rest for item in cells}), len(rest)],
        [len(rest), count],
    ):
        source.caution(
            line,
            "taken as a set; if it is a header that counts the items and sets, pass header=True",
        )


def read_triples(path: FilePath, hints: Hints | None = None) -> list[list[Any]]:
    hints = hints or Hints()
    with opened(path) as source:
        foreign.refuse_text(source.opening)
        table = headed(source, read_records(source, hints).rows, hints, 3, "a triple")
        if not (places := label_columns(table, hints, 3, "a triple")):
            line, cells = table.rows[0]
            raise line.fault(
                f"found {len(cells)} cells, but a triple has three; name them with columns="
            )
        groups = picked(table.rows, places, "a triple")
        warn_of_missing_values(source, table.rows, groups)
        return list(map(list, as_labels(groups)))


def _detect(source: Source) -> str:
    if arrays.binary_format(source) or is_matrix_market(source):
        return "incidence"
    foreign.refuse_text(source.opening)
    lines = source.without_comments("#")
    if source.suffix == ".dlx" or any("|" in line.text for line in lines):
        return "dlx"
    opening = "".join(line.text for line in lines[:3])
    return (
        "json" if source.suffix == ".json" or re.match(r'\s*(\[\s*\[|\{\s*")', opening) else "lines"
    )


def _family(sets: list[list[Any]]) -> dict[str, Any]:
    universe = list(dict.fromkeys(item for members in sets for item in members))
    return {"sets": sets, "universe": universe, "optional": []}


def _require_distinct(line: Line, items: list[Any]) -> None:
    seen = set()
    for item in items:
        if item in seen:
            remedy = '; for a 0/1 matrix, pass format="incidence" and its columns='
            is_bit = str(item) in ("0", "1")
            raise line.fault(f"the item {brief(item)} is given twice{remedy if is_bit else ''}")
        seen.add(item)


def _json(source: Source) -> dict[str, Any]:
    content = read_json(source)
    content = content if isinstance(content, dict) else {"sets": content}
    if unknown := set(content) - {"sets", "universe", "n", "optional", "weights"}:
        raise InputError(
            f"the key {brief(min(unknown))} is not known; use sets, universe, optional, weights"
        )
    sets = content["sets"]
    if not isinstance(sets, list) or not all(isinstance(members, list) for members in sets):
        raise InputError("the sets must be a list of lists")
    if content.keys() == {"sets"} and is_incidence_matrix(sets):
        return read_incidence(source, Hints())
    family = _family([list(map(as_hashable, members)) for members in sets])
    universe = content.get("universe", content.get("n", family["universe"]))
    family["universe"] = (
        list(map(as_hashable, universe)) if isinstance(universe, list) else universe
    )
    family["optional"] = list(map(as_hashable, content.get("optional", [])))
    if "weights" in content:
        family["weights"] = [number(str(weight), source.lines[0]) for weight in content["weights"]]
    return family


def _dlx(source: Source) -> dict[str, Any]:
    head, *lines = source.without_comments("|", "//")
    names = head.text.split()
    cut = names.index("|") if "|" in names else len(names)
    primary, secondary = names[:cut], names[cut + 1 :]
    required, known, sets = set(primary), {*primary, *secondary}, []
    for line, items in [
        (head, primary + secondary),
        *((line, line.text.split()) for line in lines),
    ]:
        _require_distinct(line, items)
        for item in items:
            if ":" in item or "|" in item:
                raise line.fault(
                    f"{brief(item)} has a colour or a multiplicity, which poses a different "
                    "problem from exact cover"
                )
            if item not in known:
                raise line.fault(
                    f"the item {brief(item)} is not on the item line, line {head.number}"
                )
        if line is not head and not required.isdisjoint(items):  # as in Knuth's programs
            sets.append(items)
    return {"sets": sets, "universe": primary, "optional": secondary}
