"""A plan, and the one way from it to an answer: place, admit, run."""

import inspect
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Generic, NamedTuple, NoReturn, ParamSpec, TypeVar, cast, get_args

from ..errors import BudgetError, InputError, brief
from ..limits import planning_budget
from . import checkpoint_file
from .admission import admit, forecast
from .checkpoint import Checkpoint, call_of
from .description import backends_of, describe, methods_of, whole
from .environment import with_default_arithmetic
from .options import documents_options, parse_bytes
from .placement import Cost, place
from .request import Request
from .session import Session
from .steps import Step

T = TypeVar("T")
P = ParamSpec("P")


class Outcome(NamedTuple):
    value: Any
    methods: tuple[str, ...]  # those that really ran, fallbacks and repairs included
    backends: tuple[str, ...]
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Generic[T]):
    """What a call would do, as `plan` returns it.

    It holds the call's arguments, which must not change until it has run.

    Attributes
    ----------
    request : Request
        The call's label and checked options.
    step : Step
        The root of the tree of steps.
    identity : tuple or None
        What tells this call's checkpoint from another's, beside the label and the ring. Work that
        is no sum of tasks has none.
    is_shardable : bool
        Whether the answer is a sum of the shards' answers.

    Examples
    --------
    >>> import kronscale_gpu as ks
    >>> ks.plan(ks.hafnian, [[0, 5], [5, 0]]).run()
    5
    """

    request: Request
    step: Step
    identity: tuple[Any, ...] | None = None
    is_shardable: bool = True
    cost: Cost = field(init=False)
    planning_seconds: float = field(init=False)

    def __post_init__(self) -> None:
        label, settings = self.request.label, self.request.settings
        if self.identity is None and settings.keeps_partial_sums:
            raise InputError(
                f"{label} is not a sum of tasks, so it takes no checkpoint, shard or cluster"
            )
        if settings.shard and not self.is_shardable:
            raise InputError(f"{label} cannot be cut into shards; use client= to share it out")
        object.__setattr__(self, "cost", place(self.request, self.step))
        object.__setattr__(self, "planning_seconds", self.request.elapsed)

    @property
    def method(self) -> str:
        """The method that would run.

        Returns
        -------
        str
            Its name, or several names. It is "search" where strategies take turns; `execute` then
            says which one answered.

        Examples
        --------
        >>> import numpy as np, kronscale_gpu as ks
        >>> ks.plan(ks.permanent, np.ones((20, 20))).method
        'sieve'
        """
        return methods_of([self.cost])

    @property
    def backend(self) -> str:
        """Where the work would run.

        Returns
        -------
        str
            The name of a backend, or several names.

        Examples
        --------
        >>> import numpy as np, kronscale_gpu as ks
        >>> ks.plan(ks.permanent, np.ones((20, 20)), backend="numpy").backend
        'numpy'
        """
        return backends_of([self.cost])

    @property
    def operations(self) -> float:
        """The arithmetic that the plan's sums would do.

        Returns
        -------
        int or float
            The number of operations in the ring. Searches do not count theirs beforehand.

        Examples
        --------
        >>> import numpy as np, kronscale_gpu as ks
        >>> ks.plan(ks.permanent, np.ones((30, 30))).operations > 2**29
        True
        """
        return whole(self.cost.operations)

    @property
    def peak_bytes(self) -> float:
        """The most memory that the call would hold at one time.

        Returns
        -------
        int or float
            The bytes beyond the inputs.

        Examples
        --------
        >>> import numpy as np, kronscale_gpu as ks
        >>> ks.plan(ks.permanent, np.ones((30, 30)), threads=1).peak_bytes < 10**8
        True
        """
        return whole(self.cost.peak_bytes)

    @property
    def seconds(self) -> float:
        """The estimated time on this machine, less what the checkpoint has done.

        Returns
        -------
        float
            For a dense sum on the CPU it is within a factor of 3. For a search it is a guess.

        Examples
        --------
        >>> import numpy as np, kronscale_gpu as ks
        >>> ks.plan(ks.permanent, np.ones((60, 60))).seconds > 86_400
        True
        """
        return forecast_of(self).seconds

    def __repr__(self) -> str:
        return describe(self.request.label, [forecast_of(self)])

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a Plan is placed on this machine and cannot be pickled; send the function and its "
            "arguments instead"
        )

    def admit(self) -> None:
        """Check the plan against `memory` and `max_seconds`, as `run` does first.

        Raises
        ------
        BudgetError
            If the work would pass a budget.

        Examples
        --------
        >>> import kronscale_gpu as ks
        >>> ks.plan(ks.permanent, [[1, 2], [3, 4]], max_seconds=60).admit()
        """
        admit(Session(self.request, None, self.planning_seconds), self.cost)

    def run(self) -> T:
        """Do the work. A plan can be run any number of times.

        Returns
        -------
        object
            What the call returns.

        Examples
        --------
        >>> import kronscale_gpu as ks
        >>> ks.plan(ks.permanent, [[1, 2], [3, 4]]).run()
        10
        """
        return cast(T, self.execute().value)

    @with_default_arithmetic
    def execute(self) -> Outcome:
        """Do the work, and report how it was done.

        Returns
        -------
        Outcome
            A named tuple of the call's `value`, the `methods` and `backends` that really ran,
            fallbacks and repairs included, and the `seconds` that they took.

        Examples
        --------
        >>> import networkx as nx, kronscale_gpu as ks
        >>> outcome = ks.plan(ks.find_path, nx.petersen_graph(), 10).execute()
        >>> len(outcome.value), outcome.methods
        (10, ('search', 'backtracking'))
        """
        if not self.request.settings.checkpoint:
            return self._outcome(None)
        self.admit()  # refused work leaves no file
        with closing(Checkpoint(self.request, self.identity)) as checkpoint:
            return self._outcome(checkpoint)

    def _outcome(self, checkpoint: Checkpoint | None) -> Outcome:
        with closing(Session(self.request, checkpoint, self.planning_seconds)) as session:
            value = session.start(self.cost)
        return Outcome(value, tuple(session.methods), tuple(session.backends), session.elapsed)


