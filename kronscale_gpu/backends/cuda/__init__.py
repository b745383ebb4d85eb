"""The CUDA backend. Nothing here imports CuPy until a driver has been found."""

from .backend import find_backend, model_backend, open_backend
from .driver import copy_beside, empty_beside, row_norms

__all__ = [
    "copy_beside",
    "empty_beside",
    "find_backend",
    "model_backend",
    "open_backend",
    "row_norms",
]
