"""P(a, b, c) by both routes and by the join, against the definition."""

import itertools
import math

import numpy as np
import pytest
from number_kinds import INTEGERS, KERNEL_KINDS, OTHER_KINDS, SINGLES

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout
from kronscale_gpu.engine.numberings import NUMBERINGS

SHAPES = [s for s in itertools.product(range(10), repeat=3) if sum(s) <= 9]
EXTREME = [(22, 1, 1), (1, 22, 0), (0, 0, 24), (1, 1, 20), (2, 15, 1)]
ROUTES = {
    "direct": {"method": "direct"},
    "scaled": {"decomposition": Decomposition.trimmed_ryser(2)},
    "blocks of 2": {"decomposition": Decomposition.ryser(1), "layout": Layout(2)},
}


def sets_of(size, elements):
    return sorted(sum(1 << i for i in c) for c in itertools.combinations(range(elements), size))


def partitions(sizes):
    places = [{m: i for i, m in enumerate(sets_of(size, sum(sizes)))} for size in sizes]
    i, j = sorted(range(3), key=lambda side: len(places[side]))[:2]
    for a, b in itertools.product(places[i], places[j]):
        if not a & b:
            masks = {i: a, j: b, 3 - i - j: 2 ** sum(sizes) - 1 - a - b}
            yield [places[side][masks[side]] for side in range(3)]


def definition(sizes, x, y, z):
    return sum(x[a] * y[b] * z[c] for a, b, c in partitions(sizes))


def draw(kind, random, sizes, *batch):
    return [kind.draw(random, (*batch, math.comb(sum(sizes), size))) for size in sizes]


def check(kind, random, sizes, **options):
    sides = draw(kind, random, sizes)
    found = ks.evaluate_P(sizes, *sides, ring=kind.ring(), **options)
    kind.check(found, definition(sizes, *map(kind.exact, sides)))


@pytest.mark.parametrize("route", ROUTES)
def test_every_shape_up_to_nine_elements(route, backend, random):
    for sizes in SHAPES if backend != "cuda" else SHAPES[::11]:
        sides = [random.integers(-9, 10, math.comb(sum(sizes), size)) for size in sizes]
        found = ks.evaluate_P(sizes, *sides, ring=1009, backend=backend, **ROUTES[route])
        assert found == definition(sizes, *sides) % 1009, sizes


def test_every_join_and_gradient_up_to_nine_elements(cpu_backend, random):
    for sizes in SHAPES:
        sides = [random.integers(-2, 3, math.comb(sum(sizes), size)) for size in sizes]
        assert ks.evaluate_P(sizes, *sides, method="join", backend=cpu_backend) == definition(
            sizes, *sides
        )
        expected = [np.zeros_like(side) for side in sides]
        for places, side in itertools.product(partitions(sizes), range(3)):
            others = (sides[k][places[k]] for k in range(3) if k != side)
            expected[side][places[side]] += math.prod(others)
        for scale in (1, 0.5):
            found = ks.gradient_P(sizes, *(side * scale for side in sides), backend=cpu_backend)
            assert [d.tolist() for d in found] == [(d * scale**2).tolist() for d in expected]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("route", ["direct", "scaled"])
@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
def test_every_ring_on_every_backend(kind, route, backend, random):
    check(kind, random, (2, 5, 3), backend=backend, **ROUTES[route])


@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES + OTHER_KINDS, ids=repr)
def test_the_join_in_every_ring(kind, cpu_backend, random):
    check(kind, random, (2, 4, 3), backend=cpu_backend, method="join")


@pytest.mark.parametrize("sizes", EXTREME)
@pytest.mark.parametrize("threads", [1, 3])
def test_extreme_shapes(sizes, threads, random):
    sides = [random.integers(10, size=math.comb(sum(sizes), size)) for size in sizes]
    expected = definition(sizes, *sides)
    for options in (*ROUTES.values(), {"method": "join"}, {"method": "direct", "memory": "3MB"}):
        assert ks.evaluate_P(sizes, *sides, ring=2**31 - 1, threads=threads, **options) == expected
    for side, gradient in zip(sides, ks.gradient_P(sizes, *sides, threads=threads), strict=True):
        assert gradient @ side == expected


