"""Which cards can be used, and how a job is spread over them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ...errors import BackendError, BudgetError, format_bytes, warn
from ...rings.devices import await_caller, is_on_device
from ..interface import Allocation, Backend, Inbox, Teams, Worker, WorkerLost
from ..job import Job
from . import driver, staging
from .broadcast import Broadcast
from .card import Card
from .hardware import MODELS, Hardware
from .inbox import CardInbox
from .program import Program, program_for
from .registry import Registry
from .worker import CardLost, CudaWorker

COMPILE_SECONDS = 1.5  # for a module, and its self-test, unless this process has done both
_START_SECONDS = 3e-3  # to send the tables, map the workspace and give it back
_STREAMS_GAIN = 1.1  # from queueing one batch while another runs
_USABLE_SHARE = 0.85  # of free memory, leaving some for fragmentation and for modules

registry = Registry()


def open_backend(
    devices: Sequence[int] | None, probe: Program, is_named: bool = True
) -> "CudaBackend":
    """Return a backend on the cards that pass the self-test of `probe`."""
    count = driver.device_count()
    for number in devices or ():
        if number >= count:
            raise BackendError(f"devices= names GPU {number}, but they go from 0 to {count - 1}")
    cards = [registry.card(number) for number in devices or range(count)]
    backend = CudaBackend(cards, probe, is_named, needs_every=devices is not None)
    if losses := backend.drop_untrusted():
        reasons = "; ".join(map(str, losses))
        if devices is not None or not backend.cards:
            raise BackendError(f"{reasons}; `kronscale doctor` says more")
        warn(f"{reasons}, and is not used")
    return backend


def find_backend(probe: Callable[[], Program]) -> "CudaBackend | None":
    """Look for cards for backend="auto". Warn only if the machine has a driver that goes unused."""
    if not driver.has_driver():
        return None
    try:
        return open_backend(None, probe(), is_named=False)
    except BackendError as error:
        if not registry.has_warned and "no CUDA device" not in str(error):
            registry.has_warned = True
            warn(f"using the CPU, because {error}")
        return None


class _Model(NamedTuple):
    """A card that is not here. Work can be allocated on it, but not run."""

    number: int
    name: str

    @property
    def hardware(self) -> Hardware:
        return MODELS[self.name][0]

    def free_bytes(self) -> int:
        return MODELS[self.name][1]

    def __str__(self) -> str:
        return f"an {self.name.upper()}"


def model_backend(name: str, count: int, probe: Program) -> "CudaBackend":
    """Return a backend on so many cards of a known model, for plans alone."""
    cards = [cast(Card, _Model(-1 - number, name)) for number in range(count)]
    return CudaBackend(cards, probe, is_named=True, needs_every=False)


class _Spread(NamedTuple):
    cards: list[Card]
    hardware: Hardware
    streams: int
    shortfalls: str
    threads: int = 1  # that copy what passes the bus


class CudaBackend(Backend):
    name = "cuda"

    def __init__(
        self, cards: list[Card], probe: Program, is_named: bool, needs_every: bool
    ) -> None:
        self.cards, self._all_cards, self._probe = cards, cards, probe
        self._is_named, self._needs_every = is_named, needs_every

    def drop_untrusted(self, afresh: bool = False) -> list[CardLost]:
        losses = []
        for card in self.cards:
            try:
                registry.trusted(card, self._probe, afresh)
            except CardLost as loss:
                losses.append(loss)
        self.cards = [card for card in self.cards if all(card is not loss.card for loss in losses)]
        return losses

    def capacity(self, memory: int) -> int:
        return min(memory, int(_USABLE_SHARE * max(map(_free_bytes, self.cards))))

    def allocate(self, job: Job, threads: int, memory: int) -> Allocation:
        return _allocation(job, self._spread(job, memory)._replace(threads=threads))

    def teams(self, threads: int) -> list[Teams]:
        """Offer the largest card alone, then the two largest, and so on."""
        # A full card must not offer 0, which stands for a CPU.
        room = {card: max(1, int(_USABLE_SHARE * _free_bytes(card))) for card in self.cards}
        offers = []
        for least in sorted(set(room.values()), reverse=True):
            cards = [card for card in self.cards if room[card] >= least]
            hardware = Hardware.shared_by([card.hardware for card in cards], 0)
            each = max(1, threads // len(cards))
            members = [_OneCard(card, hardware, each) for card in cards]
            offers.append(Teams(members, each, least, staging.bus_rate(each)))
        return offers

    def _spread(self, job: Job, memory: int) -> _Spread:
        cards = self.cards
        if job.is_map and (home := driver.device_of(job.operands.get("target"))) is not None:
            cards = [card for card in cards if card.number == home]
            if not cards:
                raise BackendError(f"the input is on GPU {home}, which is not in use; see devices=")
        free = {card: _free_bytes(card) for card in cards}
        capacity = {
            card: int(_USABLE_SHARE * free[card]) - _input_bytes(job, card) for card in cards
        }
        hardware = Hardware.shared_by([card.hardware for card in cards], 0)
        smallest = program_for(job, hardware)
        fitting = [card for card in cards if capacity[card] >= smallest.least_bytes]
        shortfalls = "; ".join(
            f"{card} has {format_bytes(free[card])} free, but the inputs take "
            f"{format_bytes(_input_bytes(job, card))} and the work at least "
            f"{format_bytes(smallest.least_bytes)}"
            for card in cards
            if card not in fitting
        )
        if not fitting:
            raise BudgetError(f'{shortfalls}; use a larger card, or backend="native"')
        workspace = min(memory, *(capacity[card] for card in fitting))
        return _with_streams(job, fitting, hardware._replace(workspace=workspace), shortfalls)

    def workers(self, job: Job, allocation: Allocation) -> list[Worker]:
        cards, hardware, streams, shortfalls, threads = allocation.details
        # The caller may have queued work since planning, and a new target may reuse a block
        # that such work has just freed.
        for operand in filter(is_on_device, job.operands.values()):
            await_caller(operand)
        if shortfalls:
            warn(f"not every card is used: {shortfalls}")
        large = {
            name: array
            for name in job.large_operands
            if isinstance(array := job.operands[name], np.ndarray)
            and array.nbytes > staging.BUFFER_BYTES
        }
        broadcast, workers = Broadcast(cards, large, threads), list[Worker]()
        for card in cards:
            choose = partial(registry.trusted, card, program_for(job, hardware))
            workers.append(
                CudaWorker(card, job, choose, streams, broadcast=broadcast, threads=threads)
            )
        return workers

    def after_loss(self, loss: WorkerLost) -> Backend | None:
        assert isinstance(loss, CardLost)
        self.cards = [card for card in self.cards if card is not loss.card]
        if loss.is_unfit and self._is_named and (self._needs_every or not self.cards):
            raise BackendError(f"{loss}; `kronscale doctor` says more") from None
        if not (loss.is_full or loss.is_unfit):  # a fault can poison CUDA for the whole process
            registry.failures[loss.card.number] = str(loss).removeprefix(f"{loss.card} ")
            self.drop_untrusted(afresh=True)
        warn(f"{loss}; its work goes to {', '.join(map(str, self.cards)) or 'the CPU'}")
        return self if self.cards else None

    def release(self) -> None:
        for card in self._all_cards:
            card.release()


class _OneCard(Backend):
    """A card that runs job after job, on operands from its inbox and in the memory it is given."""

    name = "cuda"

    def __init__(self, card: Card, hardware: Hardware, threads: int) -> None:
        self._card, self._hardware, self._threads = card, hardware, threads

    def allocate(self, job: Job, threads: int, memory: int) -> Allocation:
        hardware = self._hardware._replace(workspace=memory)
        return _allocation(job, _with_streams(job, [self._card], hardware))

    def workers(self, job: Job, allocation: Allocation) -> list[Worker]:
        _, hardware, streams, *_ = allocation.details
        choose = partial(registry.trusted, self._card, program_for(job, hardware))
        return [CudaWorker(self._card, job, choose, streams, has_copies=True)]

    def inbox(self, entries: int, dtype: Any) -> Inbox:
        return CardInbox(self._card, entries, dtype, self._threads)


def _with_streams(job: Job, cards: list[Card], hardware: Hardware, shortfalls: str = "") -> _Spread:
    """Share the workspace between two streams, if there are batches, and half of it is as good."""
    whole = program_for(job, hardware)
    half = program_for(job, hardware._replace(workspace=hardware.workspace // 2))
    has_batches, has_room = (
        job.items * job.tasks > whole.batch_tasks,
        half.least_bytes <= half.workspace,
    )
    streams = (
        2 if has_batches and has_room and half.slowdown <= _STREAMS_GAIN * whole.slowdown else 1
    )
    hardware = hardware._replace(workspace=hardware.workspace // streams)
    return _Spread(cards, hardware, streams, shortfalls)


def _allocation(job: Job, spread: _Spread) -> Allocation:
    program, cards = program_for(job, spread.hardware), spread.cards
    inputs = max(_input_bytes(job, card) for card in cards)
    is_new = any((card.number, program.module) not in registry.verdicts for card in cards)
    return Allocation(
        len(cards),
        program.rate / program.slowdown,
        program.host_bytes,
        grain=program.batch_tasks,
        most_tasks=program.batch_tasks,
        details=spread,
        card_bytes=inputs + spread.streams * program.batch_bytes,
        start_seconds=(COMPILE_SECONDS if is_new else _START_SECONDS)
        + inputs / staging.bus_rate(spread.threads),
        slowdown=program.slowdown,
    )


def _free_bytes(card: Card) -> int:
    try:
        return card.free_bytes()
    except Exception as error:
        if not driver.is_fault(error):
            raise
        return 0


def _input_bytes(job: Job, card: Card) -> int:
    """Count the bound operands that the card must be sent. Those of a map come in slices."""
    arrays = (array for array in job.operands.values() if hasattr(array, "nbytes"))
    found = sum(array.nbytes for array in arrays if driver.device_of(array) != card.number)
    return 0 if job.is_map else found
