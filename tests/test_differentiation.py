"""kronscale_gpu.torch and kronscale_gpu.jax, against differences and the plain functions."""

import math
import subprocess
import sys
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytest

import kronscale_gpu as ks
from kronscale_gpu.backends.cuda import driver
from kronscale_gpu.differentiation import pullbacks

PRATT = ks.Decomposition.pratt(1)
PATTERNS = [[2, 0, 1], [1, 1, 1], [0, 0, 3], [0, 0, 0]]


def symmetric(matrix):
    return matrix + matrix.swapaxes(-1, -2)


class Case(NamedTuple):
    shapes: list
    call: object  # takes one of the three modules, and arrays of those shapes


CASES = {
    "P": Case([(15,)] * 3, lambda m, *sides: m.evaluate_P(2, *sides)),
    "P, broadcast": Case(
        [(2, 1, 4), (6,), (3, 4)], lambda m, *sides: m.evaluate_P((1, 2, 1), *sides, order="lex")
    ),
    "P, scaled": Case([(15,), (2, 15)], lambda m, x, y: m.evaluate_P(2, x, y, x, PRATT)),
    "P, of nothing": Case([(1,), (3,), (3,)], lambda m, *sides: m.evaluate_P([0, 1, 2], *sides)),
    "kron": Case([(2, 3), (2, 2), (5, 2), (12,)], lambda m, *a: m.kron_apply(a[:-1], a[-1])),
    "kron, stacked": Case([(5, 2, 2), (2, 1, 32)], lambda m, f, x: m.kron_apply(f, x)),
    "kron, x alone": Case([(3, 6)], lambda m, x: m.kron_apply([[[1, 2]], np.tri(3)], x)),
    "kron, a factor alone": Case([(3, 2)], lambda m, f: m.kron_apply([f, f], [0.1, 2, 3, 4])),
    "permanent": Case([(4, 4)], lambda m, A: m.permanent(A)),
    "permanent, rectangles": Case([(2, 2, 4)], lambda m, A: m.permanent(A, method="sieve")),
    "permanent, patterns": Case(
        [(2, 1, 3, 2)], lambda m, A: m.permanent(A, rows=PATTERNS[:3], cols=[2, 1], atol=1e-14)
    ),
    "hafnian": Case([(2, 4, 4)], lambda m, A: m.hafnian(symmetric(A))),
    "hafnian, loop": Case([(3, 3)], lambda m, A: m.hafnian(symmetric(A), True, repeats=[2, 1, 3])),
    "hafnian, loops": Case(
        [(3, 3), (2, 1, 3)], lambda m, A, v: m.hafnian(symmetric(A), repeats=PATTERNS, loops=v)
    ),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
both_kinds = pytest.mark.parametrize("dtype", ["float64", "complex128"])
DEVICES = ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)] if driver.has_driver() else ["cpu"]


def drawn(random, shapes, dtype="float64"):
    unit = 1j if np.dtype(dtype).kind == "c" else 0
    return [(random.normal(size=s) + unit * random.normal(size=s)).astype(dtype) for s in shapes]


class Torch:
    def __init__(self, device):
        self.torch, self.device = pytest.importorskip("torch"), device
        if device == "cuda" and not self.torch.cuda.is_available():
            pytest.skip("this torch has no CUDA")
        self.module, self.vmap = import_module("kronscale_gpu.torch"), self.torch.vmap
        self.grad = self.torch.func.grad

    def array(self, host):
        return self.torch.tensor(host, device=self.device)

    def host(self, array):
        assert array.device.type == self.device
        return array.detach().resolve_conj().cpu().numpy()

    def check_gradients(self, function, arrays):
        leaves = [array.requires_grad_() for array in arrays]
        assert self.torch.autograd.gradcheck(function, leaves, fast_mode=self.device == "cuda")

    def compiled_gradient(self, loss, arrays):
        self.torch.compiler.reset()
        leaves = [array.clone().requires_grad_() for array in arrays]
        compiled = self.torch.compile(loss, fullgraph=True, backend="aot_eager")
        return self.torch.autograd.grad(compiled(*leaves), leaves)


class Jax:
    def __init__(self, device):
        self.jax = jax = pytest.importorskip("jax")
        jax.config.update("jax_enable_x64", True)
        try:
            self.device = jax.devices(device)[0]
        except RuntimeError:
            pytest.skip("this JAX has no CUDA")
        self.module, self.vmap, self.grad = import_module("kronscale_gpu.jax"), jax.vmap, jax.grad

    def array(self, host):
        return self.jax.device_put(host, self.device)

    def host(self, array):
        assert array.devices() == {self.device}
        return np.asarray(array)

    def check_gradients(self, function, arrays):
        import_module("jax.test_util").check_grads(function, arrays, order=1, modes=["rev"])

    def compiled_gradient(self, loss, arrays):
        return self.jax.jit(self.grad(loss, tuple(range(len(arrays)))))(*arrays)


