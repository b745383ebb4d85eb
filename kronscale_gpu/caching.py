"""A cached property that is safe beside `fork`, and a quick copy of a frozen dataclass."""

import functools
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        """A cached property without a lock. A forked child can inherit Python 3.11's held."""

        def __init__(self, function: object) -> None:
            super().__init__(function)
            self.lock = nullcontext()


def changed(instance: T, **fields: Any) -> T:
    """Do as `dataclasses.replace`, five times as fast, for a class with no checks and no caches."""
    copy = object.__new__(type(instance))
    vars(copy).update(vars(instance), **fields)
    return copy
