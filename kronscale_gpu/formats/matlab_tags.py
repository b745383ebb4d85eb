"""The nesting of a MAT-file's elements. scipy trusts their type codes, and crashes on a bad one."""

import struct
import zlib
from collections.abc import Iterator

from ..errors import InputError
from .unpacking import most_unpacked

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE, _CLASSES_WITH_DATA, _IS_COMPLEX = 5, range(4, 16), 0x800
_MOST_DEPTH = 100


def require_whole_elements(data: bytes) -> None:
    if 0 in data[:4]:  # version 4 has no tags
        return
    order = "<" if data[126:_HEADER_BYTES] == b"IM" else ">"
    for code, body in _elements(memoryview(data)[_HEADER_BYTES:], order, is_padded=False):
        if code == _COMPRESSED:
            unpacked = memoryview(_unpacked(body, most_unpacked(len(data))))
            code, body = next(_elements(unpacked, order, is_padded=False), (0, body))
        _require(code == _MATRIX)
        _check_matrix(body, order, 0)


def _unpacked(body: memoryview, most_bytes: int) -> bytes:
    try:
        unpacked = zlib.decompressobj().decompress(body, most_bytes + 1)
    except zlib.error as error:
        raise InputError(f"it is damaged ({error})") from None
    if len(unpacked) > most_bytes:
        raise InputError(
            f"a variable unpacks to more than the limit of {most_bytes:,} bytes; save it with -v6"
        )
    return unpacked


def _elements(data: memoryview, order: str, is_padded: bool) -> Iterator[tuple[int, memoryview]]:
    while len(data):
        _require(len(data) >= 8)
        code, size = struct.unpack_from(f"{order}II", data)
        if code >> 16:  # up to four bytes share the tag
            yield code & 0xFFFF, data[4 : 4 + (code >> 16)]
            size = 0
        else:
            _require(8 + size <= len(data))
            yield code, data[8 : 8 + size]
        data = data[8 + size + (-size % 8 if is_padded else 0) :]


def _check_matrix(body: memoryview, order: str, depth: int) -> None:
    if not (parts := list(_elements(body, order, is_padded=True))):
        return
    _require(len(parts[0][1]) == 8 and depth < _MOST_DEPTH)
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    has_data = flags & 0xFF in _CLASSES_WITH_DATA
    # After the flags, the shape and the name come any indices, and the real and imaginary parts.
    _require(
        not has_data or len(parts) >= 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _IS_COMPLEX)
    )
    for code, part in parts:
        if code == _MATRIX and not has_data:
            _check_matrix(part, order, depth + 1)
        else:
            _require(code in _PLAIN_TYPES)


def _require(holds: bool) -> None:
    if not holds:
        raise InputError("it is damaged, or is not a MATLAB file (an element has a bad tag)")
