"""P, Kronecker products, permanents and hafnians as differentiable functions of torch's tensors."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from .differentiation import pullbacks
from .differentiation.calls import SECOND_DERIVATIVE, Call, require_array
from .differentiation.placing import on_stream
from .errors import InputError
from .tensors.decompositions.decomposition import Decomposition

__all__ = ["evaluate_P", "hafnian", "kron_apply", "permanent"]

Named = list[tuple[str, Any]]
# An operator's arguments cannot be Python's objects, so it knows its call by a number.
_calls: list[Call] = []
_numbers: dict[Call, int] = {}


def evaluate_P(
    n: int | Sequence[int],
    x: Any,
    y: Any,
    z: Any,
    decomposition: Decomposition | None = None,
    **options: Any,
) -> Tensor:
    """Evaluate P_n or P(a, b, c), differentiably in x, y and z.

    Parameters
    ----------
    n : int or (int, int, int)
        The size of all three parts, or of each.
    x, y, z : Tensor or array_like
        A value for each set, along the last axis. Leading axes are a batch, and broadcast.
    decomposition : Decomposition, optional
        The value then takes the scaled route. The gradient always takes the direct one.
    **options
        The other keywords of `kronscale_gpu.evaluate_P`.

    Returns
    -------
    Tensor
        The value of each item, in the precision of the input and on its device.

    Examples
    --------
    >>> z = torch.tensor([7.0, 8.0, 9.0], requires_grad=True)
    >>> evaluate_P(1, [1, 2, 3], [4, 5, 6], z).backward()
    >>> z.grad.tolist()
    [27.0, 18.0, 13.0]
    """
    settings = {"n": n, "decomposition": decomposition, **options}
    return _differentiable("evaluate_P", [("x", x), ("y", y), ("z", z)], [], settings)


def kron_apply(factors: Sequence[Any], x: Any, **options: Any) -> Tensor:
    """Multiply by a Kronecker product, differentiably in x and in every factor.

    Parameters
    ----------
    factors : sequence of Tensor or array_like
        Matrices of any shapes, in the order of `numpy.kron`.
    x : Tensor or array_like
        The last axis is as long as the product of the factors' widths. Leading axes are a batch.
    **options
        The other keywords of `kronscale_gpu.kron_apply`.

    Returns
    -------
    Tensor
        The product, in the precision of the input and on its device.

    Examples
    --------
    >>> gate = torch.tensor([[1.0, 1.0], [1.0, -1.0]], requires_grad=True)
    >>> kron_apply([gate, gate], [1, 2, 3, 4])[0].backward()
    >>> gate.grad.tolist()
    [[7.0, 13.0], [0.0, 0.0]]
    """
    matrices = [("factor", factor) for factor in factors] or [("factor", [[1]])]
    return _differentiable("kron_apply", [("x", x), *matrices], [], options)


def permanent(A: Any, *, rows: Any = None, cols: Any = None, **options: Any) -> Tensor:
    """Compute the permanent, differentiably in A.

    Parameters
    ----------
    A : Tensor or array_like of shape (..., m, n)
        Leading axes are a batch.
    rows, cols : Tensor or array_like of int, optional
        How often each row and each column is repeated. Leading axes are a batch.
    **options
        The other keywords of `kronscale_gpu.permanent`.

    Returns
    -------
    Tensor
        The permanent of each item, in the precision of A and on its device.

    Examples
    --------
    >>> A = torch.tensor([[1.0, 2.0], [3.0, 4.0]], requires_grad=True)
    >>> permanent(A).backward()
    >>> A.grad.tolist()
    [[4.0, 3.0], [2.0, 1.0]]
    """
    return _differentiable("permanent", [("A", A)], [("rows", rows), ("cols", cols)], options)


def hafnian(
    A: Any, loop: bool = False, *, repeats: Any = None, loops: Any = None, **options: Any
) -> Tensor:
    """Compute the hafnian, differentiably in A and in `loops`.

    Parameters
    ----------
    A : Tensor or array_like of shape (..., n, n)
        A symmetric matrix. Its gradient is symmetric too: (i, j) and (j, i) get half each.
    loop : bool
        Whether a vertex may be matched to itself, with the weight on the diagonal.
    repeats : Tensor or array_like of int, optional
        How often each index is repeated. Leading axes are a batch.
    loops : Tensor or array_like of shape (..., n), optional
        The weights of the loops, in place of the diagonal.
    **options
        The other keywords of `kronscale_gpu.hafnian`.

    Returns
    -------
    Tensor
        The hafnian of each item, in the precision of the input and on its device.

    Examples
    --------
    >>> A = torch.tensor([[0.0, 5.0], [5.0, 0.0]], requires_grad=True)
    >>> hafnian(A).backward()
    >>> A.grad.tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    numbers = [("A", A)] if loops is None else [("A", A), ("loops", loops)]
    return _differentiable("hafnian", numbers, [("repeats", repeats)], {"loop": loop, **options})


