"""Products whose factors have structure: gates, identities, sparse and rectangular factors."""

import itertools
import math
import warnings

import numpy as np
import oracles
import pytest
import scipy.sparse
from number_kinds import ALL_KINDS, KERNEL_KINDS, SINGLES, binary_field

import kronscale_gpu as ks

HADAMARD, ZETA, MOEBIUS = np.array([[[1, 1], [1, -1]], [[1, 0], [1, 1]], [[1, 0], [-1, 1]]])
FLOATS = ["f4", "f8", "c8", "c16"]


def mode_by_mode(factors, x, modulus=None):
    table = x.reshape(-1, x.shape[-1]).T
    for factor in factors:
        table = (factor @ table.reshape(factor.shape[1], -1)).T
        table = table % modulus if modulus else table
    return table.reshape(*x.shape[:-1], -1)


def both_ways(factors, x, **options):
    """The result of the call, which may be a small one, and that of its plan."""
    return [
        ks.kron_apply(factors, x, **options),
        ks.plan(ks.kron_apply, factors, x, **options).run(),
    ]


def small_integers(random, shape, dtype):
    values = random.integers(-2, 3, shape).astype(dtype)
    return values + 1j * random.integers(-2, 3, shape).astype(dtype) if "c" in dtype else values


@pytest.mark.parametrize("kind", ALL_KINDS + SINGLES, ids=repr)
def test_gates_in_every_ring(kind, random):
    for modes in (1, 2, 3, 4, 6):
        factors = [kind.draw(random, (2, 2)) for _ in range(modes)]
        x = kind.draw(random, (3, 2**modes))
        expected = oracles.kron_apply(map(kind.exact, factors), kind.exact(x))
        for found in both_ways(factors, x, ring=kind.ring(), backend="native"):
            kind.check(found, expected)


@pytest.mark.parametrize("modulus", [None, 2, 3, 2**31 - 1, 2**40])
def test_every_gate_of_zeros_and_units(modulus, random):
    x = random.integers(0, 99, 2**10)
    for entries in itertools.product((-1, 0, 1), repeat=4):
        factors = [np.reshape(entries, (2, 2))] * 10
        expected = mode_by_mode(factors, x, modulus)
        assert np.array_equal(ks.kron_apply(factors, x, ring=modulus), expected)
        if not modulus:
            assert np.array_equal(ks.kron_apply(factors, x * 1.0), expected)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("modes", [*range(1, 14), 17, 20])
def test_transforms_of_every_length(modes, dtype, random):
    x = small_integers(random, (max(1, 13 - modes), 2**modes), dtype)
    choices = [HADAMARD, ZETA, MOEBIUS.T, np.eye(2, dtype=int), np.array([[0, 1], [1, 0]])]
    for factors in ([HADAMARD] * modes, [choices[i] for i in random.integers(5, size=modes)]):
        expected = mode_by_mode(factors, x.astype(complex if "c" in dtype else float))
        for threads in (1, 3):
            for found in both_ways(factors, x, threads=threads):
                assert found.dtype == dtype
                assert np.array_equal(found, expected)


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_a_transform_beyond_the_caches_is_undone_by_its_inverse(threads, random):
    x = random.integers(0, 2, 2**23)
    sums = ks.kron_apply([ZETA] * 23, x, dtype=np.int64, threads=threads)
    assert (sums[-1], sums[2**22 - 1], sums[1]) == (x.sum(), x[: 2**22].sum(), x[:2].sum())
    assert np.array_equal(ks.kron_apply([MOEBIUS] * 23, sums, out=sums, threads=threads), x)


@pytest.mark.parametrize("dtype", FLOATS)
def test_one_gate_among_identities(dtype, random):
    x, gate = small_integers(random, 2**11, dtype), small_integers(random, (2, 2), dtype)
    for place in range(11):
        expected = (gate @ x.reshape(2**place, 2, -1)).ravel()
        above, below = (np.eye(2**bits, dtype=np.int8) for bits in (place, 10 - place))
        pair = np.eye(2, dtype=np.int8)
        for factors in ([above, gate, below], [pair] * place + [gate] + [pair] * (10 - place)):
            for found in both_ways(factors, x):
                assert np.array_equal(found, expected)


