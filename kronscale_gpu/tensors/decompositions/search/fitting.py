"""Damped least squares for a sum of rank-one terms, for several starts at once.

Factors have the shape (start, side, row, term). The normal equations come from their Gram matrices
and are solved by conjugate gradients, so the Jacobian is never formed.
"""

from typing import NamedTuple

import numpy as np

from ....rings import Array, Poll

EXACT_BELOW = 1e-11  # a residual
_DECAYS = (5e-2, 2e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6)
_SETTLED = 4  # the stage after which only the terms of a border rank still grow much
_STEPS, _ITERATIONS = 25, 15  # a stage, and of conjugate gradients
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


class Fits(NamedTuple):
    factors: Array
    residuals: Array  # Euclidean
    growths: Array  # of the largest term, while the weight decay fell to nothing


def cubic(tensor: Array) -> Array:
    """Pad the tensor with zeros until its three sides are equal."""
    return np.pad(
        tensor.astype(float), [(0, max(tensor.shape) - length) for length in tensor.shape]
    )


def fit(tensor: Array, factors: Array, poll: Poll, first_stage: int = 0) -> Fits:
    """Fit the factors to the tensor, lowering the weight decay in stages to zero."""
    for stage, decay in list(enumerate(_DECAYS))[first_stage:]:
        factors, _ = descend(tensor, factors, decay, _STEPS, poll)
        if stage == _SETTLED:
            settled = _largest_terms(factors)
    factors, residuals = descend(tensor, factors, 0, _STEPS, poll)
    return Fits(factors, residuals, _largest_terms(factors) / settled)


def descend(
    tensor: Array,
    factors: Array,
    decay: float,
    steps: int,
    poll: Poll,
    is_free: Array | bool = True,
) -> tuple[Array, Array]:
    """Take steps of Levenberg and Marquardt's method. Return the factors and their residuals."""

    def cost(candidate: Array, errors: Array) -> Array:
        return _dot(errors, errors) + decay * _dot(candidate, candidate)

    errors = _errors(tensor, factors)
    costs, damping = cost(factors, errors), np.full((len(factors), 1, 1, 1), max(3 * decay, 1e-3))
    for _ in range(steps):
        gradient = (_gradient(errors, factors) + decay * factors) * is_free
        iterations = _ITERATIONS if decay else 4 * _ITERATIONS
        tried = factors - _solved(factors, gradient, damping + decay, is_free, iterations, poll)
        gains = costs - cost(tried, new_errors := _errors(tensor, tried))
        is_better = gains > 0
        factors = np.where(is_better, tried, factors)
        errors = np.where(is_better, new_errors, errors)
        costs = cost(factors, errors)
        damping = np.where(is_better, damping / 4, damping * 5).clip(1e-9, 1e9)
        if ((abs(gains) < 1e-4 * costs) | (costs < (EXACT_BELOW / 10) ** 2)).all():
            break
    return factors, np.sqrt(_dot(errors, errors)).ravel()


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("sijk,sijk->s", a, b).reshape(-1, 1, 1, 1)


def _largest_terms(factors: Array) -> Array:
    return np.linalg.norm(factors, axis=2).prod(1).max(1) + 1e-300


def _pairs(factors: Array) -> Array:
    starts, _, side, rank = factors.shape
    return (factors[:, 0, :, None] * factors[:, 1, None]).reshape(starts, side * side, rank)


def _errors(tensor: Array, factors: Array) -> Array:
    return (_pairs(factors) @ factors[:, 2].mT).reshape(-1, *tensor.shape) - tensor


def _gradient(errors: Array, factors: Array) -> Array:
    starts, _, side, rank = factors.shape
    flat, (u, v, w) = errors.reshape(starts, -1, side), factors.swapaxes(0, 1)
    by_pair = (flat @ w).reshape(starts, side, side, rank)
    by_u, by_v = np.einsum("sijr,sjr->sir", by_pair, v), np.einsum("sijr,sir->sjr", by_pair, u)
    return np.stack([by_u, by_v, flat.mT @ _pairs(factors)], 1)


def _solved(
    factors: Array,
    gradient: Array,
    damping: Array,
    is_free: Array | bool,
    iterations: int,
    poll: Poll,
) -> Array:
    """Solve the damped normal equations, with each side's own block as the preconditioner."""
    grams = factors.mT @ factors
    following, last = grams[:, _NEXT], grams[:, _LAST]
    blocks = following * last + damping * np.eye(factors.shape[3])
    inverses = np.linalg.inv(blocks)
    step, direction, before = np.zeros_like(gradient), np.zeros_like(gradient), 1.0
    for _ in range(iterations):
        poll()
        preconditioned = gradient @ inverses * is_free
        size = _dot(gradient, preconditioned) + 1e-300
        direction, before = preconditioned + size / before * direction, size
        mixed = direction.mT @ factors
        crossed = mixed[:, _NEXT] * last + mixed[:, _LAST] * following
        image = (direction @ blocks + factors @ crossed) * is_free
        length = size / (_dot(direction, image) + 1e-300)
        step, gradient = step + length * direction, gradient - length * image
    return step
