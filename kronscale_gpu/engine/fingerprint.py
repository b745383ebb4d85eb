"""Hashes that tell one call's inputs from another's, on any machine and in any process."""

import dataclasses
import inspect
from fractions import Fraction
from typing import Any

import numpy as np
import xxhash

from ..rings import Numbers, is_on_device, on_host

_CHUNK = 1 << 20  # entries


def fingerprint(*parts: Any) -> str:
    digest = xxhash.xxh3_128()
    _feed(digest, parts)
    return digest.hexdigest()


def _feed(digest: Any, part: Any) -> None:
    if isinstance(part, Numbers):
        part = part.array, part.field and str(part.field.irreducible_poly), part.kind
    elif dataclasses.is_dataclass(part):
        part = [getattr(part, field.name) for field in dataclasses.fields(part)]
    elif isinstance(part, dict):
        part = sorted(part.items())
    if isinstance(part, np.ndarray) or is_on_device(part):
        _feed_array(digest, on_host(part))
    elif isinstance(part, list | tuple):
        digest.update(f"[{len(part)}".encode())
        for member in part:
            _feed(digest, member)
    elif isinstance(part, int | Fraction):  # in hexadecimal, which has no limit on its length
        digest.update(f"{part.numerator:x}/{part.denominator:x};".encode())
    elif inspect.isroutine(part) or _is_foreign_array(part):
        raise TypeError(f"the text of a {type(part).__name__} does not tell its values apart")
    else:
        digest.update(f"{part!s};".encode())


def _is_foreign_array(part: Any) -> bool:
    return hasattr(part, "shape") and not isinstance(part, type | np.generic | np.dtype)


def _feed_array(digest: Any, array: np.ndarray) -> None:
    dtype = array.dtype.newbyteorder("<")
    digest.update(f"{dtype.str}{array.shape}".encode())
    if array.dtype == object:
        return _feed(digest, array.ravel().tolist())
    flat = array.reshape(-1) if array.flags.c_contiguous else array.flat
    for start in range(0, array.size, _CHUNK):
        digest.update(np.asarray(flat[start : start + _CHUNK], dtype).view(np.uint8))
