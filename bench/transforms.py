"""Kronecker products with structure, on one core, beside the tool that people use for each."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from harness import Suite, require_equal
from tripartition import PRIME

import kronscale_gpu as ks

HADAMARD, ZETA = np.array([[[1, 1], [1, -1]], [[1, 0], [1, 1]]])


def _beside(
    suite: Suite,
    job: str,
    ours: Callable[..., Any],
    peer: tuple[str, Callable[[], Any]],
    target: float,
    expected: Any = None,
) -> None:
    """Compare the times, and our value with the peer's unless another is expected."""
    with suite.on_one_thread():
        mine, theirs = suite.alternate({"ours": partial(ours, threads=1), "peer": peer[1]}).values()
    found, wanted = np.asarray(mine.value), theirs.value if expected is None else expected
    require_equal(found, wanted, 1e-4 if found.dtype == np.float32 else 1e-9)
    suite.faster(job, mine.seconds, peer[0], theirs.seconds, target)


def _fht(x: np.ndarray) -> tuple[str, Callable[[], Any]]:
    import fht_cpu

    return "fht_cpu", partial(fht_cpu.fht, x, inplace=False, num_threads=1)


def _mode_by_mode(factors: list[Any], x: np.ndarray) -> np.ndarray:
    for factor in factors:
        x = (factor @ x.reshape(factor.shape[1], -1)).T
    return x.ravel()


def _sums_over_subsets(x: np.ndarray, add: Any = np.add) -> np.ndarray:
    x = x.copy()
    for bit in range(x.size.bit_length() - 1):
        pairs = x.reshape(-1, 2, 1 << bit)
        add(pairs[:, 1], pairs[:, 0], out=pairs[:, 1])
    return x


def _packed_sums(bits: np.ndarray) -> np.ndarray:
    words = np.packbits(bits, bitorder="little").view(np.uint64)
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= (words & np.uint64((2**64 - 1) // (2**shift + 1))) << np.uint64(shift)
    return np.unpackbits(
        _sums_over_subsets(words, np.bitwise_xor).view(np.uint8), bitorder="little"
    )


def hadamard(suite: Suite) -> None:
    for dtype in ("float32", "float64"):
        for batch, bits in suite.size([(1, 16), (1, 20), (1, 24), (1000, 10)], [(1, 10)]):
            x = suite.random.normal(size=(batch, 2**bits)).astype(dtype)
            ours = partial(ks.kron_apply, [HADAMARD] * bits, x)
            _beside(suite, f"Hadamard, {batch} of 2^{bits}, {dtype}", ours, _fht(x), 1)


def gates(suite: Suite) -> None:
    bits = suite.size(20, 8)
    x, gate = (suite.random.normal(size=(*shape, 2)) @ [1, 1j] for shape in ([2**bits], [2, 2]))
    for place in (0, bits // 2, bits - 1):
        factors = [np.eye(2)] * place + [gate] + [np.eye(2)] * (bits - 1 - place)
        pair = (
            (gate, x.reshape(2**place, 2, -1)) if place < bits - 1 else (x.reshape(-1, 2), gate.T)
        )
        peer = "numpy", lambda pair=pair: np.matmul(*pair).ravel()
        _beside(
            suite, f"a gate on qubit {place} of {bits}", partial(ks.kron_apply, factors, x), peer, 1
        )


def small_products(suite: Suite) -> None:
    for orders, target in (((4, 5, 6), 0.5), ((10, 12, 16), 1), ((2,) * 10, 1)):
        factors = [suite.random.normal(size=(order, order)) for order in orders]
        x = suite.random.normal(size=np.prod(orders))
        peer = "numpy", partial(_mode_by_mode, factors, x)
        _beside(suite, f"orders {orders}", partial(ks.kron_apply, factors, x), peer, target)


def banded(suite: Suite) -> None:
    order = suite.size(4000, 100)
    band = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(order,) * 2).tocsr()
    for dense in (4, 30, 100):
        factors = [band, suite.random.normal(size=(dense, dense))]
        x = suite.random.normal(size=order * dense)

        def by_scipy(x: np.ndarray = x, last: np.ndarray = factors[1]) -> np.ndarray:
            return (band @ x.reshape(order, -1) @ last.T).ravel()

        job = f"a band of order {order}, and order {dense}"
        _beside(suite, job, partial(ks.kron_apply, factors, x), ("scipy", by_scipy), 1)


def exact_transforms(suite: Suite) -> None:
    import galois

    bits = suite.size(20, 8)
    zeta, x = partial(ks.kron_apply, [ZETA] * bits), suite.random.integers(PRIME, size=2**bits)
    ours, peer = partial(zeta, x, dtype=np.int64), ("numpy", partial(_sums_over_subsets, x))
    _beside(suite, f"zeta, 2^{bits}, int64", ours, peer, 4)

    table = (x & 1).astype(np.uint8)
    ours = partial(zeta, table, ring=2, dtype=np.uint8)
    _beside(suite, f"Möbius, 2^{bits}, GF(2)", ours, ("numpy", partial(_packed_sums, table)), 1)

    yardstick = _fht(suite.random.normal(size=2**bits).astype(np.float32))
    ours = partial(zeta, x.astype(np.uint32), ring=PRIME, dtype=np.uint32)
    expected = _sums_over_subsets(x) % PRIME
    _beside(suite, f"zeta, 2^{bits}, modulo 2^31 - 1", ours, yardstick, 1 / 3, expected)

    field = galois.GF(2**8)
    factors, vectors = field.Random((bits, 2, 2), seed=1), field.Random((bits, 2), low=1, seed=2)

    def product_of(parts: Any) -> Any:
        result = parts[0]
        for part in parts[1:]:
            result = (result[:, None] * part).ravel()
        return result

    expected = np.asarray(product_of((factors * vectors[:, None]).sum(2)))
    ours = partial(ks.kron_apply, list(factors), product_of(vectors), dtype=np.uint8)
    _beside(suite, f"gates, 2^{bits}, GF(2^8)", ours, yardstick, 1 / 3, expected)


def all_cores(suite: Suite) -> None:
    gate, bits = suite.random.normal(size=(2, 2, 2)) @ [1, 1j], suite.size(22, 8)
    floats, residues = suite.random.normal(size=2**bits), suite.random.integers(PRIME, size=2**bits)
    for job, factor, x, options in (
        ("Hadamard, float32", HADAMARD, floats.astype(np.float32), {}),
        ("Hadamard, float64", HADAMARD, floats, {}),
        ("general gates, complex128", gate, floats + 0j, {}),
        ("zeta modulo 2^31 - 1", ZETA, residues.astype("u4"), {"ring": PRIME, "dtype": "u4"}),
    ):
        work = partial(ks.kron_apply, [factor] * bits, x, **options)
        turns = {str(threads): partial(work, threads=threads) for threads in (1, suite.threads)}
        one, every = (timings := suite.alternate(turns))["1"], timings[str(suite.threads)]
        require_equal(every.value, one.value)
        suite.faster(f"2^{bits} on all cores: {job}", every.seconds, "one core", one.seconds, 1.5)


BENCHMARKS = [hadamard, gates, small_products, banded, exact_transforms, all_cores]
