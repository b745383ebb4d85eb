"""The way from a plan to an answer: budgets, placement, the scheduler, checkpoints and Dask."""

from .domains import in_domain
from .options import Options
from .plan import Plan, planned
from .request import Request
from .result import Result, scaled_sums
from .session import Session
from .steps import CappedStep, JobStep, Step, settled

__all__ = [
    "CappedStep",
    "JobStep",
    "Options",
    "Plan",
    "Request",
    "Result",
    "Session",
    "Step",
    "in_domain",
    "planned",
    "scaled_sums",
    "settled",
]
