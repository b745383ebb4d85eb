from functools import reduce

import numpy as np
import oracles
import pytest
from number_kinds import KERNEL_KINDS, OTHER_KINDS, SINGLES

import kronscale_gpu as ks
from kronscale_gpu.tensors.kronecker import blas

pytestmark = pytest.mark.filterwarnings("ignore:.*is read as a bit pattern")


def planned(factors, x, **options):
    """The product by its plan, which a small call would otherwise come before."""
    return ks.plan(ks.kron_apply, factors, x, **options).run()


def check_both(kind, random, backend):
    options = {"ring": kind.ring(), "backend": backend}
    factors = [kind.draw(random, shape) for shape in ((3, 2), (1, 3), (2, 2), (5, 1))]
    x = kind.draw(random, (2, 9, 12))
    expected = oracles.kron_apply(map(kind.exact, factors), kind.exact(x))
    kind.check(planned(factors, x, **options), expected)

    matrices = [kind.draw(random, (side, 3)) for side in (2, 1, 3)]
    for s in (0, 1, 3):
        sides = [kind.draw(random, (2, len(matrix) ** s)) for matrix in matrices]
        u, v, w = (
            oracles.kron_apply([kind.exact(matrix).T] * s, kind.exact(side))
            for matrix, side in zip(matrices, sides, strict=True)
        )
        kind.check(ks.evaluate_kron_power(*matrices, s, *sides, **options), (u * v * w).sum(1))


@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
@pytest.mark.sampled(6)
def test_on_every_backend(kind, backend, random):
    check_both(kind, random, backend)


@pytest.mark.parametrize("kind", OTHER_KINDS, ids=repr)
def test_in_every_other_ring(kind, random):
    check_both(kind, random, "native")


def by_einsum(factors, x):
    tensor = x.reshape(len(x), *(factor.shape[1] for factor in factors))
    return reduce(lambda t, f: np.tensordot(t, f, (1, 1)), factors, tensor).reshape(len(x), -1)


@pytest.mark.parametrize(
    "shapes",
    [
        [(2, 2)] * 14,
        [(4, 3)] * 7,
        [(5, 6)] * 5,
        [(29, 15)] * 3,
        [(3, 70), (70, 3), (1, 9)],
        [(2, 3), (5000, 2)],
        [(3, 2), (2, 5000)],
        [(7, 7), (9, 1), (1, 700), (3, 11)],
    ],
    ids=lambda shapes: f"{shapes[0]}..{shapes[-1]}",
)
@pytest.mark.sampled(4)
def test_products_that_take_several_passes(shapes, backend, random):
    factors = [random.integers(-1, 3, shape) for shape in shapes]
    x = random.integers(-3, 4, (3, np.prod([columns for _, columns in shapes])))
    expected = by_einsum(factors, x)
    assert np.array_equal(planned(factors, x * 1.0, backend=backend), expected)
    assert np.array_equal(ks.kron_apply(factors, x, ring=10007, backend=backend), expected % 10007)


def test_random_shapes(cpu_backend, random):
    for _ in range(40):
        shapes = random.integers(1, 13, (random.integers(1, 5), 2))
        factors = [random.normal(size=shape) for shape in shapes]
        x = random.normal(size=(random.integers(1, 20), shapes[:, 1].prod())) * (1 + 1j)
        for call in (ks.kron_apply, planned):
            assert np.allclose(call(factors, x, backend=cpu_backend), by_einsum(factors, x))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_full_factors_at_every_edge_of_a_register_tile(dtype, cpu_backend, random):
    for rows in range(1, 10):
        shapes = (rows, 5), (random.integers(1, 10), random.integers(5, 9))
        factors = [random.integers(1, 4, shape).astype(dtype) for shape in shapes]
        x = random.integers(-3, 4, (rows, 5 * shapes[1][1])).astype(dtype)
        for call in (ks.kron_apply, planned):
            assert np.array_equal(call(factors, x, backend=cpu_backend), by_einsum(factors, x))


def test_a_deep_power(backend, random):
    matrices = random.integers(-1, 2, (3, 3, 5))
    sides = random.integers(-3, 4, (3, 1, 3**7))
    u, v, w = (by_einsum([m.T] * 7, side) for m, side in zip(matrices, sides, strict=True))
    found = ks.evaluate_kron_power(*matrices, 7, *sides[:, 0], ring=2**31 - 1, backend=backend)
    assert found == (u.astype(object) * v * w).sum() % (2**31 - 1)


def test_empty_cases():
    x = np.array([[2.0], [3.0]])
    assert np.array_equal(result := ks.kron_apply([], x), x)
    assert not np.shares_memory(result, x)
    assert ks.kron_apply([np.ones((3, 0))], np.ones((2, 0))).tolist() == [[0, 0, 0]] * 2
    assert ks.kron_apply([np.ones((3, 2), int)], np.ones((0, 2), int)).shape == (0, 3)


def test_single_precision_is_kept():
    single = np.ones((2, 2), np.float32)
    assert ks.kron_apply([single], single).dtype == np.float32
    assert ks.kron_apply([single], np.ones(2)).dtype == np.float64


def test_results_that_are_not_finite(backend):
    with pytest.raises(ks.InputError, match=r"x\[1\] = nan"):
        ks.kron_apply([np.ones((2, 2))], [1, np.nan], backend=backend)
    with pytest.raises(ks.InputError, match="overflow"):
        ks.kron_apply([np.full((2, 2), 1e200)] * 2, np.ones(4), backend=backend)
    tiny = ks.kron_apply([np.eye(2) * 1e-200] * 2, np.full(4, 1e300), backend=backend)
    assert tiny == pytest.approx([1e-100] * 4, abs=0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize(
    "shapes", [[(97, 120)], [(96, 96), (99, 97)], [(99, 97), (3, 2), (96, 96)]]
)
def test_large_float_factors_by_blas(shapes, dtype, monkeypatch, random):
    monkeypatch.setattr(blas, "_RESULTS_AT_ONCE", 2000)
    factors = [random.integers(-3, 4, shape) for shape in shapes]
    x = random.integers(-3, 4, (31, np.prod(shapes, 0)[1]))
    given = [factor.astype(dtype) for factor in factors], x.astype(dtype)
    plan = ks.plan(ks.kron_apply, *given)
    assert "a matrix product" in str(plan)
    assert np.array_equal(plan.run(), by_einsum(factors, x))
    assert "a matrix product" not in str(ks.plan(ks.kron_apply, *given, memory="200MB"))
    monkeypatch.setattr(blas, "available_threads", lambda: 2)
    assert "a matrix product" not in str(ks.plan(ks.kron_apply, *given, threads=1))


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**600])
def test_what_leaves_the_float_range_inside_blas_is_repaired(scale, random):
    first, second = random.integers(1, 4, (2, 96, 96))
    x = random.integers(1, 4, (1, 96 * 96))
    found = ks.kron_apply([first / scale, second * scale], x * scale)
    assert np.array_equal(found, by_einsum([first, second], x) * scale)
