"""Short searches that settle easy instances. Their work is counted, not timed, so they repeat."""

import random
from collections.abc import Callable, Sequence
from typing import Any

from ..engine import CappedStep, Request, Session, Step
from ..graphs.graph import Graph

STEP_SECONDS = 1e-6  # a step looks at about four arcs
STEPS_A_POLL = 10_000
_MOST_SECONDS = 5.0


class Unsettled(Exception):
    """The search ran out of steps."""


def steps_beside(request: Request, rival_seconds: float, size: int) -> int:
    """A twentieth of what the sure method would take, but enough to cross the input."""
    seconds = min(rival_seconds / 20, _MOST_SECONDS, request.settings.max_seconds)
    return 1000 + 10 * size + int(seconds / STEP_SECONDS)


def searching(action: Callable[[Session], Any], size: int, fallback: str) -> Step:
    """The step of method="auto", for an input of that size. Most instances are easy."""
    return CappedStep(
        "bounds and a short search",
        action,
        seconds=(1000 + 10 * size) * STEP_SECONDS,
        method="search",
        fallback=fallback,
    )


def search(session: Session, graph: Graph, k: int, is_cycle: bool, steps: int) -> list[int] | None:
    """A path of k vertices, or a cycle of at least k. None is certain."""
    chance = random.Random(int(session.random.integers(2**63)))
    least = min(steps, 1000 + 10 * len(graph.tails))
    for effort in (least, steps) if steps > 2 * least else (steps,):
        try:
            return backtrack(session, graph, k, is_cycle, effort // 2)
        except Unsettled:
            if found := wander(session, graph, k, is_cycle, effort // 2, chance):
                return found
    raise Unsettled


def backtrack(
    session: Session,
    graph: Graph,
    k: int,
    is_cycle: bool,
    steps: int,
    stages: Sequence[int] | None = None,
) -> list[int] | None:
    """Exhaustive. It tries earlier stages first, then vertices with fewer ways in (Warnsdorff)."""
    neighbours, stages = graph.neighbours, stages or [0] * len(graph)
    ways_in, places = [0] * len(graph), [-1] * len(graph)
    for head in graph.heads.tolist():
        ways_in[head] += 1

    def ranked(vertices: Sequence[int]) -> list[int]:
        return sorted(vertices, key=lambda v: (stages[v], ways_in[v]), reverse=True)

    starts = ranked(range(len(graph)))
    path, choices = list[int](), [starts[-1:] if is_cycle and k == len(graph) else starts]
    due = steps
    while choices:
        if not choices[-1]:
            choices.pop()
            for vertex in path[-1:]:
                places[path.pop()] = -1
                for other in neighbours[vertex]:
                    ways_in[other] += 1
            continue
        vertex = choices[-1].pop()
        places[vertex] = len(path)
        path.append(vertex)
        if len(path) >= k and (found := _closed(path, places, neighbours, k) if is_cycle else path):
            return found
        if steps < due:
            due = steps - STEPS_A_POLL
            session.keep_time()
        if (steps := steps - 3 - len(neighbours[vertex]) // 4) < 0:
            raise Unsettled
        for other in neighbours[vertex]:
            ways_in[other] -= 1
        choices.append(ranked([other for other in neighbours[vertex] if places[other] < 0]))
    return None


def wander(
    session: Session, graph: Graph, k: int, is_cycle: bool, steps: int, chance: random.Random
) -> list[int] | None:
    """Grows a path greedily. When stuck, it rotates it (Posa) or, if arcs are one-way, cuts it."""
    neighbours, places = graph.neighbours, [-1] * len(graph)
    path: list[int] = []
    stuck, due = 0, steps

    def freedom(vertex: int) -> float:
        return sum(places[other] < 0 for other in neighbours[vertex]) + chance.random()

    while (steps := steps - 2) > 0:
        if steps < due:
            due = steps - STEPS_A_POLL
            session.keep_time()
        ahead = neighbours[path[-1]] if path else [chance.randrange(len(graph))]
        steps -= len(ahead) // 4
        if fresh := [vertex for vertex in ahead if places[vertex] < 0][:8]:
            steps -= sum(1 + len(neighbours[vertex]) // 8 for vertex in fresh)
            path.append(min(fresh, key=freedom))
            places[path[-1]], stuck = len(path) - 1, 0
        else:
            stuck += 1
            if graph.is_directed or not ahead or stuck > 20 * len(path):
                for _ in range(min(len(path), int(chance.paretovariate(0.6)))):
                    places[path.pop()] = -1
                continue
            pivot = places[chance.choice(ahead)] + 1 if chance.random() < 0.9 else 0
            path[pivot:] = path[pivot:][::-1]
            for place in range(pivot, len(path)):
                places[path[place]] = place
            steps -= (len(path) - pivot) // 20
        if len(path) >= k and (found := _closed(path, places, neighbours, k) if is_cycle else path):
            return found
    return None


def _closed(path: list[int], places: list[int], neighbours: list[list[int]], k: int) -> list[int]:
    """The longest cycle through the path's end, if it is long enough."""
    first = min((places[v] for v in neighbours[path[-1]] if places[v] >= 0), default=len(path))
    return path[first:] if len(path) - first >= k else []
