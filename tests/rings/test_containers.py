"""Users' containers of numbers are read as meant, or refused."""

import array
from collections import UserList, deque
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import kronscale_gpu as ks

galois = pytest.importorskip("galois")
pd = pytest.importorskip("pandas")
MATRIX = np.array([[1, 2, 0], [3, 4, 5], [0, 6, 7]])  # of permanent 100
SEQUENCES = [list, tuple, deque, UserList]


class ByArray:
    def __init__(self, values):
        self._values = np.asarray(values)

    def __array__(self, dtype=None, copy=None):
        return self._values


class ByDLPack:
    def __init__(self, values):
        self._values = np.asarray(values)

    def __dlpack__(self, **options):
        return self._values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._values.__dlpack_device__()


def torch_tensor(values):
    torch = pytest.importorskip("torch")
    return torch.tensor(np.asarray(values, float))


def jax_array(values):
    return pytest.importorskip("jax.numpy").asarray(np.asarray(values, np.float32))


@pytest.mark.parametrize("wrap", [ByArray, ByDLPack, torch_tensor, jax_array])
def test_any_array_on_the_host(wrap):
    assert ks.permanent(wrap(MATRIX)) == pytest.approx(100)
    assert ks.permanent([wrap(row) for row in MATRIX]) == pytest.approx(100)
    assert ks.hafnian(wrap(MATRIX[:2, :2] + MATRIX[:2, :2].T)) == pytest.approx(5)
    sides = map(wrap, np.arange(1, 10).reshape(3, 3))
    assert ks.evaluate_P(1, *sides) == pytest.approx(450)
    assert ks.kron_apply([wrap(MATRIX)], wrap([1, 1, 1])).tolist() == [3, 12, 13]
    assert ks.kron_apply(wrap([MATRIX]), [1, 1, 1]).tolist() == [3, 12, 13]
    assert ks.count_set_partitions([[0], [0]], 1, weights=wrap([2, 3])) == pytest.approx(5)
    assert ks.find_path(wrap([[0, 1], [1, 2]]), 3) in ([0, 1, 2], [2, 1, 0])
    assert ks.find_3d_matching(wrap([[0, 0, 0], [0, 1, 1]]), 2) is None
    x, y = ks.circuits.Circuit.variables(2)
    assert (x * y).evaluate(wrap([2, 3])) == 6
    naive = ks.Decomposition.naive(1)
    assert ks.Decomposition(*map(wrap, (naive.U, naive.V, naive.W))).verify()


@pytest.mark.parametrize("wrap", [ByArray, ByDLPack, pd.Series, deque])
def test_multiplicities_in_any_container(wrap):
    assert ks.permanent(MATRIX, rows=wrap([2, 1, 0]), cols=wrap([1, 1, 1])) == 20
    assert ks.hafnian([[1, 2], [2, 0]], repeats=wrap([3, 1])) == 6


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_every_sparse_layout(layout, kind):
    sparse = getattr(scipy.sparse, f"{layout}_{kind}")
    assert ks.permanent(sparse(MATRIX)) == 100
    assert ks.permanent([sparse(MATRIX)] * 2).tolist() == [100, 100]
    assert ks.kron_apply([sparse(MATRIX)], [1, 1, 1]).tolist() == [3, 12, 13]
    assert ks.evaluate_P(1, *(sparse([row]) for row in ([1, 2, 3], [4, 5, 6], [7, 8, 9]))) == [450]
    assert ks.find_path(sparse(MATRIX), 3) in ([0, 1, 2], [2, 1, 0])


def test_tables_are_read_by_their_rows():
    table = pd.DataFrame(MATRIX, columns=[7, 8, 9], index=list("abc"))
    for own in (table, table.astype("Int64"), table.astype(pd.SparseDtype(int, 0))):
        assert ks.kron_apply([own], pd.Series([1, 0, 0], [5, 4, 3])).tolist() == [1, 3, 0]
    mixed = pd.DataFrame({"a": [2**60 + 1, 2**60], "b": [-1.0, 1.0]})
    assert ks.permanent(mixed, ring="exact") == 1
    for missing in (pd.NA, None, np.nan):
        with pytest.raises(ks.InputError):
            ks.permanent(pd.DataFrame([[1, missing], [2, 3]]))


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_what_rows_know_is_kept_in_any_sequence(sequence):
    masked = np.ma.masked_equal([[1, -999], [3, 4]], -999)
    for value in (sequence([masked, masked]), sequence(masked), sequence(map(list, masked))):
        with pytest.raises(ks.InputError, match="masked"):
            ks.permanent(value)
    field = galois.GF(2)
    assert ks.permanent(sequence([field([1, 1]), field([1, 1])])) == field(0)
    with pytest.raises(ks.InputError, match="one field"):
        ks.permanent(sequence([field([1, 1]), galois.GF(3)([1, 1])]))
    rounded = np.array([[0, 1], [1 + 2.0**-23, 0]], np.float32)
    assert ks.hafnian(sequence([rounded, rounded])) == pytest.approx([1, 1])
    assert ks.hafnian(sequence(rounded)) == pytest.approx(1)
    assert ks.permanent(sequence(array.array("i", row) for row in MATRIX)) == 100


@pytest.mark.parametrize("ring", [None, "exact"])
def test_no_entry_is_rounded_before_it_cancels(ring):
    assert ks.permanent([[2**60 + 1, 2**60], [-1.0, 1.0]], ring=ring) == 1
    assert ks.permanent([[Fraction(1, 3), 1 / 3], [-1, 1]], ring=ring) == pytest.approx(
        float(Fraction(1, 3) - Fraction(1 / 3)), abs=0
    )
    step = np.finfo(np.longdouble).eps
    matrix = np.array([[1 + step, 1], [-1, 1]], np.longdouble)
    for value in (matrix, list(matrix), matrix.astype(np.clongdouble)):
        assert ks.permanent(value, ring=ring) == float(step)
    assert ks.kron_apply([matrix[:1]], [1, -1], ring="exact") == [float(step)]
    (x,) = ks.circuits.Circuit.variables(1)
    assert (x * (1 + step) - x).evaluate([1], ring=ring) == float(step)


@pytest.mark.filterwarnings("ignore:ComplexHalf")
@pytest.mark.parametrize("dtype", ["float8_e4m3fn", "float8_e5m2", "complex32"])
def test_short_floats_of_torch_are_widened(dtype):
    torch = pytest.importorskip("torch")
    assert ks.permanent(torch.tensor([[1.0, 2], [3, 4]]).to(getattr(torch, dtype))) == 10


@pytest.mark.parametrize("dtype", ["float8_e4m3fn", "float8_e5m2", "float4_e2m1fn"])
def test_short_floats_of_jax_are_widened(dtype):
    dtype = getattr(pytest.importorskip("ml_dtypes"), dtype)
    assert ks.permanent(np.array([[1, 2], [3, 4]], dtype)) == 10
