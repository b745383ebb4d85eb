"""The frontier count: the subset programme on reachable states only, in a narrow order.

It neither subtracts nor divides, so it is accurate for positive floats and right in every ring.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..engine import Result, Run
from ..engine.tables import run_table
from ..errors import BudgetError, format_bytes, format_count
from ..rings import Array, Ring
from .cover import MOST_WORDS, Cover, Steps
from .method import Count, Method, Problem
from .ordering import narrow_order

_STATE_SECONDS, _OPTION_SECONDS = 3e-8, 4e-9  # for each state, and each option that it tries
_PLAN_SECONDS, _QUICK_SECONDS, _MEMBER_SECONDS = 2.0, 0.01, 1e-6
_PROBE_ABOVE_SECONDS = 0.05
_BEAM = 256
_DOUBT = 100  # how far the estimate may be too high: only what is hopeless even so is refused


class Frontier(Method):
    name = "frontier"
    prime_bits = 62

    def __init__(self, problem: Problem, run: Run, rival_seconds: float = math.inf) -> None:
        """Planning takes a small share of what the rival method would."""
        self.problem, self._cover = problem, problem.cover()
        self._exact: int | None = None
        cover = self._cover
        is_covered = np.isin(np.arange(len(cover.copies)), cover.members)
        if not (is_covered | cover.is_optional).all() or not len(cover.members):
            self._exact = int((is_covered | cover.is_optional).all())
            self._seconds = self.peak_bytes = 0.0
            return
        side, budget = run.aside(), min(_PLAN_SECONDS, rival_seconds / 30)
        plans = [_refined_plan(side, cover, budget)]
        if cover.is_optional.any() and plans[0].seconds > _PROBE_ABOVE_SECONDS:
            every = cover.with_singletons(np.flatnonzero(cover.is_optional))
            plans.append(_refined_plan(side, every, min(budget, plans[0].seconds / 10)))
        self._plan = min(plans, key=lambda plan: plan.seconds)
        self._seconds, self.peak_bytes = self._plan.seconds, self._plan.peak_bytes

    def seconds(self, ring: Ring) -> float:
        return self._seconds

    def admit(self, run: Run, ring: Ring) -> None:
        if self._exact is not None:
            return
        plan = self._plan
        if plan.steps.words > MOST_WORDS:
            raise BudgetError(
                f"{run.label} has a frontier of {plan.steps.bits:,} bits, above the limit of "
                f"{64 * MOST_WORDS - 1:,}; try a smaller or sparser instance"
            )
        states = format_count(plan.states.sum())
        run.plan(
            plan.seconds,
            kernel="frontier, native",
            states=states,
            memory=format_bytes(plan.peak_bytes),
        )
        if plan.seconds > _DOUBT * run.settings.max_seconds:
            run.require_seconds(plan.seconds)
        if plan.peak_bytes > _DOUBT * run.memory:
            run.require_bytes(plan.peak_bytes)

    def log2_bound(self, run: Run) -> float:
        """From a pass over the weights' sizes, which for small counts is the answer itself."""
        if self._exact is not None:
            return 0.0
        weights = self._plan.weights
        is_whole = weights.kind == "integer" and weights.array.dtype != object
        logs = weights.log2_sizes()
        if (abs(logs[logs > -np.inf]) > 1000).any():
            return self.problem.log2_bound()
        sizes = abs(weights.array.astype(float)) if is_whole else np.exp2(logs)
        total, is_in_range = self._floats(run, "sizes", sizes)
        if not is_in_range:
            return self.problem.log2_bound()
        # Whole weights only grow a sum, so all that reached this one was exact too.
        if (
            is_whole
            and total[0] < 2 ** (np.finfo(total.dtype).nmant + 1)
            and (weights.array >= 0).all()
            and sizes.max() < 2**53
        ):
            self._exact = int(total[0])
        return float(np.log2(total[0])) + 1e-3 if total[0] else -math.inf

    def compute(self, run: Run, ring: Ring) -> Count:
        if self._exact is not None:
            return Count.of(Result(ring.lift([self._exact])))
        weights = ring.encode(self._plan.weights)
        if ring.is_exact:
            lifted = ring.lift(self._plan.free_copies)
            return Count.of(
                Result(
                    self._plan.run(run, ring.kernel_name, weights, lifted, ring.constants)[0][:1]
                )
            )
        is_positive = ring.dtype.kind == "f" and (weights >= 0).all()
        kind, weights = ("sizes", weights) if is_positive else ("noisy", weights.astype(complex))
        (value, noise), is_in_range = self._floats(run, kind, weights)
        # Each state's noise is one random draw, so allow for luck.
        error = np.finfo(value.dtype).eps * (8 * abs(noise) + abs(value)) if is_in_range else np.inf
        exponent = int(np.frexp(max(abs(value), abs(noise)))[1])
        with np.errstate(all="ignore"):
            parts = [float(np.ldexp(part, -exponent)) for part in (value.real, value.imag, error)]
        values = ring.lift([complex(*parts[:2]) if ring.dtype.kind == "c" else parts[0]])
        return Count.of(Result(values, np.array(parts[2:])), exponent)

    def _floats(self, run: Run, kind: str, weights: Array) -> tuple[Array, bool]:
        """In doubles or, if those leave their range, in long doubles."""
        for name, dtype in ((kind, float), (f"long {kind}", np.longdouble)):
            wide = weights.astype(np.promote_types(weights.dtype, dtype))
            out, is_in_range = self._plan.run(
                run, name, wide, self._plan.free_copies.astype(wide.dtype)
            )
            if is_in_range:
                break
        return out, is_in_range


