"""The command in a pipeline."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest

from kronscale_gpu.cli import commands, main

KRONSCALE = [sys.executable, "-m", "kronscale_gpu"]
PIPES = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)


def test_a_stream_of_graphs_is_answered_as_it_arrives():
    with subprocess.Popen([*KRONSCALE, "hamiltonian", "-"], **PIPES, text=True) as process:
        for code, length in (("Bw", 3), ("Bg", 1), (":Cda", 4)):
            print(code, file=process.stdin, flush=True)
            assert len(process.stdout.readline().split()) == length
        assert "line 4" in process.communicate("nonsense\n")[1] and process.returncode == 2


def test_ctrl_c_while_it_is_starting():
    """The signal comes when numpy is asked for."""
    command = [sys.executable, "-X", "importtime", *KRONSCALE[1:], "permanent", "-"]
    with subprocess.Popen(command, **PIPES, text=True) as process:
        next(line for line in process.stderr if "numpy" in line)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert process.returncode == 130 and "interrupted" in said and "Traceback" not in said


def test_closed_standard_input(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", None)
    for command in ("permanent", "path", "evaluate"):
        assert main([command, "-"]) == 2
        assert "standard input is closed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("encoding", "name"), [("utf-8", '"José 李"'), ("ascii", r'"Jos\xe9 \u674e"')]
)
@pytest.mark.sampled(2)
def test_labels_are_printed_as_far_as_the_console_can(encoding, name, saved):
    command = [*KRONSCALE, "path", saved("José 李,A\x1bna"), "--directed"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": encoding}
    )
    assert (done.stdout.decode(), done.stderr) == (f'2: {name} "A\\u001bna"\n', b"")


@pytest.mark.parametrize(
    ("command", "content", "read"),
    [
        ("path", "1 2\n2 3", "3 vertices, 2 edges, undirected"),
        ("permanent", "1 2\n2 3.5", "a 2 x 2 matrix of floats"),
        ("partitions", "1 2", "1 set, 2 items"),
        ("matching", "1 2 3", "1 triple"),
    ],
)
def test_it_says_what_it_read(command, content, read, saved, capsys, monkeypatch):
    assert main([command, str(saved(content)), "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["read"] == read and not err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main([command, str(saved(content)), "--no-progress"])
    assert capsys.readouterr().err == f"kronscale: read {read}\n"


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--max-seconds -1", "--max-seconds -1"),
        ("--max-seconds 1e-9", "raise --max-seconds"),
        ("--memory lots", "--memory 'lots'"),
        ("--mod 1", "--mod 1"),
        ("--layout 2", "--layout belongs"),
        ("--method sieve --decomposition pratt:2", "--method tensor"),
        ("--devices 0 --backend numpy", "--devices picks"),
        ("--shard 1/2", "--checkpoint"),
        ("--columns 9 --format npy", "no --columns"),
    ],
)
def test_errors_speak_of_flags(flags, named, saved, capsys):
    assert main(["permanent", str(saved("1 2\n3 4")), *flags.split()]) in (2, 3)
    said = capsys.readouterr().err
    assert named in said and not re.search(r"\w=", said)


def test_help_lists_only_what_a_command_can_use(capsys):
    texts = {}
    for command in commands():
        with pytest.raises(SystemExit):
            main([command.name, "--help"])
        texts[command.name] = capsys.readouterr().out
    having = {
        flag: {name for name, text in texts.items() if flag in text}
        for flag in ("--shard", "--seed", "--json")
    }
    assert having["--shard"] == {"evaluate", "permanent", "hafnian", "partitions"}
    assert having["--seed"] == {"search", "path", "cycle", "matching", "hamiltonian"}
    assert having["--json"] == set(texts)


def test_a_users_file_is_never_to_be_deleted(saved, capsys):
    path = str(saved("1 2\n3 4"))
    assert main(["permanent", path, "--checkpoint", path]) == 2
    said = capsys.readouterr().err
    assert "not a checkpoint" in said and "delete" not in said
