"""Small jobs against numpy. A card is trusted with a ring only once it has passed them."""

from collections.abc import Iterator

import numpy as np

from ...rings import Array, BinaryField, Floats, Modular, Ring
from ..interface import Batch, Worker
from ..jobs import DirectJob, Job, KronJob
from ..reference import NumpyBackend
from ..sieve_jobs import HafnianJob, PermanentJob
from .driver import Card
from .worker import CudaWorker


def failure(card: Card, ring: Ring) -> str | None:
    """What went wrong, if anything did."""
    reference = NumpyBackend()
    for job in _jobs(ring):
        expected = _outcome(job, reference.workers(job, reference.staff(job, 1, 2**26))[0])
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


def _jobs(ring: Ring) -> Iterator[Job]:
    random = np.random.default_rng(0)

    def draw(*shape: int) -> Array:
        if isinstance(ring, Modular | BinaryField):
            size = ring.modulus if isinstance(ring, Modular) else 2**ring.degree
            return random.integers(size, size=shape, dtype=np.uint64).astype(ring.dtype)
        imaginary = 1j * random.uniform(-0.5, 0.5, shape) if ring.dtype.kind == "c" else 0
        return ring.lift(random.uniform(0.5, 1.5, shape) + imaginary)

    yield DirectJob(ring=ring, items=2, n=3).bind(x=draw(2, 84), y=draw(1, 84), z=draw(2, 84))
    kron = KronJob(ring=ring, shapes=((3, 4), (5, 6)), outer=40, inner=1, span=1)
    yield kron.bind(factors=[draw(3, 4), draw(5, 6)], source=draw(40, 24), target=ring.zeros(600))
    if ring.kernel_name not in ("float32", "complex64"):
        yield PermanentJob(ring=ring, copies=(1,) * 6, columns=6, inner=2).bind(matrix=draw(1, 36))
        yield HafnianJob(ring=ring, pairs=3, loop=True, outer=1).bind(states=draw(1, 23))
