"""The readers: round trips, files as programs really save them, and broken ones."""

import gzip
import io
import json
import os
import sys
import warnings
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from node_link import node_link_data

import kronscale_gpu as ks
from kronscale_gpu.formats.sets import read_triples

MATRIX = [[1.5, 2, 3], [4, -5, 6.25], [7, 8, 1234]]
CSV = "1.5,2,3\n4,-5,6.25\n7,8,1234\n"


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").encode("utf-16"),
        CSV.encode("utf-16-be"),
        f"Größe der Matrix\n\n{CSV}".encode("cp1252"),
        gzip.compress(CSV.encode(), mtime=0),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",\r\n") + ",,,\r\n\r\n",
        CSV.replace(",", "  ").replace("-", "−"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        "sep=|\n" + CSV.replace(",", "|"),
        '"1,5","2","3"\n"4","-5","6,25"\n"7","8","1234"',
        f"```csv\n{CSV}```",
        f"3\n{CSV}",
        f"3,,\n{CSV}",
        "3 3\n" + CSV.replace(",", " "),
        f"My matrix,,\nExported:,2026,\n,,\na,b,c\n{CSV}",
        f"Run 7 of 12\n{CSV.replace(',', ' ')}",
        f"# a comment\ni,j,k\n{CSV}",
        ",0,1,2\n0,1.5,2,3\n1,4,-5,6.25\n2,7,8,1234",
        "name,a,b,c\nx,1.5,2,3\ny,4,-5,6.25\nz,7,8,1234",
        '"V1" "V2" "V3"\n"1" 1.5 2 3\n"2" 4 -5 6.25\n"3" 7 8 1234',
        "x,1.5,2,3\ny,4,-5,6.25\nz,7,8,1234",
        "15E-1 2 3\n4 -5 625d-2\n7 8 1.234e+03",
        "A =\n\n  1.0e+02 *\n\n 0.015 0.02 0.03\n 0.04 -0.05 0.0625\n 0.07 0.08 12.34",
        "A = [1.5 2 3; 4 -5 6.25; 7, 8, ...\n 1234];",
        "[1.5 2 3\n 4 -5 6.25\n 7 8 1234]",
        "m = {{3/2, 2, 3},\n {4, -5, 6.25`20}, {7, 8, 1.234*^3}}",
        f"np.array({MATRIX}, dtype=np.float32)",
        json.dumps({"title": "x", "matrix": MATRIX}, indent=1),
    ],
)
def test_a_matrix_as_it_is_really_saved(content, saved):
    assert np.allclose(ks.read_matrix(saved(content)), MATRIX, rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    "content",
    [
        "1+2i,-3J\n0.5-1e-2j,I",
        "1.0 + 2.0i  0.0 - 3.0i\n0.5 - 0.01i  0 + 1i",
        "[1 + 2i, -3i; 0.5-0.01i, 1i]",
        "[1+2im -3im; 0.5-0.01im 1im]",
        "{{1 + 2 I, -3*I}, {1/2 - I/100, I}}",
        '{"data": [[[1, 2], "-3j"], [{"re": 0.5, "im": -0.01}, [0, 1]]]}',
        "[[[1, 2], [0, -3]], [[0.5, -0.01], [0, 1]]]",
    ],
)
def test_complex_numbers(content, saved):
    assert ks.read_matrix(saved(content)).tolist() == [[1 + 2j, -3j], [0.5 - 0.01j, 1j]]


def test_exact_numbers_stay_exact(saved):
    expected = [[2**53 + 1, -(10**5000)], [Fraction(1, 3), 2**63]]
    assert ks.read_matrix(saved(f"{2**53 + 1}.0 -1{'0' * 5000}\n1/3 {2**63}")).tolist() == expected
    assert ks.read_matrix(saved("1.000000000000000000e+00 TRUE\n0 false")).dtype == np.int64
    assert ks.read_matrix(saved("0.0 0.1\n-3 1e300"), pattern=True).tolist() == [[0, 1], [1, 1]]


