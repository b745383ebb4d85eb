"""An edge a line, or a vertex and its neighbours."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from . import clean
from .cells import looks_like_data
from .headings import Headed, counts_up, headed, label_columns, picked
from .hints import Hints
from .records import Records, as_labels, read_records, warn_of_missing_values
from .source import Source

_ARROWS = {"->": True, "→": True, "=>": True, "--": False, "-": False, "<->": False}  # if directed


class Listed(NamedTuple):
    vertices: Sequence[Any]
    edges: Sequence[Sequence[Any]]
    is_directed: bool = False


def read_clean_edge_list(source: Source) -> Listed | None:
    if (pairs := clean.bare_pairs(source.data)) is None:
        return None
    return Listed([], list(zip(*pairs.T.tolist(), strict=True)), _is_declared_directed(source))


def _is_declared_directed(source: Source) -> bool:
    """Say whether a comment calls the graph directed, as in SNAP's files."""
    return bool(re.search(r"(?im)^[#%] *directed graph", source.opening[:1000]))


def read_edge_list(source: Source, hints: Hints) -> Listed:
    records = read_records(source, hints)
    table = headed(source, records.rows, hints, 2, "an edge")
    kind = _konect_kind(records)
    places = label_columns(table, hints, 2, "an edge") or _likeliest_ends(
        source, table, records, bool(kind)
    )
    groups = picked(table.rows, places, "an edge")
    if kind == "bip":
        source.caution(
            records.comments[0],
            "each side of a bipartite graph counts from 1, so its vertices are called L1, R1 and "
            "so on",
        )
        return Listed([], [(f"L{u}", f"R{v}") for u, v in groups])
    warn_of_missing_values(source, table.rows, groups)
    edges = as_labels(groups)
    if hints.header is None and not table.names:
        _doubt_counts(source, table, edges)
    if (directions := _directions(table, places)) is None:
        return Listed([], edges, _is_declared_directed(source) or kind == "asym")
    both_ways = [(v, u) for (u, v), is_arc in zip(edges, directions, strict=True) if not is_arc]
    return Listed([], [*edges, *both_ways], True) if any(directions) else Listed([], edges)


def _konect_kind(records: Records) -> str:
    kind = records.comments and re.match(r"%\s*(a?sym|bip)\b", records.comments[0].text)
    return kind[1] if kind else ""


def _column(table: Headed, place: int) -> list[str]:
    return [row.cells[place] for row in table.rows]


def _directions(table: Headed, places: list[int]) -> list[bool] | None:
    """Say for each edge whether it is an arc, if arrows or Gephi's column tell."""
    words, first = _ARROWS | {"directed": True, "undirected": False}, table.rows[0].cells
    for place in range(len(first)):
        if place not in places and first[place].lower() in words:
            column = [cell.lower() for cell in _column(table, place)]
            if words.keys() >= set(column):
                return [words[cell] for cell in column]
    return None


def _likeliest_ends(source: Source, table: Headed, records: Records, is_konect: bool) -> list[int]:
    """Guess which two of several columns are the ends. Warn unless one weight follows them."""
    line, cells = table.rows[0]
    first = int(bool(table.names) and not table.names[0])
    tails, heads, third = (_column(table, first + place) for place in range(3))
    remedy = "if the ends are elsewhere, name them with columns="
    if set(heads) <= _ARROWS.keys():
        return [first, first + 2]
    if records.has_attributes:
        raise line.fault(
            f"found {len(cells)} cells before the attributes, so a label holds a space; write it "
            "with another delimiter"
        )
    is_weight = all(map(looks_like_data, set(third) - {""}))
    if (
        counts_up(tails)
        and len(tails) > 1
        and not (is_weight and all(map(looks_like_data, set(heads))))
    ):
        source.caution(line, f"the first column is taken as an index; {remedy}")
        return [first + 1, first + 2]
    if not is_weight and set(third) & set(tails) and not set(heads) & set(tails):
        raise line.fault(
            "the third column is no weight, and may be an end; name the two ends with columns="
        )
    is_path = heads[:-1] == tails[1:]
    may_be_index = (
        counts_up(tails)
        and len(tails) > 2
        and not is_path
        and all(map(str.isdigit, third))
        and len(set(third)) > 1
    )
    is_named_weight = len(table.names) == first + 3 and re.match(
        "weight|w$|cost|length|dist|value", table.names[-1], re.I
    )
    if not (is_konect or is_named_weight) and (
        may_be_index or not is_weight or len(cells) > first + 3
    ):
        source.caution(
            line,
            f"columns {first + 1} and {first + 2} of {len(cells)} are taken as the ends; {remedy}",
        )
    return [first, first + 1]


def _doubt_counts(source: Source, table: Headed, edges: Sequence[Sequence[Any]]) -> None:
    count, declared = edges[0]
    if (
        declared == len(edges) - 1 > 1
        and type(count) is int
        and count - max(map(max, edges[1:])) in (0, 1)
    ):
        source.caution(
            table.rows[0].line,
            "taken as an edge; if it counts the vertices and edges, pass header=True",
        )


def warn_of_metis(source: Source) -> None:
    """Warn of METIS's layout: a line of sizes, and then the neighbours of each vertex in turn."""
    header = re.match(
        r"(?:%.*\s+)*+(\d{1,9}) +(\d{1,9})(?: +([01]{1,3}))?(?: +(\d{1,2}))? *\n", source.opening
    )
    if not header:
        return
    first, *lines = source.without_comments("%")
    has_sizes, has_vertex_weights, has_edge_weights = map(int, (header[3] or "").zfill(3))
    vertices, edges = int(header[1]), int(header[2])
    numbers = vertices * (has_sizes + has_vertex_weights * int(header[4] or 1))
    numbers += 2 * edges * (1 + has_edge_weights)
    if len(lines) > vertices:
        return
    widths = [len(line.text.split()) for line in lines]
    # Lines of two numbers alone are left to the doubt about a line of counts.
    if sum(widths) == numbers and (header[3] or set(widths) != {2}):
        source.caution(
            first,
            "this looks like METIS's adjacency lists, which are not read as such; open each line "
            'with its vertex, drop this one, and pass format="adjlist"',
        )


def is_adjacency_list(source: Source) -> bool:
    """Look for the command line and the time with which networkx heads an adjacency list."""
    return bool(re.match(r"#.*\n# GMT .*\d\d:\d\d", source.opening))


def read_adjacency_list(source: Source) -> Listed:
    lines = source.without_comments("#")
    if any(line.text.rstrip().endswith("}") for line in lines):
        raise lines[0].fault(
            "this is networkx's multiline adjacency list; use write_adjlist instead"
        )
    rows = as_labels([row.cells for row in read_records(source, Hints(comments=True)).rows])
    return Listed(
        [row[0] for row in rows], [(row[0], v) for row in rows for v in row[1:] if v != ""]
    )
