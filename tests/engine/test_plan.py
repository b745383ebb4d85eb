"""A plan says what a call would do, and the call does just that."""

import dataclasses
import inspect
import math
import pickle
import typing

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from releases import calls

import kronscale_gpu as ks
from kronscale_gpu import Decomposition, Layout, circuits
from kronscale_gpu.backends import native
from kronscale_gpu.cli import main
from kronscale_gpu.engine.session import Session

MATRIX, SIDES = calls.reals(9, 9), calls.reals(3, 84)
SYMMETRIC, UNIT = calls.symmetric(calls.reals(12, 12)), np.eye(5, dtype=int)
PAIRS = [[i, j] for i in range(8) for j in range(i)]
PRODUCT = calls.product_of_forms(calls.reals(7, 7))
POWER = sum(circuits.Circuit.variables(4)) ** 3 + math.prod(circuits.Circuit.variables(4))
# Those that take a decomposition, on floats where they can.
ON_FLOATS = {
    "evaluate_P": (ks.evaluate_P, 3, *SIDES),
    "permanent": (ks.permanent, MATRIX),
    "hafnian": (ks.hafnian, SYMMETRIC),
    "permanent_gradient": (ks.permanent_gradient, MATRIX[:6, :6]),
    "hafnian_gradient": (ks.hafnian_gradient, SYMMETRIC[:10, :10]),
    "multilinear_coefficient": (circuits.multilinear_coefficient, PRODUCT),
}
WRITERS = {
    "circuit_P": (circuits.circuit_P, 2),
    "circuit_permanent": (circuits.circuit_permanent, 5),
    "circuit_hafnian": (circuits.circuit_hafnian, 8),
}
SEARCHES = {
    "find_path": (ks.find_path, nx.cycle_graph(6), 5),
    "find_cycle": (ks.find_cycle, nx.cycle_graph(8), 8),
    "find_3d_matching": (ks.find_3d_matching, [(i, i, i) for i in range(4)], 4),
    "find_common_independent_set": (ks.find_common_independent_set, [UNIT] * 3, 4),
    "has_multilinear_term": (circuits.has_multilinear_term, POWER, 4),
    "determinantal_sieve": (circuits.determinantal_sieve, POWER, UNIT[:4, :4]),
    "odd_sieve": (circuits.odd_sieve, POWER, UNIT[:4, :4]),
}
ROUTED = ON_FLOATS | WRITERS | SEARCHES | {"partitions": (ks.count_set_partitions, PAIRS, 8)}
EVERY = ROUTED | {
    "gradient_P": (ks.gradient_P, 3, *SIDES),
    "kron_apply": (ks.kron_apply, [MATRIX, MATRIX], SIDES[0, :81]),
    "evaluate_kron_power": (ks.evaluate_kron_power, *[MATRIX] * 3, 2, *SIDES[:, :81]),
    "evaluate_H": (ks.evaluate_H, 2, *SIDES[:, :5]),
    "hamiltonian_cycle": (ks.hamiltonian_cycle, nx.cycle_graph(6)),
    "verify": (Decomposition.pratt(2).verify,),
    "evaluate": (PRODUCT.evaluate, SIDES[0, :7]),
}


def plain(value):
    is_circuit = isinstance(value, circuits.Circuit)
    return value.evaluate(calls.reals(value.variable_count)) if is_circuit else value


@pytest.fixture
def jobs(monkeypatch):
    """Every job that runs, apart from side calculations."""
    log, execute = [], Session.execute

    def logged(session, step, job, *rest):
        log.extend([job] * (not step.is_auxiliary))
        return execute(session, step, job, *rest)

    monkeypatch.setattr(Session, "execute", logged)
    return log


