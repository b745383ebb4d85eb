"""Questions about public files. They are read in place, and skipped when absent."""

import json
import re
from collections import Counter

import numpy as np
import pytest

import kronscale_gpu as ks
from conftest import DATA
from kronscale_gpu.cli import main

SLOW = re.compile("plane-5|14x14|karate.mtx:longest|n_upto_8|histogram")


def cases(name):
    lines = (DATA / name).read_text().splitlines() if (DATA / name).exists() else []
    for case in map(json.loads, lines):
        label = f"{case['path']}:{case['ask']}"
        yield pytest.param(case, id=label, marks=[pytest.mark.slow] * bool(SLOW.search(label)))


def test_there_are_public_files(data):
    assert len(list(cases("files.jsonl"))) > 50


@pytest.mark.parametrize("case", list(cases("files.jsonl")))
def test_files(case, capsys):
    path, ask, expected = str(DATA / case["path"]), case["ask"], case["expected"]
    if ask == "shape":
        assert list(ks.read_matrix(path).shape) == expected
        return
    command = {
        "permanent": "permanent",
        "permanent_float": "permanent",
        "pattern_permanent": "permanent --pattern",
        "hafnian": "hafnian",
        "hafnian_mod_998244353": "hafnian --mod 998244353",
        "longest_path": "path",
        "longest_path_histogram": "path",
    }.get(ask, "partitions" if path.endswith(".dlx") else "hamiltonian")
    code = main(
        [*command.split(), path, *(["--td", str(DATA / case["td"])] if "td" in case else [])]
    )
    out, err = capsys.readouterr()
    lines = out.splitlines()
    if ask == "valid":
        assert code == (0 if expected or "empty-line" in path else 2), err
        return
    assert (code, err) == (0, "")
    if ask == "permanent_float":
        assert complex(out) == pytest.approx(
            complex(*np.ravel(expected)), rel=1e-9, abs=1e-9 * (not expected)
        )
    elif ask in ("hamiltonian", "count_hamiltonian"):
        assert len(lines) - lines.count("none") == expected
    elif command == "path":
        counts = Counter(int(line.split(":")[0]) for line in lines)
        assert counts == (
            {expected: 1}
            if ask == "longest_path"
            else {k: c for k, c in enumerate(expected, 1) if c}
        )
    else:
        assert lines == [expected]
