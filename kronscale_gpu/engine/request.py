"""What a caller asked for, apart from the problem: the options, and the budgets that they set."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..caching import cached_property
from ..errors import BudgetError, format_bytes, format_seconds
from ..limits import ALWAYS_FREE, available_memory, available_threads, mappable_memory
from . import checkpoint_file
from .devices import Devices
from .numberings import CURRENT, NUMBERINGS, Numbering
from .options import Settings, check_options

HOPELESS_SECONDS = 1e12  # some 30,000 years, which no cluster makes up for
_GRACE_SECONDS = 0.3  # a library's first import should not use up a short budget


@dataclass
class _Allowance:
    caller: "Request"
    seconds_left: float


class Request:
    """A call's options and budgets. `label` names the work, as in "the permanent of order 40"."""

    allowance: _Allowance | None = None

    def __init__(self, label: str, options: Mapping[str, Any] | Settings) -> None:
        self.label, self._began = label, time.monotonic()
        self.settings = options if isinstance(options, Settings) else check_options(options)
        self.threads = self.settings.threads or available_threads()
        self.devices = Devices(self.settings)

    def repair(self, max_seconds: float, ring: Any = None) -> "Request":
        """Return a request to compute floats again: on this CPU, whole, and with no checkpoint.

        Its `max_seconds` are counted by `spend`, so that a busy machine gives the same answer.
        """
        settings = Settings(
            ring=ring,
            backend=self.devices.cpu.name,
            threads=self.threads,
            memory=self.settings.memory,
            max_seconds=max_seconds,
            progress=False,
            atol=self.settings.atol,
            is_repair=True,
        )
        request = Request(self.label, settings)
        request.allowance = _Allowance(self, max_seconds)
        return request

    def spend(self, seconds: float) -> None:
        """Count so much work by the model, and stop if the time is up."""
        if self.allowance:
            self.allowance.seconds_left -= seconds
        Request.keep_time(self)

    @cached_property
    def numbering(self) -> Numbering:
        path = self.settings.checkpoint
        return NUMBERINGS.get((path and checkpoint_file.numbering_of(path)) or 0, CURRENT)

    @cached_property
    def saved(self) -> checkpoint_file.State | None:
        """The checkpoint as it was found, if it seems to be this call's."""
        state = checkpoint_file.peek(self.settings.checkpoint)
        is_ours = state and (state.label, state.shard) == (self.label, self.settings.shard)
        return state if is_ours else None

    @cached_property
    def memory(self) -> int:
        return int(min(self.settings.memory or available_memory(), mappable_memory(self.threads)))

    @property
    def memory_left(self) -> int:
        return self.memory

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        if self.allowance:
            return min(self.allowance.seconds_left, self.allowance.caller.seconds_left)
        return self.settings.max_seconds - max(0.0, self.elapsed - _GRACE_SECONDS)

    def keep_time(self, fraction: float | None = None) -> None:
        """Raise if the time is up. Work of unforeseeable length calls this often, with its
        progress.
        """
        if self.seconds_left < 0:
            raise self.stopped()

    def require_seconds(self, seconds: float, about: str = "about") -> None:
        """Refuse work of this length if it passes the budget. `about` qualifies it in the
        message.
        """
        if seconds > self.seconds_left:
            total = seconds + self.settings.max_seconds - self.seconds_left
            remedy = "raise max_seconds= to run it anyway"
            if total > HOPELESS_SECONDS:
                remedy = "no method here fits it under these options; try a smaller instance"
            raise BudgetError(
                f"{self.label} would take {about} {format_seconds(total)}, above the limit of "
                f"{format_seconds(self.settings.max_seconds)}; {remedy}"
            )

    def require_bytes(self, count: float) -> None:
        if (self.settings.memory or count > ALWAYS_FREE) and count > self.memory:
            source, remedy = self._memory_source
            raise BudgetError(
                f"{self.label} needs about {format_bytes(count)} of memory beyond its inputs, but "
                f"{format_bytes(self.memory)} is {source}; {remedy} to run it anyway"
            )

    def stopped(self) -> BudgetError:
        return BudgetError(
            f"{self.label} was stopped at the limit of {format_seconds(self.settings.max_seconds)};"
            " raise max_seconds= to let it finish"
        )

    def outgrown(self, advice: str = "") -> BudgetError:
        source, remedy = self._memory_source
        return BudgetError(
            f"{self.label} outgrew the {format_bytes(self.memory)} of memory {source}; "
            f"{advice}{remedy}"
        )

    @property
    def _memory_source(self) -> tuple[str, str]:
        asked = self.settings.memory or available_memory()
        if self.memory < asked and mappable_memory(self.threads) < asked:
            return "left under the process's ulimit", "raise that limit"
        return "allowed" if self.settings.memory else "free", "raise memory="
