"""Two inputs as one kind of number, with no entry rounded on the way."""

import numpy as np

from ..errors import InputError
from .numbers import Kind, Numbers
from .parsing import as_numbers


def alike(first: Numbers, second: Numbers) -> tuple[Numbers, Numbers]:
    """Convert two finite inputs on the host to one kind. They keep their names and shapes."""
    pair = first, second
    if (first.kind, first.field, first.array.dtype) == (
        second.kind,
        second.field,
        second.array.dtype,
    ):
        return pair
    fields = {numbers.field for numbers in pair if numbers.field}
    if len(fields) > 1 or (fields and {first.kind, second.kind} - {"field", "integer"}):
        kinds = [
            numbers.field.name if numbers.field else f"{numbers.kind} numbers" for numbers in pair
        ]
        raise InputError(
            f"{first.name} holds {kinds[0]} and {second.name} {kinds[1]}; use one field for both"
        )
    dtype = np.result_type(first.array, second.array)
    if dtype.kind in "fc" and (first.is_float or second.is_float) and all(map(_fits_doubles, pair)):
        whole = as_numbers(np.concatenate([numbers.array.ravel() for numbers in pair]), first.name)
    else:
        whole = as_numbers(
            [entry for numbers in pair for entry in numbers.array.ravel().tolist()], first.name
        )
    field = fields.pop() if fields else None
    kind: Kind = "field" if field else whole.kind
    heads, tails = np.split(whole.array, [first.array.size])
    return (
        Numbers(first.name, heads.reshape(first.array.shape), kind, field),
        Numbers(second.name, tails.reshape(second.array.shape), kind, field),
    )


def _fits_doubles(numbers: Numbers) -> bool:
    return numbers.is_float or numbers.log2_largest() < 53
