"""Pajek's .net. networkx's reader loses the arcs of a file that also has edges."""

import re

from ..errors import brief
from .edge_lists import Listed
from .graph_files import vertex_count
from .graph_markup import mixed
from .records import as_labels
from .source import Source


def read_pajek(source: Source) -> list[Listed]:
    lines, section = source.without_comments("%"), ""
    names, edges = list[str](), list[tuple[int, int, bool]]()
    for line in lines:
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|(\S+)', line.text)]
        if words[0].startswith("*"):
            section = words[0].lower()
            if section == "*vertices" and not names:
                names = list(
                    map(str, range(1, 1 + vertex_count(line, "".join(words[1:2]), len(lines))))
                )
            elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist"):
                raise line.fault(
                    f"Pajek's section {brief(words[0])} is not read; keep one network of edges or "
                    "arcs"
                )
            continue
        count = len(words) if section.endswith("list") else 1 if section == "*vertices" else 2
        if len(words) < count or not names:
            raise line.fault("in Pajek's format, this line must name two of the vertices")
        first, *others = (
            line.whole(word, "the vertex", 1, len(names)) - 1 for word in words[:count]
        )
        if section == "*vertices" and len(words) > 1:
            names[first] = words[1]
        edges += [(first, other, "arcs" in section) for other in others]
    labels = list(
        as_labels([names])[0] if len(set(names)) == len(names) else range(1, len(names) + 1)
    )
    return [mixed(labels, [(labels[u], labels[v], is_arc) for u, v, is_arc in edges])]
