"""The variables of MAT files up to version 7, which SciPy reads once they prove sound.

SciPy trusts the sizes and types that a file states, and can exhaust memory or crash where they
are wrong. So each variable is first walked here, tag by tag.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from neurodyn.io.hdf5 import damage_reported
from neurodyn.io.layouts.tree import Struct, Unreadable, cells_of, check_extent
from neurodyn.io.limits import MAX_ARRAY_BYTES, MAX_ITEMS, check_size

MATLAB_OBJECT = Unreadable(
    "a MATLAB object, such as a table or a string array, which only MATLAB can read",
    "Convert it there with table2struct or cellstr, and save the file again.",
)

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_COMPLEX = 0x800
_NAME_BYTES = 4096  # a variable's flags, shape and name lie well within its first bytes


@dataclass
class _Matrix:
    """A variable of numbers, whose shape can be shown without unpacking it."""

    file: "_MatFile"
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @cached_property
    def _values(self) -> np.ndarray:
        return self.file.read(self.name)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        return self._values[key]


class _MatFile:
    def __init__(self, path: Path) -> None:
        self.path, self.items = path, 0
        self.places: dict[str, tuple[int, int]] = {}
        self.matrices: dict[str, _Matrix] = {}
        with path.open("rb") as stream:
            self.header = stream.read(_HEADER_BYTES)
            self.order = {b"IM": "<", b"MI": ">"}[self.header[126:]]
            while tag := stream.read(8):
                start, size = stream.tell() - 8, 8 + self._integers(tag)[1]
                if start + size > path.stat().st_size:
                    raise ValueError("a variable promises more than the file holds")
                opening = self._unpacked(tag + stream.read(min(size - 8, _NAME_BYTES)), _NAME_BYTES)
                name, flags, shape = self._outline(opening)
                if name:
                    self.places[name] = start, size
                if dtype := None if flags & _COMPLEX else _NUMERIC.get(flags & 0xFF):
                    self.matrices[name] = _Matrix(self, name, shape, np.dtype(dtype))
                stream.seek(start + size)

    def read(self, name: str) -> Any:
        from scipy.io import loadmat

        start, size = self.places[name]
        with damage_reported(self.path, "MAT file"), self.path.open("rb") as stream:
            stream.seek(start)
            packed = stream.read(size)
            size = 8 + self._integers(self._unpacked(packed, 8)[:8])[1]
            check_size(f'{self.path}, in "{name}"', size, MAX_ARRAY_BYTES, "Split it.")
            # Room for one byte more makes zlib reach the checksum.
            element = self._unpacked(packed, size + 1)
            del packed
            self.items = 0
            ((_, body),) = self._elements(memoryview(element))
            if self._check(body, 0) == _OPAQUE:
                return MATLAB_OBJECT
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of objects inside, which become MATLAB_OBJECT
                return _as_node(loadmat(io.BytesIO(self.header + element))[name])

    def _integers(self, raw: Any) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(raw) // 4}I", raw)

    def _unpacked(self, element: bytes, limit: int) -> bytes:
        if self._integers(element[:4]) != (_COMPRESSED,):
            return element
        return zlib.decompressobj().decompress(memoryview(element)[8:], limit)

    def _elements(self, raw: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(raw):
            kind, size = self._integers(raw[at : at + 8])
            small = kind >> 16  # up to four bytes share their tag's eight
            start, size = (at + 4, small) if small else (at + 8, size)
            if start + size > len(raw) or small > 4:
                raise ValueError("a variable promises more than the file holds")
            yield kind & 0xFFFF, raw[start : start + size]
            at = start + 4 if small else start + size + -size % 8

    def _outline(self, opening: bytes) -> tuple[str, int, tuple[int, ...]]:
        """A variable's name, flags and shape."""
        parts = (part for _, part in self._elements(memoryview(opening)[8:]))
        flags, _ = self._integers(next(parts))
        shape = () if flags & 0xFF == _OPAQUE else self._integers(next(parts))
        return bytes(next(parts)).decode("latin-1"), flags, shape

    def _check(self, body: memoryview, depth: int) -> int:
        """Check that an array holds what it promises, and return its class."""
        self.items += 1
        check_extent(self.path, self.items, depth)
        if not len(body):
            return min(_NUMERIC)  # an empty matrix
        parts = list(self._elements(body))
        flags, _ = self._integers(parts[0][1])
        kind = flags & 0xFF
        arrays = [part for tag, part in parts if tag == _MATRIX]
        plain = [part for tag, part in parts if tag in _VALUE_TYPES]
        if len(arrays) + len(plain) < len(parts) or not self._adds_up(kind, flags, plain, arrays):
            raise ValueError("an array's header does not match its contents")
        for array in arrays:
            self._check(array, depth + 1)
        return kind

    def _adds_up(self, kind: int, flags: int, plain: list[Any], arrays: list[Any]) -> bool:
        if kind == _OPAQUE:
            return len(plain) == 4 and len(arrays) == 1
        count, values = math.prod(self._integers(plain[1])), plain[3:]
        sides = 2 if flags & _COMPLEX else 1
        if len(plain[1]) < 8:
            return False
        if kind in _NUMERIC or kind == _CHAR:
            return not arrays and len(values) == sides and count <= max(len(values[0]), 1)
        if kind == _SPARSE:
            return not arrays and len(values) == 2 + sides
        if kind == _CELL:
            return not values and count == len(arrays)
        if len(values) < 2:  # a function handle wraps one struct
            return kind != _STRUCT and len(arrays) == 1
        fields = len(values[-1]) // max(self._integers(values[-2])[0], 1)
        return count <= MAX_ITEMS and count * fields == len(arrays)


def open_mat(path: Path) -> Struct:
    """The file's variables."""
    file = _MatFile(path)
    return Struct(file.places, lambda name: file.matrices.get(name) or file.read(name))


def _as_node(value: Any) -> Any:
    if value is None:
        return None
    if hasattr(value, "toarray"):
        matrix = value.tocsc()
        matrix.check_format(full_check=True)
        return matrix
    if type(value) is not np.ndarray:
        return MATLAB_OBJECT
    if names := value.dtype.names:
        structs = [{name: _as_node(record[name]) for name in names} for record in value.flat]
        return structs[0] if len(structs) == 1 else cells_of(structs, value.shape)
    if value.dtype == object:
        return cells_of(map(_as_node, value.flat), value.shape)
    # The rows of a character matrix are padded to one length.
    return np.char.rstrip(value) if value.dtype.kind == "U" else value