@pytest.fixture(params=DEVICES)
def device(request, monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if len(DEVICES) > 1:  # The frameworks look for cards just once.
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return request.param


@pytest.fixture(params=[Torch, Jax])
def framework(request, device):
    chosen = request.param(device)
    yield chosen
    if request.param is Jax:
        chosen.jax.config.update("jax_enable_x64", False)


def loss_of(case, module):
    return lambda *arrays: (abs(case.call(module, *arrays)) ** 2).sum()


def gradients(framework, loss, arrays):
    return framework.grad(loss, tuple(range(len(arrays))))(*arrays)


def assert_close(framework, found, expected, rtol=1e-9):
    for own, right in zip(found, expected, strict=True):
        own, right = (
            framework.host(own),
            right if isinstance(right, np.ndarray | np.generic) else framework.host(right),
        )
        assert own.shape == right.shape and abs(own - right).max() <= rtol * abs(right).max()


@every_case
@both_kinds
def test_values_and_gradients(case, dtype, framework, random):
    hosts = drawn(random, case.shapes, dtype)
    arrays = list(map(framework.array, hosts))
    assert_close(framework, [case.call(framework.module, *arrays)], [case.call(ks, *hosts)])
    framework.check_gradients(lambda *own: case.call(framework.module, *own), arrays)


@every_case
@pytest.mark.parametrize("dtype", ["float32", "complex64"])
@pytest.mark.sampled(2)
def test_single_precision_stays_single(case, dtype, framework, random):
    hosts, loss = drawn(random, case.shapes, dtype), loss_of(case, framework.module)
    arrays = list(map(framework.array, hosts))
    found = gradients(framework, loss, arrays)
    doubles = [framework.array(host.astype(np.result_type(dtype, float))) for host in hosts]
    assert_close(framework, found, gradients(framework, loss, doubles), 1e-3)
    results = case.call(framework.module, *arrays), *found
    assert {framework.host(result).dtype.name for result in results} == {dtype}


@every_case
@pytest.mark.parametrize("place", [0, -1])
@pytest.mark.sampled(2)
def test_a_mapped_axis_is_one_call(case, place, framework, random, monkeypatch):
    arrays = list(map(framework.array, drawn(random, case.shapes, "complex128")))
    (stack,) = drawn(random, [(*case.shapes[place], 3)], "complex128")
    loss, calls, pullback = loss_of(case, framework.module), [], pullbacks.pullback

    def results(one):
        own = arrays.copy()
        own[place] = one
        return case.call(framework.module, *own), *gradients(framework, loss, own)

    each = [results(framework.array(stack[..., number])) for number in range(3)]
    monkeypatch.setattr(pullbacks, "pullback", lambda *own: calls.append(1) or pullback(*own))
    found = framework.vmap(results, -1)(framework.array(stack))
    expected = [np.stack(list(map(framework.host, own))) for own in zip(*each, strict=True)]
    assert_close(framework, found, expected)
    assert len(calls) == 1


def test_patterns_and_nested_axes_are_mapped(framework, random):
    (hosts,), vmap = drawn(random, [(2, 3, 3)]), framework.vmap
    gradient = framework.grad(lambda A, rows: framework.module.permanent(A, rows=rows))
    found = vmap(vmap(gradient, (None, 0)), (0, None))(
        framework.array(hosts), framework.array(np.array(PATTERNS))
    )
    assert_close(framework, [found], [ks.permanent_gradient(hosts[:, None], rows=PATTERNS)])


@every_case
@both_kinds
@pytest.mark.sampled(2)
def test_compiled(case, dtype, framework, random):
    if case is CASES["P, scaled"] and isinstance(framework, Torch):
        pytest.importorskip("torch", "2.13", "torch.compile takes no object as a constant")
    arrays = list(map(framework.array, drawn(random, case.shapes, dtype)))
    loss = loss_of(case, framework.module)
    found = framework.compiled_gradient(loss, arrays)
    assert_close(framework, found, gradients(framework, loss, arrays))


@pytest.mark.slow
def test_inductor_with_a_batch_of_any_length(device, random):
    own = Torch(device)

    def loss(A, x):
        product = own.module.kron_apply([A[0], A[0]], x)
        return own.module.permanent(A).sum() * own.module.evaluate_P(1, *product.reshape(3, 3))

    compiled = own.torch.compile(loss, fullgraph=True)
    for items in (2, 3, 5):
        arrays = [own.array(a).requires_grad_() for a in drawn(random, [(items, 3, 3), (9,)])]
        found = own.torch.autograd.grad(compiled(*arrays), arrays)
        assert_close(own, found, gradients(own, loss, arrays))


def test_a_larger_p_and_product_never_leave_their_device(framework, device, random, monkeypatch):
    module, side = framework.module, math.comb(15, 5)
    hosts = [*abs(drawn(random, [(3, side)])[0]), *drawn(random, [(33, 33), (7, 7), (13, 13)])]
    arrays = list(map(framework.array, hosts))

    def loss(x, y, z, *factors):
        return module.evaluate_P(5, module.kron_apply(factors, x) ** 2, y, z)

    expected = ks.gradient_P(5, ks.kron_apply(hosts[3:], hosts[0]) ** 2, *hosts[1:3])[1:]
    if device == "cuda":  # where the short calls on the card must take it all
        monkeypatch.setattr("kronscale_gpu.engine.session.Session.start", None)
    for found in (gradients(framework, loss, arrays), framework.compiled_gradient(loss, arrays)):
        assert_close(framework, found[1:3], expected)


@pytest.mark.parametrize("name", ["P", "kron", "permanent", "hafnian"])
def test_a_second_derivative_is_refused(name, framework, random):
    first, *others = map(framework.array, drawn(random, CASES[name].shapes))
    gradient = framework.grad(lambda own: CASES[name].call(framework.module, own, *others).sum())
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        framework.grad(lambda own: gradient(own).sum())(first)


def test_no_derivative_of_torch_is_zero_in_silence():
    own = Torch("cpu")
    A = own.array(np.ones((3, 3))).requires_grad_()
    (gradient,) = own.torch.autograd.grad(own.module.permanent(A), A, create_graph=True)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        (gradient * A).sum().backward()
    with pytest.raises(NotImplementedError, match="jvp"):
        own.torch.func.jvp(own.module.permanent, (A,), (A,))
    with pytest.raises(ks.InputError, match=r"A is a list of tensors.*torch\.stack"):
        own.module.permanent([list(row) for row in A])


@pytest.mark.parametrize("device", DEVICES[1:], indirect=True)
def test_work_follows_the_callers_stream(device, random):
    """The inputs are still being made when the call comes, behind a long product."""
    own, (x,) = Torch(device), abs(np.array(drawn(random, [(3, 3003)])))
    source, slow = own.array(x), own.array(np.ones((4096, 4096)))
    own.module.evaluate_P(5, *source)
    own.torch.cuda.synchronize()
    with own.torch.cuda.stream(own.torch.cuda.Stream()):
        sides = (source * (slow @ slow @ slow)[0, 0] / 4096**2).requires_grad_()
        (found,) = own.torch.autograd.grad(own.module.evaluate_P(5, *sides), sides)
        assert_close(own, found, ks.gradient_P(5, *x))


def test_empty_arrays_have_empty_gradients(framework):
    module, gate = framework.module, np.ones((2, 2))
    for shape, call in {
        (0, 0): module.permanent,
        (0, 4, 4): module.hafnian,
        (0, 4): lambda x: module.kron_apply([gate, gate], x),
    }.items():
        found = framework.grad(lambda own, call=call: call(own).sum())(
            framework.array(np.ones(shape))
        )
        assert found.shape == shape


def test_what_is_refused(framework):
    module, ones = framework.module, framework.array(np.ones((2, 2)))
    for call, message in {
        lambda: module.permanent(ones, ring=7): "ring=7, but derivatives are taken in floats",
        lambda: module.permanent(ones[0]): "A has 1 axes, but it needs 2",
        lambda: module.permanent(ones, rows=[1, 1, 1]): "rows",
        lambda: module.hafnian(framework.array(np.tri(2))): "symmetric",
        lambda: module.evaluate_P(1, {1: 2}, [1, 2, 3], [1, 2, 3]): "x is a dict.*pass an array",
        lambda: module.evaluate_P(1, np.ones((2, 3)), np.ones((4, 3)), [1] * 3): "do not match",
        lambda: module.kron_apply([ones], ones[0, :1]): "x has 1 values",
        lambda: module.permanent(framework.array(np.full((2, 2), 1e30, "f"))): "overflows float32",
    }.items():
        with pytest.raises(ks.InputError, match=message):
            call()
    with pytest.warns(ks.AccuracyWarning, match="underflows float32"):
        module.permanent(framework.array(np.full((2, 2), 1e-30, "f")))


def test_constants_take_the_precision_of_the_arrays(framework):
    single, double = (framework.array(np.ones(3, dtype)) for dtype in "fd")
    for arrays, dtype in (
        ((single, [0.1] * 3, np.arange(3)), "f"),
        ((single, [0.1] * 3, 1j * np.arange(3)), "F"),
        ((single, [0.1] * 3, double), "d"),
    ):
        found = framework.host(framework.module.evaluate_P(1, *arrays))
        assert found.dtype == dtype and abs(found) == pytest.approx(
            0.6, 4 * float(np.finfo(dtype).eps)
        )


def test_the_plain_functions_name_these_modules(framework):
    name, stack = framework.module.__name__, framework.array(np.ones((2, 3, 3)))
    for transformed in (framework.vmap(ks.permanent), framework.grad(ks.permanent)):
        with pytest.raises(ks.InputError, match=f"A is being traced.*{name}"):
            transformed(stack)


def test_a_gradient_is_not_dropped_in_silence(device):
    own = Torch(device)
    A = own.array(np.ones((3, 3))).requires_grad_()
    for call in (
        ks.permanent,
        lambda A: ks.kron_apply([np.eye(3)], A),
        lambda A: ks.evaluate_P(1, *A),
    ):
        with pytest.warns(RuntimeWarning, match=r"requires a gradient.*kronscale_gpu\.torch"):
            call(A)
        call(A.detach())
        with own.torch.no_grad():
            call(A)


def test_importing_the_package_imports_no_framework():
    code = "import sys, kronscale_gpu; print({'torch', 'jax'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
