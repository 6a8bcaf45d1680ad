"""Distances between trials under dynamic time warping."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.features import matched_features, observed_values, single_activity
from neurodyn.core.history import logs_of, with_step
from neurodyn.core.timing import floor_steps, sampling_rate
from neurodyn.core.validation import as_activity
from neurodyn.decoding.dtw_kernel import warping_costs


def dtw_distances(
    a: Any, b: Any, *, max_warp: float | None = None, squared: bool = True
) -> xr.DataArray:
    """The DTW distance of each trial of ``a`` to each of ``b``, as ``(trial, other_trial)``.

    Trials may differ in length. Channels are matched by name. ``a`` may be an ensemble.

    Parameters
    ----------
    max_warp
        How many seconds one trial may run ahead of the other (a Sakoe-Chiba band), beyond any
        difference in their lengths.
    squared
        True gives the root of the least summed squared distance, as tslearn does. False gives
        the least summed distance, as MATLAB's ``dtw`` does.

    Examples
    --------
    >>> import neurodyn as nd
    >>> fast, slow = (nd.from_array([[x]], sfreq=1) for x in ([0, 1, 2], [0, 0, 1, 1, 2]))
    >>> dtw_distances(fast, slow).item()
    0.0
    """
    a, b = as_activity(a), single_activity(b)
    if "model" in a.dims:
        members = [a.isel(model=index) for index in range(a.sizes["model"])]
        each = [dtw_distances(member, b, max_warp=max_warp, squared=squared) for member in members]
        return xr.concat(each, "model", coords="minimal", compat="override")
    b = matched_features(
        b, a["channel"].values, a["band"].values if "band" in a.dims else [], "a has"
    )
    radius = None
    if max_warp is not None:
        if abs(sampling_rate(a) / sampling_rate(b) - 1) > 1e-4:
            raise NeurodynError("max_warp needs a and b at one rate. Resample one of them.")
        radius = warp_radius(max_warp, sampling_rate(a))
    costs = warping_costs(*observed_values(a), *observed_values(b), radius=radius, squared=squared)
    trials = {"trial": a["trial"].values, "other_trial": b["trial"].values}
    distances = xr.DataArray(np.sqrt(costs) if squared else costs, trials, attrs=logs_of(a))
    return with_step(distances, "dtw_distances", max_warp=max_warp, squared=squared)


def warp_radius(max_warp: Any, sfreq: float) -> int | None:
    """``max_warp`` in time steps."""
    if max_warp is None:
        return None
    if not isinstance(max_warp, Real) or not 0 <= float(max_warp) < np.inf:
        raise NeurodynError(f"max_warp={max_warp!r} must be 0 or more seconds, or None.")
    return int(floor_steps(float(max_warp) * np.nan_to_num(sfreq)))
