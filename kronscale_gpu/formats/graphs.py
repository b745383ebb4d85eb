"""`read_graph`: which format a file has, and the networkx graph that it becomes."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ..engine.environment import with_default_arithmetic
from ..errors import InputError
from ..files import FilePath, naming
from . import arrays, foreign, graph6, graph_files, graph_markup, octave
from .adjacency import is_adjacency_table, read_adjacency
from .edge_lists import (
    Listed,
    is_adjacency_list,
    read_adjacency_list,
    read_clean_edge_list,
    read_edge_list,
    warn_of_metis,
)
from .hints import Columns, Hints
from .matrix_market import is_matrix_market
from .pajek import read_pajek
from .source import Line, Source, opened, standard_input

if TYPE_CHECKING:
    import networkx

_LONGEST_FIRST_LINE = 1 << 20  # of a stream of graphs


def _numbered(read: Callable[[Source], graph_files.Numbered]) -> Callable[[Source], list[Listed]]:
    def listed(source: Source) -> list[Listed]:
        count, edges, is_directed = read(source)
        return [Listed(range(1, count + 1), edges, is_directed)]

    return listed


def _coded(source: Source) -> list[Any]:
    return [graph for line in source.lines for graph in graph6.graphs_on(line)]


_READERS: dict[str, Callable[[Source], list[Any]]] = {
    "adjlist": lambda source: [read_adjacency_list(source)],
    "dimacs": _numbered(graph_files.read_dimacs),
    "pace": _numbered(graph_files.read_dimacs),
    "hcp": _numbered(graph_files.read_tsplib),
    "graph6": _coded,
    "sparse6": _coded,
    "graphml": graph_markup.read_graphml,
    "gexf": graph_markup.read_gexf,
    "gml": graph_markup.read_gml,
    "json": graph_markup.read_json_graph,
    "pajek": read_pajek,
}
FORMATS = ("edges", "adjacency", "mtx", "npy", "npz", "mat", "octave", "pasted", *_READERS)
_BY_OPENING = {
    "gexf": r"(?s)<.{0,500}?<?gexf\b",
    "graphml": r"(?i)<(\?xml|graphml|!)",
    "gml": r"(?:(?:#|Creator|Version).*\s+)*+graph\s*\[",
    "json": r'\{\s*"[^"]*"\s*:',
    "pajek": r"(?i)(?:%.*\s+)*+\*(network|vertices)\b",
}
_BY_SUFFIX = {
    **dict.fromkeys((".col", ".clq", ".dimacs"), "dimacs"),
    **dict.fromkeys((".g6", ".graph6", ".s6", ".sparse6"), "graph6"),
    **{f".{name}": name for name in ("hcp", "graphml", "gexf", "gml", "mtx", "adjlist")},
    ".gr": "pace",
}


@with_default_arithmetic
def read_graph(
    path: FilePath,
    *,
    format: str | None = None,
    directed: bool | None = None,
    header: bool | None = None,
    columns: Columns | None = None,
    comments: bool | None = None,
) -> "networkx.Graph":
    """Read a graph from an edge list, an adjacency matrix, or a file of a graph format.

    Whatever is left out or reinterpreted is certain, or named in a warning. Weights are ignored.

    Parameters
    ----------
    path : str or os.PathLike
        The file, which may be compressed, or "-" for standard input.
    format : str, optional
        A name such as "edges", "adjacency", "dimacs", "hcp", "graph6", "graphml", "gml" or "json".
        By default the content decides.
    directed : bool, optional
        Whether the edges are arcs. By default they are only if the file says so.
    header : bool, optional
        Whether the first row of a table is a header. By default the content decides.
    columns : str or sequence, optional
        The columns to read: names from the header, numbers from 1, or ranges such as "2-".
    comments : bool, optional
        Whether lines that open with ``#``, ``%`` or ``//`` are comments.

    Returns
    -------
    networkx graph, or list of them
        The graph, with the file's own labels, or a list if the file holds several.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "roads.csv")
    ...     _ = path.write_text("source,target\\nOslo,Bergen\\nBergen,Voss\\n")
    ...     list(read_graph(path).edges)
    [('Oslo', 'Bergen'), ('Bergen', 'Voss')]
    """
    graphs = read_graphs(path, format, directed, Hints.checked(header, columns, comments))
    return graphs[0] if len(graphs) == 1 else graphs


def read_graphs(
    path: FilePath, format: str | None, directed: bool | None, hints: Hints, start: bytes = b""
) -> list[Any]:
    with opened(path, format, FORMATS, start) as source:
        if (
            format in (None, "edges")
            and hints == Hints()
            and (bare := read_clean_edge_list(source))
        ):
            return [_as_networkx(bare, directed)]
        format = format or _detect(source, hints)
        if format not in ("edges", "adjacency"):
            hints.require_none(format)
        if format == "edges":
            found = [read_edge_list(source, hints)]
        else:
            found = (
                _READERS[format](source)
                if format in _READERS
                else read_adjacency(source, format, hints)
            )
        return [_as_networkx(graph, directed) for graph in found]


def stream_graphs(
    format: str | None, directed: bool | None, hints: Hints
) -> list[Any] | Iterator[Any]:
    """Read standard input. Lines of graph6 or sparse6 give an iterator that reads as it goes."""
    stream = standard_input()
    start = stream.readline(_LONGEST_FIRST_LINE)
    first = start.decode("latin-1")
    is_code = format in ("graph6", "sparse6") or (format is None and len(first.split()) == 1)
    if not (is_code and first.endswith("\n") and graph6.is_code(first) and hints == Hints()):
        return read_graphs("-", format, directed, hints, start)

    def graphs() -> Iterator[Any]:
        for number, text in enumerate(itertools.chain([start], stream), 1):
            with naming("standard input"):
                found = graph6.graphs_on(Line(number, text.decode("latin-1")))
            yield from (_as_networkx(graph, directed) for graph in found)

    return graphs()


def _detect(source: Source, hints: Hints) -> str:
    if binary := arrays.binary_format(source):
        return binary
    foreign.refuse_text(source.opening)
    for name, pattern in _BY_OPENING.items():
        if re.match(pattern, source.opening):
            return name
    for name, test in (
        ("mtx", is_matrix_market),
        ("octave", octave.is_octave),
        ("hcp", graph_files.is_tsplib),
        ("dimacs", graph_files.is_dimacs),
        ("adjlist", is_adjacency_list),
    ):
        if test(source):
            return name
    if source.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[source.suffix]
    if source.opening.startswith(">>") or all(graph6.is_code(line.text) for line in source.lines):
        return "graph6"
    if re.match(
        r"\[\s*\[[^\[\],]*,[^\[\],]*,[^\[\],]*,|\[\[?\s*([\d.]+ +){2}[\d.]", source.opening
    ):
        return "pasted"
    if re.match(r"\[\s*\{", source.opening):
        raise InputError(
            "this JSON is no graph of a known form; write it with networkx.node_link_data"
        )
    warn_of_metis(source)
    names_ends = hints.columns is not None and len(hints.columns) == 2
    return "adjacency" if not names_ends and is_adjacency_table(source) else "edges"


def _as_networkx(found: Any, directed: bool | None) -> Any:
    import networkx

    if not isinstance(found, Listed):
        if directed in (None, found.is_directed()):
            return found
        return found.to_directed() if directed else found.to_undirected()
    is_directed = found.is_directed if directed is None else directed
    graph = networkx.DiGraph() if is_directed else networkx.Graph()
    graph.add_nodes_from(found.vertices)
    graph.add_edges_from(found.edges)
    return graph