@pytest.mark.parametrize("content", [f"0,1,2\n{CSV}", "0,1.5,2,3\n1,4,-5,6.25\n2,7,8,1234"])
def test_numbers_that_may_be_headings_are_never_dropped_silently(content, saved):
    with pytest.warns(UserWarning, match="line 1.*plain"):
        assert ks.read_matrix(saved(content)).tolist() == MATRIX
    assert ks.read_matrix(saved(content), format="plain").size == 12
    assert ks.read_matrix(saved("0 1 2\n1 0 1\n2 1 0")).shape == (3, 3)


MTX = "%%MatrixMarket matrix coordinate integer general\n"


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (ks.read_matrix, "", "empty"),
        (ks.read_matrix, "1,2,3\n4,5\n6,7,8", "line 2: the row has 2 entries"),
        (ks.read_matrix, "1,2\n3", "line 2: the row has 1"),
        (ks.read_matrix, "1 2\n3 4 5\n6 7 8\n", "line 2: the row has 3"),
        (ks.read_matrix, "1,2\n\n3,", "line 3: the cell in column 2 is empty"),
        (ks.read_matrix, ",7,9\n4,5,6\n7,8,9", "line 1: the cell in column 1 is empty"),
        (ks.read_matrix, "about 1,2,3\n4,5,6\n7,8,9", "line 1: 'about 1'"),
        (ks.read_matrix, "about 1 2\n4 5\n", "line"),
        (ks.read_matrix, "x,2\n4,5", "line 1: 'x'"),
        (ks.read_matrix, "#DIV/0!,2\n4,5", "line 1"),
        (ks.read_matrix, "nan,NaN\n4,5", "line 1.*not a finite number"),
        (ks.read_matrix, "1 1e999", "line 1.*range"),
        (ks.read_matrix, "1,(2)", "not a number"),
        (ks.read_matrix, '1,2\n3,"1,234"', "line 2.*decimals or thousands"),
        (ks.read_matrix, "3\n1 2\n3 4", "line 1: the order is given as 3"),
        (ks.read_matrix, "[[1, 2],\n [3]]", "line 2: the row has 1"),
        (ks.read_matrix, "[[1 ... 2]]", "left out"),
        (ks.read_matrix, "[[1, 2], [3, 4]", "never closed"),
        (ks.read_matrix, "[1 2; 3 4]'", "follows the matrix"),
        (ks.read_matrix, MTX + "2 2 2\n1 1 1", "line 2: the header calls for 2"),
        (ks.read_matrix, MTX + "2 2 1\n1 3 1", "line 3: the column is 3"),
        (ks.read_matrix, MTX + "2 2 2\n1 1 1\n1 1 1", "line 4.*twice"),
        (ks.read_matrix, MTX + f"{10**12} {10**12} 0", "line 2: the size"),
        (ks.read_matrix, written(np.save, np.array([[None]])), "pickled"),
        (
            ks.read_matrix,
            written(np.save, np.ones((9, 9))).replace(b"9, 9), }      ", b"9999999, 9), }"),
            "damaged",
        ),
        (ks.read_matrix, written(np.savez, a=np.eye(2), b=np.eye(2)), "keep one"),
        (ks.read_matrix, gzip.compress(CSV.encode(), mtime=0)[:-9], "damaged"),
        (ks.read_graph, "1 2\n3\n", "line 2: an edge needs 2"),
        (ks.read_graph, "1,2\n3,\n4,5", "line 2"),
        (ks.read_graph, "1 2\n2 3\n2 3 4 5", "line 3"),
        (ks.read_graph, "p edge 2 1\ne 1 3", "line 2: the vertex is 3"),
        (ks.read_graph, "p tw 3 2\n1 2", "line 1: the header declares 2"),
        (ks.read_graph, f"p tw {10**10} 0", "line 1: the number of vertices"),
        (ks.read_graph, ">>graph6<<~~~~~~~~", "line 1"),
        (ks.read_graph, "<graphml>\n<graph>", "line 2"),
        (ks.read_sets, "a b\nc c", "line 2: the item 'c' is given twice"),
        (ks.read_sets, "a | x\na x:red", "line 2.*colour"),
        (ks.read_sets, "| comment\na b\na c", "line 3.*item line"),
        (read_triples, "1 2 3\n1 2", "line 2: a triple needs 3"),
        (ks.read_tree_decomposition, "s td 2 1 1\nb 1 1\nb 2 2", "line 3: the vertex is 2"),
    ],
    ids=lambda value: getattr(value, "__name__", ascii(value)[:30]),
)
def test_broken_files_name_the_file_the_line_and_the_cause(read, content, message, saved):
    with pytest.raises(ks.InputError, match=f"broken.*{message}"):
        read(saved(content, "broken"))


