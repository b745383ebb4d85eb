"""What every stored format shares: versions, errors that name the file, numbers in JSON."""

import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .errors import InputError, brief

FilePath = str | os.PathLike[str]


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Turn whatever a damaged file causes into an InputError that names the file."""
    try:
        yield
    except KeyError as missing:
        raise InputError(f"{path}: the entry {missing} is missing") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        ValueError,
        TypeError,
        ArithmeticError,
        EOFError,
        RecursionError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is damaged, or is another kind of file ({error})") from None


def require_version(header: Any, kind: str, newest: int) -> None:
    if not isinstance(header, dict) or header.get("format") != kind:
        raise InputError(f'it is not a "{kind}" file')
    if header["version"] not in range(1, newest + 1):
        raise InputError(
            f"it has version {brief(header['version'])}, but this release reads up to version "
            f"{newest}; upgrade kronscale"
        )


def require_pickle_version(state: dict[str, Any], newest: int) -> None:
    require_version({"format": "pickle", "version": state.get("version", 1)}, "pickle", newest)


def to_json(value: Any) -> Any:
    """Convert numbers that JSON lacks or would round to text: "1/4", "(1+2j)", long integers."""
    if isinstance(value, list):
        return [to_json(entry) for entry in value]
    if isinstance(value, np.longdouble):
        return as_text(Fraction(*value.as_integer_ratio()))
    is_plain = isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53)
    return value if is_plain else as_text(value)


def as_text(number: Any) -> str:
    """Return str(number). Integers go through Decimal, which has no limit on their digits."""
    if not isinstance(number, int | Fraction):
        return str(number)
    return "/".join(str(Decimal(part)) for part in number.as_integer_ratio()).removesuffix("/1")


def parse_integer(text: str) -> int:
    """Return int(text), whatever Python's limit on its digits."""
    return int(Decimal(text)) if re.fullmatch(r"[+-]?\d{600,}", text) else int(text)


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [from_json(entry) for entry in value]
    if not isinstance(value, str):
        return value
    if "j" in value:
        return complex(value)
    numerator, *denominator = map(parse_integer, value.split("/", 1))
    return Fraction(numerator, *denominator) if denominator else numerator
