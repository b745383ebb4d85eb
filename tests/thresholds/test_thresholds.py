"""Every threshold at which a planner or a kernel changes its way, from both sides.

Prices, which only feed estimates, and limits, past which a call is refused, are tested elsewhere.
So are the thresholds of the CUDA backend, in tests/backends, and of a cluster, in tests/engine.
"""

import importlib
import sys
import threading
from collections import Counter
from math import inf

import numpy as np
import pytest
import workloads as w

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout
from kronscale_gpu.backends import native

THREADS = 1, 2, 3, 7
PLANNED = {"progress": lambda _: None}  # which keeps a small call from its shortcut
PRATT, TRIMMED = Decomposition.pratt(2), Decomposition.trimmed_pratt(3)
MATRICES = Decomposition(PRATT.U, PRATT.V, PRATT.W, scale=PRATT.scale)

# A constant, a value on each side of the workload, and that workload.
CONSTANTS = [
    ("backends.residues._LEAST_ENTRIES", 3003, 3004, w.tripartition(5, int, ring=w.PRIME)),
    ("backends.residues._AT_ONCE", 700, 1 << 25, w.tripartition(6, int, items=(2,))),
    ("backends.scratch._LEAST_KEPT", 1, inf, w.tripartition(5)),
    ("circuits.cut._VALUES_AT_ONCE", 100, 2**21, w.hafnian([1] * 14, method="tensor")),
    ("circuits.values._VALUES_AT_ONCE", 30, 2**22, w.circuit_batch),
    ("counts.covers.backtracking.SPLIT_WIDTH", 7, 10**6, w.covers(24, 90, method="backtracking")),
    ("counts.balancing._MOST_ROUNDS", 1, 200, w.uneven_permanent),
    ("counts.choosing._SHORT_SIEVE_SECONDS", 0, inf, w.block_permanent([5, 7])),
    ("counts.choosing._MERGED_ORDER", 2, 30, w.block_permanent([7, 8, 9])),
    ("counts.choosing._FRONTIER_MARGIN", 0, inf, w.covers(18, 50, (2, 3))),
    ("counts.choosing._TABLE_BYTES", 0, inf, w.covers(18, 50, (2, 3))),
    ("counts.choosing._BEYOND_ANY_MACHINE", 0, inf, w.permanent_gradient(8, int)),
    ("counts.choosing._QUICK_SWEEP_SECONDS", 1e-6, 10, w.covers(30, 110)),
    ("counts.covers.frontier._PROBE_ABOVE_SECONDS", 0, inf, w.covers(24, 70, method="frontier")),
    ("counts.covers.frontier._QUICK_SECONDS", 0, 10, w.covers(33, 110, method="frontier")),
    ("counts.refinement.TRIGGER", 0, 1e-9, w.repeated_permanent([6, 5, 7], **PLANNED)),
    ("counts.refinement._BALANCING_SECONDS", 0, inf, w.uneven_permanent),
    ("counts.refinement._BALANCING_TRIGGER", 0, 1, w.permanent(10, **PLANNED)),
    ("counts.small.SMALL_CALL_TRIGGER", 0, 1e-10, w.permanent(10)),
    ("counts.choosing._SIEVE_MARGIN", 0, inf, w.repeated_permanent([2, 3, 2, 2], **PLANNED)),
    ("counts.choosing._MOST_CANCELLATION", 0, inf, w.all_outputs(5, 4, complex)),
    ("counts.choosing._PATTERN_SECONDS", -1, 1, w.all_outputs(4, 5, int)),
    ("counts.hafnian.edges._BALANCING_ROUNDS", 0, 16, w.hafnian([4, 3] * 4 + [2], **PLANNED)),
    ("jobs.hafnian_edges.job._MOST_INNER_POINTS", 1, 256, w.hafnian([3] * 10, **PLANNED)),
    ("counts.choosing._SHORT_HAFNIAN_ORDER", 0, 99, w.hafnian([6, 5, 7], **PLANNED)),
    ("counts.hafnian.sieve._INNER_LEVELS", 2, 8, w.hafnian([1] * 26, **PLANNED)),
    ("counts.hafnian.sieve._TASK_BITS", 2, 9, w.hafnian([1] * 24, **PLANNED)),
    ("counts.hafnian.gradient._MOST_PAIRS", 5, 6, w.hafnian_gradient(12)),
    ("counts.hafnian.table._SMALL_SIZE", 124, 125, w.hafnian_table),
    ("counts.choosing._DENSE_ABOVE", 0, 1, w.block_permanent([11, 12], float)),
    ("counts.choosing._FEW_COPIES", 3, 4, w.repeated_permanent([4, 3, 2], **PLANNED)),
    (
        "counts.choosing._MOST_BATCHED_PRODUCTS",
        1,
        inf,
        w.repeated_permanent([2, 1, 3, 1, 1, 1], patterns=(3,), **PLANNED),
    ),
    ("counts.permanent.roots._TASK_BITS", 8, 19, w.repeated_permanent([6, 5, 4, 5, 3], **PLANNED)),
    (
        "counts.permanent.roots._SHORT_ORDER",
        0,
        99,
        w.repeated_permanent([5, 3], patterns=(3,), **PLANNED),
    ),
    ("counts.permanent.sieve._DIVIDES_ABOVE", 13, 14, w.permanent(14, complex, **PLANNED)),
    ("counts.permanent.sieve._MOST_DIVISOR_BITS", 0, 13, w.permanent(17)),
    ("counts.permanent.sieve._MOST_INNER", 5, 12, w.permanent(18)),
    ("counts.permanent.sieve._MOST_PRIMES", 1, 8, w.permanent(14, int)),
    ("counts.permanent.sieve._TASK_BITS", 2, 9, w.permanent(14, int)),
    ("engine.domains._LONG_INPUT", 0, inf, w.tripartition(3, int)),
    ("engine.portfolio._SHORTEST_TURN", 1e-7, 1e-2, w.hamiltonicity(11)),
    ("engine.portfolio._SHARE", 0, inf, w.transversal(8)),
    ("engine.session.INLINE_SECONDS", 0, inf, w.tripartition(6)),
    ("engine.tables._INLINE_SECONDS", 0, inf, lambda r, **o: w.hafnian_table(r, **o, **PLANNED)),
    ("jobs.direct.native._MOST_LEAF_BYTES", 1 << 15, 1 << 20, w.tripartition(7)),
    ("jobs.direct.native._MOST_EXPANDED", 1, 6, w.tripartition(8)),
    ("jobs.kron.factors._CHUNK", 7, 1 << 14, w.kron((9, 8), (6, 7), density=0.5)),
    ("jobs.kron.factors._FULL", 0, 2, w.kron((9, 8), (6, 7), density=0.8)),
    ("rings.modular._CHUNK", 50, 1 << 15, w.tripartition(4, int, ring=w.PRIME)),
    ("rings.numbers._CHUNK", 7, 1 << 16, w.exact_floats),
    ("searches.choosing._PROBE_SECONDS", 0, 1e-3, w.longest_path),
    (
        "searches.hamiltonicity.algebraic.DENSE_ABOVE",
        0,
        inf,
        w.hamiltonicity(6, method="fingerprint"),
    ),
    ("searches.treewidth.table._PROMISING", 1e-9, 1e9, w.hamiltonicity(17)),
    ("searches.triples._BRIEF_SECONDS", 0, 1, w.transversal(6, copies=2)),
    ("tensors.connectivity.scaling._VALUES_AT_ONCE", 1, 1 << 21, w.connectivity),
    ("tensors.decompositions.verification._AT_ONCE", 1, 1 << 21, w.verification),
    ("tensors.kronecker.factors._CHUNK", 8, 1 << 15, w.kron((9, 8), (6, 7), dtype=int)),
    ("tensors.kronecker.passes._TILE_ENTRIES", 16, 4096, w.kron(*[(4, 3)] * 5)),
    ("tensors.kronecker.passes.LARGE_FACTOR", 10, 1 << 16, w.kron((2, 3), (9, 8), (6, 7))),
    ("tensors.kronecker.passes._MOST_MERGED_BITS", 0, 50, w.kron((3, 3), *[(2, 2)] * 8)),
    ("tensors.norms._CHUNK", 16, 1 << 17, w.tripartition(4, items=(3,), backend="numpy")),
    ("tensors.norms._THREAD_BYTES", 64, inf, w.tripartition(5, items=(3,))),
    ("tensors.tripartition.by_tree._SHORT", 0, inf, w.tripartition(5, float, TRIMMED)),
    ("tensors.tripartition.by_tree.WIDEST_BLOCK", 2, 9, w.tripartition(5, float, TRIMMED)),
    ("tensors.tripartition.by_tree._LARGEST_COMPARED", 4, 15, w.tripartition(5, float, TRIMMED)),
    ("tensors.tripartition.gradient._CHUNK", 16, 1 << 15, w.tripartition_gradient(1)),
    ("tensors.tripartition.gradient_check._CHUNK", 40, 1 << 18, w.tripartition_gradient(0.2)),
    ("tensors.tripartition.gradient_check._LEAST_TERMS", 0, 3e6, w.tripartition_gradient(0.2)),
]

