"""GF(2^64) on Python integers that have a byte for each bit.

A byte can count the 64 products of a column, so one integer product is a carry-less one. Addition
is exclusive or.
"""

from collections.abc import Iterable

import numpy as np

from ...rings import Array

_PARITIES = int.from_bytes(b"\1" * 128, "little")
_LOW = _PARITIES >> 512


def times(a: int, b: int) -> int:
    product = a * b & _PARITIES
    while high := product >> 512:  # x^64 = x^4 + x^3 + x + 1
        product = product & _LOW ^ high ^ high << 8 ^ high << 24 ^ high << 32
    return product


def from_bits(elements: Array) -> list[int]:
    data = np.unpackbits(elements.astype("<u8").view(np.uint8), bitorder="little").tobytes()
    return [int.from_bytes(data[i : i + 64], "little") for i in range(0, len(data), 64)]


def to_bits(values: Iterable[int]) -> Array:
    data = np.frombuffer(b"".join(value.to_bytes(64, "little") for value in values), np.uint8)
    return np.packbits(data, bitorder="little").view("<u8")
