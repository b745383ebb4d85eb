"""x, y and z as users give them: arrays in colex or lex order, or dicts."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ...engine import Request
from ...errors import InputError, brief, one_of
from ...jobs.colex import colex_ranks
from ...rings import Numbers, as_numbers
from ..operands import Operands, require_length


def sides_of_P(request: Request, n: int, values: tuple[Any, ...], order: str) -> Operands:
    one_of(order, "order", ("colex", "lex"))
    sides = []
    for name, value in zip("xyz", values, strict=True):
        is_dict = isinstance(value, Mapping) and not hasattr(value, "toarray")
        side = _from_dict(request, n, value, name, order) if is_dict else as_numbers(value, name)
        require_length(side, math.comb(3 * n, n), f"n = {n}, with its C({3 * n}, {n}) subsets,")
        # Reversed, lex order is colex order on mirrored elements, and P_n is symmetric.
        if order == "lex" and not is_dict:
            side = side.reversed()
        sides.append(side)
    return Operands(sides)


def _from_dict(
    request: Request, n: int, values: Mapping[Any, Any], name: str, order: str
) -> Numbers:
    """Convert a dict to a table in colex order. Sets that are left out have the value 0."""
    request.require_bytes(16 * math.comb(3 * n, n))
    masks: dict[int, Any] = {}
    for key in values:
        members = _members(key, 3 * n)
        if members is None or len(members) != n or len(set(members)) != n:
            raise InputError(
                f"{name} has the key {brief(key)}, which is not a set of {n} elements from "
                f"range({3 * n}), nor the bitmask of one"
            )
        mask = sum(1 << (3 * n - 1 - member if order == "lex" else member) for member in members)
        if masks.setdefault(mask, key) is not key:
            raise InputError(f"{name} has both {brief(masks[mask])} and {brief(key)}; keep one")
    numbers = as_numbers(list(values.values()), name)
    if numbers.array.ndim != 1:
        raise InputError(f"the values of the dict {name} must be single numbers")
    table = np.zeros(math.comb(3 * n, n), numbers.array.dtype)
    table[colex_ranks(np.array(list(masks), np.int64))] = numbers.array
    return numbers.with_array(table)


def _members(key: Any, elements: int) -> list[int] | None:
    if isinstance(key, Integral):
        in_range = 0 <= int(key) < 2**elements
        return [i for i in range(elements) if int(key) >> i & 1] if in_range else None
    is_set = isinstance(key, tuple | frozenset | range)
    if is_set and all(isinstance(i, Integral) and int(i) in range(elements) for i in key):
        return [int(i) for i in key]
    return None
