"""HDF5 arrays that stay on disk, and the checks that come before reading one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError
from neurodyn.io.limits import MAX_EXPANSION

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"

# HDF5 stores nothing for an array that was never written, which is harmless while it is small.
_UNWRITTEN_BYTES = 2**26


@contextmanager
def damage_reported(path: Path, noun: str) -> Iterator[None]:
    """Turn whatever a parser raises on a broken file into one clear error."""
    try:
        yield
    except NeurodynError:
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise NeurodynError(
            f"{path}: this {noun} is damaged or cut short ({cause:.200}). Copy or save it again."
        ) from error


def check_dataset(dataset: Any, path: Path) -> None:
    """Refuse an array whose header promises more than the file holds."""
    if dataset.is_virtual or dataset.external:
        raise NeurodynError(
            f'{path}: "{dataset.name}" keeps its values in other files. Save them in this one.'
        )
    promised = math.prod(dataset.shape or ()) * dataset.dtype.itemsize
    held = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    if promised > held * (MAX_EXPANSION if dataset.chunks else 1) + _UNWRITTEN_BYTES:
        raise NeurodynError(
            f'{path}: "{dataset.name}" promises the shape {dataset.shape}, which is more than the '
            "file holds. It was not written in full; save it again."
        )


def file_stamp(path: Path) -> tuple[int, int]:
    """What changes when a file is saved over."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, stamp: tuple[int, int]) -> None:
    """Refuse to read on from a file that is no longer the one that was opened."""
    if not path.is_file() or file_stamp(path) != stamp:
        raise NeurodynError(
            f"{path}: it was changed or removed after it was opened. Read it again."
        )


class HdfArray:
    """An array that keeps its file open, and so its values, even if the file is saved over.

    A copy sent to another process opens the file again, and checks that it is the same one.
    """

    reads_parts = True

    def __init__(self, dataset: Any, path: Path, *, transposed: bool = False) -> None:
        check_dataset(dataset, path)
        self.path, self.stamp, self.name = path.resolve(), file_stamp(path), dataset.name
        self.transposed = transposed
        self.shape: tuple[int, ...] = dataset.shape[::-1] if transposed else dataset.shape
        self.ndim, self.dtype = dataset.ndim, dataset.dtype
        self._values = dataset

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        with damage_reported(self.path, "HDF5 file"):
            if self._values is None:
                import h5py

                check_unchanged(self.path, self.stamp)
                self._values = h5py.File(self.path, "r")[self.name]
            if self.transposed:
                return np.asarray(self._values[key[::-1]]).T
            return np.asarray(self._values[key])

    def __getstate__(self) -> dict[str, Any]:
        in_memory = isinstance(self._values, np.ndarray)
        return self.__dict__ | {"_values": self._values if in_memory else None}

    def detach(self) -> None:
        """Move the values into memory and let go of the file."""
        if self._values is not None:
            self._values = self._values[()]
