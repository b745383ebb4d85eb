"""The permanent."""

from . import sieve
from .functions import permanent, permanent_gradient, permanent_minors

__all__ = ["permanent", "permanent_gradient", "permanent_minors", "sieve"]