@pytest.mark.parametrize("name", EVERY)
def test_every_function_has_a_plan(name, jobs, planned):
    function, *arguments = EVERY[name]
    seeded = {"seed": 1} if name in SEARCHES else {}
    plan = ks.plan(function, *arguments, **seeded)
    assert not jobs and plan.seconds > 0
    outcome = plan.execute()
    assert set(plan.method.split("+")) <= set(outcome.methods)
    assert set(plan.backend.split("+")) <= set(outcome.backends)
    assert all(text in str(plan) for text in (plan.method, plan.backend, "estimated time"))
    expected = plain(function(*arguments, **seeded))
    assert all(np.array_equal(plain(plan.run()), expected) for _ in range(2))
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.step = None


def test_what_has_no_plan_says_so():
    with pytest.raises(ks.InputError, match=r"read_matrix.*plan\(permanent, A\)"):
        ks.plan(ks.read_matrix, "file")


def test_public_functions_look_like_plain_ones():
    assert inspect.signature(circuits.odd_sieve).return_annotation is bool
    assert "layout" in inspect.signature(ks.permanent).parameters
    assert pickle.loads(pickle.dumps(ks.permanent)) is ks.permanent
    assert {"ring", "backend", "max_seconds"} <= typing.get_type_hints(ks.Options).keys()


@pytest.mark.parametrize(
    "name", [n for n in calls.SUMS if "cut" not in n and "matrices" not in n and "groups" not in n]
)
@pytest.mark.sampled(5)
def test_the_planned_operations_are_those_that_run(name, jobs, monkeypatch, planned):
    plans, execute = [], ks.engine.Plan.execute
    monkeypatch.setattr(ks.engine.Plan, "execute", lambda plan: plans.append(plan) or execute(plan))
    calls.SUMS[name](threads=1)
    assert sum(job.operations for job in jobs) == pytest.approx(plans[0].operations, abs=1)


def test_costs_add_up():
    block = calls.reals(24, 24)
    one, many = (ks.plan(ks.permanent, scipy.linalg.block_diag(*[block] * k)) for k in (1, 7))
    assert many.operations == 7 * one.operations
    assert many.seconds == pytest.approx(7 * one.seconds, rel=0.1)
    assert "7 components" in str(many) and "and 1 more" in str(many)
    sides = calls.integers(3, 18564, below=10**9)
    exact, modular = (ks.plan(ks.evaluate_P, 6, *sides, ring=ring) for ring in (None, 2**31 - 1))
    assert exact.operations == 4 * modular.operations and "4 primes" in str(exact)


def test_hopeless_work_has_a_plan_and_is_refused_by_run(tmp_path, capsys):
    plan = ks.plan(ks.permanent, np.ones((60, 60)), checkpoint=tmp_path / "run.ckpt")
    assert plan.operations > 2**59 and plan.seconds > 1e8
    with pytest.raises(ks.BudgetError, match="years"):
        plan.run()
    assert not list(tmp_path.iterdir())
    np.save(tmp_path / "ones.npy", np.ones((60, 60)))
    assert main(["permanent", str(tmp_path / "ones.npy"), "--dry-run"]) == 3
    out, err = capsys.readouterr()
    assert "years" in out and "--max-seconds" in err


def test_a_plan_knows_its_share_and_its_cores(tmp_path):
    def seconds(**options):
        return ks.plan(ks.permanent, np.ones((36, 36)), **options).seconds

    assert seconds(shard=(1, 10), checkpoint=tmp_path / "1") == pytest.approx(
        seconds() / 10, rel=0.01
    )
    assert seconds(threads=4096) == pytest.approx(seconds(), rel=0.01)


def test_the_shortcut_for_small_permanents_equals_the_plan(random):
    for order in range(1, 17):
        real, imaginary = random.normal(size=(2, order, order))
        for matrix in (real, real + 1j * imaginary):
            assert ks.permanent(matrix) == pytest.approx(
                ks.plan(ks.permanent, matrix).run(), rel=1e-9
            )


