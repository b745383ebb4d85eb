"""Answers on standard output, as plain text or as JSON."""

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..engine.description import distinct
from ..engine.plan import Outcome
from .command import Answer


def print_answer(
    answer: Answer, outcomes: Sequence[Outcome], seconds: float, as_json: bool
) -> None:
    if as_json:
        record = {
            "value": _jsonable(answer.value),
            "method": distinct(name for outcome in outcomes for name in outcome.methods) or None,
            "backend": distinct(name for outcome in outcomes for name in outcome.backends) or None,
            "seconds": round(seconds, 6),
            **_jsonable(dict(answer.facts)),
        }
        print(json.dumps(record), flush=True)
    elif answer.value is not None or answer.text is not None:  # a shard has no value of its own
        print(_text(answer.value) if answer.text is None else answer.text, flush=True)


def _text(value: Any) -> str:
    """Format a value, or a batch with a value on each line."""
    if isinstance(value, np.ndarray):
        return "\n".join(map(_text, value.flat))
    return str(value.item() if isinstance(value, np.complex128) else value).strip("()")


def _jsonable(value: Any) -> Any:
    """Convert for JSON. Long integers become strings, and complex numbers [re, im]."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_jsonable(entry) for entry in value]
    if isinstance(value, dict):
        return {key: _jsonable(entry) for key, entry in value.items()}
    if isinstance(value, complex):
        return [value.real, value.imag]
    is_long = isinstance(value, int) and abs(value) >= 2**53
    return str(value) if is_long or isinstance(value, Fraction) else value
