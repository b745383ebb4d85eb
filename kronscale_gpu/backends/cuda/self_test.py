"""Small jobs against numpy. A card is trusted with a module only once it has passed them."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ...rings import Array, BinaryField, Floats, Modular, Ring
from ..interface import Batch, Worker
from ..job import Job
from ..reference import NumpyBackend
from .card import Card
from .program import Draw, Trial
from .worker import CardLost, CudaWorker


def failure(card: Card, trials: Iterable[Trial]) -> str | None:
    """Run the trials, and say what went wrong. A full card proves nothing, and raises CardLost."""
    reference = NumpyBackend()
    for program, trial_batch in trials:
        job, ring = program.job, program.job.ring
        batch = trial_batch or Batch(0, job.items, 0, job.tasks)
        expected = _outcome(
            job, batch, reference.workers(job, reference.allocate(job, 1, 2**26))[0]
        )
        try:
            worker = CudaWorker(card, job, lambda tried=program: tried)  # type: ignore[misc]
            found = _outcome(job, batch, worker)
        except Exception as error:  # of the driver, of NVRTC, or of finding NVRTC
            if isinstance(error, CardLost) and error.is_full:
                raise
            return f"{type(error).__name__}: {error}"
        if isinstance(ring, Floats):
            step = 2 if job.has_sizes and not job.is_map else 1  # which leaves the sizes out
            with np.errstate(all="ignore"):
                differences = abs(found - expected)[:, ::step]
            agrees = differences.max() <= 1e4 * ring.epsilon * abs(expected).max()
        else:
            agrees = np.array_equal(found, expected)
        for name, sizes in worker.row_sizes.items():
            agrees &= np.allclose(sizes[:, 0], np.linalg.norm(job.operands[name], axis=1), 1e-4)
        if not agrees:
            return f"the {job.kernel} kernel gave a wrong result in {ring}"
    return None


def _outcome(job: Job, batch: Batch, worker: Worker) -> Array:
    if job.is_map:
        job.operands["target"][:] = 0
    try:
        sums = worker.start(batch)()
    finally:
        worker.close()
    return job.operands["target"].reshape(1, -1).copy() if job.is_map else sums


def drawing(ring: Ring) -> Draw:
    return partial(_draw, ring, np.random.default_rng(0))


def _draw(ring: Ring, random: np.random.Generator, *shape: int) -> Array:
    if isinstance(ring, Modular | BinaryField):
        size = ring.modulus if isinstance(ring, Modular) else 2**ring.degree
        return random.integers(size, size=shape, dtype=np.uint64).astype(ring.dtype)
    imaginary = 1j * random.uniform(-0.5, 0.5, shape) if ring.dtype.kind == "c" else 0
    return ring.lift(random.uniform(0.5, 1.5, shape) + imaginary)
