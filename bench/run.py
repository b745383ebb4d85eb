"""Run the benchmarks: python bench/run.py [--quick] [NAME ...]

Install the peers first, by `uv pip install --group peers`; a benchmark that lacks one is skipped.
Figures go to the screen, to plots, and to a JSON file that keeps the rows of other benchmarks.
KRONSCALE_ISA=avx2 measures the build that most laptops run. The name gpu stands for all
the benchmarks on a card, which need no peers. The exit code is 1 if a benchmark failed, 3 if one
needs a missing GPU, and 4 if all ran but a target was missed.
"""

import argparse
import importlib.util
import json
import math
import signal
import sys
import traceback
from pathlib import Path
from typing import Any

import cliffs
import counts
import decompositions
import error_estimates
import estimates
import gpu_counts
import gpus
import gradients
import large
import long_runs
import optics
import plots
import readers
import searches
import solvers
import transforms
import tripartition
import unbalanced
from harness import Suite, hardware, missing_gpu

from kronscale_gpu.cli.command import integers
from kronscale_gpu.engine.options import BACKENDS

BENCHMARKS = {
    benchmark.__name__: benchmark
    for module in (
        tripartition,
        transforms,
        unbalanced,
        large,
        decompositions,
        counts,
        optics,
        gradients,
        cliffs,
        searches,
        solvers,
        readers,
        estimates,
        error_estimates,
        long_runs,
        gpu_counts,
        gpus,
    )
    for benchmark in module.BENCHMARKS
}
ON_A_CARD = [benchmark.__name__ for benchmark in gpus.BENCHMARKS]

# The distributions whose versions a report records.
PEERS = (
    "exqalibur fht-cpu galois graphillion jax ortools piquasso pyfastkron pykronecker python-flint "
    "qc-permanent thewalrus torch xcover"
)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join([*BENCHMARKS, "gpu"]))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, as a smoke test")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument(
        "--seconds", type=float, default=math.inf, help="start no benchmark after so long"
    )
    parser.add_argument("--allow-misses", action="store_true", help="exit 0 on a missed target")
    parser.add_argument("--require-peers", action="store_true", help="fail for a missing peer")
    parser.add_argument("--draw", type=Path, metavar="FILE", help="only plot that saved report")
    add = parser.add_argument_group("options of the benchmark `large`").add_argument
    add("--backend", choices=BACKENDS, default="auto", help="for `sliced_rings` too")
    add("--decomposition", metavar="SPEC", help="as for `kronscale evaluate`, like the next two")
    add("--layout", type=integers, metavar="BLOCK")
    add("--depth", type=int, metavar="K")
    add("--n", type=integers, metavar="N,N,...", help="default: from 6 on, for two minutes")
    add("--mod", type=int, metavar="M", help="default: float64")
    add("--bytes", action="store_true", help="arrays of int8, and not functions; exact by default")
    add("--memory", metavar="SIZE")
    add("--all-only", action="store_true", help="leave out the runs on one device")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*BENCHMARKS, "gpu"}:
        parser.error(f"unknown: {', '.join(unknown)}; choose from gpu, {', '.join(BENCHMARKS)}")
    return arguments


def run(suite: Suite, names: list[str]) -> None:
    """Run each benchmark. One that fails is recorded, and the others still run."""
    for name in names:
        suite.benchmark = name
        if suite.seconds_left < 0:
            suite.record(name, skipped="the time was up")
        elif name in ON_A_CARD and (reason := missing_gpu()):
            suite.record(name, skipped=reason)
        else:
            try:
                BENCHMARKS[name](suite)
            except Exception as failure:
                if isinstance(failure, ModuleNotFoundError) and not suite.arguments.require_peers:
                    suite.record(name, skipped=f"{failure}; run `uv pip install --group peers`")
                else:
                    traceback.print_exc()
                    suite.record(name, failed=repr(failure))
            except BaseException as signalled:
                suite.record(name, failed=f"stopped by {signalled!r}")
                raise


def earlier_rows(path: Path, quick: bool, names: list[str]) -> list[dict[str, Any]]:
    """Return the saved rows of the benchmarks that this run does not repeat."""
    if not path.exists() or (report := json.loads(path.read_text()))["quick"] != quick:
        return []
    return [row for row in report["results"] if row.get("benchmark", names[0]) not in names]


def draw(path: Path) -> None:
    report = json.loads(path.read_text())
    title = "{processor}, {threads} threads, {instruction_set}".format_map(report["hardware"])
    plots.draw(
        report["results"], path.with_suffix(""), title + (", smoke test" if report["quick"] else "")
    )


def main() -> int:
    arguments = parse_arguments()
    if arguments.draw:
        draw(arguments.draw)
        return 0
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    asked = [part for name in arguments.names for part in (ON_A_CARD if name == "gpu" else [name])]
    names = asked or list(BENCHMARKS)
    is_gpu_only = set(names) <= set(ON_A_CARD)
    machine = hardware(PEERS.split())
    print(json.dumps(machine))
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / f"{'gpu-report' if is_gpu_only else machine['instruction_set']}.json"

    kept = earlier_rows(path, arguments.quick, names)

    def save(suite: Suite) -> None:
        facts = machine | {"limits": suite.limits}
        report = {
            "version": 1,
            "quick": suite.quick,
            "hardware": facts,
            "results": kept + suite.rows,
        }
        path.with_suffix(".partial").write_text(json.dumps(report, indent=1) + "\n")
        path.with_suffix(".partial").replace(path)

    suite = Suite(arguments.quick, arguments.seconds, save, arguments)
    run(suite, names)
    save(suite)
    print(f"wrote {path}")
    if importlib.util.find_spec("matplotlib"):
        draw(path)
    else:
        print(f"there is no matplotlib; plot it elsewhere with --draw {path}")
    if set(asked) & set(ON_A_CARD) and missing_gpu():
        return 3
    if missed := [row["job"] for row in suite.rows if row.get("met") is False]:
        print("missed targets:", *missed, sep="\n  ")
    if any("failed" in row for row in suite.rows):
        return 1
    return 4 if missed and not arguments.allow_misses else 0


if __name__ == "__main__":
    sys.exit(main())
