"""Float permanents, minors and gradients by a sum over roots of unity."""

from collections.abc import Sequence

import numpy as np

from ...engine import JobStep, Request, Result, Session, Step
from ...jobs.circles import MOST_COPIES, MOST_INDICES
from ...jobs.permanent_roots.job import PermanentRootsJob, Wanted
from ...rings import Array, Floats, Ring
from ..matrices import Matrix
from ..method import Method, model_seconds
from ..patterns import Batch
from ..problem import Problem
from .arguments import Arguments, PermanentFamily
from .problem import Permanents

_TASK_BITS = 19  # of products
_SHORT_ORDER, _SAMPLE = 16, 1024  # a batch of short patterns is costed by so many of them


class PermanentRoots(Method):
    def __init__(
        self,
        problem: Problem,
        matrix: Matrix,
        rows: Array,
        cols: Array,
        batch: Batch,
        wanted: Wanted,
    ) -> None:
        self.problem, self._matrix, self._batch, self._wanted = problem, matrix, batch, wanted
        self._patterns = {"rows": batch.rows("rows", rows), "columns": batch.rows("cols", cols)}
        self.products = self._mean_products()

    @classmethod
    def if_applicable(cls, problem: Permanents | PermanentFamily) -> "PermanentRoots | None":
        if isinstance(problem, Permanents):
            source: Permanents | Arguments = problem
            batch, wanted = Batch(A=(problem.items,), rows=(), cols=()), Wanted.VALUE
            is_square = problem.is_square
        else:
            source, batch, wanted = problem.arguments, problem.arguments.batch, problem.wanted
            is_square = np.all(source.heights + (wanted == Wanted.MINORS) == source.widths)
        if not is_square:
            return None
        roots = cls(problem, source.matrix, source.rows, source.columns, batch, wanted)
        return roots if roots.products else None

    def _mean_products(self) -> int:
        """The products in an average item, or 0 if some pattern is beyond the kernel."""
        sides, order = list(self._patterns.values()), self.problem.degree + 1
        if order <= _SHORT_ORDER:
            sides = [side[:: max(1, self._batch.items // _SAMPLE)] for side in sides]
        elif any(
            side.max() > MOST_COPIES or np.count_nonzero(side, 1).max() > MOST_INDICES
            for side in sides
        ):
            return 0
        points = [
            (side + 1.0).prod(1) / (1 + side.min(1, initial=order, where=side > 0))
            for side in sides
        ]
        fewest = points[0] if self._wanted == Wanted.MINORS else np.minimum(*points)
        # By exponents, which add up alike on every processor.
        by_bits = np.bincount(np.frexp(np.maximum(fewest, 1))[1] - 1).tolist()
        lines = max(1, *self._matrix.shape)  # a power takes few products
        each = min(order, lines * (1 + (order // lines).bit_length()))
        return each * sum(count << bits for bits, count in enumerate(by_bits)) // len(fewest)

    def _job(self, ring: Ring) -> PermanentRootsJob:
        has_repeats = any(side.max(initial=0) > 1 for side in self._patterns.values())
        return PermanentRootsJob(
            ring=Floats(complex) if has_repeats else ring,
            items=self._batch.items,
            wanted=int(self._wanted),
            height=self._matrix.shape[0],
            length=self._matrix.shape[1],
            shares=1 << max(0, self.products.bit_length() - _TASK_BITS),
            products=self.products,
        )

    def model_seconds(self, ring: Ring) -> float:
        return model_seconds(self._job(ring))

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        (ring,), matrix = rings, self._matrix
        points = JobStep(job := self._job(ring))

        def action(session: Session) -> list[Result]:
            matrices = ring.encode(matrix.dense()).astype(complex, order="C")
            owners = self._batch.owners("A", slice(None if matrix.items > 1 else 1))
            bound = job.bind(
                matrices=matrices.reshape(matrix.items, -1), owners=owners, **self._patterns
            )
            values, errors = np.hsplit(session.execute(points, bound), 2)
            values = values if ring.dtype.kind == "c" else values.real
            return [Result(values.ravel(), errors.real.ravel())]

        entries = matrix.items * job.height * job.length
        return Step(
            "a sum over roots of unity",
            action,
            [points],
            seconds=2e-9 * entries + 2e-8 * job.items * job.width,
            held_bytes=32 * entries + 48 * job.items * job.width,
            method="roots",
        )
