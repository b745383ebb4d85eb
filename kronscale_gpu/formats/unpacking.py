"""A stream's bytes, read a piece at a time, so that one that unpacks without end is refused."""

import bz2
import gzip
import io
import lzma
import tarfile
from pathlib import PurePosixPath
from typing import IO, Any

from ..errors import InputError, format_bytes

MOST_BYTES = 1 << 31  # once unpacked
FREE_BYTES, MOST_RATIO = 256 * 10**6, 50  # it may unpack to the greater of the two
_PIECE = 1 << 23
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
SUFFIXES = (".gz", ".tgz", ".bz2", ".xz", ".tar")


def most_unpacked(packed: int) -> int:
    return min(MOST_BYTES, max(FREE_BYTES, MOST_RATIO * packed))


def require_unpackable(size: int, packed: int) -> None:
    if size > most_unpacked(packed):
        raise InputError(
            f"it unpacks to over {format_bytes(most_unpacked(packed))}, which is the limit for a "
            f"file of {format_bytes(packed)}; unpack it first"
        )


def read_all(stream: IO[bytes], start: bytes = b"", packed: int | None = None) -> bytes:
    whole = io.BytesIO()
    whole.write(start)
    while piece := stream.read(_PIECE):
        if len(piece) == _PIECE and piece.isspace():
            raise InputError(
                f"it holds {format_bytes(_PIECE)} of blanks in a row, which is over the limit"
            )
        if packed is not None:
            require_unpackable(whole.tell() + len(piece), packed)
        whole.write(piece)
    return whole.getvalue()


def unpacked(data: bytes) -> bytes:
    for magic, opener in _OPENERS.items():
        if data.startswith(magic):
            try:
                data = read_all(opener(io.BytesIO(data)), packed=len(data))
            except (OSError, lzma.LZMAError) as error:
                raise InputError(f"its compression is damaged ({error})") from None
            break
    return _from_archive(data) if data[257:262] == b"ustar" and b"\0" in data[:257] else data


def _from_archive(data: bytes) -> bytes:
    """Return a tar's one file or, as SuiteSparse packs them, that with its folder's name."""
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            files = {
                PurePosixPath(member.name): member
                for member in archive
                if member.isfile() and not member.sparse
            }
            names = [name for name in files if not name.name.startswith("._")]
            names = [name for name in names if name.name == f"{name.parent.name}.mtx"] or names
            if len(names) != 1:
                raise InputError(
                    f"it is a tar archive of {len(names)} files; unpack it, and name one"
                )
            return data[files[names[0]].offset_data :][: files[names[0]].size]
    except tarfile.TarError as error:
        raise InputError(f"the tar archive is damaged ({error})") from None
