"""What a card can do, by its own account. It sizes batches and estimates, and no result."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

SHARED_BYTES = 48 * 1024  # every card gives a block this much without being asked
_NARROW = ("60", "70", "72", "75", "80")  # capabilities with 64 lanes a multiprocessor, not 128


class Hardware(NamedTuple):
    multiprocessors: int
    instructions: float  # a second, on single words
    fp64: float  # instructions a second
    bandwidth: float  # bytes a second
    workspace: int = 0  # bytes for one stream
    shared_bytes: int = SHARED_BYTES

    @classmethod
    def of(cls, attributes: Mapping[str, int], capability: str) -> "Hardware":
        """CUDA gives clocks in kHz. Where it gives none, those of a modest card stand in."""
        count = attributes["MultiProcessorCount"]
        rate = (
            count * (64 if capability in _NARROW else 128) * 1e3 * attributes.get("ClockRate", 1e6)
        )
        transfers = 2e3 * attributes.get("MemoryClockRate", 0)
        return cls(
            count,
            rate,
            rate / attributes.get("SingleToDoublePrecisionPerfRatio", 32),
            transfers * attributes.get("GlobalMemoryBusWidth", 0) / 8 or 2e11,
        )

    @classmethod
    def shared_by(cls, cards: Sequence["Hardware"], workspace: int) -> "Hardware":
        """One for all, so that a batch's rounding does not depend on which card takes it. A batch
        fills the widest, and is short on the slowest."""
        counts, instructions, fp64, bandwidth, *_ = zip(*cards, strict=True)
        return cls(max(counts), min(instructions), min(fp64), min(bandwidth), workspace)


A100 = Hardware(108, 9.746e12, 4.873e12, 1.555e12, 17 * 10**9)  # of 40 GB: the counts' yardstick
SMALL = A100._replace(multiprocessors=1, workspace=1 << 20)  # for the self-test
