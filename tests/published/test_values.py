"""Values from the literature, each with its source, and inputs that have broken other tools.

A line of values.jsonl is {id, kind, size, input, value, source, confirmed}; a line of
pitfalls.jsonl is {id, kind, why, call, args, kwargs, expect}. Indices start at 0.
"""

import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import oracles
import pytest

import kronscale_gpu as ks

SLOW = re.compile(
    "derangements-32|menage-30|schur-(29|31)|plane-5|hypercube-6|complete-50|triples-27|14x14"
    "|divisibility-2[359]"
)


def cases(name):
    for case in map(json.loads, Path(__file__).with_name(name).read_text().splitlines()):
        yield pytest.param(
            case, id=case["id"], marks=[pytest.mark.slow] * bool(SLOW.search(case["id"]))
        )


def as_graph(description):
    graph = nx.empty_graph(description["n"], nx.DiGraph if description.get("directed") else None)
    graph.add_edges_from(description["edges"])
    return graph


@pytest.mark.parametrize("case", list(cases("values.jsonl")))
def test_published(case):
    kind, given, value = case["kind"], case["input"], case["value"]
    if "exponents" in given:
        roots = np.exp(2j * np.pi * np.array(given["exponents"]) / given["root_order"])
        assert ks.permanent(roots) == pytest.approx(int(value), rel=1e-8)
    elif kind in ("permanent", "hafnian"):
        assert getattr(ks, kind)(given["matrix"]) == int(value)
    elif kind == "set_partitions":
        assert ks.count_set_partitions(given["sets"], given["n"]) == int(value)
    elif kind == "three_dm":
        for method in ("auto", "sieve"):
            found = ks.find_3d_matching(given["triples"], given["q"], method=method)
            assert (found is not None) == value
    elif kind == "hamiltonian":
        for method in ("auto", "treewidth"):
            assert (ks.hamiltonian_cycle(as_graph(given), method=method) is not None) == value
    else:
        find, graph = ks.find_path if kind == "longest_path" else ks.find_cycle, as_graph(given)
        found = find(graph, value)
        assert len(found) == value and oracles.is_walk(graph, found, kind == "longest_cycle")
        assert find(graph, value + 1) is None


def decoded(argument):
    if not isinstance(argument, dict):
        return argument
    if "edges" in argument:
        return as_graph(argument)
    array = np.array(
        argument["array"], float if "complex" in argument["dtype"] else argument["dtype"]
    )
    if "complex" in argument["dtype"]:
        array = array.view(complex)[..., 0] if array.size else array.astype(complex)
    array = array.reshape(argument.get("shape", array.shape))
    if argument["layout"] == "strided":
        array = array.repeat(2, -1)[..., ::2]
    array = np.asfortranarray(array) if argument["layout"] == "F" else array
    array.flags.writeable = argument["layout"] != "readonly"
    return array


def check(found, expect):
    if "list" in expect:
        for own, wanted in zip(found, expect["list"], strict=True):
            check(own, wanted)
    elif "int" in expect:
        assert type(found) is int and found == int(expect["int"])
    elif "float" in expect:
        assert found == pytest.approx(
            complex(*np.ravel(expect["float"])), rel=expect["rtol"], abs=0
        )
    else:
        assert (found is not None) == expect["found"]


@pytest.mark.parametrize("case", list(cases("pitfalls.jsonl")))
def test_pitfalls(case):
    def call():
        return getattr(ks, case["call"])(*map(decoded, case["args"]), **case["kwargs"])

    if "error" in case["expect"]:
        with pytest.raises((ks.InputError, ks.BudgetError), match=f"(?i){case['expect']['error']}"):
            call()
    else:
        check(call(), case["expect"])
