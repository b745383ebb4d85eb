"""A checkpoint on disk, as docs/formats.md describes it."""

import errno
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from ..errors import InputError
from ..files import naming, require_version
from ..rings import Array
from .numberings import CURRENT, NUMBERINGS

FORMAT, VERSION = "kronscale-checkpoint", 2
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_DIGEST_BYTES = 16


@dataclass
class State:
    call: str  # a fingerprint of the function, its inputs and its ring
    label: str
    seed: int
    shard: tuple[int, int] | None = None
    numbering: int = CURRENT.version
    jobs: dict[str, tuple[int, Array]] = field(default_factory=dict)  # a position and its sums
    choices: dict[str, str] = field(default_factory=dict)  # of pivots and scales, as fingerprints
    # A finished shard's share of the answer: its domain, and its values in each ring. Those of
    # floats are followed by their errors and, from version 2, their exponents.
    domain: dict[str, Any] | None = None
    shares: list[Array] = field(default_factory=list)
    atol: float = 0  # that the shard was run with

    def has_chosen(self, what: str) -> bool:
        return any(key.startswith(f"{what} ") for key in self.choices)

    @property
    def positions(self) -> list[int]:
        return [position for position, _ in self.jobs.values()]


def _beside(path: Path, purpose: str) -> Path:
    """Return a name in the checkpoint's folder that is short, and is no file of the user's."""
    return path.with_name(
        f".kronscale-{xxhash.xxh3_64_hexdigest(os.fsencode(path.name))}.{purpose}"
    )


def write(path: Path, state: State) -> None:
    """Replace the file atomically, so that a killed process leaves the old one or the new one."""
    arrays = [*(sums for _, sums in state.jobs.values()), *state.shares]
    header = {
        "format": FORMAT,
        "version": VERSION,
        "numbering": state.numbering,
        "label": state.label,
        "call": state.call,
        "seed": hex(state.seed),
        "shard": state.shard,
        "positions": {key: position for key, (position, _) in state.jobs.items()},
        "choices": state.choices,
        "domain": state.domain,
        "atol": state.atol,
        "arrays": [[array.dtype.str, array.shape] for array in arrays],
    }
    digest, partial = xxhash.xxh3_128(), _beside(path, "partial")
    try:
        with partial.open("wb") as file:
            for part in (f"{json.dumps(header)}\n".encode(), *(a.tobytes() for a in arrays)):
                digest.update(part)
                file.write(part)
            file.write(digest.digest())
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> State:
    with naming(path), path.open("rb") as file:
        if (opening := file.read(len(_OPENING))) != _OPENING:
            raise InputError(
                "it is not a checkpoint, or is a damaged one, and is left alone; name another file"
            )
        content = opening + file.read()
        body, digest = memoryview(content)[:-_DIGEST_BYTES], content[-_DIGEST_BYTES:]
        offset = content.find(b"\n") + 1
        is_whole = xxhash.xxh3_128_digest(body) == digest
        with suppress(*() if is_whole else (json.JSONDecodeError, UnicodeError, KeyError)):
            header = json.loads(content[:offset])
            require_version(header, FORMAT, VERSION)  # a later one may be checked another way
        if not is_whole:
            raise InputError("it is damaged: its checksum fails; delete it to start again")
        if header["numbering"] not in NUMBERINGS:
            raise InputError("a later release numbered its tasks; upgrade kronscale")
        arrays = []
        for dtype, shape in header["arrays"]:
            arrays.append(np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape))
            offset += arrays[-1].nbytes
        positions = header["positions"]
        return State(
            header["call"],
            header["label"],
            int(header["seed"], 16),
            header["shard"] and tuple(header["shard"]),
            header["numbering"],
            dict(zip(positions, zip(positions.values(), arrays, strict=False), strict=True)),
            header.get("choices", {}),
            header["domain"],
            arrays[len(positions) :],
            header.get("atol", 0),
        )


def peek(path: Path | None) -> State | None:
    """Read a checkpoint if there is a sound one. Any fault is left for its run to report."""
    with suppress(OSError, InputError):
        return read(path) if path and path.is_file() else None
    return None


def numbering_of(path: Path) -> int | None:
    """Read the numbering from the start of the file. Any fault is left for `read` to report."""
    with suppress(OSError), path.open("rb") as file:
        if found := re.search(rb'"numbering": (\d{1,9})', file.read(100)):
            return int(found[1])
    return None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the checkpoint's lock. The system drops it with the process, so none is left behind."""
    import fcntl

    lock = _beside(path, "lock")
    while True:
        try:
            file = lock.open("a")
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}") from None
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{path} is in use by a live run; wait for it, or name another file"
                ) from None
            except OSError as error:  # some cluster file systems have no locks
                if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                    raise
            if os.fstat(file.fileno()).st_nlink:  # else its last holder has just removed it
                try:
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return
