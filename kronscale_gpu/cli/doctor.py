"""The subcommand that says what works on this machine, and why the rest does not."""

import math
import platform
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..backends import native
from ..backends.cuda import backend as cuda
from ..backends.cuda import driver
from ..backends.cuda.card import Card
from ..backends.interface import WorkerLost
from ..counts.hafnians import hafnian
from ..counts.permanents import permanent
from ..counts.set_partitions import count_set_partitions
from ..errors import BackendError, InputError, format_bytes
from ..jobs import gpu_probe, gpu_programs
from ..limits import available_memory, available_threads
from ..searches.paths import find_path
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.kronecker.apply import kron_apply
from ..tensors.tripartition.evaluate import evaluate_P
from ..tensors.tripartition.rank_one import products_over_sets
from ..version import __version__
from .command import Answer, Command, unplanned
from .compiling import RINGS, compile_all
from .messages import say

_PASSED = "self-test passed"


def _arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--compile", metavar="ARCH", help="compile every CUDA kernel, as for sm_80; needs no GPU"
    )
    parser.add_argument(
        "--output", metavar="DIR", help="with --compile: write the main kernels' cubins"
    )


def _doctor(arguments: Namespace) -> Answer:
    if arguments.compile:
        return compile_all(arguments.compile, arguments.output)
    if arguments.output:
        raise InputError("--output writes compiled kernels; name their architecture with --compile")
    needs_gpus = arguments.backend == "cuda" or bool(arguments.devices)
    facts = {}
    for name, text in _facts(arguments.devices):
        facts[name] = text
        if not arguments.json:
            print(f"{name:<12}{text}", flush=True)
    passed = not any("FAILED" in facts[name] for name in ("numpy", "native"))
    cards = [text for name, text in facts.items() if name.startswith("GPU")]
    is_usable = cards and all(text.endswith(_PASSED) for text in cards)
    refusal = "a GPU that was asked for cannot be used" if needs_gpus and not is_usable else None
    return Answer(facts if arguments.json else None, passed=passed, refusal=refusal)


def _facts(devices: list[int] | None) -> Iterator[tuple[str, str]]:
    yield "kronscale", f"{__version__}, on Python {platform.python_version()}"
    yield "machine", f"{available_threads()} threads, {format_bytes(available_memory())} to use"
    yield "numpy", f"{np.__version__}; {_verdict(backend='numpy')}"
    try:
        sets = f"{native.instruction_set()}, of {', '.join(native.instruction_sets())}"
        yield "native", f"{sets}; {_verdict(backend='native')}"
        yield "build", _build()
    except BackendError as error:
        yield "native", f"unavailable: {error}"
    yield from _gpus(devices)
    from importlib.metadata import version  # slow to load, and no other command needs it

    has_dask = find_spec("distributed")
    yield "dask", version("distributed") if has_dask else "unavailable: install the extra cluster"


def _build() -> str:
    built = f"for {native.extension().built_sets}"
    if not (lacking := native.extension().lacking_set()):
        return built
    return (
        f"{built}; it lacks fast {lacking} kernels, the best for this processor: reinstall here, "
        "or with --config-settings=cmake.define.KS_INSTRUCTION_SETS=ON for all"
    )


def _gpus(chosen: list[int] | None) -> Iterator[tuple[str, str]]:
    try:
        count = driver.device_count()
    except BackendError as error:
        yield "cuda", f"unavailable: {error}"
        return
    versions = ", ".join(f"{name} {version}" for name, version in driver.versions().items())
    yield "cuda", f"{count} device(s); {versions}"
    for number in chosen or range(count):
        try:
            (card,) = cuda.open_backend([number], gpu_probe()).cards
            _test_modules(card)
            state = f"{card.describe()}, {format_bytes(card.free_bytes())} free"
            yield f"GPU {number}", f"{state}; {_verdict(backend='cuda', devices=number)}"
        except (BackendError, WorkerLost) as error:
            yield f"GPU {number}", f"unavailable: {error}"


def _test_modules(card: Card) -> None:
    """Run the self-test of every general module, and of an unrolled one of each kind."""
    programs = [program for ring in RINGS for program in gpu_programs(ring)]
    say(f"compiling and testing {len(programs)} modules on {card}")
    card.compile([program.module for program in programs], available_threads())
    for program in programs:
        if cuda.registry.trusted(card, program) is not program:
            reason = cuda.registry.verdicts[card.number, program.module]
            raise BackendError(f"{program.module.header} failed in {program.job.ring}: {reason}")


def _verdict(**where: Any) -> str:
    for name, compute, expected in _trials():
        try:
            found = np.asarray(compute(**where))
        except RuntimeError as error:
            return f"self-test FAILED in {name}: {error}"
        tolerance = 1e4 * np.finfo(found.dtype).eps if found.dtype.kind in "fc" else 0
        if not (abs(found - expected) <= tolerance * abs(expected)).all():
            return f"self-test FAILED: {name} gave {found}, not {expected}"
    return _PASSED


def _trials() -> Iterator[tuple[str, Callable[..., Any], Any]]:
    """Yield seven public calls in each kind of ring, on inputs whose values are known."""
    weights = np.arange(12) % 3 + 1
    product, pratt = math.prod(weights.tolist()), Decomposition.pratt(2)
    rank_one, side = np.outer(weights, weights), products_over_sets(4, weights)
    hexagon = [[i, (i + 1) % 6] for i in range(6)]
    rings: tuple[Any, ...] = np.float32, np.complex64, float, complex, None, 2**31 - 1, 2**61 - 1
    for ring in rings:
        modulus = ring if isinstance(ring, int) else None
        x, matrix = (array.astype(int if modulus else ring or int) for array in (side, rank_one))
        cases: dict[str, tuple[Callable[..., Any], int]] = {
            "direct route": (partial(evaluate_P, 4, x, x, x), 34650 * product),
            "scaled route": (partial(evaluate_P, 4, x, x, x, pratt), 34650 * product),
            "kron_apply": (partial(kron_apply, [matrix[:1]] * 2, matrix.ravel()), 56**2),
            "permanent": (
                partial(permanent, matrix, method="sieve"),
                math.factorial(12) * product**2,
            ),
            "hafnian": (partial(hafnian, matrix, method="sieve"), 10395 * product),
            "partitions": (
                partial(count_set_partitions, hexagon, 6, weights=matrix[0, :6], method="sieve"),
                12,
            ),
        }
        for name, (compute, value) in cases.items():
            label = f"the {name}, modulo {modulus}" if modulus else f"the {name}, on {x.dtype}"
            yield label, partial(compute, ring=modulus), value % modulus if modulus else value

    def longest_path(**where: Any) -> int:
        star = [(0, 1), (1, 2), (0, 3), (3, 4), (0, 5), (5, 6)]
        return sum(find_path(star, k, method="sieve", **where) is not None for k in (5, 6))

    yield "the path sieve, in GF(2^64)", longest_path, 1


COMMANDS = [
    Command(
        "doctor",
        "Test every backend, and say why any is unavailable.",
        "--compile sm_80",
        _arguments,
        unplanned(_doctor),
        ["backend", "devices"],
    )
]
