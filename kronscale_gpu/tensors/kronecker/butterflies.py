"""Products whose factors are all of order 2, or identities: Hadamard, zeta and Möbius transforms,
and gates on qubits. The kernel works in place, on the input's own machine type where it can.
"""

import math
from collections.abc import Sequence
from enum import IntFlag
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...backends import native
from ...backends.interface import Batch
from ...backends.speeds import prices
from ...engine.accuracy import tolerance
from ...errors import AccuracyWarning, InputError, warn
from ...rings import Array, BinaryField, Domain, Modular, Numbers, Poll, Ring
from ..norms import least_size
from .arguments import Product
from .factors import Factor

_LINE = 64  # bytes
_LEAST_ALIGNED = 2048  # bytes; in a smaller array, aligning takes longer than it saves
_NIBBLES = np.concatenate([np.arange(16), np.arange(16) << 4]).astype(np.uint8)  # a `ByteMap`
_BYTE_SECONDS = 1e-10  # to read the input and write the result


class Doubts(IntFlag):
    """What may be wrong with a transform's floats, as in kernels/common/doubts.h."""

    MAY_UNDERFLOW = 1
    NOT_FINITE = 2


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return an array that begins on a cache line. Vectors that straddle two cost twice as much."""
    array = np.empty(shape, dtype)
    if (size := array.nbytes) < _LEAST_ALIGNED:
        return array
    del array
    space = np.empty(size + _LINE, np.uint8)
    return np.ndarray(shape, dtype, space, -native.extension().address(space) % _LINE)


class Transform(NamedTuple):
    """The kernel's arithmetic and its fields, for rows that are stored in `dtype`."""

    domain: Domain
    arithmetic: str
    fields: dict[str, Any]
    dtype: np.dtype
    is_packed: bool = False  # eight entries to a byte

    def seconds(self, entries: int) -> float:
        """Estimate the time on one thread."""
        size = entries * self.dtype.itemsize
        ring = self.domain.ring
        each = 4e-11 * self.dtype.itemsize if self.arithmetic == "bytes" else 0.4 * prices(ring).sum
        if not self.fields["adds_only"]:
            each += 0 if self.arithmetic == "bytes" else prices(ring).product
        return size * _BYTE_SECONDS + entries * self.fields["active"] * each / (
            8 if self.is_packed else 1
        )

    @property
    def underflow_risk(self) -> float:
        """The size below which a float may have lost its digits to an underflow on the way."""
        gates = abs(self.fields["gates"]).reshape(-1, 2, 2).astype(float)
        growth = math.prod(np.maximum(1, gates.sum(2).max(1)).tolist())
        return float(np.finfo(self.dtype).tiny) * 2 * len(gates) * growth / tolerance(self.dtype)

    def run(self, x: Numbers, out: Array | None, threads: int, poll: Poll) -> tuple[Any, Doubts]:
        """Return the answer. It lies in `out`, if that holds the kernel's entries as they are."""
        source = self._stored(x)
        target = self._usable(out, source)
        if target is None:
            is_copy = not np.may_share_memory(source, x.array)
            target = source if is_copy else aligned_empty(source.shape, self.dtype)
        state = np.zeros(3, np.int64)
        arrays = {"source": source, "target": target, "count": source.size, "state": state}
        fields = self.fields | arrays | {"threads": threads}
        while state[0] >= 0:
            poll()
            native.run_routine("butterflies", self.arithmetic, fields, Batch(0, 1, 0, 1))
        if self.is_packed:
            target = np.unpackbits(target, bitorder="little").reshape(x.shape)
        if not self.domain.is_float:
            target = self.domain.presented(
                target.view(np.int64) if self.arithmetic == "wrapping" else target
            )
        return target, Doubts(int(state[2]))

    def _usable(self, out: Array | None, source: Array) -> Array | None:
        if out is None or self.is_packed or out.itemsize != self.dtype.itemsize:
            return None
        if not (out.flags.c_contiguous and out.flags.aligned):
            return None
        is_same = out.ctypes.data == source.ctypes.data
        return (
            out.view(self.dtype, np.ndarray)
            if is_same or not np.may_share_memory(out, source)
            else None
        )

    def _stored(self, x: Numbers) -> Array:
        """Return x in the kernel's form. The gates are linear, so residues can stay plain."""
        ring, array = self.domain.ring, x.array
        if not isinstance(ring, Modular | BinaryField):
            return ring.encode(x)
        size = ring.modulus if isinstance(ring, Modular) else 2**ring.degree
        if not (x.field or _is_below(array, size)):
            array = ring.decode(ring.encode(x))
        if self.is_packed:
            return np.packbits(array.astype(np.uint8, copy=False), axis=None, bitorder="little")
        return np.require(array, self.dtype, ["C", "A"])


