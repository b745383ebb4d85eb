"""P, Kronecker products, permanents and hafnians as differentiable functions of JAX's arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import buffer_callback

from .differentiation import pullbacks
from .differentiation.calls import SECOND_DERIVATIVE, Call, Shape, require_array
from .differentiation.placing import on_stream
from .rings.devices import is_in_host_memory
from .tensors.decompositions.decomposition import Decomposition

__all__ = ["evaluate_P", "hafnian", "kron_apply", "permanent"]

Named = list[tuple[str, Any]]
Work = Callable[..., Sequence[Any]]


def evaluate_P(
    n: int | Sequence[int],
    x: Any,
    y: Any,
    z: Any,
    decomposition: Decomposition | None = None,
    **options: Any,
) -> Array:
    """Evaluate P_n or P(a, b, c), differentiably in x, y and z.

    Parameters
    ----------
    n : int or (int, int, int)
        The size of all three parts, or of each.
    x, y, z : Array or array_like
        A value for each set, along the last axis. Leading axes are a batch, and broadcast.
    decomposition : Decomposition, optional
        The value then takes the scaled route. The gradient always takes the direct one.
    **options
        The other keywords of `kronscale_gpu.evaluate_P`.

    Returns
    -------
    Array
        The value of each item, in the precision of the input and on its device.

    Examples
    --------
    >>> gradient = jax.grad(lambda z: evaluate_P(1, [1, 2, 3], [4, 5, 6], z))
    >>> gradient(jnp.array([7.0, 8.0, 9.0])).tolist()
    [27.0, 18.0, 13.0]
    """
    settings = {"n": n, "decomposition": decomposition, **options}
    return _differentiable("evaluate_P", [("x", x), ("y", y), ("z", z)], [], settings)


def kron_apply(factors: Sequence[Any], x: Any, **options: Any) -> Array:
    """Multiply by a Kronecker product, differentiably in x and in every factor.

    Parameters
    ----------
    factors : sequence of Array or array_like
        Matrices of any shapes, in the order of `numpy.kron`.
    x : Array or array_like
        The last axis is as long as the product of the factors' widths. Leading axes are a batch.
    **options
        The other keywords of `kronscale_gpu.kron_apply`.

    Returns
    -------
    Array
        The product, in the precision of the input and on its device.

    Examples
    --------
    >>> gradient = jax.grad(lambda gate: kron_apply([gate, gate], [1, 2, 3, 4])[0])
    >>> gradient(jnp.array([[1.0, 1.0], [1.0, -1.0]])).tolist()
    [[7.0, 13.0], [0.0, 0.0]]
    """
    matrices = [("factor", factor) for factor in factors] or [("factor", [[1]])]
    return _differentiable("kron_apply", [("x", x), *matrices], [], options)


def permanent(A: Any, *, rows: Any = None, cols: Any = None, **options: Any) -> Array:
    """Compute the permanent, differentiably in A.

    Parameters
    ----------
    A : Array or array_like of shape (..., m, n)
        Leading axes are a batch.
    rows, cols : Array or array_like of int, optional
        How often each row and each column is repeated. Leading axes are a batch.
    **options
        The other keywords of `kronscale_gpu.permanent`.

    Returns
    -------
    Array
        The permanent of each item, in the precision of A and on its device.

    Examples
    --------
    >>> gradient = jax.grad(lambda A: permanent(A))
    >>> gradient(jnp.array([[1.0, 2.0], [3.0, 4.0]])).tolist()
    [[4.0, 3.0], [2.0, 1.0]]
    """
    return _differentiable("permanent", [("A", A)], [("rows", rows), ("cols", cols)], options)


def hafnian(
    A: Any, loop: bool = False, *, repeats: Any = None, loops: Any = None, **options: Any
) -> Array:
    """Compute the hafnian, differentiably in A and in `loops`.

    Parameters
    ----------
    A : Array or array_like of shape (..., n, n)
        A symmetric matrix. Its gradient is symmetric too: (i, j) and (j, i) get half each.
    loop : bool
        Whether a vertex may be matched to itself, with the weight on the diagonal.
    repeats : Array or array_like of int, optional
        How often each index is repeated. Leading axes are a batch.
    loops : Array or array_like of shape (..., n), optional
        The weights of the loops, in place of the diagonal.
    **options
        The other keywords of `kronscale_gpu.hafnian`.

    Returns
    -------
    Array
        The hafnian of each item, in the precision of the input and on its device.

    Examples
    --------
    >>> gradient = jax.grad(lambda A: hafnian(A))
    >>> gradient(jnp.array([[0.0, 5.0], [5.0, 0.0]])).tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    numbers = [("A", A)] if loops is None else [("A", A), ("loops", loops)]
    return _differentiable("hafnian", numbers, [("repeats", repeats)], {"loop": loop, **options})


