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
from ...engine.tables import run_inline, run_table
from ...errors import BackendError, InputError, brief, true_or_false, whole_number
from ...rings import Array, Floats, Numbers, Ring, choose_domain
from .. import small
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
    if not (small.is_plain(more, 0, options) and small.symmetric_doubles(A, loops)):
        return None
    shape = [cutoffs] * len(A) if type(cutoffs) is int else cutoffs
    if type(normalized) is not bool or type(shape) not in (list, tuple) or len(shape) != len(A):
        return None
    if (
        not all(type(cutoff) is int and cutoff > 1 for cutoff in shape)
        or math.prod(shape) > _SMALL_SIZE
    ):
        return None
    loops = np.zeros(len(A)) if loops is None else np.asarray(loops)
    ring = Floats(np.result_type(A, loops))
    fields = _fields(ring, A, loops, shape, normalized)
    run_inline("hafnian_table", fields, ring.kernel_name)
    table = fields["table"][:-MOST_LANES]
    if fields["has_underflowed"] and underflow_matters(table, A, loops, shape, normalized):
        return None
    return table.reshape(shape) if _is_finite(table) else None


@planned_after(_small_table)
def hafnian_table(
    A: Any, cutoffs: Any, *, loops: Any = None, normalized: bool = False, **options: Unpack[Options]
) -> Plan[Array]:
    """Compute the hafnians of all repeats below the cutoffs, by a recurrence.

    Parameters
    ----------
    A : array_like of shape (n, n)
        A symmetric matrix of order up to 64.
    cutoffs : int or sequence of int
        The shape of the table. One number serves every index.
    loops : array_like of shape (n,), optional
        The weights of the loops. Without them there are no loops.
    normalized : bool
        Whether to divide entry r by sqrt(prod(r_i!)), which gives floats.

    Returns
    -------
    ndarray
        The table, which holds ``hafnian(A, repeats=r, loops=loops)`` at r.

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
    request.require_bytes(min(math.prod(shape), 1e300))  # while the size may be beyond a float
    step = _plan_filling(request, domain.ring, numbers, shape, normalized)

    def log2_bound() -> float:
        """Bound the entries. There are at most (1 + sqrt(N))^N ways to pair up or loop N
        vertices.
        """
        return degree * (max(0, numbers.log2_largest()) + math.log2(1 + math.sqrt(degree)))

    degree = sum(shape) - len(shape)
    domain = with_enough_primes(request, domain, lambda: step, [(numbers, degree)], log2_bound)
    return Plan(request, plan_answer(request, domain, in_each_ring(domain.rings, step), [], shape))


def _shape(arguments: Arguments, cutoffs: Any) -> tuple[int, ...]:
    if arguments.batch.shape:
        raise InputError(
            f"A and loops have the batch axes {arguments.batch.shape}; pass one of each"
        )
    if arguments.size > MOST_MODES:
        raise InputError(
            f"A has {arguments.size:,} indices, above a table's limit of {MOST_MODES}; pass the "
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
    request: Request, ring: Ring, numbers: Numbers, shape: tuple[int, ...], normalized: bool
) -> Step:
    """Return the step that fills the table. `numbers` is the matrix and then the loops."""
    kept = [mode for mode, cutoff in enumerate(shape) if cutoff > 1]
    cutoffs, size, modes = [shape[mode] for mode in kept], math.prod(shape), len(kept)
    is_native = request.devices.cpu.name == "native" and not ring.is_exact

    def action(session: Session, ring: Ring) -> Result:
        if not kept:
            return Result(ring.lift([1]))
        *rows, loops = ring.encode(numbers).reshape(len(shape) + 1, -1)[:, kept]
        matrix = np.array(rows)[kept]
        matrix = np.where(np.tri(modes, dtype=bool), matrix, matrix.T)
        if ring.is_exact:
            table = fill_by_layers(ring, matrix, loops, cutoffs, None, session.keep_time)
            return Result(table, is_sure=True)
        given = matrix, loops, cutoffs, Factors.of_floats(max(cutoffs), normalized)
        if is_native:
            fields = _fields(ring, matrix, loops, cutoffs, normalized)
            run_table(session, "hafnian_table", fields, ring.kernel_name, seconds=seconds)
            table, may_have_underflowed = fields["table"][:size], fields["has_underflowed"]
        else:
            with np.errstate(all="ignore"):
                table, may_have_underflowed = fill_by_layers(ring, *given, session.keep_time), True
        if may_have_underflowed and underflow_matters(table, matrix, loops, cutoffs, normalized):
            again = Step(
                "the recurrence, with an exponent for each entry",
                lambda session: fill_with_exponents(*given, session.keep_time),
                seconds=numpy_seconds,
                held_bytes=size * 200,
                backend="numpy",
            )
            table = session.follow(again)
        return Result(table, is_sure=_is_finite(table))

    passes = modes * (1 if ring.is_exact else modes) + 1  # over a layer, in numpy
    numpy_seconds = passes * (2e-5 * sum(cutoffs) + 3e-8 * size)
    if is_native:
        seconds, spare = size * (1e-8 + 2e-10 * modes**2 * ring.cost), 2
    else:
        seconds, spare = numpy_seconds, 100
    held_bytes = size * (ring.dtype.itemsize + spare) + 200 * max(cutoffs, default=0)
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
    """Return the fields of the kernel, which reads the matrix's lower triangle."""
    return {
        "matrix": np.ascontiguousarray(matrix, ring.dtype),
        "loops": np.ascontiguousarray(loops, ring.dtype),
        "cutoffs": np.array(cutoffs, np.int64),
        "has_underflowed": np.zeros(1, bool),
        "sums": ring.zeros((3, cutoffs[-1] + MOST_LANES)),
        "table": ring.zeros(math.prod(cutoffs) + MOST_LANES),
        **Factors.of_floats(max(cutoffs), normalized)._asdict(),
    }


def _is_finite(table: Array) -> bool:
    return bool(np.isfinite(table.view(float)).all())
