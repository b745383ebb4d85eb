"""Scaling rows and columns by powers of two, which changes no digit of the entries.

Sinkhorn's iteration makes the absolute values nearly doubly stochastic. Then no term of a sieve is
far above the sum of the absolute values of the value's own terms. It runs on logarithms, since the
entries may span the whole range of floats.
"""

from typing import NamedTuple

import numpy as np

from ..engine.numberings import Numbering
from ..rings import Array, Floats, Numbers
from ..rings.floats import times_power_of_two

_MOST_ROUNDS = 200
_SETTLED = 0.05  # bits
_MOST_SHIFT = 4096  # a matrix whose value is zero never settles


class Shifts(NamedTuple):
    entries: Array
    values: Array  # by how much each item's value shrinks

    def applied_to(self, numbers: Numbers) -> Numbers:
        wide = Floats(complex if numbers.kind == "complex" else float).encode(numbers)
        return numbers.with_array(times_power_of_two(wide, -self.entries))


def balance(numbering: Numbering, numbers: Numbers, rows: Array, columns: Array) -> Shifts:
    """Return the powers of two that even out a batch of permanents with these multiplicities."""
    logs = _logs(numbering, numbers)
    row_logs, column_logs = numbering.log2(rows)[:, None], numbering.log2(columns)
    is_wide = rows.sum() < columns.sum()  # then not every column is in each term
    down, across = np.zeros((len(logs), len(rows), 1)), np.zeros((len(logs), 1, len(columns)))
    for _ in range(_MOST_ROUNDS):
        before, down = down, _log_sums(numbering, logs - across + column_logs, 2)
        if is_wide:
            break
        across = _log_sums(numbering, logs - np.rint(down) + row_logs, 1)
        if abs(down - before).max() < _SETTLED:
            break
    # Sums of 1 would make the value about e^-n, and that of high multiplicities underflow.
    down, across = np.rint(down).astype(int) - 1, np.rint(across).astype(int)
    return Shifts(down + across, down[:, :, 0] @ rows + across[:, 0] @ columns)


def balance_symmetric(numbering: Numbering, numbers: Numbers, loop: bool) -> Shifts:
    """Even out hafnians likewise. A loop takes its vertex's scale once, and an edge both ends'."""
    logs = _logs(numbering, numbers)
    diagonal = np.eye(logs.shape[1], dtype=bool)
    logs[:, diagonal] = 2 * logs[:, diagonal] if loop else -np.inf
    scales = np.zeros((*logs.shape[:2], 1))
    for _ in range(_MOST_ROUNDS):
        excess = _log_sums(numbering, logs - scales - scales.swapaxes(1, 2), 2)
        scales = (scales + excess / 2).clip(-_MOST_SHIFT, _MOST_SHIFT)
        if abs(excess).max() < _SETTLED:
            break
    shifts = np.rint(scales).astype(int)
    by_entry = np.where(diagonal, shifts * loop, shifts + shifts.swapaxes(1, 2))
    return Shifts(by_entry, shifts.sum((1, 2)))


def _logs(numbering: Numbering, numbers: Numbers) -> Array:
    logs = numbering.log2_magnitudes(numbers.array)
    return np.where(logs < np.inf, logs, 0)  # what is not finite is traced afterwards


def _log_sums(numbering: Numbering, logs: Array, axis: int) -> Array:
    largest = logs.max(axis, keepdims=True)
    largest[largest == -np.inf] = 0
    sums = numbering.add_up(numbering.exp2(logs - largest), axis).reshape(largest.shape)
    return (largest + numbering.log2(np.where(sums > 0, sums, 1))).clip(-_MOST_SHIFT, _MOST_SHIFT)
