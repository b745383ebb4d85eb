"""Elementwise products by the ring's own arithmetic in numpy."""

from ...backends.interface import Batch
from ...rings import Array, Poll
from .job import ProductJob


def run(job: ProductJob, batch: Batch, poll: Poll) -> Array:
    span = slice(batch.first_task * job.SPAN, batch.end_task * job.SPAN)
    terms = job.ring.mul(job.operands["left"][:, span], job.operands["right"][:, span])
    job.operands["target"][span] = job.ring.sum(terms, 0)
    return job.ring.zeros((1, 2))


def values_per_task(job: ProductJob) -> int:
    return job.terms * job.SPAN
