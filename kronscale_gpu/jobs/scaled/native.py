"""Types of one signature in the lanes, depth first over their leading modes."""

import math
from typing import Any

import numpy as np

from ...backends.scratch import MOST_LANES, SLACK, Arrangement, lanes, value_bytes
from ...backends.speeds import PriceList, pace_of
from ..kron.factors import WORTH_A_LOOK, entry_seconds, packed_bytes, sparse_factors
from .job import ScaledJob


def arrange(job: ScaledJob, workers: int, memory: int) -> Arrangement:
    breadth = 16_384 // value_bytes(job)  # three such tables sit in the first-level cache, or near
    unread = job.mode_shapes()[:, ::-1, 1:].cumprod(1)[:, ::-1] * (job.modes >= 0)[..., None]
    values = unread.sum((1, 2)).max() + 4 * breadth
    places = unread.max() * 8 * MOST_LANES
    fields = {"breadth": breadth, "most_modes": job.modes.shape[1]}
    entries = int(job.shapes[:, 0] @ job.shapes[:, 1:].sum(1))
    return Arrangement(
        math.ceil(values * value_bytes(job) + places) + SLACK,
        max(1, min(lanes(job), job.items * job.tasks // workers)),  # or long tasks leave lanes idle
        fields,
        packed_bytes(job.ring, entries),
    )


def fields(job: ScaledJob) -> dict[str, Any]:
    job_fields = job.fields()
    return sparse_factors(job.ring, job_fields.pop("factors")) | job_fields


def rate(job: ScaledJob, prices: PriceList) -> float:
    price = prices(job.ring)
    if job.operations < WORTH_A_LOOK:
        return 1 / (price.sum + price.product)
    entry = np.array(entry_seconds(job.ring, job.operands["factors"], price))
    shapes = job.mode_shapes()
    terms, unread = shapes[..., 0].cumprod(1), shapes[:, ::-1, 1:].cumprod(1)[:, ::-1]
    each = (terms * (unread * entry.reshape(-1, 3)[job.modes]).sum(2) * (job.modes >= 0)).sum(1)
    each += terms[:, -1] * (price.product + 3 * price.sum)
    unranking, gathering = 2e-8 * job.blocks, 8e-10 * unread[:, 0].sum(1)
    each += pace_of(prices) * (unranking + gathering)
    return job.operations / (job.items * float(np.diff(job.starts) @ each))
