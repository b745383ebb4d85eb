"""A program's values at a batch of points."""

from ..engine import Request, Result, Session, Step, in_domain
from ..rings import Array, Floats, Numbers, Ring, choose_domain
from .program import Program

_VALUES_AT_ONCE = 1 << 22


def plan_values(
    request: Request, program: Program, degree: int, points: Numbers, shape: tuple[int, ...]
) -> Step:
    """Plan the program's values at `points`, which are (item, variable), in the given shape."""
    degrees, count = [(points, degree), *program.constant_degrees], len(points.array)
    domain = choose_domain([numbers for numbers, _ in degrees], request.settings.ring)

    def action(session: Session, ring: Ring) -> Result:
        rows, size, parts = ring.encode(points), max(1, _VALUES_AT_ONCE // max(1, len(program))), []
        for first in range(0, max(1, count), size):
            session.keep_time(first / max(1, count))
            variables = rows[first : first + size].T
            if isinstance(ring, Floats):
                values, errors = program.evaluate_floats(ring, variables)
                parts.append(Result(values.T, errors.T))
            else:
                parts.append(Result(program.evaluate(ring, variables).T))
        return Result.concatenate(parts) if len(parts) > 1 else parts[0]

    def log2_bound() -> float:
        return program.log2_bound(points.log2_largest())

    def again(side: Request, items: Array) -> Step:
        selected = points.with_array(points.array[items])
        return plan_values(side, program, degree, selected, (len(items), len(program.outputs)))

    seconds = program.seconds(domain.ring, count)
    step = Step("every gate", action, seconds=seconds, method="gates", backend="numpy")
    return in_domain(request, domain, step, degrees, log2_bound, shape, again)
