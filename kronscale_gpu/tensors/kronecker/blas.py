"""A pass with one large, dense factor of floats is a matrix product, which BLAS does best."""

import math
from collections.abc import Iterator

import numpy as np

from ...backends.speeds import prices
from ...engine import Request, Session, Step
from ...jobs.kron.factors import sample_of
from ...jobs.kron.job import KronJob
from ...limits import available_threads
from ...rings import Array, Floats, on_host

_LEAST_SIDE = 96
_LEAST_INNER = 16  # BLAS packs the factor again for each run of columns
_BUFFER_BYTES = 1 << 26  # BLAS's own; it ends the process if it cannot have them
_PRODUCTS_AT_ONCE, _RESULTS_AT_ONCE = 1 << 32, 1 << 20  # between two looks at the clock
_SHARE_OF_PRICE = 0.45
_BYTE_SECONDS = 5e-11


def suits_blas(request: Request, job: KronJob) -> bool:
    """Decide whether BLAS takes this pass. It obeys no limit on threads, nor a tight one
    on memory.
    """
    factor, *others = job.operands["factors"]
    if others or not isinstance(job.ring, Floats) or min(factor.shape) < _LEAST_SIDE:
        return False
    sample = sample_of(factor)
    return (
        4 * int(np.count_nonzero(sample)) > sample.size
        and not 1 < job.inner < _LEAST_INNER
        and request.devices.cpu.name == "native"
        and request.threads >= available_threads()
        and request.memory >= 8 * _BUFFER_BYTES
    )


def blas_pass(job: KronJob) -> Step:
    """Return a step that takes the bound job, and says whether all its results are finite."""
    size = math.prod(job.shapes[0])
    product = _SHARE_OF_PRICE * prices(job.ring).product / available_threads()
    seconds = size * (job.outer * job.inner * product + job.ring.dtype.itemsize * _BYTE_SECONDS)
    return Step(
        "a matrix product", _multiply, seconds=seconds, held_bytes=_BUFFER_BYTES, backend="native"
    )


def _multiply(session: Session, job: KronJob) -> bool:
    done, is_finite = 0, True
    for left, right, out in _pieces(job):
        with np.errstate(all="ignore"):  # a result that is not finite is traced afterwards
            is_finite &= bool(np.isfinite(np.matmul(left, right, out=out)).all())
        done += out.size
        session.keep_time(done / job.operands["target"].size)
    return is_finite


def _pieces(job: KronJob) -> Iterator[tuple[Array, Array, Array]]:
    factor = job.operands["factors"][0]
    source = on_host(job.operands["source"]).reshape(job.outer, -1, job.inner)
    target = job.operands["target"].reshape(job.outer, -1, job.inner)
    lines = max(1, min(_PRODUCTS_AT_ONCE // factor.size, _RESULTS_AT_ONCE // len(factor)))
    step = max(1, lines // job.inner)
    for outer in (slice(first, first + step) for first in range(0, job.outer, step)):
        if job.inner == 1:
            yield source[outer, :, 0], factor.T, target[outer, :, 0]
            continue
        for inner in (slice(first, first + lines) for first in range(0, job.inner, lines)):
            yield factor, source[outer, :, inner], target[outer, :, inner]
