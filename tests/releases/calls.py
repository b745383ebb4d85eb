"""The calls and objects whose stored forms are pinned. They use public names only."""

from fractions import Fraction

import networkx as nx
import numpy as np
import scipy.linalg

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout, circuits


def integers(*shape, below=1000):
    """The same on every machine and under every numpy."""
    values = [pow(48271, 7 + i * i, 2**31 - 1) % below for i in range(int(np.prod(shape)))]
    return np.array(values).reshape(shape)


def reals(*shape):
    return 0.5 + integers(*shape) / 1024


def complexes(*shape):
    real, imaginary = reals(2, *shape)
    return real + 1j * (imaginary - 1)


def phases():
    """All of one size but for rounding, so the last bit of `abs` could pick the dividing row."""
    return np.exp(2j * np.pi * np.random.default_rng(2).random((21, 21)))


def symmetric(matrix):
    return matrix + matrix.T


def as_matrices(formula, dtype=object):
    sides = (side.astype(dtype) for side in (formula.U, formula.V, formula.W))
    return Decomposition(*sides, scale=formula.scale if dtype is object else float(formula.scale))


def product_of_forms(coefficients):
    variables, product = circuits.Circuit.variables(len(coefficients)), 1
    for row in coefficients.tolist():
        product = product * sum(c * v for c, v in zip(row, variables, strict=True))
    return product


def sums_of(draw):
    """A call for each kind of job, on numbers of one kind."""
    pairs, pratt = [[i, j] for i in range(12) for j in range(i)], Decomposition.pratt
    uneven = draw(21, 21) * 3 ** integers(21, 1, below=5)
    return {
        "direct": lambda **o: ks.evaluate_P(6, *draw(3, 18564), **o),
        "scaled": lambda **o: ks.evaluate_P(4, *draw(3, 495), pratt(3), **o),
        "scaled-matrices": lambda **o: ks.evaluate_P(4, *draw(3, 495), as_matrices(pratt(3)), **o),
        "scaled-groups": lambda **o: ks.evaluate_P(
            4, *draw(3, 495), as_matrices(pratt(2)), layout=Layout(2, 3), **o
        ),
        "power": lambda **o: ks.evaluate_kron_power(*draw(3, 2, 5), 5, *draw(3, 32), **o),
        "permanent": lambda **o: ks.permanent(uneven, **o),
        "permanent-batch": lambda **o: ks.permanent(draw(7, 9, 9), **o),
        "permanent-rows": lambda **o: ks.permanent(
            draw(5, 4), rows=[1, 2, 3, 1, 2], cols=[4, 2, 2, 3], **o
        ),
        "permanent-blocks": lambda **o: ks.permanent(
            scipy.linalg.block_diag(*draw(2, 13, 13)), **o
        ),
        "permanent-cut": lambda **o: ks.permanent(draw(9, 9), decomposition=pratt(2), **o),
        "hafnian": lambda **o: ks.hafnian(symmetric(draw(32, 32)), **o),
        "hafnian-loops": lambda **o: ks.hafnian(symmetric(draw(13, 13)), True, **o),
        "hafnian-cut": lambda **o: ks.hafnian(symmetric(draw(12, 12)), method="tensor", **o),
        "partitions": lambda **o: ks.count_set_partitions(
            pairs, 12, weights=draw(66), method="sieve", **o
        ),
        "coefficient": lambda **o: circuits.multilinear_coefficient(
            product_of_forms(draw(8, 8)), method="sieve", **o
        ),
    }


def gradients_of(draw):
    return {
        "gradient": lambda **o: np.array(ks.gradient_P(2, *draw(3, 6, 15), **o)),
        "minors": lambda **o: ks.permanent_gradient(draw(6, 6), **o),
    }


def in_kinds(calls_of, **kinds):
    return {
        f"{name}.{kind}": call
        for kind, draw in kinds.items()
        for name, call in calls_of(draw).items()
    }