@pytest.mark.parametrize("name", [*ON_FLOATS, *WRITERS, "partitions"])
@pytest.mark.parametrize("layout", [None, Layout(2, 3)], ids=repr)
@pytest.mark.sampled(6)
def test_a_decomposition_that_is_slightly_off_moves_the_answer(name, layout):
    function, *arguments = ROUTED[name]
    weights = {"weights": calls.reals(len(PAIRS))} if name == "partitions" else {}
    pratt = calls.as_matrices(Decomposition.pratt(2), float)
    off = Decomposition(pratt.U, pratt.V, pratt.W, scale=pratt.scale * (1 + 1e-10))
    expected, right, moved = (
        np.sum(plain(function(*arguments, **weights, **route)))
        for route in ({}, *({"decomposition": own, "layout": layout} for own in (pratt, off)))
    )
    assert abs(right / expected - 1) < 1e-12
    assert 2e-11 < abs(moved / expected - 1) < 1e-9


@pytest.mark.parametrize("name", ROUTED)
@pytest.mark.sampled(3)
def test_a_layout_is_taken_wherever_a_decomposition_is(name, jobs):
    (function, *arguments), ryser = ROUTED[name], calls.as_matrices(Decomposition.ryser(2))
    found = plain(function(*arguments, decomposition=ryser, layout=Layout(1, 3)))
    assert {job.kernel for job in jobs} == {"scaled"} and jobs[0].blocks == 3 * jobs[0].n
    assert found if name in SEARCHES else found == pytest.approx(plain(function(*arguments)))
    with pytest.raises(ks.InputError, match="needs d = "):
        function(*arguments, decomposition=Decomposition.ryser(1), layout=Layout(2, 2))
    with pytest.raises(ks.InputError, match="pass a decomposition too"):
        function(*arguments, layout=Layout(2))
    with pytest.raises(ks.InputError, match="not a decomposition"):
        function(*arguments, decomposition=Decomposition(ryser.U, ryser.V[::-1], ryser.W))


@pytest.mark.parametrize("name", [name for name in EVERY if name not in (*WRITERS, "evaluate")])
@pytest.mark.sampled(6)
def test_the_numpy_backend_runs_no_native_kernel(name, monkeypatch):
    function, *arguments = EVERY[name]
    monkeypatch.setattr(native, "run_kernel", lambda kernel, *_: pytest.fail(f"{kernel} ran"))
    # The searches of "auto" are native on any backend.
    methods = {"find_path": "sieve", "find_cycle": "sieve", "hamiltonian_cycle": "fingerprint"}
    function(*arguments, backend="numpy", **({"method": methods[name]} if name in methods else {}))
    if name in (*ON_FLOATS, "find_path"):
        function(
            *arguments, backend="numpy", decomposition=calls.as_matrices(Decomposition.ryser(2))
        )


def test_nor_do_its_repairs_matchings_and_orders(monkeypatch):
    monkeypatch.setattr(native, "run_kernel", lambda kernel, *_: pytest.fail(f"{kernel} ran"))
    assert ks.permanent([[0.1, 0.1], [0.1, -0.1]], backend="numpy") == 0
    assert ks.permanent(np.triu(np.ones((40, 40), int)), backend="numpy") == 1
    assert ks.hamiltonian_cycle(nx.grid_2d_graph(4, 9), method="fingerprint", backend="numpy")


@pytest.mark.parametrize(
    ("function", "arguments", "answering"),
    [
        (ks.find_path, (nx.petersen_graph(), 10), "backtracking"),
        (ks.find_cycle, (nx.cycle_graph(9), 9), "backtracking"),
        (ks.hamiltonian_cycle, (nx.petersen_graph(),), "branching"),
        (ks.find_3d_matching, ([(0, 0, 0), (0, 1, 1), (1, 0, 0)], 2), "greedy"),
    ],
)
def test_a_search_names_its_backend_and_the_method_that_answered(function, arguments, answering):
    plan = ks.plan(function, *arguments, threads=1)
    assert plan.backend == "native" and "in turns" in str(plan)
    assert plan.execute().methods == ("search", answering)
