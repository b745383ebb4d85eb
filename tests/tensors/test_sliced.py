"""P in slices: every kind of side, every level of types, and every ring."""

import itertools
import math
import threading
import tracemalloc
import warnings
from fractions import Fraction

import numpy as np
import oracles
import pytest
from number_kinds import ALL_KINDS, BINARY, COMPLEX128, FLOAT64, KERNEL_KINDS, MONTGOMERY, SINGLES
from sliced_sides import Guarded, function_of, rank_one

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout
from kronscale_gpu.backends.interface import Backend
from kronscale_gpu.backends.native import NativeBackend
from kronscale_gpu.cli import main
from kronscale_gpu.engine.fingerprint import fingerprint
from kronscale_gpu.jobs.colex import colex_ranks, masks_between
from kronscale_gpu.tensors.tripartition.sliced import loading

TRIMMED = Decomposition.trimmed_ryser(2)


def drawn(kind, random, sizes, *batch):
    return [kind.draw(random, (*batch, math.comb(sum(sizes), size))) for size in sizes]


def functions(sizes, sides):
    return [function_of(side, size, sum(sizes)) for size, side in zip(sizes, sides, strict=True)]


def whole(kind, sizes, sides):
    """The whole route is tested against the definition elsewhere, and shares no loading."""
    return kind.exact(ks.evaluate_P(sizes, *sides, ring=kind.ring(), method="direct"))


def is_sliced(plan):
    return "in slices" in repr(plan)


@pytest.mark.parametrize("has_kernels", [True, False])
@pytest.mark.parametrize(
    ("elements", "size"), [(0, 0), (9, 4), (18, 7), (22, 19), (63, 2), (63, 61), (17, 12), (18, 13)]
)
def test_any_run_of_masks(elements, size, has_kernels, random, monkeypatch):
    if not has_kernels:
        monkeypatch.setattr("kronscale_gpu.backends.native.KERNELS", None)
    every = sorted(sum(1 << i for i in s) for s in itertools.combinations(range(elements), size))
    for start, stop in [(0, len(every)), *np.sort(random.integers(len(every) + 1, size=(9, 2)))]:
        assert masks_between(size, start, stop).tolist() == every[start:stop]


def test_runs_of_masks_far_into_any_side(cpu_backend, random):
    for size in range(1, 63):
        start = random.integers(math.comb(63, size) - 50)
        masks = masks_between(size, start, start + 50)
        assert (np.bitwise_count(masks) == size).all()
        assert colex_ranks(masks).tolist() == list(range(start, start + 50))


def test_the_last_masks_of_the_largest_side():
    count = math.comb(63, 21)
    first, last = masks_between(21, count - 2, count).tolist()
    assert last == (2**21 - 1) << 42 and first == last - (1 << 41)


def test_functions_of_every_small_size_against_the_definition(random, at_level):
    at_level(1)
    for sizes in (s for s in itertools.product(range(6), repeat=3) if sum(s) <= 5):
        sides = [random.integers(-9, 10, math.comb(sum(sizes), size)) for size in sizes]
        tables = [
            dict(zip(ks.subsets(k, sum(sizes)), s, strict=True))
            for k, s in zip(sizes, sides, strict=True)
        ]
        everything = 2 ** sum(sizes) - 1
        expected = sum(
            x * y * tables[2][everything - a - b]
            for a, x in tables[0].items()
            for b, y in tables[1].items()
            if not a & b
        )
        assert ks.evaluate_P(sizes, *functions(sizes, sides)) == expected


@pytest.mark.sampled(4)
@pytest.mark.parametrize("kind", ALL_KINDS + SINGLES, ids=repr)
@pytest.mark.parametrize("level", [0, 1, 3])
def test_every_kind_of_number(kind, level, cpu_backend, random, at_level):
    at_level(level)
    sides = drawn(kind, random, sizes := (2, 5, 4))
    found = ks.evaluate_P(sizes, *functions(sizes, sides), ring=kind.ring(), backend=cpu_backend)
    expected = ks.evaluate_P(sizes, *sides, ring=kind.ring(), method="direct")
    assert type(found) is type(expected)
    assert found == (pytest.approx(expected, rel=kind.rtol) if kind.rtol else expected)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("kind", KERNEL_KINDS + SINGLES, ids=repr)
