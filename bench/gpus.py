"""The CUDA backend beside torch, CuPy and the native backend. The most valuable rows come first."""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from importlib import import_module
from typing import Any

import gpu_peers
import networkx as nx
import numpy as np
from card import MeasuredCard
from harness import Suite, WrongAnswer
from tripartition import PRIME, inputs

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda.at_once import WORKSPACE
from kronscale_gpu.backends.cuda.program import program_for
from kronscale_gpu.errors import format_bytes, format_seconds
from kronscale_gpu.jobs.direct.job import DirectJob
from kronscale_gpu.limits import available_memory
from kronscale_gpu.rings import Floats

_HOST_SIDES, _CARD_SIDES = 6, 4  # of memory, to make the inputs of P_n and to compute on them
_SECONDS_AN_ENTRY = 4e-8  # to make them
_MOST_PEER_N = 11
_MOST_SHORT_N = 9  # that an H100 computes without a plan


@cache
def card_of(suite: Suite) -> MeasuredCard:
    return MeasuredCard(suite)


@cache
def libraries_of(suite: Suite) -> list[gpu_peers.Library]:
    found = list(gpu_peers.libraries(card_of(suite).cupy))
    suite.record("GPU peers", libraries=[library.name for library in found])
    return found


def _obstacle(suite: Suite, n: int, call_seconds: float) -> str | None:
    """Say why P_n is out of reach here, if it is."""
    entries = math.comb(3 * n, n)
    for place, sides, free in (
        ("host", _HOST_SIDES, available_memory()),
        ("card", _CARD_SIDES, card_of(suite).free_bytes()),
    ):
        if 8 * sides * entries > free:
            return f"it needs {format_bytes(8 * sides * entries)} on the {place}"
    seconds = _SECONDS_AN_ENTRY * entries + call_seconds
    return f"it would take {format_seconds(seconds)}" if seconds > suite.seconds_left else None


def _tripartitions(
    suite: Suite, sizes: Iterable[int], decomposition: Any = None, ring: Any = np.float64
) -> None:
    route = f"scaled, rank {decomposition.rank}" if decomposition else "direct"
    modulus = ring if isinstance(ring, int) else None
    for n in sizes:
        job = f"P_{n}, {route}, {'modulo 2^31 - 1' if modulus else np.dtype(ring)}"
        try:
            planned = ks.plan_P(n, decomposition, ring=modulus, devices=0).seconds
            reason = _obstacle(suite, n, 3 * planned)
        except ks.BudgetError as refusal:
            reason = str(refusal)
        if reason:
            return suite.record(job, skipped=reason)
        _tripartition(suite, job, n, decomposition, ring)


def _tripartition(suite: Suite, job: str, n: int, decomposition: Any, ring: Any) -> None:
    sides, expected = inputs(suite, n, ring)
    call = partial(ks.evaluate_P, n, *sides, decomposition)
    if isinstance(ring, int):  # Integers pass through the host.
        card_of(suite).measure(job, partial(call, ring=ring), expected)
        return
    peers, moved = None, 0.0
    if not decomposition:
        is_short = n <= _MOST_SHORT_N
        workspace = WORKSPACE if is_short else card_of(suite).free_bytes() // 3
        hardware = card_of(suite).hardware._replace(workspace=workspace)
        program: Any = program_for(DirectJob(ring=Floats(float), n=n), hardware)
        moved = 8 * program.moved_values
        if n <= _MOST_PEER_N and (found := libraries_of(suite)):
            peers = partial(gpu_peers.tripartition, found[0], n, suite.size(28, 9))
    card_of(suite).measure(job, call, expected, resident=(1, 2, 3), peers=peers, bytes_moved=moved)


def gpu_scaled(suite: Suite) -> None:
    trimmed = ks.Decomposition.trimmed_pratt(3)
    _tripartitions(suite, suite.size((8, 9, 10), (4,)), trimmed)
    _tripartitions(suite, suite.size((9,), (3,)), ks.Decomposition.pratt(3))
    for ring in (PRIME, np.float32, np.complex128):
        _tripartitions(suite, suite.size((9,), (3,)), trimmed, ring)


def gpu_direct(suite: Suite) -> None:
    _tripartitions(suite, suite.size((8, 9, 10, 11), (5,)))
    _tripartitions(suite, suite.size((10,), (4,)), ring=PRIME)


def gpu_gradient(suite: Suite) -> None:
    card = card_of(suite)
    for n in suite.size((8, 9, 10), (4,)):
        sides, _ = inputs(suite, n)
        call = partial(ks.gradient_P, n, *sides)
        card.measure(
            f"gradient of P_{n}, float64", call, call(backend="native"), resident=(1, 2, 3)
        )


def gpu_training(suite: Suite) -> None:
    """A value and its gradients through kronscale_gpu.torch, on tensors that stay on the card."""
    card = card_of(suite)
    if "torch" not in [library.name for library in libraries_of(suite)]:
        return suite.record("training", skipped="there is no torch")
    torch, module = import_module("torch"), import_module("kronscale_gpu.torch")
    library, n, (modes, order) = (
        libraries_of(suite)[0],
        suite.size(9, 3),
        suite.size((4, 64), (2, 4)),
    )
    sides, _ = inputs(suite, n)
    factors, x = (
        suite.random.normal(size=(modes, order, order)),
        suite.random.normal(size=order**modes),
    )

    def gradient(function: Callable[..., Any], leaves: list[Any]) -> Any:
        found = torch.autograd.grad(function(*leaves).sum(), leaves)[0]
        card.cupy.cuda.get_current_stream().synchronize()
        return found

    ones = np.ones(len(x))
    for job, function, arrays, expected in (
        (f"P_{n}", partial(module.evaluate_P, n), sides, ks.gradient_P(n, *sides)[0]),
        (
            f"kron_apply, {modes} of order {order}",
            lambda x, *own: module.kron_apply(own, x),
            [x, *factors],
            ks.kron_apply(factors.swapaxes(1, 2), ones),
        ),
    ):
        leaves = [library.upload(array).requires_grad_() for array in arrays]
        gradient(function, leaves)
        seconds = card.seconds_by_clock(partial(gradient, function, leaves), expected)
        suite.record(f"{job}, with gradients, through torch", call_seconds=seconds)