@pytest.mark.parametrize("polynomial", [0b111, 0x13, 0x11B, 0x11D, 0x1002D])
def test_gates_over_small_binary_fields(polynomial, random):
    field = binary_field(polynomial)
    x = field(random.integers(field.order, size=2**9))
    general = [field(random.integers(field.order, size=(2, 2))) for _ in range(9)]
    for factors in (general, [field(ZETA)] * 9):
        expected = ks.kron_apply(factors, x, backend="numpy")
        for found in both_ways(factors, x):
            assert type(found) is field
            assert np.array_equal(found, expected)


@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
@pytest.mark.sampled(4)
def test_sparse_factors_on_every_backend(kind, backend, random):
    matrix = kind.draw(random, (65, 70))
    matrix[random.random(matrix.shape) > 0.05] = 0
    dense = kind.draw(random, (2, 3))
    for order, batch in ((slice(None), 2), (slice(None, None, -1), 1)):
        x = kind.draw(random, (batch, 210))
        expected = oracles.kron_apply(map(kind.exact, [matrix, dense][order]), kind.exact(x))
        factors = [scipy.sparse.coo_array(matrix), dense][order]
        for found in both_ways(factors, x, ring=kind.ring(), backend=backend):
            kind.check(found, expected)


def test_random_structures(cpu_backend, random):
    def factor(rows, columns):
        matrix = random.integers(-2, 3, (rows, columns))
        choice = random.integers(4)
        if choice == 0:
            return np.eye(rows, dtype=int)
        if choice == 1:
            sparse = scipy.sparse.random_array((rows + 64, 70), density=0.03, rng=random)
            return (sparse * 9).astype(int).tocsr()
        return matrix

    for _ in range(60):
        factors = [
            factor(*random.choice([1, 2, 3, 8, 17], 2)) for _ in range(random.integers(1, 4))
        ]
        x = random.integers(-3, 4, (random.integers(1, 3), math.prod(f.shape[1] for f in factors)))
        expected, options = mode_by_mode(factors, x), {"backend": cpu_backend}
        for found in both_ways(factors, x * 1.0, **options) + both_ways(factors, x, **options):
            assert np.array_equal(found, expected)


def test_mixed_dtypes_layouts_and_scales_give_what_the_reference_gives(random):
    def drawn(shape):
        dtype = random.choice(["f4", "f8", "c8", "c16", "i8", "i4", "i2", "u1", "?", ">f8", "f2"])
        values = small_integers(random, (*shape[:-1], 2 * shape[-1]), dtype)[..., ::2]
        if dtype in ("f8", "c16"):
            values = values * 2.0 ** random.choice([0, 0, 0, -600, 600])
        return [values, values.copy(), np.asfortranarray(values), values.tolist()][
            random.integers(4)
        ]

    def outcome(factors, x, backend):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = ks.kron_apply(factors, x, backend=backend)
            except ks.InputError:
                return None
        return found.dtype, found.tolist(), bool(caught)

    for _ in range(300):
        shapes = random.choice([[2], [1, 2, 3, 9]][random.integers(2)], (random.integers(1, 4), 2))
        factors, x = list(map(drawn, shapes)), drawn((2, shapes[:, 1].prod()))
        found, expected = (outcome(factors, x, backend) for backend in ("native", "numpy"))
        if found and expected and found[0].char in "fF":  # Their sums may be too long to be exact.
            assert found[0] == expected[0]
            assert np.allclose(found[1], expected[1], atol=1e-5 * np.max(np.abs(expected[1])))
        else:
            assert found == expected


