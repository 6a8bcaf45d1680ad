"""Writing the stored format: plain netCDF variables, and a JSON list of what they were."""

import json
import math
import os
import re
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.files import written_atomically
from neurodyn.core.lazy import blocks
from neurodyn.io.netcdf.disk import patient_file
from neurodyn.io.netcdf.loading import is_stored, release
from neurodyn.io.netcdf.packing import (
    CONTENTS_KEY,
    FORMAT_VERSION,
    KIND_KEY,
    VERSION_KEY,
    is_native,
    pack,
)
from neurodyn.io.netcdf.values import encode

_PARTS = "real_imaginary"


def write_stored(
    data: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, kind: str = "data"
) -> None:
    """Write a Dataset or DataArray, whole or not at all, so that it reads back identical."""
    import h5netcdf

    path = Path(path)
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise NeurodynError(
            f"Expected a Dataset or a DataArray to save, not {type(data).__name__}."
        )
    holds_something = path.is_file() and path.stat().st_size > 0
    if holds_something and path.suffix.lower() != ".nc" and not is_stored(path):
        raise NeurodynError(
            f"{path}: this file was not written by nd.save, and would be lost. "
            "Save under another name, ending in .nc."
        )
    with written_atomically(path) as partial:
        with patient_file(partial) as stream, h5netcdf.File(stream, "w") as file:
            contents = _write_contents(file, data)
            file.attrs[VERSION_KEY], file.attrs[KIND_KEY] = FORMAT_VERSION, kind
            file.attrs[CONTENTS_KEY] = json.dumps(contents, allow_nan=False)
        if os.name == "nt":  # Windows cannot replace a file that is open
            release(path)


def _write_contents(file: Any, data: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    levels = {
        name: list(index.names)
        for name, index in data.indexes.items()
        if isinstance(index, pd.MultiIndex) and name in data.dims
    }
    members = [
        (name, "coordinate", coord.variable)
        for name, coord in data.coords.items()
        if name not in levels
    ]
    if isinstance(data, xr.DataArray):
        members.append((data.name, "array", data.variable))
    else:
        members += [(name, "variable", array.variable) for name, array in data.data_vars.items()]
    taken = {_PARTS}
    dims = {dim: _netcdf_name(dim, taken) for dim in data.sizes}
    file.dimensions = {dims[dim]: size for dim, size in data.sizes.items()}
    entries = []
    for name, role, variable in members:
        names_its_dimension = role == "coordinate" and variable.dims == (name,)
        stored = dims[name] if names_its_dimension else _netcdf_name(name, taken)
        what = "The array" if name is None else f'"{name}"'
        entry = {"stored": stored, "role": role, "name": encode(name, what)}
        entry |= {"dims": encode(variable.dims, what), "attrs": _attributes(variable.attrs)}
        entries.append(entry | _write_variable(file, stored, variable, dims, what))
    # By this convention other netCDF tools, too, tell coordinates from variables.
    labels = [e["stored"] for e in entries if e["role"] == "coordinate"]
    if labels := [name for name in labels if name not in dims.values()]:
        file.attrs["coordinates"] = " ".join(labels)
    return {
        "variables": entries,
        "attrs": _attributes(data.attrs if isinstance(data, xr.Dataset) else {}),
        "indexes": encode(_index_groups(data, levels), "An index"),
    }


def _index_groups(data: xr.Dataset | xr.DataArray, levels: Mapping[Any, Any]) -> list[Any]:
    grouped = {*levels, *(name for names in levels.values() for name in names)}
    return [*levels.values(), *([name] for name in data.xindexes if name not in grouped)]


def _attributes(attrs: Mapping[Any, Any]) -> Iterable[Any]:
    return [encode([key, value], f'The attribute "{key}"') for key, value in attrs.items()]


def _netcdf_name(name: Hashable, taken: set[str]) -> str:
    """A name that netCDF allows and that is still free, which it then takes."""
    stem = "values" if name is None else re.sub(r"\W", "_", str(name), flags=re.ASCII)[:200]
    stem = stem if stem[:1].isalpha() else f"v{stem}"
    free, number = stem, 1
    while free in taken:
        number += 1
        free = f"{stem}_{number}"
    taken.add(free)
    return free


def _write_variable(
    file: Any, name: str, variable: xr.Variable, dims: Mapping[Hashable, str], what: str
) -> dict[str, str]:
    import h5py

    axes = [dims[dim] for dim in variable.dims]
    if is_native(variable.dtype):
        _copy_in_blocks(variable, file.create_variable(name, axes, variable.dtype))
        return {"packing": "cast", "dtype": variable.dtype.str}
    values = np.asarray(variable.values)
    packing, packed = pack(values, what)
    if packing == "complex":
        if _PARTS not in file.dimensions:
            file.dimensions[_PARTS] = 2
        axes.append(_PARTS)
    dtype = h5py.string_dtype() if packed.dtype == object else packed.dtype
    target = file.create_variable(name, axes, dtype)
    if packed.size:
        target[...] = packed
    keeps_type = packing in ("cast", "complex") or values.dtype.kind in "SU"
    return {"packing": packing, "dtype": values.dtype.str if keeps_type else "O"}


def _copy_in_blocks(variable: xr.Variable, target: Any) -> None:
    """A continuous signal goes in spans of time, as its reader gives it; the rest by rows."""
    if not variable.ndim:
        target[...] = variable.values
    elif variable.size:
        axis = 1 if variable.dims == ("channel", "time") else 0
        length = variable.shape[axis]
        for start, stop in blocks(0, length, math.prod(variable.shape) // length):
            key = (slice(None),) * axis + (slice(start, stop),)
            target[key] = variable[key].values