def _differentiable(function: str, floats: Named, patterns: Named, options: Any) -> Array:
    named = floats + [(name, pattern) for name, pattern in patterns if pattern is not None]
    arrays = [_array(name, value) for name, value in named]
    given = [value for _, value in floats if isinstance(value, Array)]
    is_complex = any(map(jnp.iscomplexobj, arrays))
    dtype = jnp.result_type(*given, 1j if is_complex else 1.0)
    working = jnp.promote_types(dtype, jnp.float32)
    arrays[: len(floats)] = [array.astype(working) for array in arrays[: len(floats)]]
    call = Call.of(function, [name for name, _ in named], [array.ndim for array in arrays], options)
    pairs = zip(arrays, call.ranks, strict=True)
    aligned = [array.reshape((1,) * (rank - array.ndim) + array.shape) for array, rank in pairs]
    return _value(call, *aligned).astype(dtype)


def _array(name: str, value: Any) -> Array:
    require_array(value, name)
    return jnp.asarray(value.toarray() if hasattr(value, "toarray") else value)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _value(call: Call, *arrays: Array) -> Array:
    shape = call.value_shape([array.shape for array in arrays])
    return _computed(call, lambda *given: [pullbacks.value(call, given)], [shape], arrays)[0]


def _forward(call: Call, *primals: Any) -> Any:
    arrays = [primal.value for primal in primals]
    # What is kept must be a tree of arrays, so its structure tells which gradients are wanted.
    return _value(call, *arrays), (arrays, [() if primal.perturbed else None for primal in primals])


def _backward(call: Call, kept: Any, cotangent: Any) -> Any:
    arrays, marks = kept
    is_zero = isinstance(cotangent, jax.custom_derivatives.SymbolicZero)
    wanted = tuple(mark is not None and not is_zero for mark in marks)
    found = iter(_pullback(call, wanted, cotangent, *arrays) if any(wanted) else ())
    return tuple(next(found) if is_wanted else None for is_wanted in wanted)


_value.defvjp(_forward, _backward, symbolic_zeros=True)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _pullback(call: Call, wanted: tuple[bool, ...], cotangent: Array, *arrays: Array) -> Any:
    def work(first: Any, *others: Any) -> Sequence[Any]:
        return pullbacks.pullback(call, first, others, wanted)

    shapes = [array.shape for array, is_wanted in zip(arrays, wanted, strict=True) if is_wanted]
    return _computed(call, work, shapes, (cotangent, *arrays))


@_pullback.defjvp
def _refuse_second_derivative(*_: Any) -> Any:
    raise NotImplementedError(SECOND_DERIVATIVE)


def _computed(call: Call, work: Work, shapes: list[Shape], arrays: Sequence[Array]) -> list[Array]:
    """Run `work` now, or else when the traced program does. Its results have these shapes."""
    stays = call.function in pullbacks.ON_CARDS
    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        results = [jax.ShapeDtypeStruct(shape, arrays[0].dtype) for shape in shapes]
        if stays:
            fill = partial(_fill, work)
            return buffer_callback(fill, results, vmap_method="expand_dims")(*arrays)
        on_host = partial(_on_host, work)
        return jax.pure_callback(on_host, results, *arrays, vmap_method="expand_dims")
    arrays = list(map(jnp.asarray, arrays))
    places = set().union(*(array.devices() for array in arrays))
    if len(places) > 1:
        return list(map(jnp.asarray, _on_host(work, *arrays)))
    if stays and not is_in_host_memory(arrays[0]):
        with on_stream(arrays[0].__dlpack_device__()[1], 0) as cupy:
            return list(map(jnp.from_dlpack, work(*map(cupy.from_dlpack, arrays))))
    return jax.device_put(_on_host(work, *arrays), places.pop())


def _on_host(work: Work, *arrays: Any) -> list[Any]:
    return list(work(*map(np.asarray, arrays)))


def _fill(work: Work, context: Any, targets: Sequence[Any], *buffers: Any) -> None:
    """Work on XLA's own buffers, and on its stream if they are on a card."""
    if is_in_host_memory(buffers[0]):
        for target, result in zip(targets, _on_host(work, *buffers), strict=True):
            np.asarray(target)[...] = result
        return
    with on_stream(buffers[0].__dlpack_device__()[1], context.stream) as cupy:
        for target, result in zip(targets, work(*map(cupy.asarray, buffers)), strict=True):
            cupy.asarray(target)[...] = result
