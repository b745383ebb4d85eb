"""The graph formats that number their vertices from 1 under a header: PACE, DIMACS and TSPLIB."""

import re
from typing import NamedTuple

from ..errors import InputError, brief
from .source import Line, Source

MOST_ISOLATED = 10**6  # vertices that a header may declare beyond those its edges could use


class Numbered(NamedTuple):
    vertices: int
    edges: list[tuple[int, int]]
    is_directed: bool = False


def uncommented(source: Source) -> list[Line]:
    return source.without_comments("c", "C", "#", "%")


def vertex_count(line: Line, word: str, edges: int) -> int:
    return line.whole(word, "the number of vertices", most=MOST_ISOLATED + 2 * edges)


def _edge(line: Line, words: list[str], count: int) -> tuple[int, int]:
    return line.whole(words[0], "the vertex", 1, count), line.whole(
        words[1], "the vertex", 1, count
    )


def read_dimacs(source: Source) -> Numbered:
    """Read a DIMACS graph, or PACE's .gr, which lacks only the letter before an edge."""
    head, *lines = uncommented(source)
    letter, problem, vertices, declared = head.words(4, "p tw|edge vertices edges")
    if letter.lower() != "p":
        raise head.fault('the first line must be "p tw|edge vertices edges"')
    count, edges, is_directed = vertex_count(head, vertices, len(lines)), [], False
    for line in lines:
        kind, *words = line.text.lower().split()
        if kind == "p":
            raise line.fault('there is a second "p" line')
        if problem.lower() == "tw" or kind not in ("e", "a", "n"):
            edges.append(_edge(line, line.words(2, "u v"), count))
        elif kind != "n":  # a vertex's weight
            is_directed |= kind == "a"
            edges.append(_edge(line, line.words(3 + (len(words) == 3), f"{kind} u v")[1:], count))
    # Some DIMACS files list both directions, and count either both or one.
    is_doubled = problem.lower() != "tw" and set(edges) == {edge[::-1] for edge in edges}
    if head.whole(declared, "the number of edges", most=10**18) not in (
        len(edges),
        len(edges) / (1 + is_doubled),
    ):
        raise head.fault(f"the header declares {declared} edges, but there are {len(edges):,}")
    return Numbered(count, edges, is_directed)


def read_tsplib(source: Source) -> Numbered:
    lines, header = iter(source.lines), {}
    for line in lines:
        key, _, value = (part.strip().upper() for part in line.text.partition(":"))
        if key.endswith("_SECTION"):
            break
        header[key] = line, value
    if key != "EDGE_DATA_SECTION" or "DIMENSION" not in header:
        raise InputError("a TSPLIB graph needs a DIMENSION line, and then an EDGE_DATA_SECTION")
    count = vertex_count(*header["DIMENSION"], len(source.data))
    line, layout = header.get("EDGE_DATA_FORMAT", (line, "EDGE_LIST"))
    if layout not in ("EDGE_LIST", "ADJ_LIST"):
        raise line.fault(f"{brief(layout)} is not known; it must be EDGE_LIST or ADJ_LIST")
    edges, first, has_ended = [], None, False
    for line in lines:
        if line.text.strip().upper() == "EOF":
            break
        if has_ended:
            raise line.fault("something follows the closing -1; fixed edges are not supported")
        if layout == "EDGE_LIST":
            if not (has_ended := line.text.strip() == "-1"):
                edges.append(_edge(line, line.words(2, "u v"), count))
            continue
        for word in line.text.split():
            if word == "-1":
                first, has_ended = None, first is None
            elif first is None:
                first = str(line.whole(word, "the vertex", 1, count))
            else:
                edges.append(_edge(line, [first, word], count))
    return Numbered(count, edges)


def is_tsplib(source: Source) -> bool:
    return bool(
        re.search(r"(?im)^[ \t]*(EDGE_DATA|EDGE_WEIGHT|NODE_COORD)_SECTION[ \t:]*$", source.opening)
    )


def is_dimacs(source: Source) -> bool:
    return bool(re.search(r"(?im)^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d", source.opening))
