"""Families of sets, and lists of triples."""

import re
from typing import Any

from ..errors import InputError, brief
from ..files import FilePath
from .cells import number
from .pasted import read_json
from .records import as_labels, leading_labels, read_records
from .source import Line, Source, opened

FORMATS = ("lines", "json", "dlx")


def read_sets(path: FilePath, *, format: str | None = None) -> dict[str, Any]:
    """The keywords of `count_set_partitions`: call `count_set_partitions(**read_sets(path))`.

    With a set a line, the universe is every item that occurs. docs/formats.md has the rest.
    """
    with opened(path, format, FORMATS) as source:
        is_chosen, format = format is not None, format or _detect(source)
        if format != "lines":
            return _json(source) if format == "json" else _dlx(source)
        rows = read_records(source)
        # Spreadsheets pad short rows.
        cells = [[cell for cell in row.cells if cell] for row in rows]
        for row, own in zip(rows, cells, strict=True):
            if '"' not in row.line.text and any(re.search("[,;]", cell) for cell in own):
                raise row.line.fault("its items are separated in another way than on other lines")
        sets = as_labels(cells)
        for row, members in zip(rows, sets, strict=True):
            _require_distinct(row.line, members)
        family = _family(sets)
        if not is_chosen and len(sets[0]) == len(family["universe"]) > 2 and len(sets) > 1:
            source.caution(rows[0].line, 'taken as a set; if it lists the items, pass format="dlx"')
        return family


def read_triples(path: FilePath) -> list[list[Any]]:
    with opened(path) as source:
        rows = read_records(source, 3)
        for line, cells in rows:
            if any(cells[3:]):
                raise line.fault(f"found {len(cells)} cells, but a triple has three")
        return leading_labels(rows, 3, "a triple")


def _detect(source: Source) -> str:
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
            raise line.fault(f"the item {brief(item)} is given twice")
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
    family = _family([list(map(_hashable, members)) for members in sets])
    universe = content.get("universe", content.get("n", family["universe"]))
    family["universe"] = list(map(_hashable, universe)) if isinstance(universe, list) else universe
    family["optional"] = list(map(_hashable, content.get("optional", [])))
    if "weights" in content:
        family["weights"] = [number(str(weight), source.lines[0]) for weight in content["weights"]]
    return family


def _hashable(item: Any) -> Any:
    if isinstance(item, dict):
        raise InputError("an item must be a number, a string or a list, not an object")
    return tuple(map(_hashable, item)) if isinstance(item, list) else item


def _dlx(source: Source) -> dict[str, Any]:
    head, *lines = source.without_comments("|")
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
