"""Permanents, hafnians and exact covers, beside the tools that their users have."""

import ctypes
import itertools
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from harness import Suite, require_equal

import kronscale_gpu as ks
from kronscale_gpu.jobs.hafnian.job import HafnianJob
from kronscale_gpu.rings import Floats

NATIVE: dict[str, Any] = {"backend": "native"}
PENTOMINOES = (
    ".##/##./.#. ##### ####/#... ###./..## ###/##. ###/.#./.#. #.#/### #../#../### #../##./.## "
    ".#./###/.#. ####/.#.. ##./.#./.##"
)


def gaussian(suite: Suite, shape: tuple[int, ...], kind: str) -> np.ndarray:
    real = suite.random.normal(size=shape)
    return real if kind == "real" else real + 1j * suite.random.normal(size=shape)


def by_exqalibur(suite: Suite, matrix: np.ndarray) -> Any:
    import exqalibur

    exqalibur.Config.compute_max_thread_count = suite.threads
    permanent = exqalibur.permanent_cx if matrix.dtype == complex else exqalibur.permanent_fl
    return partial(permanent, ptype="glynn")


def by_thewalrus(matrix: np.ndarray) -> Any:
    import thewalrus

    return thewalrus.hafnian(matrix, method="recursive")


def permanents(suite: Suite) -> None:
    import permanent

    n = suite.size(27, 12)
    for kind, operations in (("real", 3), ("complex", 10)):  # for each column at a point
        matrix = gaussian(suite, (n, n), kind)
        peers = {"exqalibur": lambda A=matrix: by_exqalibur(suite, A)(A)}
        for name in ("glynn", "ryser"):  # Its `opt` picks one of these by a table.
            peers[f"qc-permanent, {name}"] = partial(getattr(permanent, name), matrix)
        work = partial(ks.permanent, matrix, **NATIVE)
        ours = suite.beside(f"permanent, n = {n}, {kind}", work, peers, 20, 1e-6).seconds
        suite.share("arithmetic", operations * n * 2 ** (n - 2) / ours)


def small_permanents(suite: Suite) -> None:
    import permanent

    batch = gaussian(suite, (suite.size(100_000, 100), 8, 8), "complex")
    peer = by_exqalibur(suite, batch)
    peers = {
        name: lambda p=p: np.array([p(matrix) for matrix in batch])
        for name, p in {
            "exqalibur, Glynn": peer,
            "exqalibur": peer.func,
            "qc-permanent": permanent.opt,
        }.items()
    }
    job = f"{len(batch):,} complex permanents of order 8"
    suite.beside(job, partial(ks.permanent, batch), peers, 5)


def by_flint(suite: Suite, matrix: np.ndarray) -> int:
    """Call the library in its wheel, since python-flint has no permanent."""
    import flint

    path = next(Path(flint.__file__).parents[1].glob("python_flint.libs/libflint*"))
    library, order = ctypes.CDLL(str(path)), ctypes.c_long(len(matrix))
    library.flint_set_num_threads(suite.threads)
    library.fmpz_get_str.restype = ctypes.c_char_p
    storage, value = (ctypes.c_void_p * 4)(), ctypes.c_long(0)
    library.fmpz_mat_init(storage, order, order)
    ctypes.memmove(storage[0], matrix.astype(np.int64).tobytes(), 8 * matrix.size)
    library.fmpz_mat_permanent(ctypes.byref(value), storage)
    library.fmpz_mat_clear(storage)
    return int(library.fmpz_get_str(None, 10, ctypes.byref(value)))


def exact_permanents(suite: Suite) -> None:
    n = suite.size(27, 12)
    for name, low, high in (("0/1", 0, 2), ("two-digit", 10, 100)):
        matrix = suite.random.integers(low, high, (n, n))
        work, peer = partial(ks.permanent, matrix, **NATIVE), partial(by_flint, suite, matrix)
        suite.beside(f"exact permanent, n = {n}, {name}", work, {"FLINT": peer}, 8)


