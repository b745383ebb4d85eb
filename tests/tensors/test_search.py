"""Shortening a decomposition, and searching for one."""

import json
from fractions import Fraction
from functools import partial

import numpy as np
import oracles
import pytest
from number_kinds import binary_field

import kronscale_gpu as ks
from kronscale_gpu import Decomposition
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.cli import main
from kronscale_gpu.engine import Request
from kronscale_gpu.jobs.flips.job import FlipsJob
from kronscale_gpu.jobs.flips.reference import packed, unpacked
from kronscale_gpu.rings import Modular
from kronscale_gpu.tensors.decompositions.search import by_fits, fitting, lifting, public, rounding


def no_poll():
    pass


def tensor_of(U, V, W):
    return (U[:, None] * V) @ W.T


def is_right(found, modulus=None):
    """Without the package's own check."""
    sides = (side.astype(object) for side in (found.U, found.V, found.W))
    errors = tensor_of(*sides) * found.scale - oracles.P_tensor(*[found.d] * 3).astype(int)
    return not (errors % modulus if modulus else errors).any()


def disguised(formula, random):
    """Each term has a gauge of its own, and some are cut in two."""
    gauge = np.array([Fraction(*random.integers(1, 6, 2).tolist()) for _ in range(formula.rank)])
    U, V, W = formula.U * gauge, formula.V / gauge, formula.W * formula.scale
    extra = random.integers(-2, 3, (len(U), 3))
    W[:, :3] -= extra
    return Decomposition(*map(np.hstack, ([U, U[:, :3]], [V, V[:, :3]], [W, extra])))


@pytest.mark.parametrize("ring", [None, 7, 2**31 - 1, 2**61 - 1])
def test_pratt_is_reduced_to_the_trimmed_rank(ring, random):
    reduced = disguised(Decomposition.pratt(2), random).reduced(ring)
    assert reduced.rank == 29 and is_right(reduced, ring) and reduced.verify()
    assert reduced.reduced().rank == 29


def test_reduction_in_characteristic_two_and_in_floats():
    assert Decomposition.ryser(2).reduced(2).rank == 43 and is_right(
        Decomposition.ryser(2).reduced(2), 2
    )
    reduced = Decomposition.ryser(2).reduced(binary_field(0x11B))
    assert reduced.rank == 43 and reduced.verify()
    pratt = Decomposition.pratt(2)
    reduced = Decomposition(pratt.U * 0.3, pratt.V / 0.3, pratt.W * 1.0, scale=1 / 32).reduced()
    assert reduced.rank == 29 and reduced.verify()
    with pytest.raises(ks.InputError, match="not prime"):
        pratt.reduced(9)


@pytest.mark.slow
def test_pratt_of_nine_elements_is_reduced_to_229():
    pratt = Decomposition.pratt(3)
    reduced = Decomposition(pratt.U, pratt.V, pratt.W, scale=pratt.scale).reduced()
    assert reduced.rank == 229 and reduced.verify()


@pytest.mark.parametrize("ring", [2, 6, 7, 2**31 - 1, 2**63 - 25, "GF(2^8)"], ids=str)
def test_one_wrong_entry_fails_in_every_ring(ring, cpu_backend, random):
    ring, right = binary_field(0x11B) if ring == "GF(2^8)" else ring, Decomposition.trimmed_ryser(2)
    assert right.verify(ring, backend=cpu_backend)
    for side in range(3):
        sides = [right.U, right.V, right.W]
        sides[side][random.integers(15), random.integers(43)] += 1
        assert not Decomposition(*sides).verify(ring, backend=cpu_backend)


def matrix_product(order):
    tensor = np.zeros((order**2,) * 3)
    for i, j, k in np.ndindex(order, order, order):
        tensor[i * order + j, j * order + k, k * order + i] = 1
    return tensor


def exact_fits(tensor, rank, random):
    for _ in range(20):
        fits = fitting.fit(tensor, 0.2 * random.normal(size=(4, 3, len(tensor), rank)), no_poll)
        yield from fits.factors[fits.residuals < fitting.EXACT_BELOW]


def test_strassen_is_found_and_rounded(random):
    tensor = matrix_product(2)
    roundings = (rounding.rounded(tensor, own, no_poll) for own in exact_fits(tensor, 7, random))
    found = next(own for own in roundings if own is not None)
    assert (tensor_of(*rounding.as_fractions(found)) == tensor).all()


@pytest.mark.slow
def test_the_3_by_3_product_has_rank_23(random):
    tensor = matrix_product(3)
    assert abs(tensor_of(*next(exact_fits(tensor, 23, random))) - tensor).max() < 1e-10


def test_a_border_rank_diverges(random):
    """The W state has rank 3 and border rank 2."""
    tensor = np.zeros((2, 2, 3))
    tensor[0, 0, 1] = tensor[0, 1, 0] = tensor[1, 0, 0] = 1
    fits = fitting.fit(fitting.cubic(tensor), 0.2 * random.normal(size=(8, 3, 3, 2)), no_poll)
    best = np.argmin(fits.residuals)
    assert 1e-9 < fits.residuals[best] < 0.02 and fits.growths[best] > by_fits._DIVERGES_ABOVE


