"""Machine integers on their way into the exact rings, against Python's own."""

import numpy as np
import pytest
from sliced_sides import rank_one

import kronscale_gpu as ks
from kronscale_gpu.backends import native, residues
from kronscale_gpu.rings import BinaryField, Modular, as_numbers

DTYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]
MODULI = [2, 3, 251, 2**31 - 1, 2**31, 2**32 + 1, 2**61 - 1, 2**62, 2**63 - 1]


def encoded(ring, array):
    residues.encode_into(ring, as_numbers(array, "x"), target := np.empty(len(array), ring.dtype))
    return ring.decode(target).tolist()


def edges(dtype, modulus):
    limits = np.iinfo(dtype)
    centres = limits.min, limits.max, 0, modulus, -modulus, 2**31, 2**32, -(2**32), 2**63
    near = (centre + step for centre in centres for step in (-1, 0, 1))
    return [value for value in near if limits.min <= value <= limits.max]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("modulus", MODULI)
@pytest.mark.parametrize("target", native.instruction_sets())
def test_every_integer_type_and_modulus(dtype, modulus, target, random, monkeypatch):
    monkeypatch.setenv("KRONSCALE_ISA", target)
    ring, limits = Modular(modulus), np.iinfo(dtype)
    wild = random.integers(limits.min, limits.max, 777, dtype, endpoint=True)
    # A block takes a short way if all its values are small, so each edge gets one of its own.
    lone = [np.array([1] * 40 + [value], dtype) for value in edges(dtype, modulus)]
    for array in [*lone, *(wild[:length] for length in (1, 15, 17, 255, 256, 257, 777))]:
        assert residues.can_reduce(ring, array)
        assert encoded(ring, array) == [value % modulus for value in array.tolist()]


@pytest.mark.parametrize("ring", [Modular(7), Modular(2**40), BinaryField(0b111)], ids=str)
def test_any_byte_but_zero_is_true(ring):
    assert encoded(ring, np.array([0, 1, 255, 2], "u1").view(bool)) == [0, 1, 1, 1]


@pytest.mark.parametrize("degree", [8, 63, 64])
def test_a_binary_field_takes_its_own_elements_alone(degree):
    ring = BinaryField({8: 0x11B, 63: 2**63 + 3, 64: 2**64 + 27}[degree])
    inside = np.array([0, 5] * 200 + [2**degree - 1], "u8")
    assert encoded(ring, inside) == inside.tolist()
    for value, dtype in [(-1, "i1"), (-1, "i8"), (2**degree, "u8")][: 2 + (degree < 64)]:
        with pytest.raises(ks.InputError, match=rf"x\[300\] = {value} is not in GF"):
            encoded(ring, np.array([1] * 300 + [value, 1], dtype))


@pytest.mark.parametrize("threads", [1, 2, 3, 7])
def test_runs_on_threads(threads, random, monkeypatch):
    monkeypatch.setattr(residues, "_THREAD_ENTRIES", 100)
    ring, integers = Modular(101), random.integers(-(2**40), 2**40, 5000)
    starts, target = np.array([3999, 0, 17]), np.empty((3, 1001), ring.dtype)
    assert residues.reduce_runs(ring, integers, starts, target, threads)
    assert np.array_equal(ring.decode(target), [integers[i : i + 1001] % 101 for i in starts])
    field, target = BinaryField(0x11B), np.empty((1, 5000), "u8")
    for place in (0, 2500, 4999):
        outside = np.where(np.arange(5000) == place, 256, 255)
        assert not residues.reduce_runs(field, outside, starts[1:2], target, threads)


@pytest.mark.parametrize("memory", [None, "600kB"])
@pytest.mark.parametrize("form", ["swapped", "strided", "unaligned", "read-only", "no kernels"])
def test_arrays_in_any_form(form, memory, random, monkeypatch):
    (x, y, z), expected = rank_one(6, random)
    x = x.astype("i8")
    if form == "no kernels":
        monkeypatch.setattr(native, "KERNELS", None)
    x = {
        "swapped": x.astype(">i8"),
        "strided": x.repeat(2)[::2],
        "unaligned": np.frombuffer(b"." + x.tobytes(), "i8", offset=1),
    }.get(form, np.frombuffer(x.tobytes(), "i8"))
    plan = ks.plan(ks.evaluate_P, 6, x, y, z, ring=2**61 - 1, memory=memory)
    assert ("in slices" in repr(plan)) == bool(memory) and plan.run() == expected % (2**61 - 1)


@pytest.mark.parametrize("level", [None, 2])
def test_a_long_side_names_its_entry_outside_the_field(level, at_level):
    field = pytest.importorskip("galois").GF(2**8)
    x, ones = np.ones((2, 18564), int)
    x[10_000] = 256
    at_level(level or 0)
    with pytest.raises(ks.InputError, match=r"x\[.* = 256 is not in GF"):
        ks.evaluate_P(6, x, np.ones_like if level else ones, ones, ring=field)
