"""A leaf in a GPU's shared memory, and its runs dealt to warps.

Each slice of the unrolled elements starts on a multiple of 16 bytes, so that it is read by the
widest loads. Those serve eight lanes at a time, which are eight sibling leaves in different banks.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...rings import Array
from ..colex import Counts, Sizes, counts_of, splits_of
from .leaves import lengths_of, runs_of

LOAD_BYTES = 16
_NO_SHAPE = 63  # It matches none, so such a run adds nothing.
_MOST_DOUBLED = 0.12  # of the kinds of leaf
_LEAST_PAIRS = 4  # of a piece of a run, which ends by loading the factored side


@lru_cache(256)
def _places(leaf: int, count: int, unrolled: int, itemsize: int) -> Array:
    """Return the byte at which each entry of a side lies, and then the side's end."""
    low = unrolled if leaf >= unrolled else 0
    below = count - np.bitwise_count(np.arange(2 ** (leaf - low))).astype(int)
    lengths = np.array([math.comb(low, k) for k in below[(below >= 0) & (below <= low)]])
    padded = -(-lengths * itemsize // LOAD_BYTES) * LOAD_BYTES
    shifts = padded.cumsum() - padded - itemsize * (lengths.cumsum() - lengths)
    return np.append(itemsize * np.arange(lengths.sum()) + shifts.repeat(lengths), padded.sum())


class Room(NamedTuple):
    """The way in which sibling leaves share a block's shared memory."""

    siblings: int
    leaf_bytes: int  # from one to the next, which spreads them over the banks
    most_entries: int  # A leaf with more takes the room of two.

    @property
    def bytes(self) -> int:
        return self.siblings * self.leaf_bytes


@lru_cache(256)
def room_for(
    leaf: int, n: Sizes, unrolled: int, itemsize: int, siblings: int, wanted_bytes: int
) -> Room:
    """Lay out so many siblings. The few largest leaves count double, if the rest then fit."""
    sizes = sorted(
        (
            sum(lengths_of(counts)),
            sum(int(_places(leaf, k, unrolled, itemsize)[-1]) for k in counts),
        )
        for counts in splits_of(leaf, n)
    )

    def room(most_entries: int) -> Room:
        needed = max(size / 2 if entries > most_entries else size for entries, size in sizes)
        step = 8 * LOAD_BYTES // siblings
        return Room(siblings, (math.ceil(needed / step) | 1) * step, most_entries)

    largest = sizes[::-1][: 1 + int(_MOST_DOUBLED * len(sizes)) if siblings > 1 else 1]
    rooms = [room(entries) for entries, _ in largest]
    return next((choice for choice in rooms if choice.bytes <= wanted_bytes), rooms[0])


class WarpRuns(NamedTuple):
    """The tables of `tree_products`. The last three are like `Runs`, with places in bytes."""

    paddings: Array  # [a side's count] a `Padding`
    places: Array
    run_bounds: Array
    runs: Array  # [run] a `WarpRun`
    pairs: Array


@lru_cache(64)
def warp_runs(
    leaf: int, n: Sizes, unrolled: int, itemsize: int, width: int, warps: int
) -> WarpRuns:
    """Deal the runs to so many warps, each of which takes `width` runs at a time."""
    sides = [_places(leaf, k, unrolled, itemsize) for k in range(min(leaf, max(counts_of(n))) + 1)]
    firsts = np.cumsum([0, *map(len, sides)])
    paddings = np.column_stack([firsts[:-1], [side[-1] for side in sides]])
    plain = runs_of(leaf, n, unrolled)
    bounds, all_runs, all_pairs = np.zeros_like(plain.run_bounds), [], []
    run_count = pair_count = 0
    for counts in splits_of(leaf, n):
        places = _joined(sides, counts)
        runs = _in_warps(plain.runs[slice(*plain.run_bounds[counts[:2]])], width, warps)
        shapes, factored, first, lengths = runs.T
        starts = lengths.cumsum() - lengths
        pairs = np.arange(lengths.sum()) + (first - starts).repeat(lengths)
        starts += pair_count
        all_runs.append(np.column_stack([shapes, places[factored], starts, starts + lengths]))
        all_pairs.append(places[plain.pairs[pairs]])
        bounds[counts[:2]] = run_count, run_count + len(runs)
        run_count, pair_count = run_count + len(runs), pair_count + len(pairs)
    pairs = np.concatenate([*all_pairs, [[0, 0]]]).astype(np.uint16)  # One more is loaded ahead.
    runs = np.concatenate(all_runs).astype(np.int32)
    runs[:, :2] = np.column_stack([runs[:, :2], pairs[runs[:, 2]]]).astype("<u2").view("<i4")
    return WarpRuns(
        paddings.astype(np.int32),
        np.concatenate(sides).astype(np.uint16),
        bounds,
        runs,
        pairs,
    )


def _joined(sides: list[Array], counts: Counts) -> Array:
    """Return the places of x, y and z end to end."""
    starts = np.cumsum([0, *(sides[count][-1] for count in counts)])
    return np.concatenate([sides[k][:-1] + start for k, start in zip(counts, starts, strict=False)])


def _in_warps(runs: Array, width: int, warps: int) -> Array:
    """Return runs as (shape, place, first pair, pairs), so that a warp's are alike.

    Long runs are cut, so that no warp holds up the others, and the longest warps come first.
    """
    shapes, places, first, end = runs.T.astype(int)
    most = max(_LEAST_PAIRS, -(-(end - first).sum() // (width * warps)))
    counts = -(-(end - first) // most)
    run = np.arange(len(runs)).repeat(counts)
    piece = np.arange(len(run)) - (counts.cumsum() - counts)[run]
    start, stop = ((end - first)[run] * border // counts[run] for border in (piece, piece + 1))
    pieces = np.column_stack([shapes[run], places[run], first[run] + start, stop - start])
    pieces = pieces[np.argsort(start - stop, kind="stable")]
    in_warps = []
    for shape in sorted(set(shapes.tolist())):
        alike = pieces[pieces[:, 0] == shape]
        idle = np.tile([_NO_SHAPE, 0, 0, 0], (-len(alike) % width, 1))
        in_warps.append(np.concatenate([alike, idle]).reshape(-1, width, 4))
    found = np.concatenate(in_warps)
    return found[np.argsort(-found[:, 0, 3], kind="stable")].reshape(-1, 4)
