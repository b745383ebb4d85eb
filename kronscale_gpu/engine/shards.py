"""Adding up the shards of a job array. Each holds its share of the answer in every ring."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import FilePath
from ..rings import Domain
from . import accuracy, checkpoint_file
from .checkpoint_file import State


def merge(paths: Sequence[FilePath]) -> Any:
    states = _complete_set(paths)
    assert states[0].domain
    domain = Domain.from_description(states[0].domain)
    # For floats, the errors follow the values.
    rings = domain.rings * (len(states[0].shares) // len(domain.rings))
    sums = [reduce(ring.add, (s.shares[i] for s in states)) for i, ring in enumerate(rings)]
    if domain.is_float:
        accuracy.vet(sums[0], sums[1], [], states[0].label)
    return domain.answer(sums[: len(domain.rings)])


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
            raise InputError(f"{path} is foreign: it has other inputs than {paths[0]}")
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
