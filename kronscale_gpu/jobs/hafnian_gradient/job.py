"""The tree of contractions, run forwards and back."""

from dataclasses import dataclass

from ..hafnian.job import HafnianJob


@dataclass(frozen=True, kw_only=True, eq=False)
class HafnianGradientJob(HafnianJob):
    """The derivative by each place in a row of `states`, with the sum of its tasks' sizes.

    The first place holds the HafnianJob's own two sums, and the second zeros.
    """

    kernel = "hafnian_gradient"
    on_gpu = False

    @property
    def task_operations(self) -> float:
        back_to_the_root = sum(self.state_size(depth) * (depth + 4) for depth in range(self.outer))
        return 3 * super().task_operations + 2 * back_to_the_root

    @property
    def width(self) -> int:
        return 2 * self.state_size(0)
