"""Kronecker products of matrices, applied by Yates's algorithm without being formed."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ...backends import cuda
from ...engine import Options, Plan, Request, Result, Session, Step, in_domain
from ...engine.plan import planned_after
from ...engine.steps import packing_seconds
from ...limits import available_threads
from ...rings import Array, Domain, Floats, Ring, is_on_device, on_host
from . import small
from .arguments import Product
from .butterflies import Transform, answer_by, transform_of
from .estimates import with_underflow
from .stages import staged


@planned_after(small.kron_apply)
def kron_apply(
    factors: Sequence[Any],
    x: Any,
    *,
    out: Any = None,
    dtype: Any = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """Multiply by a Kronecker product of matrices, without forming it (Yates's algorithm).

    Identities are skipped, sparse factors stay sparse, and factors of order 2 whose entries are 0
    and ±1 only add and subtract.

    Parameters
    ----------
    factors : sequence of array_like or scipy sparse matrices
        Matrices of any shapes, in the order of `numpy.kron`.
    x : array_like
        The last axis is as long as the product of the factors' widths. Leading axes are a batch.
    out : ndarray, optional
        An array for the result, which implies its dtype. It may be x itself. Factors of order 2
        then work in place, and a float that this spoils is flagged and not repaired.
    dtype : data-type, optional
        A machine type in place of Python's integers, such as `numpy.int64`, or an unsigned type for
        residues. It is refused unless a proven bound on the result fits.

    Returns
    -------
    ndarray
        (factors[0] ⊗ factors[1] ⊗ ...) @ x along the last axis, in the ring of the input.

    Examples
    --------
    >>> hadamard = [[1, 1], [1, -1]]
    >>> kron_apply([hadamard, hadamard], [1, 2, 3, 4]).tolist()
    [10, -2, -4, 0]
    >>> kron_apply([[[1, 0], [1, 1]]] * 2, [1, 2, 3, 4], dtype="int64")  # the sums over subsets
    array([ 1,  3,  4, 10])
    """
    product = Product.read(factors, x, out, dtype)
    request = Request("the Kronecker product", options)
    on_device = is_on_device(product.x.array)
    on_gpu = request.devices.gpu(on_device and product.x.is_float) is not None
    domain = product.domain(request.settings.ring, may_wrap=not on_gpu)
    takes_gates = request.devices.cpu.name == "native" and not (on_gpu or on_device)
    if takes_gates and product.x.size and (transform := transform_of(product.factors, domain)):
        return Plan(request, _plan_transform(request, transform, product))

    def beside_x(values: Any) -> Any:
        """Move a result that a repair, or a change of precision, made on the host."""
        is_moved = not is_on_device(values) and values.size and values.dtype.kind in "fc"
        return cuda.copy_beside(product.x.array, values) if is_moved else values

    stays = on_device and product.x.is_float and on_gpu and out is None
    return Plan(
        request,
        _plan_product(request, product, domain).then(beside_x if stays else product.delivered),
    )


def _plan_transform(request: Request, transform: Transform, product: Product) -> Step:
    def action(session: Session) -> Any:
        values = answer_by(transform, product, session.threads, session.keep_time)
        if values is None:  # The general way names what is not finite, and repairs the rest.
            values = product.delivered(
                session.follow(_plan_product(session, product, transform.domain))
            )
        return values

    entries, answer = product.x.size, transform.domain.dtype
    is_stored = (
        product.x.dtype.itemsize == transform.dtype.itemsize and product.x.array.flags.c_contiguous
    )
    is_direct = is_stored and product.out is not None and product.out.flags.c_contiguous
    held_bytes = 0 if is_direct and not transform.is_packed else entries * transform.dtype.itemsize
    seconds = transform.seconds(entries) / min(request.threads, available_threads()) ** 0.5
    if np.dtype(answer).hasobject:
        held_bytes, seconds = held_bytes + 48 * entries, seconds + 3e-8 * entries
    elif np.dtype(answer).itemsize != transform.dtype.itemsize:
        held_bytes, seconds = held_bytes + 8 * entries, seconds + 1e-9 * entries
    return Step(
        "butterflies",
        action,
        seconds=seconds,
        held_bytes=held_bytes,
        method="yates",
        backend="native",
    )


def _plan_product(request: Request, product: Product, domain: Domain) -> Step:
    def log2_bound() -> float:
        return product.x.log2_largest() + sum(factor.log2_norm for factor in product.factors)

    def again(side: Request, items: Array) -> Step:
        selected = on_host(product.x.array).reshape(-1, product.x.shape[-1])[items]
        fewer = Product(
            product.factors, product.x.with_array(selected), (len(items), product.shape[-1])
        )
        return _plan_product(
            side, fewer, fewer.domain(side.settings.ring, keep_single=False, may_wrap=False)
        )

    def by_item() -> list[Any] | None:
        if len(product.shape) == 1 or not product.x.size:
            return None
        shared = [factor.numbers.denominator() for factor in product.factors]
        return [*shared, product.x.denominators(1)[..., None]]

    step = _plan_stages(request, domain.ring, product)
    degrees = [(numbers, 1) for numbers in product.inputs]
    return in_domain(request, domain, step, degrees, log2_bound, product.shape, again, by_item)


def _plan_stages(request: Request, ring: Ring, product: Product) -> Step:
    x, shape = product.x, product.shape
    outer = math.prod(shape[:-1])
    if not x.size * math.prod(shape):
        zeros, held_bytes = (outer, shape[-1]), math.prod(shape) * ring.dtype.itemsize
        return Step("zeros", lambda _, ring: Result(ring.zeros(zeros)), held_bytes=held_bytes)
    room_bytes = request.memory // (2 * len(product.factors))
    factors = [factor.compressed(room_bytes) for factor in product.factors]
    stages = staged(request, ring, factors, outer, is_on_device(x.array) and ring.is_stored_as(x))

    def action(session: Session, ring: Ring) -> Result:
        entries = [factor.over(ring) for factor in factors]
        rows = ring.encode(x).reshape(outer, -1)
        values, state = session.run(stages, ring, entries, rows)
        if not isinstance(ring, Floats):
            return Result(values)
        pairs = zip(factors, entries, strict=True)
        matrices = [factor.stand_in(lifted) for factor, lifted in pairs if not factor.is_identity]
        return with_underflow(ring, values, matrices, rows, state)

    inputs = [*(factor.numbers for factor in factors), x]
    copied = sum(numbers.size for numbers in inputs if not ring.is_stored_as(numbers))
    sparse = sum(factor.numbers.size for factor in factors if factor.is_sparse)  # for `stand_in`
    return Step(
        "packing the factors and x",
        action,
        [stages],
        seconds=packing_seconds(ring, copied),
        held_bytes=copied * ring.dtype.itemsize + sparse * (ring.dtype.itemsize + 10),
        method="yates",
    )
