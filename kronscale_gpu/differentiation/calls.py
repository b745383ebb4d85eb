"""A differentiable call apart from its arrays, and the shapes of what it takes and gives.

The arrays of a call have batch axes of one rank. Each `vmap` puts another axis before those of
every array, of length 1 where the array is not mapped.
"""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple

from ..errors import InputError, brief

Shape = tuple[int, ...]
SECOND_DERIVATIVE = (
    "kronscale_gpu gives first derivatives only; take differences of gradients for a second one"
)
_ITEM_AXES = {"A": 2, "factor": 2}  # Other arguments have one axis for each item.
_REFUSED = {
    "ring": "derivatives are taken in floats",
    "checkpoint": "a value and its gradient cannot share one",
    "shard": "a shard has no value",
    "out": "the result is a new array",
    "dtype": "the result has the precision of the input",
}


class Call(NamedTuple):
    function: str
    names: tuple[str, ...]  # of the arrays, with the patterns last
    ranks: tuple[int, ...]  # their axes, without those that are mapped
    options: tuple[tuple[str, Any], ...]

    @classmethod
    def of(
        cls, function: str, names: Sequence[str], ranks: Sequence[int], options: Mapping[str, Any]
    ) -> "Call":
        """Describe a call on arrays with so many axes, before their batch axes are aligned."""
        for option, reason in _REFUSED.items():
            if options.get(option) is not None:
                raise InputError(
                    f"{option}={brief(options[option])}, but {reason}; call "
                    f"kronscale_gpu.{function} for that"
                )
        batch_ranks = [rank - item_axes(name) for name, rank in zip(names, ranks, strict=True)]
        for name, rank, batch_rank in zip(names, ranks, batch_ranks, strict=True):
            if batch_rank < 0 or (batch_rank and name == "factor"):
                raise InputError(f"{name} has {rank} axes, but it needs {item_axes(name)}")
        if function != "kron_apply":
            ranks = [max(batch_ranks) + item_axes(name) for name in names]
        frozen = ((k, tuple(v) if type(v) is list else v) for k, v in sorted(options.items()))
        return cls(function, tuple(names), tuple(ranks), tuple(frozen))

    def mapped_shape(self, shapes: Sequence[Shape]) -> Shape:
        return _broadcast([shape[: len(shapes[0]) - self.ranks[0]] for shape in shapes])

    def value_shape(self, shapes: Sequence[Shape]) -> Shape:
        if self.function == "kron_apply":
            x, *factors = shapes
            length = math.prod([factor[-2] for factor in factors])
            return *self.mapped_shape(shapes), *x[-self.ranks[0] : -1], length
        pairs = zip(self.names, shapes, strict=True)
        return _broadcast([shape[: -item_axes(name)] for name, shape in pairs])

    def gradient_shapes(self, shapes: Sequence[Shape], cotangent: Shape) -> list[Shape]:
        """Return each array's shape, with every mapped axis at its full length."""
        mapped = self.mapped_shape([*shapes, cotangent])
        return [(*mapped, *shape[len(mapped) :]) for shape in shapes]


def item_axes(name: str) -> int:
    return _ITEM_AXES.get(name, 1)


def require_array(value: Any, name: str) -> None:
    if isinstance(value, Mapping | Set | str) or callable(value):
        raise InputError(
            f"{name} is a {type(value).__name__}, which has no gradient; pass an array"
        )


def _broadcast(shapes: Sequence[Shape]) -> Shape:
    """Broadcast shapes of one rank, whose lengths may be a compiler's symbols."""
    lengths = []
    for axis in zip(*shapes, strict=True):
        longer = [length for length in axis if length != 1]
        if any(length != longer[0] for length in longer):
            raise InputError(f"the batch shapes {list(map(tuple, shapes))} do not match")
        lengths.append(longer[0] if longer else 1)
    return tuple(lengths)
