"""Formats that are known but not read. Each is refused by its name, and never guessed at."""

import re
from typing import AnyStr

from ..errors import InputError

_AS_TEXT, _AS_GRAPH = "save it as CSV", "save it as GraphML, GML or an edge list"
_BINARY = [
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook", _AS_TEXT),
    (
        rb"(?s)PK\x03\x04.{0,200}(Content_Types|mimetype|xl/|docProps|_rels)",
        "an Excel or other workbook",
        _AS_TEXT,
    ),
    (rb"\x89HDF", "an HDF5 file", _AS_TEXT),
    (rb"(PAR1|ARROW1)[\0-\x1f]", "a Parquet or Feather table", _AS_TEXT),
    (rb"\x80[\x02-\x05]", "a pickle, which is never loaded", "save it as text or .npy"),
    (rb"RD[XA]\d\n|X\n\0\0", "R's own data file", "save it with write.csv"),
    (rb"Octave-1-[LB]", "Octave's binary format", "save it with -v7"),
    (rb"\x28\xb5\x2f\xfd", "compressed by Zstandard", "unpack it first"),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", "unpack it first"),
    (rb"%PDF-", "a PDF document", _AS_TEXT),
    (rb">>(planar|edge)_code", "plantri's binary code", "write graph6, with -g"),
]
_TEXT = [
    (
        r'(?is)(?:\s|//[^\n]*+|/\*.*?\*/)*+(strict\s+)?(di)?graph\s*("[^"]*"|\w*)\s*\{(?!\}|\')',
        "Graphviz's DOT",
        _AS_GRAPH,
    ),
    (r"LEDA\.GRAPH", "a LEDA graph", _AS_GRAPH),
    (r"(?i)dl[\s,]+n[rcm]?\s*=", "UCINET's DL", _AS_GRAPH),
    (r"(?i)nodedef>", "a GDF graph", _AS_GRAPH),
    (r"\(tlp\b", "a Tulip graph", _AS_GRAPH),
    (r"(>>digraph6<<)?&[?-~]+\s*(\n|$)", "nauty's digraph6", _AS_GRAPH),
    (r"Graph \d+, order \d+\.\s+\d+ +:", "a listing by nauty's showg", "pass the graph6 codes"),
    (
        r"(?i)(?:[^\n]*\n){2}[rcpi][suhzr][ae] {8,}\d+ +\d+ +\d+",
        "Harwell-Boeing",
        "take the Matrix Market form",
    ),
    (r"(?i)<(!doctype html|html)", "an HTML page", "download the file itself"),
]


def refuse_binary(data: bytes) -> None:
    _refuse(_BINARY, data[:300])


def refuse_text(opening: str) -> None:
    _refuse(_TEXT, opening)


def _refuse(known: list[tuple[AnyStr, str, str]], opening: AnyStr) -> None:
    for pattern, name, remedy in known:
        if re.match(pattern, opening):
            raise InputError(f"it is {name}, and is not read; {remedy}")
