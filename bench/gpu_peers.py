"""The same work as an expert would write it in torch or CuPy, on matrix products by cuBLAS."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import kronscale_gpu as ks

Peers = dict[str, Callable[[], Any]]
WIDTHS = (64, 128, 32, 16)  # of the merged factors; the best is reported


class Library(NamedTuple):
    """torch or CuPy. The peers use only the operators that both have."""

    name: str
    cupy: Any
    adopt: Callable[[Any], Any]  # takes a CuPy array, without a copy
    compile: Callable[[Any], Any] | None = None  # fuses a function's operators

    def upload(self, host: np.ndarray) -> Any:
        return self.adopt(self.cupy.asarray(np.ascontiguousarray(host)))


def libraries(cupy: Any) -> Iterator[Library]:
    """Yield the libraries that can multiply matrices on the card."""
    probe = cupy.asarray(np.eye(2))
    with suppress(ImportError, RuntimeError, AssertionError):
        import torch

        torch.backends.cuda.matmul.allow_tf32 = False
        torch.from_dlpack(probe) @ torch.from_dlpack(probe)
        yield Library("torch", cupy, torch.from_dlpack, partial(torch.compile, dynamic=False))
    with suppress(ImportError, RuntimeError, OSError):
        probe @ probe
        yield Library("CuPy", cupy, lambda array: array)


def _merged(library: Library, factors: Sequence[np.ndarray], width: int) -> list[Any]:
    """Multiply out neighbouring factors, as far as their product has at most `width` columns."""
    merged = [factors[0]]
    for factor in factors[1:]:
        if merged[-1].shape[1] * factor.shape[1] <= width:
            merged[-1] = np.kron(merged[-1], factor)
        else:
            merged.append(factor)
    return [library.upload(factor) for factor in merged]


def _apply(factors: Sequence[Any], x: Any) -> Any:
    """Apply each factor by one matrix product, which also moves the last axis to the front."""
    for factor in reversed(factors):
        x = factor @ x.reshape(-1, factor.shape[1]).T
    return x


def kron_apply(found: Sequence[Library], factors: Sequence[np.ndarray], x: Any) -> Peers:
    def peer(merged: Sequence[Any], rows: Any) -> Any:
        return _apply(merged, rows).reshape(-1, len(rows)).T

    return {
        f"{library.name}, width {width}": partial(
            peer, _merged(library, factors, width), library.adopt(x)
        )
        for width in WIDTHS
        if width >= factors[0].shape[1]
        for library in found
    }


def _parities(bits: int) -> np.ndarray:
    return 1.0 - 2 * (np.bitwise_count(np.arange(2**bits)) % 2)


def _signs(rows: int) -> np.ndarray:
    """Return every vector of so many signs, as the rows of a matrix."""
    return 1.0 - 2 * (np.arange(2**rows)[:, None] >> np.arange(rows) & 1)


def tripartition(library: Library, n: int, most_bits: int, *sides: Any) -> Peers:
    """Scatter each side, take three Walsh transforms, and add up their products with signs.

    The transforms have at most 2^most_bits points, and a loop goes over the remaining bits.
    """
    bits = min(3 * n - 1, most_bits)
    masks = ks.subsets(n)
    places = library.upload(masks % 2**bits)
    bounds = np.searchsorted(masks, np.arange(2 ** (3 * n - bits) + 1) << bits).tolist()
    runs = [slice(start, stop) for start, stop in itertools.pairwise(bounds)]
    high, low = (library.upload(_parities(half)) for half in (bits // 2, bits - bits // 2))
    table = library.adopt(library.cupy.empty(2**bits, float))

    def transform(factors: Sequence[Any], side: Any, top: int) -> Any:
        table[:] = 0
        for top_members, run in enumerate(runs):
            if run.start < run.stop:
                table[places[run]] += (
                    -side[run] if (top & top_members).bit_count() % 2 else side[run]
                )
        return _apply(factors, table)

    def peer(factors: Sequence[Any]) -> Any:
        total = 0
        for top in range(2 ** (3 * n - 1 - bits)):
            x, y, z = (transform(factors, library.adopt(side), top) for side in sides)
            x *= y
            x *= z
            total = total + (-1) ** top.bit_count() * (high @ x.reshape(len(high), -1) @ low)
        return total / 2 ** (3 * n - 1)

    hadamards = [scipy.linalg.hadamard(2, float)] * bits
    return {
        f"{library.name}, width {width}": partial(peer, _merged(library, hadamards, width))
        for width in WIDTHS[:3]
    }


def permanent(found: Sequence[Library], matrix: np.ndarray) -> Peers:
    """Take Glynn's sum as an outer sum of two half tables, in one fused kernel."""
    order, half = len(matrix), len(matrix) // 2
    tables = (
        (_signs(half) @ matrix[:half]).T,
        (_signs(order - 1 - half) @ matrix[half:-1] + matrix[-1]).T,
        _parities(half),
        _parities(order - 1 - half),
    )

    def glynn(first: Any, second: Any, first_signs: Any, second_signs: Any) -> Any:
        columns = (first[column][:, None] + second[column] for column in range(order))
        products = reduce(lambda product, column: product * column, columns, second_signs)
        return (products.sum(1) * first_signs).sum() / 2 ** (order - 1)

    return {
        f"{library.name}.compile": partial(library.compile(glynn), *map(library.upload, tables))
        for library in found
        if library.compile
    }


def small_permanents(found: Sequence[Library], matrices: np.ndarray) -> Peers:
    """Take Glynn's sum with all the column sums of all matrices as one matrix product.

    The matrices come from the host, as ours do.
    """
    items, order, _ = matrices.shape
    signs = np.hstack([_signs(order - 1), np.ones((2 ** (order - 1), 1))])

    def glynn(library: Library, signs: Any, parities: Any) -> Any:
        rows = library.upload(matrices).reshape(items, -1).T.reshape(order, -1)
        sums = (signs @ rows).reshape(len(signs), order, items)
        return parities @ sums.prod(1) / math.ldexp(1, order - 1)

    tables = signs, _parities(order - 1)
    return {own.name: partial(glynn, own, *map(own.upload, tables)) for own in found}
