"""Every function and method that gives floats, as a call on randomly drawn numbers."""

import itertools
import math
from functools import partial, reduce

import numpy as np

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, circuits


def _in_floats(decomposition):
    """With each term's factors scaled apart, so that its entries are rounded."""
    gauge = np.linspace(0.7, 1.9, decomposition.rank)
    U, V, W = (side.astype(float) for side in (decomposition.U, decomposition.V, decomposition.W))
    return Decomposition(U * gauge, V / gauge, W, scale=decomposition.scale)


def _P(function, **options):
    def make(random, draw):
        n = int(random.integers(1, 4))
        sides = [draw(math.comb(3 * n, n)) for _ in range(3)]
        return partial(function, n, *sides, **options)

    return make


def _kron_apply(random, draw):
    shapes = random.integers(1, 4, (random.integers(1, 5), 2))
    return partial(ks.kron_apply, [draw(tuple(own)) for own in shapes], draw(shapes[:, 1].prod()))


def _kron_power(random, draw):
    s, rank, *sides = map(int, random.integers(1, 4, 5))
    factors = [draw((side, rank)) for side in sides]
    return partial(ks.evaluate_kron_power, *factors, s, *(draw(side**s) for side in sides))


def _H(random, draw):
    q = int(random.integers(1, 5))
    return partial(ks.evaluate_H, q, *(draw(len(ks.fingerprints(q))) for _ in range(3)))


def _square(function, **options):
    def make(random, draw):
        n = int(random.integers(2, 8))
        matrix = draw((n, n))
        if "hafnian" in function.__name__:
            matrix = np.tril(matrix) + np.tril(matrix, -1).T
        return partial(function, matrix, **options)

    return make


def _repeated_permanent(random, draw):
    rows = random.integers(1, 4, 3)
    return partial(ks.permanent, draw((3, 3)), rows=rows, cols=random.permutation(rows))


def _repeated_hafnian(random, draw):
    matrix, loop = np.tril(draw((3, 3))), bool(random.integers(2))
    matrix = matrix + np.tril(matrix, -1).T
    return partial(ks.hafnian, matrix, loop, repeats=random.integers(1, 4, 3))


def _bunched_permanent(function, spare=0):
    def make(random, draw):
        total = int(random.integers(1, 16))
        rows, cols = (random.multinomial(total + own, [1 / 3] * 3) for own in (0, spare))
        return partial(function, draw((3, 3)), rows=rows, cols=cols)

    return make


def _displaced(function, most):
    def make(random, draw):
        size = int(random.integers(1, 4))
        matrix, repeats = np.tril(draw((size, size))), random.integers(0, most, size)
        return partial(function, matrix + np.tril(matrix, -1).T, repeats=repeats, loops=draw(size))

    return make


def _planned(function):
    """Past the small call."""
    return lambda *args, **options: ks.plan(function, *args, **options).run()


def _slopes_by_entries(*args, **options):
    return ks.hafnian_gradient(*args, **options)[0]


def _rectangle(random, draw):
    return partial(ks.permanent, draw(tuple(random.integers(1, 7, 2))))


def _partitions(**options):
    def make(random, draw):
        n = int(random.integers(2, 7))
        sets = [s for k in (1, 2, 3) for s in itertools.combinations(range(n), k)]
        sets = [s for s in sets if len(s) == 1 or random.random() < 0.5]
        return partial(ks.count_set_partitions, sets, n, weights=draw(len(sets)), **options)

    return make


def _product_of_forms(random, draw):
    variables = circuits.Circuit.variables(int(random.integers(1, 6)))
    forms = (
        sum(c * x for c, x in zip(draw(len(variables)).tolist(), variables, strict=True))
        for _ in variables
    )
    return reduce(lambda product, form: product * form * draw(1).item(), forms)


def _coefficient(**options):
    return lambda *source: partial(
        circuits.multilinear_coefficient, _product_of_forms(*source), **options
    )


def _circuit(random, draw):
    circuit = _product_of_forms(random, draw)
    return partial(circuit.evaluate, draw(circuit.variable_count))


def _explicit_circuit(random, draw):
    return partial(circuits.circuit_permanent(3).evaluate, draw(9))


_METHODS = {name: {"method": name} for name in ("auto", "sieve", "frontier", "tensor")}
_METHODS["scaled"] = {"decomposition": Decomposition.pratt(2)}

CALLS = {
    "P direct": _P(ks.evaluate_P),
    "P pratt": _P(ks.evaluate_P, decomposition=Decomposition.pratt(3)),
    "P ryser": _P(ks.evaluate_P, decomposition=Decomposition.ryser(2)),
    "P rounded": _P(ks.evaluate_P, decomposition=_in_floats(Decomposition.pratt(2))),
    "gradient_P": _P(ks.gradient_P),
    "kron_apply": _kron_apply,
    "kron_power": _kron_power,
    "H": _H,
    **{f"permanent {name}": _square(ks.permanent, **own) for name, own in _METHODS.items()},
    **{f"hafnian {name}": _square(ks.hafnian, loop=True, **own) for name, own in _METHODS.items()},
    **{f"partitions {name}": _partitions(**own) for name, own in _METHODS.items()},
    "hafnian without loops": _square(ks.hafnian),
    "permanent_gradient": _square(ks.permanent_gradient),
    "hafnian_gradient": _square(ks.hafnian_gradient),
    "repeated permanent": _repeated_permanent,
    "repeated hafnian": _repeated_hafnian,
    "bunched permanent": _bunched_permanent(_planned(ks.permanent)),
    "bunched minors": _bunched_permanent(ks.permanent_minors, 1),
    "bunched gradient": _bunched_permanent(_planned(ks.permanent_gradient)),
    "displaced hafnian": _displaced(ks.hafnian, 5),
    "bunched hafnian": _displaced(_planned(ks.hafnian), 14),
    "displaced gradient": _displaced(_slopes_by_entries, 4),
    "rectangle": _rectangle,
    **{f"coefficient {name}": _coefficient(method=name) for name in ("subsets", "sieve", "tensor")},
    "circuit": _circuit,
    "explicit circuit": _explicit_circuit,
}
ARRAYS_OF_SUMS = {"gradient_P", "kron_apply"}  # judged by the size of their terms
