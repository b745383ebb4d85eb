"""The benchmarks and .ci/gpu say why they cannot run, and keep what they have measured."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BARE_INSTALL = f"""
import runpy, sys
sys.modules.update(dict.fromkeys(["distributed", "galois", "matplotlib", "threadpoolctl"]))
sys.path.insert(0, {str(ROOT / "bench")!r})
"""
RUN = f"runpy.run_path({str(ROOT / 'bench' / 'run.py')!r}, run_name='__main__')"
pytestmark = pytest.mark.skipif(
    "sitecustomize" in sys.modules and hasattr(sys.modules["sitecustomize"], "machine"),
    reason="in a rehearsal, every process has a card",
)


def benchmark(folder, preamble, *names):
    command = [sys.executable, "-c", f"{BARE_INSTALL}{preamble}\n{RUN}", *names, "--output", folder]
    code = subprocess.run(command, capture_output=True).returncode
    return code, json.loads((folder / "gpu-report.json").read_text())["results"]


def test_without_a_gpu_the_report_says_why(tmp_path):
    code, rows = benchmark(tmp_path, "", "gpu")
    assert code == 3 and len(rows) > 5 and all("NVIDIA" in row["skipped"] for row in rows)


@pytest.mark.parametrize(("signal", "code"), [(15, 143), (9, -9)])
def test_a_failure_stops_nothing_and_a_signal_loses_no_row(signal, code, tmp_path):
    preamble = f"""
import gpus, signal
gpus.ks.backends.cuda.driver.device_count = lambda: 1
def wrong(suite): 1 / 0
def killed(suite): suite.record("finished"), signal.raise_signal({signal})
gpus.BENCHMARKS[:] = wrong, killed
"""
    found, rows = benchmark(tmp_path, preamble, "gpu")
    assert found == code and "ZeroDivision" in rows[0]["failed"] and rows[1]["job"] == "finished"


def test_the_script_for_a_card_fails_at_once_without_one(tmp_path):
    command = [sys.executable, ROOT / ".ci" / "gpu", "--output", tmp_path / "results"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 3 and "NVIDIA" in done.stderr and not any(tmp_path.iterdir())


@pytest.mark.parametrize(("flags", "code"), [([], 4), (["--allow-misses"], 0)])
def test_a_missed_target_fails_the_run(flags, code, tmp_path):
    preamble = """
import gpus
gpus.ks.backends.cuda.driver.device_count = lambda: 1
def slow(suite): suite.faster("a job", 2.0, "a peer", 1.0, target=1)
gpus.BENCHMARKS[:] = [slow]
"""
    assert benchmark(tmp_path, preamble, "gpu", *flags)[0] == code


def test_a_run_keeps_other_rows_and_skips_what_lacks_a_peer(tmp_path):
    for names in (
        ["large", "--n", "2"],
        ["small_workers"],
        ["large", "--n", "4,5", "--mod", "7", "--all-only", "--bytes"],
    ):
        command = [sys.executable, "-c", BARE_INSTALL + RUN, *names, "--output", tmp_path]
        assert subprocess.run(command, capture_output=True).returncode == 0
    skipped, *rows = json.loads(next(tmp_path.glob("*.json")).read_text())["results"]
    assert "peers" in skipped["skipped"] and [row["n"] for row in rows] == [4, 5]


def test_a_peer_that_crashes_is_not_timed():
    script = """
import os, harness, solvers
suite = harness.Suite(True, 60, lambda _: None)
solvers.compare(suite, "a job", lambda: 1, broken=lambda: 1 / 0, killed=os.abort, good=lambda: 1)
print([row.get("crashed") or row["peer_finished"] for row in suite.rows])
"""
    done = subprocess.run([sys.executable, "-c", BARE_INSTALL + script], capture_output=True)
    assert done.stdout.splitlines()[-1] == b"['broken', 'killed', True]"
