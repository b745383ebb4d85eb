"""The views and tables that networkx, pandas and scipy hand out are read as meant, or refused."""

import networkx as nx
import numpy as np
import pytest

import kronscale_gpu as ks

pd = pytest.importorskip("pandas")
KINDS = [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]
VIEWS = {
    "edges": lambda g: g.edges,
    "called edges": lambda g: g.edges(),
    "edges with data": lambda g: g.edges(data=True),
    "edges with weights": lambda g: g.edges.data("weight"),
    "edges of some nodes": lambda g: g.edges(list(g)),
    "adj": lambda g: g.adj,
    "subgraph": lambda g: g.subgraph(list(g)),
    "filtered edges": lambda g: nx.subgraph_view(g, filter_node=lambda _: True).edges,
    "filtered adj": lambda g: g.subgraph(list(g)).adj,
}


def star(kind, labels):
    """Its longest path has 3 vertices, or 2 if the arcs count."""
    graph = kind()
    graph.add_edges_from([(labels[0], leaf) for leaf in labels[1:]], weight=5)
    return graph


@pytest.mark.parametrize("labels", [range(4), "abcd", [(0, 0), (0, 1), (1, 0), (1, 1)]])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("view", VIEWS)
def test_a_view_means_its_graph(view, kind, labels):
    graph = star(kind, labels)
    longest = 2 if graph.is_directed() else 3
    assert nx.is_path(graph, ks.find_path(VIEWS[view](graph), longest))
    assert ks.find_path(VIEWS[view](graph), longest + 1) is None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "view",
    [
        lambda g: g.nodes,
        lambda g: g.nodes(data=True),
        lambda g: g.nodes.data("colour"),
        lambda g: g.degree,
        lambda g: g[0],
        lambda g: g.adjacency(),
        lambda g: nx.get_edge_attributes(g, "weight"),
        lambda g: dict(g.edges),
        nx.to_pandas_adjacency,
        nx.to_numpy_array,
    ],
)
def test_what_is_no_graph_is_refused(view, kind):
    with pytest.raises(ks.InputError):
        ks.find_path(view(star(kind, range(4))), 2)


@pytest.mark.parametrize(
    "convert", [nx.to_dict_of_dicts, nx.to_dict_of_lists, nx.to_pandas_edgelist]
)
def test_conversions_of_a_graph(convert):
    assert ks.find_path(convert(star(nx.Graph, "abcd")), 3)[1] == "a"


def test_edge_views_are_sets_too():
    graph = star(nx.MultiGraph, range(2))
    graph.add_edge(0, 1)
    assert ks.count_set_partitions(graph.edges, graph.nodes) == 2
    assert ks.count_set_partitions(nx.complete_graph(6).edges(data=True), 6) == 15


def test_tables_are_read_by_their_rows():
    edges = pd.DataFrame({"v1": [0, 1, 2], "v2": [1, 2, 3]})
    views = [edges.values, edges.itertuples(index=False), edges.to_records(index=False)]
    views += [
        pd.MultiIndex.from_frame(edges),
        pd.Series(list(zip(edges.v1, edges.v2, strict=True))),
    ]
    for own in [edges, edges.astype("category"), *views]:
        assert ks.find_path(own, 4) in ([0, 1, 2, 3], [3, 2, 1, 0])
    assert ks.count_set_partitions(edges, 4) == 1
    assert ks.count_set_partitions(edges, pd.Series([3, 2, 1, 0], list("abcd"))) == 1
    triples = pd.DataFrame({"abc": [0, 0], "def": [0, 1], "ghi": [0, 1]})
    assert ks.find_3d_matching(triples, 2) is None
    assert ks.find_3d_matching(triples.assign(abc=[0, 1]), 2) == [0, 1]


@pytest.mark.parametrize("missing", [np.nan, pd.NA, None])
def test_an_empty_cell_is_no_vertex(missing):
    edges = pd.DataFrame({"v1": ["a", "b"], "v2": pd.Series([missing, missing], dtype=object)})
    with pytest.raises(ks.InputError):
        ks.find_path(edges, 3)


def test_groups_are_refused_since_they_could_mean_two_things():
    edges = pd.DataFrame({"v1": [0, 1, 2], "v2": [[1, 2], [2, 3], [3, 0]]}).explode("v2")
    for own in (edges.groupby("v1").v2.apply(list), edges.groupby("v1"), edges.iterrows()):
        with pytest.raises(ks.InputError):
            ks.find_path(own, 2)
