"""The calls and objects that release b63d101 stored, beside those that the first release had."""

import itertools

import calls
import numpy as np
import scipy.sparse
from calls import complexes, in_kinds, integers, reals, symmetric

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout


def dict_sides(draw, keys, n=6):
    """Return x, y and z of P_n as dicts, each of which holds a different third of the sets."""
    sets = list(itertools.combinations(range(3 * n), n))
    return [
        dict(zip(map(keys, sets[side::3]), values.tolist(), strict=True))
        for side, values in enumerate(draw(3, len(sets) // 3))
    ]


def bitmask(members):
    return sum(1 << member for member in members)


def sums_of(draw):
    trimmed = Decomposition.trimmed_pratt
    return {
        "dicts": lambda **o: ks.evaluate_P(6, *dict_sides(draw, frozenset), **o),
        "dicts-lex": lambda **o: ks.evaluate_P(6, *dict_sides(draw, bitmask), order="lex", **o),
        "dicts-scaled": lambda **o: ks.evaluate_P(6, *dict_sides(draw, tuple), trimmed(2), **o),
        "direct-lex": lambda **o: ks.evaluate_P(6, *draw(3, 18564), order="lex", **o),
        "direct-batch": lambda **o: ks.evaluate_P(3, *draw(3, 7, 84), **o),
        "tree": lambda **o: ks.evaluate_P(5, *draw(3, 3003), trimmed(3), **o),
        "tree-layout": lambda **o: ks.evaluate_P(
            5, *draw(3, 3003), Decomposition.trimmed_ryser(2), layout=Layout(3), **o
        ),
        "permanent-sparse": lambda **o: ks.permanent(
            scipy.sparse.csr_array(draw(14, 14)), method="sieve", **o
        ),
        "permanent-atol": lambda **o: ks.permanent(draw(18, 18), atol=1e-3, **o),
        "hafnian-repeats": lambda **o: ks.hafnian(
            symmetric(draw(7, 7)), repeats=[2, 1, 3, 2, 4, 2, 2], loops=draw(7), method="sieve", **o
        ),
    }


def passes_of(draw):
    """Return the calls that cannot be cut into shards, or that take another job when they are."""
    rows, cols = [6, 5, 7, 5, 6, 7, 6], [5, 5, 6, 7, 6, 6, 7]
    return {
        "permanent-roots": lambda **o: ks.permanent(draw(7, 7), rows=rows, cols=cols, **o),
        "permanent-patterns": lambda **o: ks.permanent(
            draw(4, 4), rows=[rows[:4], cols[:4]], cols=[cols[:4], rows[:4]], **o
        ),
        "permanent-minors": lambda **o: ks.permanent_minors(draw(17, 18), **o),
        "permanent-gradient": lambda **o: ks.permanent_gradient(draw(17, 17), **o)[0],
        "hafnian-roots": lambda **o: ks.hafnian(symmetric(draw(4, 4)), repeats=[12, 9, 11, 8], **o),
        "hafnian-gradient": lambda **o: ks.hafnian_gradient(symmetric(draw(20, 20)), **o)[0],
    }


KINDS = {"real": reals, "complex": complexes, "exact": integers}
SUMS = calls.SUMS | in_kinds(sums_of, **KINDS)
UNSHARDED = calls.UNSHARDED | in_kinds(passes_of, real=reals, complex=complexes)
UNSHARDED["gradient-dicts.exact"] = lambda **o: ks.gradient_P(
    3, *dict_sides(lambda *shape: integers(*shape) ** 5, tuple, 3), **o
)[2]
# In this release a search or a single task settles these calls, which leaves nothing to resume.
del UNSHARDED["path-auto"], UNSHARDED["triples-auto"], UNSHARDED["minors.real"]

# P_1 has no decomposition of these ranks, so both searches go on until their time is up.
ENDLESS = {
    "flips": lambda **o: ks.search_decomposition(1, 3, ring=2, **o),
    "fits": lambda **o: ks.search_decomposition(1, 2, **o),
}


def decompositions():
    used = calls.as_matrices(Decomposition.trimmed_pratt(2))
    ks.evaluate_P(4, *np.ones((3, 495)), used)
    return calls.decompositions() | {
        "trimmed": Decomposition.trimmed_pratt(3),
        "trimmed-ryser": Decomposition.trimmed_ryser(2),
        "trimmed-used": used,
    }
