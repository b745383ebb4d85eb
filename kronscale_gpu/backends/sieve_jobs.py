"""The jobs behind the problems: sieves over signs or subsets, and the subset programme."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..rings import Array, Modular
from .jobs import Job

GROUPED_PRIME_BITS = 50
GROUPED_LEAST_INNER = 3  # the kernels take the points of this many rows at once
CONSTANT_NODE, SOURCE_NODE = -1, -2


@dataclass(frozen=True, kw_only=True, eq=False)
class PermanentJob(Job):
    """Glynn's sum where 2 has an inverse, and Ryser's elsewhere. Operand: matrix, a row an item.

    A point says how many copies of each row are negated (Glynn) or left out (Ryser); one copy of
    the last row is never negated. Its term is the elementary symmetric polynomial, of the degree
    that counts all copies, of the column sums. A task is a mixed-radix number with a digit for
    each row, the first the lowest, and covers all points of the first `inner` rows, which are
    single. Glynn's sums are halved, so that in both forms a step subtracts the row.
    """

    kernel = "permanent"
    copies: tuple[int, ...]
    columns: int
    inner: int

    @property
    def degree(self) -> int:
        return sum(self.copies)

    @property
    def free_copies(self) -> list[int]:
        """Of each row, those that its digit counts."""
        free = [0] * self.inner + list(self.copies[self.inner :])
        free[-1] -= self.ring.has_half
        return free

    @property
    def tasks(self) -> int:
        return math.prod(free + 1 for free in self.free_copies)

    @property
    def task_operations(self) -> float:
        degrees = min(self.degree, self.columns - self.degree + 1)
        return self.columns * (2**self.inner * (1 + degrees) + 3 * len(self.copies)) + 200

    @property
    def scale(self) -> int | Fraction:
        return 2 if self.ring.has_half else 1

    def digits(self) -> tuple[list[Any], list[int]]:
        """For each row and value of its digit: the row's coefficient, and the point's weight."""
        unit = Fraction(1, 2) if self.ring.has_half else 1
        coefficients, weights = [], []
        for copies, free in zip(self.copies, self.free_copies, strict=True):
            weight = 1
            for digit in range(free + 1):
                coefficients.append(copies * unit - digit)
                weights.append(weight)
                weight = -weight * (free - digit) // (digit + 1)
        return coefficients, weights

    def digit_tables(self) -> tuple[Array, Array]:
        coefficients, weights = self.digits()
        if not self.ring.is_exact:  # an overflow here shows in the result
            weights = [weight if abs(weight) < 2**1023 else math.inf for weight in weights]  # type: ignore[misc]
        return self.ring.lift(coefficients), self.ring.lift(weights)

    def fields(self) -> dict[str, Any]:
        coefficients, weights = self.digit_tables()
        return super().fields() | {
            "rows": len(self.copies),
            "degree": self.degree,
            "digit_starts": np.cumsum([0, *(f + 1 for f in self.free_copies)], dtype=np.int32),
            "coefficients": coefficients,
            "weights": weights,
            "tame_exponent": 900 // self.degree,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class GroupedPermanentJob(PermanentJob):
    """A square matrix of small integers, modulo several primes just below 2^50 at once.

    The matrix is float64 and doubled, so the halved sums are integers. The product of any `group`
    of them is below 2^49, hence exact, and only such products are reduced. There is a sum for
    each prime, and the job's ring is that of the first.
    """

    kernel = "permanent_grouped"
    group: int
    primes: tuple[int, ...]

    @property
    def cost(self) -> float:
        return 1 + 3 * len(self.primes) / self.group

    @property
    def width(self) -> int:
        return 2 * len(self.primes)

    @property
    def scale(self) -> Fraction:
        return Fraction(2, 2**self.degree)

    @property
    def constants(self) -> Array:
        return np.concatenate([Modular(prime).constants for prime in self.primes])

    def add(self, a: Array, b: Array) -> Array:
        return (a + b) % np.array(self.primes, np.uint64).repeat(2)

    def digit_tables(self) -> tuple[Array, Array]:
        coefficients, signs = self.digits()
        return np.array(coefficients, float), np.array(signs, float)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"moduli": np.array([(p, 1 / p) for p in self.primes])}


@dataclass(frozen=True, kw_only=True, eq=False)
class HafnianJob(Job):
    """The sieve by pair contraction, for two pairs or more. Operand: states, a row an item.

    Entries are polynomials in t. Contracting the last two vertices u and v at the point s makes

        g' = g (1 + s t (B[u][v] + D[u] D[v]))
        B'[j][k] = B[j][k] + s t (B[u][j] B[v][k] + B[v][j] B[u][k])

    and treats the loops D as the entries of one more vertex. As in DirectJob, s is +1 or -1 with
    `signs`, the first being +1, and otherwise 1 or 0. A task is the points of the first `outer`
    contractions, the first in its top bit. A row is a state as in kernels/points/hafnian.h.
    """

    kernel = "hafnian"
    pairs: int
    loop: bool
    outer: int

    @property
    def signs(self) -> bool:
        return self.ring.has_half

    @property
    def tasks(self) -> int:
        return 2 ** (self.outer - self.signs)

    @property
    def task_operations(self) -> float:
        work = [self.state_size(depth + 1) * (depth + 4) for depth in range(self.pairs - 1)]
        return sum(w * 2.0 ** (depth - self.outer) for depth, w in enumerate(work)) + 200

    @property
    def scale(self) -> Fraction:
        return Fraction(1, 2 ** (self.pairs - 2) if self.signs else 1)

    def vertices(self, depth: int) -> int:
        return 2 * (self.pairs - depth) + self.loop

    def state_size(self, depth: int) -> int:
        return (2 + math.comb(self.vertices(depth), 2)) * (depth + 1)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"signs": self.signs}


@dataclass(frozen=True, kw_only=True, eq=False)
class GraphJob(Job):
    """A job on a levelled graph, whose nodes are numbered layer by layer.

    A node sums its incoming edges. One whose kind is a linear form reads the level before and
    multiplies by that form; a constant node reads earlier nodes of its own level.

    layers    [level] the first node, the end, and the first form; levels may share their nodes
    kinds     [node] a form, counted from the level's first; CONSTANT_NODE or SOURCE_NODE
    bounds    [2 node] where its edges of weight 1 begin, [2 node + 1] its others; and an end
    sources   [edge] counted within the layer
    ends      [output] a node, counted within the last layer

    Operands: weights [edge], and forms [form][variable].
    """

    layers: Array
    kinds: Array
    bounds: Array
    sources: Array
    ends: Array
    variables: int
    form_count: int

    @property
    def widest(self) -> int:
        return int(np.diff(self.layers[:, :2]).max(initial=1))

    @property
    def level_sizes(self) -> Array:
        """Nodes and edges."""
        nodes = self.layers[:, :2]
        return (np.diff(nodes) + np.diff(self.bounds[2 * nodes]))[:, 0].astype(float)


@dataclass(frozen=True, kw_only=True, eq=False)
class LevelledJob(GraphJob):
    """Each output's polynomial, summed over the points of the variables as in DirectJob.

    A task is the top bits of a point, and covers the first `inner` variables. With signs the last
    variable is always +1, and the point is halved. The job has one item, and a sum per output.
    """

    kernel = "levelled"

    @property
    def free(self) -> int:
        return max(0, self.variables - self.ring.has_half)

    @property
    def inner(self) -> int:
        """Leaves tasks enough for any machine, and keeps each one short."""
        return max(0, min(self.free - 10, 6, 24 - int(self.level_sizes.sum()).bit_length()))

    @property
    def tasks(self) -> int:
        return 2 ** (self.free - self.inner)

    @property
    def task_operations(self) -> float:
        point = 2 * self.level_sizes.sum() + self.form_count
        return float(2**self.inner * point + 2 * self.form_count * self.free)

    @property
    def width(self) -> int:
        return 2 * len(self.ends)

    @property
    def scale(self) -> int:
        return 2 if self.ring.has_half and self.variables else 1

    def fields(self) -> dict[str, Any]:
        fields, ring = super().fields(), self.ring
        coefficients = np.ascontiguousarray(fields.pop("forms").T)
        first_point = ring.sum(coefficients, 0)
        if ring.has_half:
            first_point = ring.mul(first_point, ring.lift(Fraction(1, 2)))
        return fields | {
            "coefficients": coefficients,
            "first_point": np.ascontiguousarray(first_point),
            "inner": self.inner,
            "widest": self.widest,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class SubsetsJob(GraphJob):
    """The subset programme: target[task][output] is the table, in colex order, of the paths from
    the node starts[task] of the level before the first. A start of -1 means the source.
    """

    kernel = "subsets"
    on_gpu = False
    is_map = True
    starts: Array

    @property
    def tasks(self) -> int:
        return len(self.starts)

    @property
    def widest(self) -> int:
        return max(super().widest, int(self.starts.max()) + 1)

    @property
    def sizes(self) -> range:
        """Of the subsets at each level."""
        first = int(self.starts[0] >= 0)
        return range(first, first + len(self.layers))

    @property
    def length(self) -> int:
        return math.comb(self.variables, self.sizes.stop - 1)

    @property
    def longest(self) -> int:
        return math.comb(self.variables, min(self.sizes.stop - 1, self.variables // 2))

    @property
    def task_operations(self) -> float:
        lengths = [(size + 4) * (math.comb(self.variables, size) + 32.0) for size in self.sizes]
        return float(self.level_sizes @ np.array(lengths)) + len(self.ends) * self.length

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"widest": self.widest, "longest": self.longest}


@dataclass(frozen=True, kw_only=True, eq=False)
class DeterminantJob(Job):
    """Over y in {0, 1}^variables, in characteristic 2, the sum of det(base + z * sum y_j steps[j]).

    With `places`, it sums those entries of the adjugate instead, and last the numbers, from 1,
    of the points at which the matrix is singular: those spoil the other sums. A task is the top
    bits of a point, and covers up to `INNER` variables.
    Operands: base, steps, and scales, which holds each item's z.
    """

    INNER = 3

    kernel = "determinant"
    on_gpu = False
    order: int
    variables: int
    places: Array  # flat indices

    @property
    def inner(self) -> int:
        return min(self.INNER, self.variables)

    @property
    def tasks(self) -> int:
        return 2 ** (self.variables - self.inner)

    @property
    def task_operations(self) -> float:
        elimination = self.order**3 / (1 if len(self.places) else 3)
        return 2**self.inner * (elimination + 4 * self.order**2 + 40 * self.order)

    @property
    def width(self) -> int:
        return len(self.places) + 1

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"inner": self.inner}


@dataclass(frozen=True, kw_only=True, eq=False)
class ProductJob(Job):
    """target = the sum over t of left[t] * right[t], entry by entry. A task is `SPAN` entries."""

    SPAN = 4096

    kernel = "products"
    on_gpu = False
    is_map = True
    terms: int
    length: int

    @property
    def tasks(self) -> int:
        return -(-self.length // self.SPAN)

    @property
    def task_operations(self) -> float:
        return 3 * self.terms * min(self.SPAN, self.length)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"span": self.SPAN}
