"""Kronecker products of factors, and the scaled route's gather."""

from collections.abc import Sequence

import numpy as np

from ...rings import Array, Ring
from ..interface import Batch
from ..jobs import KronJob, ScaledJob
from .kernel import Poll, ReferenceKernel, rows_of


def yates(ring: Ring, factors: Sequence[Array], table: Array) -> Array:
    """Applies the factors along the last axis. Each takes the leading mode and puts it last."""
    leading = table.shape[:-1]
    for factor in factors:
        modes = table.reshape(*leading, factor.shape[1], -1).swapaxes(-1, -2)
        table = ring.matmul(modes, factor.T).reshape(*leading, -1)
    return table


def kron(job: KronJob, batch: Batch, poll: Poll) -> Array:
    source = job.operands["source"].reshape(job.outer, -1, job.inner).swapaxes(1, 2)
    target = job.operands["target"].reshape(job.outer, -1, job.inner).swapaxes(1, 2)
    probe = job.ring.zeros((1, 1))
    for task in range(batch.first_task, batch.end_task):
        poll()
        outer, tile = divmod(task, -(-job.inner // job.span))
        lines: tuple[int | slice, ...] = (outer, slice(tile * job.span, (tile + 1) * job.span))
        if job.inner == 1:
            lines = (slice(task * job.span, (task + 1) * job.span),)
        target[lines] = result = yates(job.ring, job.operands["factors"], source[lines])
        probe += (result - result).sum()
    return probe


def gather_indices(job: ScaledJob, signature: int, ranks: Array) -> list[Array]:
    """For each side, where the entries of each type's restriction lie: (type, entry).

    It unranks as `unrank_type` does in kernels/points/types.h.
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


def scaled(job: ScaledJob, batch: Batch, poll: Poll) -> Array:
    ring, factors = job.ring, job.operands["factors"]
    sums = ring.zeros((batch.items, 2))
    for signature, ranks in job.signature_ranges(batch.first_task, batch.end_task):
        poll()
        terms = job.operands["weights"][signature]
        for side, index in enumerate(gather_indices(job, signature, np.array(ranks))):
            own = [factors[3 * triple + side] for triple in job.modes[signature] if triple >= 0]
            terms = ring.mul(terms, yates(ring, own, rows_of(job, "xyz"[side], batch)[:, index]))
        sums = ring.add(sums, ring.total(terms.reshape(batch.items, -1)))
    return sums


KERNELS = {
    "kron": ReferenceKernel(kron, lambda job: max(job.sizes()) * job.span),
    "scaled": ReferenceKernel(scaled, lambda job: int(job.mode_shapes().max(2).prod(1).max())),
}