def hafnians(suite: Suite) -> None:
    order = suite.size(38, 12)
    job = HafnianJob(ring=Floats(float), pairs=order // 2, loop=False, outer=1)
    # Two convolutions, of (d + 1)(d + 2) / 2 products each, for every entry of a node's children.
    products = sum(
        2 ** max(0, d - 1) * (math.comb(job.vertices(d + 1), 2) + 0.5) * (d + 1) * (d + 2)
        for d in range(job.pairs - 1)
    )
    for kind, operations in (("real", 1), ("complex", 4)):
        matrix = gaussian(suite, (order, order), kind)
        matrix += matrix.T
        by_thewalrus(matrix[:8, :8].copy())  # compiles
        work, peer = partial(ks.hafnian, matrix, **NATIVE), partial(by_thewalrus, matrix)
        ours = suite.beside(f"hafnian, order {order}, {kind}", work, {"thewalrus": peer}, 25, 1e-6)
        suite.share("arithmetic", operations * products / ours.seconds)


def modular_hafnians(suite: Suite) -> None:
    """Time a matrix of rank one, whose hafnian has a closed form."""
    order, prime = suite.size(44, 12), 2**31 - 1
    weights = suite.random.integers(1, 1000, order)
    matrix, exact = np.outer(weights, weights), math.prod([*range(1, order, 2), *weights.tolist()])
    real = suite.time(partial(ks.hafnian, matrix * 1.0, **NATIVE), float(exact), 1e-6).seconds
    modular = suite.time(partial(ks.hafnian, matrix, ring=prime, **NATIVE), exact % prime).seconds
    suite.within(f"hafnian, order {order}, modulo 2^31 - 1", modular, "float64", real, 1.5)


def pentomino_placements(height: int, width: int) -> list[list[int]]:
    """Cells are numbered row by row, and the twelve pieces follow."""
    placements = set()
    for piece, drawing in enumerate(PENTOMINOES.split()):
        shape = np.array([list(row) for row in drawing.split("/")]) == "#"
        for turned in (np.rot90(side, turns) for side in (shape, shape.T) for turns in range(4)):
            rows, columns = np.nonzero(turned)
            for row, column in np.ndindex(
                *np.maximum(0, np.subtract((height + 1, width + 1), turned.shape))
            ):
                placements.add(
                    (*((rows + row) * width + columns + column).tolist(), height * width + piece)
                )
    return sorted(map(list, placements))


def covers(suite: Suite) -> None:
    import xcover

    (height, width), tilings = suite.size(((4, 15), 1472), ((3, 20), 8))
    sets = pentomino_placements(height, width)
    list(xcover.covers([[0], [1]]))  # compiles
    peers = {"xcover": lambda: sum(1 for _ in xcover.covers(sets))}
    work = partial(ks.count_set_partitions, sets, 72)
    require_equal(
        suite.beside(f"pentomino tilings of {height} x {width}", work, peers, 10).value, tilings, 0
    )
    board = nx.to_numpy_array(nx.grid_2d_graph(12, 12), dtype=int)
    seconds = suite.time(lambda: ks.hafnian(board), 53060477521960000).seconds
    suite.record("domino tilings of 12 x 12, a hafnian of order 144", seconds=seconds)


def accuracy(suite: Suite) -> None:
    """Relative errors against ring="exact", which the tests hold against the definitions."""
    n = suite.size(24, 8)
    positive, scales = suite.random.random((n, n)), 10.0 ** suite.random.uniform(-6, 6, (n, 1))
    spiked = positive + positive.T
    spiked[0, 1] = spiked[1, 0] = spiked[1, 2] = spiked[2, 1] = 1e9
    normal = gaussian(suite, (n, n), "complex")
    cases = {
        "permanent, uniform in [0, 1]": positive,
        "permanent, complex Gaussian": normal,
        "permanent, rows and columns over 12 decades": positive * scales * scales.T,
        "permanent, triangular": np.triu(positive),
        "hafnian, uniform in [0, 2]": positive + positive.T,
        "hafnian, complex Gaussian": normal + normal.T,
        "hafnian, rows and columns over 12 decades": (positive + positive.T) * (scales * scales.T),
        "hafnian, two entries of 1e9": spiked,
    }
    for name, matrix in cases.items():
        is_hafnian = name.startswith("hafnian")
        ours = ks.hafnian if is_hafnian else ks.permanent
        peer = by_thewalrus if is_hafnian else by_exqalibur(suite, matrix)
        exact = ours(matrix, ring="exact")
        with warnings.catch_warnings(action="error", category=ks.AccuracyWarning):
            error, theirs = (float(abs(f(matrix) / exact - 1)) for f in (ours, peer))
        suite.record(
            f"{name}, n = {n}",
            error=error,
            peer="thewalrus" if is_hafnian else "exqalibur",
            peer_error=theirs,
        )


def tiny_permanents(suite: Suite) -> None:
    def by_formula(A: np.ndarray) -> np.ndarray:
        def minor(i: int, j: int) -> np.ndarray:
            return A[:, -2, i] * A[:, -1, j] + A[:, -2, j] * A[:, -1, i]

        if A.shape[1] == 2:
            return minor(0, 1)
        return A[:, 0, 0] * minor(1, 2) + A[:, 0, 1] * minor(0, 2) + A[:, 0, 2] * minor(0, 1)

    for order, dtype in itertools.product((2, 3), ("float32", "float64", "complex128")):
        shape = suite.size(10**6, 100), order, order
        A = gaussian(suite, shape, "real" if "float" in dtype else "complex").astype(dtype)
        ours, peers = partial(ks.permanent, A), {"numpy": partial(by_formula, A)}
        suite.beside(f"{len(A):,} permanents of order {order}, {dtype}", ours, peers, 1, 1e-5)


def characteristic_2(suite: Suite) -> None:
    import galois

    order = suite.size(200, 30)
    for ring in (2, galois.GF(2**8)):
        A = suite.random.integers(getattr(ring, "order", 2), size=(order, order))
        for function, matrix in ((ks.permanent, A), (ks.hafnian, A ^ A.T)):
            seconds = suite.time(partial(function, matrix, ring=ring, threads=1)).seconds
            job = f"a {function.__name__} of order {order}, {getattr(ring, 'name', 'modulo 2')}"
            suite.within(job, seconds, "a second", 1.0, 1)


BENCHMARKS = [
    tiny_permanents,
    characteristic_2,
    permanents,
    small_permanents,
    exact_permanents,
    hafnians,
    modular_hafnians,
    covers,
    accuracy,
]
