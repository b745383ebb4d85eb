"""Users' own names for items and vertices."""

from collections.abc import Set
from typing import Any

import numpy as np

from ..errors import InputError, brief


def listed(value: Any, name: str) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim:
        return value.tolist()
    try:
        return list(value)
    except TypeError:
        raise InputError(f"{name} is {brief(value)}; it must be a collection") from None


def in_fixed_order(value: Any, name: str) -> list[Any]:
    """A set's order changes from process to process, which would defeat seeds and checkpoints."""
    items = listed(value, name)
    try:
        hash(tuple(items))
    except TypeError:
        raise InputError(f"{name} holds an item that is not hashable") from None
    if not isinstance(value, Set):
        return items
    is_simple = {*map(type, items)} in ({int}, {str})
    return sorted(items, key=None if is_simple else repr)
