"""Which cards can be used, and how a job is spread over them."""

import threading
from collections.abc import Sequence

from ...errors import BackendError, BudgetError, format_bytes, warn
from ...rings import Floats, Ring
from ..interface import Allocation, Backend, Worker, WorkerLost
from ..job import Job
from . import driver, self_test
from .driver import Card
from .self_test import Trials
from .worker import CardLost, CudaWorker

RATE = 4e11  # float64 operations a second: a model of a mid-range card, for sizing batches
MOST_WORKSPACE = 1 << 30  # for each stream; more would not fill a card any better
_USABLE_SHARE = 0.85  # of free memory, leaving some for fragmentation and for modules


class Registry:
    """What this process has learnt about its cards."""

    def __init__(self) -> None:
        self.cards: dict[int, Card] = {}
        self.failures: dict[int, str] = {}
        self.passed: set[tuple[int, str]] = set()
        self.has_warned = False
        self._lock = threading.Lock()

    def card(self, number: int) -> Card:
        return self.cards.setdefault(number, Card(number))

    def trusts(self, card: Card, ring: Ring, trials: Trials, afresh: bool = False) -> bool:
        with self._lock:
            key = card.number, ring.kernel_name
            if card.number not in self.failures and (afresh or key not in self.passed):
                if reason := self_test.failure(card, ring, trials):
                    self.failures[card.number] = f"{card} failed its self-test ({reason})"
                self.passed.add(key)
            return card.number not in self.failures


registry = Registry()


def open_backend(devices: Sequence[int] | None, trials: Trials) -> "CudaBackend":
    count = driver.device_count()
    for number in devices or ():
        if number >= count:
            raise BackendError(f"devices= names GPU {number}, but they go from 0 to {count - 1}")
    backend = CudaBackend([registry.card(number) for number in devices or range(count)], trials)
    backend.keep_trusted(Floats("float64"), every=devices is not None)
    return backend


def find_backend(trials: Trials) -> "CudaBackend | None":
    """For backend="auto". It is silent unless the machine has a driver that goes unused."""
    if not driver.has_driver():
        return None
    try:
        return open_backend(None, trials)
    except BackendError as error:
        if not registry.has_warned and "no CUDA device" not in str(error):
            registry.has_warned = True
            warn(f"using the CPU, because {error}")
        return None


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, cards: list[Card], trials: Trials) -> None:
        self.cards, self._trials = cards, trials

    def keep_trusted(self, ring: Ring, every: bool = False) -> None:
        failed = [card for card in self.cards if not registry.trusts(card, ring, self._trials)]
        reasons = "; ".join(registry.failures[card.number] for card in failed)
        if failed and (every or len(failed) == len(self.cards)):
            raise BackendError(f"{reasons}; `kronscale doctor` says more")
        if failed:
            warn(f"{reasons}, and is not used")
            self.cards = [card for card in self.cards if card not in failed]

    def allocate(self, job: Job, threads: int, memory: int) -> Allocation:
        self.keep_trusted(job.ring)
        cards = self.cards
        if job.is_map and (home := driver.device_of(job.operands.get("target"))) is not None:
            cards = [card for card in cards if card.number == home]
            if not cards:
                raise BackendError(f"the input is on GPU {home}, which is not in use; see devices=")
        free = {card: self._free_bytes(card) for card in cards}
        room = {card: int(_USABLE_SHARE * free[card]) - _input_bytes(job, card) for card in cards}
        least = 2 * job.module("cuda").PROGRAM(job, 0).least_bytes
        fitting = [card for card in cards if room[card] >= least]
        shortfalls = "; ".join(
            f"{card} has {format_bytes(free[card])} free, but the inputs take "
            f"{format_bytes(_input_bytes(job, card))} and the work at least {format_bytes(least)}"
            for card in cards
            if card not in fitting
        )
        if not fitting:
            raise BudgetError(f'{shortfalls}; use a larger card, or backend="native"')
        # One size for all, so that a batch's rounding does not depend on which card takes it.
        workspace = min(MOST_WORKSPACE, memory // 2, *(room[card] // 2 for card in fitting))
        details = {"cards": fitting, "workspace": workspace, "shortfalls": shortfalls}
        return Allocation(len(fitting), RATE / job.cost, 0, details=details)

    def _free_bytes(self, card: Card) -> int:
        try:
            return card.free_bytes()
        except Exception as error:
            if not driver.is_fault(error):
                raise
            return 0

    def workers(self, job: Job, allocation: Allocation) -> list[Worker]:
        if allocation.details["shortfalls"]:
            warn(f"not every card is used: {allocation.details['shortfalls']}")
        for operand in job.operands.values():
            if driver.device_of(operand) is not None:
                driver.finish_writing(operand)
        workspace = allocation.details["workspace"]
        return [CudaWorker(card, job, workspace) for card in allocation.details["cards"]]

    def after_loss(self, loss: WorkerLost) -> Backend | None:
        assert isinstance(loss, CardLost)
        if not loss.is_full:
            registry.failures[loss.card.number] = str(loss)
        # A fault can poison CUDA for the whole process.
        others = [card for card in self.cards if card is not loss.card]
        self.cards = [
            c for c in others if registry.trusts(c, Floats(float), self._trials, afresh=True)
        ]
        heirs = ", ".join(map(str, self.cards)) or "the CPU"
        warn(f"{loss}; its work goes to {heirs}")
        return self if self.cards else None


def _input_bytes(job: Job, card: Card) -> int:
    if job.is_map:  # streamed in slices
        return 0
    arrays = (array for array in job.operands.values() if hasattr(array, "nbytes"))
    return sum(array.nbytes for array in arrays if driver.device_of(array) != card.number)
