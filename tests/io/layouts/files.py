"""Small files of each kind, and reading them with a layout given as text."""

import uuid

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from neurodyn.io.format import ReadOptions
from neurodyn.io.layouts.reading import read_with_layout


def read(path, layout, **options):
    path.with_name("layout.toml").write_text(layout, encoding="utf-8")
    return read_with_layout(path, path.with_name("layout.toml"), ReadOptions(**options))


def cells(*items, shape=None):
    return np.fromiter(items, object).reshape(shape or (1, len(items)))


def structs(*records):
    """A MATLAB struct array."""
    array = np.empty((1, len(records)), [(name, object) for name in records[0]])
    for index, record in enumerate(records):
        array[0, index] = tuple(record.values())
    return array


def write(folder, kind, variables):
    path = folder / f"data.{kind}"
    if kind == "npz":
        np.savez_compressed(path, **variables)
    elif kind == "mat":
        scipy.io.savemat(path, variables, do_compression=True)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            for name, values in variables.items():
                text = np.asarray(values).dtype.kind == "U"
                file[name] = np.asarray(values, object) if text else values
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, values in variables.items():
                _write_matlab(file, name, values)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _write_matlab(group, name, value):
    """As version 7.3 of MATLAB's format has it; the real files' test checks the reader too."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, inner in value.items():
            _write_matlab(item, field, inner)
    elif scipy.sparse.issparse(value):
        item, kind = group.create_group(name), "double"
        item.update(data=value.data, ir=value.indices, jc=value.indptr)
        item.attrs["MATLAB_sparse"] = value.shape[0]
    elif (value := np.atleast_2d(value)).dtype.names:
        item, kind = group.create_group(name), "struct"
        for field in value.dtype.names:
            _write_references(item, field, value[field])
    elif value.dtype == object:
        item, kind = _write_references(group, name, value), "cell"
    elif value.dtype.kind == "U":
        rows = [list(map(ord, row.ljust(value.itemsize // 4))) for row in value.flat]
        item, kind = group.create_dataset(name, data=np.array(rows, np.uint16).T), "char"
    elif not value.size:
        item, kind = group.create_dataset(name, data=np.array(value.shape, np.uint64)), "double"
        item.attrs["MATLAB_empty"] = 1
    else:
        item, kind = group.create_dataset(name, data=value.T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def _write_references(group, name, values):
    store = group.file.require_group("#refs#")
    references = [_write_matlab(store, uuid.uuid4().hex, v).ref for v in values.flat]
    data = np.array(references, h5py.ref_dtype).reshape(values.shape).T
    return group.create_dataset(name, data=data, dtype=h5py.ref_dtype)