SUMS = in_kinds(sums_of, real=reals, complex=complexes, exact=integers) | {
    "permanent.wide": lambda **o: ks.permanent(integers(12, 12, below=10**9), **o),
    "permanent.modular": lambda **o: ks.permanent(integers(12, 12), ring=2**40, **o),
    "permanent.rounded": lambda **o: ks.permanent(complexes(10, 10), ring="exact", **o),
    "permanent.fractions": lambda **o: ks.permanent(integers(9, 9) * Fraction(1, 6), **o),
    "direct.single": lambda **o: ks.evaluate_P(6, *reals(3, 18564).astype("float32"), **o),
    "direct.wild": lambda **o: ks.evaluate_P(6, *reals(3, 18564) * [[1e200], [1e-150], [1]], **o),
    "scaled.float-matrices": lambda **o: ks.evaluate_P(
        4, *reals(3, 495), as_matrices(Decomposition.pratt(2), float), **o
    ),
}
_LATIN = [(i, j, (i + j) % 8) for i in range(8) for j in range(8)]
_HUBS = [(hub, v) for hub in range(2) for v in range(2, 100) if (hub + v) % 3]
_HUBS += [(v, v + 1) for v in range(2, 99, 2)]
UNSHARDED = in_kinds(gradients_of, real=reals, exact=integers) | {
    "path": lambda **o: len(
        ks.find_path(nx.complete_bipartite_graph(6, 9), 13, method="sieve", **o)
    ),
    "path-auto": lambda **o: ks.find_path(_HUBS, 9, **o) is None,
    "triples-auto": lambda **o: (
        ks.find_3d_matching([(i, j, (i + j) % 12) for i in range(12) for j in range(12)], 12, **o)
        is None
    ),
    "path-cut": lambda **o: len(
        ks.find_path(nx.cycle_graph(7), 6, decomposition=Decomposition.ryser(2), **o)
    ),
    "cycle": lambda **o: (
        ks.find_cycle(nx.complete_bipartite_graph(5, 9), 12, method="sieve", **o) is None
    ),
    "triples": lambda **o: ks.find_3d_matching(_LATIN, 8, method="sieve", **o) is None,
    "matroids": lambda **o: len(
        ks.find_common_independent_set(integers(3, 6, 14, below=7) % 2, 6, method="sieve", **o)
    ),
    "term": lambda **o: circuits.has_multilinear_term(
        sum(circuits.Circuit.variables(9)) ** 8, 8, **o
    ),
}


def decompositions():
    """Some have been used, so that their caches are pickled too."""
    import galois

    ryser, used = Decomposition.ryser(1), as_matrices(Decomposition.pratt(2))
    ks.evaluate_P(2, *integers(3, 15), used)
    ks.evaluate_P(2, *reals(3, 15), used)
    circuits.circuit_P(1, used)
    found = {
        "formula": Decomposition.pratt(2),
        "used": used,
        "floats": as_matrices(Decomposition.pratt(1), float),
        "complex": as_matrices(Decomposition.pratt(1), complex),
    }
    for name, field in (("prime-field", galois.GF(7)), ("binary-field", galois.GF(4))):
        sides = (side.astype(int) % field.characteristic for side in (ryser.U, ryser.V, ryser.W))
        found[name] = Decomposition(*map(field, sides), scale=ryser.scale)
    return found


def some_circuits():
    x, y, z = circuits.Circuit.variables(3)
    used = (x + Fraction(1, 3) * y) * (y - 2 * z) + 7
    used.evaluate([1, 2, 3])
    return {"used": used, "floats": 0.5 * x * y + 2j * z, "gradient": used.gradient()}


def other_objects():
    return {
        "layout": Layout(2, 3),
        "fingerprint": ks.fingerprints(4)[-5],
        "plan": ks.plan_P(4, Decomposition.pratt(2), layout=Layout(2)),
        "error": ks.BudgetError("too long"),
    }
