"""Input that is huge, deep or hopeless is refused before it takes the memory."""

import itertools
import math
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from processes import run_alone

import kronscale_gpu as ks


def doubled(levels):
    nested = [1, 1]
    for _ in range(levels):
        nested = [nested, nested]
    return nested


def deep(levels=20_000):
    nested = [1]
    for _ in range(levels):
        nested = [nested]
    return nested


def sparse(order):
    return scipy.sparse.coo_array(([1, 1], ([0, 1], [1, 0])), (order, order))


def full(order):
    return np.ones((order, order))


UNIT = [[1]]
HUGE = {
    "rows in common": lambda **o: ks.permanent([[1.0] * 30_000] * 30_000, **o),
    "arrays in common": lambda **o: ks.hafnian([np.ones(30_000)] * 30_000, **o),
    "forty levels": lambda **o: ks.permanent(doubled(40), **o),
    "a range as A": lambda **o: ks.permanent(range(10**10), **o),
    "a range beyond len": lambda **o: ks.kron_apply([UNIT], range(10**30), **o),
    "a range as rows": lambda **o: ks.permanent(UNIT, rows=range(10**10), **o),
    "a range as cutoffs": lambda **o: ks.hafnian_table(UNIT, range(10**10), **o),
    "a range as universe": lambda **o: ks.count_set_partitions([[0]], range(10**10), **o),
    "a large universe": lambda **o: ks.count_set_partitions([[0, 1], [2]], 3_000_000, **o),
    "long sets": lambda **o: ks.count_set_partitions([range(10**5)] * 10**5, 10**5, **o),
    "endless edges": lambda **o: ks.find_path(itertools.repeat((0, 1)), **o),
    "many neighbours": lambda **o: ks.find_path(dict.fromkeys(range(10**5), range(10**5)), **o),
    "a broadcast matrix": lambda **o: ks.hafnian(np.broadcast_to(1.0, (10**5, 10**5)), **o),
    "a broadcast batch": lambda **o: ks.permanent(np.broadcast_to(1.0, (10**9, 2, 2)), **o),
    "broadcast patterns": lambda **o: ks.permanent(UNIT, rows=np.broadcast_to(1, (10**10, 1)), **o),
    "a sparse permanent": lambda **o: ks.permanent(sparse(10**9), **o),
    "a sparse hafnian": lambda **o: ks.hafnian(sparse(10**9), **o),
    "a sparse graph": lambda **o: ks.hamiltonian_cycle(sparse(10**9), **o),
    "a sparse gradient": lambda **o: ks.hafnian_gradient(sparse(30_000), **o),
    "a sparse side": lambda **o: ks.evaluate_P(1, *[sparse(10**6)] * 3, **o),
    "a dense permanent": lambda **o: ks.permanent(full(2000), **o),
    "a dense hafnian": lambda **o: ks.hafnian(full(2000), **o),
    "a triangle": lambda **o: ks.permanent(np.tri(2000, dtype=np.int8, k=5), **o),
}
HOPELESS = {
    "gradient": lambda: ks.permanent_gradient(full(66)),
    "exact gradient": lambda: ks.permanent_gradient(full(58).astype(int)),
    "minors": lambda: ks.permanent_minors(full(250)[1:]),
    "hafnian gradient": lambda: ks.hafnian_gradient(full(130)),
    "permanent": lambda: ks.permanent(full(1500)),
}


def peak_of_refusal(call):
    tracemalloc.start()
    try:
        with pytest.raises((ks.BudgetError, ks.InputError)):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", HUGE)
def test_huge_input_is_refused_within_memory(name):
    assert peak_of_refusal(lambda: HUGE[name](memory="20MB")) < 100e6


@pytest.mark.parametrize("name", HOPELESS)
def test_hopeless_work_is_refused_before_it_is_laid_out(name):
    assert peak_of_refusal(HOPELESS[name]) < 40e6


def test_huge_input_is_refused_under_ulimit():
    run_alone(f"""
        sys.path[:0] = {[__file__.rpartition("/")[0]]}
        from test_huge_input import HUGE
        limit_memory(1 << 29)
        for call in HUGE.values():
            if call is not HUGE["a triangle"]:
                with pytest.raises((ks.BudgetError, ks.InputError)):
                    call()
    """)


def test_the_threads_of_a_count_share_its_memory():
    run_alone("""
        sets = [range(i, i + 10) for i in range(0, 20_000, 10)] * 2
        sets += [range(i + 1, i + 11) for i in range(0, 19_990, 10)] * 20
        options = {"method": "backtracking", "threads": 48, "memory": "40MB", "max_seconds": 3}
        plan, before = ks.plan(ks.count_set_partitions, sets, 20_000, **options), status("VmHWM")
        with pytest.raises(ks.BudgetError, match="max_seconds"):
            plan.run()
        assert status("VmHWM") - before < 60e6
    """)


@pytest.mark.parametrize("nested", [deep(), doubled(40)], ids=["deep", "doubled"])
@pytest.mark.parametrize(
    "call",
    [
        lambda bad: ks.find_path([bad]),
        lambda bad: ks.find_path([(0, 1)], ends=bad),
        lambda bad: ks.find_path([(0, 1)], directed=bad),
        lambda bad: ks.find_3d_matching([bad], 1),
        lambda bad: ks.count_set_partitions([bad], 1),
        lambda bad: ks.hafnian_table(UNIT, [bad]),
        lambda bad: ks.hafnian_table(UNIT, 2, normalized=bad),
        lambda bad: ks.hafnian(UNIT, bad),
        lambda bad: ks.permanent(UNIT, ring=bad),
        lambda bad: ks.permanent(UNIT, method=bad),
        lambda bad: ks.Layout(bad),
    ],
)
def test_deep_nesting_is_an_input_error(call, nested):
    with pytest.raises(ks.InputError):
        call(nested)


def test_budgets_beyond_the_floats():
    huge = 10**400
    assert (
        ks.permanent([[1, 2], [3, 4]], max_seconds=huge, memory=huge, checkpoint_every=huge) == 10
    )
    with pytest.raises(ks.InputError, match="atol"):
        ks.permanent(UNIT, atol=huge)
    for memory in (0.5, Fraction(1, huge), "0.1B"):
        with pytest.raises(ks.BudgetError, match="memory="):
            ks.permanent(full(20), memory=memory)
    with pytest.raises(ks.InputError, match="positive"):
        ks.permanent(UNIT, max_seconds=math.nan)


def test_integers_beyond_the_digit_limit(tmp_path):
    large, pratt = 10**5000, ks.Decomposition.pratt(1)
    scaled = ks.Decomposition(
        pratt.U.astype(object) * large, pratt.V, pratt.W, scale=pratt.scale / large
    )
    (x,) = ks.circuits.Circuit.variables(1)
    circuit = x * large + Fraction(1, large)
    run_alone(f"""
        import pickle
        scaled, circuit = pickle.loads({pickle.dumps((scaled, circuit))})
        os.chdir({str(tmp_path)!r})
        for name in ("scaled.json", "scaled.npz"):
            scaled.save(name)
            assert ks.Decomposition.load(name).scale == scaled.scale
        circuit.save("circuit.json")
        assert ks.circuits.Circuit.load("circuit.json").evaluate([1]) == circuit.evaluate([1])
        assert "1" + "0" * 5000 in circuit.to_dot()
        with pytest.raises(ks.InputError, match="1.00e5000"):
            ks.permanent([[scaled.scale * 4]], ring=10)
        with pytest.raises(ks.InputError, match="symmetric"):
            ks.hafnian([[0, 10**5000], [1, 0]])
    """)
