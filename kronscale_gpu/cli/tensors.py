"""The subcommands about P_n itself: demo, evaluate, plan and verify."""

import math
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from ..backends.cuda.hardware import MODELS
from ..engine import Request
from ..engine.plan import Outcome, plan
from ..errors import BudgetError, InputError, format_count, whole_number
from ..formats.arrays import read_arrays
from ..tensors.decompositions.decomposition import MOST_D, Decomposition
from ..tensors.decompositions.formulas import FORMULAS
from ..tensors.decompositions.worth import Worth
from ..tensors.subsets import MOST_N
from ..tensors.tripartition.choosing import METHODS
from ..tensors.tripartition.evaluate import evaluate_P
from ..tensors.tripartition.layout import Layout
from ..tensors.tripartition.peeling import engine_base
from ..tensors.tripartition.rank_one import P_of_products, products_over_sets
from ..tensors.tripartition.route_costs import plan_P
from .command import (
    BUDGETS,
    COMPUTING,
    SUMMING,
    Answer,
    Command,
    Work,
    add_decomposition_option,
    add_ring_options,
    decomposition_from,
    layout_from,
    one_plan,
    options_from,
    sizes,
    unplanned,
)
from .messages import tell


def _demo_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-n", "--n", type=int, default=6, choices=(2, 4, 6), help="default: 6")


def _demo(arguments: Namespace) -> Work:
    n, options = arguments.n, options_from(arguments)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (3, 3 * n))
    x, y, z = (products_over_sets(n, row) for row in weights)
    expected = P_of_products(n, weights)
    # As matrices, so that it works only if every group is balanced to exactly (2, 2, 2).
    pratt = Decomposition.pratt(2)
    decomposition = Decomposition(pratt.U, pratt.V, pratt.W, scale=pratt.scale)
    layout = Layout(2, 3)
    plans = {
        "direct route": plan(evaluate_P, n, x, y, z, **options),
        "scaled route": plan(evaluate_P, n, x, y, z, decomposition, layout=layout, **options),
    }

    def answer(outcomes: list[Outcome]) -> Answer:
        lines = [str(plan_P(n, decomposition, layout=layout, **options)), ""]
        lines.append(f"{'closed form':<16}{expected:.15e}")
        values = {"closed form": expected}
        for name, (value, *_, seconds) in zip(plans, outcomes, strict=True):
            values[name], error = value, abs(value / expected - 1)
            lines.append(f"{name:<16}{value:.15e}   error {error:.0e}   {seconds:.3f} s")
        passed = all(math.isclose(value, expected, rel_tol=1e-10) for value in values.values())
        lines.append("Both routes agree with the closed form." if passed else "MISMATCH")
        return Answer(values, "\n".join(lines), passed)

    return Work(plans.values(), answer)


def _evaluate_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="three .npy files; or one .npz with x, y and z; or one .npy with three rows",
    )
    parser.add_argument(
        "-n", "--n", type=sizes, metavar="N|A,B,C", help="default: N from the arrays' length"
    )
    parser.add_argument("--method", choices=METHODS, default="auto")
    parser.add_argument("--order", choices=("colex", "lex"), default="colex")
    add_ring_options(parser)
    add_decomposition_option(parser)


def _evaluate(arguments: Namespace) -> Work:
    x, y, z = _read_sides(arguments.files)
    by_length = {math.comb(3 * n, n): n for n in range(MOST_N + 1)}
    n = by_length.get(x.shape[-1] if x.ndim else 0) if arguments.n is None else arguments.n
    if n is None:
        raise InputError(
            f"x has shape {x.shape}, but its last axis must have C(3n, n) values: "
            "1, 3, 15, 84, 495, 3003, ...; for unequal sizes pass -n A,B,C"
        )
    decomposition, layout = decomposition_from(arguments.decomposition), layout_from(arguments)
    options = options_from(arguments) | {"method": arguments.method}
    return one_plan(
        plan(evaluate_P, n, x, y, z, decomposition, layout=layout, order=arguments.order, **options)
    )


def _read_sides(paths: list[str]) -> list[Any]:
    files = [read_arrays(path) for path in paths]
    if len(files) == 1 and set("xyz") <= set(files[0]):
        return [files[0][name] for name in "xyz"]
    arrays = [array for file in files for array in file.values()]
    if len(arrays) == 1 and arrays[0].shape[:1] == (3,) and arrays[0].ndim > 1:
        return list(arrays[0])
    if len(arrays) != 3:
        raise InputError(
            f"found {len(arrays)} array(s) in {', '.join(paths)}; give three .npy files, or one "
            ".npz with x, y and z"
        )
    return arrays


