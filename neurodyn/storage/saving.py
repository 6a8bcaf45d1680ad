"""`nd.save` and `nd.load`."""

import importlib
from os import PathLike
from typing import Any

import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.io.netcdf import read_stored, write_stored

# The only classes that a file can ask for, and the modules that hold them.
_MODELS = {
    "PCA": "neurodyn.latent.pca",
    "LDS": "neurodyn.latent.lds",
    "TemplateClassifier": "neurodyn.decoding.templates",
    "LDA": "neurodyn.decoding.lda",
    "Ensemble": "neurodyn.networks.ensemble",
    "LatentCircuit": "neurodyn.networks.circuits.estimator",
}


def _model_class(kind: str) -> Any:
    return getattr(importlib.import_module(_MODELS[kind]), kind)


def save(obj: Any, path: str | PathLike[str]) -> None:
    """Write data, a result or a fitted model as netCDF, whole or not at all."""
    if isinstance(obj, xr.Dataset | xr.DataArray):
        write_stored(obj, path)
        return
    kind = type(obj).__name__
    if kind not in _MODELS or type(obj) is not _model_class(kind):
        raise NeurodynError(
            f"{path}: a {kind} cannot be saved. nd.save takes a Recording, an Activity, a result, "
            f"or a fitted {listing(_MODELS)}."
        )
    write_stored(obj.to_dataset(), path, kind=kind)


def load(path: str | PathLike[str]) -> Any:
    """Open what `save` wrote. Nothing in the file is executed."""
    kind, stored = read_stored(path)
    if kind == "data":
        return stored
    if kind not in _MODELS:
        raise NeurodynError(
            f'{path}: holds a "{kind}", which this version does not know. Upgrade neurodyn.'
        )
    try:
        return _model_class(kind).from_dataset(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise NeurodynError(
            f"{path}: the {kind} in it is incomplete or from a later version ({error}). "
            "Upgrade neurodyn, or save the model again."
        ) from error
