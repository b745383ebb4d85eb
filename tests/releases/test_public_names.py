"""A program that uses every name, keyword and flag of release 837e21f."""

import json
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import kronscale_gpu as ks
from kronscale_gpu import circuits
from kronscale_gpu.cli import main

SHARED = {
    "backend": "native",
    "threads": 1,
    "devices": None,
    "memory": "1GB",
    "max_seconds": 600,
    "progress": False,
    "checkpoint": None,
    "checkpoint_every": 5,
    "shard": None,
    "client": None,
    "seed": 3,
    "ring": None,
}
ROUTED = SHARED | {"method": "tensor", "decomposition": ks.Decomposition.ryser(d=2)}
SIDES = {"x": [1, 2, 3], "y": [4, 5, 6], "z": [7, 8, 9]}
SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("sides.npy", list(SIDES.values()))
    for name, text in {
        "matrix": "1 2\n2 4\n",
        "sets": "a b\nc\na\nb c\n",
        "edges": "1 2\n2 3\n3 4\n4 1\n",
        "td": "s td 2 3 4\nb 1 1 2 3\nb 2 1 3 4\n1 2\n",
        "triples": "0 0 0\n0 1 1\n1 0 0\n",
    }.items():
        Path(name).write_text(text)


def test_tensors():
    pratt, layout = ks.Decomposition.pratt(d=1), ks.Layout(block=1, group=1)
    route = {"decomposition": pratt, "layout": layout}
    assert ks.evaluate_P(n=1, **SIDES, **route, order="lex", **SHARED) == 450
    assert ks.gradient_P(n=1, **SIDES, order="colex", **SHARED)[2].tolist() == [27, 18, 13]
    plan = ks.plan_P(n=1, **route, **SHARED)
    assert (plan.types, plan.signatures, plan.terms) == (6, 1, 6)
    assert min(plan.operations, plan.peak_bytes, plan.seconds) > 0 and "types" in str(plan)
    assert ks.subsets(n=1).tolist() == [1, 2, 4]
    own = ks.Decomposition(U=pratt.U, V=pratt.V, W=pratt.W, scale=pratt.scale)
    own.save(path="own.json")
    own = ks.Decomposition.load(path="own.json")
    assert (own.d, own.rank, own.verify(ring=7, rtol=None), own.verify(None, 0)) == (1, 4, 1, 1)
    assert (ks.Decomposition.naive(d=1).rank, ks.Decomposition.ryser(d=1).rank) == (6, 8)
    assert ks.Layout.paper(b=1, g=2) == ks.Layout(3, 2) and (layout.block, layout.group) == (1, 1)
    assert ks.kron_apply(factors=[[[1, 1]], [[2]]], x=[3, 4], **SHARED).tolist() == [14]
    unit = np.eye(3, dtype=int)
    assert ks.evaluate_kron_power(U=unit, V=unit, W=unit, s=1, **SIDES, **SHARED) == 270
    middle = ks.fingerprints(q=2)[2]
    assert (middle.degrees, middle.number, middle.matching) == ((1, 1), 0, ((0, 1),))
    ones = dict.fromkeys("xyz", (1,) * 5)
    assert ks.evaluate_H(q=2, **ones, **SHARED) == 12
    assert ks.evaluate_H(q=2, **ones, block=1, ring=2) == 0


def test_counts():
    matrix = ks.read_matrix(path="matrix", format="table", pattern=False)
    assert ks.permanent(A=matrix, rows=[2, 0], cols=[1, 1], **ROUTED) == 4
    assert ks.hafnian(A=matrix, loop=True, repeats=[1, 1], **ROUTED) == 6
    assert ks.hafnian(matrix, True) == 6
    assert ks.permanent_gradient(A=matrix, **ROUTED).tolist() == [[4, 2], [2, 1]]
    assert ks.hafnian_gradient(A=matrix, **ROUTED).tolist() == [[0, 1], [1, 0]]
    family = {"sets": ["ax", "a"], "universe": "a", "weights": [2, 3], "optional": "x"}
    assert ks.count_set_partitions(**family, **ROUTED) == 5
    assert ks.count_set_partitions(**ks.read_sets(path="sets", format="lines")) == 2
    for method in ("auto", "sieve", "frontier", "tensor"):
        assert ks.permanent(matrix, method=method) == 8


def test_searches():
    assert len(ks.find_path(graph=SQUARE, k=4, directed=True, **ROUTED)) == 4
    assert len(ks.find_cycle(graph=SQUARE, k=4, directed=False, **ROUTED)) == 4
    assert ks.find_3d_matching(triples=[(0, 0, 0), (0, 1, 1), (1, 0, 0)], k=2, **ROUTED) == [1, 2]
    unit = np.eye(2, dtype=int)
    assert ks.find_common_independent_set(matrices=[unit] * 3, k=2, **ROUTED) == [0, 1]
    graph = ks.read_graph(path="edges", format="edges", directed=False)
    tree = ks.read_tree_decomposition(path="td")
    assert isinstance(graph, nx.Graph)
    for method in ("auto", "treewidth", "fingerprint", "tensor"):
        given = {"graph": graph, "tree_decomposition": tree, "directed": False, "method": method}
        assert sorted(ks.hamiltonian_cycle(**given, **SHARED)) == [1, 2, 3, 4]


