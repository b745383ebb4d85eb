"""The permanent."""

from . import sieve
from .functions import permanent, permanent_gradient

__all__ = ["permanent", "permanent_gradient", "sieve"]
