"""Variables, such as reaction time and power, that could explain why accuracy differs."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from neurodyn.core.conditions import (
    condition_means,
    finite_or_nan,
    label_values,
    ratio,
)
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.group_statistics import corrected
from neurodyn.preprocess.regions import by_band


def control_values(activity: xr.DataArray, names: list[str]) -> dict[str, np.ndarray]:
    """One number per trial for each label. "power", unless it is a label, gives one per band."""
    found: dict[str, np.ndarray] = {}
    for name in names:
        if name == "power" and name not in activity.coords:
            means = by_band(activity).mean(["channel", "time"], dtype=float)
            found |= {f"mean {band}": means.sel(band=band).values for band in means["band"].values}
            continue
        (values,) = label_values(activity, name)
        if values.dtype.kind not in "fiub":
            raise NeurodynError(
                f'A control needs numbers, but "{name}" holds {listing(np.unique(values), 6)}.'
            )
        found[name] = finite_or_nan(values)
    return found


def compare_controls(
    values: np.ndarray,
    kind: np.ndarray,
    level: np.ndarray,
    n_levels: int,
    truth: np.ndarray,
    correct: np.ndarray,
) -> dict[str, Any]:
    """A result's variables for ``(control, trial)``. Regular trials are of kind 0."""
    cells = np.where(level < 0, -1, kind * n_levels + level)
    by_level = condition_means(values.T, cells, 2 * n_levels).T.reshape(-1, 2, n_levels)
    regular = kind == 0
    # Too few catch trials, or a constant control, give NaN, which says enough.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        p_values = [_welch(own[regular], own[~regular]) for own in values]
    correlations = [
        _within_class(own, correct[regular], truth[regular]) for own in values[:, regular]
    ]
    return {
        "control_by_level": (("control", "kind", "level"), by_level),
        "control_by_kind": (("control", "kind"), condition_means(values.T, kind, 2).T),
        "control_p_value": ("control", corrected(np.array(p_values))),
        "control_correlation": ("control", correlations),
    }


def _welch(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first[~np.isnan(first)], second[~np.isnan(second)]
    if min(first.size, second.size) < 2:
        return np.nan
    return float(stats.ttest_ind(first, second, equal_var=False).pvalue)


def _within_class(control: np.ndarray, correct: np.ndarray, truth: np.ndarray) -> float:
    """Their correlation within classes, since a class may be both slower and harder to decode."""
    known = ~np.isnan(control)
    if not known.any() or np.ptp(control[known]) == 0:
        return np.nan
    pairs, truth = np.column_stack([control, correct])[known], truth[known]
    x, y = (pairs - condition_means(pairs, truth, truth.max() + 1)[truth]).T
    return float(ratio(x @ y, np.sqrt((x @ x) * (y @ y))))
