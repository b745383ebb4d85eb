"""What the command says on standard error."""

import re
import sys
from argparse import Namespace

from ..engine import Options

_RENAMED = {"ring": "mod", "client": "scheduler", "tree_decomposition": "td"}
_KEYWORDS = [
    *Options.__annotations__,
    *"tree_decomposition method format directed decomposition layout order".split(),  # noqa: SIM905
    *"header columns comments rows cols repeats loop pattern rtol card cards depth".split(),  # noqa: SIM905
]
_KEYWORD = re.compile(
    rf"""(?<![\w(/'"-])({"|".join(_KEYWORDS)})=("[\w-]+"|'[^']*'|[\w+-]+(?:\.\w+)?)?"""
)


def tell(kind: str, message: object) -> None:
    """Print one of the library's messages, with the keywords that it names turned into flags."""
    text = (
        str(message)
        .replace('ring="exact"', "--exact")
        .replace("with decomposition=None", "without --decomposition")
    )
    text = re.sub(r"Decomposition\.(\w+)\((\d+)\) holds", r"--decomposition \1:\2 holds", text)
    text = _KEYWORD.sub(_as_flag, text).replace("tree_decomposition", "--td")
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    say(f"{kind}: {text}")


def _as_flag(keyword: re.Match[str]) -> str:
    name, value = _RENAMED.get(keyword[1], keyword[1]).replace("_", "-"), keyword[2] or ""
    if value in ("True", "False"):
        return f"--{'no-' if value == 'False' else ''}{name}"
    return f"--{name} {value.strip(chr(34))}".rstrip()


def say(text: str) -> None:
    if sys.stderr:  # or print would take standard output
        print(f"kronscale: {text}", file=sys.stderr)


def note_read(arguments: Namespace, what: str) -> None:
    """Record what was read for --json, and tell a person at once, who can stop a misread run."""
    arguments.read = what
    if sys.stderr and sys.stderr.isatty():
        say(f"read {what}")


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"
