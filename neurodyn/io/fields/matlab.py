"""Finding and loading the structs that EEGLAB and FieldTrip save."""

import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from neurodyn.io.fields.faults import hushed, require_bytes

_COMPRESSED, _STRUCT, _PEEK = 15, 2, 2**14


def is_mat(head: bytes) -> bool:
    """Whether a file is MATLAB's, of version 5 or later."""
    return head.startswith(b"MATLAB") and head[126:128] == b"IM"


def variables_of(path: Path) -> dict[str, set[str]]:
    """Each variable's name, with its fields if it is a struct. No values are read."""
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return {
                name: set(item) if isinstance(item, h5py.Group) else set()
                for name, item in file.items()
            }
    found = {}
    with path.open("rb") as stream:
        position = 128
        while stream.seek(position) and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack("<II", tag)
            position += 8 + size
            require_bytes(path, position)
            start = stream.read(min(size, _PEEK))
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(start, _PEEK)[8:]
            name, fields = _name_and_fields(start)
            found[name] = fields
    return found


def _name_and_fields(matrix: bytes) -> tuple[str, set[str]]:
    """A matrix begins with its flags, shape and name; a struct goes on with its fields' names."""
    parts: list[bytes] = []
    while len(parts) < 5 and len(matrix) >= 8:
        _, short, size = struct.unpack_from("<HHI", matrix)
        parts.append(matrix[4 : 4 + short] if short else matrix[8 : 8 + size])
        matrix = matrix[8 if short else 8 + -(-size // 8) * 8 :]
    fields = re.findall(rb"\w+", parts[4]) if len(parts) == 5 and parts[0][0] == _STRUCT else []
    return parts[2].decode("latin-1"), {field.decode() for field in fields}


def load(path: Path, names: list[str], unused: list[str]) -> dict[str, Any]:
    """The named variables, without the fields that are of no use."""
    from pymatreader import read_mat

    with hushed():
        return read_mat(path, variable_names=names, ignore_fields=unused)


def cells(value: Any) -> list[Any]:
    """A cell array as a list. Loading turns one of a single cell into that cell."""
    return value if isinstance(value, list) else [value]


def scalar(value: Any) -> Any:
    """A number or a text; None for what is empty or holds several."""
    if isinstance(value, str):
        return value
    plain = isinstance(value, np.ndarray | np.number | int | float) and np.size(value) == 1
    return np.asarray(value).item() if plain else None
