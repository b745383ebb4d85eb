"""Kronecker products as batched matrix products, for mapped factors and for their gradients.

Leading axes of the factors are mapped, and x begins with the same ones. Each step multiplies along
the last axis and moves it to the front, so x's own batch axes end up last.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from ..errors import InputError
from ..rings import Array
from ..tensors.kronecker.passes import kron

_MOST_MERGED = 16  # rows or columns; a narrower product would wait for memory


def by_matrix_products(factors: Sequence[Array], x: Array) -> Array:
    mapped = max(factor.ndim for factor in factors) - 2
    merged = [products[-1] for _, products in _groups(factors, x)]
    table = x.reshape(*x.shape[:mapped], math.prod(x.shape[mapped:]))
    for factor in reversed(merged):
        table = _flat(factor @ _columns(table, factor.shape[-1]).swapaxes(-1, -2))
    rows = _columns(table, math.prod(x.shape[mapped:-1])).swapaxes(-1, -2)
    return rows.reshape(*rows.shape[:mapped], *x.shape[mapped:-1], rows.shape[-1])


def pullback_by_matrix_products(
    factors: Sequence[Array], x: Array, cotangent: Array, wants_x: bool
) -> list[Any]:
    """Return the pullbacks to x, or None, and to each factor."""
    mapped, groups = factors[0].ndim - 2, _groups(factors, x)
    merged = [products[-1] for _, products in groups]
    sources = [_columns(x.reshape(*x.shape[:mapped], -1), merged[-1].shape[-1])]
    for factor, before in zip(merged[:0:-1], merged[-2::-1], strict=True):
        sources.append(_columns(_flat(factor @ sources[-1].swapaxes(-1, -2)), before.shape[-1]))

    rows = cotangent.reshape(*cotangent.shape[:mapped], -1, cotangent.shape[-1])
    table, by_factors = _flat(rows.swapaxes(-1, -2)), []
    for (members, products), factor in zip(groups, merged, strict=True):
        table = table.reshape(*table.shape[:-1], factor.shape[-2], -1)
        by_factors += _separated(table @ sources.pop(), members, products)
        if sources or wants_x:
            table = _flat(table.swapaxes(-1, -2) @ factor)
    return [table.reshape(table.shape[:-1] + x.shape[mapped:]) if wants_x else None, *by_factors]


def _groups(factors: Sequence[Array], x: Array) -> list[tuple[list[Array], list[Array]]]:
    """Return runs of narrow factors, each with the products of its first one, two, and so on."""
    if (width := math.prod(factor.shape[-1] for factor in factors)) != x.shape[-1]:
        raise InputError(
            f"x has {x.shape[-1]} values on its last axis, but the product of the factors' widths "
            f"needs {width}"
        )
    runs, size = list[list[Array]](), math.inf
    for factor in factors:
        if (size := size * max(factor.shape[-2:])) > _MOST_MERGED:
            runs.append([])
            size = max(factor.shape[-2:])
        runs[-1].append(factor)
    return [(run, list(accumulate(run, kron))) for run in runs]


def _separated(gradient: Array, members: list[Array], products: list[Array]) -> list[Array]:
    """Turn the gradient by a product of factors into the gradients by each."""
    found = []
    for last, before in zip(members[:0:-1], products[-2::-1], strict=True):
        (a, b), (c, d) = before.shape[-2:], last.shape[-2:]
        blocks = gradient.reshape(*gradient.shape[:-2], a, c, b, d)
        found.append((blocks * before[..., :, None, :, None]).sum((-4, -2)))
        gradient = (blocks * last[..., None, :, None, :]).sum((-3, -1))
    return [gradient, *reversed(found)]


def _columns(table: Array, count: int) -> Array:
    return table.reshape(*table.shape[:-1], -1, count)


def _flat(table: Array) -> Array:
    return table.reshape(*table.shape[:-2], table.shape[-2] * table.shape[-1])
