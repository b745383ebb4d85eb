"""The kernels that count weighted covers, alone or in a portfolio."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...engine import Request
from ...engine.portfolio import Portfolio, Strategy, no_method_fits
from ...rings import Array, Numbers
from ..cover import Cover

ESTIMATE_SLACK = (
    100  # how far an estimate may be too high: only what is hopeless even so is refused
)
_TABLE_SHARE = (
    20  # the share of a solver whose estimate is below a second, or near its rival's work
)
_NEAR = 2000


class Arithmetic(NamedTuple):
    """The numbers that a solver counts in, under their name in kernels/frontier/weights.h."""

    name: str
    encode: Callable[[Numbers], Array]  # weights
    lift: Callable[[Array], Array]  # whole numbers
    constants: Array = np.zeros(4, np.uint64)
    add: Callable[[Array, Array], Array] = np.add


UNWEIGHTED = Arithmetic(
    "sizes", lambda numbers: np.ones(len(numbers.array)), lambda array: np.ones(len(array))
)


class Solver(ABC):
    kernel: str
    method: str
    advice = ""  # if it outgrows the memory
    cover: Cover
    seconds: float
    peak_bytes: float  # on each thread
    threads = 1
    visits: float = 0
    is_estimated = True  # or else `seconds` is only the least that it takes

    @abstractmethod
    def parts(self, weights: Array, threads: int) -> list[dict[str, Any]]:
        """Return the fields of each kernel to run. Their sums add up to the count."""

    def fits(self, request: Request) -> bool:
        return (
            self.seconds < ESTIMATE_SLACK * request.seconds_left
            and self.peak_bytes < ESTIMATE_SLACK * request.memory
        )


class Count(NamedTuple):
    solver: Solver
    sums: Array  # the total, and then any noise
    is_in_range: bool  # of the floats


def shared_fields(arithmetic: Arithmetic, copies: Array) -> dict[str, Any]:
    free_copies = arithmetic.lift(np.arange(copies.max(), 0, -1))
    return {
        "constants": arithmetic.constants,
        "free_copies": free_copies.view(np.uint8),  # nanobind knows no long double
        "left_range": np.zeros(1, np.int64),
        "out": np.zeros(2, free_copies.dtype).view(np.uint8),
    }


def first_count(
    request: Request,
    solvers: Sequence[Solver],
    arithmetic: Arithmetic,
    most_seconds: float = math.inf,
) -> Count | None:
    """Run the solvers in turns. Return the first count, or None after `most_seconds` of work."""
    counts, outgrown = list[Count](), list[Solver]()

    def counting(portfolio: Portfolio, solver: Solver) -> Strategy:
        weights = arithmetic.encode(solver.cover.weights)
        parts = solver.parts(weights, solver.threads if most_seconds == math.inf else 1)
        parts = [shared_fields(arithmetic, solver.cover.copies) | part for part in parts]
        runners = [portfolio.enter(solver.kernel, part, arithmetic.name) for part in parts]
        if is_alone and most_seconds == math.inf and not request.settings.is_repair:
            portfolio.finish(runners)
        while waiting := [runner for runner in runners if not runner.is_done]:
            if solver.is_estimated:
                portfolio.has_complete_method = True
                runners[0].share = (
                    _TABLE_SHARE if solver.seconds < 1 + _NEAR * portfolio.clock else 1
                )
            yield waiting
        if any(runner.has_outgrown for runner in runners):
            portfolio.has_complete_method = False
            return outgrown.append(solver)
        sums = reduce(arithmetic.add, (part["out"].view(weights.dtype) for part in parts))
        counts.append(Count(solver, sums, not any(part["left_range"][0] for part in parts)))

    is_alone = len(solvers) == 1
    with Portfolio(request) as portfolio, np.errstate(all="ignore"):
        fitting = (solver for solver in solvers if is_alone or solver.fits(request))
        for _ in portfolio.rounds(
            (solver.method, counting(portfolio, solver)) for solver in fitting
        ):
            if counts or portfolio.clock > most_seconds:
                return next(iter(counts), None)
            if not is_alone and portfolio.should_fall_back(math.inf):
                break
    if outgrown:
        raise request.outgrown(outgrown[0].advice)
    raise no_method_fits(request, max(solver.seconds for solver in solvers), "backtracking")