def forecast_of(plan: Plan[Any]) -> Cost:
    """Return the plan's cost as it is shown."""
    request, state = plan.request, checkpoint_file.peek(plan.request.settings.checkpoint)
    if state and (state.call, state.shard) == (
        call_of(request, plan.identity),
        request.settings.shard,
    ):
        return forecast(request, plan.cost, state.positions)
    return forecast(request, plan.cost)


def planned(planner: Callable[P, Plan[T]]) -> Callable[P, T]:
    """Make a public function from one that returns its plan."""
    planner = _guarded(planner)
    return _publish(planner, lambda *args, **kwargs: planner(*args, **kwargs).run())


def planned_after(shortcut: Callable[..., Any]) -> Callable[[Callable[P, Plan[T]]], Callable[P, T]]:
    """Like `planned`, but first call shortcut(planner, ...), and plan only if that returns None."""

    def decorate(planner: Callable[P, Plan[T]]) -> Callable[P, T]:
        planner = _guarded(planner)

        def function(*args: P.args, **kwargs: P.kwargs) -> T:
            value = shortcut(planner, *args, **kwargs)
            return planner(*args, **kwargs).run() if value is None else value

        return _publish(planner, function)

    return decorate


def _guarded(planner: Callable[P, Plan[T]]) -> Callable[P, Plan[T]]:
    """Hold the reading of the arguments, and the planning, to the call's memory."""

    @with_default_arithmetic
    @wraps(planner)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> Plan[T]:
        memory = kwargs.get("memory")
        token = planning_budget.set(None if memory is None else parse_bytes(memory))
        try:
            return planner(*args, **kwargs)
        except MemoryError:
            raise BudgetError(
                f"{planner.__name__} ran out of memory while reading and planning; pass a smaller "
                "instance"
            ) from None
        except RecursionError:
            raise InputError(f"an argument of {planner.__name__} is nested too deeply") from None
        finally:
            planning_budget.reset(token)

    return guarded


def _publish(planner: Callable[P, Plan[T]], function: Callable[..., T]) -> Callable[P, T]:
    (answer,) = get_args(planner.__annotations__["return"])
    function = wraps(planner)(function)
    function.__annotations__ = planner.__annotations__ | {"return": answer}
    signature = inspect.signature(planner).replace(return_annotation=answer)
    vars(function).update(__signature__=signature, planner=planner)
    return documents_options(function) if "options" in signature.parameters else function


def plan(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Plan[T]:
    """Say what a call would do and cost, without making it.

    Planning reads the input. For a sparse count it also looks for components and a narrow order,
    and tries a short search. Work over a budget is described here, and refused by `Plan.run`.

    Parameters
    ----------
    function : callable
        One of the computing functions, such as `permanent`.
    *args, **kwargs
        The arguments of the call.

    Returns
    -------
    Plan
        It has `method`, `backend`, `operations`, `peak_bytes`, `seconds` and `run`, and prints as a
        tree of steps.

    Examples
    --------
    >>> import numpy as np, kronscale_gpu as ks
    >>> planned = ks.plan(ks.permanent, 1 - np.eye(21, dtype=int))
    >>> planned.method, planned.seconds < 10, planned.run()
    ('sieve', True, 18795307255050944540)
    """
    if not hasattr(function, "planner"):
        raise InputError(
            f"{brief(getattr(function, '__name__', function))} has no plan; pass one of the "
            "computing functions, and then its arguments, as in plan(permanent, A)"
        )
    owner = [function.__self__] if inspect.ismethod(function) else []
    return cast(Plan[T], function.planner(*owner, *args, **kwargs))
