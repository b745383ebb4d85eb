"""The CUDA backend. Nothing here imports CuPy until a driver has been found."""

from .at_once import Prepared, current_card, row_sizes
from .backend import find_backend, model_backend, open_backend
from .driver import copy_beside, empty_beside, entries_at, places_below, set_entries

__all__ = [
    "Prepared",
    "copy_beside",
    "current_card",
    "empty_beside",
    "entries_at",
    "find_backend",
    "model_backend",
    "open_backend",
    "places_below",
    "row_sizes",
    "set_entries",
]
