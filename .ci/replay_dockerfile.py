"""Runs the Dockerfile's own copy, install and entry steps under a scratch root, with no engine.

The base image, apt and the user account are not replayed.
"""

import fnmatch
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from dockerfile_parse import DockerfileParser

root, project = Path(sys.argv[1]), Path(__file__).parents[1]


def rooted(text: str) -> str:
    return re.sub(r"(?<![\w.])/(opt|source|tmp)\b", rf"{root}/\1", text)


def copy(source: str, target: str) -> None:
    rules = (project / ".dockerignore").read_text().split()
    kept = [rule[1:] for rule in rules if rule.startswith("!")]

    def ignored(folder: str, names: list[str]) -> list[str]:
        at_top = Path(folder) == project
        return (
            [n for n in names if n not in kept] if at_top else fnmatch.filter(names, "__pycache__")
        )

    shutil.copytree(project / source, rooted(target), ignore=ignored)


arguments, environment, entry = {}, {}, []
with (project / "Dockerfile").open("rb") as file:
    steps = DockerfileParser(fileobj=file).structure
for step in steps:
    kind, value = step["instruction"], step["value"]
    if kind in ("ARG", "ENV"):
        pairs = (pair.replace("$PATH", os.defpath).split("=", 1) for pair in rooted(value).split())
        (arguments if kind == "ARG" else environment).update(pairs)
    elif kind == "COPY" and not value.startswith("--from"):
        copy(*value.split())
    elif kind == "RUN" and not value.startswith(("apt-get", "useradd")):
        subprocess.run(rooted(value), shell=True, check=True, env=os.environ | arguments)
    elif kind == "ENTRYPOINT":
        entry = json.loads(value)

shutil.rmtree(root / "source")  # the second stage does not have it
for command in (["doctor"], ["demo"], ["doctor", "--compile", "sm_90"]):
    subprocess.run([*entry, *command], check=True, env=environment, cwd=root)
facts = subprocess.check_output([*entry, "doctor"], env=environment, cwd=root, text=True)
assert "for avx512clmul, avx512, avx2, portable" in facts, facts
bench = ["python", rooted("/opt/bench/run.py"), "gpu", "--output", "results"]
assert subprocess.run(bench, env=environment, cwd=root).returncode == 3  # There is no GPU.
report = json.loads((root / "results" / "gpu-report.json").read_text())
assert all("no NVIDIA driver" in row["skipped"] for row in report["results"]), report
in_use = report["hardware"]["instruction_set"]
assert re.search(rf"^native +{in_use},", facts, re.MULTILINE), (report, facts)