def _is_below(array: Array, size: int) -> bool:
    """Say whether the entries are integers from 0 up to below the size, by at most one look."""
    if array.dtype.kind not in "biu" or not array.dtype.isnative:
        return False
    if array.dtype.kind == "b" or (array.dtype.kind == "u" and size >= 256**array.itemsize):
        return True
    limit = min(size, np.iinfo(array.dtype).max + 1)
    return int(array.view(f"u{array.itemsize}").max()) < limit


def answer_by(transform: Transform, product: Product, threads: int, poll: Poll) -> Any:
    """Return the product's answer, or None if its floats are in doubt and can be computed again."""
    x, out = product.x, product.out
    values, doubts = transform.run(x, out, threads, poll)
    if doubts and not np.may_share_memory(values, x.array):
        return None
    remedy = "it cannot be repaired, since out= has overwritten x"
    if Doubts.NOT_FINITE in doubts:
        raise InputError(
            f"the Kronecker product is not finite: the input was not, or it overflows "
            f"{values.dtype}; {remedy}. Without out=, the cause is named"
        )
    if doubts and least_size(values, skips_zeros=False) < transform.underflow_risk:
        warn(f"the Kronecker product underflows {values.dtype}, and {remedy}", AccuracyWarning)
    return product.delivered(values)


def transform_of(factors: Sequence[Factor], domain: Domain) -> Transform | None:
    """Return the transform, or None if the kernel does not take these factors in this domain."""
    ring = domain.ring
    if domain.exact or (gates := _gates(factors, ring)) is None:
        return None
    return _in_ring(domain, gates.tobytes())


def _gates(factors: Sequence[Factor], ring: Ring) -> Array | None:
    """Return a gate for each bit of a row, from the lowest. Leading identities are a batch."""
    gates, encoded = list[Array](), dict[Factor, Array]()
    for factor in factors:
        if factor.shape == (2, 2):
            gates.append(
                encoded[factor]
                if factor in encoded
                else encoded.setdefault(factor, factor.over(ring))
            )
        elif not factor.is_identity or (gates and factor.shape[0].bit_count() > 1):
            return None
        elif gates:
            gates += [ring.lift(np.eye(2, dtype=int))] * (factor.shape[0].bit_length() - 1)
    return np.array(gates[::-1], ring.dtype) if gates else None


@lru_cache(64)
def _in_ring(domain: Domain, entries: bytes) -> Transform | None:
    ring = domain.ring
    gates, units = np.frombuffer(entries, ring.dtype).reshape(-1, 4), ring.lift([0, 1, -1])
    fields = {
        "gates": gates,
        "modes": len(gates),
        "units": units,
        "constants": ring.constants,
        "active": int((gates != units[[1, 0, 0, 1]]).any(1).sum()),
        "adds_only": bool((gates[..., None] == units).any(2).all()),
    }
    if isinstance(ring, Modular) and ring.modulus == 2 and len(gates) >= 3:
        # The three lowest modes lie within a byte.
        maps = _byte_maps(gates[3:, :, None] * _NIBBLES, _within_bytes(gates[:3]), 1)
        return Transform(domain, "bytes", fields | maps, np.dtype(np.uint8), is_packed=True)
    if not isinstance(ring, BinaryField):
        return Transform(domain, ring.kernel_name, fields, ring.dtype)
    dtype = np.min_scalar_type(2**ring.degree - 1)
    if dtype.itemsize == 1:
        products = ring.mul(gates[..., None], _NIBBLES.astype(np.uint64) % 2**ring.degree)
    elif fields["adds_only"]:  # Each byte of an element is added by itself.
        products = gates[..., None] * _NIBBLES
    else:
        return None
    products = np.where(gates[..., None] == 1, _NIBBLES, products)  # so that the kernel knows a 1
    return Transform(
        domain, "bytes", fields | _byte_maps(products, _NIBBLES[:0], dtype.itemsize), dtype
    )


def _byte_maps(gates: Array, scale: Array, parts: int) -> dict[str, Any]:
    units = np.array([0 * _NIBBLES, _NIBBLES, _NIBBLES])
    return {
        "gates": gates.astype(np.uint8),
        "modes": len(gates),
        "units": units,
        "scale": scale,
        "parts": parts,
    }


def _within_bytes(gates: Array) -> Array:
    """Return the `ByteMap` of three gates over GF(2), on the bits of a byte."""
    images = _NIBBLES
    for shift, mask, (a, b, c, d) in zip(
        (1, 2, 4), (0x55, 0x33, 0x0F), gates.tolist(), strict=True
    ):
        low, high = images & mask, images >> shift & mask
        images = a * low ^ b * high | (c * low ^ d * high) << shift
    return images
