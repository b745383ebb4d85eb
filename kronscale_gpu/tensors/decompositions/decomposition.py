"""Rank decompositions of P_d."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self, TypeVar, cast

import numpy as np

from ...caching import cached_property
from ...engine import Plan, Request, Session, Step, planned
from ...engine.environment import with_default_arithmetic
from ...engine.numberings import CURRENT, Numbering
from ...engine.plan import plan
from ...errors import BudgetError, InputError, brief, format_count, true_or_false, whole_number
from ...files import FilePath, naming, require_pickle_version
from ...jobs.colex import Counts, colex_ranks, tripartition_count
from ...rings import Array, BinaryField, Modular, Numbers, Poll, Ring, as_numbers
from ...rings.domain import finite_ring, named_ring
from ...rings.primes import is_prime
from ..subsets import MOST_N
from . import elimination, files, verification
from .formulas import FORMULAS
from .merging import Elements, Integers, Rounded, Scalars, merged
from .reduction import Reductions
from .restriction import (
    Group,
    Restricted,
    Terms,
    drop_vanishing,
    narrowed,
    normalise,
    padded_masks,
    side_lengths,
    side_masks,
    simplify,
    totals,
)

T = TypeVar("T")

PICKLE_VERSION = 2
_PICKLED = ("d", "rank", "_formula", "_field", "_is_float")
TOLERANCE = 1e-9  # for each entry of the tensor that float entries give
_FINEST = 2.0**-24  # Floats that are no multiples of this are taken to have been rounded.
MOST_D = 10_000
MOST_ENTRIES = 2**25  # in the matrices built from a formula


class Decomposition:
    """A rank decomposition of the tripartitioning tensor P_d.

    It states that P_d(x, y, z) = scale * sum over r of (x . U[:, r]) (y . V[:, r]) (z . W[:, r]).
    That is checked at random points on its first use in each ring, and in full by `verify`.

    Parameters
    ----------
    U, V, W : array_like of shape (C(3d, d), rank)
        A row for each of `subsets(d)` and a column for each term. The entries are integers,
        Fractions, floats, complex numbers or elements of a galois field.
    scale : number, or array_like of shape (rank,)
        A factor of every term, or a weight for each, which is multiplied into W.

    Attributes
    ----------
    d : int
        The size of each of the three parts.
    rank : int
        The number of terms.

    Examples
    --------
    >>> pratt = Decomposition.pratt(1)
    >>> pratt.d, pratt.rank, pratt.scale
    (1, 4, Fraction(1, 4))
    >>> Decomposition(pratt.U, pratt.V, pratt.W, scale=pratt.scale).verify()
    True
    """

    _formula: str | None = None
    _field: Ring | None = None  # the only ring that it serves, if its entries are field elements
    _is_float = False

    @with_default_arithmetic
    def __init__(self, U: Any, V: Any, W: Any, *, scale: Any = 1) -> None:
        given = {"U": U, "V": V, "W": W, "scale": scale}
        *sides, factor = numbers = [_checked_copy(value, name) for name, value in given.items()]
        self.d, self.rank = _checked_shape(sides)
        if factor.array.shape not in ((), (self.rank,)):
            raise InputError(
                f"scale has shape {factor.array.shape}; it must be one number, or one for each of "
                f"the {self.rank:,} terms"
            )
        self._is_float = any(entries.is_float for entries in numbers)
        fields = {named_ring(entries.field) for entries in numbers if entries.field}
        if len(fields) > 1 or (fields and self._is_float):
            raise InputError("U, V, W and scale mix a field with floats or with another field")
        arrays = [entries.array for entries in numbers]
        if fields:
            self._field = field = fields.pop()
            encoded = [field.encode(e) if e.field else field.lift(e.array) for e in numbers]
            if factor.array.ndim:
                encoded[2:] = field.mul(*encoded[2:]), field.lift(1)
            arrays = [narrowed(np.asarray(field.decode(e)).astype(object)) for e in encoded]
        elif factor.array.ndim:
            weighted = arrays[2].astype(object) * arrays[3].astype(object)
            arrays[2:] = _checked_copy(weighted, "W times scale").array, np.array(1)
        self._matrices = (*arrays[:3], arrays[3].item())
        self._start_caches()

    def _start_caches(self) -> None:
        self._cache = _cache_of_formula(self._formula, self.d) if self._formula else {}
        self._valid_in: set[str] = set()  # rings
        self._known_residual: float | None = None

    @classmethod
    def _by_formula(cls, name: str, d: int) -> Self:
        self = cls.__new__(cls)
        self._formula, self.d = name, whole_number(d, "d", 1, MOST_D)
        self.rank = FORMULAS[name].rank(((self.d,) * 3,))
        self._start_caches()
        return self

    @classmethod
    def pratt(cls, d: int) -> Self:
        """Return Pratt's sum over signs. It needs a ring in which 2 has an inverse.

        Parameters
        ----------
        d : int
            The size of each of the three parts of P_d.

        Returns
        -------
        Decomposition
            A formula of rank 2^(3d - 1).

        Examples
        --------
        >>> Decomposition.pratt(2).rank
        32
        """
        return cls._by_formula("pratt", d)

    @classmethod
    def ryser(cls, d: int) -> Self:
        """Return the sum by inclusion and exclusion, which holds in every ring.

        Parameters
        ----------
        d : int
            The size of each of the three parts of P_d.

        Returns
        -------
        Decomposition
            A formula of rank 2^(3d).

        Examples
        --------
        >>> Decomposition.ryser(2).rank
        64
        """
        return cls._by_formula("ryser", d)

    @classmethod
    def trimmed_pratt(cls, d: int) -> Self:
        """Return Pratt's sum without three Hamming balls of terms. It needs an inverse of 2.

        Parameters
        ----------
        d : int
            The size of each of the three parts of P_d.

        Returns
        -------
        Decomposition
            A formula that is shorter than `pratt` from d = 2 on.

        Examples
        --------
        >>> [Decomposition.trimmed_pratt(d).rank for d in (1, 2, 3, 4)]
        [4, 29, 229, 1847]
        """
        return cls._by_formula("trimmed_pratt", d)

    @classmethod
    def trimmed_ryser(cls, d: int) -> Self:
        """Return Ryser's sum without three Hamming balls of terms. It holds in every ring.

        Parameters
        ----------
        d : int
            The size of each of the three parts of P_d.

        Returns
        -------
        Decomposition
            A formula that is shorter than `ryser`.

        Examples
        --------
        >>> [Decomposition.trimmed_ryser(d).rank for d in (1, 2, 3, 4)]
        [5, 43, 374, 3199]
        """
        return cls._by_formula("trimmed_ryser", d)

    @classmethod
    def naive(cls, d: int) -> Self:
        """Return the decomposition with a term for each tripartition. It holds in every ring.

        Parameters
        ----------
        d : int
            The size of each of the three parts of P_d.

        Returns
        -------
        Decomposition
            A formula of rank (3d)! / d!^3.

        Examples
        --------
        >>> Decomposition.naive(2).rank
        90
        """
        return cls._by_formula("naive", d)

    def _require_matrices(self) -> None:
        entries = 3 * math.comb(3 * self.d, self.d) * self.rank
        if self._formula and entries > MOST_ENTRIES:
            raise BudgetError(
                f"the matrices of {self!r} have {format_count(entries)} entries, above the limit "
                f"of {MOST_ENTRIES:,}; evaluate_P uses its formula and does not need them"
            )

    @cached_property
    def _matrices(self) -> tuple[Any, ...]:
        assert self._formula
        self._require_matrices()
        (u, v, w), coefficients = FORMULAS[self._formula].terms(((self.d,) * 3,))
        scale = abs(coefficients[0])
        return u, v, w * [int(c / scale) for c in coefficients], scale

    @property
    def U(self) -> Array:
        """The linear forms in x.

        Returns
        -------
        ndarray of shape (C(3d, d), rank)
            A copy, with a column for each term.

        Examples
        --------
        >>> Decomposition.pratt(2).U.shape
        (15, 32)
        """
        return self._matrices[0].copy()

    @property
    def V(self) -> Array:
        """The linear forms in y.

        Returns
        -------
        ndarray of shape (C(3d, d), rank)
            A copy, with a column for each term.

        Examples
        --------
        >>> Decomposition.ryser(1).V.shape
        (3, 8)
        """
        return self._matrices[1].copy()

    @property
    def W(self) -> Array:
        """The linear forms in z, which include the signs of the terms.

        Returns
        -------
        ndarray of shape (C(3d, d), rank)
            A copy, with a column for each term.

        Examples
        --------
        >>> Decomposition.naive(1).W.shape
        (3, 6)
        """
        return self._matrices[2].copy()

    @property
    def scale(self) -> Any:
        """The factor that all terms share.

        Returns
        -------
        number
            It is exact unless the entries are floats.

        Examples
        --------
        >>> Decomposition.pratt(2).scale
        Fraction(1, 32)
        """
        return self._matrices[3]

    def __getstate__(self) -> dict[str, Any]:
        names = _PICKLED if self._formula else (*_PICKLED, "_matrices")
        return {"version": PICKLE_VERSION} | {name: getattr(self, name) for name in names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Those of version 1 have no number, and hold caches that are dropped."""
        require_pickle_version(state, PICKLE_VERSION)
        for name in state.keys() & {*_PICKLED, "_matrices"}:
            setattr(self, name, state[name])
        self._start_caches()

    def __repr__(self) -> str:
        if self._formula:
            return f"Decomposition.{self._formula}({self.d})"
        return f"<Decomposition of P_{self.d}, rank {self.rank}>"

    @planned
    def verify(
        self, ring: Any = None, rtol: float | None = None, *, strict: bool = False, **options: Any
    ) -> Plan[bool]:
        """Compare every entry of the decomposition's tensor with that of P_d.

        Parameters
        ----------
        ring : int, "exact" or galois field class, optional
            Where to compare. By default exact entries are compared over the rationals, or in their
            own field. "exact" compares floats by their binary values.
        rtol : float, optional
            The greatest error in an entry for a decomposition of floats, 1e-9 by default.
        strict : bool
            Whether to raise an InputError in place of returning False. Its message names the first
            wrong entry, and the right scale if only that is wrong.

        Returns
        -------
        bool
            Whether all entries agree.

        Examples
        --------
        >>> pratt = Decomposition.pratt(2)
        >>> pratt.verify(), Decomposition(pratt.U, pratt.V, pratt.W, scale=1).verify()
        (True, False)
        """
        request = Request(f"verifying {self!r}", options)
        target = finite_ring(ring) or self._field
        step = self._serving(target)._plan_verification(target, ring, rtol)
        if not true_or_false(strict, "strict"):
            return Plan(request, step)

        def action(session: Session) -> bool:
            if session.run(step):
                return True
            exactly = not self._is_float or isinstance(ring, str)
            fault = self._serving(target)._first_fault(session, target, 0 if exactly else rtol)
            raise InputError(f"{self!r} is not a decomposition of P_{self.d}: {fault}")

        return Plan(request, Step("naming a wrong entry", action, [step]))

    def _first_fault(self, session: Session, ring: Ring | None, rtol: float | None) -> str:
        if ring is not None:
            return verification.first_fault_in_ring(session, self.d, ring, self._elements(ring))
        return verification.first_fault(
            session, self.d, self._terms, TOLERANCE if rtol is None else rtol
        )

    def _plan_verification(self, target: Ring | None, ring: Any, rtol: float | None) -> Step:
        self._require_matrices()
        if target is not None:
            self._require_usable(target)
            u, v, *_ = self._matrices
            return verification.plan_comparison_in_ring(self.d, target, u, v, self._elements)

        def action(session: Session) -> bool:
            if self._is_float and isinstance(ring, str):
                parts = verification.rational_parts(self._matrices)
                return all(
                    verification.holds_exactly(session, self.d, Decomposition(*sides)._terms)
                    for sides in parts
                )
            if self._is_float:
                return self._residual(session) <= (TOLERANCE if rtol is None else rtol)
            return verification.holds_exactly(session, self.d, self._terms)

        return verification.plan_comparison(self.d, self.rank, action)

    @planned
    def reduced(self, ring: Any = None, **options: Any) -> Plan["Decomposition"]:
        """Shorten the decomposition by merging terms and eliminating linear dependence.

        Parameters
        ----------
        ring : int or galois field class, optional
            A finite field to eliminate in, which is then the only ring that the result serves. By
            default it is the field of the entries. Over the rationals it may add denominators.

        Returns
        -------
        Decomposition
            One whose rank is no greater.

        Examples
        --------
        >>> Decomposition.pratt(2).reduced().rank
        29
        """
        request = Request(f"reducing {self!r}", options)
        field = finite_ring(ring) or self._field
        if (exact := self._serving(field)) is not self:
            return plan(exact.reduced, ring, **options)
        if isinstance(field, Modular) and not is_prime(field.modulus):
            raise InputError(
                f"elimination needs a field, but {field.modulus} is not prime; pass a prime"
            )
        self._require_matrices()
        if field:
            self._require_usable(field)

        def action(session: Session) -> Decomposition:
            if field:
                sides = elimination.over_field(field, self._elements(field), session.keep_time)
                return self._over(field, sides) if sides[0].size else self
            sides = elimination.over_numbers(self._terms, session.keep_time)
            return Decomposition(*sides) if 0 < sides[0].shape[1] < self.rank else self

        return Plan(request, elimination.plan_elimination(self.d, self.rank, field, action))

    @with_default_arithmetic
    def restricted(self, a: int, b: int, c: int) -> tuple[Array, Array, Array]:
        """Restrict the decomposition to P(a, b, c), and merge the terms that become alike.

        Parameters
        ----------
        a, b, c : int
            The sizes of the three parts, each from 0 to d.

        Returns
        -------
        U, V, W : ndarray
            They have a column for each term, and the scale is multiplied into W. The rows of U
            follow ``subsets(a, of=a + b + c)``, and those of V and W likewise.

        Examples
        --------
        >>> [factor.shape for factor in Decomposition.trimmed_pratt(3).restricted(2, 2, 2)]
        [(15, 29), (15, 29), (15, 29)]
        """
        counts = (
            whole_number(a, "a", most=self.d),
            whole_number(b, "b", most=self.d),
            whole_number(c, "c", most=self.d),
        )
        rank = self._most_terms((counts,)) if all(counts) else tripartition_count(counts)
        if (entries := rank * sum(side_lengths((counts,)))) > MOST_ENTRIES:
            raise BudgetError(
                f"the restriction to {counts} has {format_count(entries)} entries, above the limit "
                f"of {MOST_ENTRIES:,}; choose smaller sizes"
            )
        (u, v, w), coefficients = self._of_group((counts,), lambda: None)
        weights = np.array(coefficients, object)
        if field := self._field:
            w = field.decode(field.mul(self._lift(field, w), self._lift(field, weights)))
            return u.copy(), v.copy(), narrowed(w.astype(object))
        return u.copy(), v.copy(), _checked_copy(w.astype(object) * weights, "W").array

    @classmethod
    def _over(cls, field: Ring, sides: Iterable[Array]) -> Self:
        """Make a decomposition from matrices that are already encoded in `field`."""
        self = cls(*(field.decode(side).astype(object) for side in sides))
        self._field = field
        return self

    @with_default_arithmetic
    def save(self, path: FilePath) -> None:
        """Write the decomposition to a file that this and every later release can load.

        Parameters
        ----------
        path : str or os.PathLike
            A name that ends in .json or .npz.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Decomposition.pratt(2).save(f"{folder}/pratt.json")
        """
        matrices = () if self._formula else self._matrices
        files.write(path, files.Stored(self.d, self.rank, self._formula, self._field, matrices))

    @classmethod
    @with_default_arithmetic
    def load(cls, path: FilePath) -> Self:
        """Read a file that `save` wrote, or ``np.savez(path, U=U, V=V, W=W)``.

        The latter may have a `scale` too. The files of the Complexity Pairs Dataset are also read.

        Parameters
        ----------
        path : str or os.PathLike
            The file.

        Returns
        -------
        Decomposition
            It is not verified yet.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Decomposition.pratt(2).reduced().save(f"{folder}/short.npz")
        ...     Decomposition.load(f"{folder}/short.npz")
        <Decomposition of P_2, rank 29>
        """
        with naming(path):
            stored = files.read(path)
            if stored.formula:
                return cls._by_formula(stored.formula, stored.d or 0)
            self = cls(*stored.matrices[:3], scale=stored.matrices[3])
            stored.require_matching(self.d, self.rank)
            self._field = stored.field
            return self

    # The rest serves the scaled route.

    @cached_property
    def _terms(self) -> Terms:
        """The terms that do not vanish. Exact ones have primitive integer columns."""
        *sides, scale = self._matrices
        coefficients = [scale] * self.rank
        if self._is_float:
            dtype = complex if any(map(np.iscomplexobj, self._matrices)) else float
            terms = Terms(tuple(side.astype(dtype) for side in sides), [dtype(scale)] * self.rank)
            return drop_vanishing(terms)
        if isinstance(self._field, BinaryField):
            u, v, w = (side.astype(np.uint64) for side in sides)
            return Terms((u, v, self._field.mul(w, np.array(scale, np.uint64))), [1] * self.rank)
        for index, side in enumerate(sides):
            integers, common = elimination.cleared(side.astype(object))
            sides[index] = narrowed(integers)
            coefficients = [Fraction(c, k) for c, k in zip(coefficients, common, strict=True)]
        return normalise(drop_vanishing(Terms(tuple(sides), coefficients)), CURRENT)

    def _serving(self, ring: Ring | None) -> "Decomposition":
        """Return the decomposition or, for an exact ring, its floats as fractions if they are."""
        return self if ring is None or ring.takes_floats else self._as_fractions or self

    @cached_property
    def _as_fractions(self) -> "Decomposition | None":
        """The floats as the short binary fractions that they are, if those are exactly right."""
        if not self._is_float or self._is_complex:
            return None
        if any(np.any(np.asarray(entries, float) % _FINEST) for entries in self._matrices):
            return None
        *sides, scale = map(np.frompyfunc(Fraction, 1, 1), self._matrices)
        exact = Decomposition(*sides, scale=scale)
        return exact if exact.verify(progress=False) else None

    @cached_property
    def _denominator(self) -> int:
        if self._formula:
            return FORMULAS[self._formula].denominator
        return 1 if self._is_float else math.lcm(*(c.denominator for c in self._terms.coefficients))

    @property
    def _is_complex(self) -> bool:
        return self._is_float and np.iscomplexobj(self._terms.sides[0])

    @property
    def _identity(self) -> Any:
        """What a checkpoint hashes to know this decomposition."""
        return repr(self) if self._formula else (str(self._field), self._matrices)

    def _residual(self, session: Session) -> float:
        if self._known_residual is None:
            self._known_residual = verification.residual(session, self.d, self._terms)
        return self._known_residual

    def _most_terms(self, group: Group) -> int:
        return FORMULAS[self._formula].rank(group) if self._formula else self.rank

    def _cached(self, key: Any, make: Callable[[], T]) -> T:
        if key not in self._cache:
            self._cache[key] = make()
        return cast(T, self._cache[key])

    def _scalars(self, terms: Terms) -> Scalars:
        if isinstance(self._field, Modular | BinaryField):
            return Elements(self._field)
        return Rounded() if self._is_float else Integers(terms)

    def _merged(self, terms: Terms) -> Terms:
        scalars = self._scalars(terms)
        return scalars.terms(merged(scalars.weighted(terms), scalars))

    def _reduced(self, counts: Counts, poll: Poll) -> Terms:
        """Return a short decomposition of P(a, b, c), for counts from 1 to d."""
        if self._formula:
            return self._merged(FORMULAS[self._formula].terms((counts,)))
        reductions = self._cached(
            "reductions", lambda: Reductions(self.d, self._terms, self._scalars(self._terms))
        )
        return reductions.terms(counts, poll)

    def _restrict(self, group: Group, numbering: Numbering, poll: Poll) -> Restricted:
        def make() -> Restricted:
            is_reduced = numbering.reduces_restrictions
            terms = self._of_group(group, poll) if is_reduced else self._padded(group)
            if not isinstance(self._field, BinaryField):
                return simplify(terms, numbering)
            (u, v, w), weights = drop_vanishing(terms)  # bit patterns do not merge as integers
            w = self._field.mul(w.astype(np.uint64), np.array(weights, np.uint64))
            return Restricted((u.T, v.T, w.T), 1)

        return self._cached((group, numbering.version), make)

    def _of_group(self, group: Group, poll: Poll) -> Terms:
        if not all(totals(group)):  # an inner product, which nothing shortens
            return FORMULAS["naive"].terms(group)
        if self._formula:
            return self._merged(FORMULAS[self._formula].terms(group))
        sides, coefficients = self._reduced(totals(group), poll)
        rows = (side[colex_ranks(side_masks(group, i))] for i, side in enumerate(sides))
        return self._merged(Terms(tuple(rows), coefficients))

    def _padded(self, group: Group) -> Terms:
        """Restrict by padding, as numbering 1 of the checkpoints requires."""
        if self._formula:
            return FORMULAS[self._formula].terms(group)
        rows = zip(self._terms.sides, padded_masks(group, self.d), strict=True)
        return self._terms._replace(sides=tuple(side[colex_ranks(masks)] for side, masks in rows))

    def _lift(self, ring: Ring, entries: Array) -> Array:
        is_pattern = isinstance(self._field, BinaryField)
        return np.ascontiguousarray(entries, np.uint64) if is_pattern else ring.lift(entries)

    def _elements(self, ring: Ring) -> tuple[Array, ...]:
        """Return U, V and W in the ring, with the coefficients multiplied into W."""
        u, v, w = (self._lift(ring, side) for side in self._terms.sides)
        return u, v, ring.mul(w, ring.lift(self._terms.coefficients))

    def _require_usable(self, ring: Ring) -> None:
        if self._is_float and not ring.takes_floats:
            raise InputError(
                f"{self!r} has float entries that do not give P_{self.d} exactly, so it serves "
                f"floats only; search_decomposition({self.d}, {self.rank}, start=...) can round it"
            )
        is_binary = isinstance(self._field, Modular) and self._field.modulus == 2
        if self._field not in (None, ring) and not (is_binary and isinstance(ring, BinaryField)):
            raise InputError(
                f"{self!r} has entries in {self._field} and serves no other ring; pass input in "
                "that field, or name it with ring="
            )
        if not ring.inverts(self._denominator):
            raise InputError(
                f"{self!r} divides by {brief(self._denominator)}, which has no inverse in {ring}; "
                f"Decomposition.ryser({self.d}) holds in every ring"
            )


