"""The hafnian."""

from . import sieve
from .functions import hafnian, hafnian_gradient

__all__ = ["hafnian", "hafnian_gradient", "sieve"]
