"""Runs the benchmarks: python bench/run.py [--quick] [NAME ...]

Peers that are missing are installed first. Figures go to the screen, a JSON file and plots.
KRONSCALE_ISA=avx2 measures the build that most laptops run.
"""

import argparse
import importlib.util
import json
import subprocess
import sys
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
from harness import Suite, hardware

BENCHMARKS = {
    benchmark.__name__: benchmark
    for module in (
        tripartition,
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

# By benchmark: each peer's module and its distribution.
PEERS = {
    "direct": {"fht_cpu": "fht_cpu"},
    "kron": {
        "pykronecker": "pykronecker",
        "lazy_importer": "lazy-importer",
        "pyfastkron": "pyfastkron",
    },
    "sweep": {"galois": "galois"},
    "scaled_sweep": {"galois": "galois"},
    "permanents": {"exqalibur": "exqalibur"},
    "small_permanents": {"exqalibur": "exqalibur"},
    "exact_permanents": {"flint": "python-flint"},
    "hafnians": {"thewalrus": "thewalrus"},
    "fock_amplitudes": {"exqalibur": "exqalibur"},
    "gaussian_amplitudes": {"thewalrus": "thewalrus"},
    "covers": {"xcover": "xcover"},
    "accuracy": {"exqalibur": "exqalibur", "thewalrus": "thewalrus"},
    "solver": {"ortools": "ortools"},
    "walks": {"ortools": "ortools", "graphillion": "graphillion"},
    "packings": {"ortools": "ortools", "graphillion": "graphillion", "xcover": "xcover"},
    "verification": {"galois": "galois"},
    "estimates": {"galois": "galois"},
    "gpu_counts": {"nvidia-cuda-nvdisasm": "nvidia-cuda-nvdisasm"},
    "dask": {"distributed": "distributed"},
}


def install(peers: dict[str, str]) -> None:
    for module, distribution in peers.items():
        if importlib.util.find_spec(module) is None:
            flags = ["--no-deps"] * (module == "pyfastkron")  # it would pull in torch, unused
            pip = [sys.executable, "-m", "pip", "install", "--quiet"]
            if importlib.util.find_spec("uv"):  # far quicker, and its environments have no pip
                pip.insert(2, "uv")
            subprocess.run([*pip, *flags, distribution], check=True)
    importlib.invalidate_caches()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, as a smoke test")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    arguments = parser.parse_args()
    names = arguments.names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")

    peers = {module: name for key in names for module, name in PEERS.get(key, {}).items()}
    has_plots = names != ["gpu"]  # which then runs in the Docker image as it is
    install(peers | {name: name for name in ("matplotlib", "threadpoolctl") if has_plots})
    machine = hardware(list(peers.values()))
    print(json.dumps(machine))
    suite = Suite(arguments.quick)
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / f"{machine['instruction_set'] if has_plots else 'gpu-report'}.json"
    try:
        for name in names:
            BENCHMARKS[name](suite)
    except BaseException as failure:  # a report of a failure is the most useful of all
        suite.record("stopped", reason=repr(failure))
        raise
    finally:
        machine["limits"] = suite.limits
        record = {"version": 1, "quick": suite.quick, "hardware": machine, "results": suite.rows}
        path.write_text(json.dumps(record, indent=1) + "\n")
        print(f"wrote {path}")
    title = f"{machine['processor']}, {suite.threads} threads, {machine['instruction_set']}"
    if has_plots:
        plots.draw(suite.rows, path.with_suffix(""), title + ", smoke test" * suite.quick)


if __name__ == "__main__":
    main()
