"""Running jobs: options, budgets, the scheduler, and the loop over an exact result's primes."""

from .options import Options
from .run import Result, Run, scaled_sums

__all__ = ["Options", "Result", "Run", "scaled_sums"]
