"""Slow, obvious definitions in Python numbers. They share nothing with the package."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction
from functools import cache, reduce

import numpy as np


@cache
def colex(n):
    return sorted(itertools.combinations(range(3 * n), n), key=lambda subset: subset[::-1])


@cache
def tripartitions(n):
    index = {subset: i for i, subset in enumerate(colex(n))}
    return [
        (index[a], index[b], index[tuple(e for e in rest if e not in b)])
        for a in colex(n)
        for rest in [[e for e in range(3 * n) if e not in a]]
        for b in itertools.combinations(rest, n)
    ]


def P(n, x, y, z):
    return sum(x[a] * y[b] * z[c] for a, b, c in tripartitions(n))


def P_tensor(a, b, c):
    """P(a, b, c), entry by entry."""
    every = range(2 ** (a + b + c))
    x, y, z = (np.array([m for m in every if m.bit_count() == k]) for k in (a, b, c))
    return (x[:, None, None] | y[:, None] | z == every[-1]).astype(int)


def gradient_P(n, x, y, z):
    dx, dy, dz = ([0] * len(x) for _ in range(3))
    for a, b, c in tripartitions(n):
        dx[a] += y[b] * z[c]
        dy[b] += x[a] * z[c]
        dz[c] += x[a] * y[b]
    return dx, dy, dz


def products_over_sets(n, weights):
    """x[A] = the product of the weights over A, in colex order."""
    tables = [np.ones(1, np.asarray(weights).dtype)] + [np.zeros(0, np.asarray(weights).dtype)] * n
    for weight in weights:
        for k in range(n, 0, -1):
            tables[k] = np.concatenate([tables[k], tables[k - 1] * weight])
    return tables[n]


def P_of_products(n, a, b, c):
    """The coefficient of u^n v^n w^n in the product of (a_i u + b_i v + c_i w)."""
    polynomial = {(0, 0): 1}
    for ai, bi, ci in zip(*(np.asarray(w).tolist() for w in (a, b, c)), strict=True):
        following = defaultdict(int)
        for (i, j), value in polynomial.items():
            following[i + 1, j] += value * ai
            following[i, j + 1] += value * bi
            following[i, j] += value * ci
        polynomial = following
    return polynomial[n, n]


def kron_apply(factors, x):
    matrix = reduce(np.kron, factors, np.ones((1, 1), object))
    return x @ matrix.T


class Polynomial:
    """An element of GF(2)[t] modulo `modulus`. Integers enter by parity."""

    def __init__(self, bits, modulus):
        self.bits, self.modulus = bits, modulus

    def __add__(self, other):
        bits = other.bits if isinstance(other, Polynomial) else other % 2
        return Polynomial(self.bits ^ bits, self.modulus)

    def __mul__(self, other):
        bits = other.bits if isinstance(other, Polynomial) else other % 2
        product = 0
        for i in range(bits.bit_length()):
            product ^= (self.bits << i) * (bits >> i & 1)
        while (shift := product.bit_length() - self.modulus.bit_length()) >= 0:
            product ^= self.modulus << shift
        return Polynomial(product, self.modulus)

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__


class Gaussian:
    """A complex number with rational parts."""

    def __init__(self, real, imag=0):
        self.real, self.imag = Fraction(real), Fraction(imag)

    def __add__(self, other):
        return Gaussian(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other):
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Gaussian(a * c - b * d, a * d + b * c)

    def __complex__(self):
        return complex(float(self.real), float(self.imag))

    __radd__, __rmul__ = __add__, __mul__


def side(n):
    return math.comb(3 * n, n)


def permanent(matrix):
    rows = np.asarray(matrix, object)
    rows = (rows if rows.shape[0] <= rows.shape[1] else rows.T).tolist()
    width = max(np.shape(matrix))

    @cache
    def rest(row, used):
        if row == len(rows):
            return 1
        return sum(
            rows[row][j] * rest(row + 1, used | 1 << j) for j in range(width) if not used >> j & 1
        )

    return rest(0, 0)


def hafnian(matrix, loop=False):
    @cache
    def rest(left):
        if not left:
            return 1
        first, *others = left
        total = matrix[first][first] * rest(tuple(others)) if loop else 0
        return total + sum(
            matrix[first][j] * rest(tuple(o for o in others if o != j)) for j in others
        )

    return rest(tuple(range(len(matrix))))


def set_partitions(sets, required, weights):
    """Takes or leaves each set in turn."""

    @cache
    def rest(index, used):
        if index == len(sets):
            return int(used >= set(required))
        taken = (
            0
            if used & set(sets[index])
            else weights[index] * rest(index + 1, used | set(sets[index]))
        )
        return taken + rest(index + 1, used)

    return rest(0, frozenset())


def _simple_paths(graph, path):
    yield path
    for other in graph[path[-1]]:
        if other not in path:
            yield from _simple_paths(graph, [*path, other])


def longest_path(graph):
    return max((len(path) for start in graph for path in _simple_paths(graph, [start])), default=0)


def longest_cycle(graph):
    least = 2 if graph.is_directed() else 3
    paths = (path for start in graph for path in _simple_paths(graph, [start]))
    return max((len(p) for p in paths if len(p) >= least and p[0] in graph[p[-1]]), default=0)


def is_hamiltonian(graph):
    """Held and Karp's programme."""
    if len(graph) < (2 if graph.is_directed() else 3):
        return False
    start = next(iter(graph))
    states = {(start, frozenset([start]))}
    for _ in range(len(graph) - 1):
        states = {(w, seen | {w}) for v, seen in states for w in graph[v] if w not in seen}
    return any(start in graph[end] for end, _ in states)


def is_walk(graph, vertices, closed=False):
    steps = itertools.pairwise([*vertices, *vertices[:closed]])
    return len(set(vertices)) == len(vertices) and all(graph.has_edge(*step) for step in steps)


def are_disjoint(triples):
    return all(len(set(labels)) == len(labels) for labels in zip(*triples, strict=True))


def rank_two_permanent(left, right):
    """Return the permanent of left @ right.T, where each has two columns."""
    order = len(left)

    def symmetric_sums(side):
        sums = [1]
        for a, b in side.tolist():
            sums = [a * p + b * q for p, q in zip([0, *sums], [*sums, 0], strict=True)]
        return sums

    pairs = enumerate(zip(symmetric_sums(left), symmetric_sums(right), strict=True))
    return sum(math.factorial(k) * math.factorial(order - k) * a * b for k, (a, b) in pairs)


def rank_two_hafnian(a, b):
    """Return the hafnian of the matrix a b^T + b a^T, of even order."""
    sums = [1]
    for x, y in zip(a.tolist(), b.tolist(), strict=True):
        sums = [x * p + y * q for p, q in zip([0, *sums], [*sums, 0], strict=True)]
    return math.factorial(len(a) // 2) * sums[len(a) // 2]


def exact_covers(sets, items, weights=None):
    """Count by the least item that is left, with a memo, which reaches some fifty items."""
    by_least = [[] for _ in range(items)]
    for members, weight in zip(sets, weights or [1] * len(sets), strict=True):
        by_least[min(members)].append((sum(1 << item for item in members), weight))

    @cache
    def count(left):
        if not left:
            return 1
        options = by_least[(left & -left).bit_length() - 1]
        return sum(weight * count(left ^ mask) for mask, weight in options if mask & left == mask)

    return count((1 << items) - 1)
