"""Fitting an LDS once for all the analyses that would fit it to the same training trials."""

import hashlib
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.features import feature_names
from neurodyn.latent.lds import LDS

_MOST_BYTES = 2**28

_by_owner: dict[int, dict[bytes, LDS]] = {}
_active: ContextVar[dict[bytes, LDS] | None] = ContextVar("shared_fits", default=None)


@contextmanager
def shared_fits(owner: object) -> Iterator[None]:
    """Within this, `fitted` remembers its fits for as long as ``owner`` lives."""
    if id(owner) not in _by_owner:
        _by_owner[id(owner)] = {}
        weakref.finalize(owner, _by_owner.pop, id(owner))
    token = _active.set(_by_owner[id(owner)])
    try:
        yield
    finally:
        _active.reset(token)


def fitted(reducer: Any, train: xr.DataArray) -> Any:
    """``reducer.fit(train)``, or an earlier fit with the very same settings and values."""
    if (fits := _active.get()) is None or type(reducer) is not LDS:
        return reducer.fit(train)
    labels = reducer.get_params(), feature_names(train).tolist(), train["time"].values.tolist()
    digest = hashlib.sha256(repr((labels, train.shape, train.dtype)).encode())
    digest.update(np.ascontiguousarray(train.values).data)
    if (key := digest.digest()) in fits:
        return fits[key]
    reducer.fit(train)
    # A fit that warned is made again, so that every result carries its note.
    if (
        not reducer.ignored_features_.size
        and len(fits) * reducer.emission_noise_.nbytes < _MOST_BYTES
    ):
        fits[key] = reducer
    return reducer
