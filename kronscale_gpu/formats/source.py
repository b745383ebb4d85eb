"""A file's bytes and lines, however it was compressed, encoded or pasted."""

import codecs
import gzip
import io
import os
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, brief, one_of, warn
from ..files import FilePath, naming

MOST_BYTES = 1 << 31  # once decompressed
MOST_SIZE = 10**7  # rows, columns or vertices that a header may declare
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


class Line(NamedTuple):
    number: int
    text: str

    def fault(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")

    def whole(self, word: str, what: str, least: int = 0, most: int = MOST_SIZE) -> int:
        if not re.fullmatch(r"[+-]?\d{1,30}", word):
            raise self.fault(f"{what} is {brief(word)}, which is not a whole number")
        if not least <= int(word) <= most:
            raise self.fault(f"{what} is {word}, but it must be from {least} to {most:,}")
        return int(word)

    def words(self, count: int, form: str) -> list[str]:
        if len(words := self.text.split()) != count:
            raise self.fault(f'found {brief(self.text.strip())}, but the line must be "{form}"')
        return words


class Source:
    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        if data.startswith(b"\x1f\x8b"):
            try:
                data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
            except gzip.BadGzipFile as error:
                raise InputError(f"its compression is damaged ({error})") from None
            if len(data) > MOST_BYTES:
                raise InputError("it unpacks to over 2 GB, which is the limit")
        self.data = data
        self.suffix = Path(name.lower().removesuffix(".gz")).suffix

    @cached_property
    def text(self) -> str:
        data = self.data
        encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
        if not encoding and data[:2].count(0) == 1:  # UTF-16 without its mark
            encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise InputError(f"it is damaged: it is not valid {encoding}") from None
            text = data.decode("cp1252", "backslashreplace")  # only labels and titles depend on it
        if "\0" in text:
            raise InputError("it is a binary file of a kind that is not known; save it as text")
        return text.replace("\ufeff", "").rstrip("\x1a")

    @cached_property
    def lines(self) -> list[Line]:
        """Those that are not blank, nor a Markdown fence."""
        numbered = map(Line._make, enumerate(re.split(r"\r\n|\r|\n", self.text), 1))
        kept = [line for line in numbered if line.text.strip() and not _is_fence(line.text)]
        if not kept:
            raise InputError("the file is empty")
        return kept

    def without_comments(self, *openings: str) -> list[Line]:
        lines = [line for line in self.lines if not line.text.lstrip().startswith(openings)]
        if not lines:
            raise InputError("the file is empty but for comments")
        return lines

    def caution(self, line: Line, doubt: str) -> None:
        warn(f"{self.name}: line {line.number}: {doubt}", UserWarning)


def _is_fence(text: str) -> bool:
    return bool(re.fullmatch(r"```[\w-]*", text.strip()))


@contextmanager
def opened(
    path: FilePath, format: str | None = None, formats: Collection[str] = ()
) -> Iterator[Source]:
    """Errors raised inside name the file. "-" is standard input."""
    if format is not None:
        one_of(format, "format", formats)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={brief(path)}; pass the name of a file, or - for standard input")
    name = "standard input" if path == "-" else os.fspath(path)
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    with naming(name):
        yield Source(name, data)