def gpu_sliced(suite: Suite) -> None:
    """The inputs take twice what CuPy's pool allows, so they pass through the card in types."""
    n, card = suite.size(10, 6), card_of(suite)
    sides, expected = inputs(suite, n)
    pool, limit = card.cupy.get_default_memory_pool(), sum(side.nbytes for side in sides) // 2
    call = partial(ks.evaluate_P, n, *sides)
    ks.evaluate_P(3, *np.ones((3, 84)), devices=0)  # The self-test needs room.
    card.free_bytes()
    pool.set_limit(size=pool.used_bytes() + limit)  # A peer may still hold some arrays.
    try:
        card.measure(f"P_{n}, direct, {format_bytes(limit)} on the card", call, expected)
    finally:
        pool.set_limit(size=0)


def gpu_kron(suite: Suite) -> None:
    shapes = [(8, 8, 1), (24, 2, 1), (6, 16, 1), (5, 32, 1), (4, 64, 1), (3, 8, 2**15)]
    for modes, order, rows in suite.size(shapes, [(3, 8, 2)]):
        factors = list(suite.random.normal(size=(modes, order, order)))
        x = suite.random.normal(size=(rows, order**modes))
        card_of(suite).measure(
            f"kron_apply, {modes} factors of order {order}, {rows:,} row(s)",
            partial(ks.kron_apply, factors, x),
            ks.kron_apply(factors, x, backend="native"),
            resident=(1,),
            peers=partial(gpu_peers.kron_apply, libraries_of(suite), factors),
            bytes_moved=2 * x.nbytes,
        )


def _of_rank_two(suite: Suite, order: int) -> tuple[np.ndarray, float]:
    """Return a random matrix of rank two, and its permanent in closed form."""
    left, right = suite.random.uniform(0.1, 1, (2, order, 2))
    by_rows, by_columns = (math.prod(map(np.poly1d, side)).coeffs for side in (left, right))
    ways = [math.factorial(k) * math.factorial(order - k) for k in range(order + 1)]
    return left @ right.T, float(np.array(ways, float) @ (by_rows * by_columns))


def gpu_permanent(suite: Suite) -> None:
    matrix, expected = _of_rank_two(suite, suite.size(38, 11))
    call = partial(ks.permanent, matrix, method="sieve")
    card_of(suite).measure(f"permanent, order {len(matrix)}", call, expected)


def gpu_hafnian(suite: Suite) -> None:
    order = suite.size(52, 12)
    matrix = suite.random.uniform(0.1, 1, (order, order))
    call = partial(ks.hafnian, matrix + matrix.T, method="sieve")
    card_of(suite).measure(f"hafnian, order {order}", call, call(backend="native"))


def gpu_batch(suite: Suite) -> None:
    items, order = suite.size((20_000, 12), (5, 6))
    matrices = suite.random.uniform(0.1, 1, (items, order, order))
    call = partial(ks.permanent, matrices, method="sieve")
    card_of(suite).measure(
        f"{items:,} permanents of order {order}",
        call,
        call(backend="native"),
        peers=partial(gpu_peers.small_permanents, libraries_of(suite), matrices),
    )


def gpu_paths(suite: Suite) -> None:
    """A path of a bipartite graph has at most one vertex more than twice its smaller side."""
    side, others = suite.size((9, 40), (2, 12))
    graph = nx.bipartite.random_graph(side, others, 0.8, seed=0)
    path = ks.find_path(graph, 2 * side + 1, method="sieve", devices=0)
    if not (path and nx.is_simple_path(graph, path) and len(path) == 2 * side + 1):
        raise WrongAnswer(f"the sieve gave {path} for a path of {2 * side + 1} vertices")
    call = partial(ks.find_path, graph, 2 * side + 2, method="sieve")
    card_of(suite).measure(f"path sieve, k = {2 * side + 2}, {len(graph)} vertices", call, None)


def gpu_fused_permanent(suite: Suite) -> None:
    """This comes late, since torch takes long to compile the peer."""
    matrix, expected = _of_rank_two(suite, suite.size(32, 8))
    card_of(suite).measure(
        f"permanent, order {len(matrix)}",
        partial(ks.permanent, matrix, method="sieve"),
        expected,
        peers=partial(gpu_peers.permanent, libraries_of(suite), matrix),
    )


def gpu_largest(suite: Suite) -> None:
    """Go on with both routes until the memory or the time runs out."""
    _tripartitions(suite, suite.size(range(11, 14), (5, 13)), ks.Decomposition.trimmed_pratt(3))
    _tripartitions(suite, suite.size(range(12, 15), (6, 14)))


BENCHMARKS = [
    gpu_scaled,
    gpu_direct,
    gpu_kron,
    gpu_gradient,
    gpu_training,
    gpu_sliced,
    gpu_permanent,
    gpu_hafnian,
    gpu_batch,
    gpu_paths,
    gpu_fused_permanent,
    gpu_largest,
]
