"""numpy's, scipy's and MATLAB's own files. Nothing is ever unpickled."""

import io
import math
import tokenize
import warnings
import zipfile
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..files import FilePath, naming
from ..rings import Array
from .matlab_tags import require_whole_elements
from .source import MOST_SIZE, Source, opened
from .unpacking import require_unpackable

NPY, ZIP, MATLAB = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB "


def read_arrays(path: FilePath) -> dict[str, Array]:
    """Return the arrays of a .npz file by name, or that of a .npy file, mapped if it can be."""
    if path != "-":
        with naming(path), open(path, "rb") as file:
            if file.peek(6).startswith(NPY) and file.seekable():
                return {"": _load(path, "r")}
    with opened(path) as source:
        return numpy_arrays(source)


def numpy_arrays(source: Source) -> dict[str, Array]:
    if source.data.startswith(NPY):
        return {"": _load(io.BytesIO(source.data))}
    if not source.data.startswith(ZIP):
        raise InputError("it is neither a .npy nor a .npz file")
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            members = archive.infolist()
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError("it is a zip archive, but no .npz; unpack it, and name one file")
            require_unpackable(sum(member.file_size for member in members), len(source.data))
            return {m.filename[:-4]: _load(archive.open(m)) for m in members}
    except (OSError, RuntimeError) as error:  # of encryption, and of unknown compressions
        raise InputError(f"the archive cannot be read ({error})") from None


def _load(file: Any, mmap_mode: Any = None) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers from Python 2
            return np.load(file, mmap_mode, allow_pickle=False)
    except (SyntaxError, tokenize.TokenError, MemoryError):
        raise InputError("its header is damaged, or declares more than memory holds") from None
    except ValueError as error:
        if "object" in str(error).lower():
            raise InputError("it holds pickled objects, never loaded; save it as text") from None
        raise


def binary_format(source: Source) -> str | None:
    for magic, name in ((NPY, "npy"), (ZIP, "npz"), (MATLAB, "mat")):
        if source.data.startswith(magic) and (name != "mat" or b"MAT-file" in source.data[:30]):
            return name
    is_first = source.suffix == ".mat" and b"\0" in source.data[:4] and b"\0\0" in source.data[:20]
    return "mat" if is_first else None  # version 4 has no magic


def matrix_from_numpy(source: Source) -> Any:
    arrays = numpy_arrays(source)
    if not {"format", "shape", "data"} <= set(arrays):
        return the_matrix(source, arrays)
    from scipy.sparse import load_npz

    if arrays["shape"].max() > MOST_SIZE:
        raise InputError(
            f"it declares the shape {arrays['shape']}, above the limit of {MOST_SIZE:,}"
        )
    return _checked_sparse(load_npz(io.BytesIO(source.data)))


def matrix_from_matlab(source: Source) -> Any:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        listed = whosmat(io.BytesIO(source.data))
        require_whole_elements(source.data)
        if any(
            max(shape, default=0) > MOST_SIZE
            or (kind != "sparse" and math.prod(shape) > 1100 * len(source.data))
            for _, shape, kind in listed
        ):
            raise InputError("it declares a matrix far larger than the file")
        numeric = [
            name
            for name, _, kind in listed
            if kind not in ("char", "cell", "object", "function", "opaque")
        ]
        variables = loadmat(io.BytesIO(source.data), variable_names=numeric)
    except NotImplementedError:
        raise InputError("it has MATLAB's version 7.3; save it again with -v7") from None
    except (MatReadError, OSError, IndexError, UnboundLocalError) as error:
        raise InputError(f"it is damaged, or is not a MATLAB file ({error})") from None
    found = {name: variables[name] for name in numeric if not variables[name].dtype.names}
    for name in set(numeric) - set(found):  # a struct, such as SuiteSparse's Problem
        if "A" in variables[name].dtype.names and variables[name].size == 1:
            found.setdefault("A", variables[name]["A"].item())
    if numeric and not found:
        raise InputError('it holds only a struct with no field "A"; save the matrix by itself')
    matrix = the_matrix(source, found)
    return _checked_sparse(matrix) if hasattr(matrix, "tocoo") else matrix


def _checked_sparse(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):  # scipy trusts the indices otherwise
        matrix.check_format(full_check=True)
    return matrix.tocoo()


def the_matrix(source: Source, variables: dict[str, Any]) -> Any:
    names = [name for name, value in variables.items() if value.ndim >= 2]
    for is_likelier in (
        lambda name: math.prod(variables[name].shape) != 1,
        lambda name: name in ("A", "matrix"),
    ):
        names = list(filter(is_likelier, names)) or names
    if len(names) != 1:
        found = ", ".join(
            f"{name or 'an array'} of shape {value.shape}" for name, value in variables.items()
        )
        raise InputError(f'it holds {found or "no numbers"}; keep one matrix, or call it "A"')
    if (dtype := variables[names[0]].dtype).kind not in "biufc":
        raise InputError(f"it holds dtype {dtype}, not numbers")
    if others := [
        name
        for name, value in variables.items()
        if name != names[0] and min(value.shape, default=0) > 1 < value.ndim
    ]:
        source.caution(
            None,
            f"{brief(names[0])} is read, and the matrix {brief(others[0])} is left out; keep one "
            "alone",
        )
    return variables[names[0]]
