"""Tables of hafnians."""

import math

import numpy as np
import pytest
import scipy.linalg
from number_kinds import ALL_KINDS, COMPLEX128, FLOAT64
from test_patterns import hafnian, symmetric

import kronscale_gpu as ks


def check(kind, random, cutoffs, **options):
    size = len(cutoffs)
    A, loops = symmetric(kind.draw(random, (size, size))), kind.draw(random, size)
    for own in (loops, None):
        exact = None if own is None else kind.exact(own)
        expected = [hafnian(kind.exact(A), r, exact) for r in np.ndindex(cutoffs)]
        found = ks.hafnian_table(A, cutoffs, loops=own, ring=kind.ring(), **options)
        kind.check(found, np.array(expected, object).reshape(cutoffs))


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_every_ring(kind, random):
    check(kind, random, (3, 1, 2, 4))


@pytest.mark.parametrize("kind", [FLOAT64, COMPLEX128])
@pytest.mark.parametrize("cutoffs", [(1,), (11,), (2, 10), (4, 3, 3, 1), (2,) * 6])
def test_every_shape(kind, cutoffs, cpu_backend, random):
    check(kind, random, cutoffs, backend=cpu_backend)


def test_a_displacement_is_stable(cpu_backend):
    lowering = np.diag(np.sqrt(np.arange(1, 400)), 1)
    gate = scipy.linalg.expm(6 * (lowering.T - lowering))[:100, :100]
    options = {"loops": [6, -6], "normalized": True, "backend": cpu_backend}
    table = ks.hafnian_table([[0, 1], [1, 0]], 100, **options)
    assert abs(table * math.exp(-18) - gate).max() < 1e-12


def test_a_normalized_table_forms_no_factorial(cpu_backend):
    table = ks.hafnian_table([[0.9]], [321], normalized=True, backend=cpu_backend)
    assert table[320] == pytest.approx(1.0076608846e-8, rel=1e-9)
    with pytest.raises(ks.InputError, match="overflows"):
        ks.hafnian_table([[0.9]], [321], backend=cpu_backend)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((np.eye(2), [3]), {}, ks.InputError, "one number or 2"),
        ((np.eye(2), [3, 0]), {}, ks.InputError, "a cutoff"),
        (([np.eye(2)] * 2, 3), {"loops": np.ones((3, 2))}, ks.InputError, "batch axes"),
        ((np.eye(65), 1), {}, ks.InputError, "limit of 64"),
        (([[1]], 3), {"normalized": True, "ring": 7}, ks.InputError, "square roots"),
        (([[1]], 3), {"checkpoint": "x"}, ks.InputError, "no checkpoint"),
        ((np.eye(64), 2**40), {}, ks.BudgetError, "memory"),
        ((np.eye(4), 60), {"memory": "50MB"}, ks.BudgetError, "memory"),
        ((np.eye(4), 99), {"max_seconds": 0.01}, ks.BudgetError, "limit"),
    ],
)
def test_refusals(arguments, options, error, message):
    with pytest.raises(error, match=message):
        ks.hafnian_table(*arguments, **options)
