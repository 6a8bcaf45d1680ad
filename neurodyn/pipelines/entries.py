"""What a step returns, as JSON that points to netCDF files. Nothing is ever unpickled."""

import base64
import dataclasses
from collections.abc import Callable
from typing import Any

import xarray as xr

from neurodyn.io.netcdf.values import decode, encode
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.report.content import Panel, Score, SubjectReport, Table

# The only classes that an entry can ask for.
_RECORDS = {kind.__name__: kind for kind in (Outcome, Panel, Score, SubjectReport, Table)}


def packed(value: Any, keep: Callable[[Any], str]) -> Any:
    """``keep`` stores an array or a model, and returns its name."""
    if isinstance(value, xr.Dataset | xr.DataArray) or hasattr(value, "from_dataset"):
        return {"stored": keep(value)}
    if isinstance(value, bytes):
        return {"base64": base64.b64encode(value).decode()}
    if type(value) in _RECORDS.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: packed(fields, keep)}
    if isinstance(value, dict):
        return {"dict": [[encode(key, "A key"), packed(item, keep)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [packed(v, keep) for v in value]}
    return {"value": encode(value, "A step's result")}


def unpacked(tree: Any, fetch: Callable[[str], Any]) -> Any:
    """The inverse of `packed`."""
    ((kind, content),) = tree.items()
    if kind == "stored":
        return fetch(content)
    if kind == "base64":
        return base64.b64decode(content)
    if kind in _RECORDS:
        return _RECORDS[kind](**unpacked(content, fetch))
    if kind == "dict":
        return {decode(key): unpacked(item, fetch) for key, item in content}
    if kind in ("list", "tuple"):
        items = [unpacked(item, fetch) for item in content]
        return items if kind == "list" else tuple(items)
    return decode(content)
