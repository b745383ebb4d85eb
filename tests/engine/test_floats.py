"""The rule for floats, over every function and method: right, or flagged."""

import math
import os
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pytest
from float_calls import ARRAYS_OF_SUMS, CALLS
from scipy.stats import unitary_group

import kronscale_gpu as ks

QUICKEST = {"method": "auto", "decomposition": None}
ROUNDS = 16 * int(os.environ.get("KRONSCALE_FUZZ", "1"))


def wild_numbers(random):
    """Draws arrays of one kind of trouble."""
    dtype = np.dtype(random.choice(["float64", "float64", "complex128", "float32"]))
    reach = np.finfo(dtype).maxexp
    spread = random.choice([0, 8, 30, 60, reach // 4])
    drift, signs = random.choice([0, 0, reach // 4, reach // 2]), random.choice([1, 2, 2])
    is_coarse, zeros = random.random() < 0.5, random.choice([0, 0, 0.4])

    def draw(shape):
        values = random.integers(1, 3, shape) if is_coarse else random.uniform(0.5, 1, shape)
        values = values * random.choice([1, -1][:signs], shape) * (random.random(shape) >= zeros)
        if dtype.kind == "c":
            values = values * random.choice([1, 1j, 0.6 + 0.8j], shape)
        steps = random.integers(-1, 2, shape) if is_coarse else random.uniform(-1, 1, shape)
        powers = steps * spread + random.integers(-drift, drift + 1)
        return (values * np.exp2(np.round(powers))).astype(dtype)

    return draw


def outcome(call, **options):
    """The value, or None if it was refused, and whether anything was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ks.AccuracyWarning)
        try:
            return np.array(call(**options)), bool(caught)
        except ks.InputError as error:
            assert "overflows" in str(error)
            return None, True


def sizes_of(value):
    if isinstance(value, list):
        return list(map(sizes_of, value))
    return abs(value.astype(complex)) if isinstance(value, np.ndarray) else value


def judge(name, random, **options):
    call = CALLS[name](random, wild_numbers(random))
    exact = partial(call, **{k: v for k, v in QUICKEST.items() if k in call.keywords})
    (found, is_flagged), (truth, is_lost) = outcome(call, **options), outcome(exact, ring="exact")
    if found is None or truth is None:
        return "flagged" if is_flagged else "wrong"
    size = abs(truth)
    if name in ARRAYS_OF_SUMS:
        terms, _ = outcome(partial(exact.func, *map(sizes_of, exact.args)), ring="exact")
        size, is_lost = (math.inf, False) if terms is None else (terms, is_lost and not terms.all())
    tolerance = 1e-2 if np.finfo(found.dtype).bits == 32 else 1e-6
    with np.errstate(all="ignore"):
        is_right = (abs(found - truth) <= tolerance * size).all() and not is_lost
    if is_flagged:
        return "in vain" if is_right else "flagged"
    return "right" if is_right else "wrong"


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.sampled(6)
def test_wild_input_is_right_or_flagged_and_seldom_in_vain(name, random, monkeypatch):
    monkeypatch.setattr("kronscale_gpu.engine.repair.REPAIR_SECONDS", 600)  # on any machine
    verdicts = Counter(judge(name, random) for _ in range(ROUNDS))
    assert not verdicts["wrong"], verdicts
    assert verdicts["right"] >= ROUNDS / 3, verdicts
    assert verdicts["in vain"] <= ROUNDS * (0.5 if name == "P rounded" else 0.05), verdicts


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.sampled(6)
def test_the_estimates_alone_miss_nothing(name, random, no_repair):
    has_choice = "frontier" not in name and "circuit" not in name
    options = [{}, {}, {"backend": "numpy"} if has_choice else {}]
    verdicts = Counter(judge(name, random, **options[i % 3]) for i in range(ROUNDS))
    assert not verdicts["wrong"], verdicts
    assert verdicts["right"], verdicts


ORDINARY = {
    "positive": lambda random, shape: random.random(shape),
    "gaussian": lambda random, shape: random.normal(size=shape),
    "complex": lambda random, shape: random.normal(size=shape) + 1j * random.normal(size=shape),
    "phases": lambda random, shape: np.exp(2j * np.pi * random.random(shape)),
}


@pytest.mark.parametrize("kind", ORDINARY)
@pytest.mark.parametrize("name", CALLS)
def test_ordinary_input_gives_no_warning(name, kind, random):
    for _ in range(4):
        assert not outcome(CALLS[name](random, partial(ORDINARY[kind], random)))[1]


@pytest.mark.parametrize("is_single", [False, True])
@pytest.mark.parametrize("kind", ORDINARY)
@pytest.mark.parametrize("n", [5, 7, *(pytest.param(n, marks=pytest.mark.slow) for n in (8, 9))])
def test_large_ordinary_tensors_need_no_repair(n, kind, is_single, random, no_repair):
    sides = ORDINARY[kind](random, (3, math.comb(3 * n, n)))
    single = np.complex64 if sides.dtype.kind == "c" else np.float32
    sides = sides.astype(single if is_single else sides.dtype)
    assert not outcome(partial(ks.evaluate_P, n, *sides))[1]
    assert not outcome(partial(ks.gradient_P, n, *sides))[1]
    factors = [ORDINARY[kind](random, (4, 4)).astype(sides.dtype) for _ in range(n)]
    assert not outcome(partial(ks.kron_apply, factors, sides[0, : 4**n]))[1]
    power = partial(ks.evaluate_kron_power, *factors[:3], n, *sides[:, : 4**n])
    assert not outcome(power)[1]


@pytest.mark.parametrize("kind", [*ORDINARY, "unitary"])
@pytest.mark.parametrize("n", [12, 22, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.sampled(6)
def test_large_ordinary_matrices_give_no_warning(n, kind, random):
    if kind == "unitary":
        matrix = unitary_group.rvs(2 * n, random_state=random)[:n, :n]
    else:
        matrix = ORDINARY[kind](random, (n, n))
    for method in ["auto", "tensor"] if n < 25 else ["auto"]:
        assert not outcome(partial(ks.permanent, matrix, method=method))[1]
        assert not outcome(partial(ks.hafnian, matrix + matrix.T, True, method=method))[1]
