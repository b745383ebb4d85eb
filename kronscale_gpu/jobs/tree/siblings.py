"""A tree's terms in chunks of siblings, as kernels/tree/siblings.cuh reads them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...rings import Array, Ring
from .tree import Tree

MOST_SIBLINGS = 8


class Chunks(NamedTuple):
    """The part of the tables that is the same in every ring."""

    chunks: Array  # [term] a `Chunk`
    slices: Array  # [read]
    entries: Array  # [read][term of its chunk] an entry of the tree, or one of the next two

    def tables(self, ring: Ring, entries: Array) -> dict[str, Array]:
        one, minus_one = ring.units
        coefficients = np.concatenate([entries, [one], ring.zeros(1)])[self.entries]
        masks = self.entries != _UNUSED, coefficients == one, coefficients == minus_one
        bits = np.packbits([*masks, np.zeros_like(masks[0])], 2, "little")[..., 0]
        reads = np.column_stack([self.slices, np.ascontiguousarray(bits.T).view("<i4")])
        return {
            "chunks": self.chunks,
            "reads": reads.astype(np.int32),
            "coefficients": coefficients,
        }


_LONE, _UNUSED = -2, -1


@lru_cache(64)
def chunks_of(tree: Tree, leaf_siblings: int) -> Chunks:
    """Cut each split's terms into chunks, which for the last block have `leaf_siblings` terms.

    Above the leaves a term with a lone entry is only an address, and reads nothing.
    """
    ranks = np.concatenate([block.ranks for block in tree.blocks])
    terms = np.arange(ranks.sum())
    in_split = terms - (ranks.cumsum() - ranks).repeat(ranks)
    is_leaf = terms >= len(terms) - tree.blocks[-1].terms
    places = in_split % np.where(is_leaf, leaf_siblings, MOST_SIBLINGS)
    chunks = np.cumsum(places == 0) - 1

    firsts, ends = tree.sparse.bounds.reshape(-1, 2).T
    rows = np.arange(len(firsts)).repeat(ends - firsts)  # [entry] its term and side
    entries = np.arange(len(rows)) + (firsts - np.cumsum(ends - firsts) + ends - firsts)[rows]
    is_lone = (ends - firsts == 1)[rows]
    is_read = is_leaf[rows // 3] | ~is_lone
    (term, side), slices = np.divmod(rows[is_read], 3), tree.tables["slices"][entries[is_read]]
    slice_count = len(tree.tables["offsets"])
    keys, reads = np.unique((3 * chunks[term] + side) * slice_count + slices, return_inverse=True)
    used = np.full((len(keys), MOST_SIBLINGS), _UNUSED)
    used[reads, places[term]] = np.where(is_lone, _LONE, entries)[is_read]

    first_reads = np.searchsorted(keys, (3 * chunks[:, None] + np.arange(4)) * slice_count)
    first_reads[:, 3] += (places << 24 | np.bincount(chunks)[chunks] << 28) - first_reads[:, 2]
    return Chunks(first_reads.astype(np.int32), keys % slice_count, used)
