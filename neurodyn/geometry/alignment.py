"""Putting results side by side, by the labels of their dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing


def aligned(
    arrays: Sequence[xr.DataArray], plural: str, required: Sequence[str] = ()
) -> list[xr.DataArray]:
    """Arrays whose shared dimensions have the same labels in the same order.

    A ``required`` dimension must be in all of them if it is in any.
    """
    seen: dict[Any, pd.Index] = {}
    done = []
    for array in arrays:
        for dim in dict.fromkeys([*required, *array.dims]):
            own = array.get_index(dim) if dim in array.dims else pd.Index([])
            first = seen.setdefault(dim, own)
            if first.equals(own):
                continue
            same_size = len(own) == len(first)
            if same_size and dim == "time" and np.allclose(own, first, rtol=0, atol=1e-7):
                array = array.assign_coords(time=first)
            elif same_size and own.is_unique and set(own) == set(first):
                array = array.isel({dim: own.get_indexer(first)})
            else:
                apart = f', or to compare all with all, rename one: .rename({dim}="other_{dim}")'
                raise NeurodynError(
                    f'The {plural} differ in "{dim}": {listing(first, 6)} against '
                    f"{listing(own, 6)}. Select the same in each{apart * (dim not in required)}."
                )
        done.append(array)
    return done
