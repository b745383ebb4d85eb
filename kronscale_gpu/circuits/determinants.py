"""A skew circuit for the determinant in characteristic 2, by closed walks (Mahajan and Vinay)."""

from collections import defaultdict

from ..rings import Array, Poll
from .tape import ONE, ZERO, Tape


def determinant(tape: Tape, entries: Array, poll: Poll, marks: Array | None = None) -> int:
    """Return the gate of det(entries), or with `marks` of e's coefficient in det(entries + e
    marks).

    A walk leaves its head, stays above it and returns, and the heads increase. All sequences of
    such walks cancel in pairs, but for the cycle covers.
    """
    order = len(entries)
    matrices = [entries.tolist(), *([] if marks is None else [marks.tolist()])]
    walks = {(head, head, 0): ONE for head in range(order)}  # by head, place and marks used
    closed: dict[tuple[int, int], int] = {}
    for _ in range(order):
        following: dict[tuple[int, int, int], int] = defaultdict(int)
        closed = defaultdict(int)
        for (head, place, used), gate in walks.items():
            poll()
            for more, matrix in enumerate(matrices[: len(matrices) - used]):
                for to in range(head, order):
                    if (step := tape.mul(gate, matrix[place][to])) == ZERO:
                        continue
                    if to == head:
                        closed[head, used + more] = tape.add(closed[head, used + more], step)
                    else:
                        key = head, to, used + more
                        following[key] = tape.add(following[key], step)
        for used in range(len(matrices)):
            earlier = ZERO
            for head in range(1, order):
                earlier = following[head, head, used] = tape.add(earlier, closed[head - 1, used])
        walks = following
    return tape.sum(closed.get((head, len(matrices) - 1), ZERO) for head in range(order))
