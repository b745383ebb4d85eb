"""Each type's gather, and Yates's algorithm on it."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import rows_of
from ...rings import Array, Poll
from ..kron.reference import yates
from .job import ScaledJob


def gather_indices(job: ScaledJob, signature: int, ranks: Array) -> list[Array]:
    """Return where each type's restriction lies in each side, as (type, entry).

    It unranks as `unrank_type` does in kernels/scaled/point.h.
    """
    if not job.blocks:
        sizes = job.mode_shapes()[signature, :, 1:].prod(0).astype(int)
        return [ranks[:, None] * size + np.arange(size) for size in sizes]
    kinds, slots = job.operands["kinds"][signature], job.operands["slots"][signature]
    every = np.arange(len(ranks))
    unused = np.full(len(ranks), 2**job.blocks - 1, np.uint64)
    arrangements = np.full(len(ranks), job.starts[signature + 1] - job.starts[signature])
    before = np.zeros((len(ranks), 3), int)
    tables = np.zeros((job.blocks, len(ranks), 3), int)
    for block in range(job.blocks):
        candidates = unused
        if left := max(0, job.movable - block):
            shares = arrangements[:, None] * np.bitwise_count(kinds & unused[:, None]) // left
            ends = shares.cumsum(1)
            kind = (ends <= ranks[:, None]).sum(1)
            arrangements = shares[every, kind]
            ranks = ranks - ends[every, kind] + arrangements
            candidates = kinds[kind] & unused
        lowest = candidates & (~candidates + 1)
        slot = np.bitwise_count(lowest - 1)
        unused = unused ^ lowest
        tables[slot, every] = (block * (job.n + 1) + before) * job.block_subsets + slots[slot, :, 1]
        before += slots[slot, :, 0]

    offsets = job.operands["offsets"].ravel()
    indices = [np.zeros((len(every), 1), int)] * 3
    for slot_number, side in np.ndindex(job.blocks, 3):
        share = offsets[tables[slot_number, :, side, None] + np.arange(slots[slot_number, side, 2])]
        indices[side] = (indices[side][:, :, None] + share[:, None, :]).reshape(len(every), -1)
    return indices


def run(job: ScaledJob, batch: Batch, poll: Poll) -> Array:
    ring, factors = job.ring, job.operands["factors"]
    sums = ring.zeros((batch.items, 2))
    for signature, ranks in job.signature_ranges(batch.first_task, batch.end_task):
        poll()
        terms = job.operands["weights"][signature]
        for side, index in enumerate(gather_indices(job, signature, np.array(ranks))):
            modes = [factors[3 * triple + side] for triple in job.modes[signature] if triple >= 0]
            terms = ring.mul(terms, yates(ring, modes, rows_of(job, "xyz"[side], batch)[:, index]))
        sums = ring.add(sums, ring.total(terms.reshape(batch.items, -1)))
    return sums


def values_per_task(job: ScaledJob) -> int:
    return int(job.mode_shapes().max(2).prod(1).max())