@lru_cache(8)
def _cache_of_formula(name: str, d: int) -> dict[Any, Any]:
    """Return a cache that equal formulas share, since users make one afresh for each call."""
    return {}


def _checked_copy(value: Any, name: str) -> Numbers:
    """Copy the value, since a decomposition is checked once and must not change afterwards."""
    numbers = as_numbers(value, name).on_host()
    numbers.require_finite()
    if numbers.is_float:
        return numbers.with_array(
            numbers.array.astype(complex if numbers.kind == "complex" else float)
        )
    exact = numbers.array.astype(object)
    return numbers.with_array(exact if numbers.kind == "rational" else narrowed(exact))


def _checked_shape(sides: list[Numbers]) -> tuple[int, int]:
    shapes = [side.array.shape for side in sides]
    if len(set(shapes)) > 1 or len(shapes[0]) != 2 or not shapes[0][1]:
        raise InputError(f"U, V and W have shapes {shapes}; all three must be (side, rank)")
    side, rank = shapes[0]
    for d in range(1, MOST_N + 1):
        if math.comb(3 * d, d) == side:
            return d, rank
    raise InputError(
        f"U, V and W have {side} rows, but P_d has C(3d, d) subsets: 3, 15, 84, 495, ...; "
        "if their rows are the terms, transpose them"
    )
