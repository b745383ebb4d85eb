"""The join on a CPU: the sets of y lie in the lanes, and those of z in a hash table."""

from typing import Any

import numpy as np

from ...backends.scratch import Arrangement
from ...backends.speeds import PriceList
from .job import JoinJob

_CHUNK, _MULTIPLIER = 64, np.uint64(0x9E3779B97F4A7C15)  # as in kernels/join/cpu.cpp
_PAIR_SECONDS = 1e-10


def arrange(job: JoinJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(0, shared_bytes=9 * job.y_count + 100 * job.z_count)


def fields(job: JoinJob) -> dict[str, Any]:
    """Index z by hash, and find the elements that each chunk of y's sets has in common.

    The sets are sorted, so a chunk shares its top elements, and most sets of x meet one of those.
    """
    padded = np.pad(job.operands["y_sets"], (0, -job.y_count % _CHUNK), "edge")
    z_sets, bits = job.operands["z_sets"], job.z_count.bit_length() + 1
    buckets = (z_sets.view(np.uint64) * _MULTIPLIER >> 64 - bits).view(np.int64)
    order = np.argsort(buckets).astype(np.int32)
    return job.fields() | {
        "span": job.span,
        "padded_sets": padded,
        "shared_elements": np.bitwise_and.reduce(padded.reshape(-1, _CHUNK), 1),
        "shift": 64 - bits,
        "bucket_starts": np.bincount(buckets + 1, minlength=2**bits + 1).cumsum(dtype=np.int32),
        "hashed_places": order,
        "hashed_sets": z_sets[order],
    }


def rate(job: JoinJob, prices: PriceList) -> float:
    return 1 / _PAIR_SECONDS
