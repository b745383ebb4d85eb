import subprocess
import sys
from fractions import Fraction

import numpy as np
import oracles
import pytest
from number_kinds import binary_field

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout

ONES = [1] * 15


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": [1] * 14}, "y has 14 values.*15"),
        ({"x": 3}, "single number"),
        ({"n": -1}, "n = -1.*negative"),
        ({"n": 10**9}, "at most 21"),
        ({"n": 2.0}, "integer"),
        ({"x": ["a"] * 15}, "text"),
        ({"x": np.array(["1"] * 15)}, "text"),
        ({"x": [None] * 15}, "None"),
        ({"x": [[1] * 15, [1] * 14]}, "ragged"),
        ({"x": np.ones((2, 15)), "y": np.ones((3, 15))}, "batch shapes"),
        ({"x": np.ma.masked_equal(np.arange(15), 3)}, "masked"),
        ({"x": {(0, 6): 1}}, r"\(0, 6\)"),
        ({"x": {(0, 1): 1, (1, 0): 2}}, "keep one"),
        ({"backend": "gpu"}, "'numpy', 'native', 'cuda'"),
        ({"order": "grey"}, "'colex', 'lex'"),
        ({"memory": "lots"}, "500MB"),
        ({"threads": 0}, "at least 1"),
        ({"max_seconds": float("nan")}, "positive"),
        ({"ring": 2**63}, r"2\^63 - 1"),
        ({"ring": 1}, "from 2"),
        ({"ring": "real"}, "exact"),
        ({"ring": 7, "z": [0.5] * 15}, "z holds floats"),
        ({"ring": 9, "z": [Fraction(1, 3)] * 15}, r"z\[0\] = 1/3.*modulo 9"),
        ({"decomposition": "pratt"}, "Decomposition.pratt"),
        ({"layout": Layout(2)}, "decomposition"),
        ({"decomposition": Decomposition.pratt(1), "layout": Layout(2, 2)}, "needs d = 2"),
        ({"decomposition": Decomposition.pratt(2), "ring": 6}, "Decomposition.ryser"),
        ({"z": [1.0] * 14 + [np.inf]}, r"z\[14\] = inf"),
        ({"z": [np.nan] + [1.0] * 14, "order": "lex"}, r"z\[0\] = nan"),
        ({"z": [np.nan] * 15, "ring": "exact"}, "nan"),
        ({"x": [1e200] * 15, "y": [1e200] * 15}, "overflow"),
        ({"x": [1e200] * 15, "y": [1e200] * 15, "ring": "exact"}, "overflow"),
        ({"x": [10**400] * 15, "y": [1.0] * 15}, "overflow"),
    ],
)
def test_bad_input_says_why(changes, message):
    with pytest.raises(ks.InputError, match=message):
        ks.evaluate_P(**{"n": 2, "x": ONES, "y": ONES, "z": ONES} | changes)


def test_an_unknown_keyword_lists_the_options():
    with pytest.raises(TypeError, match=r"'thread'.*threads"):
        ks.evaluate_P(2, ONES, ONES, ONES, thread=1)


@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize("decomposition", [None, Decomposition.pratt(3)])
def test_hopeless_work_is_refused_before_the_input_is_read(dtype, decomposition):
    huge = np.broadcast_to(dtype(1), oracles.side(20))
    with pytest.raises(ks.BudgetError, match=r"years, above the limit of 30 days"):
        ks.evaluate_P(20, huge, huge, huge, decomposition)
    large = np.broadcast_to(dtype(1), oracles.side(13))
    with pytest.raises(ks.BudgetError, match=r"B of memory.*memory="):
        ks.evaluate_P(13, large, large, large, decomposition, memory="100kB", max_seconds=1e12)


