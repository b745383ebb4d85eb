"""Yates's algorithm on a CPU: two tiles for each thread, and the factors packed once."""

import math
from typing import Any

from ...backends.scratch import SLACK, Arrangement, lanes, value_bytes
from ...backends.speeds import PriceList
from .factors import (
    WORTH_A_LOOK,
    dense_factor,
    entry_seconds,
    kept_entries,
    packed_bytes,
    sparse_factors,
)
from .job import LARGE_FACTOR, KronJob

_TILED = 0.8  # of a product's price, in a large factor of floats


def arrange(job: KronJob, workers: int, memory: int) -> Arrangement:
    widest = max(job.sizes())
    vectors = 1 if job.inner == 1 else -(-job.span // lanes(job))
    scratch_bytes = 2 * widest * vectors * value_bytes(job) + SLACK
    packed, stored = 64 * sum(map(sum, job.shapes)), _stored(job)
    packed += 0 if _stays_dense(job, stored) else packed_bytes(job.ring, stored)
    return Arrangement(scratch_bytes, 1, {"widest": widest}, packed)


def _stored(job: KronJob) -> int:
    """Bound the number of entries in the factors' sparse form."""
    return sum(kept_entries(job.ring, factor) for factor in job.operands["factors"])


def _stays_dense(job: KronJob, stored: int) -> bool:
    return len(job.shapes) == 1 and LARGE_FACTOR < math.prod(job.shapes[0]) < 4 * stored


def fields(job: KronJob) -> dict[str, Any]:
    job_fields = job.fields()
    factors = job_fields.pop("factors")
    if _stays_dense(job, _stored(job)):
        return job_fields | dense_factor(*factors)
    return job_fields | sparse_factors(job.ring, factors)


def rate(job: KronJob, prices: PriceList) -> float:
    price = prices(job.ring)
    if job.operations < WORTH_A_LOOK:
        return 1 / price.product
    seconds, factors = 0.0, job.operands["factors"]
    for size, factor, entry in zip(
        job.sizes(), factors, entry_seconds(job.ring, factors, price), strict=False
    ):
        is_tiled = factor.size > LARGE_FACTOR and not job.ring.is_exact
        seconds += size * len(factor) * entry * (_TILED if is_tiled else 1)
        seconds += size * 4 * price.sum
    return job.operations / (seconds * job.outer * job.inner)
