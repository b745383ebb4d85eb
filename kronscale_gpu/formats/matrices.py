"""`read_matrix`: which format a file has, and what it becomes."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import FilePath
from . import arrays, pasted
from .matrix_market import BANNER, Entries, read_matrix_market
from .source import Source, opened
from .tables import read_table

MOST_DENSE = 2048**2  # entries of a sparse file that are returned as a numpy array
FORMATS: dict[str, Callable[[Source], Any]] = {
    "table": read_table,
    "plain": lambda source: read_table(source, has_headings=False),
    "mtx": read_matrix_market,
    "npy": arrays.matrix_from_numpy,
    "npz": arrays.matrix_from_numpy,
    "mat": arrays.matrix_from_matlab,
    "json": pasted.read_json_matrix,
    "pasted": pasted.read_pasted,
}
FORMATS |= dict.fromkeys(("csv", "tsv", "text"), read_table)


def read_matrix(path: FilePath, *, format: str | None = None, pattern: bool = False) -> Any:
    """The matrix in a file, or on standard input for "-". docs/formats.md lists the formats.

    It is a numpy array, with exact integers and fractions, unless a sparse file is larger than
    2048 x 2048: that stays a scipy sparse array. With `pattern`, what is not zero becomes 1.
    """
    with opened(path, format, FORMATS) as source:
        matrix = FORMATS[format or detect(source)](source)
        if hasattr(matrix, "tocoo"):
            matrix.sum_duplicates()
            matrix = Entries(matrix.shape, matrix.row, matrix.col, matrix.data)
        values = matrix.values if isinstance(matrix, Entries) else matrix
        if pattern and values.dtype.kind in "fc" and np.isnan(values).any():
            raise InputError("it holds a NaN, which is neither zero nor not; replace it")
        values = (values != 0).astype(np.int64) if pattern else values
        return _assembled(matrix._replace(values=values)) if isinstance(matrix, Entries) else values


def detect(source: Source) -> str:
    for magic, name in ((arrays.NPY, "npy"), (arrays.ZIP, "npz"), (arrays.MATLAB, "mat")):
        if source.data.startswith(magic) and (name != "mat" or b"MAT-file" in source.data[:30]):
            return name
    if source.suffix == ".mat" and b"\0" in source.data[:4] and b"\0\0" in source.data[:20]:
        return "mat"  # version 4 has no magic
    if source.lines[0].text.lstrip().lower().startswith(BANNER) or source.suffix == ".mtx":
        return "mtx"
    opening = "\n".join(line.text for line in source.without_comments("#", "%")[:5])
    if source.suffix == ".json" or re.match(r'\s*(\{\s*"|\[\s*\[\s*[\[{])', opening):
        return "json"
    return "pasted" if pasted.OPENING.match(opening) else "table"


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
