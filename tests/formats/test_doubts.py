"""Files whose reading is in doubt: what is said, and the keywords that settle it."""

import pickle

import pytest

import kronscale_gpu as ks
from kronscale_gpu.formats.hints import Hints
from kronscale_gpu.formats.sets import read_triples

TRIANGLE = [("a", "b"), ("b", "c"), ("c", "a")]
GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}</graphml>'
OCTAVE = "# Created by Octave 7.3.0\n# name: A\n# type: "


def edges_of(path, **options):
    return sorted(ks.read_graph(path, **{"directed": True} | options).edges())


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0 1 {'weight': 2, 'color': 'red'}\n1 2 {'weight': 3, 'color': 'a, b'}", [(0, 1), (1, 2)]),
        ("(0, 0) (1, 0) {}\n(0, 0) (0, 1) {}", [("(0, 0)", "(0, 1)"), ("(0, 0)", "(1, 0)")]),
        ("a b\nb b'\nb' a'", [("a", "b"), ("b", "b'"), ("b'", "a'")]),
        ("Paris (TX),Lyon", [("Paris (TX)", "Lyon")]),
        ("00 01\n01 1", [("00", "01"), ("01", "1")]),
        ("1 1.0\n1.0 2", [("1", "1.0"), ("1.0", "2")]),
        ("1.000e+00 2.000e+00\n2.000e+00 3.000e+00", [(1, 2), (2, 3)]),
        ("node0 node1\nnode1 node2", [("node0", "node1"), ("node1", "node2")]),
        ("s t\nt u\n1 2\n2 3", [("1", "2"), ("2", "3"), ("s", "t"), ("t", "u")]),
        ('"V1","V2"\n"a","b"\n"b","c"\n"c","a"', TRIANGLE),
        ('"","V1","V2"\n"1","a","b"\n"2","b","c"\n"3","c","a"', TRIANGLE),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n"3" "c" "a"', TRIANGLE),
        ("id,target,source\n10,b,a\n11,c,b\n12,a,c", TRIANGLE),
        ("a -> b\nb -> c\nc -> a", TRIANGLE),
        ("a b # the first\nb c\n# d e\nc a", TRIANGLE),
        ("[('a', 'b'), ('b', 'c'),\n ('c', 'a')]", TRIANGLE),
        ('{"a": ["b"], "b": ["c"], "c": ["a"]}', TRIANGLE),
        ("1 2\t5\n2 3\t6", [(1, 2), (2, 3)]),
        ("source,target\n#ai,#ml\n#ml,data", [("#ai", "#ml"), ("#ml", "data")]),
        (",0,1,2\n0,0,1,0\n1,0,0,1\n2,0,0,0", [(0, 1), (1, 2)]),
        (",c,a,b\na,0,0,1\nb,1,0,0\nc,0,1,0", TRIANGLE),
        ("0,0.5,0\n0,0,2.5\n1.5,0,0", [(1, 2), (2, 3), (3, 1)]),
        ("Graph 1, order 3.\n010\n001\n100", [(1, 2), (2, 3), (3, 1)]),
        (
            '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2\n*Arcs\n2 3',
            [("a", "b"), ("b", "a"), ("b", "c")],
        ),
        (
            GRAPHML.format(
                '<key id="k" for="node" attr.name="p" attr.type="String"/>'
                '<graph edgedefault="directed"><node id="a"/><node id="g">'
                '<graph edgedefault="directed"><node id="b"/><node id="c"/>'
                '<edge source="b" target="c"/></graph></node>'
                '<edge source="a" target="b"/><edge source="c" target="a"/></graph>'
            ),
            TRIANGLE,
        ),
    ],
)
def test_graphs_that_leave_no_doubt(content, expected, saved):
    assert edges_of(saved(content)) == expected


@pytest.mark.parametrize(
    "content",
    [
        "# Directed graph: x\n# FromNodeId\tToNodeId\n0\t1",
        "% asym unweighted\n0 1 1 99",
        "0 -> 1",
        "Source,Target,Type,Id,Label\n0,1,Directed,0,",
    ],
)
def test_a_declared_direction_is_kept(content, saved):
    assert ks.read_graph(saved(content)).is_directed()
    assert not ks.read_graph(saved(content), directed=False).is_directed()


@pytest.mark.parametrize(
    ("content", "doubt", "remedy", "expected"),
    [
        ("left,right\na,b\nb,c\nc,a", "header=True", {"header": True}, TRIANGLE),
        ("x,y\nann,bob", "header=False", {"header": False}, [("ann", "bob"), ("x", "y")]),
        ("Roads\na b\nb c\nc a", "title.*header=True", {"header": True}, TRIANGLE),
        ("3 2\n1 2\n1 3", "counts.*header=True", {"header": True}, [(1, 2), (1, 3)]),
        ("3\n1 2\n1 3", "counts.*header=True", {"header": True}, [(1, 2), (1, 3)]),
        ("#a b\nb c", "comments=False", {"comments": False}, [("#a", "b"), ("b", "c")]),
        ("0,a,b\n1,b,c\n2,c,a", "index.*columns=", {"columns": [2, 3]}, TRIANGLE),
        ("0,5,7\n1,7,9\n2,9,5", "columns=", {"columns": "2-"}, [(5, 7), (7, 9), (9, 5)]),
        ("when,p,q\n2001,a,b\n2001,b,c\n2003,c,a", "columns=", {"columns": "p,q"}, TRIANGLE),
    ],
)
def test_a_doubt_names_the_keyword_that_settles_it(content, doubt, remedy, expected, saved):
    with pytest.warns(UserWarning, match=doubt):
        ks.read_graph(saved(content))
    assert edges_of(saved(content), **remedy) == expected


