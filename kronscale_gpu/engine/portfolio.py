"""Methods that take turns until one has the answer.

A kernel runs on in a thread of its own, and waits whenever it has done its turn's work. Work is
counted, not timed, so the result is the same on any number of cores, and none of it is done twice.
"""

import math
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from ..backends.interface import Cancelled
from ..errors import BudgetError, format_seconds
from .options import DEFAULT_MAX_SECONDS
from .request import Request
from .scheduler import TICK_SECONDS
from .tables import run_inline, shared_budget

_UNITS, _ENDLESS = 1e9, 4e9  # of a kernel's work, in a second; seconds
_SHORTEST_TURN, _LONGEST_TURN = 1e-4, 1e-2
_SHARE, _PATIENCE = 1 / 7, 15.0  # of a sure method's time, and in seconds


class Runner:
    """A kernel in a portfolio. It writes its results into arrays among its fields."""

    def __init__(
        self, kernel: str, fields: dict[str, Any], ring: str, reports: SimpleQueue[Any]
    ) -> None:
        self.share, self.is_done, self.has_outgrown = 1.0, False, False
        self._grants, self._reports, self._has_begun = SimpleQueue[int](), reports, False
        self._stop = np.zeros(1, np.uint8)
        work = kernel, fields | {"next_turn": self._next_turn}, ring, self._stop
        self._thread = threading.Thread(target=self._run, args=work, name="kronscale", daemon=True)

    def _run(self, *work: Any) -> None:
        failure = None
        try:
            run_inline(*work)
        except MemoryError:
            self.has_outgrown = True
        except Cancelled:
            pass
        except BaseException as error:
            failure = error
        self.is_done = True
        self._reports.put(failure)

    def _next_turn(self) -> int:
        if self._has_begun:
            self._reports.put(None)
        self._has_begun = True
        return self._grants.get()

    def grant(self, seconds: float) -> None:
        self._grants.put(int(seconds * self.share * _UNITS))
        if self._thread.ident is None:
            self._thread.start()

    def stop(self) -> None:
        self._stop.fill(1)
        self._grants.put(0)

    def close(self) -> None:
        self.stop()
        if self._thread.is_alive():
            self._thread.join()


Strategy = Iterator[Sequence[Runner]]  # a method: before each round, the kernels that it wants run


class Portfolio(ExitStack):
    """The strategies of one search, and the counted work that they have had.

    `clock` is the work of a runner with share 1, and `spent` that of all runners, in seconds.
    """

    def __init__(self, request: Request) -> None:
        super().__init__()
        self.request, self.clock, self.spent = request, 0.0, 0.0
        self.has_complete_method = False  # a method is under way that is known to end
        self._reports, self._progress = SimpleQueue[BaseException | None](), np.zeros(1)
        self._shared = shared_budget(request) | {"progress": self._progress}

    @property
    def turn(self) -> float:
        return min(max(_SHORTEST_TURN, self.clock / 3), _LONGEST_TURN)

    def enter(self, kernel: str, fields: dict[str, Any], ring: str = "") -> Runner:
        runner = Runner(kernel, self._shared | fields, ring, self._reports)
        weakref.finalize(self, runner.stop)  # Ctrl-C can keep `close` from being called.
        self.callback(runner.close)
        return runner

    def finish(self, runners: list[Runner]) -> None:
        """Run kernels that have no rival to their end, without turns."""
        for runner in runners:
            runner.share = _ENDLESS / self.turn
        self._run(runners)

    def waiting(self, clock: float) -> Strategy:
        """Pass turns until the clock reads `clock`, for a strategy that is slow to set up."""
        while self.clock < clock:
            yield ()

    def rounds(self, strategies: Iterable[tuple[str, Strategy]]) -> Iterator[str]:
        """Give the named strategies turns until all have dropped out.

        Each time that a strategy has read its kernels' results, this yields its name.
        """
        remaining = list(strategies)
        while remaining:
            runners: list[Runner] = []
            for name, strategy in remaining.copy():
                self._tick()
                if (wanted := next(strategy, None)) is None:
                    remaining.remove((name, strategy))
                runners += wanted or ()
                yield name
            self._run(runners)

    def _run(self, runners: list[Runner]) -> None:
        turn, threads = self.turn, self.request.threads
        for number in range(len(runners) + threads if runners else 0):
            if number >= threads:
                self._await_one()
            if number < len(runners):
                runners[number].grant(turn)
        self.clock += turn
        if self.request.allowance:
            self.request.spend(turn * max((runner.share for runner in runners), default=0))
        self.spent += turn * sum(runner.share for runner in runners)

    def _tick(self) -> None:
        self.request.keep_time(self._progress[0] or None)  # which only a table knows

    def _await_one(self) -> None:
        while True:
            try:
                failure = self._reports.get(timeout=TICK_SECONDS)
            except Empty:
                self._tick()
                continue
            if failure:
                raise failure
            return

    def should_fall_back(self, sure_seconds: float) -> bool:
        """Say whether to turn to a method that is sure to take so long, or else to give up."""
        limit = self.request.settings.max_seconds
        if sure_seconds > limit * self.request.threads and limit != DEFAULT_MAX_SECONDS:
            return False  # nothing else could use the time that was allowed
        return self.spent > min(
            _SHARE * sure_seconds, math.inf if self.has_complete_method else _PATIENCE
        )


def no_method_fits(request: Request, sure_seconds: float, method: str) -> BudgetError:
    sure = f", and a sure one would take about {format_seconds(sure_seconds)}"
    return BudgetError(
        f"no method here fits {request.label}: the searches did not settle it"
        f'{sure if sure_seconds < math.inf else ""}; method="{method}" searches on, and a SAT or '
        "constraint solver may do better"
    )
