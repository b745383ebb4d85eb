"""How the 3n elements are cut into blocks, and the blocks dealt into groups."""

from dataclasses import dataclass
from typing import Self

from ...errors import whole_number


@dataclass(frozen=True)
class Layout:
    """Blocks of `block` elements in groups of `group` blocks; the last of each may be short.

    A group of several blocks becomes one factor P_d of the Kronecker power, so in every type it
    may give at most d elements to each of x, y and z. A single block may have any width.

    >>> Layout.paper(1, 2)
    Layout(block=3, group=2)
    """

    block: int
    group: int = 1

    def __post_init__(self) -> None:
        for name in ("block", "group"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 1))

    @classmethod
    def paper(cls, b: int, g: int) -> Self:
        """The layout of Theorem 3.2, for which d = b(g + 36) always suffices."""
        return cls(3 * whole_number(b, "b", 1), whole_number(g, "g", 1))
