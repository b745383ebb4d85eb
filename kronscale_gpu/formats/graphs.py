"""`read_graph`: which format a file has, and the networkx graph that it becomes."""

import re
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from ..errors import InputError, brief
from ..files import FilePath
from . import graph_files
from .cells import parse
from .matrix_market import BANNER, read_matrix_market
from .records import leading_labels, read_records
from .source import Line, Source, opened
from .tables import read_table

FORMATS = ("edges", "adjacency", "dimacs", "pace", "hcp", "graph6", "graphml", "mtx")
_BY_SUFFIX = {
    ".col": "dimacs",
    ".clq": "dimacs",
    ".dimacs": "dimacs",
    ".gr": "pace",
    ".hcp": "hcp",
    ".g6": "graph6",
    ".graph6": "graph6",
    ".graphml": "graphml",
    ".mtx": "mtx",
}


def read_graph(path: FilePath, *, format: str | None = None, directed: bool | None = None) -> Any:
    """The networkx graph in a file, or a list of them if a graph6 file holds several.

    Vertices keep the file's own labels. Edges are undirected unless the file says otherwise, by
    arcs or an asymmetric matrix, or `directed` does. docs/formats.md lists the formats.
    """
    with opened(path, format, FORMATS) as source:
        format = format or _detect(source)
        if format == "graph6":
            graphs = [
                _oriented(_graph6(line), directed)
                for line in source.lines
                if line.text.strip() != ">>graph6<<"
            ]
            return graphs[0] if len(graphs) == 1 else graphs
        if format == "graphml":
            return _oriented(_graphml(source), directed)
        if format == "edges":
            return _built([], _edge_list(source), directed)
        if format in ("mtx", "adjacency"):
            count, edges, is_directed = _adjacency(source, format)
        else:
            reader = graph_files.read_tsplib if format == "hcp" else graph_files.read_dimacs
            count, edges, is_directed = reader(source)
        return _built(range(1, count + 1), edges, is_directed if directed is None else directed)


def _detect(source: Source) -> str:
    first = source.lines[0].text.strip()
    if first.lower().startswith(BANNER):
        return "mtx"
    if re.match(r"<(\?xml|graphml|!)", first, re.IGNORECASE):
        return "graphml"
    if graph_files.is_tsplib(source):
        return "hcp"
    if graph_files.is_dimacs(source):
        return "dimacs"
    if source.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[source.suffix]
    if first.startswith(">>") or all(map(_is_graph6, source.lines)):
        return "graph6"
    # Three rows of three may be weighted edges, unless they hold nothing but 0 and 1.
    rows = [
        re.split(r"[\s,;]+", line.text.strip(" \t,;")) for line in source.without_comments("#", "%")
    ]
    is_square = len(rows[-1]) > 2 and len(rows) - 3 <= len(rows[-1]) <= len(rows) + 1
    is_binary = all(parse(cell) in (0, 1) for row in rows[-3:] for cell in row[-3:])
    return (
        "adjacency"
        if is_square and (is_binary or (len(rows[-1]) > 4 and "{" not in source.text))
        else "edges"
    )


def _built(vertices: Iterable[Any], edges: Iterable[Any], is_directed: bool | None) -> Any:
    import networkx

    graph = networkx.DiGraph() if is_directed else networkx.Graph()
    graph.add_nodes_from(vertices)
    graph.add_edges_from(edges)
    return graph


def _oriented(graph: Any, directed: bool | None) -> Any:
    if directed in (None, graph.is_directed()):
        return graph
    return graph.to_directed() if directed else graph.to_undirected()


def _edge_list(source: Source) -> list[list[Any]]:
    rows = read_records(source, 2)
    for line, cells in rows:
        has_data = "{" in line.text.lstrip()[1:]  # as networkx writes it
        extra = [] if has_data else [cell for cell in cells[2:] if cell]
        if len(extra) > 1 or (not has_data and len(cells) != len(rows[0].cells) and len(cells) > 1):
            raise line.fault(
                f"found {len(cells)} cells, but every line must be an edge: two labels, and "
                "perhaps a weight"
            )
    edges = leading_labels(rows, 2, "an edge")
    (count, declared), rest = edges[0], edges[1:]
    if declared == len(rest) > 3 and type(count) is int and count - max(map(max, rest)) in (0, 1):
        source.caution(rows[0].line, "taken as an edge; if it counts vertices and edges, delete it")
    return edges


def _adjacency(source: Source, format: str) -> graph_files.Numbered:
    if format == "mtx":
        shape, rows, columns, values = read_matrix_market(source)
        rows, columns = rows[values != 0], columns[values != 0]
    else:
        shape, (rows, columns) = (matrix := read_table(source)).shape, np.nonzero(matrix)
    if shape[0] != shape[1]:
        raise InputError(
            f"the matrix is {shape[0]} x {shape[1]}, but an adjacency matrix is square"
        )
    count = graph_files.vertex_count(source.without_comments("%")[0], str(shape[0]), len(rows))
    arcs = list(zip((rows + 1).tolist(), (columns + 1).tolist(), strict=True))
    return graph_files.Numbered(count, arcs, set(arcs) != {arc[::-1] for arc in arcs})


def _is_graph6(line: Line) -> bool:
    code, *rest = line.text.split()
    if not re.fullmatch(r"[?-~]+", code) or not all(word.isdigit() for word in rest):
        return False
    count = ord(code[0]) - 63
    return count == 63 or len(code) == 1 + -(-count * (count - 1) // 12)


def _graph6(line: Line) -> Any:
    import networkx

    code = line.text.split()[0].removeprefix(">>graph6<<")
    if code.startswith((":", ";", "&", ">>")):
        raise line.fault("this is sparse6 or digraph6; convert it to graph6, or to an edge list")
    try:
        if re.fullmatch(r"[?-~]+", code):
            return networkx.from_graph6_bytes(code.encode())
    except (networkx.NetworkXError, IndexError):
        pass
    raise line.fault(f"{brief(code)} is not a graph6 code of the length that it declares")


def _graphml(source: Source) -> Any:
    import networkx

    if "<!ENTITY" in source.text:
        raise InputError("it defines XML entities, which are not read")
    try:
        return networkx.parse_graphml("\n".join(line.text for line in source.lines).lstrip())
    except ParseError as error:
        raise source.lines[min(error.position[0], len(source.lines)) - 1].fault(
            "the XML is malformed"
        ) from None
    except (networkx.NetworkXError, AttributeError, LookupError) as error:
        raise InputError(f"it is not valid GraphML ({error})") from None