def matrix_files(random):
    shape = random.integers(2, 6, 2)
    whole = random.integers(-(2**62), 2**62, shape) >> random.integers(59, size=shape)
    real = random.normal(size=shape) * 10.0 ** random.integers(-9, 9, shape)
    for matrix in (whole, real, real + 1j * random.normal(size=shape)):
        square = matrix[: min(shape), : min(shape)]
        for own in (matrix, square + square.T, square - square.T, square + square.conj().T):
            yield own, written(scipy.io.mmwrite, own)
            yield own, written(scipy.io.mmwrite, scipy.sparse.coo_array(own))
        yield matrix, written(np.savetxt, matrix, "%d" if matrix is whole else "%.18e")
        yield matrix, written(np.savetxt, matrix, "%s", delimiter=";")
        yield matrix, written(np.save, np.asfortranarray(matrix))
        yield matrix, written(np.savez_compressed, matrix)
        yield matrix, written(scipy.sparse.save_npz, scipy.sparse.csr_array(matrix))
        yield matrix, written(scipy.io.savemat, {"M": matrix, "n": 3, "note": "text"})
        yield matrix, str(matrix.tolist()).encode()
        with np.printoptions(floatmode="unique", linewidth=60):
            yield matrix, str(matrix).encode()
            yield matrix, repr(matrix).encode()


def test_matrices_round_trip(saved, random):
    for _ in range(10):
        for matrix, content in matrix_files(random):
            with warnings.catch_warnings():
                warnings.filterwarnings(
                    "ignore", f".*{len(matrix)} x {matrix.shape[1]}, not square"
                )
                assert np.array_equal(ks.read_matrix(saved(content)), matrix), content


def test_a_large_sparse_file_stays_sparse(saved):
    matrix = scipy.sparse.eye_array(5000, dtype=int) * 2
    assert ks.permanent(ks.read_matrix(saved(written(scipy.io.mmwrite, matrix)))) == 2**5000


def graph_files(random):
    graph = nx.gnp_random_graph(int(random.integers(5, 70)), 0.4, int(random.integers(2**32)))
    nx.add_path(graph, graph)
    numbered = nx.convert_node_labels_to_integers(graph, 1)
    n, m = len(graph), graph.size()

    def lines(form, edges=numbered.edges):
        return "".join(form.format(*edge, i) + "\n" for i, edge in enumerate(edges))

    rows = "".join(f"{v} {' '.join(map(str, numbered[v]))} -1\n" for v in numbered)
    texts = [
        lines("{} {}"),
        lines("({}, {})"),
        lines("{}\t{}\t0.5"),
        lines("{} {} {{'weight': 2}}"),
        lines("{}.0 {}.0"),
        "Roads\n\nu;v\n" + lines("{};{}"),
        ",source,target\n" + lines("{2},{0},{1}"),
        f"c a graph\np tw {n} {m}\n" + lines("{} {}"),
        f"P EDGE {n} {2 * m}\n" + lines("E {0} {1}\ne {1} {0}"),
        f"NAME: a: b\nDIMENSION : {n}\nEDGE_DATA_SECTION\n" + lines("  {}  {}") + "-1\nEOF",
        f"dimension:{n}\nedge_data_format: adj_list\nedge_data_section\n{rows}",
    ]
    yield from ((numbered, text.encode()) for text in texts)
    yield numbered, written(scipy.io.mmwrite, nx.to_scipy_sparse_array(graph))
    yield numbered, written(np.savetxt, nx.to_numpy_array(graph), "%d")
    yield graph, nx.to_graph6_bytes(graph, header=bool(n % 2))
    named = nx.relabel_nodes(graph, lambda v: f"é{v}")
    for write in (nx.write_graphml, nx.write_gml, nx.write_gexf, nx.write_pajek, nx.write_adjlist):
        yield named, written(lambda file, write=write: write(named, file))
    yield named, json.dumps(node_link_data(named, "links")).encode()
    yield graph, nx.to_sparse6_bytes(graph, header=bool(n % 2))
    yield named, ("From,To\n" + lines('"{}","{}"', named.edges)).encode("cp1252")


