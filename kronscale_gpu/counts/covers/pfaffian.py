"""The perfect matchings of a planar graph, as a Pfaffian under Kasteleyn's orientation.

It is always exact: floats count by their binary values, and are rounded once.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...engine import CappedStep, Request, Result, Session, Step
from ...engine.tables import run_in_each_ring
from ...errors import InputError
from ...graphs.planar import EDGE_SECONDS, kasteleyn_orientation
from ...rings import Array, Domain, Modular, Numbers, Ring, as_numbers, choose_domain
from ...rings.primes import is_prime
from ...rings.reproducible import log2, log2_sums
from ..cover import Cover
from ..method import Method
from ..problem import Problem

_ESTIMATE_SLACK = 10


def pfaffian_for(request: Request, problem: Problem) -> "Pfaffian":
    """Return the method for method="pfaffian", or refuse a problem that it cannot take."""
    if not (pfaffian := Pfaffian.if_sparse(problem)) or not pfaffian.orient(request):
        raise InputError(
            'method="pfaffian" counts the perfect matchings of a planar graph, without loops or '
            f'repeats, and {request.label} is not of that kind; take method="auto"'
        )
    return pfaffian


class Pfaffian(Method):
    """The method for planar graphs. It can be costed at once, but runs only after `orient`."""

    prime_bits = 62

    def __init__(self, problem: Problem, cover: Cover) -> None:
        self.problem, self._weights, self._order = problem, cover.weights, len(cover.copies)
        self._ends = np.sort(cover.members.reshape(-1, 2), 1)
        keys, self._edge_of = np.unique(self._ends @ [self._order, 1], return_inverse=True)
        self._edges = np.stack(np.divmod(keys, self._order), 1)
        self._ones = as_numbers(np.ones(len(self._ends), int), "A")
        self._is_unweighted = not self._weights.field and bool((self._weights.array == 1).all())

    @classmethod
    def if_sparse(cls, problem: Problem) -> "Pfaffian | None":
        """Return the method if the problem counts the perfect matchings of a sparse
        enough graph.
        """
        cover = problem.cover()
        if (
            cover.is_optional.any()
            or (cover.copies != 1).any()
            or (np.diff(cover.bounds) != 2).any()
        ):
            return None
        pfaffian = cls(problem, cover)
        return pfaffian if len(pfaffian._edges) <= 3 * len(cover.copies) else None

    def orient(self, request: Request) -> bool:
        request.require_seconds(EDGE_SECONDS * len(self._edges) / 2)
        if (is_forward := kasteleyn_orientation(self._edges, request.keep_time)) is None:
            return False
        ends = np.where(is_forward[self._edge_of, None], self._ends, self._ends[:, ::-1])
        rows, columns = np.vstack([ends, ends[:, ::-1]]).T
        self._places = np.lexsort((columns, rows))  # of the weights, and then of their negatives
        self._pattern = {
            "bounds": np.searchsorted(rows[self._places], np.arange(self._order + 1)).astype(
                np.int32
            ),
            "columns": columns[self._places].astype(np.int32),
        }
        return True

    def _bits(self, weights: Numbers) -> float:
        """Return log2 of Hadamard's bound, which applies since the Pfaffian's square is a
        determinant.
        """
        by_edge = log2_sums(weights.log2_sizes(), self._edge_of, len(self._edges))
        return math.fsum(log2_sums(2 * by_edge.repeat(2), self._edges.ravel(), self._order)) / 4

    def log2_bound(self) -> float:
        return self._bits(self._weights)

    def _seconds(self, ring: Ring) -> float:
        bits = max(0, self._bits(self._ones))
        if not self._is_unweighted:
            cleared = self._order / 2 * log2(self._weights.denominator())
            bits += (max(0, self.log2_bound()) + cleared) * (1 + (self._weights.kind == "complex"))
        return (2 + bits / self.prime_bits) * (1e-4 + 1e-6 * self._order + 5e-8 * self._order**1.5)

    def model_seconds(self, ring: Ring) -> float:
        return self._seconds(ring) + EDGE_SECONDS * len(self._edges)

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        return CappedStep(
            "a Pfaffian, under Kasteleyn's orientation",
            lambda session: self._results(session, rings),
            seconds=self._seconds(rings[0]) / request.threads,
            held_bytes=request.threads * 100 * len(self._ends) * math.log2(2 + self._order),
            estimate_slack=_ESTIMATE_SLACK,
            method="pfaffian",
            backend="native",
        )

    def _results(self, session: Session, rings: Sequence[Any]) -> list[Result]:
        """Return the count in each ring. All matchings have one sign, which their plain count
        shows.
        """
        ring = rings[0]
        is_field = not isinstance(ring, Modular) or is_prime(ring.modulus)
        if ring.is_exact and is_field and not ring.has_half:
            return [Result(residue) for residue in self._residues(session, rings, self._weights)]
        count = self._integer(session, self._ones)
        if self._is_unweighted or not count:
            bits = 0 if ring.is_exact else count.bit_length()
            return [
                Result(ring.lift([Fraction(abs(count), 1 << bits)]), None, bits).filled()
                for ring in rings
            ]
        sign = 1 if count > 0 else -1
        if not ring.is_exact:
            domain = self._domain(session, self._weights)
            residues = self._residues(session, domain.rings, self._weights)
            values, exponents = domain.rounded(residues, session.keep_time)
            return [Result(sign * values.astype(ring.dtype), None, exponents).filled()]
        if not is_field:
            reduced = as_numbers(ring.decode(ring.encode(self._weights)), "A")
            return [Result(ring.lift([sign * self._integer(session, reduced)]))]
        pairs = zip(rings, self._residues(session, rings, self._weights), strict=True)
        return [Result(value if sign > 0 else ring.neg(value)) for ring, value in pairs]

    def _domain(self, session: Session, weights: Numbers) -> Domain:
        domain = choose_domain([weights], "exact").avoiding(1, self.prime_bits)
        return domain.covering(
            self._bits(weights), [(weights.denominator(), self._order // 2)], session.keep_time
        )

    def _integer(self, session: Session, weights: Numbers) -> int:
        domain = self._domain(session, weights)
        return int(
            domain.answer(self._residues(session, domain.rings, weights), session.keep_time)[0]
        )

    def _residues(self, session: Session, rings: Sequence[Any], weights: Numbers) -> list[Array]:
        outs = [ring.zeros(1) for ring in rings]

        def fields(number: int) -> dict[str, Any]:
            ring, values = rings[number], rings[number].encode(weights)
            size = ring.modulus if isinstance(ring, Modular) else 2**ring.degree
            return self._pattern | {
                "values": np.concatenate([values, ring.neg(values)])[self._places],
                "inverting_power": np.array([size - 2], np.uint64),
                "out": outs[number],
            }

        run_in_each_ring(session, "pfaffian", rings, fields)
        return outs
