"""numpy's own files. Nothing is ever unpickled."""

import numpy as np

from ..errors import InputError
from ..files import FilePath, naming
from ..rings import Array


def read_arrays(path: FilePath) -> dict[str, Array]:
    """The arrays of a .npz file by name, or that of a .npy file, mapped and not read."""
    with naming(path):
        with open(path, "rb") as file:
            magic = file.read(6)
        if magic == b"\x93NUMPY":
            return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
        if not magic.startswith(b"PK"):
            raise InputError("it is neither a .npy nor a .npz file")
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
