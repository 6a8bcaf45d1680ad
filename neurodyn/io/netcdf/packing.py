"""Arrays of any type, as the types that netCDF has."""

import json
import re
from typing import Any

import numpy as np

from neurodyn.io.netcdf.values import as_array, decode, encode

FORMAT_VERSION = 1
VERSION_KEY, KIND_KEY, CONTENTS_KEY = (
    "neurodyn_format_version",
    "neurodyn_kind",
    "neurodyn_contents",
)

_NOT_STORABLE = re.compile("[\x00\ud800-\udfff]")


def is_native(dtype: Any) -> bool:
    """Whether netCDF holds this type as it is."""
    return isinstance(dtype, np.dtype) and (dtype.kind in "iu" or dtype.str[1:] in ("f4", "f8"))


def pack(values: np.ndarray, what: str) -> tuple[str, np.ndarray]:
    """How the values are stored, and the array to store."""
    kind = values.dtype.kind
    if kind == "b":
        return "cast", values.astype(np.int8)
    if kind in "mM":
        return "cast", values.astype(np.int64)
    if values.dtype == np.float16:
        return "cast", values.astype(np.float32)
    if kind == "c" and is_native(values.real.dtype):
        return "complex", np.stack([values.real, values.imag], axis=-1)
    items = values.ravel().tolist()
    if kind in "UOT" and all(
        type(item) is str and not _NOT_STORABLE.search(item) for item in items
    ):
        return "text", values.astype(object)
    texts = [json.dumps(encode(item, what)) for item in items]
    return "json", as_array("O", values.shape, texts)


def unpack(packing: str, stored: np.ndarray, dtype: str) -> np.ndarray:
    """The inverse of `pack`."""
    if packing == "cast":
        return stored.astype(dtype, copy=False)
    if packing == "complex":
        return np.ascontiguousarray(stored).view(dtype)[..., 0]
    texts = [item.decode() for item in stored.ravel().tolist()]
    items = texts if packing == "text" else [decode(json.loads(text)) for text in texts]
    return as_array(dtype, stored.shape, items)
