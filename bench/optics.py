"""The calls of photonic simulators, on one core, beside the fastest of four peers."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.stats
from counts import gaussian
from harness import Suite, require_equal

import kronscale_gpu as ks

Work = Callable[[], Any]


def repeated(work: Work, calls: int) -> Any:
    for _ in range(calls - 1):
        work()
    return work()


def compare(
    suite: Suite,
    job: str,
    calls: int,
    ours: Work,
    peers: dict[str, Work],
    target: float,
    expected: Work | None = None,
) -> None:
    """`expected` is for work on which the peers lose their digits."""
    calls = suite.size(calls, 1)
    for work in peers.values():
        work()  # it may compile
    sides = {"ours": ours} | peers
    with suite.on_one_thread():
        timings = suite.alternate({name: partial(repeated, sides[name], calls) for name in sides})
    seconds, value, _ = timings.pop("ours")
    peer = min(timings, key=lambda name: timings[name].seconds)
    theirs = timings[peer]
    require_equal(value, expected() if expected else theirs.value, 1e-7)
    suite.faster(
        job, seconds / calls, peer, theirs.seconds / calls, target, peer_cores=theirs.cores
    )


def unitary(suite: Suite, modes: int) -> np.ndarray:
    return scipy.stats.unitary_group.rvs(modes, random_state=suite.random)


def symmetric(suite: Suite, order: int) -> np.ndarray:
    half = gaussian(suite, (order, order), "complex") / order
    return half + half.T


def photons(suite: Suite, count: int, modes: int, patterns: int | None = None) -> np.ndarray:
    return suite.random.multinomial(count, np.ones(modes) / modes, patterns)


def by_piquasso(U: np.ndarray, rows: Any, cols: Any) -> Work:
    from piquasso._math.permanent import permanent

    return partial(permanent, U, np.array(rows, np.int32), np.array(cols, np.int32))


def loop_hafnian_by_piquasso(A: np.ndarray, repeats: np.ndarray, loops: np.ndarray) -> Work:
    from piquasso._math.hafnian import loop_hafnian_with_reduction

    return partial(loop_hafnian_with_reduction, A, loops, repeats)


def fock_amplitudes(suite: Suite) -> None:
    import exqalibur
    import permanent as qc_permanent

    exqalibur.Config.compute_max_thread_count = 1

    def expanded(U: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> Any:
        return exqalibur.permanent_cx(U.repeat(rows, 0).repeat(cols, 1))

    def by_qc(U: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> Any:
        return qc_permanent.opt(U.repeat(rows, 0).repeat(cols, 1))

    def sub_permanents(A: np.ndarray) -> Any:
        return exqalibur.sub_permanents_cx(A).ravel()

    for order in (4, 8, 12):
        U, rows = unitary(suite, 2 * order), np.arange(2 * order) // order
        cols = photons(suite, order, 2 * order)
        ours = partial(ks.permanent, U, rows=rows, cols=cols)
        peers = {"exqalibur": partial(expanded, U, rows, cols)}
        peers |= {
            "qc-permanent": partial(by_qc, U, rows, cols),
            "piquasso": by_piquasso(U, rows, cols),
        }
        compare(suite, f"one amplitude, {order} photons", 500, ours, peers, 1 + (order == 12))
    U = unitary(suite, 12)
    peers = {
        "exqalibur": partial(exqalibur.permanent_cx, U),
        "qc-permanent": partial(qc_permanent.opt, U),
    }
    compare(suite, "a plain permanent of order 12", 200, partial(ks.permanent, U), peers, 2)

    rows, patterns = np.arange(12) // 6, photons(suite, 6, 12, suite.size(10_000, 10))
    peers = {"exqalibur": lambda: np.array([expanded(U, rows, cols) for cols in patterns])}
    peers["qc-permanent"] = lambda: np.array([by_qc(U, rows, cols) for cols in patterns])
    ours = partial(ks.permanent, U, rows=rows, cols=patterns)
    compare(suite, f"{len(patterns):,} patterns of 6 photons", 1, ours, peers, 10)

    fourier = np.exp(2j * np.pi * np.outer(range(12), range(12)) / 12) / 12**0.5
    peers = {"exqalibur": lambda: 1 + exqalibur.permanent_cx(fourier)}
    peers["qc-permanent"] = lambda: 1 + qc_permanent.opt(fourier)
    zero = partial(ks.permanent, fourier, atol=1e-13)
    compare(suite, "a Fourier matrix's zero, order 12", 200, lambda: 1 + zero(), peers, 2)

    for k in (12, suite.size(20, 5)):
        A = unitary(suite, k)[1:]
        peers = {"exqalibur": partial(sub_permanents, A.T.copy())}
        calls = 100 if k == 12 else 1
        compare(suite, f"minors, k = {k}", calls, partial(ks.permanent_minors, A), peers, 5)


def gaussian_amplitudes(suite: Suite) -> None:
    import numba
    import thewalrus

    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    for order in (4, 8, 12):
        A, loops = symmetric(suite, order), gaussian(suite, (order,), "complex")
        peers = {
            f"thewalrus, {method}": partial(thewalrus.hafnian, A, method=method)
            for method in ("glynn", "recursive")
        }
        compare(suite, f"one hafnian of order {order}", 100, partial(ks.hafnian, A), peers, 3)
        repeats = photons(suite, order, order)
        peers = {"thewalrus": partial(thewalrus.hafnian_repeated, A, repeats, loops, loop=True)}
        peers["piquasso"] = loop_hafnian_by_piquasso(A, repeats, loops)
        ours = partial(ks.hafnian, A, repeats=repeats, loops=loops)
        compare(suite, f"the same with repeats and loops, order {order}", 100, ours, peers, 3)

    splitter, both = np.array([[1, 1j], [1j, 1]]) / 2**0.5, [32, 32]
    ours = partial(ks.permanent, splitter, rows=both, cols=both)
    peers = {"thewalrus": partial(thewalrus.permanent_repeated, splitter, both)}
    peers["piquasso"] = by_piquasso(splitter, both, both)
    compare(suite, "64 photons on a beam splitter", 5, ours, peers, 2, partial(ours, ring="exact"))

    A, loops, cutoff = symmetric(suite, 4), gaussian(suite, (4,), "complex"), suite.size(12, 3)
    theirs = partial(
        thewalrus.hermite_multidimensional, -A, cutoff, loops, renorm=True, modified=True
    )
    ours = partial(ks.hafnian_table, A, cutoff, loops=loops, normalized=True)
    compare(suite, f"a table of 4 modes at cutoff {cutoff}", 10, ours, {"thewalrus": theirs}, 2)
    numba.set_num_threads(threads)


def multiplicities(suite: Suite) -> None:
    for modes, each in suite.size([(14, 2), (15, 2), (11, 3), (12, 3)], [(3, 2)]):
        U, both = unitary(suite, modes), np.full(modes, each)
        ours = partial(ks.permanent, U, rows=both, cols=both, threads=1)
        peers = {"piquasso": by_piquasso(U, both, both)}
        compare(suite, f"permanent, {modes} modes of {each} photons", 1, ours, peers, 1)
    for modes, each in suite.size([(12, 2), *itertools.product(range(8, 13), (3, 4))], [(3, 2)]):
        A, loops = symmetric(suite, modes), gaussian(suite, (modes,), "complex")
        repeats = np.full(modes, each)
        ours = partial(ks.hafnian, A, repeats=repeats, loops=loops, threads=1)
        peers = {"piquasso": loop_hafnian_by_piquasso(A, repeats, loops)}
        compare(suite, f"loop hafnian, {modes} modes of {each} photons", 1, ours, peers, 1)


def all_outputs(suite: Suite) -> None:
    import exqalibur
    from scipy.special import factorial

    def by_slos(backend: Any, U: np.ndarray, inputs: np.ndarray) -> Any:
        simulator = backend()
        simulator.set_unitary(U)
        simulator.set_input_state(exqalibur.FockState(inputs.tolist()))
        return simulator.all_amplitudes()

    exqalibur.Config.compute_max_thread_count = 1
    for count, modes in suite.size([(8, 12), (8, 16), (9, 14), (10, 12), (10, 14)], [(3, 4)]):
        U, inputs = unitary(suite, modes), 1 * (np.arange(modes) < count)
        outputs = np.array(list(itertools.combinations_with_replacement(range(modes), count)))
        patterns = np.stack([(outputs == mode).sum(1) for mode in range(modes)], 1)
        ours = partial(ks.permanent, U.T, rows=inputs, cols=patterns, threads=1)
        expected = np.array(by_slos(exqalibur.SLOS, U, inputs)) * factorial(patterns).prod(1)
        for name in ("SLOS", "SLOS_V2", "SLOS_V3"):
            peers = {f"a fresh {name}": partial(by_slos, getattr(exqalibur, name), U, inputs)}
            compare(
                suite,
                f"all outputs of {count} photons in {modes} modes",
                1,
                ours,
                peers,
                2,
                expected.copy,
            )


def gradients(suite: Suite) -> None:
    for value, gradient, A, target in (
        (ks.permanent, ks.permanent_gradient, unitary(suite, suite.size(20, 6)), 3),
        (ks.hafnian, ks.hafnian_gradient, symmetric(suite, suite.size(28, 6)), 5),
    ):
        one = suite.time(partial(value, A, threads=1))
        by_row = suite.time(lambda: (gradient(A, threads=1)[0] * A[0]).sum(), one.value)  # noqa: B023
        job = f"the gradient of a {value.__name__} of order {len(A)}"
        suite.within(job, by_row.seconds, "one value", one.seconds, target)


BENCHMARKS = [fock_amplitudes, gaussian_amplitudes, multiplicities, all_outputs, gradients]
