"""A short P or gradient whose sides are on a card, without a plan; see backends/cuda/at_once.py.

Each gives None for whatever is unusual, wrong, long or in doubt. The planner then takes the call.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...backends import cuda
from ...engine import scaled_sums
from ...engine.accuracy import inaccurate_items, tolerance
from ...engine.small import card_for
from ...jobs.colex import Counts, sizes_from
from ...jobs.direct.job import DirectJob
from ...jobs.gradient.job import CardGradientJob
from ...jobs.tree.leaves import lengths_of
from ...rings import Array, Floats, on_host
from ..norms import Sizes
from ..operands import safe_bits
from .direct import DirectRoute
from .estimates import estimated_from
from .gradient_check import checked_gradient, split_sides

_MOST_ELEMENTS = 30


class _Call(NamedTuple):
    prepared: cuda.Prepared
    shape: tuple[int, ...]  # of the batch
    rows: dict[str, Any]

    def run(self, **more: Any) -> tuple[Array, list[Sizes]] | None:
        """Return the job's sums and the sides' sizes, unless these call for scaling."""
        if not (found := self.prepared.run(**self.rows, **more)):
            return None
        sums, measured = found
        largest = np.concatenate([side[:, 1] for side in measured])
        most = 2.0 ** (safe_bits(self.prepared.program.job.ring) - 1)
        is_in_range = 1 / most < largest.min() <= largest.max() < most
        return (sums, [Sizes(side[:, 0], side[:, 1]) for side in measured]) if is_in_range else None


def evaluate_P(counts: Counts, sides: Sequence[Any], options: dict[str, Any]) -> Any:
    if not (call := _call(DirectJob, counts, sides, options)) or not (found := call.run()):
        return None
    (sums, sizes), job = found, call.prepared.program.job
    result = scaled_sums(job.ring, sums, DirectRoute(job.n).scale(job.ring))
    result = estimated_from(sizes, job.ring, result, is_direct=True, growth=1, residual=0)
    if len(inaccurate_items(result, tolerance(job.ring.dtype) / 10, 0)):
        return None
    return result.values.reshape(call.shape)[()]


def gradient_P(counts: Counts, sides: Sequence[Any], options: dict[str, Any]) -> Any:
    if not (call := _call(CardGradientJob, counts, sides, options)):
        return None
    job, rows = call.prepared.program.job, list(call.rows.values())
    target = call.prepared.card.cupy.empty((job.items, job.entries), job.ring.dtype)
    if not (found := call.run(target=target)):
        return None
    result = checked_gradient(job.ring, job.n, target, rows, found[1], job.operations, lambda: None)
    if not (result.is_sure and result.values is target):
        return None
    gradient = target.reshape(*call.shape, -1)
    by_default = "auto" if options.get("devices") is None else "cuda"
    stays = (options.get("backend") or by_default) == "cuda"
    return tuple(split_sides(job.n, gradient if stays else on_host(gradient)))


def _call(
    job_type: Any, counts: Counts, sides: Sequence[Any], options: dict[str, Any]
) -> _Call | None:
    if not (0 < sum(counts) <= _MOST_ELEMENTS and (card := card_for(sides, options))):
        return None
    lengths, batches = lengths_of(counts), {side.shape[:-1] for side in sides} - {()}
    if len(batches) > 1 or [side.shape[-1:] for side in sides] != [(length,) for length in lengths]:
        return None
    shape = batches.pop() if batches else ()
    prepared = _prepared(card, job_type, counts, math.prod(shape), sides[0].dtype)
    rows = {name: side.reshape(-1, side.shape[-1]) for name, side in zip("xyz", sides, strict=True)}
    return prepared and _Call(prepared, shape, rows)


@lru_cache(16)
def _prepared(
    card: Any, job_type: Any, counts: Counts, items: int, dtype: np.dtype
) -> cuda.Prepared | None:
    return cuda.Prepared.of(card, job_type(ring=Floats(dtype), items=items, n=sizes_from(counts)))
