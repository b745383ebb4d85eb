"""What this process has learnt about its cards."""

import threading
from contextlib import suppress

from ...errors import BackendError, warn
from . import compiling, self_test
from .card import Card
from .program import Program
from .source import Module
from .worker import CardLost

# A spill this small stays in the L1 cache, and costs far less than the general kernel would.
MOST_SPILLED_BYTES = 128
_BINARY_ALLOWANCE = 4  # times as much, since a product in a binary field takes 200 instructions


class Registry:
    def __init__(self) -> None:
        self.cards: dict[int, Card] = {}
        self.failures: dict[int, str] = {}
        self.verdicts: dict[tuple[int, Module], str | None] = {}  # what is wrong with each there
        self.has_warned = False
        self._locks: dict[int, threading.Lock] = {}

    def card(self, number: int) -> Card:
        return self.cards.get(number) or self.cards.setdefault(number, Card(number))

    def trusted(self, card: Card, program: Program, afresh: bool = False) -> Program:
        """Return the program once it passes its self-test, or else its general form, or raise
        CardLost.
        """
        if card.number not in self.failures:
            with self._locks.setdefault(card.number, threading.Lock()):
                if afresh or (card.number, program.module) not in self.verdicts:
                    self.verdicts[card.number, program.module] = _verdict(card, program)
            if not (reason := self.verdicts[card.number, program.module]):
                return program
            if program.is_unrolled:
                return self.trusted(card, program.general())
            self.failures[card.number] = f"failed its self-test ({reason})"
        raise CardLost(card, self.failures[card.number], is_unfit=True)


def allowed_spill(module: Module) -> int:
    return MOST_SPILLED_BYTES * (_BINARY_ALLOWANCE if module.ring == "binary" else 1)


def _verdict(card: Card, program: Program) -> str | None:
    try:
        reason = self_test.failure(card, program.trials(self_test.drawing(program.job.ring)))
    finally:
        card.release()
    if reason:
        reason = _missing_architecture(card) or reason
    elif program.is_unrolled:
        spill = card.spilled_bytes(program.module, program.general().module)
        if spill > allowed_spill(program.module):
            reason = f"it spills {spill} bytes a thread"
    if program.is_unrolled and reason:
        warn(
            f"{card} takes the slower, general {program.job.kernel} kernel for this size: {reason}"
        )
    return reason


def _missing_architecture(card: Card) -> str | None:
    """Explain that NVRTC cannot compile for the card, if that is so."""
    with suppress(BackendError):
        known = compiling.architectures()
        if card.architecture not in known:
            return (
                f"this NVRTC compiles for {known[0]} to {known[-1]}, but the card is "
                f"{card.architecture}; install the extra cuda12, with NVRTC 12.8 or later"
            )
    return None
