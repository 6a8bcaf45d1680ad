"""The variables of HDF5 files, including MATLAB's version 7.3."""

from pathlib import Path
from typing import Any

import numpy as np

from neurodyn.core.recording import as_text
from neurodyn.io.hdf5 import HdfArray, damage_reported
from neurodyn.io.layouts.mat_files import MATLAB_OBJECT
from neurodyn.io.layouts.tree import Struct, Unreadable, cells_of, check_extent, in_memory

_LINK = Unreadable("a link to something outside this file", "Save its values in this file.")


def open_hdf5(path: Path, *, matlab: bool) -> Struct:
    """The file's root group. The file closes with the last array that reads from it."""
    import h5py

    file = h5py.File(path, "r")
    return _MatlabTree(path).node(file["/"], 0) if matlab else _plain_node(file["/"], path)


def _member(group: Any, name: str) -> Any:
    import h5py

    outside = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    return _LINK if outside else group[name]


def _plain_node(item: Any, path: Path) -> Any:
    import h5py

    def read(name: str) -> Any:
        with damage_reported(path, "HDF5 file"):
            if name in item:
                return _plain_node(_member(item, name), path)
            return _decoded(np.asarray(item.attrs[name]))

    if isinstance(item, h5py.Group):
        # A rate is often an attribute, so attributes count as members.
        return Struct([*item, *item.attrs], read)
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return item if item is _LINK else None
    array = HdfArray(item, path)
    return array if array.dtype.kind in "fiub" else _decoded(in_memory(array, str(path)))


def _decoded(values: np.ndarray) -> Any:
    if values.dtype.names:
        return Struct(values.dtype.names, lambda name: _decoded(values[name]))
    if values.dtype.kind not in "OS":
        return values
    if all(isinstance(item, bytes | str) for item in values.flat):
        return np.array([as_text(item) for item in values.flat], str).reshape(values.shape)
    return cells_of((np.asarray(item) for item in values.flat), values.shape)


def _lists_elements(field: Any) -> bool:
    """A struct array's field is a list of references which, unlike a cell, has no class."""
    return getattr(field, "dtype", None) == np.dtype(object) and "MATLAB_class" not in field.attrs


class _MatlabTree:
    """MATLAB stores every array transposed, text as numbers, and cells as references."""

    def __init__(self, path: Path) -> None:
        self.path, self.items = path, 0

    def node(self, item: Any, depth: int) -> Any:
        import h5py

        self.items += 1
        check_extent(self.path, self.items, depth)
        if item is _LINK:
            return item
        kind = as_text(item.attrs.get("MATLAB_class", ""))
        if "MATLAB_object_decode" in item.attrs:
            return MATLAB_OBJECT
        if isinstance(item, h5py.Group):
            return (
                self._sparse(item) if "MATLAB_sparse" in item.attrs else self._struct(item, depth)
            )
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0), {"char": str, "cell": object}.get(kind, float))
        array = HdfArray(item, self.path, transposed=True)
        if kind == "char":
            rows = np.atleast_2d(self._values(item)).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le").rstrip() for row in rows])
        return self._references(item, depth) if array.dtype == object else array

    def _references(self, dataset: Any, depth: int) -> np.ndarray:
        file, references = dataset.file, self._values(dataset)
        inside = (self.node(file[reference], depth + 1) for reference in references.flat)
        return cells_of(inside, references.shape)

    def _values(self, dataset: Any) -> np.ndarray:
        return in_memory(HdfArray(dataset, self.path, transposed=True), str(self.path))

    def _struct(self, group: Any, depth: int) -> Any:
        names = [name for name in group if not name.startswith("#")]
        if depth and names and _lists_elements(_member(group, names[0])):
            fields = {name: self._references(_member(group, name), depth) for name in names}
            elements = zip(*(cells.flat for cells in fields.values()), strict=True)
            structs = (dict(zip(names, values, strict=True)) for values in elements)
            return cells_of(structs, fields[names[0]].shape)

        def read(name: str) -> Any:
            with damage_reported(self.path, "MAT file"):
                return self.node(_member(group, name), depth + 1)

        return Struct(names, read)

    def _sparse(self, group: Any) -> Any:
        from scipy.sparse import csc_array

        values, rows, starts = (
            self._values(group[name]) if name in group else np.empty(0, int)
            for name in ("data", "ir", "jc")
        )
        shape = int(group.attrs["MATLAB_sparse"]), starts.size - 1
        matrix = csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)
        matrix.check_format(full_check=True)
        return matrix
