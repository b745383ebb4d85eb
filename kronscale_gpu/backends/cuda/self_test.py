"""Small jobs against numpy. A card is trusted with a ring only once it has passed them."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ...rings import Array, BinaryField, Floats, Modular, Ring
from ..interface import Batch, Worker
from ..job import Job
from ..reference import NumpyBackend
from .driver import Card
from .worker import CudaWorker

Trials = Callable[[Ring, Callable[..., Array]], Iterable[Job]]  # from a ring and draw(*shape)


def failure(card: Card, ring: Ring, trials: Trials) -> str | None:
    """What went wrong, if anything did."""
    reference = NumpyBackend()
    for job in trials(ring, partial(_draw, ring, np.random.default_rng(0))):
        expected = _outcome(job, reference.workers(job, reference.allocate(job, 1, 2**26))[0])
        try:
            found = _outcome(job, CudaWorker(card, job, 1 << 20))
        except Exception as error:  # of the driver, of NVRTC, or of finding NVRTC
            return f"{type(error).__name__}: {error}"
        if isinstance(ring, Floats):
            agrees = abs(found - expected).max() <= 1e4 * ring.epsilon * abs(expected).max()
        else:
            agrees = np.array_equal(found, expected)
        if not agrees:
            return f"the {job.kernel} kernel gave a wrong result in {ring}"
    return None


def _outcome(job: Job, worker: Worker) -> Array:
    if job.is_map:
        job.operands["target"][:] = 0
    try:
        sums = worker.start(Batch(0, job.items, 0, job.tasks))()
    finally:
        worker.close()
    return job.operands["target"].copy() if job.is_map else sums[:, 0]


def _draw(ring: Ring, random: np.random.Generator, *shape: int) -> Array:
    if isinstance(ring, Modular | BinaryField):
        size = ring.modulus if isinstance(ring, Modular) else 2**ring.degree
        return random.integers(size, size=shape, dtype=np.uint64).astype(ring.dtype)
    imaginary = 1j * random.uniform(-0.5, 0.5, shape) if ring.dtype.kind == "c" else 0
    return ring.lift(random.uniform(0.5, 1.5, shape) + imaginary)
