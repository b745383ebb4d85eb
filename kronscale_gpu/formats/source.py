"""A file's bytes and lines, however it was compressed, encoded or pasted."""

import codecs
import gc
import io
import json
import os
import re
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..caching import cached_property
from ..errors import InputError, brief, one_of, warn
from ..files import FilePath, naming
from . import foreign
from .unpacking import SUFFIXES, read_all, unpacked

_OPENING = 1 << 16  # bytes, by which a format is known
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
        return _decoded(self.data)

    @cached_property
    def opening(self) -> str:
        """The start of the text, without blanks or a Markdown fence before it."""
        text = _decoded(self.data, _OPENING).lstrip() or self.text.lstrip()[:_OPENING]
        return re.sub(r"^```[\w-]*\s*\n\s*", "", text)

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


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as the accented letters that Excel and Notepad save."""
    if error.encoding != "utf-8":
        raise InputError(f"it is damaged: it is not valid {error.encoding}")
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("kronscale", _as_cp1252)


def _decoded(data: bytes, characters: int = -1) -> str:
    stream = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), "kronscale")
    if "\0" in (text := stream.read(characters)):
        raise InputError("it is a binary file of a kind that is not known; save it as text")
    return text.replace("\ufeff", "").rstrip("\x1a")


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
