"""Running jobs: budgets, the scheduler, checkpoints, and the loop over an exact result's primes."""

from .options import Options
from .result import Result, scaled_sums
from .run import Run

__all__ = ["Options", "Result", "Run", "scaled_sums"]
