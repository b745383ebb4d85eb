"""The CUDA backend. Nothing here imports CuPy until a driver has been found."""

from .backend import find_backend, open_backend
from .driver import empty_beside

__all__ = ["empty_beside", "find_backend", "open_backend"]
