"""The subcommand that searches for a decomposition."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..tensors.decompositions.files import suffix_of
from ..tensors.decompositions.search.findings import Finding
from ..tensors.decompositions.search.public import plan_search
from .command import SEARCHING, Answer, Command, Work, decomposition_from, one_plan, options_from


def _arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--d", type=int, required=True, help="of the tensor P_D")
    parser.add_argument("--rank", type=int, required=True, metavar="R", help="the most terms")
    parser.add_argument("--output", metavar="FILE", help="where to save it: .json or .npz")
    parser.add_argument("--start", metavar="SPEC", help="go on from this decomposition")
    parser.add_argument("--mod", type=int, dest="ring", choices=[2], help="default: the rationals")


def _search(arguments: Namespace) -> Work:
    if (output := arguments.output) and suffix_of(output) and not Path(output).parent.is_dir():
        raise InputError(f"cannot save to {output}: its folder does not exist")

    def answer(finding: Finding) -> Answer:
        found, facts = finding
        if not found:
            return Answer(None, f"none: {_evidence(facts)}", False, facts)
        if output:
            found.save(output)
        where = (
            "modulo 2" if found._field or (arguments.ring and not facts) else "over the rationals"
        )
        seed = f", with seed {facts['seed']}" if facts else ""
        text = f"found: a verified decomposition of P_{found.d} of rank {found.rank} {where}{seed}"
        return Answer(found.rank, text, True, facts)

    start = decomposition_from(arguments.start)
    return one_plan(
        plan_search(arguments.d, arguments.rank, start, options_from(arguments)), answer
    )


def _evidence(facts: dict[str, Any]) -> str:
    if not facts["starts"]:
        return "no start has ended yet; raise --max-seconds"
    if "flips" in facts:
        walks = f"{facts['starts']:,} walks of {facts['flips']:,} flips in all"
        return f"{walks} came down to {facts['least_rank']} terms"
    best = f"the best residual of {facts['starts']:,} starts is {facts['residual']:.2g}"
    if facts["exact_fits"]:
        return (
            f"{best}; {facts['exact_fits']:,} fits were exact in floats, but none could be rounded"
        )
    trend = "diverge, as they do at a border rank" if facts["diverges"] else "do not diverge"
    return f"{best}, and its terms {trend}; that is evidence, and proves no rank"


COMMANDS = [
    Command(
        "search",
        "Search for a decomposition of P_d of low rank, for 60 seconds by default.",
        "--d 2 --rank 29 --output rank29.json",
        _arguments,
        _search,
        [flag for flag in SEARCHING if flag != "devices"],
    )
]
