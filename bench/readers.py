"""The readers beside numpy's, scipy's and networkx's own, on clean files."""

import gzip
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import scipy.io
import scipy.sparse
from harness import Suite, peak_bytes

import kronscale_gpu as ks


def by_scipy(path: Path) -> Any:
    with path.open("rb") as file:
        return scipy.io.mmread(file)


def readers(suite: Suite, scale: int = 1) -> None:
    order, entries, edges = (
        int(size)
        for size in suite.size((1500 * scale**0.5, 1e6 * scale, 5e5 * scale), (30, 100, 100))
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")

        def compare(job: str, read: Any, peer: str, theirs: Any) -> None:
            sides = {"ours": partial(read, path), peer: partial(theirs, path)}
            ours, others = (run.seconds for run in suite.alternate(sides).values())
            suite.within(f"reading {job}", ours, peer, others, 2)
            suite.record(f"reading {job}", peak_MB=peak_bytes(partial(read, path))[0] / 1e6)

        for name, matrix in (
            ("floats", suite.random.random((order, order))),
            ("digits", suite.random.integers(10, size=(order, order))),
        ):
            np.savetxt(path, matrix, "%s", ",")
            assert np.array_equal(ks.read_matrix(path), matrix)
            compare(
                f"a CSV of {order} x {order} {name}",
                ks.read_matrix,
                "np.loadtxt",
                partial(np.loadtxt, delimiter=","),
            )
        sparse = scipy.sparse.random_array(
            (entries, entries), density=1 / entries, rng=suite.random
        )
        with path.open("wb") as file:
            scipy.io.mmwrite(file, sparse)
        assert not (scipy.sparse.csr_array(ks.read_matrix(path)) != sparse).nnz
        compare(f"Matrix Market, {entries:,} entries", ks.read_matrix, "mmread", by_scipy)
        np.savetxt(path, suite.random.integers(edges // 5, size=(edges, 2)), "%d")
        compare(
            f"{edges:,} edges", ks.read_graph, "networkx", partial(nx.read_edgelist, nodetype=int)
        )

        np.savetxt(path, suite.random.integers(edges // 5, size=(edges, 2)), "city%d")
        compare(f"{edges:,} edges between names", ks.read_graph, "networkx", nx.read_edgelist)

        def refuse() -> None:
            with suppress(ks.InputError):
                ks.read_matrix(path)

        for name, filling in suite.size({"blanks": b"  ", "zeros": b"0,"}, {}).items():
            path.write_bytes(gzip.compress(filling * 5 * 10**6) * 300)
            suite.record(
                f"refusing 3 MB of gzipped {name}",
                seconds=suite.time(refuse).seconds,
                peak_MB=peak_bytes(refuse)[0] / 1e6,
            )


def large_readers(suite: Suite) -> None:
    readers(suite, 10)


BENCHMARKS = [readers, large_readers]