def test_graphs_round_trip(saved, random):
    for _ in range(5):
        for graph, content in graph_files(random):
            found = ks.read_graph(saved(content))
            assert not found.is_directed() and set(found) == set(graph), content
            assert set(map(frozenset, found.edges)) == set(map(frozenset, graph.edges))


def test_directions_and_standard_input(saved, monkeypatch):
    assert [*ks.read_graph(saved("b a"), directed=True).edges] == [("b", "a")]
    assert [*ks.read_graph(saved(MTX + "2 2 2\n2 1 5\n1 2 0")).edges] == [(2, 1)]
    assert ks.read_graph(saved("p sp 2 1\na 2 1 9")).is_directed()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"Bw\nBg\n"))))
    assert [graph.size() for graph in ks.read_graph("-")] == [3, 2]


def set_files(random):
    sets = [random.choice(9, random.integers(1, 4), replace=False).tolist() for _ in range(12)]
    items = sorted({item for members in sets for item in members})
    for form, gap in (("{}", " "), ("{},,", ","), ("{{{}}}", ", "), ("{}", "\t")):
        yield sets, "\n".join(form.format(gap.join(map(str, members))) for members in sets).encode()
    yield sets, json.dumps(sets).encode()
    yield sets, json.dumps({"sets": sets, "universe": items}).encode("utf-16")
    named = [list(map(str, members)) for members in [items, *sets]]
    yield named[1:], ("| comment\n" + "\n".join(map(" ".join, named))).encode()


def test_sets_round_trip(saved, random):
    for _ in range(20):
        for sets, content in set_files(random):
            family = ks.read_sets(saved(content))
            assert family["sets"] == sets, content
            assert set(family["universe"]) == {item for members in sets for item in members}


def decomposition_files(random):
    graph = nx.gnp_random_graph(9, 0.4, int(random.integers(2**32)))
    width, tree = nx.approximation.treewidth_min_degree(
        nx.convert_node_labels_to_integers(graph, 1)
    )
    numbers = {bag: number for number, bag in enumerate(tree, 1)}
    lines = [f"s td {len(tree)} {width + 1} 9"]
    lines += [f"b {number} {' '.join(map(str, bag))}" for bag, number in reversed(numbers.items())]
    lines += [f"c an edge\n{numbers[a]} {numbers[b]}" for a, b in tree.edges]
    yield tree, "\n".join(lines).encode()


def test_tree_decompositions_round_trip(saved, random):
    for _ in range(20):
        for tree, content in decomposition_files(random):
            found = ks.read_tree_decomposition(saved(content))
            assert nx.utils.edges_equal(
                nx.relabel_nodes(found, dict(found.nodes(data="bag"))).edges, tree.edges
            )


@pytest.mark.parametrize(
    ("read", "files"),
    [
        (ks.read_matrix, matrix_files),
        (ks.read_graph, graph_files),
        (ks.read_sets, set_files),
        (read_triples, set_files),
        (ks.read_tree_decomposition, decomposition_files),
    ],
)
@pytest.mark.sampled(3)
def test_mangled_files_give_a_value_or_a_message(read, files, saved, random):
    """KRONSCALE_FUZZ multiplies the effort."""
    junk, refused = b'\n\r\t ,;.-+eij0199[]{}()"|:#%/*\0\xff', 0
    samples = [content[:1500] for _, content in files(random)]
    for _ in range(300 * int(os.environ.get("KRONSCALE_FUZZ", "1"))):
        content = bytearray(samples[random.integers(len(samples))])
        for _ in range(random.integers(1, 5)):
            place, gone, added = random.integers([len(content) + 1, random.choice([3, 200]), 3])
            content[place : place + gone] = bytes(random.choice(list(junk), added).tolist())
        try:
            with warnings.catch_warnings(action="ignore"):
                read(saved(bytes(content)))
        except ks.InputError:
            refused += 1
    assert refused > 10
