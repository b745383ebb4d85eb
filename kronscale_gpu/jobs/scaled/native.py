"""Types of one signature in the lanes, depth first over their leading modes."""

import math
from typing import Any

from ...backends.scratch import MOST_LANES, SLACK, Arrangement, value_bytes
from ..kron.factors import packed_bytes, sparse_factors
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
        1,
        fields,
        packed_bytes(job.ring, entries),
    )


def fields(job: ScaledJob) -> dict[str, Any]:
    own = job.fields()
    return sparse_factors(job.ring, own.pop("factors")) | own


def rate(job: ScaledJob) -> float:
    return 5e9 / job.cost