@pytest.mark.parametrize(
    ("sizes", "layout", "level", "siblings"),
    [
        ((4, 4, 4), None, 1, 1),
        ((1, 6, 5), Layout(3), 1, 8),
        ((0, 7, 5), Layout(2), 2, 8),
        ((4, 5, 5), Layout(4, depth=1), 1, 64),
        ((4, 5, 5), Layout(4, depth=1), 1, 1),
        ((2, 7, 4), Layout(3, depth=1), 2, 1),
        ((5, 5, 4), Layout(2, depth=2), 2, 8),
    ],
)
def test_with_a_decomposition(kind, sizes, layout, level, siblings, backend, random, at_level):
    at_level(level, siblings)
    x, y, z = sides = drawn(kind, random, sizes)
    given = x, function_of(y, sizes[1], sum(sizes)), z
    found = ks.evaluate_P(sizes, *given, TRIMMED, layout=layout, ring=kind.ring(), backend=backend)
    kind.check(found, whole(kind, sizes, sides))


@pytest.mark.parametrize("depth", range(8))
@pytest.mark.parametrize("block", [3, pytest.param(6, marks=pytest.mark.slow)])
def test_every_depth(block, depth, random):
    sides, expected = rank_one(6, random)
    matrices = Decomposition.trimmed_pratt(2)
    matrices = Decomposition(matrices.U, matrices.V, matrices.W, scale=matrices.scale)
    assert ks.evaluate_P(6, *sides, matrices, layout=Layout(block, depth=depth)) == expected


def test_a_depth_uses_the_decomposition_and_saves_the_rest_of_the_tree(random):
    trimmed, layout = Decomposition.trimmed_pratt(3), Layout(6, depth=1)
    costs = ks.plan_P(10, trimmed, layout=layout)
    assert (costs.types, costs.terms) == (28, 431 * 2**23)
    assert 5 < costs.operations / costs.direct.operations < 8
    assert ks.plan_P(30, trimmed, layout=layout).terms == 431 * 2**83
    wrong = Decomposition(trimmed.U, trimmed.V, trimmed.W, scale=2 * trimmed.scale)
    with pytest.raises(ks.InputError, match="not a decomposition"):
        ks.evaluate_P(6, *rank_one(6, random)[0], wrong, layout=layout)


def test_a_depth_in_the_applications(random):
    matrix, layout = random.integers(9, size=(15, 15)), Layout(3, depth=1)
    assert ks.permanent(matrix, decomposition=TRIMMED, layout=layout) == ks.permanent(matrix)
    with pytest.raises(ks.InputError, match="depth="):
        ks.circuits.circuit_P(5, TRIMMED, layout=layout)


@pytest.mark.parametrize("keywords", [{"group": 2, "depth": 1}, {"depth": -1}, {"depth": 1.5}])
def test_bad_depths(keywords):
    with pytest.raises(ks.InputError, match="depth"):
        Layout(3, **keywords)


def as_dask(array, folder):
    return pytest.importorskip("dask.array").from_array(array, chunks=700)


def as_zarr(array, folder):
    chunks = (1,) * (array.ndim - 1) + (700,)
    return pytest.importorskip("zarr").create_array(folder / "z", data=array, chunks=chunks)


def as_hdf5(array, folder):
    return pytest.importorskip("h5py").File(folder / "h", "w").create_dataset("x", data=array)


def as_map(array, folder):
    np.save(folder / "m.npy", array)
    return np.load(folder / "m.npy", mmap_mode="r")


