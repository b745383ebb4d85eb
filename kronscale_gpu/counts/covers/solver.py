"""The kernels that count weighted covers, alone or in a race."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...engine import Request
from ...engine.race import Entrant, Race, no_method_fits
from ...rings import Array, Numbers
from ..cover import Cover

DOUBT = 100  # how far an estimate may be too high: only what is hopeless even so is refused
_FAVOURED = 20  # the share of a solver whose estimate is below a second, or near its rival's work
_NEAR = 2000


class Arithmetic(NamedTuple):
    """As kernels/frontier/weights.h names it."""

    name: str
    encode: Callable[[Numbers], Array]  # weights
    lift: Callable[[Array], Array]  # whole numbers
    constants: Array = np.zeros(4, np.uint64)
    add: Callable[[Array, Array], Array] = np.add


UNWEIGHTED = Arithmetic("sizes", lambda own: np.ones(len(own.array)), lambda own: np.ones(len(own)))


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
        """Each kernel's own fields. Their sums add up."""

    def fits(self, request: Request) -> bool:
        return (
            self.seconds < DOUBT * request.seconds_left and self.peak_bytes < DOUBT * request.memory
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
    """None if that much counted work was not enough."""
    counts, outgrown = list[Count](), list[Solver]()

    def counting(race: Race, solver: Solver) -> Entrant:
        weights = arithmetic.encode(solver.cover.weights)
        parts = solver.parts(weights, solver.threads if most_seconds == math.inf else 1)
        parts = [shared_fields(arithmetic, solver.cover.copies) | own for own in parts]
        runners = [race.enter(solver.kernel, own, arithmetic.name) for own in parts]
        if is_alone and most_seconds == math.inf and not request.settings.is_repair:
            race.finish(runners)
        while waiting := [runner for runner in runners if not runner.is_done]:
            if solver.is_estimated:
                race.has_favourite = True
                runners[0].share = _FAVOURED if solver.seconds < 1 + _NEAR * race.clock else 1
            yield waiting
        if any(runner.has_outgrown for runner in runners):
            race.has_favourite = False
            return outgrown.append(solver)
        sums = reduce(arithmetic.add, (own["out"].view(weights.dtype) for own in parts))
        counts.append(Count(solver, sums, not any(own["left_range"][0] for own in parts)))

    is_alone = len(solvers) == 1
    with Race(request) as race, np.errstate(all="ignore"):
        for _ in race.rounds(
            counting(race, own) for own in solvers if is_alone or own.fits(request)
        ):
            if counts or race.clock > most_seconds:
                return next(iter(counts), None)
            if not is_alone and race.has_lost_patience(math.inf):
                break
    if outgrown:
        raise request.outgrown(outgrown[0].advice)
    raise no_method_fits(request, max(own.seconds for own in solvers), "backtracking")
