"""What a ring is, and how users' arrays become its elements and come back."""

from .base import Array, Poll, Ring
from .binary import BinaryField
from .devices import is_on_device, on_host
from .domain import Domain, choose_domain
from .floats import Floats
from .modular import Modular
from .numbers import Input, Numbers
from .parsing import as_array, as_numbers

__all__ = [
    "Array",
    "BinaryField",
    "Domain",
    "Floats",
    "Input",
    "Modular",
    "Numbers",
    "Poll",
    "Ring",
    "as_array",
    "as_numbers",
    "choose_domain",
    "is_on_device",
    "on_host",
]