@pytest.mark.slow
def test_rank_29_from_random_starts(random):
    found = ks.search_decomposition(2, 29, seed=int(random.integers(2**32)))
    assert found.rank == 29 and is_right(found)
    x = random.integers(9, size=84)
    assert ks.evaluate_P(3, x, x, x, found) == oracles.P(3, x, x, x)


@pytest.mark.slow
def test_a_search_goes_on_from_a_start():
    assert is_right(ks.search_decomposition(1, 4, start=Decomposition.ryser(1), seed=1))
    assert ks.search_decomposition(2, 40, start=Decomposition.pratt(2)).rank == 32
    found = ks.search_decomposition(2, 50, start=Decomposition.ryser(2), ring=2, seed=1)
    assert found.rank <= 50 and found.verify(2)
    assert is_right(ks.search_decomposition(2, 29, start=Decomposition.trimmed_ryser(2), seed=1))
    assert is_right(ks.search_decomposition(2, 70, ring=2, seed=1), 2)
    wrong = Decomposition(*np.ones((3, 3, 2), int))
    with pytest.raises(ks.InputError, match="not a decomposition"):
        ks.search_decomposition(1, 4, start=wrong)


@pytest.mark.slow
def test_rank_43_modulo_2_from_the_naive_formula():
    found = ks.search_decomposition(2, 43, ring=2, seed=1, max_seconds=300)
    assert found.rank <= 43 and found.verify(2)


def test_walks_are_the_same_on_every_backend_and_keep_the_tensor(cpu_backend):
    tensor = matrix_product(2)
    # These bits straddle a factor's two words.
    terms = packed([[1 << 62 + own for own in term] for term in np.argwhere(tensor).tolist()])
    job = FlipsJob(ring=Modular(2), rank=8, wanted=1, seed=3, flips=4000, patience=100)
    rows = []
    for name in ("numpy", cpu_backend):
        backend, allocation = Request("", {"backend": name}).devices.allocate(job, False, 1, 10**8)
        worker = backend.workers(job.bind(terms=terms), allocation)[0]
        rows.append(worker.start(Batch(0, 1, 2, 5))()[0])
    assert np.array_equal(*rows) and rows[0][0] == 7
    masks = np.array(unpacked(rows[0][3:]), object).T[:, None]
    assert (tensor_of(*(masks >> np.arange(62, 66, dtype=object)[:, None] & 1)) % 2 == tensor).all()


def test_lifting():
    formula, tensor = Decomposition.trimmed_ryser(2), oracles.P_tensor(2, 2, 2).astype(int)
    bits = np.array([formula.U, formula.V, formula.W]) % 2
    assert is_right(Decomposition(*lifting.lifted(tensor, bits)))
    # Modulo 2 this is a single term, but its rank over the rationals is 2.
    tensor = np.zeros((2, 2, 2), int)
    tensor[0, 0, 0], tensor[1, 1, 1] = 1, 2
    assert lifting.lifted(tensor, np.array([[[1], [0]]] * 3)) is None


def test_the_result_repeats_on_any_number_of_threads():
    for options in ({}, {"ring": 2}):
        search = partial(ks.search_decomposition, 1, 4 + bool(options), seed=5, **options)
        assert np.array_equal(search(threads=1).W, search(threads=3).W)


def test_a_search_that_fails_gives_none_and_resumes(path):
    seen, options = [], {"ring": 2, "max_seconds": 0.2, "checkpoint": path}
    assert ks.search_decomposition(1, 3, **options, progress=seen.append) is None
    assert seen == sorted(seen) and seen[-1] == 1
    first, second = (
        public.plan_search(1, 3, None, options | {"max_seconds": own}).run().facts
        for own in (0.2, 1e-9)
    )
    assert 0 < first["starts"] <= second["starts"] and first["seed"] == second["seed"]


def test_the_command(tmp_path, capsys):
    output = tmp_path / "found.json"
    assert main(["search", "--d", "1", "--rank", "4", "--output", str(output), "--seed", "1"]) == 0
    assert "verified" in capsys.readouterr().out and is_right(Decomposition.load(output))
    assert main(["search", "--d", "1", "--rank", "3", "--max-seconds", "1", "--json"]) == 1
    facts = json.loads(capsys.readouterr().out)
    assert facts["value"] is None and facts["residual"] > 0.1
    assert main(["search", "--d", "1", "--rank", "4", "--output", "found.txt"]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"ring": 3}, "rationals or modulo 2"), ({"start": Decomposition.pratt(1)}, "of P_2")],
)
def test_bad_input(options, message):
    with pytest.raises(ks.InputError, match=message):
        ks.search_decomposition(2, 29, **options)
