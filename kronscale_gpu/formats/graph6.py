"""nauty's graph6 and sparse6: a graph a line."""

import re
from typing import Any

from ..errors import brief
from .graph_files import MOST_ISOLATED
from .source import Line

_HEADER = re.compile(r">>(graph|sparse)6<<")


def is_code(text: str) -> bool:
    """Say whether the text is a graph's code, perhaps with numbers after it."""
    if _HEADER.match(text):
        return True
    code, *rest = text.split() or [""]
    if not re.fullmatch(r":?[?-~]+", code) or not all(word.isdigit() for word in rest):
        return False
    count = ord(code[0]) - 63
    return (
        not rest
        if code[0] == ":"
        else count == 63 or len(code) == 1 + -(-count * (count - 1) // 12)
    )


def graphs_on(line: Line) -> list[Any]:
    """Return the line's graph in a list, which is empty if the line is only the header."""
    import networkx

    if not (words := _HEADER.sub("", line.text).split()):
        return []
    code = words[0]
    try:
        if re.fullmatch(r"[?-~]+", code):
            return [networkx.from_graph6_bytes(code.encode())]
        if re.fullmatch(r":[?-~]+", code) and _order(code[1:]) <= MOST_ISOLATED + len(code):
            return [networkx.from_sparse6_bytes(code.encode())]
    except (networkx.NetworkXError, IndexError):
        pass
    raise line.fault(
        f"{brief(code)} is not a graph6 or sparse6 code of the length that it declares"
    )


def _order(code: str) -> int:
    digits = code[2:8] if code.startswith("~~") else code[1:4] if code[0] == "~" else code[0]
    return sum(ord(digit) - 63 << 6 * place for place, digit in enumerate(reversed(digits)))
