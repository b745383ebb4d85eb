"""The value of a call, and its pullback: the cotangent times each derivative, not conjugated."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.cuda.driver import device_of
from ..counts.hafnians import hafnian, hafnian_gradient
from ..counts.permanents import permanent, permanent_gradient
from ..errors import AccuracyWarning, InputError, warn
from ..rings import Array, is_on_device
from ..tensors.kronecker.apply import kron_apply
from ..tensors.tripartition.evaluate import evaluate_P
from ..tensors.tripartition.gradient import gradient_P
from .calls import Call, Shape, item_axes
from .kronecker import by_matrix_products, pullback_by_matrix_products
from .placing import beside, library_of

ON_CARDS = ("evaluate_P", "kron_apply")  # Other functions take their arrays on the host.


def value(call: Call, arrays: Sequence[Array]) -> Array:
    """Return the value as a contiguous array, of the first array's type and on its device."""
    options, first = dict(call.options), arrays[0]
    if call.function == "kron_apply":
        found = _product(first, arrays[1:], options)
    elif call.function == "evaluate_P":
        x, y, z = _sides(arrays, options)
        found = evaluate_P(x=x, y=y, z=z, **options)
    else:
        function = permanent if call.function == "permanent" else hafnian
        found = function(**_named(call, arrays), **options)
    found = found.reshape(call.value_shape([array.shape for array in arrays]))
    narrowed = _narrowed(found, first.dtype)
    if found.dtype != first.dtype and ((narrowed == 0) & (found != 0)).any():
        warn(f"{call.function} underflows {first.dtype}; use double precision", AccuracyWarning)
    return beside(first, narrowed)


def pullback(
    call: Call, cotangent: Array, arrays: Sequence[Array], wanted: Sequence[bool]
) -> list[Array]:
    """Return the pullback to each wanted array, in its shape with the mapped axes in full."""
    shapes = [array.shape for array in arrays]
    full_shapes = call.gradient_shapes(shapes, cotangent.shape)
    gradients: list[Any]
    if not all(array.size for array in (cotangent, *arrays)):
        gradients = [np.zeros(shape, cotangent.dtype) for shape in full_shapes]
    elif call.function == "kron_apply":
        gradients = _product_pullback(call, cotangent, arrays, wanted)
    else:
        batch = call.value_shape(shapes)
        gradients = []
        for name, derivatives, is_wanted in zip(
            call.names, _derivatives(call, arrays), wanted, strict=False
        ):
            item_shape = derivatives.shape[-item_axes(name) :]
            weights = cotangent.reshape(cotangent.shape + (1,) * len(item_shape))
            derivatives = beside(cotangent, derivatives.reshape(batch + item_shape), False)
            gradients.append(weights * derivatives if is_wanted else None)
    targets = zip(gradients, full_shapes, wanted, strict=False)
    return [
        beside(cotangent, _narrowed(_summed_to(gradient, shape), cotangent.dtype))
        for gradient, shape, is_wanted in targets
        if is_wanted
    ]


def _derivatives(call: Call, arrays: Sequence[Array]) -> Sequence[Array]:
    """Return the derivatives of every item, by each array that is no pattern."""
    options = dict(call.options)
    if call.function == "evaluate_P":
        is_mirrored = is_on_device(arrays[0]) and options.get("order") == "lex"
        n, sides = options.pop("n"), _sides(arrays, options)
        options = _without(options, "decomposition", "layout", "method")
        if is_on_device(sides[0]) and options.get("backend") in (None, "auto"):
            options = {"devices": device_of(sides[0])} | options
            options["backend"] = "cuda"  # which keeps the gradient there
        found = gradient_P(n, *sides, **options)
        return [side[..., ::-1] for side in found] if is_mirrored else found
    on_cpu = ["devices", "backend"] if options.get("backend") == "cuda" else ["devices"]
    options = _named(call, arrays) | _without(options, "atol", *on_cpu)
    if call.function == "permanent":
        return [permanent_gradient(**options)]
    found = hafnian_gradient(**options)
    by_entries, *by_loops = found if "loops" in call.names else [found]
    # Entries (i, j) and (j, i) are one variable there, and each gets half here.
    return [by_entries / (2 - np.eye(by_entries.shape[-1])), *by_loops]


def _named(call: Call, arrays: Sequence[Array]) -> dict[str, Any]:
    """Return the arrays of a permanent or a hafnian as its keywords."""
    named = {
        name: _alone(array, item_axes(name)) for name, array in zip(call.names, arrays, strict=True)
    }
    matrix = named["A"]
    if call.function == "hafnian" and not np.array_equal(matrix, matrix.swapaxes(-1, -2)):
        hafnian(matrix, repeats=[0] * matrix.shape[-1])  # This refuses more than rounding.
        named["A"] = matrix / 2 + matrix.swapaxes(-1, -2) / 2  # as its gradient assumes
    return named


def _sides(arrays: Sequence[Array], options: dict[str, Any]) -> list[Array]:
    """Return x, y and z so that none of them need leave a card. This may change the `order`."""
    sides = [_alone(array, 1) for array in arrays]
    if not is_on_device(sides[0]):
        return sides
    if options.get("order") == "lex":
        sides, options["order"] = [side[..., ::-1] for side in sides], "colex"
    library, batch = library_of(sides[0]), np.broadcast_shapes(*(s.shape[:-1] for s in sides))
    return [
        library.ascontiguousarray(
            library.broadcast_to(side, batch + side.shape[-1:]) if side.ndim > 1 else side
        )
        for side in sides
    ]


def _product(x: Array, factors: Sequence[Array], options: dict[str, Any]) -> Array:
    factors = [_alone(factor, 2) for factor in factors]
    if any(factor.ndim > 2 for factor in factors):
        return by_matrix_products(factors, x)
    return kron_apply(factors, beside(x, x), **options)


def _product_pullback(
    call: Call, cotangent: Array, arrays: Sequence[Array], wanted: Sequence[bool]
) -> list[Any]:
    x, *factors = arrays
    if any(wanted[1:]):
        return pullback_by_matrix_products(factors, x, cotangent, wanted[0])
    transposes = [factor.swapaxes(-1, -2) for factor in factors]
    return [_product(cotangent, transposes, dict(call.options))]


def _alone(array: Array, axes: int) -> Array:
    """Drop the batch axes of an array of a single item, which is the quickest way to pass it."""
    is_single = math.prod(array.shape[:-axes]) == 1
    return array.reshape(array.shape[-axes:]) if is_single else array


def _without(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: option for name, option in options.items() if name not in names}


def _summed_to(array: Array, shape: Shape) -> Array:
    axes = tuple(axis for axis, length in enumerate(shape) if length == 1 != array.shape[axis])
    return array.sum(axes, keepdims=True) if axes else array


def _narrowed(array: Array, dtype: np.dtype) -> Array:
    """Round a result that was computed in double precision."""
    if array.dtype == dtype:
        return array
    with np.errstate(all="ignore"):
        narrowed = array.astype(dtype)
    if (np.isinf(narrowed) & np.isfinite(array)).any():
        raise InputError(f"the result overflows {dtype}; scale the input down, or use doubles")
    return narrowed
