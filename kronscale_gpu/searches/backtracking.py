"""Searches that grow one path: depth first, and greedily with rotations."""

import numpy as np

from ..engine.portfolio import Portfolio, Strategy
from ..graphs.chains import heaviest_chain
from .state import SearchState

_CHAIN_SECONDS = {False: 2e-6, True: 2e-7}  # an arc, by whether it is directed


def depth_first(portfolio: Portfolio, state: SearchState) -> Strategy:
    stages = {"stages": np.zeros(len(state.graph), np.int32)}
    return state.exhausted(state.searched(portfolio, "backtracking", state.graph, stages))


def with_rotations(portfolio: Portfolio, state: SearchState) -> Strategy:
    yield ()  # the first turn of `depth_first` often does it
    yield from state.searched(portfolio, "rotations", state.graph, {})


def along_the_heaviest_chain(portfolio: Portfolio, state: SearchState) -> Strategy:
    """Bound a path by the chain of components, and search along that chain."""
    yield from portfolio.waiting(_CHAIN_SECONDS[state.graph.is_directed] * len(state.graph.tails))
    groups = heaviest_chain(state.graph)
    stages = {v: stage for stage, group in enumerate(groups) for v in group}
    state.tighten_bound(len(stages))
    if max(map(len, groups)) < len(state.graph) - 2:
        chain = state.graph.induced(stages)
        order = {"stages": np.array([stages[vertex] for vertex in chain.labels], np.int32)}
        yield from state.searched(portfolio, "backtracking", chain, order, chain.named)