def _refined_plan(run: Run, cover: Cover, most_seconds: float) -> "_Plan":
    """A quick plan's probe tells what a longer search could save."""
    quick = min(most_seconds, _QUICK_SECONDS + _MEMBER_SECONDS * len(cover.members))
    plan = _Plan(run, cover, quick, np.flatnonzero(~cover.is_optional))
    if (longer := min(most_seconds, plan.seconds / 10)) < 2 * quick:
        return plan
    return min(plan, _Plan(run, cover, longer, plan.order), key=lambda own: own.seconds)


class _Plan:
    """An order, and an estimate of the states at each of its steps."""

    def __init__(self, run: Run, cover: Cover, most_seconds: float, start: Array) -> None:
        def bits(item: Array, dealt: Array, degree: Array) -> Array:
            """The entropy of being covered already, if each option were as likely. Its root
            allows for the unlikely states, which take as much room as the others."""
            chance = np.where(
                dealt < degree, dealt / np.maximum(1, degree + cover.is_optional[item]), 0
            )
            entropy = sum(-p * np.log2(np.maximum(p, 1e-300)) for p in (chance, 1 - chance))
            return np.sqrt(entropy) * np.log2(cover.copies[item] + 1)

        per_state = _STATE_SECONDS + _OPTION_SECONDS * len(cover.bounds) / len(start)
        sets = len(cover.copies), cover.bounds, cover.members
        self.order, widths = narrow_order(run, *sets, start, bits, most_seconds, per_state)
        self.steps = steps = Steps(cover, self.order)
        self.weights = cover.weights
        self.free_copies = np.arange(cover.copies.max(), 0, -1)
        buckets = cover.copies[steps.items]
        self.states = np.exp2(widths[steps.places].clip(0, 900)).repeat(buckets)
        self._costs = (_STATE_SECONDS + _OPTION_SECONDS * steps.option_counts).repeat(buckets)
        if (
            steps.words <= MOST_WORDS
            and min(self.seconds, 30 * most_seconds) > _PROBE_ABOVE_SECONDS
        ):
            self.states = np.minimum(self.states, self._partial_covers(run))

    @property
    def seconds(self) -> float:
        return float(self.states @ self._costs) if self.steps.words <= MOST_WORDS else math.inf

    @property
    def peak_bytes(self) -> float:
        return 6 * float(self.states.max()) * 8 * (self.steps.words + 1)

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self.steps.fields()

    def _partial_covers(self, run: Run) -> Array:
        """An estimate, from a thinned run. Where most choices clash, they are far below 2^width."""
        sizes = np.zeros(len(self.states))
        ones = np.ones(len(self.weights.array)), np.ones(len(self.free_copies))
        self.run(run, "sizes", *ones, beam=_BEAM, states=sizes)
        # Once the beam has died out, nothing more is known.
        died = np.flatnonzero(sizes)[-1] + 1
        sizes[died:] = sizes[max(0, died - 3) : died].max() * (sizes.max() > _BEAM)
        return np.nan_to_num(sizes, nan=np.inf)

    def run(
        self,
        run: Run,
        ring: str,
        weights: Array,
        free_copies: Array,
        constants: Array | None = None,
        **probing: Any,
    ) -> tuple[Array, bool]:
        """The total, and whether floats stayed within their range."""
        run.begin_work()
        run.note(backend="native")
        out, left_range = np.zeros(2, weights.dtype), np.zeros(1, np.int64)
        fields = self._fields | {
            "constants": np.zeros(4, np.uint64) if constants is None else constants,
            "weights": weights[self.steps.options].view(np.uint8),  # nanobind knows no long double
            "free_copies": free_copies.view(np.uint8),
            "states": np.zeros(len(self.states)),
            "beam": 0,
            "left_range": left_range,
            "out": out.view(np.uint8),
        }
        advice = 'raise memory=, or take method="sieve", which needs little'
        run_table(run, "frontier", fields | probing, ring, advice)
        return out, not left_range[0]
