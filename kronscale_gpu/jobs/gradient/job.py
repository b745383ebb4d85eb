"""The direct route, run forwards and back."""

from dataclasses import dataclass
from fractions import Fraction

from ..direct.job import DirectJob
from ..tree.leaves import lengths_of


@dataclass(frozen=True, kw_only=True, eq=False)
class GradientJob(DirectJob):
    """The derivatives of a DirectJob's sum by x, by y and by z, end to end."""

    kernel = "gradient"
    has_sizes = False

    @property
    def on_gpu(self) -> bool:  # type: ignore[override]
        return self.ring.kernel_name != "wrapping"

    @property
    def task_operations(self) -> float:
        return 2 * super().task_operations

    @property
    def entries(self) -> int:
        return sum(lengths_of(self.counts))

    @property
    def width(self) -> int:
        return self.entries

    @property
    def scale(self) -> Fraction:
        return Fraction(1)


@dataclass(frozen=True, kw_only=True, eq=False)
class CardGradientJob(GradientJob):
    """The derivatives of P itself, in floats, as the rows of "target" on the card of x, y and z."""

    is_map = True

    @property
    def width(self) -> int:
        return 1

    @property
    def scale(self) -> Fraction:
        return Fraction(1, 2 ** (self.elements - 1))
