"""`read_matrix`: which format a file has, and what it becomes."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine.environment import with_default_arithmetic
from ..errors import InputError
from ..files import FilePath
from . import arrays, foreign, octave, pasted
from .hints import Columns, Hints
from .matrix_market import Entries, is_matrix_market, read_matrix_market
from .source import Source, opened
from .tables import read_table

MOST_DENSE = 2048**2  # entries of a sparse file that are returned as a numpy array
_TABLES = ("table", "plain", "csv", "tsv", "text")
_READERS: dict[str, Callable[[Source], Any]] = {
    "mtx": read_matrix_market,
    "npy": arrays.matrix_from_numpy,
    "npz": arrays.matrix_from_numpy,
    "mat": arrays.matrix_from_matlab,
    "octave": octave.read_octave,
    "json": pasted.read_json_matrix,
    "pasted": pasted.read_pasted,
}
FORMATS = (*_TABLES, *_READERS)


@with_default_arithmetic
def read_matrix(
    path: FilePath,
    *,
    format: str | None = None,
    pattern: bool = False,
    header: bool | None = None,
    columns: Columns | None = None,
    comments: bool | None = None,
) -> Any:
    """Read a matrix from a table, or from a file of numpy, MATLAB, Octave or Matrix Market.

    Whatever is left out or reinterpreted is certain, or named in a warning.

    Parameters
    ----------
    path : str or os.PathLike
        The file, which may be compressed, or "-" for standard input.
    format : str, optional
        One of "table", "plain", "mtx", "npy", "npz", "mat", "octave", "json" and "pasted". By
        default the content decides.
    pattern : bool
        Whether every entry that is not zero becomes 1.
    header : bool, optional
        Whether the first row of a table is a header. By default the content decides.
    columns : str or sequence, optional
        The columns to read: names from the header, numbers from 1, or ranges such as "2-".
    comments : bool, optional
        Whether lines that open with ``#``, ``%`` or ``//`` are comments.

    Returns
    -------
    ndarray or scipy sparse array
        The matrix. Whole numbers and fractions in text are exact. Only a sparse file larger than
        2048 x 2048 stays sparse.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "matrix.csv")
    ...     _ = path.write_text("3,5\\n7,9\\n")
    ...     read_matrix(path).tolist()
    [[3, 5], [7, 9]]
    """
    hints = Hints.checked(header, columns, comments)
    with opened(path, format, FORMATS) as source:
        if (format := format or detect(source)) in _TABLES:
            matrix: Any = read_table(source, hints, has_headings=format != "plain")
        else:
            hints.require_none(format)
            matrix = read_entries(source, format)
        values = matrix.values if isinstance(matrix, Entries) else matrix
        if pattern and values.dtype.kind in "fc" and np.isnan(values).any():
            raise InputError("it holds a NaN, which is neither zero nor not; replace it")
        values = (values != 0).astype(np.int64) if pattern else values
        return _assembled(matrix._replace(values=values)) if isinstance(matrix, Entries) else values


def read_entries(source: Source, format: str) -> Any:
    """Read a dense matrix as an array, and a sparse one as Entries."""
    if not hasattr(matrix := _READERS[format](source), "tocoo"):
        return matrix
    matrix.sum_duplicates()
    return Entries(matrix.shape, matrix.row, matrix.col, matrix.data)


def detect(source: Source) -> str:
    if binary := arrays.binary_format(source):
        return binary
    foreign.refuse_text(source.opening)
    if is_matrix_market(source) or source.suffix == ".mtx":
        return "mtx"
    if octave.is_octave(source):
        return "octave"
    opening = pasted.MATHEMATICA_COMMENT.sub("", source.opening[:10_000])
    opening = re.sub(r"(?m)^\s*[#%].*", "", opening).strip()
    if source.suffix == ".json" or re.match(r'\{\s*"|\[\s*\[\s*[\[{]', opening):
        return "json"
    is_from_R = re.match(r"\[,1\]|\[1,\]", opening)
    return "pasted" if pasted.OPENING.match(opening) and not is_from_R else "table"


def _assembled(entries: Entries) -> Any:
    shape, rows, columns, values = entries
    if math.prod(shape) <= max(MOST_DENSE, len(values)):
        matrix = np.zeros(shape, values.dtype)
        matrix[rows, columns] = values
        return matrix
    if values.dtype == object:
        raise InputError("a sparse matrix this large cannot hold fractions or integers past 2^63")
    from scipy.sparse import coo_array

    return coo_array((values, (rows, columns)), shape=shape)
