"""What the small calls share. Each is one native call before any planning; see kernels/small.

A small call gives None for whatever is unusual, wrong, long or in doubt. The planner then takes it.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..backends import cuda
from ..backends.cuda.at_once import WORKSPACE
from ..backends.cuda.card import Card
from ..backends.native import KERNELS
from ..errors import InputError
from ..rings.devices import is_in_host_memory
from ..rings.modular import MODULUS_LIMIT
from ..rings.numbers import field_class
from ..rings.parsing import as_array
from .options import Options, parse_bytes

TRIGGER = 1e-10  # the estimated relative error above which a float is left to the planner
MOST_SECONDS, MOST_BYTES = 1.0, 1 << 25  # that a small call takes, unless it says otherwise
_MOST_ENTRIES = 1 << 18  # as in kernels/small/arguments.h
_PATTERNS = ("rows", "cols", "repeats")
_parse_bytes = lru_cache(64)(parse_bytes)


def are_free(
    options: Mapping[str, Any], defaults: Collection[Any] = (), held_bytes: int = MOST_BYTES
) -> bool:
    """Say whether the options ask for nothing that only the planner can give.

    `defaults` holds the function's own keywords, each with the value that it has by default.
    """
    for option, value in options.items():
        kind = type(value)
        if value is None:
            is_free = option in Options.__annotations__ or (option, None) in defaults
        elif option == "progress":
            is_free = value is False
        elif option == "threads":
            is_free = kind is int and 0 < value <= 4096
        elif option == "backend":
            is_free = kind is str and value in ("auto", "native")
        elif option == "seed":
            is_free = kind is int and 0 <= value < 2**63
        elif option in ("max_seconds", "checkpoint_every"):
            is_free = kind in (int, float) and value >= MOST_SECONDS
        elif option == "memory":
            is_free = kind in (int, float, str) and _allows(value, held_bytes)
        else:
            is_free = kind is str and (option, value) in defaults
        if not is_free:
            return False
    return KERNELS is not None


def card_for(arrays: Sequence[Any], options: Mapping[str, Any]) -> Card | None:
    """Return the card on which a small call may take these arrays, if there is one."""
    if not (card := cuda.current_card(arrays)):
        return None
    rest = dict(options)
    devices, backend = rest.pop("devices", None), rest.pop("backend", None)
    if type(devices) in (list, tuple) and len(devices) == 1:
        devices = devices[0]
    is_allowed = devices is None or (type(devices) is int and devices == card.number)
    is_allowed &= backend is None or (type(backend) is str and backend in ("auto", "cuda"))
    return card if is_allowed and (not rest or are_free(rest, (), WORKSPACE)) else None


def _allows(memory: int | float | str, held_bytes: int) -> bool:
    try:
        return _parse_bytes(memory) >= held_bytes
    except InputError:
        return False


def modulus_of(ring: Any) -> int | None:
    """Return `ring=` as the kernels take it: 0 if there is none, and -1 for "exact"."""
    if ring is None:
        return 0
    if type(ring) is int or isinstance(ring, np.integer):
        return int(ring) if 2 <= int(ring) < MODULUS_LIMIT else None
    return -1 if type(ring) is str and ring == "exact" else None


def with_plain_arrays(call: Callable[..., Any], ring: Any, **arguments: Any) -> Any:
    """Try a small call again, if some arguments are short arrays that the kernels cannot read."""
    plain = {name: plain_array(value, name) for name, value in arguments.items()}
    if any(plain[name] is not value for name, value in arguments.items()):
        return call(ring=ring, **plain)
    entries = {name: value for name, value in arguments.items() if name not in _PATTERNS}
    fields = {field_class(type(value)) for value in entries.values()} | {field_class(ring)}
    if len(fields := fields - {None}) != 1 or (ring is not None and not field_class(ring)):
        return None
    if (field := fields.pop()).degree > 1:
        return None
    residues = {
        name: value.view(np.ndarray) for name, value in entries.items() if type(value) is field
    }
    values = call(ring=int(field.order), **arguments | residues)
    return None if values is None else field(values)


def plain_array(value: Any, name: str) -> Any:
    """Return a short array of another type as numpy's own, and anything else as it is."""
    if value is None or type(value) in (list, tuple) or field_class(type(value)):
        return value
    if type(value) is range:
        return list(value) if not value[_MOST_ENTRIES:] else value
    if isinstance(value, np.ndarray):
        if hasattr(value, "mask") or value.size > _MOST_ENTRIES:
            return value
        dtype = np.float32 if value.dtype.char == "e" else value.dtype
        if not value.dtype.isnative:
            dtype = np.result_type(dtype)
        return np.asarray(value, dtype) if value.flags.aligned else np.array(value, dtype)
    # Sparse and lazy arrays are read in ways of their own.
    is_held = hasattr(value, "__dlpack__") or hasattr(value, "iloc")
    is_short = is_held and hasattr(value, "shape") and math.prod(value.shape) <= _MOST_ENTRIES
    return as_array(value, name) if is_short and is_in_host_memory(value) else value
