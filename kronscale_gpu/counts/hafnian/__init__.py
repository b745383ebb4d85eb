"""The hafnian."""

from . import roots, sieve
from .functions import hafnian, hafnian_gradient
from .table import hafnian_table

__all__ = ["hafnian", "hafnian_gradient", "hafnian_table", "roots", "sieve"]
