"""What the methods in a portfolio know together about a graph's longest path or cycle."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..caching import cached_property
from ..engine.portfolio import Portfolio, Runner, Strategy
from ..graphs.graph import Graph
from .effort import seed_of


@dataclass(eq=False)
class SearchState:
    """The best path or cycle so far, and bounds on a better one. Lengths count vertices."""

    graph: Graph
    is_cycle: bool
    min_length: int  # A shorter walk is of no use.
    target: int  # A walk of this length ends the search.
    incumbent: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.upper_bound = len(self.graph)  # no walk of use is longer

    @property
    def is_settled(self) -> bool:
        return len(self.incumbent) >= self.target or self.min_length > self.upper_bound

    @property
    def may_span(self) -> bool:
        return self.upper_bound == len(self.graph)

    def update_incumbent(self, walk: list[int] | None) -> None:
        if walk and len(walk) >= self.min_length:
            self.incumbent, self.min_length = walk, len(walk) + 1

    def tighten_bound(self, most: int) -> None:
        self.upper_bound = min(self.upper_bound, most)

    @cached_property
    def closed(self) -> Graph:
        """The graph whose cycles are the wanted walks. For a path it has an apex."""
        return self.graph if self.is_cycle else self.graph.with_apex()

    def closed_length(self, length: int) -> int:
        return length + (not self.is_cycle)

    def split_length(self, length: int) -> int:
        return self.closed_length(length) * (3 if self.graph.is_directed else 1)

    def opened(self, cycle: list[int]) -> list[int]:
        if self.is_cycle or not cycle:
            return cycle
        apex = cycle.index(len(self.graph))
        return cycle[apex + 1 :] + cycle[:apex]

    def searched(
        self,
        portfolio: Portfolio,
        kernel: str,
        graph: Graph,
        fields: dict[str, Any],
        read: Callable[[list[int]], list[int] | None] = list,
        length: Callable[[int], int] = int,
        while_true: Callable[[], bool] = lambda: True,
    ) -> Generator[Sequence[Runner], None, bool]:
        """Run a kernel with a Record, as in kernels/common/walks.h, and return whether it ended.

        `read` maps the kernel's walk to one in `self.graph`, and `length` maps our count of
        vertices to the kernel's.
        """
        least, found, walk = (np.zeros(size, np.int32) for size in (1, 1, len(graph)))
        shared = {
            "bounds": graph.bounds.astype(np.int32),
            "heads": graph.heads.astype(np.int32),
            "is_directed": graph.is_directed,
            "is_cycle": self.is_cycle,
            "seed": seed_of(portfolio.request),
            "enough": length(min(self.target, self.upper_bound)),
        }
        runner = portfolio.enter(
            kernel, shared | fields | {"least": least, "length": found, "walk": walk}
        )
        while not runner.is_done and while_true():
            least[0] = length(self.min_length)
            yield [runner]
            if found[0] >= length(self.min_length):
                self.update_incumbent(read(walk[: found[0]].tolist()))
        if runner.has_outgrown:
            raise portfolio.request.outgrown()
        return runner.is_done

    def exhausted(self, search: Generator[Sequence[Runner], None, bool]) -> Strategy:
        """Run an exhaustive search, and tighten the bound if it ends."""
        if (yield from search):
            self.tighten_bound(self.min_length - 1)
