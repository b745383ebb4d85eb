"""Run the benchmarks: python bench/run.py [--quick] [NAME ...]

Install the peers first, by `uv pip install --group peers`. Figures go to the screen, a JSON file
and plots. KRONSCALE_ISA=avx2 measures the build that most laptops run. The name gpu stands for all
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

import counts
import decompositions
import error_estimates
import estimates
import gpu_counts
import gpus
import long_runs
import optics
import plots
import readers
import searches
import solvers
import tripartition
import unbalanced
from harness import Suite, hardware

from kronscale_gpu import BackendError
from kronscale_gpu.backends.cuda import driver

BENCHMARKS = {
    benchmark.__name__: benchmark
    for module in (
        tripartition,
        unbalanced,
        decompositions,
        counts,
        optics,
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
    "exqalibur fht-cpu galois graphillion ortools piquasso pyfastkron pykronecker python-flint "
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
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*BENCHMARKS, "gpu"}:
        parser.error(f"unknown: {', '.join(unknown)}; choose from gpu, {', '.join(BENCHMARKS)}")
    return arguments


def missing_gpu() -> str | None:
    try:
        driver.device_count()
    except BackendError as reason:
        return str(reason)
    return None


def run(suite: Suite, names: list[str]) -> None:
    """Run each benchmark. One that fails is recorded, and the others still run."""
    for name in names:
        if suite.seconds_left < 0:
            suite.record(name, skipped="the time was up")
        elif name in ON_A_CARD and (reason := missing_gpu()):
            suite.record(name, skipped=reason)
        else:
            try:
                BENCHMARKS[name](suite)
            except Exception as failure:
                traceback.print_exc()
                suite.record(name, failed=repr(failure))
            except BaseException as signalled:
                suite.record(name, failed=f"stopped by {signalled!r}")
                raise


def main() -> int:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    asked = [part for name in arguments.names for part in (ON_A_CARD if name == "gpu" else [name])]
    names = asked or list(BENCHMARKS)
    is_gpu_only = set(names) <= set(ON_A_CARD)
    if not is_gpu_only and not importlib.util.find_spec("threadpoolctl"):
        sys.exit("the peers are not installed; run `uv pip install --group peers` in a clone")
    machine = hardware(PEERS.split())
    print(json.dumps(machine))
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / f"{'gpu-report' if is_gpu_only else machine['instruction_set']}.json"

    def save(suite: Suite) -> None:
        facts = machine | {"limits": suite.limits}
        report = {"version": 1, "quick": suite.quick, "hardware": facts, "results": suite.rows}
        path.with_suffix(".partial").write_text(json.dumps(report, indent=1) + "\n")
        path.with_suffix(".partial").replace(path)

    suite = Suite(arguments.quick, arguments.seconds, save)
    run(suite, names)
    save(suite)
    print(f"wrote {path}")
    if not is_gpu_only:
        title = f"{machine['processor']}, {suite.threads} threads, {machine['instruction_set']}"
        plots.draw(
            suite.rows, path.with_suffix(""), title + (", smoke test" if suite.quick else "")
        )
    if set(asked) & set(ON_A_CARD) and missing_gpu():
        return 3
    if missed := [row["job"] for row in suite.rows if row.get("met") is False]:
        print("missed targets:", *missed, sep="\n  ")
    if any("failed" in row for row in suite.rows):
        return 1
    return 4 if missed and not arguments.allow_misses else 0


if __name__ == "__main__":
    sys.exit(main())
