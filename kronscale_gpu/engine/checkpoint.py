"""Keeping a run's progress: how far each of its jobs has come, and with what sums."""

import signal
import threading
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any, NoReturn

from ..backends.jobs import Job
from ..errors import InputError, warn
from . import checkpoint_file
from .checkpoint_file import State
from .fingerprint import fingerprint
from .options import Settings
from .tally import Tally


class Checkpoint:
    """It holds the file's lock from now until `close`."""

    def __init__(self, settings: Settings, fresh: State) -> None:
        assert settings.checkpoint
        self._path, self._interval = settings.checkpoint.absolute(), settings.checkpoint_every
        self._occurrences: Counter[str] = Counter()
        self._current: tuple[str, Tally] | None = None
        self._saved_at, self._is_failing = time.monotonic(), False
        with ExitStack() as stack:
            stack.enter_context(checkpoint_file.locked(self._path))
            if self._path.exists():
                self.state = checkpoint_file.read(self._path)
                self._require_same_call(fresh, settings)
            else:
                self.state = fresh
                self.save()
            is_main = threading.current_thread() is threading.main_thread()
            if is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
                stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
                signal.signal(signal.SIGTERM, _unwind)
            self._held = stack.pop_all()

    def _require_same_call(self, fresh: State, settings: Settings) -> None:
        stored = self.state
        if stored.call != fresh.call:
            difference = f"other inputs, ring or method ({stored.label})"
        elif stored.shard != fresh.shard:
            difference = "shard {}/{}".format(*stored.shard) if stored.shard else "a whole run"
        elif settings.seed not in (None, stored.seed):
            difference = "another seed"
        else:
            return
        raise InputError(
            f"{settings.checkpoint} is the checkpoint of {difference}; delete it, or name another"
        )

    def resume(self, job: Job, origin: Any, start: int) -> Tally:
        """The job's tally so far, which is saved from now on.

        A job is known by what it is and not by its turn, so a resumed run that takes another
        way, on another backend, can never be given the wrong sums.
        """
        fields = vars(job) | {"operands": dict(job.operands)}
        for name in job.large_operands:  # these may round differently elsewhere
            fields["operands"][name] = None
        key = fingerprint(job.kernel, fields, origin if job.large_operands else None)
        self._occurrences[key] += 1
        key = f"{key} {self._occurrences[key]}"
        self._record()
        self._current = key, Tally(job, *self.state.jobs.get(key, (start, None)))
        return self._current[1]

    def _record(self) -> None:
        if self._current and (snapshot := self._current[1].snapshot()):
            self.state.jobs[self._current[0]] = snapshot

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self._interval:
            self.save()

    def save(self, must: bool = False) -> None:
        self._saved_at = time.monotonic()
        self._record()
        try:
            checkpoint_file.write(self._path, self.state)
            self._is_failing = False
        except OSError as error:
            if must:
                raise
            if not self._is_failing:
                self._is_failing = True
                warn(f"{self._path} was not updated ({error.strerror}); the last good one is kept")

    def close(self) -> None:
        with self._held:
            self.save(must=self.state.domain is not None)  # a shard's file is its only result


def _unwind(number: int, _frame: object) -> NoReturn:
    raise SystemExit(128 + number)
