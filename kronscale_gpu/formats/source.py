"""A file's bytes and lines, however it was compressed, encoded or pasted."""

import gc
import json
import os
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from ..caching import cached_property
from ..errors import InputError, brief, one_of, warn
from ..files import FilePath, naming
from . import foreign
from .unpacking import SUFFIXES, read_all, unpacked

_OPENING = 1 << 16  # characters, by which a format is known
MOST_SIZE = 10**7  # rows, columns or vertices that a header may declare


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
        self.name, self.data, path = name, unpacked(data), Path(name.lower())
        while path.suffix in SUFFIXES:
            path = path.with_suffix("")
        self.suffix = path.suffix
        foreign.refuse_binary(self.data)

    @cached_property
    def text(self) -> str:
        """The decoded text, with Unix line ends."""
        from bs4 import UnicodeDammit  # It takes long to import, and most calls read no file.

        # Excel and Notepad save Windows-1252. Latin-1 takes the five bytes that this lacks.
        encodings = [json.detect_encoding(self.data), "cp1252", "latin-1"]
        text = UnicodeDammit(self.data, encodings).unicode_markup or ""
        if "\0" in text:
            raise InputError("it is damaged, or a binary file of an unknown kind; save it as text")
        return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def opening(self) -> str:
        """The start of the text, without blanks or a Markdown fence before it."""
        return re.sub(r"^```[\w-]*\s*\n\s*", "", self.text.lstrip()[:_OPENING])

    @cached_property
    def lines(self) -> list[Line]:
        """The lines that are neither blank nor a Markdown fence."""
        numbered = enumerate(self.text.split("\n"), 1)
        kept = [Line(number, text) for number, text in numbered if text and not text.isspace()]
        if "```" in self.text:
            kept = [line for line in kept if not re.fullmatch(r"```[\w-]*", line.text.strip())]
        if not kept:
            raise InputError("the file is empty")
        return kept

    def without_comments(self, *openings: str) -> list[Line]:
        lines = [line for line in self.lines if not line.text.lstrip().startswith(openings)]
        if not lines:
            raise InputError("the file is empty but for comments")
        return lines

    def caution(self, line: Line | None, message: str) -> None:
        warn(f"{self.name}: {f'line {line.number}: ' if line else ''}{message}", UserWarning)


def standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.closed:
        raise InputError("standard input is closed; name a file in place of -")
    return sys.stdin.buffer


@contextmanager
def opened(
    path: FilePath, format: str | None = None, formats: Collection[str] = (), start: bytes = b""
) -> Iterator[Source]:
    """Open a file, and name it in any error. "-" is standard input, of which `start` has
    been read.
    """
    if format is not None:
        one_of(format, "format", formats)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={brief(path)}; pass the name of a file, or - for standard input")
    name = "standard input" if path == "-" else os.fspath(path)
    with ExitStack() as stack:
        stream = standard_input() if path == "-" else stack.enter_context(open(path, "rb"))
        stack.enter_context(naming(name))
        if gc.isenabled():  # it would go through a large file's rows again and again
            gc.disable()
            stack.callback(gc.enable)
        yield Source(name, read_all(stream, start))
