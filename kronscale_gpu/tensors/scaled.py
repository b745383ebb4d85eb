"""The scaled route: Theorem 3.2 as a job whose tasks are intersection types."""

import math
from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..backends.colex import masks_of_size
from ..backends.jobs import ScaledJob
from ..engine import Result, Run, scaled_sums
from ..errors import BudgetError, InputError, brief, format_count
from ..rings import Array, Ring
from .decomposition import Decomposition
from .first_use import require_valid
from .layout import Layout
from .restriction import Group, Restricted, side_lengths
from .route import Route
from .steinitz import Balancer
from .subsets import colex_ranks
from .types import Blocks

MOST_SIGNATURES = 50_000
MOST_TYPES = 2**56  # times up to 63 blocks, unranking stays within 63 bits
MOST_FACTOR_ENTRIES = 2**25
MOST_BLOCK = 18  # a block's gather table has 2^block entries


class Signature(NamedTuple):
    arrangements: int
    groups: tuple[Group, ...]  # in the order in which their modes are transformed


class ScaledRoute(Route):
    """It needs n >= 1."""

    def __init__(self, n: int, decomposition: Any, layout: Any) -> None:
        if not isinstance(decomposition, Decomposition):
            raise InputError(
                f"decomposition={brief(decomposition)}; pass a Decomposition, such as "
                "Decomposition.pratt(2) or Decomposition.load(path)"
            )
        if layout is not None and not isinstance(layout, Layout):
            raise InputError(f"layout={brief(layout)}; pass a Layout, such as Layout(2, 3)")
        self.n, self.decomposition = n, decomposition
        self.layout = layout or Layout(decomposition.d)
        self.blocks = Blocks(n, min(self.layout.block, 3 * n))
        self.denominator = decomposition._denominator
        self.identity = decomposition._identity, str(self.layout)

    @cached_property
    def type_count(self) -> int:
        return self.blocks.count_types()

    def require_fit(self, needed: int) -> None:
        if needed > self.decomposition.d:
            raise InputError(
                f"{self.layout} does not fit P_{self.decomposition.d} at n = {self.n}: it needs "
                f"d = {needed}; pass a decomposition of P_{needed}, or a smaller block or group"
            )

    @cached_property
    def deals(self) -> list[Signature]:
        """Every signature, balanced."""
        balancer = Balancer(self.layout.group)
        dealt = [(s, *balancer.deal(s)) for s in self.blocks.signatures()]
        self.require_fit(max(needed for _, needed, _ in dealt))
        return [Signature(self.blocks.arrangements(s), groups) for s, _, groups in dealt]

    @cached_property
    def obstacle(self) -> str | None:
        """Why the job cannot be built, if it cannot."""
        for what, count, limit in (
            ("types", self.type_count, MOST_TYPES),
            ("signatures", self.blocks.signature_count, MOST_SIGNATURES),
        ):
            if count > limit:
                return f"{format_count(count)} {what}, above the limit of {format_count(limit)}"
        groups = {group for signature in self.deals for group in signature.groups}
        entries = sum(self.decomposition._most_terms(g) * sum(side_lengths(g)) for g in groups)
        if entries > MOST_FACTOR_ENTRIES:
            return f"{format_count(entries)} factor entries, above the limit of 2^25"
        if self.blocks.size > MOST_BLOCK:
            return f"blocks of {self.blocks.size} elements, above the limit of {MOST_BLOCK}"
        return None

    def restricted(self, group: Group) -> Restricted:
        return self.decomposition._restrict(group)

    @cached_property
    def signatures(self) -> list[Signature]:
        def growth(group: Group) -> tuple[float, int, Group]:
            terms = len(self.restricted(group).factors[0])
            return terms / sum(side_lengths(group)) * (terms > 1), terms, group

        # Yates's algorithm is cheapest when the tables grow last.
        return [s._replace(groups=tuple(sorted(s.groups, key=growth))) for s in self.deals]

    @cached_property
    def _triples(self) -> tuple[list[Restricted], list[list[int]]]:
        """The distinct restrictions, and each signature's modes among them."""
        numbers: dict[Group, int] = {}
        modes = []
        for signature in self.signatures:
            own = [group for group in signature.groups if not self._is_unit(group)]
            modes.append([numbers.setdefault(g, len(numbers)) for g in own or signature.groups[:1]])
        return [self.restricted(group) for group in numbers], modes

    def _is_unit(self, group: Group) -> bool:
        return all(
            factor.size == 1 and factor[0, 0] == 1 for factor in self.restricted(group).factors
        )

    def job(self, run: Run, ring: Ring, items: int) -> ScaledJob:
        self.decomposition._require_usable(ring)
        if self.layout.group == 1:
            self.require_fit(min(self.blocks.size, self.n))
        if self.obstacle:
            # Each type costs at least its gather.
            run.require_seconds(self.type_count * self.blocks.count * 1e-8 / run.threads)
            raise BudgetError(
                f"{self.layout} at n = {self.n} has {self.obstacle}; choose another layout, or "
                "the direct route with decomposition=None"
            )
        return ScaledJob(ring=ring, items=items, **self._sizes)

    @cached_property
    def _sizes(self) -> dict[str, Any]:
        triples, modes = self._triples
        most = max(map(len, modes))
        shapes = [(len(t.factors[0]), *(f.shape[1] for f in t.factors)) for t in triples]
        return {
            "n": self.n,
            "blocks": self.blocks.count,
            "movable": self.blocks.full,
            "block_subsets": 2**self.blocks.size,
            "starts": np.cumsum([0] + [s.arrangements for s in self.signatures], dtype=np.int64),
            "modes": np.array([own + [-1] * (most - len(own)) for own in modes], np.int32),
            "shapes": np.array(shapes, np.int64),
        }

    @cached_property
    def gather_tables(self) -> dict[str, Array]:
        blocks, size = self.blocks, self.blocks.size
        local = np.concatenate([masks_of_size(size, count) for count in range(size + 1)])
        start = np.cumsum([0] + [math.comb(size, count) for count in range(size)]).tolist()
        before = np.arange(self.n + 1)[:, None]
        # A short block's subsets of each size are a prefix of a full one's.
        offsets = [
            colex_ranks(local % 2 ** min(size, 3 * self.n - first), first, before)
            for first in range(0, 3 * self.n, size)
        ]
        kinds = np.zeros((len(self.signatures), blocks.count), np.uint64)
        slots = []
        for index, signature in enumerate(self.signatures):
            own = [counts for group in signature.groups for counts in group]
            slots.append(
                [[(c, start[c], math.comb(sum(counts), c)) for c in counts] for counts in own]
            )
            masks: Counter[Any] = Counter()
            for slot, counts in enumerate(own):
                if sum(counts) == size:
                    masks[counts] += 1 << slot
            kinds[index, : len(masks)] = list(masks.values())
        return {"kinds": kinds, "slots": np.array(slots, np.int32), "offsets": np.array(offsets)}

    @cached_property
    def weights(self) -> list[Any]:
        return [math.prod(self.restricted(g).scale for g in s.groups) for s in self.signatures]

    @cached_property
    def factors(self) -> list[Array]:
        return [factor for triple in self._triples[0] for factor in triple.factors]

    def evaluate(self, run: Run, ring: Ring, x: Array, y: Array, z: Array) -> Result:
        job = self.job(run, ring, max(len(x), len(y), len(z)))
        require_valid(self.decomposition, run, ring)
        factors = [self.decomposition._lift(ring, factor) for factor in self.factors]
        job = job.bind(x=x, y=y, z=z, factors=factors, weights=ring.lift(self.weights))
        return scaled_sums(ring, run.execute(job.bind(**self.gather_tables)))
