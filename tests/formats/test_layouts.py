"""Incidence matrices, and layouts from public data sets that could pass for something else."""

import io
import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import kronscale_gpu as ks

SETS = [[0, 1], [2, 3, 4], [0], [1, 2], [3, 4], [2], [1, 4]]
MATRIX = np.array([[int(item in members) for item in range(5)] for members in SETS])
COVERS = 3


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def written(write, *arguments):
    write(file := io.BytesIO(), *arguments)
    return file.getvalue()


INCIDENCE_FILES = {
    "csv": lines(MATRIX, ","),
    "spaced": lines(MATRIX),
    "titled": "Crews\n\n" + lines(MATRIX, ";"),
    "savetxt": written(np.savetxt, MATRIX),
    "truth values": lines(MATRIX.astype(bool), ","),
    "pandas": ",0,1,2,3,4\n" + lines(np.c_[range(7), MATRIX], ","),
    "json": json.dumps(MATRIX.tolist()),
    "npy": written(np.save, MATRIX.astype(bool)),
    "npz": written(scipy.sparse.save_npz, scipy.sparse.csr_array(MATRIX)),
    "mtx": written(scipy.io.mmwrite, scipy.sparse.coo_array(MATRIX)),
}


@pytest.mark.parametrize("name", INCIDENCE_FILES)
def test_an_incidence_matrix_in_a_file(name, saved):
    family = ks.read_sets(saved(INCIDENCE_FILES[name]))
    assert (family["sets"], family["universe"]) == (SETS, list(range(5)))


def test_the_headings_of_an_incidence_matrix_name_its_items(saved):
    rows = [["", *"abcde"], *([f"set {i}", *row] for i, row in enumerate(MATRIX))]
    assert ks.read_sets(saved(lines(rows, ";")))["sets"][:2] == [["a", "b"], ["c", "d", "e"]]
    with pytest.raises(ks.InputError, match="row 2 has 2 in column 1"):
        ks.read_sets(saved("1 0\n2 1\n"), format="incidence")


@pytest.mark.parametrize(
    "wrap",
    [np.array, np.ndarray.tolist, lambda m: m > 0, lambda m: 1.0 * m, scipy.sparse.csc_array],
)
def test_an_incidence_matrix_as_an_array(wrap):
    assert ks.count_set_partitions(wrap(MATRIX), 5) == COVERS
    assert ks.count_set_partitions(wrap(MATRIX), "abcd", optional="e") == COVERS
    with pytest.raises(ks.InputError, match="a column for each of the 6 items"):
        ks.count_set_partitions(wrap(MATRIX), 6)


def test_what_can_be_sets_stays_sets(saved):
    pairs = np.array([[0, 1], [1, 0]])
    assert ks.count_set_partitions(pairs, 2) == 2
    assert ks.read_sets(saved(lines(pairs)))["sets"] == pairs.tolist()
    assert ks.read_sets(saved(lines(pairs)), format="incidence")["sets"] == [[1], [0]]


def test_rows_of_bits(saved):
    path = saved(lines(MATRIX, ""))
    with pytest.warns(UserWarning, match='format="incidence"'):
        assert len(ks.read_sets(path)["universe"]) == len(SETS)
    assert ks.read_sets(path, format="incidence")["sets"] == SETS


LARGER = [[item + 11 for item in members] for members in SETS]
COSTED = [[300 + number % 2, len(members), *members] for number, members in enumerate(LARGER)]


@pytest.mark.parametrize(
    ("rows", "keywords"),
    [
        ([[5, 7], *COSTED], {"header": True, "columns": "3-"}),
        (COSTED, {"columns": "3-"}),
        ([row[1:] for row in COSTED], {"columns": "2-"}),
    ],
)
def test_costs_and_counts_before_the_items(rows, keywords, saved):
    with pytest.warns(UserWarning, match=f'columns="{keywords["columns"]}"'):
        ks.read_sets(path := saved(lines(rows)))
    assert ks.read_sets(path, **keywords)["sets"] == LARGER


def test_or_librarys_lists_by_item(saved):
    with pytest.warns(UserWarning, match="OR-Library"):
        ks.read_sets(saved("3 4\n7 8 9 6\n2\n1 2\n3\n2 3 4\n2\n1 4\n"))


@pytest.mark.parametrize("word", ["nan", "NaN", "NA", "None"])
def test_padding_is_no_item(word, saved):
    rows = [[1, 2, 3], [4, 5, word], [6, 7, word], [1, 2, 4]]
    assert ks.read_sets(saved(lines(rows, ",")))["sets"] == [[1, 2, 3], [4, 5], [6, 7], [1, 2, 4]]


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (ks.read_sets, "1,2,3\n4,nan,5\n1,4\n"),
        (ks.read_sets, "a,b,c\nd,a,nan\nb,d,c\n"),
        (ks.read_graph, "1,2\n2,3\n3,nan\n"),
    ],
)
def test_a_missing_value_that_may_be_a_label_is_named(read, text, saved):
    with pytest.warns(UserWarning, match="nan is taken as a label"):
        read(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "6 9 000\n4 5 6\n4 5 6\n4 5 6\n1 2 3\n1 2 3\n1 2 3\n",
        "% a triangle\n3 3 1\n2 7 3 8\n1 7 3 9\n1 8 2 9\n",
        "4 4\n2 3 4\n1 3\n1 2\n1\n",
    ],
)
def test_metis_is_named(text, saved):
    with pytest.raises(UserWarning, match="METIS"):
        ks.read_graph(saved(text))


def test_decimal_commas_in_a_spaced_edge_list(saved):
    graph = ks.read_graph(saved("north east 12,25\neast south 3\nsouth north -4,5\n"))
    assert sorted(graph) == ["east", "north", "south"] and len(graph.edges) == 3
    assert sorted(ks.read_graph(saved("room 12,25\nroom 13,25\n"))) == ["25", "room 12", "room 13"]


def test_slashes_open_comments_in_dlx(saved):
    text = "// Three chores\n\np q r\np\n// a | b\nq r\np q\nr\nq\n"
    assert ks.count_set_partitions(**ks.read_sets(saved(text), format="dlx")) == 3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"1.5*^-17*I","2`16."\n"2.5*^-3 - 0.5*I",1\n', [[1.5e-17j, 2], [2.5e-3 - 0.5j, 1]]),
        ("(* Saved from\n a notebook *)\n{{1, 2}, (* last *)\n {3, 4}}\n", [[1, 2], [3, 4]]),
        (
            "ComplexF64[0.5 + 0.5im 1.0 - 2.0im; 0.0 + 1.0im 2.0 + 0.0im]",
            [[0.5 + 0.5j, 1 - 2j], [1j, 2]],
        ),
        ("Rational{Int64}[1//2 1; -3//4 2]", [[Fraction(1, 2), 1], [Fraction(-3, 4), 2]]),
        ("Bool[1 0; 0 1]\n", [[1, 0], [0, 1]]),
    ],
)
def test_matrices_from_mathematica_and_julia(text, expected, saved):
    assert ks.read_matrix(saved(text)).tolist() == expected
