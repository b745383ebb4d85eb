"""Decompositions on disk, as docs/formats.md describes them."""

import json
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, brief, one_of
from ...files import FilePath, from_json, require_version, to_json
from ...rings import BinaryField, Modular, Ring
from ...rings.domain import named_ring
from .formulas import FORMULAS

FORMAT, VERSION = "kronscale-decomposition", 1
_NAMES = ("U", "V", "W", "scale")


class Stored(NamedTuple):
    d: int | None  # None if the file has only the matrices
    rank: int | None
    formula: str | None
    field: Ring | None
    matrices: tuple[Any, ...] = ()  # U, V, W and the scale

    def require_matching(self, d: int, rank: int) -> None:
        if self.d not in (None, d) or self.rank not in (None, rank):
            raise InputError(
                f"it declares P_{self.d} and rank {self.rank}, but its matrices are for P_{d} and "
                f"have rank {rank}"
            )


def suffix_of(path: FilePath) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".json", ".npz"):
        raise InputError(f"cannot save to {path}: the name must end in .json or .npz")
    return suffix


def write(path: FilePath, stored: Stored) -> None:
    suffix = suffix_of(path)
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "tensor": f"P_{stored.d}"}
    header |= {"formula": stored.formula} if stored.formula else {"rank": stored.rank}
    if isinstance(stored.field, Modular):
        header["modulus"] = stored.field.modulus
    if isinstance(stored.field, BinaryField):
        header["polynomial"] = hex(stored.field.polynomial)
    arrays = {}
    for name, value in zip(_NAMES, map(np.asarray, stored.matrices), strict=False):
        if suffix == ".npz" and value.ndim and value.dtype != object:
            arrays[name] = value
        else:
            header[name] = to_json(value.tolist())
    with open(path, "wb") as file:
        if suffix == ".json":
            file.write(json.dumps(header).encode() + b"\n")
        else:
            np.savez_compressed(file, allow_pickle=False, header=json.dumps(header), **arrays)


def read(path: FilePath) -> Stored:
    if zipfile.is_zipfile(path):
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: _array(archive, name) for name in _NAMES if name in archive}
            if "header" not in archive and {"U", "V", "W"} <= arrays.keys():  # a plain np.savez
                return Stored(
                    None, None, None, None, (*map(arrays.get, "UVW"), arrays.get("scale", 1))
                )
            header = json.loads(str(archive["header"]) if "header" in archive else "{}")
    else:
        header, arrays = json.loads(Path(path).read_bytes()), {}
    if isinstance(header, dict) and "format" not in header and "A" in header:
        header = _from_complexity_pairs(header)
    require_version(header, FORMAT, VERSION)
    if not (tensor := re.fullmatch(r"P_(\d{1,5})", str(header["tensor"]))):
        raise InputError(f"it decomposes {brief(header['tensor'])}, which is not a tensor P_d")
    if "formula" in header:
        return Stored(int(tensor[1]), None, one_of(header["formula"], "formula", FORMULAS), None)
    field: Ring | None = None
    if "modulus" in header:
        field = named_ring(header["modulus"])
    if "polynomial" in header:
        field = BinaryField(int(header["polynomial"], 16))
    matrices = tuple(arrays[name] if name in arrays else from_json(header[name]) for name in _NAMES)
    return Stored(int(tensor[1]), header.get("rank"), None, field, matrices)


def _array(archive: Any, name: str) -> Any:
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            f"its array {name} holds Python objects such as Fractions, which are never unpickled; "
            "write it by Decomposition(U, V, W).save(path)"
        ) from None


def _from_complexity_pairs(header: dict[str, Any]) -> dict[str, Any]:
    """Convert a header of the Complexity Pairs Dataset, which has A, B, C and "T_d,d,d"."""
    tensor = re.sub(r"T_(\d+),\1,\1", r"P_\1", str(header["tensor"]))
    sides = {"U": header["A"], "V": header["B"], "W": header["C"]}
    return {"scale": 1} | header | sides | {"format": FORMAT, "version": 1, "tensor": tensor}
