"""A card's rates, from its own attributes. They size batches and estimates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

SHARED_BYTES = 48 * 1024  # every card gives a block this much without being asked
_FP32_LANES_OF_64 = ("60", "70", "72", "75", "80")  # other capabilities have 128 a multiprocessor
_INTEGER_LANES = 64  # multiply-adds a clock on a multiprocessor, from Volta on


class Hardware(NamedTuple):
    multiprocessors: int
    fp32: float  # instructions a second, as are the next two
    fp64: float
    integer: float
    bandwidth: float  # bytes a second
    workspace: int = 0  # bytes for one stream
    shared_bytes: int = SHARED_BYTES
    most_shared_bytes: int = SHARED_BYTES  # for a block whose kernel has opted in
    has_watchdog: bool = False  # a display resets the card if a kernel runs for seconds

    @classmethod
    def of(cls, attributes: Mapping[str, int], capability: str) -> "Hardware":
        """Read CUDA's device attributes. A modest card's clocks stand in for missing ones."""
        multiprocessors = attributes["MultiProcessorCount"]
        cycles = multiprocessors * 1e3 * attributes.get("ClockRate", 1e6)  # clocks are in kHz
        fp32 = cycles * (64 if capability in _FP32_LANES_OF_64 else 128)
        transfers = 2e3 * attributes.get("MemoryClockRate", 0)
        return cls(
            multiprocessors,
            fp32,
            fp32 / attributes.get("SingleToDoublePrecisionPerfRatio", 32),
            cycles * _INTEGER_LANES,
            transfers * attributes.get("GlobalMemoryBusWidth", 0) / 8 or 2e11,
            most_shared_bytes=attributes.get("MaxSharedMemoryPerBlockOptin") or SHARED_BYTES,
            has_watchdog=bool(attributes.get("KernelExecTimeout")),
        )

    @classmethod
    def shared_by(cls, cards: Sequence["Hardware"], workspace: int) -> "Hardware":
        """Return one description for all cards, so that rounding does not depend on which of them
        takes a batch. A batch then fills the widest card, and is short on the slowest."""
        return cls(
            max(card.multiprocessors for card in cards),
            min(card.fp32 for card in cards),
            min(card.fp64 for card in cards),
            min(card.integer for card in cards),
            min(card.bandwidth for card in cards),
            workspace,
            most_shared_bytes=min(card.most_shared_bytes for card in cards),
            has_watchdog=any(card.has_watchdog for card in cards),
        )


# The model of 40 GB, on which kernels are counted.
A100 = Hardware(
    108, 9.746e12, 4.873e12, 9.746e12, 1.555e12, 17 * 10**9, most_shared_bytes=163 << 10
)
H100 = Hardware(132, 3.345e13, 1.673e13, 1.673e13, 3.352e12, most_shared_bytes=227 << 10)  # SXM
MODELS = {  # with their memory, from NVIDIA's data sheets
    "a100": (A100, 40 * 10**9),
    "a100-80gb": (A100._replace(bandwidth=2.039e12), 80 * 10**9),
    "h100": (H100, 80 * 10**9),
    "h200": (H100._replace(bandwidth=4.8e12), 141 * 10**9),
}
# For the self-test, which any card must be able to run.
SMALL = A100._replace(multiprocessors=1, workspace=1 << 20, most_shared_bytes=SHARED_BYTES)