def test_passes_on_every_backend(backend):
    sizes = 2, 9, 5
    sides = [np.ones(math.comb(16, size)) for size in sizes]
    expected = math.comb(16, 2) * math.comb(14, 5)
    assert ks.evaluate_P(sizes, *sides, method="direct", backend=backend) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["direct", "join"])
def test_batches_and_lex_order(method, random):
    sizes = 1, 3, 2
    x, y, z = draw(INTEGERS, random, sizes, 4)
    found = ks.evaluate_P(sizes, x, y[0], z, method=method)
    assert found.tolist() == [definition(sizes, a, y[0], c) for a, c in zip(x, z, strict=True)]
    lex = [list(itertools.combinations(range(6), size)) for size in sizes]
    as_dicts = [
        dict(zip(keys, side[0], strict=True)) for keys, side in zip(lex, (x, y, z), strict=True)
    ]
    expected = ks.evaluate_P(sizes, *as_dicts)
    assert ks.evaluate_P(sizes, x[0], as_dicts[1], z[0], order="lex", method=method) == expected
    assert all(d.strides[0] > 0 for d in ks.gradient_P(sizes, x[0], y[0], z[0], order="lex"))


def planted(random, sizes, count):
    """Dicts of random sets, a third of which come from partitions."""
    sides = [{}, {}, {}]
    for turn in range(count):
        order = random.permutation(sum(sizes))
        for side, part in enumerate(np.split(order, np.cumsum(sizes[:2]))):
            part = random.permutation(sum(sizes))[: len(part)] if turn % 3 else part
            sides[side][sum(1 << int(i) for i in part)] = int(random.integers(1, 10**6))
    return sides


@pytest.mark.parametrize("sizes", [(10, 10, 10), (21, 21, 21), (1, 2, 60), (0, 30, 33), (3, 4, 20)])
@pytest.mark.parametrize("count", [1, 63, 64, 65, 129, 300])
def test_sparse_sides_of_up_to_63_elements(sizes, count, cpu_backend, random):
    x, y, z = sides = planted(random, sizes, count)
    rest = 2 ** sum(sizes) - 1
    expected = sum(x[a] * y[b] * z.get(rest - a - b, 0) for a in x for b in y if not a & b)
    assert ks.plan(ks.evaluate_P, sizes, *sides).method == "join"
    for threads in (1, 2, 7):
        assert ks.evaluate_P(sizes, *sides, backend=cpu_backend, threads=threads) == expected > 0


def test_the_forms_of_a_side():
    pairs = list(itertools.combinations(range(6), 2))
    forms = [
        pairs,
        set(pairs),
        list(map(set, pairs * 2)),
        {3 << i: 1 for i in range(5)} | dict.fromkeys([p for p in pairs if p[1] - p[0] > 1], 1),
        [1] * 15,
        iter(pairs),
    ]
    assert [ks.evaluate_P(2, form, pairs, np.ones(15, int)) for form in forms] == [90] * 6
    assert ks.evaluate_P(15, [], {}, [range(15)]) == 0 == ks.evaluate_P(15, {}, {}, {}, ring=7)


def test_auto_counts_the_entries_of_arrays():
    ones = [np.ones(math.comb(40, size)) for size in (1, 1, 38)]
    assert ks.evaluate_P((1, 1, 38), *ones) == 1560
    full = np.ones(math.comb(21, 7))
    few = np.where(np.arange(len(full)) % 997, 0, full)
    assert ks.plan(ks.evaluate_P, 7, full, full, full).method == "direct"
    assert ks.plan(ks.evaluate_P, 7, few, few, few).method == "join"
    assert ks.evaluate_P(7, few, few, few) == ks.evaluate_P(7, few, few, few, method="direct")


def test_the_join_repairs_cancellation_and_underflow():
    y, z = {(1,): 1.0, (0,): 1.0, (2,): 1.0}, {(2,): 1.0, (0,): 1.0}
    x = {(0,): 1e20, (1,): -5e19, (2,): 1.0}
    assert ks.evaluate_P(1, x, y, z, method="join") == 1
    small = [{(i,): 1e-45 if i == side else 1e45 * (i == 0) for i in range(3)} for side in range(3)]
    exact = ks.evaluate_P(1, *small, ring="exact", method="direct")
    assert ks.evaluate_P(1, *small, method="join") == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("options", [{"method": "join"}, *ROUTES.values()], ids=["join", *ROUTES])
