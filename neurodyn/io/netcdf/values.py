"""Attributes and names as JSON that keeps their types.

None, booleans, text, whole and finite numbers and lists are themselves. Anything else is an
object with one key, which names its type from a fixed set.
"""

import datetime
import math
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError
from neurodyn.io.limits import MAX_NESTING


def encode(value: Any, what: str, depth: int = 0) -> Any:
    """A value as JSON. ``what`` names it in an error."""
    if depth > MAX_NESTING:
        raise NeurodynError(
            f"{what} cannot be saved: it nests over {MAX_NESTING} deep. Flatten it."
        )

    def each(items: Any) -> list[Any]:
        return [encode(item, what, depth + 1) for item in items]

    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcmMSUO":
        flat = np.ravel(value)
        items = each((flat.astype(np.int64) if flat.dtype.kind in "mM" else flat).tolist())
        if isinstance(value, np.generic):
            return {"scalar": [value.dtype.str, [], items]}
        return {"array": [value.dtype.str, value.shape, items]}
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": repr(value)}
    if isinstance(value, list):
        return each(value)
    if isinstance(value, Mapping):
        return {"dict": [each(pair) for pair in value.items()]}
    for sequence in (tuple, set, frozenset):
        if isinstance(value, sequence):
            return {sequence.__name__: each(value)}
    return _encode_single(value, what)


def _encode_single(value: Any, what: str) -> dict[str, Any]:
    if value is pd.NA or value is pd.NaT:
        return {"missing": str(value)}
    if isinstance(value, complex):
        return {"complex": repr(value)}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, PurePath):
        return {"path": value.as_posix()}
    if isinstance(value, datetime.date):
        return {"datetime" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    raise NeurodynError(
        f"{what} cannot be saved: it holds a {type(value).__name__}. Turn that into numbers, "
        "text, lists, dicts or arrays, or remove it."
    )


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _BUILDERS[kind](decode(content))
    return value


def as_array(dtype: str, shape: Any, items: list[Any]) -> np.ndarray:
    """An array from its items, which may themselves be lists if it holds objects."""
    if np.dtype(dtype).kind == "O":
        return np.fromiter(items, object, len(items)).reshape(shape)
    return np.array(items, dtype).reshape(shape)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "array": lambda content: as_array(*content),
    "scalar": lambda content: as_array(*content)[()],
    "float": float,
    "dict": dict,
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "missing": {"<NA>": pd.NA, "NaT": pd.NaT}.__getitem__,
    "complex": complex,
    "bytes": bytes.fromhex,
    "range": lambda content: range(*content),
    "path": Path,
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
}
