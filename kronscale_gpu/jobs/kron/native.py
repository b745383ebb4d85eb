"""Two tiles a thread, and the factors packed once."""

import math
from typing import Any

from ...backends.scratch import SLACK, Arrangement, lanes, value_bytes
from .factors import dense_factor, packed_bytes, sparse_factors
from .job import LARGE_FACTOR, KronJob


def arrange(job: KronJob, workers: int, memory: int) -> Arrangement:
    widest = max(job.sizes())
    vectors = 1 if job.inner == 1 else -(-job.span // lanes(job))
    scratch_bytes = 2 * widest * vectors * value_bytes(job) + SLACK
    packed = 64 * sum(map(sum, job.shapes))
    packed += 0 if _stays_dense(job) else packed_bytes(job.ring, job.nonzeros)
    return Arrangement(scratch_bytes, 1, {"widest": widest}, packed)


def _stays_dense(job: KronJob) -> bool:
    size = math.prod(job.shapes[0])
    return len(job.shapes) == 1 and LARGE_FACTOR < size < 4 * job.nonzeros


def fields(job: KronJob) -> dict[str, Any]:
    own = job.fields()
    factors = own.pop("factors")
    return own | (
        dense_factor(*factors) if _stays_dense(job) else sparse_factors(job.ring, factors)
    )


def rate(job: KronJob) -> float:
    return 5e9 / job.cost
