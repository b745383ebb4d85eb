"""The permanent."""

from . import roots, sieve
from .functions import permanent, permanent_gradient, permanent_minors

__all__ = ["permanent", "permanent_gradient", "permanent_minors", "roots", "sieve"]