def as_guarded(array, folder):
    return Guarded(array, most=array.shape[-1] // 8)


CONTAINERS = [as_dask, as_zarr, as_hdf5, as_map, as_guarded]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("dtype", ["?", "i1", "u8", "f2", "f4", ">f8", "c16"])
@pytest.mark.parametrize("order", ["colex", "lex"])
def test_containers_beside_a_dict_and_a_function(
    container, dtype, order, random, tmp_path, at_level
):
    at_level(2)
    x, y, z = random.integers(0, 3, (3, 3003))
    x, sets = x.astype(dtype), list(itertools.combinations(range(15), 5))
    masks = ks.subsets(5) if order == "colex" else np.array([sum(1 << i for i in s) for s in sets])
    by_mask = np.zeros(2**15, int)
    by_mask[masks] = z
    family = {mask: value for mask, value in zip(masks.tolist(), y.tolist(), strict=True) if value}
    found = ks.evaluate_P(5, container(x, tmp_path), family, by_mask.take, order=order)
    expected = ks.evaluate_P(5, x, y, z, order=order)
    assert type(found) is type(expected) and found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("container", CONTAINERS[:4])
@pytest.mark.parametrize("n", [3, 6])
def test_batches_broadcast(container, n, random, tmp_path):
    x, y = (random.random((*shape, oracles.side(n))) for shape in [(2, 1), (3,)])
    found = ks.evaluate_P(n, container(x, tmp_path), y, Guarded(y[0]))
    assert found == pytest.approx(ks.evaluate_P(n, x, y, y[0]), rel=1e-12)
    assert ks.evaluate_P(n, np.ones_like, y[:0], y[0]).shape == (0,)


@pytest.mark.parametrize("threads", [1, 2, 3, 7])
@pytest.mark.parametrize("ring", [None, 2**31 - 1, "floats", "exact"])
def test_no_side_is_read_whole_and_the_memory_holds(ring, threads, random, path):
    sides, expected = rank_one(7, random, 3)
    sides = [Guarded(side / 2 if ring in ("floats", "exact") else side, 8000) for side in sides]
    options = {"ring": None if ring == "floats" else ring, "threads": threads, "checkpoint": path}
    ks.evaluate_P(2, *[np.ones_like] * 3)  # which imports all that is needed
    tracemalloc.start()
    found = ks.evaluate_P(7, *sides, memory="2MB", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if ring in ("floats", "exact"):
        assert found == pytest.approx(expected / 8, rel=1e-12 if ring == "floats" else 1e-16)
    else:
        assert found == (expected % ring if ring else expected)
    assert peak < 2.5e6  # with the plan's own objects


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("ring", [None, 2**31 - 1])
@pytest.mark.parametrize("layout", [None, Layout(4, depth=1)])
def test_a_team_shares_out_the_runs(layout, ring, threads, random, at_level, monkeypatch):
    monkeypatch.setattr(loading, "THREAD_SECONDS", 1e-12)
    monkeypatch.setattr(NativeBackend, "teams", Backend.teams)
    started, for_each_share = set(), loading.for_each_share
    monkeypatch.setattr(
        loading, "for_each_share", lambda *given: (started.add(given[1]), for_each_share(*given))
    )
    at_level(1, 8)
    (x, y, z), expected = rank_one(6, random)
    dtype = int if ring else float
    sides = np.array([x, -x], dtype), function_of(y.astype(dtype), 6, 18), z.astype("i4")
    found = ks.evaluate_P(6, *sides, layout and TRIMMED, layout=layout, ring=ring, threads=threads)
    expected = [expected % ring, -expected % ring] if ring else [expected, -expected]
    assert found.tolist() == (expected if ring else pytest.approx(expected, rel=1e-9))
    assert started == {threads}


@pytest.mark.parametrize("most_known", [0, 5, 200])
@pytest.mark.parametrize("layout", [None, Layout(4, depth=1)])
def test_remembered_sizes_are_the_slices_own(most_known, layout, random, at_level, monkeypatch):
    """Lazy sides are measured anew for each type, so their estimates must be the same."""
    monkeypatch.setattr(loading, "_MOST_KNOWN", most_known)
    seen, load = [], loading.Loader.load
    monkeypatch.setattr(loading.Loader, "load", lambda *a: seen.append(load(*a)) or seen[-1])
    at_level(1 if layout else 3)
    sides = random.uniform(1, 2, (3, 2, 3003)) * random.integers(1, 9, (3, 2, 1))
    options = {"decomposition": layout and TRIMMED, "layout": layout, "threads": 1}
    ks.evaluate_P(5, sides[0], sides[1], np.ones_like, **options)
    remembered, seen[:] = [operands.sizes[:2] for operands in seen], []
    ks.evaluate_P(5, *map(Guarded, sides[:2]), np.ones_like, **options)
    assert len(seen) > 50
    assert np.allclose(remembered, [operands.sizes[:2] for operands in seen], rtol=1e-12)


def test_arrays_are_sliced_only_where_that_fits_or_wins(tmp_path):
    floats, bools = (
        np.ones((3, oracles.side(9)), "f4"),
        as_map(np.ones(oracles.side(8), bool), tmp_path),
    )
    assert not is_sliced(ks.plan(ks.evaluate_P, 9, *floats, memory="1GB"))
    assert is_sliced(ks.plan(ks.evaluate_P, 9, *floats, memory="1MB"))
    assert not is_sliced(ks.plan(ks.evaluate_P, 8, bools, bools, bools))
    plan = ks.plan(ks.evaluate_P, 8, bools, bools, bools, memory="5MB")
    assert is_sliced(plan) and plan.run() == math.factorial(24) // math.factorial(8) ** 3
    with pytest.raises(ks.BudgetError, match="memory="):
        ks.evaluate_P(9, np.ones_like, *floats[1:], memory="50kB")


def test_the_command_maps_its_files(tmp_path, capsys):
    as_map(np.ones(oracles.side(8), bool), tmp_path)
    line = ["evaluate", *[str(tmp_path / "m.npy")] * 3, "--memory", "6MB"]
    assert main(line) == 0
    assert main([*line[:4], "--decomposition", "pratt:1", "--layout", "3", "--depth", "1"]) == 0
    assert (
        capsys.readouterr().out.split() == [str(math.factorial(24) // math.factorial(8) ** 3)] * 2
    )
    assert main([*line, "--depth", "1"]) == 2


@pytest.mark.parametrize(
    "scales", [(1e200, 1e-150, 1), (1e-200, 1e-200, 1e250), (1e300, 1e300, 1e-300)]
)
def test_floats_of_any_scale(scales, random, at_level):
    at_level(2)
    sides = random.uniform(0.5, 1.5, (3, 3003))
    expected = float(Fraction(ks.evaluate_P(5, *sides)) * math.prod(map(Fraction, scales)))
    given = [Guarded(side * scale) for side, scale in zip(sides, scales, strict=True)]
    assert ks.evaluate_P(5, *given) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("layout", [None, Layout(4, depth=1)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("trial", range(4))
def test_wild_floats_are_right_or_flagged(trial, dtype, layout, random, at_level, no_repair):
    at_level(2)
    spread = (1, 8, 25, 0)[trial]
    sides = (
        random.normal(size=(3, 3003)) * 2.0 ** random.integers(-spread, spread + 1, (3, 3003))
    ).astype(dtype)
    if not spread:  # One large entry meets only zeros, and drowns the rest in the transform.
        sides[0, 77], sides[1, ks.subsets(5) & ks.subsets(5)[77] == 0] = 1e15, 0
    expected = ks.evaluate_P(5, *sides, ring="exact")
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = ks.evaluate_P(5, *map(Guarded, sides), layout and TRIMMED, layout=layout)
    is_right = found == pytest.approx(expected, rel=1e-2 if dtype == "f4" else 1e-6)
    assert is_right or caught
    assert trial or dtype == "f4" or not caught


def test_cancelling_floats_are_repaired(random):
    x, y = random.normal(size=(2, 495))
    x[1:], y[ks.subsets(4) & 15 == 0] = 0, 0
    assert ks.evaluate_P(4, Guarded(x), np.array([y, y]), np.ones_like).tolist() == [0, 0]


class Broken(Exception):
    pass


def late(fault):
    """A function that is sound on its sample, and does `fault` at a set that this misses."""
    unsampled = ks.subsets(7)[1000]
    return lambda masks: fault(masks) if unsampled in masks else np.ones(len(masks), bool)


def raising(error):
    def fault(masks):
        raise error

    return fault


@pytest.mark.parametrize(
    ("side", "error", "message"),
    [
        (lambda masks: 1, ks.InputError, "y returned 1 for 256 bitmasks"),
        (lambda masks: None, ks.InputError, "None"),
        (lambda masks: np.ones((2, len(masks))), ks.InputError, r"shape \(2, 256\)"),
        (late(lambda masks: masks[1:]), ks.InputError, "one value for each"),
        (late(lambda masks: masks), ks.InputError, "integer values.*only boolean"),
        (late(lambda masks: masks / 2), ks.InputError, "real values"),
        (late(raising(Broken("mine"))), Broken, "mine"),
        (Guarded(np.ones(5)), ks.InputError, "y has 5 values"),
        (
            Guarded(np.where(np.arange(116280) == 9000, np.nan, 1)),
            ks.InputError,
            r"y\[7267:14534\]\[1733\] = nan",
        ),
    ],
)
def test_bad_sides(side, error, message):
    with pytest.raises(error, match=message):
        ks.evaluate_P(7, np.ones_like, side, np.ones_like, threads=3)
    assert not [thread for thread in threading.enumerate() if thread.name == "kronscale"]


def test_what_needs_whole_sides():
    ones = np.ones(15)
    with pytest.raises(ks.InputError, match=r"x\(subsets\(2, of=6\)\)"):
        ks.gradient_P(2, np.ones_like, ones, ones)
    with pytest.raises(ks.InputError, match="join"):
        ks.evaluate_P(2, Guarded(ones), ones, ones, method="join")
    assert ks.gradient_P(2, Guarded(ones), ones, ones)[2].tolist() == [6] * 15
    assert (
        ks.evaluate_P(2, np.ones_like, ones, ones, Decomposition.pratt(2), layout=Layout(2, 3))
        == 90
    )
    with pytest.raises(TypeError, match="function"):
        fingerprint(late)


def test_hopeless_work_is_refused_before_a_scan():
    calls = []
    with pytest.raises(ks.BudgetError, match="years"):
        ks.evaluate_P(20, *[lambda masks: calls.append(len(masks)) or masks] * 3)
    assert sum(calls) < 10**6


# Checkpoints and shards


@pytest.mark.parametrize("kind", [MONTGOMERY, COMPLEX128, BINARY], ids=repr)
@pytest.mark.parametrize("layout", [None, Layout(3), Layout(3, depth=1)])
def test_shards_of_unlike_machines_merge(kind, layout, random, tmp_path, at_level):
    sides = drawn(kind, random, sizes := (5, 4, 5))
    given = *functions(sizes, sides), layout and TRIMMED
    for number in range(7):
        at_level(number % 4, 8 if number % 2 else 1)
        options = {"ring": kind.ring(), "shard": (number, 7), "threads": 1 + number % 3}
        ks.evaluate_P(sizes, *given, layout=layout, checkpoint=tmp_path / str(number), **options)
    kind.check(ks.merge(list(tmp_path.glob("?"))), whole(kind, sizes, sides))


def test_a_function_that_raises_keeps_the_checkpoint_for_any_memory(random, path):
    sides, expected = rank_one(8, random)
    read = [0]

    def failing(most):
        def x(masks, x=function_of(sides[0], 8, 24)):  # noqa: B008
            read[0] += len(masks)
            if read[0] > most:
                raise Broken
            return x(masks)

        read[0] = 0
        return x, *sides[1:]

    options = {"ring": 2**31 - 1, "checkpoint": path, "threads": 1}
    with pytest.raises(Broken):
        ks.evaluate_P(8, *failing(1.5e6), memory="3MB", **options)
    assert "% done" in repr(ks.plan(ks.evaluate_P, 8, *failing(math.inf), **options))
    with pytest.raises(ks.InputError, match="other inputs"):
        ks.evaluate_P(8, np.ones_like, *sides[1:], **options)
    assert ks.evaluate_P(8, *failing(math.inf), memory="9MB", **options) == expected % (2**31 - 1)
    assert ks.evaluate_P(8, *failing(4096), **options) == expected % (2**31 - 1)


def test_arrays_go_on_as_their_checkpoint_began(random, batches, tmp_path):
    sides, expected = rank_one(7, random)
    for first, second, sliced in [("1MB", None, True), (None, "4MB", False)]:
        options = {"ring": 2**31 - 1, "checkpoint": tmp_path / str(first), "threads": 1}
        batches.calls, batches.limit = 0, 3 if first is None else 20
        with pytest.raises(KeyboardInterrupt):
            ks.evaluate_P(7, *sides, memory=first, **options)
        batches.limit = math.inf
        plan = ks.plan(ks.evaluate_P, 7, *sides, memory=second, **options)
        assert is_sliced(plan) == sliced and "% done" in repr(plan)
        assert plan.run() == expected % (2**31 - 1)


def test_lazy_sides_are_known_by_their_values(random, tmp_path, path):
    x, y, z = random.integers(9, size=(3, oracles.side(6)))
    options = {"checkpoint": path, "ring": 101}
    expected = ks.evaluate_P(6, x, y, z, ring=101)
    for side in (function_of(x, 6, 18), Guarded(x), as_map(x, tmp_path)):
        assert ks.evaluate_P(6, side, y, z, **options) == expected
    x[-1] += 1
    with pytest.raises(ks.InputError, match="other inputs"):
        ks.evaluate_P(6, Guarded(x), y, z, **options)


# Cards


def leave_room(gpus, *sizes):
    for card, size in zip(gpus.cards, sizes, strict=True):
        card.hidden_bytes = card.capacity - size


@pytest.mark.parametrize("decomposition", [None, Decomposition.pratt(2)])
def test_arrays_larger_than_the_card(decomposition, card, random):
    sides, expected = rank_one(6, random)
    sides, pool = [side.astype(float) for side in sides], card.get_default_memory_pool()
    ks.evaluate_P(3, *np.ones((3, 84)), decomposition, devices=0)  # The self-tests need room.
    pool.set_limit(size=pool.used_bytes() + 450_000)
    try:
        plan = ks.plan(ks.evaluate_P, 6, *sides, decomposition, devices=0)
        assert is_sliced(plan) and plan.run() == pytest.approx(expected, rel=1e-10)
    finally:
        pool.set_limit(size=0)


@pytest.mark.parametrize("room", [0, 1, 100])
def test_a_full_card_is_refused_before_the_run(room, gpus):
    ks.evaluate_P(3, *np.ones((3, 84)), devices=0)
    leave_room(gpus, room, room, room)
    for side in (np.ones(18564), np.ones_like):
        with pytest.raises(ks.BudgetError, match="larger card"):
            ks.evaluate_P(6, side, side, side, devices=0)


def test_cards_share_the_types_and_give_their_memory_back(gpus, random):
    sides, expected = rank_one(6, random)
    ks.evaluate_P(3, *np.ones((3, 84)), backend="cuda")
    leave_room(gpus, 420_000, 420_000, 100)
    for card in gpus.cards:
        card.launches.clear()
        card.peak = 0
    found = ks.evaluate_P(6, *(side.astype(float) for side in sides), backend="cuda")
    assert found == pytest.approx(expected, rel=1e-10)
    assert [bool(card.launches["direct_leaf"]) for card in gpus.cards] == [True, True, False]
    assert all(card.peak <= 420_000 and card.free_bytes == card.capacity for card in gpus.cards)


def test_a_card_gets_the_next_type_while_it_computes(gpus, random, at_level, monkeypatch):
    from kronscale_gpu.backends.cuda.inbox import CardInbox
    from kronscale_gpu.tensors.tripartition.sliced.backend import _SlicingWorker

    at_level(2)
    arrived, receive, run = threading.Semaphore(0), CardInbox.receive, _SlicingWorker._run
    waits = iter([2, *[1] * 7, 0])

    def only_once_the_next_is_here(*arguments):
        assert all(arrived.acquire(timeout=20) for _ in range(next(waits)))
        return run(*arguments)

    monkeypatch.setattr(
        CardInbox, "receive", lambda *given: (receive(*given), arrived.release())[0]
    )
    monkeypatch.setattr(_SlicingWorker, "_run", only_once_the_next_is_here)
    sides = drawn(FLOAT64, random, (4, 4, 4))
    FLOAT64.check(ks.evaluate_P(4, *map(Guarded, sides), devices=0), oracles.P(4, *sides))
    assert next(waits, None) is None


@pytest.mark.parametrize("devices", [[0], [0, 1]])
@pytest.mark.parametrize("launches", [0, 7, 20])
def test_a_lost_card_loses_no_type(devices, launches, gpus, random, at_level):
    at_level(3)
    sides, expected = rank_one(5, random)
    options = {"ring": 2**31 - 1, "devices": devices}
    ks.evaluate_P(1, *np.ones((3, 3), int), **options)
    gpus.cards[0].launches_until_loss = launches
    with pytest.warns(RuntimeWarning, match="GPU 0 failed"):
        assert ks.evaluate_P(5, *map(Guarded, sides), **options) == expected % (2**31 - 1)


def test_a_sides_own_error_is_no_fault_of_the_card(gpus):
    with pytest.raises(Broken):
        ks.evaluate_P(7, late(raising(Broken())), np.ones_like, np.ones_like, ring=7, devices=0)
    assert ks.evaluate_P(2, *[np.ones_like] * 3, devices=0) == 90


def test_a_side_on_the_card_beside_a_function(card, random):
    x = random.random(495)
    found = ks.evaluate_P(4, card.asarray(x), np.ones_like, x, devices=0)
    assert found == pytest.approx(oracles.P(4, x, np.ones(495), x), rel=1e-11)