def _differentiable(function: str, floats: Named, patterns: Named, options: Any) -> Tensor:
    named = floats + [(name, pattern) for name, pattern in patterns if pattern is not None]
    given = [value for _, value in floats if isinstance(value, Tensor)]
    device = next(
        (tensor.device for tensor in given if tensor.device.type != "cpu"), torch.device("cpu")
    )
    tensors = [_tensor(name, value) for name, value in named]
    precisions = [
        tensor.dtype for tensor in given if tensor.is_floating_point() or tensor.is_complex()
    ]
    dtype = reduce(torch.promote_types, precisions) if precisions else torch.float64
    if any(tensor.is_complex() for tensor in tensors):
        dtype = torch.promote_types(dtype, torch.complex64)
    working = torch.promote_types(dtype, torch.float32)
    for place, (_, value) in enumerate(floats):  # A list is read again, since torch rounded it.
        source = value if isinstance(value, list | tuple) else tensors[place]
        tensors[place] = torch.as_tensor(source, dtype=working, device=device)
    names, ranks = [name for name, _ in named], [tensor.ndim for tensor in tensors]
    number, aligned_ranks = _registered(function, names, ranks, **options)
    pairs = zip(tensors, aligned_ranks, strict=True)
    aligned = [tensor[(None,) * (rank - tensor.ndim)] for tensor, rank in pairs]
    return _applied(number, *aligned).to(dtype)


@torch.compiler.allow_in_graph
def _applied(number: int, *tensors: Tensor) -> Tensor:
    """The compiler's first stage misreads a Function of any number of tensors, so it skips this."""
    return _Value.apply(number, *tensors)


def _tensor(name: str, value: Any) -> Tensor:
    if isinstance(value, Tensor):
        return value if value.layout == torch.strided else value.to_dense()
    require_array(value, name)
    if _holds_gradient(value):
        raise InputError(f"{name} is a list of tensors that require gradients; use torch.stack")
    return torch.as_tensor(value.toarray() if hasattr(value, "toarray") else value)


def _holds_gradient(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_holds_gradient(member) for member in value)
    return isinstance(value, Tensor) and value.requires_grad


@torch.compiler.assume_constant_result
def _registered(
    function: str, names: list[str], ranks: list[int], /, **options: Any
) -> tuple[int, tuple[int, ...]]:
    call = Call.of(function, names, ranks, options)
    if call not in _numbers:
        _calls.append(call)
        _numbers[call] = _calls.index(call)
    return _numbers[call], call.ranks


def _computed(call: Call, work: Callable[..., Any], tensors: Sequence[Tensor]) -> list[Tensor]:
    """Give `work` the tensors' own memory, and return what it makes as tensors on their device."""
    device = tensors[0].device
    plain = [tensor.detach().resolve_conj().resolve_neg() for tensor in tensors]
    if device.type == "cuda" and call.function in pullbacks.ON_CARDS:
        with on_stream(device.index, torch.cuda.current_stream(device).cuda_stream) as cupy:
            return list(map(torch.from_dlpack, work(*map(cupy.from_dlpack, plain))))
    return [torch.from_numpy(array).to(device) for array in work(*(t.cpu().numpy() for t in plain))]


@torch.library.custom_op("kronscale_gpu::value", mutates_args=())
def _value(number: int, tensors: list[Tensor]) -> Tensor:
    call = _calls[number]
    return _computed(call, lambda *arrays: [pullbacks.value(call, arrays)], tensors)[0]


@torch.library.custom_op("kronscale_gpu::pullback", mutates_args=())
def _pullback(number: int, tensors: list[Tensor], wanted: list[bool]) -> list[Tensor]:
    """Take the cotangent, and then the call's tensors."""
    call = _calls[number]
    return _computed(
        call, lambda first, *arrays: pullbacks.pullback(call, first, arrays, wanted), tensors
    )


@_value.register_fake
def _value_shape(number: int, tensors: list[Tensor]) -> Tensor:
    return tensors[0].new_empty(_calls[number].value_shape([tensor.shape for tensor in tensors]))


@_pullback.register_fake
def _pullback_shapes(number: int, tensors: list[Tensor], wanted: list[bool]) -> list[Tensor]:
    cotangent, *others = tensors
    shapes = _calls[number].gradient_shapes([tensor.shape for tensor in others], cotangent.shape)
    return [
        cotangent.new_empty(shape)
        for shape, is_wanted in zip(shapes, wanted, strict=True)
        if is_wanted
    ]


def _mapped_first(tensors: list[Tensor], axes: list[int | None]) -> list[Tensor]:
    pairs = zip(tensors, axes, strict=True)
    return [tensor[None] if axis is None else tensor.movedim(axis, 0) for tensor, axis in pairs]


@_value.register_vmap
def _mapped_value(_: Any, axes: Any, number: int, tensors: list[Tensor]) -> Any:
    return _value(number, _mapped_first(tensors, axes[1])), 0


@_pullback.register_vmap
def _mapped_pullback(_: Any, axes: Any, number: int, tensors: list[Tensor], wanted: Any) -> Any:
    return _pullback(number, _mapped_first(tensors, axes[1]), wanted), [0] * sum(wanted)


class _Value(torch.autograd.Function):
    """An operator's own formula would not serve `torch.func`, and would drop forward tangents."""

    generate_vmap_rule = True

    @staticmethod
    def forward(number: int, *tensors: Tensor) -> Tensor:
        return _value(number, list(tensors))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensor) -> None:
        context.number = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, cotangent: Tensor) -> Any:
        # The gradient of torch is the conjugate of the pullback of the conjugate.
        wanted, tensors = tuple(context.needs_input_grad[1:]), context.saved_tensors
        found = list(_Pullback.apply(context.number, wanted, cotangent.conj(), *tensors))
        return None, *[
            found.pop(0).conj().resolve_conj() if is_wanted else None for is_wanted in wanted
        ]


class _Pullback(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(number: int, wanted: tuple[bool, ...], *tensors: Tensor) -> Any:
        return tuple(_pullback(number, list(tensors), list(wanted)))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """Nothing is kept."""

    @staticmethod
    def backward(context: Any, *cotangents: Tensor) -> Any:
        raise NotImplementedError(SECOND_DERIVATIVE)
