"""Counts for the CUDA kernels, from the real planner and compiler. They are not measurements."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
from harness import Suite
from launches import Phantom, recorded
from machine_code import Loop, hot_loop, loops_of

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import compiling, source
from kronscale_gpu.backends.cuda.hardware import A100
from kronscale_gpu.backends.cuda.program import program_for
from kronscale_gpu.cli.compiling import job_of_P, main_job, reference_jobs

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
    for layout in (None, ks.Layout(3)):
        job = _with_sides(job_of_P(9, ks.Decomposition.pratt(3), layout=layout), 9)
        sparse, name = job.tree.sparse, f"scaled, n = 9, pratt(3){', Layout(3)' * bool(layout)}"
        record = recorded(job.bind(entries=sparse.entries, weights=sparse.weights))
        yield Count(name, "global bytes a term", record.bytes / job.tree.terms, most=2)
        yield Count(name, "launches a second", record.launches_a_second, most=2000)

    record = recorded(jobs["kron"].bind(source=Phantom.of(8**8), target=Phantom.of(8**8)))
    yield Count(
        "kron_apply, eight 8 x 8", "global bytes a value", round(record.bytes / 8**8, 3), most=48
    )
    yield Count("kron_apply, eight 8 x 8", "rows of workspace", record.allocated // 8**8, most=1)

    record = recorded(_with_sides(job_of_P(11), 11))
    yield Count("direct, n = 11", "global bytes a point", record.bytes / 2**32, most=200)
    yield Count("direct, n = 11", "launches a second", record.launches_a_second, most=2000)

    record = recorded(jobs["permanent"].bind(matrix=Phantom.of((1, 1560))))
    yield Count("permanent, order 40", "threads a launch", record.most_threads, 100_000)

    job = jobs["hafnian"]
    record = recorded(job.bind(states=Phantom.of((1, job.state_size(0)))))
    yield Count(
        "hafnian, order 56", "global bytes an operation", record.bytes / job.operations, most=0.3
    )
    yield Count("hafnian, order 56", "launches a second", record.launches_a_second, most=2000)

    for name, job in _path_sieves():
        yield Count(name, "threads a launch", recorded(job).most_threads, 100_000)


def of_machine_code() -> Iterator[Count]:
    """For sm_80. A hot loop is the innermost one with the most FP64 instructions."""
    jobs = reference_jobs()
    for name, least in {"scaled": 0.7, "kron": 0.6, "permanent": 0.8, "hafnian": 0.6}.items():
        cubin, kernels = compiling.compile_module(program_for(jobs[name], A100).module, "sm_80")
        loop = hot_loop(cubin)
        yield Count(name, "FP64 share of the hot loop", loop.share, least)
        yield Count(name, "its divisions and spills", loop.faults, most=0)
        if name == "scaled":
            yield Count(name, "its instructions a term", 1 / loop.share, most=10)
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
