"""The jobs that give many values at once, or keep the digits of high multiplicities."""

import math
from functools import partial

import numpy as np
import oracles
import pytest
from test_patterns import hafnian, permanent, symmetric
from test_small_calls import SPLITTER, amplitude, gaussian, pattern

import kronscale_gpu as ks
from kronscale_gpu.backends.interface import Batch
from kronscale_gpu.backends.residues import reduced
from kronscale_gpu.engine import JobStep, Session

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def in_one_pass(cpu_backend):
    """A call by the planner, which fails if it needs a second try."""

    def call(kernel, function, *args, **options):
        plan = ks.plan(function, *args, backend=cpu_backend, **options)
        steps = (own.step for own in plan.cost.walk())
        assert {step.job.kernel for step in steps if isinstance(step, JobStep)} == {kernel}
        outcome = plan.execute()
        assert outcome.methods == (plan.method,)
        return outcome.value

    return call


@pytest.mark.parametrize("dtype", [float, complex])
def test_batches_of_permanents_minors_and_gradients(dtype, in_one_pass, random):
    A = gaussian(random, (2, 1, 3, 4), dtype)
    totals = [0, 1, 2, 3, 5, 7]
    rows, cols, wider = (
        np.array([pattern(random, total + k // 2, 3 + (k > 0)) for total in totals])
        for k in range(3)
    )
    call = partial(in_one_pass, "permanent_roots")
    values = [[permanent(own, *pair) for pair in zip(rows, cols, strict=True)] for own in A[:, 0]]
    assert call(ks.permanent, A, rows=rows, cols=cols) == pytest.approx(np.array(values), rel=1e-9)
    for function, own in ((ks.permanent_minors, wider), (ks.permanent_gradient, cols)):
        found = call(function, A.tolist(), rows=rows, cols=own)
        assert found.dtype == dtype
        assert found == pytest.approx(function(A, rows=rows, cols=own, ring="exact"), rel=1e-9)


def test_high_multiplicities(in_one_pass):
    call = partial(in_one_pass, "permanent_roots", ks.permanent)
    value = call(SPLITTER.tolist(), rows=[70, 70], cols=[70, 70], max_seconds=5)
    assert amplitude(value, [70] * 4) == pytest.approx(-0.095025473541, abs=1e-11)
    swap = [[0.0, 1.0], [1.0, 0.0]]
    value = in_one_pass("hafnian_roots", ks.hafnian, swap, repeats=[30, 30], loops=[2.0, -2.0])
    assert amplitude(value, [30, 30]) == pytest.approx(-0.869878681925, abs=1e-11)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.sampled(4)
def test_hafnians_by_roots(dtype, in_one_pass, random):
    for repeats in ([20], [9, 0, 14], [7, 5, 6, 8]):
        size = len(repeats)
        A = np.array([symmetric(gaussian(random, (size, size), dtype)) for _ in range(2)])
        for loops in ({"loops": gaussian(random, size, dtype)}, {"loop": True}):
            found = in_one_pass("hafnian_roots", ks.hafnian, A, repeats=repeats, **loops)
            assert found.dtype == dtype
            exact = ks.hafnian(A, repeats=repeats, ring="exact", **loops)
            assert found == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("ring", [None, "floats", 2, 10, 2**31 - 1, 2**61 - 1])
@pytest.mark.sampled(6)
def test_hafnian_gradients_by_reverse_mode(ring, in_one_pass, random):
    for repeats in ([1, 1], [1] * 5, [2, 0, 3, 1], [1] * 8, [2, 2, 1, 1, 1, 3, 2, 2, 1, 1]):
        size, repeats = len(repeats), np.array(repeats)
        A, loops = symmetric(random.integers(1, 9, (size, size))), random.integers(1, 9, size)
        options = {"ring": ring} if isinstance(ring, int) else {}
        lack = np.eye(size, dtype=int)
        for own in (loops, None)[: 2 - repeats.sum() % 2]:
            expected = np.zeros((size, size), object)
            for i, j in zip(*np.tril_indices(size), strict=True):
                ways = math.comb(repeats[i], 2) if i == j else int(repeats[i] * repeats[j])
                rest = ways and hafnian(A, repeats - lack[i] - lack[j], own)
                expected[i, j] = expected[j, i] = ways * rest % options.get("ring", 2**200)
            found = in_one_pass(
                "hafnian_gradient",
                ks.hafnian_gradient,
                A * 1.0 if ring == "floats" else A,
                repeats=repeats,
                loops=own,
                **options,
            )
            found = (found if own is None else found[0]).ravel().tolist()
            listed = expected.ravel().tolist()
            assert found == (pytest.approx(listed, rel=1e-9) if ring == "floats" else listed)


@pytest.mark.parametrize(
    ("function", "shape", "options"),
    [
        (ks.permanent, (5, 5), {"rows": [13, 16, 16, 17, 18], "cols": [16] * 5}),
        (ks.permanent_minors, (16, 17), {}),
        (ks.permanent_gradient, (17, 16), {"cols": [2] + [1] * 15}),
        (ks.hafnian, (4, 4), {"repeats": [9, 10, 11, 12], "loop": True}),
        (ks.hafnian_gradient, (15, 15), {"loop": True}),
    ],
)
def test_a_range_of_tasks_means_the_same_everywhere(function, shape, options, monkeypatch, random):
    A, jobs, execute = gaussian(random, shape, complex), [], Session.execute
    monkeypatch.setattr(Session, "execute", lambda *own: jobs.append(own[2]) or execute(*own))
    ks.plan(function, symmetric(A) if "loop" in options else A, **options).run()
    job, found = reduced(jobs[0]), []
    assert job.tasks > 1
    for name in ("numpy", "native"):
        backend, allocation = ks.engine.Request("", {"backend": name}).devices.allocate(
            job, False, 1, 10**8
        )
        batch = Batch(0, 1, job.tasks // 2, job.tasks - job.tasks // 4)
        sums = backend.workers(job, allocation)[0].start(batch)()[0]
        found.append(sums[::2] if "hafnian" in job.kernel else sums[: job.width // 2])
    assert found[0] == pytest.approx(found[1], rel=1e-8)


def test_a_large_batch_of_patterns_shows_its_progress_and_resumes(batches, path, random):
    U, seen = gaussian(random, (8, 8), complex), []
    cols = random.multinomial(4, np.ones(8) / 8, 40_000)
    call = partial(ks.permanent, U, rows=np.arange(8) // 4, cols=cols, threads=1)
    batches.limit = 100
    with pytest.raises(KeyboardInterrupt):
        call(checkpoint=path)
    batches.limit = math.inf
    values = call(checkpoint=path, progress=seen.append)
    assert (batches.tasks, seen[-1]) == (len(cols), 1)
    assert values[::999] == pytest.approx([permanent(U, np.arange(8) // 4, c) for c in cols[::999]])


def test_what_a_pass_leaves_in_doubt_is_tried_again(random):
    A = symmetric(random.random((8, 8)))
    A[0, 2:] = A[2:, 0] = 0  # then most derivatives are 0
    found = ks.hafnian_gradient(A)
    assert found == pytest.approx(ks.hafnian_gradient(A, ring="exact"), rel=1e-9, abs=0)
    assert not found[1, 2:].any()


def test_shards_keep_their_atol(tmp_path):
    fourier = np.exp(2j * np.pi * np.outer(range(8), range(8)) / 8) / 8**0.5
    paths = [tmp_path / str(shard) for shard in range(2)]
    for shard, own in enumerate(paths):
        ks.permanent(fourier, atol=1e-12, shard=(shard, 2), checkpoint=own)
    assert abs(ks.merge(paths)) < 1e-12


@pytest.mark.parametrize("unit", [0, 1j], ids=["real", "complex"])
@pytest.mark.parametrize("items", [2, 5, 17])
@pytest.mark.parametrize("order", [2, 3, 4, 7, 14, 15])
@pytest.mark.parametrize("options", [{}, {"method": "roots"}], ids=["small call", "planned"])
def test_a_batch_of_gradients_in_lanes(options, order, items, unit, random):
    """A matrix of rank one has the minors (n - 1)! times the product of the other factors."""
    left, right = random.uniform(0.5, 1.5, (2, items, order)) + unit * random.random(order)
    A = left[:, :, None] * right[:, None]
    expected = math.factorial(order - 1) * (left.prod(1) * right.prod(1))[:, None, None] / A
    assert np.allclose(ks.permanent_gradient(A, **options), expected, 1e-10, 0)
    A = random.normal(size=A.shape) + unit * random.normal(size=A.shape)
    alone = [ks.permanent_gradient(matrix) for matrix in A]
    assert np.allclose(ks.permanent_gradient(A, **options), alone, 1e-8, 0)


def test_a_long_batch_of_tiny_gradients_goes_in_pieces(random):
    A = random.normal(size=(2, 1000, 3, 3))
    A[1, 900] = [[1, 1, 0], [1, -1, 0], [0, 0, 1]]  # The minor of its last entry cancels.
    expected = [[oracles.permanent(np.delete(np.delete(M, 2, 0), 2, 1)) for M in own] for own in A]
    assert np.allclose(ks.permanent_gradient(A)[..., 2, 2], expected, 1e-9, 0)
    assert np.allclose(ks.permanent_minors(A[..., :2, :])[..., 2], expected, 1e-9, 0)
    A[1, 901, 0, 0] = np.nan
    with pytest.raises(ks.InputError, match=r"A\[1, 901, 0, 0\]"):
        ks.permanent_gradient(A)
