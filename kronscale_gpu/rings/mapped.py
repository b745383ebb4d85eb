"""Arrays that are views of a memory-mapped file, described so that another process can map them."""

from typing import Any, NamedTuple, Self

import numpy as np


class MappedView(NamedTuple):
    path: str
    offset: int  # of the first entry in the file
    dtype: str
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def of(cls, array: Any) -> Self | None:
        root = array
        while isinstance(getattr(root, "base", None), np.ndarray):
            root = root.base
        if not (isinstance(root, np.memmap) and root.filename):
            return None
        offset = root.offset + array.ctypes.data - root.ctypes.data
        return cls(str(root.filename), offset, array.dtype.str, array.shape, array.strides)

    def opened(self) -> np.ndarray:
        """Map the same view here, or raise FileNotFoundError."""
        try:
            file = np.memmap(self.path, np.uint8, "r")
            return np.ndarray(self.shape, self.dtype, file, self.offset, self.strides)
        except (OSError, ValueError, TypeError):
            raise FileNotFoundError(self.path) from None
