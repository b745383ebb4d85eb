"""How fast the native kernels are, for estimates and batch sizes.

No exact result depends on these figures. The last bits of a float can, through the batches in which
it is summed, and so can whether it is repaired.
"""

from typing import NamedTuple, Protocol

from ..rings import Floats, Ring

# Beside a Zen 3 core. Each lies between that and a 2 GHz Skylake, which is up to 3 times slower.
SPEEDS = {"avx512clmul": 0.85, "avx512": 0.8, "avx2": 0.65, "neon": 0.5, "portable": 0.25}
_DOUBLES = Floats(float)
_READ_COST = 3  # sums in the cache that take as long as reading a double from memory
SIEVE_POLYNOMIAL = 2**64 + 0x1B  # the sieves' kernels reduce by it with shifts alone


class Prices(NamedTuple):
    """The seconds for one element, in a loop over the cache."""

    sum: float
    product: float  # with the sum that takes it


class PriceList(Protocol):
    def __call__(self, ring: Ring, is_sieve: bool = False) -> Prices: ...


_PRICES = {
    "float32": Prices(6e-11, 7e-11),
    "float64": Prices(1.1e-10, 1.2e-10),
    "complex64": Prices(1.2e-10, 1.7e-10),
    "complex128": Prices(2.3e-10, 3.2e-10),
    "montgomery": Prices(9e-11, 2.6e-10),
    "barrett": Prices(2e-10, 2.3e-9),
    "wrapping": Prices(1.1e-10, 5e-10),
    "binary": Prices(1e-10, 9e-9),
}


def prices(ring: Ring, is_sieve: bool = False) -> Prices:
    if is_sieve and getattr(ring, "polynomial", None) == SIEVE_POLYNOMIAL:
        return Prices(1e-10, 6e-10)
    return _PRICES.get(ring.kernel_name) or Prices(1e-10 * ring.cost, 2e-10 * ring.cost)


def pace_of(listed: PriceList) -> float:
    """Return the factor by which a list stretches a time that is alike in every ring."""
    return listed(_DOUBLES).sum / prices(_DOUBLES).sum


def byte_seconds(listed: PriceList) -> float:
    """Return the time in which a core reads a byte from memory, which is alike in every ring."""
    return _READ_COST * listed(_DOUBLES).sum / 8


def memory_gain(threads: int) -> float:
    """Return how much sooner so many threads move memory than one does. They share its channels."""
    return float(threads**0.6)
