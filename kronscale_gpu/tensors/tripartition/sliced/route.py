"""Either route, with its top elements given away so that it works on slices."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ....backends.job import elements_of, row_count
from ....engine import JobStep, Request, Result, Session, Step, scaled_sums
from ....engine.steps import packing_seconds
from ....errors import InputError
from ....jobs.colex import Sizes, counts_of
from ....jobs.tree.tree import Block, Tree
from ....rings import Ring, as_numbers, on_host
from ...operands import Homes
from ...subsets import name_of_P
from ..by_tree import ByTree
from ..first_use import plan_check
from ..layout import elements_below
from ..route import Route
from ..scaled import ScaledRoute
from .backend import SlicedJob
from .job import ELEMENT
from .loading import Side
from .sources import ElementSource, Source

MOST_NAIVE = 9  # elements below a layout's depth, which a tree's leaf sums sooner than any job
# These two fix the tasks, so checkpoints depend on them.
_LEAST_ELEMENTS = 8  # that a task leaves to the direct route
_MOST_TASKS = 2**44


def can_slice(request: Request, n: Sizes, route: Route) -> bool:
    """Say whether the route has types. Groups mix blocks of every depth, so they have none."""
    layout = getattr(route, "layout", None)
    has_groups = layout is not None and layout.group > 1
    return request.numbering.has_slices and sum(counts_of(n)) > 1 and not has_groups


class SlicedRoute(Route):
    """`sources` are the sides that it is priced for. By default they lie in memory."""

    def __init__(self, route: Route, sources: Sequence[Source] = ()) -> None:
        self.whole: Route = route.whole if isinstance(route, SlicedRoute) else route
        self.n, self.name, self._sources = route.n, route.name, sources
        self.decomposition, self.denominator = route.decomposition, route.denominator
        self.identity = self.whole.identity, "sliced"

    def require_serving(self, request: Request, ring: Ring) -> None:
        if ring.kernel_name == "gates":
            raise InputError(
                "a circuit is written out for the whole tree; drop the layout's depth="
            )
        self.whole.require_serving(request, ring)

    def job(self, request: Request, ring: Ring, items: int) -> SlicedJob:
        make = partial(SlicedJob, ring=ring, items=items)
        if not isinstance(self.whole, ScaledRoute):
            tree = _with_elements(self.n, ())
            return make(tree=tree, levels=len(tree.blocks), least_level=0, is_direct=True)
        scaling = self.whole.serving(ring).scaling(request)
        assert isinstance(scaling, ByTree)
        blocks = tuple(scaling.tree.blocks)
        if elements_below(self.whole.layout, self.n) > MOST_NAIVE:
            tree = _with_elements(self.n, blocks)
            return make(tree=tree, levels=len(tree.blocks), least_level=len(blocks), is_direct=True)
        levels = len(blocks) if scaling.tree.leaf else len(blocks) - 1
        while _tasks_of(blocks[:levels]) > _MOST_TASKS:
            levels -= 1
        return make(tree=scaling.tree, levels=levels, least_level=0, is_direct=False)

    def step(self, request: Request, ring: Ring, items: int, homes: Homes | None = None) -> Step:
        self.require_serving(request, ring)
        sizes = self.job(request, ring, items)
        priced = (Side(source, np.zeros(1, int)) for source in self._sources)
        types = JobStep(sizes.bind(**dict(zip("xyz", priced, strict=False))))
        scaled = self.whole.serving(ring) if isinstance(self.whole, ScaledRoute) else None
        check = scaled and plan_check(request, scaled.decomposition, ring)

        def action(
            session: Session, ring: Ring, x: Any, y: Any, z: Any, origin: Any = None
        ) -> Result:
            sides = _as_sides(ring, (x, y, z))
            lift, growth, residual = ring.lift, 1.0, session.run(check, ring) if check else 0
            if scaled:
                lift, scaling = partial(scaled.decomposition._lift, ring), scaled.scaling(session)
                session.record("blocks", self.n, [block.ranks for block in sizes.tree.blocks])
                if not ring.is_exact:
                    growth, residual = scaling.growth, scaled.term_residual(scaling, residual)
            job = sizes.over(ring, items=len(sides[0].rows)).bind(**sizes.tree.operands(lift))
            job = job.bind(growth=growth, residual=residual, **dict(zip("xyz", sides, strict=True)))
            return scaled_sums(ring, session.execute(types, job, origin))

        by = (
            f"{scaled.decomposition!r} with {scaled.scaling(request).layout}"
            if scaled
            else "the direct route"
        )
        entries = len(sizes.tree.sparse.entries)
        return Step(
            f"{name_of_P(self.n)} in slices, by {by}",
            action,
            [check, types] if check else [types],
            seconds=packing_seconds(ring, entries) + 1e-3,
            held_bytes=entries * ring.dtype.itemsize,
        )


def _tasks_of(blocks: Sequence[Block]) -> int:
    return math.prod(block.terms for block in blocks)


@lru_cache(64)
def _with_elements(n: Sizes, blocks: tuple[Block, ...]) -> Tree:
    """Return a tree that goes on below these blocks with single elements, and has at least one."""
    left = sum(counts_of(n)) - sum(block.size for block in blocks)
    while not blocks or (left > _LEAST_ELEMENTS and 3 * _tasks_of(blocks) <= _MOST_TASKS):
        blocks, left = (*blocks, ELEMENT), left - 1
    return Tree(n, left, blocks)


def _as_sides(ring: Ring, given: Sequence[Any]) -> list[Side]:
    """Take rows as sides too, as any route does."""
    if all(isinstance(side, Side) for side in given):
        return list(given)
    sides, items = [], row_count(*given)
    for name, rows in zip("xyz", given, strict=True):
        matrix = np.ascontiguousarray(on_host(elements_of(rows, ring)))
        source = ElementSource(name, matrix.shape, as_numbers(matrix, name))
        sides.append(Side(source, np.arange(items) % len(matrix)))
    return sides
