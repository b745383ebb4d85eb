"""A graph as its adjacency matrix, and how such a table is told from a list of edges."""

from typing import Any

import numpy as np

from ..errors import InputError
from .cells import parse
from .edge_lists import Listed
from .graph_files import vertex_count
from .headings import named_ends
from .hints import Hints
from .matrices import read_entries
from .matrix_market import Entries
from .records import as_labels
from .rows import read_rows, without_margins
from .source import Line, Source
from .tables import read_headed_table, table_lines


def is_adjacency_table(source: Source) -> bool:
    lines = table_lines(source)
    if not lines or len(lines) > len(lines[-1].text) + 8 or "{" in lines[-1].text:
        return False
    rows = without_margins(read_rows(lines)[0])
    width = len(rows[-1].cells)
    if (
        not 2 < width <= len(rows) + 1
        or len(rows) > width + 3
        or any(named_ends(row.cells) for row in rows[:4])
    ):
        return False
    corner = [[parse(cell.replace(",", ".")) for cell in row.cells[-3:]] for row in rows[-3:]]
    top, side = rows[-min(width, len(rows))].cells, [row.cells[0] for row in rows[1 - width :]]
    if top[1 - width :] == side and (len(top) < width or parse(top[0]) is None):  # its own labels
        return None not in corner[-1][1:] and (
            width > 3 or side != ["0", "1"] or {*corner[-1][1:]} <= {0, 1}
        )
    if any(len(cells) < 3 or None in cells for cells in corner):
        return False
    # Three rows of three may be weighted edges.
    is_binary = all(cell in (0, 1) for cells in corner for cell in cells)
    is_square = len(rows) == width or width > 3
    has_no_loops = len(corner) == 3 and not any(cells[i] for i, cells in enumerate(corner))
    is_symmetric = len(corner) == 3 and corner == list(map(list, zip(*corner, strict=True)))
    return width > 4 or (is_square and (is_binary or has_no_loops or is_symmetric))


def read_adjacency(source: Source, format: str, hints: Hints) -> list[Listed]:
    """Read an adjacency matrix. The vertices have the table's labels, or else count from 1."""
    if format == "adjacency":
        matrix, tails, heads = read_headed_table(source, hints)
    else:
        matrix = read_entries(source, format)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        shape = " x ".join(map(str, matrix.shape))
        raise InputError(
            f"the matrix is {shape}, but an adjacency matrix is square; for a list of edges, pass "
            'format="edges"'
        )
    values = matrix.values if isinstance(matrix, Entries) else matrix
    if values.dtype.kind in "fc" and np.isnan(values).any():
        raise InputError("it holds a NaN, which is neither an edge nor none; replace it")
    rows, columns = (
        (matrix.rows[values != 0], matrix.columns[values != 0])
        if isinstance(matrix, Entries)
        else np.nonzero(matrix)
    )
    count = vertex_count(Line(1, ""), str(matrix.shape[0]), len(rows))
    starts, ends = (
        _labels(source, count, tails, heads) if format == "adjacency" else [range(1, count + 1)] * 2
    )
    arcs = [(starts[u], ends[v]) for u, v in zip(rows.tolist(), columns.tolist(), strict=True)]
    return [Listed(starts, arcs, set(arcs) != {arc[::-1] for arc in arcs})]


def _labels(source: Source, count: int, side: list[str], top: list[str]) -> list[Any]:
    """Return the labels of the rows and of the columns, which may be the same in another order."""
    if side and top and set(side) == set(top) and len(set(side)) == count:
        return list(as_labels([side, top]))
    is_default = top in (
        [f"V{i + 1}" for i in range(count)],
        list(map(str, range(count))),
    )  # R's, pandas's
    names = side if side and (is_default or not top or not side[0].isdigit()) else top
    if side and top and not (is_default or side[0].isdigit()):
        source.caution(
            None,
            "its rows and its columns have other labels; each column is taken as the row in its "
            "place",
        )
    if names and len(set(names)) < count:
        source.caution(None, "a label stands twice, so the vertices are counted from 1 instead")
    return [
        as_labels([names])[0] if len(set(names)) == count and all(names) else range(1, count + 1)
    ] * 2
