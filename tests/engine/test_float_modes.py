"""Other libraries change the processor's floating-point mode, and numpy's handling of errors."""

import ctypes
import math
import platform
import struct
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import kronscale_gpu as ks

MODES = {"flush to zero": 0x8040, "downward": 0x2000, "upward": 0x4000, "to zero": 0x6000}
MIXED = np.array([[1e-310, 1e-300], [1e290, 1e300]])
CALLS = {
    "subnormal entry": lambda: ks.permanent(MIXED),
    "subnormal entry, exactly": lambda: ks.permanent(MIXED, ring="exact"),
    "subnormal side": lambda: ks.evaluate_P(1, [1e-310] * 3, [1e300] * 3, [1.0] * 3),
    "subnormal result": lambda: ks.permanent(np.full((2, 2), 1e-155)),
    "underflow": lambda: ks.permanent(np.full((12, 12), 1e-30)),
    "tiny hafnian": lambda: ks.hafnian(np.full((4, 4), 1e-150)),
    "tiny frontier": lambda: ks.permanent(np.full((2, 2), 1e-150), method="frontier"),
    "overflow": lambda: ks.permanent(np.full((2, 2), 1e200)),
    "overflow in a hafnian": lambda: ks.hafnian(np.full((4, 4), 1e200)),
    "overflow in a table": lambda: ks.hafnian_table(np.array([[1e200]]), 5),
    "overflow on the way": lambda: ks.kron_apply([[[1e200]], [[1e-200]]], [1e200]),
    "primes in doubles": lambda: ks.permanent(np.arange(400).reshape(20, 20) % 7, threads=2),
    "a plan": lambda: ks.plan(ks.permanent, MIXED, ring="exact").run(),
    "a circuit": lambda: (1e-310 * ks.circuits.Circuit.variables(1)[0]).evaluate([1e300]),
}


@contextmanager
def float_mode(bits):
    """Set bits of MXCSR, and require that they are still set afterwards."""
    libm, state = ctypes.CDLL("libm.so.6"), ctypes.create_string_buffer(32)
    libm.fegetenv(state)
    before = state.raw
    struct.pack_into("I", state, 28, struct.unpack_from("I", state, 28)[0] | bits)
    libm.fesetenv(state)
    try:
        yield
    finally:
        libm.fegetenv(state)
        libm.fesetenv(before)
    assert struct.unpack_from("I", state, 28)[0] & 0xE040 == bits


def outcome(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except ks.InputError as refusal:
            value = str(refusal)
    return value, [str(warning.message) for warning in caught]


@pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="it sets MXCSR"
)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", CALLS)
def test_the_processors_mode_changes_nothing_and_is_restored(name, mode):
    expected = outcome(CALLS[name])
    with float_mode(MODES[mode]):
        found = outcome(CALLS[name])
    assert repr(found) == repr(expected)


@pytest.mark.parametrize("name", CALLS)
def test_numpy_may_be_set_to_raise(name):
    expected = outcome(CALLS[name])
    with np.errstate(all="raise"):
        assert repr(outcome(CALLS[name])) == repr(expected)
        assert set(np.geterr().values()) == {"raise"}


def test_those_outcomes_are_right():
    for name, value in {"subnormal entry, exactly": 2e-10, "tiny hafnian": 3e-300}.items():
        assert CALLS[name]() == pytest.approx(value, rel=1e-9, abs=0)
    assert "overflows" in outcome(CALLS["overflow"])[0] and outcome(CALLS["underflow"])[1]


@pytest.mark.parametrize("dtype", [np.float32, pytest.param(np.complex64, marks=pytest.mark.slow)])
def test_long_sums_in_single_precision(dtype, cpu_backend):
    length = 2_000_000
    row, ones = np.full((1, length), 1 / length, dtype), np.ones(length, dtype)
    on = {"backend": cpu_backend, "threads": 1}
    (mean,) = product = ks.kron_apply([row], ones, **on)
    assert product.dtype == dtype and mean == pytest.approx(1, rel=1e-4)
    one = ones[:1]
    long_side = ks.evaluate_kron_power(row.T, [one], [one], 1, ones, one, one, **on)
    long_rank = ks.evaluate_kron_power(row, [ones], [ones], 1, one, one, one, **on)
    assert [long_side, long_rank] == pytest.approx([1, 1], rel=1e-4)


@pytest.mark.parametrize("decomposition", [None, ks.Decomposition.naive(1)], ids=str)
def test_many_like_terms_of_P_in_single_precision(decomposition):
    x = np.full(math.comb(21, 7), 0.1, np.float32)
    expected = math.comb(21, 7) * math.comb(14, 7) * float(x[0]) ** 3
    assert ks.evaluate_P(7, x, x, x, decomposition, threads=1) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(("weight", "phase"), [(6.5e-4, 1), (6.7e-4, 1j)])
def test_a_table_whose_entries_sink_below_the_doubles_and_rise_again(weight, phase, cpu_backend):
    copies = 4400
    log = copies / 2 * math.log(weight) + math.fsum(map(math.log, range(1, copies, 2)))
    matrix = np.array([[weight * phase, 0], [0, 2.0]])
    table = ks.hafnian_table(matrix, [copies + 1, 3], backend=cpu_backend)
    assert table[-1] == pytest.approx(math.exp(log) * np.array([1, 0, 2]), rel=1e-9)


def test_a_table_with_exponents_is_the_plain_one_where_nothing_underflows(monkeypatch, random):
    matrix, loops = random.normal(size=(3, 3)), random.normal(size=3)
    calls = [
        lambda n=normalized: ks.hafnian_table(
            matrix + matrix.T, [4, 3, 5], loops=loops, normalized=n, backend="numpy"
        )
        for normalized in (False, True)
    ]
    expected = [call() for call in calls]
    monkeypatch.setattr("kronscale_gpu.counts.hafnian.table.underflow_matters", lambda *_: True)
    assert np.allclose([call() for call in calls], expected, 1e-11, 1e-12)
