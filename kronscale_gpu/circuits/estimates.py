"""What floats lose on a levelled graph, beyond an ulp of each of the sum's own terms."""

import math
from typing import Any

import numpy as np

from ..caching import cached_property
from ..engine import Result, Session
from ..jobs.levelled.job import LevelledJob
from ..rings import Array, Floats, Ring
from ..rings.reproducible import exp2
from .levelled import LevelledGraph

_LEAST_SAFE_BITS = -400  # the square of a product that is no smaller does not underflow
_UNDERFLOW_BITS = -500


class GraphErrors:
    def __init__(self, graph: LevelledGraph) -> None:
        self._graph = graph

    def added_to(
        self, session: Session, ring: Ring, result: Result, weights: Array, forms: Array
    ) -> Result:
        if not isinstance(ring, Floats):
            return result
        lost = self._cancellation(session, ring, weights, forms) + self.underflow(weights, forms)
        return result.plus(ring, Result(np.zeros_like(result.values), lost))

    def _cancellation(self, session: Session, ring: Floats, weights: Array, forms: Array) -> Array:
        """Estimate the rounding inside the terms, as an ulp of the 2-norm of the paths' values."""
        with np.errstate(all="ignore"):
            # One variable makes one point, at which the job halves the forms.
            squares = {"weights": abs(weights) ** 2, "forms": 2 * (abs(forms) ** 2).sum(1)[:, None]}
        fields: dict[str, Any] = self._graph.job_fields() | {"variables": 1}
        job = LevelledJob(ring=Floats(float), **fields).bind(**squares)
        with np.errstate(all="ignore"):
            return ring.epsilon * np.sqrt(session.execute_auxiliary(job)[0, ::2])

    def underflow(self, weights: Array, forms: Array) -> float:
        """Bound the error from underflow, with all that the rest of a path could multiply it by."""
        (most_weights, log2_paths), levels = self._extent, self._graph.variables
        sizes = [abs(array[array != 0]) for array in (weights, forms)]
        least, most = (
            [math.log2(pick(magnitudes, initial=1)) for magnitudes in sizes]
            for pick in (np.min, np.max)
        )
        if most_weights * least[0] + levels * least[1] > _LEAST_SAFE_BITS:
            return 0.0
        growth = most_weights * most[0] + levels * (most[1] + math.log2(max(1, levels)))
        return float(exp2(_UNDERFLOW_BITS + growth + log2_paths))

    @cached_property
    def _extent(self) -> tuple[int, float]:
        """The most weighted edges on a path, and log2 of the number of paths."""
        graph, previous = self._graph, list[tuple[int, int]]()
        sources, bounds, kinds = graph.sources.tolist(), graph.bounds.tolist(), graph.kinds.tolist()
        for level in range(len(graph.layers)):
            current = list[tuple[int, int]]()
            for node in graph.nodes(level):
                start, weighted, stop = bounds[2 * node : 2 * node + 3]
                inputs = [
                    (previous if kinds[node] >= 0 else current)[i] for i in sources[start:stop]
                ]
                depths = (depth + (i >= weighted) for i, (depth, _) in enumerate(inputs, start))
                current.append((max(depths, default=0), sum(paths for _, paths in inputs) or 1))
            previous = current
        depth, paths = map(max, zip(*previous, strict=True))
        return depth, math.log2(paths)
