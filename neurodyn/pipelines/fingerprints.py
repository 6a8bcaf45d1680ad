"""Digests of code, files and arguments, which are equal just when their contents are."""

import dataclasses
import functools
import hashlib
import json
import time
import types
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

from neurodyn.core.version import LOADED_AT, __version__
from neurodyn.io.netcdf.values import encode
from neurodyn.networks.base import BaseTask

_PACKAGE = Path(__file__).parent.parent
# Those that read, compute or draw something that the cache keeps.
_LIBRARIES = (
    *("numpy", "scipy", "pandas", "xarray", "scikit-learn", "numba", "torch", "tslearn"),
    *("mne", "neo", "edfio", "h5py", "h5netcdf", "openpyxl", "matplotlib"),
)


@functools.cache
def code_version() -> dict[str, str]:
    """What computes the results. The source has a digest, since the version number rarely moves."""
    source = {file.relative_to(_PACKAGE).as_posix(): file_digest(file) for file in _source_files()}
    own = {"neurodyn": __version__, "neurodyn_source": digest(source)[:16]}
    # A local suffix such as +cpu names the build, which may differ between a cluster's nodes.
    return own | {name: metadata.version(name).partition("+")[0] for name in _LIBRARIES}


def source_was_updated() -> bool:
    """Whether the package changed on disk after it was imported, as under an open notebook."""
    try:
        # A time in the future comes from another machine's clock.
        return any(LOADED_AT < file.stat().st_mtime <= time.time() for file in _source_files())
    except OSError:
        return True


@functools.cache
def _source_files() -> list[Path]:
    return [file for file in _PACKAGE.rglob("*.py") if file.stem.isidentifier()]


def digest(value: Any) -> str:
    """Of a value that JSON can hold, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """Of a file's bytes."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def settings_of(section: BaseModel | None) -> Any:
    """A section's settings by name, with the order of bands and phases, which results keep."""
    if section is None:
        return None
    settings = section.model_dump(mode="json", by_alias=True)
    return {name: json.dumps(value) for name, value in settings.items()}


def fingerprint(value: Any) -> str:
    """The digest of an argument."""
    return digest(_described(value))


def _described(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        content = hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        return [value.dtype.str, value.shape, content.hexdigest()]
    if isinstance(value, Path):
        return [value.name, file_digest(value) if value.is_file() else str(value)]
    if isinstance(value, types.FunctionType) and "<" not in value.__qualname__:
        return [value.__module__, value.__qualname__]
    if (parts := _parts(value)) is not None:
        return [type(value).__name__, *map(_described, parts)]
    return {"value": encode(value, "An argument of a cached step")}


def _parts(value: Any) -> Any:
    """What a compound value is made of."""
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, xr.DataArray):
        return value.name, value.variable, value.coords.variables
    if isinstance(value, xr.Dataset):
        return value.variables, list(value.coords), value.attrs
    if isinstance(value, xr.Variable):
        return value.dims, value.values, value.attrs
    if isinstance(value, pd.DataFrame):
        return value.index, *value.items()
    if isinstance(value, pd.Series):
        return value.name, value.index, value.to_numpy()
    if isinstance(value, pd.Index):
        return list(value.names), value.to_numpy()
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, BaseModel):
        return list(value)
    if isinstance(value, BaseTask):
        return [value._settings()]
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if hasattr(value, "get_params"):  # an estimator, with whatever it has learnt
        return [vars(value)]
    return None
