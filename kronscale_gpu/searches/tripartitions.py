"""Three sets, one from each of three families, that partition all their elements."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ..engine import CappedStep, Options, Plan, Request, Session, planned
from ..errors import InputError, brief
from ..graphs.labels import in_fixed_order, rows_of_labels
from ..jobs.colex import Counts, sizes_from
from ..rings import Array, as_numbers
from ..tensors.subsets import MOST_ELEMENTS
from ..tensors.tripartition.choosing import direct_cost, join_cost
from ..tensors.tripartition.evaluate import plan_sum
from ..tensors.tripartition.routes import route_for
from ..tensors.tripartition.sides import Family

Witness = tuple[frozenset[Any], ...]
Families = Sequence[Array]  # three arrays of increasing bitmasks

_OPERATION_SECONDS = 1e-10
_FEW_PAIRS = 1 << 16  # So many are tried at once in numpy.


@planned
def find_tripartition(F: Any, G: Any, H: Any, **options: Unpack[Options]) -> Plan[Witness | None]:
    """Find a set in each of three families such that the three partition all the elements.

    Parameters
    ----------
    F, G, H : collections of sets
        The sets may have any sizes, and hold any hashable labels. The elements are all labels that
        occur in some set, and there may be up to 63.

    Returns
    -------
    tuple of three frozensets, or None
        A checked partition, with its sets in the order of the families. None is certain.

    Examples
    --------
    >>> found = find_tripartition([{"a"}, {"a", "b"}], [{"b", "c"}, {"c"}], [{"b", "d"}])
    >>> [sorted(part) for part in found]
    [['a'], ['c'], ['b', 'd']]
    """
    request = Request("finding a tripartition", options)
    if request.settings.ring is not None:
        raise InputError(f"{request.label} counts in a ring of its own; leave ring= out")
    bits: dict[Any, int] = {}
    families = [
        _bitmasks(family, name, bits) for name, family in zip("FGH", (F, G, H), strict=True)
    ]
    x, y, z = map(_by_size, families)
    candidates = [
        ((a, b, c), [x[a], y[b], z[c]]) for a in x for b in y if (c := len(bits) - a - b) in z
    ]
    candidates.sort(key=lambda candidate: _cost(*candidate))

    def action(session: Session) -> Witness | None:
        for done, (counts, sets) in enumerate(candidates):
            session.keep_time(done / len(candidates))
            if _has_partition(session, counts, sets):
                masks = _partition(session, counts, sets)
                is_listed = all(
                    mask in family for mask, family in zip(masks, families, strict=True)
                )
                if not (
                    is_listed and sum(masks) == masks[0] | masks[1] | masks[2] == 2 ** len(bits) - 1
                ):
                    raise AssertionError(f"{masks} is no tripartition; please report this")
                return tuple(frozenset(k for k in bits if bits[k] & mask) for mask in masks)
        return None

    seconds = 1e-3 + _OPERATION_SECONDS * sum(_cost(*candidate) for candidate in candidates)
    name = f"a count for each of {len(candidates):,} triples of sizes, until one is not zero"
    backend = "cuda" if request.devices.insists_on_gpu else request.devices.cpu.name
    return Plan(
        request, CappedStep(name, action, seconds=seconds, method="search", backend=backend)
    )


def _bitmasks(family: Any, name: str, bits: dict[Any, int]) -> Array:
    """Return a family's sets as bitmasks. `bits` gains a bit for each new label."""
    is_unordered = isinstance(family, set | frozenset)
    masks = []
    for row in in_fixed_order(family, name) if is_unordered else rows_of_labels(family, name):
        try:
            members = set(row) if type(row) in (set, frozenset, tuple, list) else None
            if members is None or not members <= bits.keys():
                members = set(labels := in_fixed_order(row, f"a set of {name}"))
                for label in labels:
                    bits.setdefault(label, 1 << min(len(bits), MOST_ELEMENTS))
        except TypeError:
            raise InputError(f"{name} holds {brief(row)}, whose labels must be hashable") from None
        if len(bits) > MOST_ELEMENTS:
            raise InputError(
                f"with the set {brief(row)} of {name} there are {len(bits):,} elements, above the "
                f"limit of {MOST_ELEMENTS}; count_set_partitions takes more"
            )
        masks.append(sum(map(bits.__getitem__, members)))
    return np.unique(np.array(masks, np.int64))


def _by_size(sets: Array) -> dict[int, Array]:
    sizes = np.bitwise_count(sets)
    return {size: sets[sizes == size] for size in np.unique(sizes).tolist()}


def _costs(counts: Counts, families: Families) -> tuple[float, float]:
    n = sizes_from(counts)
    return join_cost(n, list(map(len, families))), direct_cost(n)


def _cost(counts: Counts, families: Families) -> float:
    return min(_costs(counts, families))


def _has_partition(session: Session, counts: Counts, families: Families) -> bool:
    """Count the partitions, by sums that cannot cancel: positive floats, or exact integers."""
    if not all(map(len, families)):
        return False
    by_join, directly = _costs(counts, families)
    is_join = by_join < directly and not session.devices.insists_on_gpu
    ones = (np.ones(len(sets), float if is_join else np.int8) for sets in families)
    sides = list(map(Family, families, map(as_numbers, ones, "FGH")))
    n, method = sizes_from(counts), "join" if is_join else "direct"
    return bool(session.follow(plan_sum(session, n, sides, route_for(n or 1, None), method)[0]))


def _partition(session: Session, counts: Counts, families: Families) -> list[int]:
    """Return a partition, given that there is one.

    The top element goes to the first side that leaves a partition of the rest. Each such count has
    one element fewer than the last, and so costs about half as much.
    """
    x, y, z = families
    everything, top = 2 ** sum(counts) - 1, 2 ** sum(counts) // 2
    if len(x) * len(y) <= _FEW_PAIRS:
        a, b = np.nonzero(x[:, None] & y == 0)
        first = np.isin(rest := everything ^ x[a] ^ y[b], z).argmax()
        return [int(x[a[first]]), int(y[b[first]]), int(rest[first])]
    *tried, last = [side for side in range(3) if counts[side]]

    def given_to(owner: int) -> tuple[Counts, Families]:
        a, b, c = (count - 1 if side == owner else count for side, count in enumerate(counts))
        kept = (sets[(sets >= top) == (side == owner)] for side, sets in enumerate(families))
        return (a, b, c), [sets & top - 1 for sets in kept]

    owner = next((side for side in tried if _has_partition(session, *given_to(side))), last)
    masks = _partition(session, *given_to(owner))
    masks[owner] |= top
    return masks
