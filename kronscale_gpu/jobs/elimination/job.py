"""A Pfaffian by elimination, in characteristic 2."""

from dataclasses import dataclass

from ...backends.job import Job
from ...rings import BinaryField


@dataclass(frozen=True, kw_only=True, eq=False)
class EliminationJob(Job):
    """The loop hafnian of an even order, modulo 2 or in GF(2^k). An item is a single task.

    Operand: entries, a row an item, with the loops v and then all that is below A's diagonal. The
    value is the Pfaffian of A + v v^T, since 2k looped vertices pair up in an odd number of ways.
    """

    kernel = "elimination"
    on_gpu = False
    order: int

    @property
    def tasks(self) -> int:
        return 1

    @property
    def task_operations(self) -> float:
        return self.order**3 / 6 + 20 * self.order**2

    @property
    def cost(self) -> float:
        return self.ring.cost if isinstance(self.ring, BinaryField) else 2  # for additions alone