# The kernels' own thresholds, and those that one constant does not set, with sizes on both sides.
SIZES = {
    "direct route, the leaf and its blocks": [
        w.tripartition(n, dtype) for n in (3, 4, 5, 6) for dtype in (np.float32, complex, int)
    ],
    "direct route, passes beyond the cache": [w.tripartition(n) for n in (7, 8)],
    "direct route, short of memory": [w.tripartition(7, memory=size) for size in ("4MB", "12MB")],
    "tree, a leaf of 12 elements": [w.tripartition(n, int, TRIMMED) for n in (4, 5)],
    "tree, lanes of siblings": [
        w.tripartition(5, float, MATRICES, layout=Layout(b)) for b in (1, 2, 6)
    ],
    "scaled route by types": [w.tripartition(n, int, PRATT, layout=Layout(2, 3)) for n in (2, 4)],
    "moduli of one word": [w.tripartition(4, int, ring=m) for m in (2**31 - 1, 2**31, 2**31 + 1)],
    "norms, a run of 8,192": [
        w.tripartition(n, np.float32, backend=b) for n in (5, 6) for b in ("numpy", "native")
    ],
    "kron, narrow factors of 4 columns": [w.kron((3, c), (c, c)) for c in (1, 4, 5)],
    "kron, register tiles": [w.kron((r, 9), (r, 7), rows=r) for r in (3, 4, 5, 8, 9, 17)],
    "kron, exact tiles": [w.kron((r, 9), (r, 7), dtype=int, ring=w.PRIME) for r in (2, 3)],
    "kron, a tile of 4,096": [w.kron(*[(2, 2)] * modes) for modes in (12, 13)],
    "kron, BLAS from order 96": [
        w.kron((r, r), (c, c)) for r in (95, 96, 257) for c in (1, 15, 16)
    ],
    "kron, long rows in single precision": [
        w.kron((2, c), dtype=np.float32) for c in (83_000, 84_000)
    ],
    "kron, near underflow": [w.kron((5, 5), (6, 6), scale=scale) for scale in (1e-290, 1e-305)],
    "power, 64 leading terms": [w.kron_power(2, rank, 3) for rank in (3, 4, 7, 8, 63, 64)],
    "power, a long rank in single precision": [
        w.kron_power(2, r, 1, np.float32) for r in (27_000, 10**5)
    ],
    "permanent, the small call": [
        w.permanent(order, dtype, ring)
        for dtype, ring in ((float, None), (int, None), (int, w.PRIME), (int, 2**62))
        for order in (4, 5, 6, 16, 17, 18, 19, 20, 21)
    ],
    "permanent, a batch in the small call": [w.permanent(8, items=(n,)) for n in (256, 257)],
    "P, the small call": [w.tripartition(n, dtype) for n in (4, 5) for dtype in (complex, int)],
    "permanent, paired columns from 7 inner rows": [
        w.permanent(n, complex, **PLANNED) for n in (13, 14, 15)
    ],
    "permanent, 12 inner rows": [w.permanent(n, int, ring=w.PRIME) for n in (19, 20, 21)],
    "permanent, grouped primes from 3 inner rows": [w.permanent(n, int) for n in (5, 6, 7, 8)],
    "permanent, lanes across a batch": [
        w.permanent(3, items=(items,)) for items in (3, 4, 5, 16, 17)
    ],
    "roots, 256 inner points": [
        w.repeated_permanent(c, **PLANNED) for c in ([5, 15, 15], [5, 15, 16])
    ],
    "roots, 8 inner lines": [w.repeated_permanent([5] + [1] * lines) for lines in (8, 9, 10)],
    "roots, a batch sampled from 1,024": [
        w.repeated_permanent([2, 3], patterns=(p,), **PLANNED) for p in (1024, 2049)
    ],
    "roots, cancellation": [w.cancelling_permanent],
    "gradient, the small call": [w.permanent_gradient(order) for order in (13, 14, 15, 16, 17)],
    "hafnian, the small call": [w.hafnian([1] * n) for n in (12, 14, 16, 18, 28, 30)],
    "hafnian, tiles of coefficients": [
        w.hafnian([1] * 2 * pairs, dtype, ring, **PLANNED)
        for pairs in (4, 5, 8, 9, 16, 17)
        for dtype, ring in ((float, None), (int, w.PRIME))
    ],
    "frontier, the words of a state": [
        w.wide_frontier(c) for c in (31, 32, 63, 64, 65, 128, 129, 257, 500)
    ],
    "frontier, the Pfaffian instead": [w.banded_permanent(24, float), w.dominoes],
    "backtracking, a split at 20,000 nodes": [
        w.covers(n, 4 * n, method="backtracking") for n in (24, 33)
    ],
    "branching, blocks of 32 vertices": [
        w.hamiltonicity(n, method="branching") for n in (11, 16, 17)
    ],
    "treewidth, the words of a state": [
        w.wide_bags(width) for width in (10, 11, 15, 16, 31, 32, 63)
    ],
    "determinants, 8 points at once": [
        w.transversal(order, method="sieve") for order in (2, 3, 4, 5)
    ],
    "generic sieve": [
        lambda r, m=m, **o: w.coefficient(r, method=m, **o) for m in ("sieve", "subsets")
    ],
}


