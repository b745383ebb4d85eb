"""The order in which the frontier count sweeps a cover, and what that order would cost."""

import math
from typing import Any

import numpy as np

from ...caching import cached_property
from ...engine import Request
from ...engine.tables import run_table
from ...graphs.ordering import narrow_order
from ...rings import Array
from ...rings.reproducible import add_up, exp2, log2
from ..cover import Cover
from .layout import MOST_WORDS, Steps
from .solver import UNWEIGHTED, Solver, shared_fields

_STATE_SECONDS, _OPTION_SECONDS = 3e-8, 4e-9  # for each state, and each option that it tries
_PLAN_SECONDS, _QUICK_SECONDS, _MEMBER_SECONDS = 2.0, 0.01, 1e-6
_PROBE_ABOVE_SECONDS = 0.05
_BEAM = 256


def best_sweep(request: Request, cover: Cover, rival_seconds: float) -> "Sweep":
    """Search for a cheap sweep, for a small share of the time that the rival method would take."""
    budget = min(_PLAN_SECONDS, rival_seconds / 30)
    sweeps = [_refined(request, cover, budget)]
    if cover.is_optional.any() and sweeps[0].seconds > _PROBE_ABOVE_SECONDS:
        every = cover.with_singletons(np.flatnonzero(cover.is_optional))
        sweeps.append(_refined(request, every, min(budget, sweeps[0].seconds / 10)))
    return min(sweeps, key=lambda sweep: sweep.seconds)


def _refined(request: Request, cover: Cover, most_seconds: float) -> "Sweep":
    """Make a quick sweep, and search longer if its cost shows that this could pay."""
    quick = min(most_seconds, _QUICK_SECONDS + _MEMBER_SECONDS * len(cover.members))
    sweep = Sweep(request, cover, quick, np.flatnonzero(~cover.is_optional))
    if (longer := min(most_seconds, sweep.seconds / 10)) < 2 * quick:
        return sweep
    return min(
        sweep, Sweep(request, cover, longer, sweep.order), key=lambda candidate: candidate.seconds
    )


class Sweep(Solver):
    """An order, and an estimate of the states at each of its steps."""

    kernel = method = "frontier"
    advice = 'take method="sieve", which needs little, or '

    def __init__(self, request: Request, cover: Cover, most_seconds: float, start: Array) -> None:
        def bits(item: Array, dealt: Array, degree: Array) -> Array:
            """Estimate an item's share of the width, from the entropy of its being covered already.

            Each option counts as equally likely. The root allows for the unlikely states, which
            take as much memory as the others.
            """
            chance = np.where(
                dealt < degree, dealt / np.maximum(1, degree + cover.is_optional[item]), 0
            )
            entropy = sum(-p * log2(np.maximum(p, 1e-300)) for p in (chance, 1 - chance))
            return np.sqrt(entropy) * log2(cover.copies[item] + 1)

        request.spend(most_seconds)
        per_state = _STATE_SECONDS + _OPTION_SECONDS * len(cover.bounds) / len(start)
        sets = len(cover.copies), cover.bounds, cover.members
        self.order, widths = narrow_order(request, *sets, start, bits, most_seconds, per_state)
        self.steps = steps = Steps(cover, self.order)
        self.cover = cover
        buckets = cover.copies[steps.items]
        self.states = exp2(widths[steps.places].clip(0, 900)).repeat(buckets)
        self._costs = (_STATE_SECONDS + _OPTION_SECONDS * steps.option_counts).repeat(buckets)
        is_narrow = steps.words <= MOST_WORDS
        if (
            is_narrow
            and min(float(add_up(self.states * self._costs)), 30 * most_seconds)
            > _PROBE_ABOVE_SECONDS
        ):
            self.states = np.minimum(self.states, self._partial_covers(request))
        self.seconds = float(add_up(self.states * self._costs)) if is_narrow else math.inf
        self.peak_bytes = 6 * float(self.states.max()) * 8 * (steps.words + 1)
        self.visits = float(self.states.sum())

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self.steps.fields()

    def _partial_covers(self, request: Request) -> Array:
        """Estimate the states at each step by a beam search. They can be far below 2^width."""
        (fields,) = self.parts(UNWEIGHTED.encode(self.cover.weights), 1)
        fields |= shared_fields(UNWEIGHTED, self.cover.copies) | {"beam": _BEAM}
        run_table(request, "frontier", fields, UNWEIGHTED.name, self.advice)
        sizes = fields["states"]
        # Once the beam has died out, nothing more is known.
        died = np.flatnonzero(sizes)[-1] + 1
        sizes[died:] = sizes[max(0, died - 3) : died].max() * (sizes.max() > _BEAM)
        return np.nan_to_num(sizes, nan=np.inf)

    def parts(self, weights: Array, threads: int) -> list[dict[str, Any]]:
        ordered = weights[self.steps.options].view(np.uint8)
        return [
            self._fields | {"weights": ordered, "states": np.zeros(len(self.states)), "beam": 0}
        ]
