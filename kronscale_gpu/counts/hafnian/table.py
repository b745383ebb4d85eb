"""A table of hafnians: a Gaussian state or gate in Fock space."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ...backends.scratch import MOST_LANES
from ...engine import Options, Plan, Request, Result, Session, Step
from ...engine.domains import in_each_ring, plan_answer, with_enough_primes
from ...engine.environment import with_default_arithmetic
from ...engine.plan import planned_after
from ...engine.small import plain_array
from ...engine.tables import run_inline, run_table
from ...errors import BackendError, InputError, brief, true_or_false, whole_number
from ...rings import Array, Floats, Numbers, Ring, choose_domain
from .. import small
from ..patterns import Batch
from .arguments import Arguments
from .problem import with_loops
from .recurrence import Factors, fill_by_layers, fill_with_exponents, underflow_matters

MOST_MODES = 64  # numpy's limit on axes
_SMALL_SIZE = 1 << 18  # entries


@with_default_arithmetic
def _small_table(
    _: small.Planner,
    /,
    A: Any = None,
    cutoffs: Any = None,
    *more: Any,
    loops: Any = None,
    normalized: Any = False,
    **options: Any,
) -> Any:
    if not small.is_plain(more, 0, options) or type(normalized) is not bool:
        return None
    A, loops = plain_array(A, "A"), plain_array(loops, "loops")
    empty = small.empty_hafnians(A, loops)
    if not isinstance(empty, np.ndarray | np.inexact) or empty.dtype.kind not in "fc":
        return None
    matrices = np.asarray(A)
    modes = matrices.shape[-1]
    shape = [cutoffs] * modes if type(cutoffs) is int else cutoffs
    if type(shape) not in (list, tuple) or len(shape) != modes:
        return None
    if not all(type(cutoff) is int and cutoff > 1 for cutoff in shape):
        return None
    if empty.size * math.prod(shape) > _SMALL_SIZE:
        return None
    ring, matrices = Floats(empty.dtype), matrices.reshape(-1, modes, modes)
    loops = np.zeros((1, modes)) if loops is None else np.reshape(loops, (-1, modes))
    fields = _fields(ring, matrices, loops, shape, normalized)
    run_inline("hafnian_table", fields, ring.kernel_name)
    tables = fields["table"][:-MOST_LANES].reshape(empty.size, -1)
    for item in fields["has_underflowed"].nonzero()[0]:
        given = fields["matrix"][item % len(matrices)], fields["loops"][item % len(loops)]
        if underflow_matters(tables[item], *given, shape, normalized):
            return None
    return tables.reshape(*empty.shape, *shape) if _is_finite(tables) else None


@planned_after(_small_table)
def hafnian_table(
    A: Any, cutoffs: Any, *, loops: Any = None, normalized: bool = False, **options: Unpack[Options]
) -> Plan[Array]:
    """Compute the hafnians of all repeats below the cutoffs, by a recurrence.

    Parameters
    ----------
    A : array_like of shape (..., n, n)
        A symmetric matrix of order up to 64. Leading axes are a batch.
    cutoffs : int or sequence of int
        The shape of the table. One number serves every index.
    loops : array_like of shape (..., n), optional
        The weights of the loops. Without them there are no loops. Leading axes are a batch.
    normalized : bool
        Whether to divide entry r by sqrt(prod(r_i!)), which gives floats.

    Returns
    -------
    ndarray
        The table, which holds ``hafnian(A, repeats=r, loops=loops)`` at r. A batch's axes
        come first.

    Examples
    --------
    >>> hafnian_table([[2]], 5, loops=[1]).tolist()
    [1, 1, 3, 7, 25]
    """
    arguments = Arguments(A, False, None, loops, options.get("ring"))
    shape, request = _shape(arguments, cutoffs), Request("the table of hafnians", options)
    if request.devices.insists_on_gpu:
        raise BackendError('a table of hafnians is filled on the CPU; drop backend="cuda"')
    entries = arguments.matrix.dense()
    weights = np.zeros_like(entries.array, shape=len(shape)) if loops is None else arguments.loops
    numbers = with_loops(entries, weights)
    normalized = true_or_false(normalized, "normalized")
    if normalized and (request.settings.ring is not None or numbers.field):
        raise InputError(
            "normalized=True takes square roots, so it needs floats; drop it or the ring"
        )
    is_rounded = normalized and not numbers.is_float
    domain = choose_domain(
        [Numbers("A", np.zeros(0), "real") if is_rounded else numbers], request.settings.ring
    )
    batch = arguments.batch
    # The size may be beyond a float.
    request.require_bytes(min(max(1, batch.items) * math.prod(shape), 1e300))
    step = _plan_filling(request, domain.ring, numbers, entries.size, batch, shape, normalized)

    def log2_bound() -> float:
        """Bound the entries. There are at most (1 + sqrt(N))^N ways to pair up or loop N
        vertices.
        """
        return degree * (max(0, numbers.log2_largest()) + math.log2(1 + math.sqrt(degree)))

    degree = sum(shape) - len(shape)
    domain = with_enough_primes(request, domain, lambda: step, [(numbers, degree)], log2_bound)
    each = in_each_ring(domain.rings, step)
    return Plan(request, plan_answer(request, domain, each, [], batch.shape + shape))


def _shape(arguments: Arguments, cutoffs: Any) -> tuple[int, ...]:
    if arguments.size > (most := MOST_MODES - len(arguments.batch.shape)):
        raise InputError(
            f"A has {arguments.size:,} indices, above a table's limit of {most}; pass the "
            "patterns that you need as hafnian's repeats="
        )
    listed = (
        list(itertools.islice(cutoffs, MOST_MODES + 1))
        if np.iterable(cutoffs)
        else [cutoffs] * arguments.size
    )
    if len(listed) != arguments.size:
        raise InputError(f"cutoffs={brief(cutoffs)}, but it must be one number or {arguments.size}")
    return tuple(whole_number(cutoff, "a cutoff", 1, 2**40) for cutoff in listed)


def _plan_filling(
    request: Request,
    ring: Ring,
    numbers: Numbers,
    first_loop: int,
    batch: Batch,
    shape: tuple[int, ...],
    normalized: bool,
) -> Step:
    """Return the step that fills the tables. `numbers` is the matrices and then the loops."""
    kept = [mode for mode, cutoff in enumerate(shape) if cutoff > 1]
    cutoffs, modes = [shape[mode] for mode in kept], len(kept)
    size = batch.items * math.prod(shape)
    is_native = request.devices.cpu.name == "native"

    def action(session: Session, ring: Ring) -> Result:
        if not (kept and size):
            return Result(ring.lift([1]).repeat(size))
        matrices, loops = np.split(ring.encode(numbers), [first_loop])
        matrices = matrices.reshape(-1, len(shape), len(shape))[:, kept][:, :, kept][
            batch.owners("A")
        ]
        matrices = np.where(np.tri(modes, dtype=bool), matrices, matrices.swapaxes(1, 2))
        loops = loops.reshape(-1, len(shape))[:, kept][batch.owners("loops")]
        if ring.is_exact and is_native:
            fields = _fields(ring, matrices, loops, cutoffs, normalized)
            run_table(session, "hafnian_table", fields, ring.kernel_name, seconds=seconds)
            return Result(fields["table"][:size], is_sure=True)
        if ring.is_exact:
            tables = fill_by_layers(ring, matrices, loops, cutoffs, None, session.keep_time)
            return Result(tables, is_sure=True)
        factors = Factors.of_floats(max(cutoffs), normalized)
        if is_native:
            fields = _fields(ring, matrices, loops, cutoffs, normalized)
            run_table(session, "hafnian_table", fields, ring.kernel_name, seconds=seconds)
            tables, suspects = (
                fields["table"][:size].reshape(batch.items, -1),
                fields["has_underflowed"],
            )
        else:
            with np.errstate(all="ignore"):
                tables = fill_by_layers(ring, matrices, loops, cutoffs, factors, session.keep_time)
            suspects = np.ones(batch.items, bool)
        for item in np.flatnonzero(suspects):
            given = matrices[item], loops[item], cutoffs
            if underflow_matters(tables[item], *given, normalized):
                tables[item] = session.follow(with_exponents, *given, factors)
        return Result(tables, is_sure=_is_finite(tables))

    passes = modes * (1 if ring.is_exact else modes) + 1  # over a layer, in numpy
    numpy_seconds = passes * (2e-5 * sum(cutoffs) + 3e-8 * size)
    with_exponents = Step(
        "the recurrence, with an exponent for each entry",
        lambda session, *given: fill_with_exponents(*given, session.keep_time),  # type: ignore[call-arg]
        seconds=numpy_seconds / max(1, batch.items),
        held_bytes=math.prod(shape) * 200,
        backend="numpy",
    )
    if is_native:
        seconds, spare = (
            size * (1e-8 + (1e-9 if ring.is_exact else 2e-10 * modes) * modes * ring.cost),
            2,
        )
    else:
        seconds, spare = numpy_seconds, 100
    held_bytes = size * (ring.dtype.itemsize + spare) + 200 * max(cutoffs, default=0)
    held_bytes += 3 * batch.items * len(shape) ** 2 * ring.dtype.itemsize
    return Step(
        "the recurrence",
        action,
        seconds=seconds,
        held_bytes=held_bytes,
        method="recurrence",
        backend="native" if is_native else "numpy",
    )


def _fields(
    ring: Ring, matrix: Array, loops: Array, cutoffs: Sequence[int], normalized: bool
) -> dict[str, Any]:
    """Return the kernel's fields. It reads the lower triangles, and one row serves all items."""
    items = max(len(matrix), len(loops))
    if ring.is_exact:
        factors = {"as_partner": ring.lift(np.arange(max(cutoffs))), "constants": ring.constants}
    else:
        factors = Factors.of_floats(max(cutoffs), normalized)._asdict()
    return {
        "matrix": np.ascontiguousarray(matrix, ring.dtype),
        "loops": np.ascontiguousarray(loops, ring.dtype),
        "cutoffs": np.array(cutoffs, np.int64),
        "has_underflowed": np.zeros(items, bool),
        "sums": ring.zeros((3, cutoffs[-1] + MOST_LANES)),
        "table": ring.zeros(items * math.prod(cutoffs) + MOST_LANES),
        **factors,
    }


def _is_finite(table: Array) -> bool:
    return bool(np.isfinite(table.view(float)).all())
