"""networkx's JSON for a graph, whichever release of it is installed."""

import inspect

import networkx as nx


def node_link_data(graph, edges_key):
    keyword = "edges" if "edges" in inspect.signature(nx.node_link_data).parameters else "link"
    return nx.node_link_data(graph, **{keyword: edges_key})