def test_circuits():
    x, y = circuits.Circuit.variables(count=2)
    p = (x + 2 * y) * (1 - x + y) - x**2
    assert (p.size, p.depth, p.degree, p.skewness, p.variable_count) == (18, 5, 2, 1, 2)
    assert p.evaluate(values=[1, 2], ring=7) == 2
    assert p.homogenize(degree=1).gradient()[1].evaluate([0, 0]) == 2
    p.save(path="p.json")
    assert circuits.Circuit.load(path="p.json").to_dot() == p.to_dot()
    given = {"circuit": p, "skew": 1} | ROUTED
    assert circuits.multilinear_coefficient(**given) == -1
    assert circuits.multilinear_coefficient(p, method="subsets") == -1
    assert circuits.has_multilinear_term(k=2, **given) is True
    assert circuits.determinantal_sieve(matrix=[[1, 0], [0, 1]], **given) is True
    assert circuits.odd_sieve(matrix=[[1, 1], [1, 1]], **given) is False
    naive = {"decomposition": ks.Decomposition.naive(1)}
    assert circuits.circuit_P(n=1, **naive, layout=ks.Layout(1)).evaluate(range(1, 10)) == 450
    assert circuits.circuit_permanent(n=2, **naive).evaluate([1, 2, 3, 4]) == 10
    assert circuits.circuit_hafnian(n=4, **naive).evaluate([1] * 16) == 3


def test_errors_and_the_version():
    assert issubclass(ks.InputError, ValueError) and issubclass(ks.AccuracyWarning, UserWarning)
    assert issubclass(ks.BudgetError, RuntimeError) and issubclass(ks.BackendError, RuntimeError)
    assert ks.__version__[0].isdigit()


ROUTE = "--method tensor --decomposition ryser:2"
LINES = {
    "demo -n 2": ...,
    "demo --n 2": ...,
    "evaluate sides.npy -n 1 --order lex --decomposition pratt:1 --layout 1,1 --mod 7": 2,
    "evaluate sides.npy --n 1 --exact --decomposition naive:1": 450,
    "plan -n 2 --decomposition pratt:2 --layout 2 --mod 7": ...,
    "plan --d 2 --rank 29": ...,
    "verify pratt:1 --rtol 1e-9 --mod 7": True,
    "verify ryser:1 --exact": True,
    f"permanent matrix --format table --pattern --rows 2,0 --cols 1,1 --exact {ROUTE}": 2,
    f"hafnian matrix --format plain --pattern --loop --repeats 1,1 --mod 5 {ROUTE}": 2,
    f"partitions sets --format lines --mod 5 {ROUTE}": 2,
    f"path edges --format edges -k 5 --directed {ROUTE}": None,
    "path edges --no-directed": ...,
    f"cycle edges --format edges --k 6 --no-directed {ROUTE}": None,
    f"matching triples --format lines -k 2 {ROUTE}": [1, 2],
    "hamiltonian edges --format edges --td td --directed --method treewidth": [1, 2, 3, 4],
    "circuit P -n 1 --decomposition pratt:1 --layout 1 --output p.json": ...,
    "circuit permanent --n 2 -o p.dot": ...,
    "circuit hafnian -n 4": ...,
}
FLAGS = "--backend native --threads 1 --memory 1GB --max-seconds 600 --checkpoint-every 5 --seed 3"


@pytest.mark.parametrize("line", LINES)
def test_commands(line, capsys):
    assert main(f"{line} {FLAGS} --no-progress --json".split()) == 0
    record = json.loads(capsys.readouterr().out)
    assert record.keys() >= {"value", "method", "backend", "seconds"}
    assert LINES[line] in (..., record["value"])
    assert main(f"{line} --progress --dry-run".split()) == 0 and capsys.readouterr().out


def test_commands_for_long_runs_and_devices(capsys):
    for shard in "12":
        assert main(f"permanent matrix --shard {shard}/2 --checkpoint {shard}".split()) == 0
    assert main(f"merge 1 2 {FLAGS}".split()) == 0 and capsys.readouterr().out == "8\n"
    assert main(["permanent", "matrix", "--devices", "98,99"]) == 3
    assert main(["permanent", "matrix", "--scheduler", f"nothing://{os.devnull}"]) == 3
    assert main(["doctor", "--compile", "sm_1"]) in (2, 3)
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
