"""Tables that hold nothing but plain numbers, which numpy reads many times as fast.

Whatever is in any doubt gives None, and goes to the parsers that can name a bad line.
"""

import io
import re
import warnings
from typing import Any

import numpy as np

from ..rings import Array

_WHOLE = b"0123456789+-,; \t\r\n"


def kind_of(body: bytes) -> Any:
    """Return the dtype for the text's numbers, or None if it holds anything else."""
    others = body.translate(None, _WHOLE)
    return None if others.translate(None, b".eE") else float if others else np.int64


def loaded(body: bytes, dtype: Any, **options: Any) -> Array | None:
    try:
        with warnings.catch_warnings(action="error"):
            return np.loadtxt(io.BytesIO(body), dtype, comments=None, encoding="latin-1", **options)
    except (ValueError, Warning):
        return None


def as_written(values: Array | None, body: bytes) -> Array | None:
    """Return the values as cells.py would read them, or None if one may be out of range."""
    if values is None or values.dtype.kind != "f" or not values.size:
        return values
    if not max(values.max(), -values.min()) < 1e15:
        return None
    if not values.all() and any(
        re.search(pattern, body) for pattern in (rb"e-0*[1-9]\d\d", rb"E-0*[1-9]\d\d")
    ):
        return None
    is_whole = all((part == np.rint(part)).all() for part in (values.flat[:100], values))
    return values.astype(np.int64) if is_whole else values


def bare_table(data: bytes) -> Array | None:
    """Read a table of plain numbers, perhaps under comments, names, or pandas's headings."""
    top = re.match(rb"(?:\xef\xbb\xbf)?(?:# (?!name:)[^\r\n]*\r?\n)*([^\r\n]*)\r?\n", data)
    if not top:
        return None
    first = top[1].decode("latin-1")
    separator = next((mark for mark in ";\t," if mark in first), None)
    cells = first.split(separator)
    has_index = cells == ["", *map(str, range(len(cells) - 1))]
    has_names = all(re.fullmatch(r'"?[A-Za-z_]+\d+"?', cell) for cell in cells)
    body = data[top.end() if has_index or has_names else top.start(1) :]
    if len(cells) < 4 or not (dtype := kind_of(body)):
        return None
    values = as_written(loaded(body, dtype, delimiter=separator, ndmin=2), body)
    if values is None or values.shape[1] != len(cells):
        return None
    values = np.ascontiguousarray(values[:, has_index:])
    edges = (values[0, :3].tolist(), values[:3, 0].tolist())
    may_have_headings = len(values) != values.shape[1] and any(
        edge in ([0, 1, 2], [1, 2, 3]) for edge in edges
    )
    return None if may_have_headings or len(values) < 3 else values


def bare_pairs(data: bytes) -> Array | None:
    """Read many lines of two integers, as Python writes them, perhaps under comments."""
    top = re.match(rb"(?:# [^\r\n]*\r?\n)*([^\r\n]*)", data)
    assert top
    body, separator = data[top.start(1) :], "," if b"," in top[1] else None
    if (
        len(body) < 1000
        or kind_of(body) is not np.int64
        or re.search(rb"0(?<![0-9]0)[0-9]|\+|-0", body)
    ):
        return None
    pairs = loaded(body, np.int64, delimiter=separator, ndmin=2)
    is_pairs = (
        pairs is not None and pairs.shape[1] == 2 and pairs[0, 1] != len(pairs) - 1
    )  # no counts
    return pairs if is_pairs else None
