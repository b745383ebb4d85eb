"""What a ring is, and how users' arrays become its elements and come back."""

from .base import Array, Poll, Ring
from .binary import BinaryField
from .domain import Domain, choose_domain
from .floats import Floats
from .modular import Modular
from .numbers import Numbers, as_numbers, is_on_device, on_host

__all__ = [
    "Array",
    "BinaryField",
    "Domain",
    "Floats",
    "Modular",
    "Numbers",
    "Poll",
    "Ring",
    "as_numbers",
    "choose_domain",
    "is_on_device",
    "on_host",
]
