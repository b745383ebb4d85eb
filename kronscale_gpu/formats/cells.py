"""Numbers as people write them."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import brief
from ..rings import Array, as_numbers
from .source import Line

_LONGEST = 100_000  # characters; reading a longer integer is no longer linear
_SIGNS = str.maketrans({"−": "-", "–": "-", "﹣": "-", "－": "-", "＋": "+", "．": ".", "⁄": "/"})
_UNSIGNED = r"(?:\d++/\d++|(?:\d++\.?+\d*+|\.\d++)(?:[ed][+-]?\d{1,6}+)?+)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_COMPLEX = re.compile(
    rf"(?:([+-]?{_UNSIGNED})(?=[+-]))?(\+-|[+-]?)({_UNSIGNED})?\*?(?:[ij]|im)(/\d+)?"
)
_MISSING = re.compile(r"[+-]?(?:nan|inf|infinity|∞)|n/?a|null|none|#\S+|-+|\?")
_TRUTHS = {"true": 1, "false": 0}


def _plain(text: str) -> str:
    text = text.strip().translate(_SIGNS).lower()
    if "*^" in text or "`" in text or "//" in text:  # Mathematica's floats, and Julia's fractions
        text = re.sub(r"(?<=[\d.])`[\d.]*", "", text).replace("*^", "e").replace("//", "/")
    return re.sub(r" ?([+*-]) ?", r"\1", " ".join(text.split())) if " " in text else text


def _real(text: str) -> Any:
    """Parse a real number. A whole one is an int however it is written, unless its text
    rounded it.
    """
    if "/" in text:
        numerator, denominator = (int(Decimal(part)) for part in text.split("/"))
        return (
            Fraction(numerator, denominator)
            if numerator % denominator
            else numerator // denominator
        )
    exact = Decimal(text.replace("d", "e"))
    is_spelt_out = len(text) > exact.adjusted() or exact.adjusted() < 15
    if is_spelt_out and exact == exact.to_integral_value():
        return int(exact)
    if not 0 < abs(value := float(exact)) < math.inf:
        raise OverflowError
    return value


def parse(text: str) -> Any:
    """Parse a number, or return None if the text is not one."""
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    if len(text := _plain(text)) > _LONGEST:
        return None
    try:
        if _REAL.fullmatch(text):
            return _real(text)
        bare = text[1:-1].strip() if text[:1] + text[-1:] == "()" else text
        if parts := _COMPLEX.fullmatch(bare):
            real, sign, size, divisor = parts.groups()
            imaginary = _real(size or "1") / int((divisor or "/1")[1:])
            return complex(_real(real or "0"), -imaginary if "-" in sign else imaginary)
    except (OverflowError, ZeroDivisionError, ValueError):
        return None
    return _TRUTHS.get(text)


def looks_like_data(text: str) -> bool:
    """Say whether this is a number, or a mark for a missing one. A lone i or j is a name."""
    plain = _plain(text.replace(",", "."))
    return plain not in ("i", "j", "im") and bool(
        parse(plain) is not None or _MISSING.fullmatch(plain) or _REAL.fullmatch(plain)
    )


def number(text: str, line: Line, column: int | None = None) -> Any:
    if (value := parse(text)) is not None:
        return value
    place = "" if column is None else f" in column {column}"
    if not text.strip():
        raise line.fault(f"the cell{place} is empty; write 0 if that is what it means")
    if text.strip() in ("...", "…", "⋯"):
        raise line.fault("the matrix was printed with entries left out; save it to a file instead")
    if _REAL.fullmatch(_plain(text)) or _MISSING.fullmatch(_plain(text)):
        raise line.fault(f"{brief(text.strip())}{place} is not a finite number within range")
    raise line.fault(
        f"{brief(text.strip())}{place} is not a number; write them as in -1234.5, 3/4 or 1+2i"
    )


def as_array(values: Sequence[Any]) -> Array:
    """Return int64 where that is enough, objects for other exact numbers, and else floats."""
    return as_numbers(list(values), "the matrix").array if values else np.zeros(0, np.int64)


def require_rectangle(rows: Sequence[tuple[Line, Sequence[Any]]]) -> None:
    first, width = rows[0][0], len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise line.fault(
                f"the row has {len(cells)} entries, but that on line {first.number} has {width}"
            )
