"""The trimmed formulas, and the restrictions of any decomposition."""

import itertools
from fractions import Fraction

import numpy as np
import oracles
import pytest
from number_kinds import binary_field

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout
from kronscale_gpu.jobs.colex import colex_ranks
from kronscale_gpu.tensors.decompositions.formulas import FORMULAS

galois = pytest.importorskip("galois")
COUNTS = list(itertools.product((1, 2, 3), repeat=3))


def shuffled(formula, random, convert=lambda side: side):
    """With its elements, sides and terms in another order."""
    places, masks = random.permutation(3 * formula.d), ks.subsets(formula.d)
    rows = colex_ranks(sum((masks >> i & 1) << place for i, place in enumerate(places)))
    sides = np.array([formula.U, formula.V, formula.W])[random.permutation(3)]
    sides = sides[:, rows][:, :, random.permutation(formula.rank)]
    return Decomposition(*convert(sides), scale=formula.scale)


def tensor_of(terms):
    u, v, w = (side.astype(complex) for side in terms.sides)
    return np.einsum("ar,br,cr->abc", u, v, w * np.array(terms.coefficients, complex))


@pytest.mark.parametrize(
    ("name", "ranks"),
    [("trimmed_pratt", [4, 29, 229, 1847]), ("trimmed_ryser", [5, 43, 374, 3199])],
)
def test_trimmed_formulas(name, ranks, tmp_path):
    for d, rank in enumerate(ranks, 1):
        formula = getattr(Decomposition, name)(d)
        assert formula.rank == rank and formula.U.shape == (oracles.side(d), rank)
        assert d == 4 or formula.verify()
        for suffix in ("json", "npz"):
            formula.save(tmp_path / f"saved.{suffix}")
            assert repr(Decomposition.load(tmp_path / f"saved.{suffix}")) == repr(formula)
    for counts in [*COUNTS, (4, 1, 1), (1, 4, 2), (2, 2, 4), (0, 2, 1), (3, 0, 0)]:
        terms = FORMULAS[name].terms((counts,))
        assert len(terms.coefficients) == FORMULAS[name].rank((counts,))
        assert np.array_equal(tensor_of(terms), oracles.P_tensor(*counts))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trimmed_pratt", "trimmed_ryser"])
def test_trimmed_formulas_of_P_4(name):
    assert getattr(Decomposition, name)(4).verify()


def test_only_one_trimmed_formula_needs_a_half():
    assert Decomposition.trimmed_ryser(2).verify(2)
    with pytest.raises(ks.InputError, match="no inverse"):
        Decomposition.trimmed_pratt(2).verify(2)


def _rescaled(gauge):
    return lambda sides: (sides[0] * gauge, sides[1] / gauge, sides[2])


def _over(field, random):
    def convert(sides):
        u, v, w = field(sides % field.characteristic)
        gauge = field(random.integers(1, field.order, u.shape[1]))
        return u * gauge, v / gauge, w

    return convert


@pytest.mark.parametrize("kind", ["integers", "huge", "floats", "complex", "GF(p)", "GF(2^8)"])
@pytest.mark.parametrize("name", ["trimmed_pratt", "trimmed_ryser"])
@pytest.mark.sampled(6)
def test_matrices_in_any_order_restrict_as_well_as_their_formula(name, kind, random):
    d = 3 if kind in ("integers", "floats") else 2
    formula = getattr(Decomposition, name if kind != "GF(2^8)" else "trimmed_ryser")(d)
    gauge, ring = random.uniform(0.5, 2, formula.rank), None
    convert = {"floats": _rescaled(gauge), "complex": _rescaled(gauge * np.exp(5j * gauge))}.get(
        kind
    )
    if kind == "huge":
        gauge = np.array([Fraction(3**50 + i, 7) for i in range(formula.rank)])
        convert = _rescaled(gauge)
    if kind.startswith("GF"):
        ring = galois.GF(101) if kind == "GF(p)" else binary_field(0x11D)
        convert = _over(ring, random)
    decomposition = shuffled(formula, random, convert or tuple)
    for counts in (own for own in COUNTS if max(own) <= d):
        terms = decomposition._reduced(counts, lambda: None)
        assert len(terms.coefficients) <= FORMULAS[formula._formula].rank((counts,))
        assert ring or np.allclose(tensor_of(terms), oracles.P_tensor(*counts), 0, 1e-12)
    sides = random.integers(100, size=(3, oracles.side(4))) * (
        1.0 if decomposition._is_float else 1
    )
    expected = ks.evaluate_P(4, *sides, ring=ring)
    for layout in (None, Layout(5), Layout(2, 3), Layout(1, 2)):
        found = ks.evaluate_P(4, *sides, decomposition, layout=layout, ring=ring)
        assert found == (pytest.approx(expected, 1e-11) if decomposition._is_float else expected)


def test_matrices_without_structure_cost_no_more_terms_than_the_naive_sum(random):
    formula = Decomposition.trimmed_pratt(3)
    noisy = shuffled(formula, random, lambda sides: sides + 1e-13 * random.normal(size=sides.shape))
    naive = ks.plan_P(6, Decomposition.naive(1)).terms
    assert all(ks.plan_P(6, noisy, layout=Layout(b)).terms <= naive for b in range(1, 10))
    sides = random.random((3, oracles.side(4)))
    assert ks.evaluate_P(4, *sides, noisy) == pytest.approx(ks.evaluate_P(4, *sides))
