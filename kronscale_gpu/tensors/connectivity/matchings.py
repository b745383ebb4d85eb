"""Perfect matchings of a bag's slots, and the basis of them that works modulo 2 (section 7).

A set of ends is a bitmask, and a matching is a sorted tuple of sorted pairs.
"""

from collections.abc import Iterable
from functools import lru_cache

Edge = tuple[int, int]
Matching = tuple[Edge, ...]
_CACHED = 1 << 18


def members(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def ends_of(edges: Iterable[Edge]) -> int:
    return sum(1 << u | 1 << v for u, v in edges)


def basis_size(ends: int) -> int:
    return 1 << max(0, ends.bit_count() // 2 - 1)


def opposite(ends: int, index: int) -> int:
    """Return the one basis matching that makes a single cycle with the given one."""
    return index ^ basis_size(ends) - 1


@lru_cache(_CACHED)
def basis_matching(ends: int, index: int) -> Matching:
    """Return a basis matching. Bit k of `index` says if end 2k + 1 or 2k + 2 meets the open one."""
    if not ends:
        return ()
    (opened, *middle, last), edges = members(ends), []
    for k in range(len(middle) // 2):
        choice = index >> k & 1
        edges.append((opened, middle[2 * k + choice]))
        opened = middle[2 * k + 1 - choice]
    return tuple(sorted([*edges, (opened, last)]))


def glue(edges: Iterable[Edge]) -> tuple[Matching, int]:
    """Return the ends of the paths in a multigraph of degree at most 2, and its number of
    cycles.
    """
    mates: dict[int, int] = {}
    cycles = 0
    for u, v in edges:
        a, b = mates.pop(u, u), mates.pop(v, v)
        if a == v:
            cycles += 1
        else:
            mates[a], mates[b] = b, a
    return tuple(sorted(edge for edge in mates.items() if edge[0] < edge[1])), cycles


@lru_cache(_CACHED)
def in_basis(matching: Matching) -> tuple[int, ...]:
    """Return the basis matchings whose sum modulo 2 closes one cycle just when `matching` does."""
    ends = members(ends_of(matching))
    mates = {u: v for edge in matching for u, v in (edge, edge[::-1])}
    found = []

    def extend(k: int, opened: int, index: int) -> None:
        if 2 * k + 2 >= len(ends):
            return found.append(index)
        for choice in (0, 1):
            met = ends[2 * k + 1 + choice]
            a, b = mates[opened], mates[met]
            if a != met:  # which would close a cycle early
                mates[a], mates[b] = b, a
                extend(k + 1, ends[2 * k + 2 - choice], index | (1 - choice) << k)
                mates[a], mates[b] = opened, met

    extend(0, ends[0] if ends else 0, 0)
    return tuple(found)


@lru_cache(_CACHED)
def glued_basis(left: int, a: int, right: int, b: int) -> tuple[tuple[int, ...], int]:
    """Glue two basis matchings. Return their paths in the basis, and the number of cycles.

    If there is a cycle, no paths are returned.
    """
    paths, cycles = glue(basis_matching(left, a) + basis_matching(right, b))
    return () if cycles else in_basis(paths), cycles
