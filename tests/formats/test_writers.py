"""What networkx, pandas, numpy and scipy write comes back equal, or there is a word about it."""

import bz2
import gzip
import io
import itertools
import json
import lzma
import os
import tarfile
import tracemalloc
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from node_link import node_link_data

import kronscale_gpu as ks
from kronscale_gpu.formats import clean, unpacking

pd = pytest.importorskip("pandas")
ROUNDS = 3 * int(os.environ.get("KRONSCALE_FUZZ", "1"))
PLAIN_LABELS = {
    "numbers": lambda i: i,
    "words": lambda i: f"city{i}",
    "accents": lambda i: f"é{i}ß",
}
AWKWARD_LABELS = {
    "padded": "{:03}".format,
    "primed": lambda i: "ab"[i % 2] + "'" * (i // 2),
    "spaced": "Mr No{}".format,
    "bracketed": "Paris ({})".format,
    "pairs": lambda i: divmod(i, 3),
    "commas": "Smith, J{}".format,
    "hashtags": "#tag{}".format,
    "like a header": "node{}".format,
    "versions": "1.{}".format,
}


def by_file(write, *arguments, **options):
    write(*arguments, file := io.BytesIO(), **options)
    return file.getvalue()


def graph_files(graph):
    """Each with whether it tells the direction."""
    table = nx.to_pandas_edgelist(graph)
    unnamed = pd.DataFrame(list(graph.edges))
    for gap in " ,\t":
        for data in (True, False):
            yield by_file(nx.write_edgelist, graph, delimiter=gap, data=data), False
        yield by_file(nx.write_weighted_edgelist, graph, delimiter=gap), False
    for gap, index, header in itertools.product(",; \t", (True, False), (True, False)):
        yield table.to_csv(sep=gap, index=index, header=header), False
    yield table[table.columns[::-1]].to_csv(index=False), False
    yield unnamed.to_csv(), False
    yield table.to_csv(quoting=1), False
    yield nx.to_pandas_adjacency(graph).to_csv(), True
    yield (
        nx.to_pandas_adjacency(graph, dtype=int, weight=None).to_csv(sep="\t", index_label="id"),
        True,
    )
    named = nx.relabel_nodes(graph, str)
    for write in (nx.write_graphml, nx.write_gml, nx.write_gexf, nx.write_pajek):
        yield by_file(write, named), True
    for data in (node_link_data(graph, "edges"), nx.adjacency_data(graph)):
        yield json.dumps(data, indent=1), True
    yield str(list(graph.edges)), False


def arcs(graph):
    pairs = ((str(u), str(v)) for u, v in graph.edges())
    return set(pairs if graph.is_directed() else map(frozenset, pairs))


def outcome(read, path, **options):
    """None, if it warned or refused."""
    try:
        return read(path, **options)
    except (ks.InputError, UserWarning):
        return None


@pytest.mark.parametrize("labels", [*PLAIN_LABELS, *AWKWARD_LABELS])
@pytest.mark.sampled(4)
def test_graphs(labels, saved, random):
    read = Counter()
    for _ in range(ROUNDS):
        is_directed, order = (
            bool(random.integers(2)),
            random.permutation(int(random.integers(5, 14))),
        )
        graph = nx.gnp_random_graph(len(order), 0.3, int(random.integers(2**32)), is_directed)
        nx.add_cycle(graph, order.tolist())
        graph = nx.relabel_nodes(graph, (PLAIN_LABELS | AWKWARD_LABELS)[labels])
        nx.set_edge_attributes(
            graph, {edge: random.uniform(1, 9) for edge in graph.edges}, "weight"
        )
        for content, tells in graph_files(graph):
            found = outcome(ks.read_graph, saved(content), directed=None if tells else is_directed)
            assert found is None or arcs(found) == arcs(graph), content
            read[found is not None] += 1
    assert read[True] >= read.total() * (0.85 if labels in PLAIN_LABELS else 0.5), read


def matrix_files(matrix):
    count = len(matrix)
    for names in (None, [f"m{i}" for i in range(count)], np.linspace(0.5, 2, count)):
        table = pd.DataFrame(matrix, names, names)
        for gap, name in itertools.product(",;\t", (None, "mode")):
            yield table.rename_axis(name).to_csv(sep=gap), True
        yield table.to_csv(index=False), isinstance(names, list)
        yield table.to_csv(header=False), isinstance(names, list)
        yield table.to_csv(header=False, index=False), True
    yield pd.DataFrame(matrix).to_csv(sep=";", decimal=","), True
    for gap in " ,":
        yield (
            by_file(lambda file, gap=gap: np.savetxt(file, matrix, delimiter=gap, header="a b")),
            True,
        )
    yield "\n".join(f"[{' '.join(map(str, row))}]" for row in matrix.tolist()), True


@pytest.mark.parametrize("kind", ["bits", "integers", "floats"])
def test_matrices(kind, saved, random):
    for _ in range(ROUNDS):
        shape = [int(random.integers(2, 9))] * 2
        matrix = (
            random.integers(-99, 99, shape) if kind == "integers" else random.normal(size=shape)
        )
        matrix = (matrix > 0).astype(int) if kind == "bits" else matrix
        for content, is_clean in matrix_files(matrix):
            found = outcome(ks.read_matrix, saved(content))
            assert np.array_equal(found, matrix) if found is not None else not is_clean, content


def resaved(text):
    for encoding, ending in itertools.product(("utf-8-sig", "utf-16", "cp1252"), ("\r\n", "\r")):
        yield text.replace("\n", ending).encode(encoding)
    yield from (text.replace(",", gap).encode() for gap in (";", "\t", " ", ", ", "|"))
    yield from (module.compress(text.encode()) for module in (gzip, bz2, lzma))


def test_other_encodings_separators_and_line_ends(saved):
    for content in resaved("from,to,weight\nZoë,b,1\nb,c,2\nc,Zoë,3\n"):
        assert arcs(ks.read_graph(saved(content))) == arcs(nx.cycle_graph(["Zoë", "b", "c"]))
    for content in resaved(",é,f\né,1.5,2\nf,3,4\n"):
        assert ks.read_matrix(saved(content)).tolist() == [[1.5, 2], [3, 4]]


def test_numpys_reading_gives_the_values_of_our_own(saved, monkeypatch, random):
    floats = random.normal(size=(6, 6)) * 10.0 ** random.integers(-20, 14, (6, 6))
    whole, files = random.integers(-9, 9, (6, 6)), []
    for matrix in (
        floats,
        whole,
        1.0 * whole,
        whole * 10**17 + 1,
        floats * 1e20,
        floats * (whole > 0),
    ):
        files += [content for content, is_clean in matrix_files(matrix) if is_clean]
        for own in (matrix, matrix + matrix.T, matrix - matrix.T, matrix + 1j * matrix.T):
            for form in (own, scipy.sparse.coo_array(own)):
                files.append(by_file(lambda file, form=form: scipy.io.mmwrite(file, form)))
    loaded, uses = clean.loaded, []
    monkeypatch.setattr(clean, "loaded", lambda *a, **k: uses.append(1) or loaded(*a, **k))
    quick = [ks.read_matrix(saved(content)) for content in files]
    assert len(uses) > len(files) / 2
    monkeypatch.setattr(clean, "loaded", lambda *_, **__: None)
    for content, found in zip(files, quick, strict=True):
        expected = ks.read_matrix(saved(content))
        assert found.dtype == expected.dtype and np.array_equal(found, expected), content
    with pytest.raises(ks.InputError, match="range"):
        ks.read_matrix(saved("1 2 3 1e-400\n" * 4))


@pytest.mark.parametrize("change", ["", "7 007\n", "7 +8\n", "7 8 9\n", "7 -0\n", f"7 {2**70}\n"])
def test_a_long_list_of_pairs_is_read_as_a_short_one_is(change, saved, monkeypatch, random):
    text = "# Directed graph\n" + "".join(
        f"{u}\t{v}\n" for u, v in random.integers(-9, 99, (400, 2))
    )
    path = saved(text + change.replace(" ", "\t"))
    assert (clean.bare_pairs(path.read_bytes()) is None) == bool(change)
    quick = outcome(ks.read_graph, path)
    monkeypatch.setattr(clean, "bare_pairs", lambda _: None)
    slow = outcome(ks.read_graph, path)
    assert quick is slow is None or (quick.is_directed() and list(quick.edges) == list(slow.edges))


def test_suitesparse_downloads(saved):
    matrix, archive = scipy.sparse.csc_array([[2.0, 7], [0, 2]]), io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        for name, own in (("west/west_b.mtx", matrix[:, :1]), ("west/west.mtx", matrix)):
            member = tarfile.TarInfo(name)
            member.size = len(data := by_file(lambda file, own=own: scipy.io.mmwrite(file, own)))
            tar.addfile(member, io.BytesIO(data))
    struct = by_file(lambda file: scipy.io.savemat(file, {"Problem": {"name": "x", "A": matrix}}))
    for content in (archive.getvalue(), struct):
        assert ks.read_matrix(saved(content)).tolist() == [[2, 7], [0, 2]]
        assert list(ks.read_graph(saved(content)).edges) == [(1, 1), (1, 2), (2, 2)]


@pytest.mark.parametrize(
    ("filling", "message"), [(b" \n", "blanks in a row"), (b"0,", "unpacks to over")]
)
def test_a_file_that_unpacks_without_end_is_refused_early(filling, message, saved, monkeypatch):
    monkeypatch.setattr(unpacking, "FREE_BYTES", 2 * 10**7)
    path = saved(gzip.compress(filling * 10**7) * 20)
    tracemalloc.start()
    try:
        with pytest.raises(ks.InputError, match=message):
            ks.read_matrix(path)
        assert tracemalloc.get_traced_memory()[1] < 6e7
    finally:
        tracemalloc.stop()
