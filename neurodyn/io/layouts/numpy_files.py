"""The variables of NPY and NPZ files. Pickled objects are never loaded."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from neurodyn.core.errors import NeurodynError
from neurodyn.io.hdf5 import check_unchanged, damage_reported, file_stamp
from neurodyn.io.layouts.tree import Struct, Unreadable, in_memory
from neurodyn.io.limits import MAX_EXPANSION

_PICKLED = Unreadable(
    "an array of Python objects, which is never loaded because that can run code",
    "Save it again as plain arrays of numbers or text.",
)


class _NumpyArray:
    """An array of which only the header has been read."""

    def __init__(self, path: Path, member: str | None, stream: IO[bytes], size: int) -> None:
        old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        self.shape, _, self.dtype = read_header(stream)
        self.path, self.stamp, self.member = path.resolve(), file_stamp(path), member
        self.ndim = len(self.shape)
        promised = math.prod(self.shape) * max(self.dtype.itemsize, 1)
        if not self.dtype.hasobject and not 0 <= promised <= size - stream.tell():
            raise NeurodynError(
                f"{path}: the header of {member or 'its array'} promises the shape {self.shape}, "
                "which is more than the file holds. It is cut short; copy or save it again."
            )

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        check_unchanged(self.path, self.stamp)
        with damage_reported(self.path, "NumPy file"):
            if self.member is None:
                return np.array(np.load(self.path, mmap_mode="r", allow_pickle=False)[key])
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as stream:
                return npy.read_array(stream, allow_pickle=False)[key]

    @property
    def reads_parts(self) -> bool:
        """An archive's member can only be unpacked whole."""
        return self.member is None


def open_npy(path: Path) -> Struct:
    """The file's one array, which goes by the name "array"."""
    with path.open("rb") as stream:
        array = _NumpyArray(path, None, stream, path.stat().st_size)
    return Struct(["array"], lambda _: _as_node(array))


def open_npz(path: Path) -> Struct:
    """The archive's arrays."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                size = min(member.file_size, path.stat().st_size * MAX_EXPANSION)
                with archive.open(member) as stream:
                    arrays[member.filename[:-4]] = _NumpyArray(path, member.filename, stream, size)
    if not arrays:
        raise NeurodynError(f"{path}: this zip archive holds no NumPy arrays. Unpack it first.")
    return Struct(arrays, lambda name: _as_node(arrays[name]))


def _as_node(array: _NumpyArray) -> Any:
    if array.dtype.hasobject:
        return _PICKLED
    return records_of(in_memory(array, str(array.path))) if array.dtype.names else array


def records_of(values: np.ndarray) -> Any:
    """A structured array as a struct of columns."""
    if not values.dtype.names:
        return values
    return Struct(values.dtype.names, lambda name: records_of(values[name]))