def test_shards_and_checkpoints(options, random, tmp_path):
    sizes = 3, 9, 4
    sides = [random.integers(-9, 10, math.comb(16, size)) for size in sizes]
    paths, expected = [tmp_path / str(i) for i in range(3)], ks.evaluate_P(sizes, *sides)
    for i, path in enumerate(paths):
        ks.evaluate_P(sizes, *sides, shard=(i, 3), checkpoint=path, **options)
    assert ks.merge(paths) == expected
    for _ in range(2):
        assert ks.evaluate_P(sizes, *sides, checkpoint=tmp_path / "whole", **options) == expected


def test_plans_count_the_types_of_any_sizes():
    plan = ks.plan_P((4, 8, 12), Decomposition.pratt(2), layout=Layout(6))
    assert plan.types == sum(1 for _ in ks.intersection_types((4, 8, 12), Layout(6)))
    assert plan.direct.terms == 2**23 and "P(4, 8, 12)" in str(plan)
    assert "each prime" in str(ks.plan_P(3, ring="exact"))


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (((1, 2), [1], [1], [1]), {}, r"n=\(1, 2\).*three"),
        (((1, -2, 3), [1], [1], [1]), {}, r"n\[1\] = -2"),
        (((30, 30, 4), {}, {}, {}), {}, "64 elements.*63"),
        (((1, 2, 1), [1] * 4, [1] * 4, [1] * 4), {}, "y has 4 values.*needs 6"),
        (((1, 2, 1), [{0}], [{1}], [{3}]), {}, r"y has the key \{1\}.*2 elements"),
        ((1, [{0}], [{1}], [{300}]), {}, "300"),
        ((1, [{0}], [{1}], [{64}]), {}, "64"),
        ((1, {(0,): math.nan}, [{1}], [{2}]), {}, r"x\[\(0,\)\] = nan"),
        ((1, {}, {}, {}), {"method": "join", **ROUTES["scaled"]}, "drop one"),
        (((1, 1, 2), {}, {}, {}), {**ROUTES["scaled"], "layout": Layout(1, 2)}, "only equal sizes"),
    ],
)
def test_bad_input_is_named(arguments, keywords, message):
    with pytest.raises(ks.InputError, match=message):
        ks.evaluate_P(*arguments, **keywords)


def test_a_checkpoint_of_numbering_2_keeps_its_tables(random, path, monkeypatch):
    sides = planted(random, (7, 7, 7), 30)
    with monkeypatch.context() as patch:
        patch.setattr("kronscale_gpu.engine.request.CURRENT", NUMBERINGS[2])
        expected = ks.evaluate_P(7, *sides, checkpoint=path)
    resumed = ks.plan(ks.evaluate_P, 7, *sides, checkpoint=path)
    assert (resumed.method, resumed.run()) == ("direct", expected)
    assert ks.plan(ks.evaluate_P, 7, *sides).method == "join"


@pytest.mark.parametrize("count", [1 << 16, (1 << 16) + 1, (1 << 17) + 1])
def test_families_past_a_chunk_of_keys_and_a_full_span(count):
    y = ks.subsets(5, of=40)[:count]
    z = [2**45 - 1 - 2**39 - 2**44 - int(b) for b in y[::1000]]
    x, y = {2**i + 2**44 for i in range(44)}, set(y.tolist())
    expected = sum(2**45 - 1 - a - c in y for a in x for c in z if not a & c)
    assert ks.evaluate_P((2, 5, 38), x, y, set(z)) == expected > 0


@pytest.mark.parametrize("method", ["auto", "join"])
def test_a_huge_table_is_refused_before_it_is_read(method):
    with pytest.raises(ks.BudgetError):
        ks.evaluate_P(15, {}, {}, np.broadcast_to(0.0, math.comb(45, 15)), method=method)


def test_sparse_tables_take_the_direct_route_in_little_memory():
    few = np.zeros(math.comb(27, 9))
    few[::1000] = 1
    assert ks.plan(ks.evaluate_P, 9, few, few, few).method == "join"
    assert ks.plan(ks.evaluate_P, 9, few, few, few, memory="3MB").method == "direct"
