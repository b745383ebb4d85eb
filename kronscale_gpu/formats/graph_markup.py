"""Graphs in GraphML, GEXF, GML and JSON."""

import re
import warnings
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from ..errors import InputError
from .edge_lists import Listed
from .pasted import as_hashable, read_json
from .records import as_labels
from .source import Source

_FAULTS = (AttributeError, LookupError, TypeError, ValueError)  # that networkx lets through


def _xml(source: Source) -> tuple[str, Any]:
    if "<!ENTITY" in source.text:
        raise InputError("it defines XML entities, which are not read")
    text = "\n".join(line.text for line in source.lines).lstrip()
    try:
        return text, ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        line = source.lines[min(error.position[0], len(source.lines)) - 1]
        raise line.fault("the XML is malformed") from None


def read_graphml(source: Source) -> list[Any]:
    """Read GraphML by networkx, which keeps attributes, unless it would refuse or lose a part."""
    import networkx

    text, root = _xml(source)
    if not (graphs := root.findall("{*}graph")) or not root.tag.endswith("graphml"):
        raise InputError("it is XML, but holds no GraphML graph")
    if root.find(".//{*}hyperedge") is not None:
        raise InputError("it is GraphML with hyperedges, which are not read")
    if len(root.findall(".//{*}graph")) == 1:
        with suppress(networkx.NetworkXError, *_FAULTS), warnings.catch_warnings(action="ignore"):
            return [networkx.parse_graphml(text)]
    return list(map(_flattened, graphs))


def _flattened(top: Any) -> Listed:
    edges = [
        (
            edge.attrib["source"],
            edge.attrib["target"],
            edge.get("directed", str(graph.get("edgedefault") == "directed")).lower()
            in ("true", "1"),
        )
        for graph in (top, *top.findall(".//{*}graph"))
        for edge in graph.findall("{*}edge")
    ]
    ends = {end for edge in edges for end in edge[:2]}
    # A node that only holds a nested graph is no vertex.
    nodes = [
        node
        for node in top.findall(".//{*}node")
        if node.find("{*}graph") is None or node.get("id") in ends
    ]
    return mixed([node.attrib["id"] for node in nodes], edges)


def mixed(vertices: list[Any], edges: list[tuple[Any, Any, bool]]) -> Listed:
    """Make a graph of edges and arcs. If there is an arc, each edge goes both ways."""
    is_directed = any(is_arc for *_, is_arc in edges)
    back = [(v, u) for u, v, is_arc in edges if is_directed and not is_arc]
    return Listed(vertices, [(u, v) for u, v, _ in edges] + back, is_directed)


def read_gexf(source: Source) -> list[Listed]:
    if (graph := _xml(source)[1].find("{*}graph")) is None:
        raise InputError("it is XML, but holds no GEXF graph")
    usual = graph.get("defaultedgetype", "undirected")
    edges = [
        (edge.attrib["source"], edge.attrib["target"], edge.get("type", usual) == "directed")
        for edge in graph.findall(".//{*}edge")
    ]
    return [mixed([node.attrib["id"] for node in graph.findall(".//{*}node")], edges)]


def read_gml(source: Source) -> list[Listed]:
    """Read GML. The vertices take their labels if those all differ, and else their ids."""
    import networkx

    text = re.sub(
        r"\bgraph\s*\[",
        "graph [ multigraph 1 ",
        re.sub(r"(?m)^\s*multigraph \d", "", source.text),
        count=1,
    )
    try:
        graph = networkx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    except (networkx.NetworkXError, *_FAULTS) as error:
        raise InputError(f"it is not valid GML ({error})") from None
    for key in ("label", "name", None):
        words = [
            str(attributes.get(key, "") if key else node)
            for node, attributes in graph.nodes(data=True)
        ]
        if all(words) and len(set(words)) == len(words):
            break
    labels = dict(zip(graph, as_labels([words])[0], strict=True))
    edges = [(labels[u], labels[v]) for u, v in graph.edges()]
    return [Listed(list(labels.values()), edges, graph.is_directed())]


def read_json_graph(source: Source) -> list[Listed]:
    """Read networkx's node-link or adjacency form, or an object of neighbours."""
    content = read_json(source)
    if not isinstance(content, dict):
        raise InputError('a graph in JSON must be an object, with "nodes" and "edges"')
    is_directed, links = content.get("directed") is True, content.get("edges", content.get("links"))
    nodes = [
        as_hashable(node.get("id", node.get("name", i)) if isinstance(node, dict) else node)
        for i, node in enumerate(content.get("nodes", ()))
    ]
    if "adjacency" in content and "nodes" in content:
        pairs = zip(nodes, content["adjacency"], strict=True)
        return [
            Listed(
                nodes,
                [(u, as_hashable(v["id"])) for u, adjacent in pairs for v in adjacent],
                is_directed,
            )
        ]
    if isinstance(links, list):
        ends = [
            as_hashable([link["source"], link["target"]] if isinstance(link, dict) else link)
            for link in links
        ]
        known, used = set(nodes), {end for edge in ends for end in edge}
        if nodes and not used <= known and used <= set(range(len(nodes))):  # as D3 has them
            ends = [(nodes[u], nodes[v]) for u, v in ends]
        if all(len(edge) == 2 for edge in ends):
            return [Listed(nodes, ends, is_directed)]
    elif (
        all(isinstance(adjacent, list | dict) for adjacent in content.values())
        and "elements" not in content
    ):
        rows = as_labels(
            [[u, *map(str, map(as_hashable, adjacent))] for u, adjacent in content.items()]
        )
        return [Listed([row[0] for row in rows], [(row[0], v) for row in rows for v in row[1:]])]
    raise InputError("this JSON is no graph of a known form; write it with networkx.node_link_data")
