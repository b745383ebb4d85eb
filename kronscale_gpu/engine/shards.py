"""Adding up the shards of a job array. Each holds its share of the answer in every ring."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, brief
from ..files import FilePath
from ..rings import Domain
from . import checkpoint_file
from .checkpoint_file import State
from .domains import answer_of
from .environment import with_default_arithmetic
from .result import Result


@with_default_arithmetic
def merge(paths: Iterable[FilePath]) -> Any:
    """Add up the shards of a run.

    Parameters
    ----------
    paths : iterable of str or os.PathLike
        The checkpoint of every shard, in any order. A shard that is missing, unfinished, repeated
        or from another run is refused.

    Returns
    -------
    number or ndarray
        What the call would have returned without `shard`.

    Examples
    --------
    >>> import tempfile, kronscale_gpu as ks
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = [f"{folder}/part{i}" for i in range(2)]
    ...     for i, path in enumerate(paths):
    ...         _ = ks.permanent([[1] * 12] * 12, shard=(i, 2), checkpoint=path)
    ...     ks.merge(paths)
    479001600
    """
    if isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable):
        raise InputError(f"paths={brief(paths)}; pass a list with the file of every shard")
    if not (files := list(paths)) or not all(isinstance(p, str | os.PathLike) for p in files):
        raise InputError(f"paths={brief(files)}; pass a list with the file of every shard")
    states = _complete_set(files)
    assert states[0].domain
    domain = Domain.from_description(states[0].domain)
    # A float's share is its values, errors and exponents.
    stored: list[list[Any]] = [state.shares for state in states]
    shares = [
        [Result(*arrays)] if domain.is_float else list(map(Result, arrays)) for arrays in stored
    ]
    totals = shares[0]
    for share in shares[1:]:
        totals = list(map(Result.plus, totals, domain.rings, share))
    atol = min(state.atol for state in states)
    return answer_of(domain, totals, [], states[0].label, lambda: None, atol)


def _chose_alike(a: State, b: State) -> bool:
    """Compare two shards' choices. Numbering 1 recorded none, but its jobs' hashes cover them."""
    if 1 in (a.numbering, b.numbering):
        return a.jobs.keys() == b.jobs.keys()
    return a.choices == b.choices  # Numbering 3 differs from 2 only in calls of another identity.


def _complete_set(paths: Sequence[FilePath]) -> list[State]:
    found: dict[int, tuple[FilePath, State]] = {}
    first = checkpoint_file.read(Path(paths[0]))
    for path in paths:
        state = checkpoint_file.read(Path(path))
        if not (state.shard and first.shard):
            raise InputError(f"{path} is the checkpoint of a whole run, not a shard")
        (number, count), expected = state.shard, first.shard[1]
        if state.domain is None:
            raise InputError(f"{path} is an unfinished shard; run its command again to resume it")
        if (state.call, state.domain) != (first.call, first.domain):
            cause = "" if state.numbering == first.numbering else ", or another release's tasks"
            raise InputError(f"{path} is foreign: it has other inputs than {paths[0]}{cause}")
        if not _chose_alike(state, first):
            raise InputError(
                f"{path} and {paths[0]} are shards of different jobs: another release, or its "
                "processor, chose other tasks, pivots or scales. Run the older shards again, "
                "to new files"
            )
        if count != expected:
            raise InputError(
                f"{path} is one of {count} shards and {paths[0]} one of {expected}, so they overlap"
            )
        if number in found:
            raise InputError(f"{path} and {found[number][0]} overlap: they are the same shard")
        found[number] = path, state
    if missing := [number for number in range(count) if number not in found]:
        names = (f"{n}/{count}" if n else f"0/{count} (or {count}/{count})" for n in missing[:10])
        raise InputError(f"{len(missing)} of {count} shards missing: {', '.join(names)}")
    return [found[number][1] for number in range(count)]
