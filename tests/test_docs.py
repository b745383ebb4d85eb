"""The manual's examples run, and what it points to exists. pytest runs its pycon blocks itself."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kronscale_gpu as ks
from kronscale_gpu.errors import format_bytes, format_seconds

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_commands_print_what_is_shown(page, tmp_path):
    lines = "".join(blocks(page, "console")).splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    shell = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert shell.returncode == 0, shell.stderr
    assert shell.stdout.splitlines() == [line for line in lines if not line.startswith("$ ")]


def test_the_cluster_example():
    pytest.importorskip("distributed")
    names = {}
    exec(blocks(ROOT / "docs" / "long-runs.md", "python")[0], names)
    assert names["permanent_on_gpus"](1 - np.eye(21, dtype=int), [0, 1]) == 18795307255050944540


@pytest.mark.parametrize("n", range(12, 16))
def test_the_table_of_estimates_is_the_plans(n):
    plans = (ks.plan_P(n, ring=2**31 - 1, card="h100", cards=count) for count in (1, 8, 64))
    cells = n, format_bytes(12 * math.comb(3 * n, n)), *(format_seconds(p.seconds) for p in plans)
    assert f"| {' | '.join(map(str, cells))} |" in (ROOT / "docs" / "large-n.md").read_text()


def test_links_and_cited_tests_exist():
    for page in PAGES:
        text = page.read_text()
        for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([\w-]+))?\)", text):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                assert f"# {anchor}\n" in re.sub(r"(?<=\w) ", "-", linked.read_text().lower())
        for file, test in re.findall(r"(\w+/test_\w+\.py)::(\w+)", text):
            assert f"def {test}(" in (ROOT / "tests" / file).read_text()
