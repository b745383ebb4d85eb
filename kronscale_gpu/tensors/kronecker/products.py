"""Entrywise products on the CPU, where numpy's own would be slow: in GF(2^k) above all."""

import numpy as np

from ...engine import Session
from ...jobs.products.job import ProductJob
from ...rings import Array, Ring


def sum_of_products(session: Session, ring: Ring, left: Array, right: Array) -> Array:
    """Sum left * right over the first axis. The arrays broadcast."""
    left, right = np.broadcast_arrays(left, right)
    target = ring.zeros(left.shape[1:])
    if left.size:
        rows = (np.ascontiguousarray(side).reshape(len(left), -1) for side in (left, right))
        job = ProductJob(ring=ring, terms=len(left), length=target.size)
        session.execute_auxiliary(
            job.bind(left=next(rows), right=next(rows), target=target.reshape(-1))
        )
    return target


def multiply(session: Session, ring: Ring, a: Array, b: Array) -> Array:
    return sum_of_products(session, ring, *(side[None] for side in np.broadcast_arrays(a, b)))
