"""A gradient as a batch of minors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..circuits.cut import Cut
from ..engine import Plan, Request, Step
from ..rings import Array
from .counting import count
from .matrices import Dense, Matrix
from .problem import Problem


def minors_plan(
    request: Request,
    matrix: Matrix,
    rows: Array,
    columns: Array,
    minors: Callable[[Matrix], Problem],
    method: str,
    cut: Cut | None,
    arrange: Callable[[Any], Any],
) -> Plan[Any]:
    """Minor m lacks the rows[m] and the columns[m]. `arrange` gets the values as (item, minor)."""
    height, width = (max(0, size - rows.shape[1]) for size in matrix.shape)
    request.require_bytes(4 * 8 * matrix.items * len(rows) * height * width)
    numbers = matrix.dense()
    kept = []
    for size, struck in ((height, rows), (width, columns)):
        indices = np.tile(np.arange(size), (len(struck), 1))
        for gone in np.sort(struck, 1).T:
            indices += indices >= gone[:, None]
        kept.append(indices)
    array = numbers.array[:, kept[0][:, :, None], kept[1][:, None, :]]
    batch = Dense(numbers.with_array(array.reshape(matrix.items * len(rows), height, width)))
    plan = count(request, minors(batch), method, cut, (matrix.items, len(rows)), numbers)
    step = Step(
        "all minors", lambda session: session.run(plan.step), [plan.step], held_bytes=array.nbytes
    )
    return Plan(request, step.then(arrange), plan.identity, is_shardable=False)