@pytest.mark.parametrize("dtype", ["f8", "c16", "i8", "i2", "f4"])
def test_the_layout_in_memory_does_not_matter(dtype, random, tmp_path):
    clean = random.integers(1, 9, (3, 84)).astype(dtype)
    expected = ks.evaluate_P(3, *clean)
    frozen = clean.copy()
    frozen.flags.writeable = False
    np.save(tmp_path / "x.npy", clean)
    unaligned = np.frombuffer(b"-" + clean.tobytes(), dtype, offset=1).reshape(3, 84)
    for variant in (
        frozen,
        unaligned,
        np.asfortranarray(clean),
        np.repeat(clean, 2, 1)[:, ::2],
        clean.astype(clean.dtype.newbyteorder()),
        np.load(tmp_path / "x.npy", mmap_mode="r"),
    ):
        found = ks.evaluate_P(3, *variant)
        assert found == expected
        assert type(found) is type(expected)
        assert np.array_equal(variant, clean)


@pytest.mark.parametrize(
    "entries",
    [
        np.array([-(2**63), 2**63 - 1, -1]),
        np.array([2**64 - 1, 2**63, 5], np.uint64),
        [2**63, -1, 3],
        np.array([-128, 127, 1], np.int8),
        np.array([True, True, False]),
        [0, 0, 0],
    ],
    ids=repr,
)
def test_integers_stay_exact(entries):
    plain = [int(entry) for entry in entries]
    found = ks.evaluate_P(1, entries, entries, entries)
    assert type(found) is int
    assert found == oracles.P(1, plain, plain, plain)
    for modulus in (3, 2**31 - 1, 2**63 - 1):
        assert ks.evaluate_P(1, entries, entries, entries, ring=modulus) == found % modulus


@pytest.mark.parametrize("bits", range(25, 95))
def test_values_at_the_bound_get_enough_primes(bits):
    for sign in (1, -1):
        size = sign * (2**bits // 6)
        assert ks.evaluate_P(1, [size] * 3, [1] * 3, [1] * 3) == 6 * size


def test_field_arrays_give_field_elements(random):
    galois = pytest.importorskip("galois")
    for field in (
        galois.GF(31),
        galois.GF(2),
        binary_field(0x11D),
        binary_field(0x10000000247F43CB7),
    ):
        x, y, z = field.Random((3, 15), seed=1)
        expected = sum((x[a] * y[b] * z[c] for a, b, c in oracles.tripartitions(2)), field(0))
        for given in (x, list(x)):
            found = ks.evaluate_P(2, given, y, z)
            assert type(found) is field
            assert found == expected
    with pytest.raises(ks.InputError, match="one field"):
        ks.evaluate_P(2, x, y, galois.GF(31).Ones(15))
    with pytest.raises(ks.InputError, match=r"x\[0\] = 256"):
        ks.evaluate_P(2, [256] * 15, ONES, ONES, ring=binary_field(0x11D))


def test_wild_scales_neither_overflow_nor_underflow(random):
    x, y, z = random.uniform(1, 2, (3, 84))
    for a, b, c in ((1e-160, 1e-160, 1e300), (1e200, 1e200, 1e-300)):
        expected = oracles.P(3, x, y, z) * (a * c * b)
        assert ks.evaluate_P(3, x * a, y * b, z * c) == pytest.approx(expected, abs=0, rel=1e-12)
    slope = ks.gradient_P(3, x * 1e-160, y * 1e100, z * 1e-140)[1]
    assert slope * 1e300 == pytest.approx(oracles.gradient_P(3, x, y, z)[1])


def test_cancellation_beyond_repair_warns_and_the_remedy_works(no_repair, planned):
    x, y, z = [1e14, 0.1, 0.2], [1e14, 0.3, 0.7], [1e14, 1e-14, 3e-14]
    with pytest.warns(ks.AccuracyWarning, match='ring="exact"'):
        ks.evaluate_P(1, x, y, z)
    exact = oracles.P(1, *([Fraction(v) for v in side] for side in (x, y, z)))
    assert ks.evaluate_P(1, x, y, z, ring="exact") == float(exact)


def test_importing_loads_nothing_heavy():
    heavy = "{'scipy', 'networkx', 'cupy', 'galois', 'distributed', 'tqdm'}"
    code = f"import sys, kronscale_gpu; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
