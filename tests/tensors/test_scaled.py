import itertools
from fractions import Fraction

import numpy as np
import oracles
import pytest
from number_kinds import INTEGERS, KERNEL_KINDS, OTHER_KINDS, SINGLES

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout
from kronscale_gpu.tensors.decompositions.worth import Worth
from kronscale_gpu.tensors.tripartition.steinitz import Balancer, load
from kronscale_gpu.tensors.tripartition.types import Blocks


def as_matrices(formula):
    return Decomposition(formula.U, formula.V, formula.W, scale=formula.scale)


def check_small_sizes(kind, random, backend):
    formula = Decomposition.pratt if kind.has_half else Decomposition.ryser
    for n, decomposition in [(0, formula(2)), (2, as_matrices(formula(2))), (3, formula(4))]:
        sides = kind.draw(random, (3, oracles.side(n)))
        found = ks.evaluate_P(n, *sides, decomposition, ring=kind.ring(), backend=backend)
        kind.check(found, oracles.P(n, *kind.exact(sides)))


@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
@pytest.mark.sampled(3)
def test_small_sizes_on_every_backend(kind, backend, random):
    check_small_sizes(kind, random, backend)


@pytest.mark.parametrize("kind", OTHER_KINDS, ids=repr)
def test_small_sizes_in_every_other_ring(kind, random):
    check_small_sizes(kind, random, "native")


@pytest.mark.parametrize("formula", ["pratt", "ryser", "naive", "trimmed_pratt", "trimmed_ryser"])
@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.sampled(6)
def test_every_layout_is_right_or_refused(formula, n, random):
    sides = INTEGERS.draw(random, (3, oracles.side(n)))
    expected, fitted = oracles.P(n, *sides), 0
    for d in (1, 2, 3):
        by_formula = getattr(Decomposition, formula)(d)
        for decomposition in (by_formula, as_matrices(by_formula)):
            for block, group in itertools.product((1, 2, 3, 4, 5, 10), (1, 2, 3)):
                try:
                    found = ks.evaluate_P(n, *sides, decomposition, layout=Layout(block, group))
                except ks.InputError as error:
                    assert "needs d = " in str(error)
                    assert group > 1 and d < min(n, block * group)
                else:
                    assert found == expected
                    fitted += 1
    assert fitted >= 40


@pytest.mark.parametrize(
    ("n", "decomposition", "layout"),
    [
        (4, Decomposition.pratt(38), Layout.paper(1, 2)),
        (4, as_matrices(Decomposition.pratt(2)), Layout(2, 3)),
        (5, Decomposition.pratt(3), Layout(3)),
    ],
    ids=repr,
)
@pytest.mark.sampled(6)
def test_larger_sizes_match_the_direct_route(n, decomposition, layout, backend, random):
    sides = random.integers(2**31 - 1, size=(3, oracles.side(n)))
    found = ks.evaluate_P(n, *sides, decomposition, layout=layout, ring=2**31 - 1, backend=backend)
    assert found == ks.evaluate_P(n, *sides, ring=2**31 - 1)


@pytest.mark.parametrize("is_published", [True, False])
def test_rank_29(is_published, request, random):
    if is_published:
        decomposition = Decomposition.load(request.getfixturevalue("data") / "P2_rank29.json")
        assert decomposition.scale == Fraction(1, 4)
    else:
        decomposition = Decomposition.pratt(2).reduced()
    assert (decomposition.d, decomposition.rank) == (2, 29)
    assert decomposition.verify()
    sides = INTEGERS.draw(random, (3, oracles.side(4)))
    for layout in (None, Layout(2, 3)):
        assert ks.evaluate_P(4, *sides, decomposition, layout=layout) == oracles.P(4, *sides)


@pytest.mark.parametrize(
    ("block", "n", "types", "signatures"),
    [
        (2, 4, 2385, 15),
        (2, 6, 352_128, 34),
        (2, 8, 57_775_905, 65),
        (3, 5, 3391, None),
        (3, 6, 28_681, None),
        (3, 7, 248_137, None),
        (3, 8, 2_186_815, None),
    ],
)
def test_counts(block, n, types, signatures):
    plan = ks.plan_P(n, Decomposition.pratt(block), layout=Layout(block))
    assert plan.types == types
    assert signatures in (None, plan.signatures)
    assert f"{types:,}" in str(plan)
    assert "direct route" in str(plan)


@pytest.mark.parametrize(("n", "size"), list(itertools.product((1, 2, 3, 4), (1, 2, 3, 4, 5))))
def test_counting_agrees_with_listing(n, size):
    blocks = Blocks(n, min(size, 3 * n))
    signatures = list(blocks.signatures())
    assert len(set(signatures)) == len(signatures) == blocks.signature_count
    assert sum(map(blocks.arrangements, signatures)) == blocks.count_types()


def test_the_naive_decomposition_has_a_term_for_each_tripartition():
    assert ks.plan_P(4, Decomposition.naive(3), layout=Layout(2, 2)).terms == 34_650
    huge = ks.plan_P(30, Decomposition.naive(3))
    assert huge.terms == oracles.side(30) * np.prod(np.arange(31, 61, dtype=object)) // np.prod(
        np.arange(1, 31, dtype=object)
    )
    assert "takes n up to" in str(huge)


@pytest.mark.parametrize("group", [2, 3, 4])
def test_balancing_is_optimal(group):
    for signature in Blocks(4, 2).signatures():
        needed, groups = Balancer(group, lambda: None).deal(signature)
        assert sorted(itertools.chain(*groups)) == sorted(signature)
        assert needed == max(map(load, groups))
        assert needed == min(
            max(load(order[i : i + group]) for i in range(0, 6, group))
            for order in set(itertools.permutations(signature))
        )


def test_worth():
    assert Worth(2, 29).limit_base == pytest.approx(1.753, abs=1e-3)
    assert Worth(2, 29).log2_rank_to_beat() is None
    assert Worth(38, 2**113).proven_base()[0] > 2
    huge = 10**6
    assert Worth(huge, 2 ** (2 * huge + 800_000)).proven_base()[0] < 2