def forget_caches():
    for name, module in list(sys.modules.items()):
        for member in vars(module).values() if name.startswith("kronscale_gpu") else ():
            if hasattr(member, "cache_clear") and member.__module__ == name:
                member.cache_clear()
    for decomposition in (PRATT, TRIMMED):
        decomposition._start_caches()


def way_taken(work, module, monkeypatch):
    """Return how often each line of the module ran, and the sizes in each call of a kernel."""
    way, run_kernel = Counter(), native.run_kernel

    def trace(frame, event, _):
        if frame.f_code.co_filename == module.__file__:
            way[frame.f_lineno] += 1
            return trace

    def logged(kernel, ring, fields, batch, *rest):
        sizes = (v if isinstance(v, int) else getattr(v, "shape", None) for v in fields.values())
        way[kernel, ring, batch, *sizes] += 1
        run_kernel(kernel, ring, fields, batch, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(native, "run_kernel", logged)
        sys.settrace(trace), threading.settrace(trace)
        try:
            work()
        finally:
            sys.settrace(None), threading.settrace(None)
    return way


@pytest.fixture(autouse=True)
def always_on_threads(monkeypatch):
    monkeypatch.setattr("kronscale_gpu.engine.session.INLINE_SECONDS", 0)
    yield
    forget_caches()


@pytest.mark.parametrize(("name", "low", "high", "work"), CONSTANTS, ids=[c[0] for c in CONSTANTS])
def test_both_sides_of_a_constant(name, low, high, work, monkeypatch, random, request):
    if "small" not in name.lower():
        request.getfixturevalue("planned")
    module, constant = f"kronscale_gpu.{name}".rsplit(".", 1)
    module, seed, ways = importlib.import_module(module), random.integers(2**32), []
    for value in (low, high):
        monkeypatch.setattr(module, constant, value)
        forget_caches()
        for threads in THREADS[:-1]:
            work(np.random.default_rng(seed), threads=threads)
        forget_caches()
        ways.append(
            way_taken(
                lambda: work(np.random.default_rng(seed), threads=THREADS[-1]), module, monkeypatch
            )
        )
    assert ways[0] != ways[1], "the workload does not reach the threshold"


@pytest.mark.parametrize("name", SIZES)
def test_sizes_on_both_sides(name, random, request):
    if "small call" not in name:
        request.getfixturevalue("planned")
    for work in SIZES[name]:
        for threads in THREADS:
            work(random, threads=threads)


def test_170_copies_of_an_index():
    """Beyond that a factorial is no double, and the roots of unity give way."""
    for copies in (170, 171, 172):
        for threads in THREADS:
            found = ks.permanent([[1 / 64]], rows=[copies], cols=[copies], threads=threads)
            w.check(found, w.math.factorial(copies) / w.Fraction(64) ** copies)


@pytest.mark.parametrize("order", [64, 65, 256, 257])
def test_a_pattern_within_a_large_matrix(order, random):
    """The small calls read 65,536 entries, and keep tables of 64 indices."""
    left, right = w.draw(random, (2, order, 2), float)
    pattern = np.bincount([0, 5, 5, order - 2, order - 1, order - 1])
    expected = w.oracles.rank_two_permanent(left.repeat(pattern, 0), right.repeat(pattern, 0))
    for threads in THREADS:
        w.check(ks.permanent(left @ right.T, rows=pattern, cols=pattern, threads=threads), expected)