def _plan_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-n", "--n", type=sizes, metavar="N|A,B,C", help="plan an evaluation of that P"
    )
    add_ring_options(parser)
    add_decomposition_option(parser)
    parser.add_argument("--card", choices=MODELS, type=str.lower, help="plan for that model of GPU")
    parser.add_argument("--cards", type=int, default=1, metavar="COUNT", help="default: 1")
    parser.add_argument("--d", type=int, help="with --rank: what that rank of P_D would be worth")
    parser.add_argument("--rank", type=int, metavar="R")


def _plan(arguments: Namespace) -> Answer:
    decomposition = decomposition_from(arguments.decomposition)
    if arguments.d is not None and arguments.rank is not None:
        worth = Worth(
            whole_number(arguments.d, "d", 1, MOST_D * 100), whole_number(arguments.rank, "rank", 1)
        )
        if arguments.n is not None:
            tell("warning", "-n is not used with --d and --rank; pass --decomposition to cost it")
        formulas = (getattr(Decomposition, name)(worth.d) for name in FORMULAS if worth.d <= MOST_D)
        return _worth(worth, next((f for f in formulas if f.rank == worth.rank), None))
    if arguments.n is not None and arguments.d is None and arguments.rank is None:
        layout = layout_from(arguments)
        options = options_from(arguments) | {"card": arguments.card, "cards": arguments.cards}
        costs = plan_P(arguments.n, decomposition, layout=layout, **options)
        names = ("types", "signatures", "terms", "operations", "peak_bytes", "seconds")
        return Answer({name: getattr(costs, name) for name in names}, str(costs))
    if decomposition is not None:
        return _worth(Worth(decomposition.d, decomposition.rank), decomposition)
    raise InputError("give --n, or --d together with --rank, or --decomposition")


def _worth(worth: Worth, decomposition: Decomposition | None) -> Answer:
    """Add the engine's own base, which depends on the restrictions and not on the rank alone."""
    base, text = None, "it depends on the restrictions; pass --decomposition"
    if decomposition is not None:
        base, block = engine_base(Request("the engine's base", {}), decomposition)
        text = f"{base:.4f} for {decomposition!r} in blocks of {block}: the scaled route's growth"
    return Answer(worth.summary() | {"engine_base": base}, f"{worth}\n{'engine base':<18}{text}")


def _verify_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "decomposition", metavar="SPEC", help="a .json or .npz file, U.csv,V.csv,W.csv or pratt:D"
    )
    parser.add_argument("--rtol", type=float, help="for float entries; default: 1e-9")
    add_ring_options(parser)


def _verify(arguments: Namespace) -> Work:
    decomposition = decomposition_from(arguments.decomposition)

    def verdict(holds: bool) -> Answer:
        if not holds:
            try:
                decomposition.verify(arguments.ring, arguments.rtol, strict=True, **budgets)
            except (InputError, BudgetError) as fault:
                tell("note", fault)
        opening, rank = "valid: a" if holds else "invalid: not a", format_count(decomposition.rank)
        return Answer(
            holds, f"{opening} decomposition of P_{decomposition.d} of rank {rank}", holds
        )

    budgets = {name: getattr(arguments, name) for name in ("memory", "max_seconds", "progress")}
    return one_plan(plan(decomposition.verify, arguments.ring, arguments.rtol, **budgets), verdict)


COMMANDS = [
    Command(
        "demo",
        "Evaluate P_n by both routes, and check them.",
        "",
        _demo_arguments,
        _demo,
        COMPUTING,
    ),
    Command(
        "evaluate",
        "Evaluate P_n on arrays from .npy or .npz files.",
        "x.npy y.npy z.npy --decomposition pratt:3",
        _evaluate_arguments,
        _evaluate,
        SUMMING,
    ),
    Command(
        "plan",
        "Cost an evaluation of P_n, or say what a rank of P_d would be worth.",
        "--d 2 --rank 29",
        _plan_arguments,
        unplanned(_plan),
        ("backend", "threads", "devices", "memory"),
    ),
    Command(
        "verify",
        "Check every entry of a decomposition.",
        "decomposition.json --mod 2",
        _verify_arguments,
        _verify,
        BUDGETS,
    ),
]
