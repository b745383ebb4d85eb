"""The levelled graph: the one form in which every problem reaches the sieve and the cut.

Its polynomial is the sum, over the paths from the source to an output, of the product of their
edges' weights and their nodes' linear forms. A path meets one form on each level.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..jobs.levelled.job import CONSTANT_NODE, SOURCE_NODE
from ..rings import Array, Ring
from .tape import ONE, ZERO

Node = int | None  # None is the zero polynomial
Inputs = Iterable[tuple[Node, int]]  # each with the label of its weight
Form = tuple[tuple[int, int], ...]  # variables, each with the label of its coefficient


@dataclass(frozen=True, eq=False)
class LevelledGraph:
    """The tables of `GraphJob`, with a layer for each level from 0 to the number of variables."""

    layers: Array
    kinds: Array
    bounds: Array
    sources: Array
    ends: Array
    form_count: int

    @classmethod
    def of(cls, tables: Sequence[Any], form_count: int) -> "LevelledGraph":
        layers, kinds, bounds, sources, ends = (np.array(table, np.int32) for table in tables)
        return cls(layers, kinds, bounds, sources, ends, form_count)

    @property
    def variables(self) -> int:
        return len(self.layers) - 1

    def nodes(self, level: int) -> range:
        return range(*self.layers[level, :2])

    def job_fields(self) -> dict[str, Any]:
        return vars(self) | {"variables": self.variables}


@dataclass(frozen=True, eq=False)
class LabelledGraph:
    """A graph whose weights and coefficients are labels: places in a table that begins 0, 1."""

    graph: LevelledGraph
    labels: Array  # [edge]
    terms: Array  # of the forms, in their order: (form, variable, label)

    @property
    def form_density(self) -> float:
        return len(self.terms) / max(1, self.graph.form_count * self.graph.variables)

    def operands(self, ring: Ring, table: Array) -> tuple[Array, Array]:
        """Look up the weights and the forms in the table of values."""
        forms = ring.zeros((self.graph.form_count, self.graph.variables))
        forms[self.terms[:, 0], self.terms[:, 1]] = table[self.terms[:, 2]]
        return table[self.labels], forms


def value_table(ring: Ring, values: Array) -> Array:
    """Return the table in which value i has the label i + 2."""
    return np.concatenate([ring.lift([0, 1]), values.ravel()])


class GraphBuilder:
    SOURCE = 0

    def __init__(self, levels: int) -> None:
        self.levels = levels
        self._nodes: list[tuple[int, int, list[tuple[int, int]]]] = [(0, SOURCE_NODE, [])]
        self._forms: dict[Form, int] = {}
        self._products: dict[tuple[int, Form], Node] = {}

    def sum(self, inputs: Inputs) -> Node:
        """Return a node for the weighted sum of nodes on one level."""
        edges = _edges(inputs)
        if len(edges) == 1 and edges[0][1] == ONE:
            return edges[0][0]
        return self._add(edges, CONSTANT_NODE)

    def sum_times(self, inputs: Inputs, form: Form) -> Node:
        """Return a node on the next level, for a weighted sum times a linear form."""
        form = tuple(term for term in form if term[1] != ZERO)
        if not form:
            return None
        return self._add(_edges(inputs), self._forms.setdefault(form, len(self._forms)))

    def times(self, node: Node, form: Form) -> Node:
        if node is None:
            return None
        if (node, form) not in self._products:
            self._products[node, form] = self.sum_times([(node, ONE)], form)
        return self._products[node, form]

    def times_variables(self, node: Node, variables: Iterable[int]) -> Node:
        for variable in variables:
            node = self.times(node, ((variable, ONE),))
        return node

    def _add(self, edges: list[tuple[int, int]], kind: int) -> Node:
        if not edges or (level := self._nodes[edges[0][0]][0] + (kind >= 0)) > self.levels:
            return None
        self._nodes.append((level, kind, edges))
        return len(self._nodes) - 1

    def finish(self, output: Node) -> LabelledGraph:
        """Return the graph of the nodes that lead to `output`, which is on the top level."""
        if output is None:
            output = len(self._nodes)
            self._nodes.append((self.levels, CONSTANT_NODE, []))
        needed = {self.SOURCE, output}
        for node in range(output, 0, -1):
            if node in needed:
                needed.update(source for source, _ in self._nodes[node][2])
        order = sorted(needed, key=lambda node: (self._nodes[node][0], node))
        starts = np.searchsorted([self._nodes[node][0] for node in order], range(self.levels + 2))
        places = {node: i - starts[self._nodes[node][0]] for i, node in enumerate(order)}
        forms: dict[int, int] = {}
        kinds, bounds, sources, labels = [], [0], [], []
        for _, kind, edges in map(self._nodes.__getitem__, order):
            kinds.append(forms.setdefault(kind, len(forms)) if kind >= 0 else kind)
            for is_weighted in (False, True):
                chosen = [edge for edge in edges if (edge[1] != ONE) == is_weighted]
                sources += [places[source] for source, _ in chosen]
                labels += [label for _, label in chosen]
                bounds.append(len(sources))
        listed = list(self._forms)
        terms = [(new, *term) for old, new in forms.items() for term in listed[old]]
        layers = np.stack([starts[:-1], starts[1:], 0 * starts[1:]], 1)
        graph = LevelledGraph.of((layers, kinds, bounds, sources, [places[output]]), len(forms))
        return LabelledGraph(graph, np.array(labels, int), np.array(terms, int).reshape(-1, 3))


def _edges(inputs: Inputs) -> list[tuple[int, int]]:
    return [(node, label) for node, label in inputs if node is not None and label != ZERO]