@pytest.mark.parametrize("beyond", [0, 1])
@pytest.mark.parametrize(
    ("orders", "batch"),
    [((3, 5), 2**20 // 15), ((32, 32), 2**9), ((96, 3), 2), ((97, 3), 2)],
    ids=["values", "products", "one block of rows", "two blocks"],
)
def test_both_sides_of_the_small_calls_limits(orders, batch, beyond, random):
    factors = [small_integers(random, (order, order), "f8") for order in orders]
    x = small_integers(random, (batch + beyond, orders[0] * orders[1]), "f8")
    assert np.array_equal(ks.kron_apply(factors, x, threads=2), mode_by_mode(factors, x))


def test_a_huge_sparse_identity_is_never_written_out(random):
    gate, x = random.normal(size=(3, 3)), random.normal(size=3 * 10**6)
    found = ks.kron_apply([scipy.sparse.identity(10**6), gate], x, memory="200MB")
    assert np.allclose(found, (x.reshape(-1, 3) @ gate.T).ravel())


@pytest.mark.parametrize("step", [1, -1])
def test_factors_that_shrink_the_table_go_first(step, random):
    wide, tall = random.normal(size=(1, 60_000)), random.normal(size=(60_000, 1))
    x = random.normal(size=60_000)
    for found in both_ways([wide, tall][::step], x, memory="50MB"):
        assert np.allclose(found, tall[:, 0] * (wide @ x))


@pytest.mark.parametrize("factors", [[ZETA] * 4, [np.arange(16).reshape(4, 4)] * 2], ids=len)
class TestMachineTypes:
    def test_integers_stay_objects_unless_a_dtype_is_named(self, factors, backend):
        x = np.arange(16) - 5
        assert ks.kron_apply(factors, x, backend=backend).dtype == object
        for dtype in (np.int64, np.int32):
            found = ks.kron_apply(factors, x, dtype=dtype, backend=backend)
            assert found.dtype == dtype
            assert np.array_equal(found, mode_by_mode(factors, x))

    def test_a_dtype_that_may_not_hold_the_result_is_refused(self, factors):
        x = np.full(16, 2**59)
        with pytest.raises(ks.InputError, match=r"dtype=int64.*as large as"):
            ks.kron_apply(factors, x, dtype=np.int64)
        assert np.array_equal(ks.kron_apply(factors, x), mode_by_mode(factors, x.astype(object)))
        with pytest.raises(ks.InputError, match=r"dtype=uint8.*go up to 256"):
            ks.kron_apply(factors, x, ring=257, dtype=np.uint8)

    @pytest.mark.parametrize("dtype, ring", [("f4", None), ("i8", None), ("u4", 10007)])
    def test_out_may_be_x_or_overlap_it_or_be_strided(self, factors, dtype, ring):
        expected = mode_by_mode(factors, np.arange(16), ring)
        for place in (slice(16), slice(3, 19), slice(16, 48, 2), slice(32, 48)):
            space = np.arange(48).astype(dtype)
            out = space[place]
            assert ks.kron_apply(factors, space[:16], out=out, ring=ring) is out
            assert np.array_equal(out, expected)

    def test_a_wrong_out_is_named(self, factors):
        x = np.ones(16)
        with pytest.raises(ks.InputError, match=r"shape \(15,\)"):
            ks.kron_apply(factors, x, out=np.empty(15))
        with pytest.raises(ks.InputError, match="float32"):
            ks.kron_apply(factors, x, out=np.empty(16, np.float32))


@pytest.mark.parametrize("modes", [1, 2, 5, 12])
@pytest.mark.parametrize("gate", [HADAMARD, ZETA, ZETA.T], ids=str)
def test_a_value_that_is_not_finite_is_named_wherever_it_lies(gate, modes, random):
    for place in {0, 2**modes - 1, *random.integers(2**modes, size=4)}:
        x = np.ones(2**modes)
        x[place] = np.inf
        with pytest.raises(ks.InputError, match=rf"x\[{place}\]"):
            ks.kron_apply([gate] * modes, x)
        with pytest.raises(ks.InputError, match="overwritten"):
            ks.kron_apply([gate] * modes, x, out=x)


def test_a_gradient_in_machine_integers(random):
    sides = random.integers(-99, 100, (3, 84))
    found = ks.gradient_P(3, *sides, dtype=np.int64)
    assert {side.dtype for side in found} == {np.dtype(np.int64)}
    assert np.array_equal(found, ks.gradient_P(3, *sides))
    with pytest.raises(ks.InputError, match="dtype=int64"):
        ks.gradient_P(3, *sides * 2**30, dtype=np.int64)


def test_a_scheme_with_signs_in_characteristic_two(random):
    field = binary_field(0x11D)
    scheme = random.integers(-1, 2, (3, 2, 3))
    scheme[0, 0, 0] = -1
    sides = [field(random.integers(256, size=4)) for _ in range(3)]
    expected = ks.evaluate_kron_power(*field(scheme % 2), 2, *sides)
    assert ks.evaluate_kron_power(*scheme, 2, *sides) == expected
    scheme[1, 0, 0] = 2
    with pytest.warns(UserWarning, match="V.*bit pattern"):
        ks.evaluate_kron_power(*scheme, 2, *sides)
