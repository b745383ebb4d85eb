"""Keeping a run's progress: how far each of its jobs has come, and with what sums."""

import os
import secrets
import signal
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..backends.job import Job
from ..backends.residues import reduced
from ..errors import InputError, warn
from ..rings import Domain
from . import checkpoint_file
from .checkpoint_file import State
from .fingerprint import fingerprint
from .options import Settings
from .request import Request
from .result import Result
from .tally import Tally


def call_of(request: Request, identity: Any) -> str:
    """Return the hash by which a checkpoint knows its function, its inputs and its ring."""
    ring = request.settings.ring
    return fingerprint(request.label, (getattr(ring, "irreducible_poly", None), ring), identity)


class Checkpoint:
    """A run's saved progress. It holds the file's lock until `close`."""

    def __init__(self, request: Request, identity: Any) -> None:
        settings = request.settings
        assert settings.checkpoint
        call = call_of(request, identity)
        seed = secrets.randbits(128) if settings.seed is None else settings.seed
        fresh = State(call, request.label, seed, settings.shard, request.numbering.version)
        self._path = Path(os.path.realpath(settings.checkpoint))  # A link shares its target's lock.
        self._interval = settings.checkpoint_every
        self._occurrences: Counter[str] = Counter()
        self._current: tuple[str, Tally] | None = None
        self._saved_at, self._is_failing = time.monotonic(), False
        with ExitStack() as stack:
            stack.enter_context(checkpoint_file.locked(self._path))
            if os.path.lexists(self._path):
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
        elif stored.numbering != fresh.numbering:
            difference = "another release than this was planned for"
        else:
            return
        raise InputError(
            f"{settings.checkpoint} is the checkpoint of {difference}; delete it, or name another"
        )

    def resume(self, job: Job, origin: Any, start: int) -> Tally:
        """Return the job's tally so far, which is saved from now on.

        A job is known by what it is and not by its turn, so a resumed run that takes another
        way, on another backend, can never be given the wrong sums.
        """
        # Large operands may round differently elsewhere.
        known = reduced(job.bind(**dict.fromkeys(job.large_operands)))
        key = fingerprint(job.kernel, vars(known), origin if job.large_operands else None)
        self._occurrences[key] += 1
        key = f"{key} {self._occurrences[key]}"
        self._snapshot()
        self._current = key, Tally(job, *self.state.jobs.get(key, (start, None)))
        return self._current[1]

    def record(self, what: str, subject: Any, choice: Any) -> None:
        made = fingerprint(choice)
        if self.state.choices.setdefault(f"{what} {fingerprint(subject)}", made) != made:
            raise InputError(
                f"{self._path} was begun with other {what}; resume it on the kind of machine that "
                "began it, or name another file"
            )

    def keep_share(self, domain: Domain, results: Sequence[Result], atol: float) -> None:
        """Store a finished shard's results. They must be linear in the jobs' sums, or
        need no job.
        """
        assert self.state.shard
        shares = [result.values for result in results]
        if domain.is_float:
            shares = list(results[0].filled()[:3])
        if self.state.shard[0] and not self._occurrences:
            shares = [np.zeros_like(share) for share in shares]
        self.state.domain, self.state.shares = domain.describe(), list(map(np.asarray, shares))
        self.state.atol = atol

    def _snapshot(self) -> None:
        if self._current and (snapshot := self._current[1].snapshot()):
            self.state.jobs[self._current[0]] = snapshot

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self._interval:
            self.save()

    def save(self, must: bool = False) -> None:
        self._saved_at = time.monotonic()
        self._snapshot()
        try:
            checkpoint_file.write(self._path, self.state)
            self._is_failing = False
        except OSError as error:
            if must:
                raise
            if not self._is_failing:
                self._is_failing = True
                kept = (
                    "the last good one is kept" if os.path.isfile(self._path) else "none is saved"
                )
                warn(f"{self._path} was not written ({error.strerror}); {kept}")

    def close(self) -> None:
        with self._held:
            self.save(must=self.state.domain is not None)  # a shard's file is its only result


def _unwind(number: int, _frame: object) -> NoReturn:
    raise SystemExit(128 + number)