def test_the_sides_of_a_bipartite_graph_stay_apart(saved):
    with pytest.warns(UserWarning, match="bipartite"):
        assert edges_of(saved("% bip unweighted\n1 1\n2 1")) == [("L1", "R1"), ("L2", "R1")]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("// a note\ndigraph G {\n a -> b;\n}", "DOT"),
        ("LEDA.GRAPH\nstring\nint\n", "LEDA"),
        ("DL n=5\nformat = edgelist1\n", "UCINET"),
        ("&DI?AO?\n", "digraph6"),
        ('[{"source": 0, "target": 1}]', "JSON"),
        ("Mr Ash Mr Elm {}\nMr Elm Mr Oak {}", "label holds a space"),
        ("a pp b\nb pp c\nc pp a", "no weight"),
        (pickle.dumps([1]), "pickle"),
        (b"\x89HDF\r\n", "HDF5"),
    ],
)
def test_what_is_not_read_is_refused_by_its_name(content, name, saved):
    with pytest.raises(ks.InputError, match=name):
        ks.read_graph(saved(content))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (OCTAVE + "diagonal matrix\n# rows: 2\n# columns: 2\n3\n4\n", [[3, 0], [0, 4]]),
        (OCTAVE + "int32 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4\n", [[1, 3], [2, 4]]),
        (OCTAVE + "sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 5\n", [[0, 5], [0, 0]]),
        (OCTAVE + "complex matrix\n# rows: 1\n# columns: 2\n (1,2) (0,-1)\n", [[1 + 2j, -1j]]),
        ("%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 7", [[0, 7], [0, 0]]),
        ("%%MatrixMarket matrix array unsigned-integer general\n1 2\n2\n8\n", [[2, 8]]),
        ("110\n011\n101", [[1, 1, 0], [0, 1, 1], [1, 0, 1]]),
        ("     [,1] [,2]\n[1,]    2    7\n[2,]    8    2", [[2, 7], [8, 2]]),
        (",0.5,1.5\n0,2,7\n1,8,2", [[2, 7], [8, 2]]),
    ],
)
def test_matrices_that_leave_no_doubt(content, expected, saved):
    assert ks.read_matrix(saved(content)).tolist() == expected


def test_a_table_that_is_not_square(saved):
    path = saved("id,a,b\n101,2,7\n102,8,2\n")
    with pytest.warns(UserWarning, match="2 x 3, not square.*columns="):
        assert ks.read_matrix(path).shape == (2, 3)
    for columns in ("a,b", "2-", [2, "b"]):
        assert ks.read_matrix(path, columns=columns).tolist() == [[2, 7], [8, 2]]
    assert ks.read_matrix(saved("1 2\n2 7\n8 2"), header=True).tolist() == [[2, 7], [8, 2]]
    with pytest.raises(ks.InputError, match="no column 'c'; give a number from 1 to 2"):
        ks.read_matrix(saved("a,b\n1,2"), columns="c")


def test_a_second_matrix_is_named(saved):
    one = "matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n\n"
    with pytest.warns(UserWarning, match="'B' is left out"):
        assert ks.read_matrix(saved(f"{OCTAVE}{one}# name: B\n# type: {one}")).shape == (2, 2)


def test_sets_and_triples(saved):
    sets = [[1, 2], [3, 4], [1, 2, 3]]
    for content in (
        "A: 1 2\nB: 3 4\nC: 1 2 3",
        "A = {1, 2}\nB = {3, 4}\nC = {1, 2, 3}",
        "0,1,2\n1,2,\n3,4,\n1,2,3.0",
        ",0,1,2\n0,1,2,\n1,3,4,\n2,1,2,3.0",
        "V1,V2,V3\n1,2,\n3,4,\n1,2,3",
        "V1,V2,V3,V4\n1,2,NA,NA\n3,4,NA,NA\n1,2,3,NA",
        "1E+00,2\n3E+00,4\n1E+00,2,3",
    ):
        assert ks.read_sets(saved(content))["sets"] == sets, content
    for content, remedy in (
        ("A,1,2\nB,3,4\nC,1,2,3", {"columns": "2-"}),
        ("4 3\n1 2\n3 4\n1 2 3", {"header": True}),
    ):
        with pytest.warns(UserWarning, match=f"{next(iter(remedy))}="):
            ks.read_sets(saved(content))
        assert ks.read_sets(saved(content), **remedy)["sets"] == sets
    with pytest.warns(UserWarning, match="header"):
        assert read_triples(saved("x,y,z\nann,red,mon")) == [["ann", "red", "mon"]]
    assert read_triples(saved("9,1,2,3"), Hints.checked(None, "2-", None)) == [[1, 2, 3]]
