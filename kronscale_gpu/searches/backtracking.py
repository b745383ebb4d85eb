"""Searches that grow one path: depth first, and greedily with rotations."""

import numpy as np

from ..engine.race import Entrant, Race
from ..graphs.chains import heaviest_chain
from .hunt import Hunt

_CHAIN_SECONDS = {False: 2e-6, True: 2e-7}  # an arc, by whether it is directed


def depth_first(race: Race, hunt: Hunt) -> Entrant:
    stages = {"stages": np.zeros(len(hunt.graph), np.int32)}
    return hunt.exhausted(hunt.searched(race, "backtracking", hunt.graph, stages))


def with_rotations(race: Race, hunt: Hunt) -> Entrant:
    yield ()  # the first turn of `depth_first` often does it
    yield from hunt.searched(race, "rotations", hunt.graph, {})


def along_the_heaviest_chain(race: Race, hunt: Hunt) -> Entrant:
    """The chain bounds a path, and shows the way through a tree or an acyclic graph."""
    yield from race.waiting(_CHAIN_SECONDS[hunt.graph.is_directed] * len(hunt.graph.tails))
    groups = heaviest_chain(hunt.graph)
    stages = {v: stage for stage, group in enumerate(groups) for v in group}
    hunt.bound(len(stages))
    if max(map(len, groups)) < len(hunt.graph) - 2:
        chain = hunt.graph.induced(stages)
        order = {"stages": np.array([stages[vertex] for vertex in chain.labels], np.int32)}
        yield from hunt.searched(race, "backtracking", chain, order, chain.named)
