import json
import math
import os
import pty
import signal
import subprocess
import sys

import networkx as nx
import numpy as np
import oracles
import pytest

import kronscale_gpu as ks
from kronscale_gpu.cli import commands, main

SIDES = np.arange(45).reshape(3, 15)
ANSWERS = {
    "evaluate sides.npy": oracles.P(2, *SIDES),
    "evaluate sides.npy --decomposition ryser:1 --mod 1000": oracles.P(2, *SIDES) % 1000,
    "permanent matrix.txt": 24,
    "permanent matrix.txt --decomposition pratt:2 --mod 7": 3,
    "permanent matrix.txt --rows 2,0,0,0 --cols 1,1,1,0 --method frontier": 6,
    "permanent halves.npy --exact": 1.5,
    "hafnian matrix.txt --loop": 10,
    "hafnian matrix.txt --repeats 3,3,0,0 --method sieve": 15,
    "partitions sets.txt": 2,
    "path edges.txt -k 4 --directed --method sieve": ["a", "b", "c", "d"],
    "path edges.txt -k 6": None,
    "cycle edges.txt -k 6 --method tensor": None,
    "matching triples.txt -k 2": [1, 2],
    "hamiltonian edges.txt --directed --method fingerprint": ["a", "b", "c", "d"],
    "verify pratt:2": True,
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("sides.npy", SIDES)
    np.save("halves.npy", np.full((4, 4), 0.5))
    np.savetxt("matrix.txt", np.ones((4, 4)))
    (tmp_path / "sets.txt").write_text("a b\nc\na\nb c\n")
    (tmp_path / "edges.txt").write_text("a b\nb c\nc d\nd a\n")
    (tmp_path / "triples.txt").write_text("0 0 0\n0 1 1\n1 0 0\n")


@pytest.fixture
def run(capsys):
    def run(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("line", ANSWERS)
def test_answers_as_json_and_dry_runs(line, run):
    record = json.loads(run(f"{line} --json --seed 1").out)
    assert record.keys() >= {"value", "method", "backend", "seconds"}
    if line.startswith("path") and record["value"]:
        assert "".join(record["value"]) in "abcdabc"
    else:
        assert record["value"] == ANSWERS[line]
    assert "estimated time" in run(f"{line} --dry-run").out


def test_standard_output_holds_just_the_answer(run):
    assert run("permanent matrix.txt") == ("24\n", "")
    assert run("path edges.txt -k 5") == ("none\n", "")
    assert run("matching triples.txt").out == "2: 0,1,1 1,0,0\n"
    assert run("cycle edges.txt").out.startswith("4: ")
    assert run("demo -n 4").out.endswith("Both routes agree with the closed form.\n")


def test_long_integers_print_in_full(run):
    line = "permanent matrix.txt --rows 2000,0,0,0 --cols 2000,0,0,0"
    assert int(run(line).out) == math.factorial(2000)
    assert json.loads(run(f"{line} --json").out)["value"] == str(math.factorial(2000))


def test_labels_stay_text(run, tmp_path):
    (tmp_path / "odd.csv").write_text("a b,\x1b[2J\n")
    assert run("path odd.csv -k 2 --directed").out == '"a b" "\\u001b[2J"\n'


def test_circuits_are_written(run):
    assert "Ryser" in run("circuit permanent -n 4 --decomposition pratt:1 -o circuit.json").out
    assert ks.circuits.Circuit.load("circuit.json").evaluate([1] * 16) == 24
    run("circuit hafnian -n 4 -o circuit.dot")
    with open("circuit.dot") as file:
        assert file.read().startswith("digraph")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("permanent absent.csv", 2, "absent.csv: No such file"),
        ("permanent sets.txt", 2, "sets.txt"),
        ("permanent halves.npy --mod 5", 2, "floats"),
        ("permanent matrix.txt --threads 0", 2, "threads"),
        ("permanent matrix.txt --backend numpy --method frontier", 3, "--backend numpy"),
        ("hafnian matrix.txt --repeats 25,25,25,25 --method sieve", 3, "--max-seconds"),
        ("hafnian matrix.txt --repeats 50,50,50,50 --method sieve", 3, "no method here fits"),
        ("path edges.txt -k -1", 2, "k = -1"),
        ("demo --checkpoint file", 2, "--checkpoint"),
    ],
)
def test_exit_codes(line, code, message, run):
    out, err = run(line, code)
    assert not out and message in err


@pytest.mark.parametrize("command", list(commands()), ids=lambda command: command.name)
def test_help_has_an_example_and_the_shared_options(command, capsys):
    with pytest.raises(SystemExit):
        main([command.name, "--help"])
    text = capsys.readouterr().out
    assert all(word in text for word in (f"  kronscale {command.name}", "--json"))
    assert ("--checkpoint" in text) == command.is_resumable


@pytest.mark.parametrize("line", ["permanent ones.npy", "hamiltonian grid.txt --method treewidth"])
@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_run(line):
    np.save("ones.npy", np.ones((40, 40)))
    nx.write_edgelist(nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 41)), "grid.txt")
    terminal, child_end = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "kronscale_gpu", *line.split()],
        stderr=child_end,
        env=os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"},
    ) as process:
        os.close(child_end)
        shown = b""
        while b"left" not in shown:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=30) == 130
    os.close(terminal)


@pytest.mark.parametrize("lacking", ["", "avx512"])
def test_doctor_says_if_the_build_lacks_the_best_set(lacking, monkeypatch, capsys):
    monkeypatch.setattr("kronscale_gpu.cli.doctor._verdict", lambda **_: "")
    monkeypatch.setattr("kronscale_gpu._native.lacking_set", lambda: lacking)
    assert main(["doctor"]) == 0
    assert ("lacks fast avx512 kernels" in capsys.readouterr().out) == bool(lacking)
