"""A value with its gradient, through torch and JAX, beside the plain value and beside autograd."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from harness import Suite, require_equal

import kronscale_gpu as ks

_MOST_VALUES, _LEAST_SPEEDUP = 4, 10


class Case(NamedTuple):
    name: str
    call: Callable[..., Any]  # takes a module with the four functions, and the arrays
    arrays: list[np.ndarray]


def _complex(suite: Suite, *shape: int) -> np.ndarray:
    return suite.random.normal(size=shape) + 1j * suite.random.normal(size=shape)


def _cases(suite: Suite) -> Iterator[Case]:
    normal = suite.random.normal
    for n in suite.size((7, 8, 9), (2,)):
        sides = list(normal(size=(3, math.comb(3 * n, n))))
        yield Case(f"P_{n}", lambda m, *sides, n=n: m.evaluate_P(n, *sides), sides)
    for items, order in suite.size(((1, 20), (1, 24), (10_000, 8), (300, 14)), ((2, 4),)):
        name = f"{items:,} complex permanent(s) of order {order}"
        yield Case(name, lambda m, A: m.permanent(A), [_complex(suite, items, order, order)])
    for items, order in suite.size(((1, 30), (1, 36), (1000, 12)), ((2, 4),)):
        A, name = _complex(suite, items, order, order), f"{items:,} hafnian(s) of order {order}"
        yield Case(name, lambda m, A: m.hafnian(A), [A + A.swapaxes(1, 2)])
    for modes, order in suite.size(((20, 2), (7, 8), (3, 128)), ((3, 2),)):
        factors, x = list(normal(size=(modes, order, order))), normal(size=order**modes)
        name = f"kron_apply, {modes} of order {order}"
        yield Case(f"{name}, by x", lambda m, x, fixed=factors: m.kron_apply(fixed, x), [x])
        yield Case(f"{name}, by all", lambda m, x, *own: m.kron_apply(own, x), [x, *factors])


def _through_torch(case: Case, cotangent: np.ndarray) -> Callable[[], Any]:
    torch, module = import_module("torch"), import_module("kronscale_gpu.torch")
    leaves = [torch.tensor(array, requires_grad=True) for array in case.arrays]
    weights = torch.tensor(cotangent)
    return lambda: torch.autograd.grad(case.call(module, *leaves), leaves, weights)[0]


def _through_jax(case: Case, cotangent: np.ndarray) -> Callable[[], Any]:
    jax, module = import_module("jax"), import_module("kronscale_gpu.jax")
    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def step(weights: Any, *arrays: Any) -> Any:
        value, pull_back = jax.vjp(partial(case.call, module), *arrays)
        return value, pull_back(weights)

    arrays = list(map(jax.numpy.asarray, [cotangent, *case.arrays]))
    return lambda: jax.block_until_ready(step(*arrays))[1][0]


def frameworks(suite: Suite) -> None:
    """Each function is homogeneous in its first array, so Euler's identity checks the gradient."""
    ways = {"torch": _through_torch, "jax": _through_jax}
    for case in _cases(suite):
        plain = partial(case.call, ks, *case.arrays)
        value, first = plain(), case.arrays[0]
        degree = np.log2(abs(case.call(ks, 2 * first, *case.arrays[1:]) / value).mean())
        for framework, through in ways.items():
            job = f"{case.name}, {framework}"
            if not find_spec(framework):
                suite.record(job, skipped=f"there is no {framework}")
                continue
            times = suite.alternate({"plain": plain, "both": through(case, np.ones_like(value))})
            gradient = np.asarray(times["both"].value)
            gradient = gradient.conj() if framework == "torch" else gradient
            require_equal((gradient * first).sum(), degree * value.sum(), 1e-6)
            suite.within(job, times["both"].seconds, "value", times["plain"].seconds, _MOST_VALUES)


def autograd(suite: Suite) -> None:
    """Permanents with their gradients, beside autograd through Glynn's sum as a matrix product."""
    if not find_spec("torch"):
        return suite.record("autograd", skipped="there is no torch")
    torch, module = import_module("torch"), import_module("kronscale_gpu.torch")
    for items, order in suite.size(((1000, 8), (1, 20), (100, 12), (1, 16)), ((2, 4),)):
        A = torch.tensor(_complex(suite, items, order, order), requires_grad=True)
        signs = 1 - 2 * (torch.arange(2 ** (order - 1))[:, None] >> torch.arange(order) & 1)
        signs, weights = signs.to(A.dtype), signs.prod(1).to(A.dtype) / len(signs)

        def gradient(permanent: Callable[[Any], Any], A: Any = A) -> np.ndarray:
            return torch.autograd.grad(permanent(A).real.sum(), A)[0].numpy()

        def glynn(A: Any, signs: Any = signs, weights: Any = weights) -> Any:
            return (signs @ A).prod(-1) @ weights

        times = suite.alternate(
            {"ours": partial(gradient, module.permanent), "peer": partial(gradient, glynn)}
        )
        require_equal(times["ours"].value, times["peer"].value)
        job = f"{items:,} complex permanent(s) of order {order}, with gradients"
        seconds = [times[side].seconds for side in ("ours", "peer")]
        suite.faster(job, seconds[0], "torch autograd", seconds[1], _LEAST_SPEEDUP)


BENCHMARKS = [frameworks, autograd]
