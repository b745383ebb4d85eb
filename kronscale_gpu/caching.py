"""A cached property that is safe beside `fork`."""

import functools
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        """Python 3.11 has one lock for all instances, which a forked child can inherit held."""

        def __init__(self, function: object) -> None:
            super().__init__(function)
            self.lock = nullcontext()
