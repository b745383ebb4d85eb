"""How the 3n elements are cut into blocks, and the blocks dealt into groups."""

from dataclasses import dataclass, field
from typing import Any, Self

from ...errors import InputError, brief, whole_number
from ...jobs.colex import Sizes, counts_of


@dataclass(frozen=True)
class Layout:
    """How the scaled route cuts the 3n elements into blocks, and the blocks into groups.

    A group of several blocks becomes one factor P_d of the Kronecker power, so in every type it may
    give at most d elements to each of x, y and z. A single block may have any width, so
    ``Layout(block)`` always fits.

    Parameters
    ----------
    block : int
        The number of elements in a block. The last block may be shorter.
    group : int
        The number of blocks in a group. The last group may be shorter.
    depth : int, optional
        Only so many blocks, from the top, use the decomposition, and the direct route does the
        rest. By default all blocks use it.

    Examples
    --------
    >>> import kronscale_gpu as ks
    >>> ones = [1] * 15
    >>> ks.evaluate_P(2, ones, ones, ones, ks.Decomposition.pratt(2), layout=ks.Layout(3))
    90
    """

    block: int
    group: int = 1
    depth: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("block", "group"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 1))
        if self.depth is not None:
            object.__setattr__(self, "depth", whole_number(self.depth, "depth"))
            if self.group > 1:
                raise InputError(
                    f"{self} has groups, which mix blocks of every depth; drop the group or depth="
                )

    def __repr__(self) -> str:
        # Checkpoints know a layout by this text.
        depth = "" if self.depth is None else f", depth={self.depth}"
        return f"Layout(block={self.block}, group={self.group}{depth})"

    @classmethod
    def paper(cls, b: int, g: int) -> Self:
        """Return the layout of Theorem 3.2, for which d = b(g + 36) always suffices.

        Parameters
        ----------
        b : int
            A third of the number of elements in a block.
        g : int
            The number of blocks in a group.

        Returns
        -------
        Layout
            Blocks of 3b elements, in groups of g.

        Examples
        --------
        >>> Layout.paper(1, 2)
        Layout(block=3, group=2)
        """
        return cls(3 * whole_number(b, "b", 1), whole_number(g, "g", 1))


def elements_below(layout: Layout | None, n: Sizes) -> int:
    """Count the elements that lie below the layout's depth."""
    if layout is None or layout.depth is None:
        return 0
    return max(0, sum(counts_of(n)) - layout.block * layout.depth)


def require_layout(layout: Any, n: Sizes) -> None:
    if not isinstance(layout, Layout):
        raise InputError(f"layout={brief(layout)}; pass a Layout, such as Layout(2, 3)")
    if layout.group > 1 and isinstance(n, tuple):
        raise InputError(
            f"{layout} has groups, which balance only equal sizes and not {n}; pass "
            f"Layout({layout.block})"
        )
