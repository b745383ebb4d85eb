"""A progress bar that appears once work has lasted, on a terminal or in a notebook."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

DELAY_SECONDS = 1.0
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {remaining} left"


class Progress:
    """The fraction of a call that is done, measured against its plan's estimated seconds."""

    def __init__(self, label: str, wanted: bool | Callable[[float], object] | None) -> None:
        self._label, self._wanted = label, wanted
        self._began = time.monotonic()
        self._bar: Any = None
        self._expected = self._done = self._fraction = 0.0

    def expect(self, seconds: float) -> None:
        self._expected += seconds

    def advance(self, seconds: float) -> None:
        self._done += seconds

    def show(self, share: float, seconds: float) -> None:
        """Report that `share` is done of the current step, which was estimated at `seconds`."""
        done = self._done + share * seconds
        fraction = min(done / self._expected, 1.0) if 0 < self._expected < math.inf else share
        # Work that is planned on the way adds to what is expected, and must not set the bar back.
        fraction = self._fraction = max(fraction, self._fraction)
        if callable(self._wanted):
            self._wanted(fraction)
        elif self._bar is not None:
            self._bar.update(fraction - self._bar.n)
        elif self._is_due():
            from tqdm.auto import tqdm

            self._bar = tqdm(
                desc=self._label,
                total=1.0,
                initial=fraction,
                bar_format=_FORMAT,
                leave=False,
                smoothing=0,
            )

    def _is_due(self) -> bool:
        if sys.stderr is None or getattr(sys.stderr, "closed", False):
            return False
        if self._wanted is not None:
            return bool(self._wanted)
        if time.monotonic() - self._began < DELAY_SECONDS:
            return False
        return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", lambda: False)()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
