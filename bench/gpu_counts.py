"""Counts for the CUDA kernels, from the real planner and compiler. They are not measurements."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from harness import Suite
from launches import Phantom, busy_lanes, live_slots, recorded
from machine_code import Loop, hot_loop, loops_of

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import compiling, source
from kronscale_gpu.backends.cuda.hardware import A100
from kronscale_gpu.backends.cuda.program import LAUNCH_SECONDS, program_for
from kronscale_gpu.cli.compiling import job_of_P, main_job, reference_jobs

_MOST_LAUNCHES = 0.5 / LAUNCH_SECONDS  # a second, so that the host stays well ahead of the card
_PRODUCTS = """
namespace device {
KS_KERNEL(32) bare_products(const u64* constants, Value* values, int count) {
  const Field ring(constants);
  Value a = values[threadIdx.x], b = values[threadIdx.x + 32];
  KS_ROLLED
  for (int i = 0; i < count; ++i) b = ring.mul(a, b), a += b;
  values[threadIdx.x] = a;
}
}"""


class Count(NamedTuple):
    kernel: str
    what: str
    value: float
    least: float = 0
    most: float = math.inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.value <= self.most


def _with_sides(job: Any, n: int) -> Any:
    return job.bind(**dict.fromkeys("xyz", Phantom.of((1, math.comb(3 * n, n)))))


def _path_sieves() -> Iterator[tuple[str, Any]]:
    graphs = {
        "K(9, 40)": nx.complete_bipartite_graph(9, 40),
        "1,000 vertices": nx.gnm_random_graph(1000, 5000, 1),
    }
    for name, graph in graphs.items():
        job: Any = main_job(ks.find_path, graph, 20, method="sieve")
        weights, forms = job.ring.zeros(len(job.sources)), job.ring.zeros((job.form_count, 20))
        yield f"path sieve, k = 20, {name}", job.bind(weights=weights, forms=forms)


def of_launches() -> Iterator[Count]:
    jobs: dict[str, Any] = reference_jobs()
    for formula, n in (("pratt", 9), ("trimmed_pratt", 9), ("pratt", 11)):
        job = _with_sides(job_of_P(n, getattr(ks.Decomposition, formula)(3)), n)
        sparse, name = job.tree.sparse, f"scaled, n = {n}, {formula}(3)"
        yield Count(name, "busy lanes at the leaves", busy_lanes(job), 20)
        if n == 9:
            record = recorded(
                job.bind(entries=sparse.entries.astype(float), weights=sparse.weights)
            )
            yield Count(name, "global bytes a term", record.bytes / job.tree.terms, most=2)
            yield Count(name, "launches a second", record.launches_a_second, most=_MOST_LAUNCHES)

    for modes, order, most in ((8, 8, 48), (6, 16, 48), (5, 32, 48), (4, 64, 48)):
        size, name = order**modes, f"kron_apply, {modes} of order {order}"
        job = replace(jobs["kron"], shapes=((order, order),) * modes)
        job = job.bind(factors=np.ones((modes, order, order)))
        record = recorded(job.bind(source=Phantom.of(size), target=Phantom.of(size)))
        yield Count(name, "global bytes a value", round(record.bytes / size, 3), most=most)
        yield Count(name, "rows of workspace", record.allocated // size, most=1)

    # The workspace is what the inputs leave of the card's usable memory.
    for n, free, most in ((11, 42e9, 170), (11, 8e9, 220), (12, 42e9, 300)):
        job, name = _with_sides(job_of_P(n), n), f"direct, n = {n}, {free / 1e9:g} GB free"
        hardware = A100._replace(workspace=int(0.85 * free) - 24 * math.comb(3 * n, n))
        record = recorded(job, hardware)
        yield Count(name, "global bytes a point", record.bytes / 2 ** (3 * n - 1), most=most)
        yield Count(name, "live slots in the first pass", live_slots(job, hardware), 0.2)

    record = recorded(jobs["permanent"].bind(matrix=Phantom.of((1, 1560))))
    yield Count("permanent, order 40", "threads a launch", record.most_threads, 100_000)

    job = jobs["hafnian"]
    record = recorded(job.bind(states=Phantom.of((1, job.state_size(0)))))
    yield Count(
        "hafnian, order 56", "global bytes an operation", record.bytes / job.operations, most=0.3
    )
    yield Count(
        "hafnian, order 56", "launches a second", record.launches_a_second, most=_MOST_LAUNCHES
    )

    for name, job in _path_sieves():
        yield Count(name, "threads a launch", recorded(job).most_threads, 100_000)


def of_machine_code() -> Iterator[Count]:
    """For sm_80."""
    jobs = reference_jobs()
    for name in ("scaled", "kron", "permanent", "hafnian"):
        cubin, kernels = compiling.compile_module(program_for(jobs[name], A100).module, "sm_80")
        yield Count(name, "divisions and spills in the hot loop", hot_loop(cubin).faults, most=0)
        if name == "permanent":
            registers = -(-max(kernel.registers for kernel in kernels) // 8) * 8
            yield Count(name, "threads on a multiprocessor", 65_536 // registers // 128 * 128, 384)

    module = program_for(next(_path_sieves())[1], A100).module
    loops = loops_of(
        compiling.compile_text(source.text(module) + _PRODUCTS, module.ring, "sm_80")[0]
    )
    (product,) = (loop for loop in loops if loop.kernel == "bare_products")
    (arcs,) = filter(_adds_four_arcs, loops)
    yield Count("path sieve", "instructions a field product", len(product.opcodes), most=220)
    yield Count("path sieve", "instructions an arc", len(arcs.opcodes) / 4, most=5)


def _adds_four_arcs(loop: Loop) -> bool:
    return loop.kernel == "levelled" and loop.count("LDS") == 4


def gpu_counts(suite: Suite) -> None:
    counts = list(of_launches())
    try:
        counts += suite.size(of_machine_code, list)()
    except ks.BackendError as reason:
        print(f"gpu_counts: no machine code, because {reason}")
    for count in counts:
        target = {"at_least": count.least} if count.least else {"at_most": count.most}
        suite.record(
            f"{count.kernel}: {count.what}",
            count=float(count.value),
            **target,
            met=bool(count.is_met),
        )


BENCHMARKS = [gpu_counts]
