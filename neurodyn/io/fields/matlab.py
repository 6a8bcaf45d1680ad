"""Finding and loading the structs that EEGLAB and FieldTrip save."""

import re
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.lazy import lazy_signal
from neurodyn.io.fields.faults import require_bytes
from neurodyn.io.layouts.tree import is_cells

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


def cells(node: Any) -> list[Any]:
    """The cells of a cell array, or the elements of a struct array; anything else, alone."""
    if is_cells(node):
        return list(node.ravel(order="F"))
    return [] if node is None or 0 in getattr(node, "shape", ()) else [node]


def scalar(node: Any) -> Any:
    """A number or a text; None for what is empty or holds several."""
    if getattr(node, "size", None) == 1 or set(getattr(node, "shape", ())) == {1}:
        value = np.asarray(node[()]).item()
        return value if isinstance(value, str | int | float) else scalar(value)
    return None


@dataclass(frozen=True)
class _Rows:
    array: Any

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.array[:, start:stop][rows]


def continuous(array: Any) -> xr.Variable:
    """A ``(channel, time)`` array as a signal. One of version 7.3 stays on disk."""
    return lazy_signal(_Rows(array), array.shape)
