"""Reading the stored format."""

import json
import math
import weakref
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import as_text
from neurodyn.io.hdf5 import HDF5_MAGIC, HdfArray, check_dataset, damage_reported
from neurodyn.io.limits import file_start
from neurodyn.io.netcdf.packing import (
    CONTENTS_KEY,
    FORMAT_VERSION,
    KIND_KEY,
    VERSION_KEY,
    is_native,
    unpack,
)
from neurodyn.io.netcdf.values import decode

# A Recording's signal stays on disk if it has more values than this.
LAZY_VALUES = 2**22

_on_disk: weakref.WeakSet[HdfArray] = weakref.WeakSet()


class _StoredSignal(BackendArray):
    def __init__(self, array: HdfArray) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        _on_disk.add(array)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._outer
        )

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        # NumPy would reorder the axes if a whole number stood apart from a list of positions.
        single = tuple(axis for axis, part in enumerate(key) if isinstance(part, int | np.integer))
        spans = tuple(slice(k, k + 1) if axis in single else k for axis, k in enumerate(key))
        return self.array[spans].squeeze(single)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_StoredSignal":
        return self


def release(path: Path) -> None:
    """Bring into memory every signal that still reads from this file."""
    for array in list(_on_disk):
        if array.path == path.resolve():
            array.detach()


def is_stored(path: str | PathLike[str]) -> bool:
    """Whether `write_stored` wrote this file, in any version of the format."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return VERSION_KEY in file.attrs
    except (OSError, KeyError, RuntimeError):
        return False


def read_stored(path: str | PathLike[str]) -> tuple[str, xr.Dataset | xr.DataArray]:
    """The kind that a file was saved as, and its contents."""
    import h5py

    path = Path(path)
    foreign = NeurodynError(
        f"{path}: this file was not written by nd.save. To open a recording, use nd.read."
    )
    start = file_start(path, len(HDF5_MAGIC))
    if not start:
        raise NeurodynError(f"{path}: the file is empty. Copy or save it again.")
    if start != HDF5_MAGIC:
        raise foreign
    with damage_reported(path, "netCDF file"):
        # Not closed here: the file closes with the last array that reads from it.
        file = h5py.File(path, "r")
        if VERSION_KEY not in file.attrs:
            raise foreign
        version = int(np.ravel(file.attrs[VERSION_KEY])[0])
        if version > FORMAT_VERSION:
            raise NeurodynError(
                f"{path}: it is in version {version} of the stored format, but this neurodyn "
                f"reads up to version {FORMAT_VERSION}. Upgrade neurodyn."
            )
        contents = json.loads(file.attrs[CONTENTS_KEY])
        return as_text(file.attrs[KIND_KEY]), _assemble(file, contents, path)


def _assemble(file: Any, contents: dict[str, Any], path: Path) -> xr.Dataset | xr.DataArray:
    members: dict[str, dict[Any, xr.Variable]] = {"coordinate": {}, "variable": {}, "array": {}}
    for entry in contents["variables"]:
        values = _values(file[entry["stored"]], entry, path)
        variable = xr.Variable(decode(entry["dims"]), values, dict(decode(entry["attrs"])))
        members[entry["role"]][decode(entry["name"])] = variable
    labels = members["coordinate"]
    indexes = decode(contents["indexes"])
    usual = {names[0] for names in indexes if labels[names[0]].dims == tuple(names)}
    coords = xr.Coordinates({name: labels[name] for name in labels if name in usual})
    others = xr.Coordinates(
        {name: labels[name] for name in labels if name not in usual}, indexes={}
    )
    data = xr.Dataset(members["variable"], coords, dict(decode(contents["attrs"])))
    data = data.assign_coords(others)
    for names in indexes:
        data = data if names[0] in usual else data.set_xindex(names)
    for name, variable in members["array"].items():
        return xr.DataArray(variable, data.coords, name=name, attrs=variable.attrs)
    return data


def _values(dataset: Any, entry: dict[str, Any], path: Path) -> Any:
    is_signal = entry["role"] == "variable" and entry["name"] == "signal"
    if is_signal and math.prod(dataset.shape) > LAZY_VALUES and is_native(np.dtype(entry["dtype"])):
        lazy: Any = indexing.LazilyIndexedArray(_StoredSignal(HdfArray(dataset, path)))
        return indexing.CopyOnWriteArray(lazy)
    check_dataset(dataset, path)
    return unpack(entry["packing"], dataset[...], entry["dtype"])
