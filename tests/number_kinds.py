"""Every kind of number that the package takes: how to draw it, and how to judge an answer."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from oracles import Gaussian, Polynomial


@dataclass
class Kind:
    name: str
    draw: Callable  # (random, shape) -> what the user passes
    to_oracle: Callable = lambda value: value
    from_oracle: Callable = lambda value: value
    ring: Callable = lambda: None
    rtol: float = 0
    has_half: bool = True

    def exact(self, array):
        """The array in the oracle's numbers."""
        plain = np.asarray(array)
        entries = [self.to_oracle(entry) for entry in plain.ravel().tolist()]
        return np.array(entries, object).reshape(plain.shape)

    def check(self, found, expected):
        expected = np.array(expected, object)
        assert np.shape(found) == expected.shape
        wanted = [self.from_oracle(entry) for entry in expected.ravel()]
        got = np.asarray(found).ravel().tolist()
        if self.rtol:
            scale = max(map(abs, wanted), default=0)
            assert got == pytest.approx(wanted, rel=self.rtol, abs=self.rtol * scale)
        else:
            assert got == wanted

    def __repr__(self):
        return self.name


def edgy_integers(random, shape, low, high):
    """Uniform in [low, high], but often at an end or beside zero."""
    edges = [e for e in (low, low + 1, -1, 0, 1, high - 1, high) if low <= e <= high]
    entries = [
        edges[random.integers(len(edges))]
        if random.random() < 0.25
        else low + int.from_bytes(random.bytes(40)) % (high - low + 1)
        for _ in range(int(np.prod(shape)))
    ]
    return np.array(entries, object).reshape(shape)


def _floats(dtype):
    def draw(random, shape):
        values = random.uniform(0.5, 1.5, shape)
        if np.dtype(dtype).kind == "c":
            values = values + 1j * random.uniform(-0.5, 0.5, shape)
        return values.astype(dtype)

    return Kind(dtype, draw, rtol=1e-3 if np.finfo(dtype).bits == 32 else 1e-10)


def _modular(modulus):
    return Kind(
        f"mod{modulus}",
        lambda random, shape: edgy_integers(random, shape, -1, modulus - 1).astype(np.int64),
        from_oracle=lambda value: value % modulus,
        ring=lambda: modulus,
        has_half=modulus % 2 == 1,
    )


@cache
def binary_field(polynomial):
    galois = pytest.importorskip("galois")
    degree = polynomial.bit_length() - 1
    return galois.GF(
        2**degree,
        irreducible_poly=polynomial,
        primitive_element=2,
        verify=False,
        compile="python-calculate",
    )


def _binary(polynomial):
    degree = polynomial.bit_length() - 1
    return Kind(
        f"gf2^{degree}",
        lambda random, shape: edgy_integers(random, shape, 0, 2**degree - 1).astype(np.uint64),
        lambda bits: Polynomial(bits, polynomial),
        lambda value: value.bits if isinstance(value, Polynomial) else value % 2,
        lambda: binary_field(polynomial),
        has_half=False,
    )


def _fractions(random, shape):
    over = np.vectorize(lambda a, b: Fraction(int(a), int(b)), otypes=[object])
    return over(random.integers(-9, 10, shape), random.integers(1, 5, shape))


FLOAT64, COMPLEX128 = _floats("float64"), _floats("complex128")
SINGLES = [_floats("float32"), _floats("complex64")]
INTEGERS = Kind("int", lambda random, shape: random.integers(-99, 100, shape))
MONTGOMERY, BARRETT, BINARY = _modular(2**31 - 1), _modular(2**62), _binary(0x10000000247F43CB7)
# One of each ring that the kernels are compiled for.
KERNEL_KINDS = [FLOAT64, COMPLEX128, MONTGOMERY, BARRETT, _modular(2**63 - 25), BINARY]
OTHER_KINDS = [
    INTEGERS,
    Kind("bigint", lambda random, shape: edgy_integers(random, shape, -(2**70), 2**70)),
    Kind("fraction", _fractions),
    Kind("exact-real", lambda r, shape: r.normal(size=shape), Fraction, float, lambda: "exact"),
    Kind(
        "exact-complex",
        lambda random, shape: random.normal(size=shape) + 1j * random.normal(size=shape),
        lambda value: Gaussian(value.real, value.imag),
        complex,
        lambda: "exact",
    ),
    *map(_modular, (2, 3, 15, 1000, 2**31 + 11, 2**32, 2**63 - 1)),
    _binary(0x11D),
    _binary(0x100008299),
]
ALL_KINDS = KERNEL_KINDS + OTHER_KINDS
