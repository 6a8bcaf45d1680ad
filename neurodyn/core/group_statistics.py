"""Tests over subjects, sessions or networks."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from neurodyn.core.errors import NeurodynError, check_alpha, check_option, listing, unknown
from neurodyn.core.history import logs_of, with_note, with_step

_MEASURES = ("n", "difference", "low", "high", "statistic", "df", "effect_size", "p_value")


def group_test(
    values: xr.DataArray,
    other: xr.DataArray | None = None,
    *,
    dim: str,
    null: float = 0.0,
    test: str = "t",
    correction: str = "holm",
    alpha: float = 0.05,
) -> xr.Dataset:
    """A two-sided test of whether ``values``, or ``values - other``, differ from ``null``.

    Each entry along ``dim`` is one independent observation, and pairs are matched by label. The
    other dimensions make the family of tests. Missing values are left out, and ``n`` says so.

    Parameters
    ----------
    test
        ``"t"``, or ``"wilcoxon"`` for the signed-rank test.
    correction
        Over the family: ``"holm"``, ``"fdr"`` (Benjamini and Hochberg) or ``"none"``.

    Returns
    -------
    The mean ``difference`` from ``null``, with its t interval (``low``, ``high``) at
    ``1 - alpha``, uncorrected; Cohen's d as ``effect_size``; and ``n``, ``statistic``, ``df``,
    ``p_value`` and ``corrected_p_value``.

    Examples
    --------
    >>> accuracy = xr.DataArray([0.61, 0.72, 0.66, 0.58, 0.69], dims="subject")
    >>> round(group_test(accuracy, dim="subject", null=0.5)["p_value"].item(), 3)
    0.004
    """
    check_option("test", test, ("t", "wilcoxon"))
    check_option("correction", correction, ("holm", "fdr", "none"))
    alpha = check_alpha(alpha)
    differences = _checked(values, dim)
    if other is not None:
        differences = _paired(differences, _checked(other, dim))
    differences = (differences - null).transpose(..., dim)
    family = differences.isel({dim: 0}, drop=True)
    rows = differences.values.reshape(family.size, -1)
    found = np.array([_tested(row[~np.isnan(row)], test, alpha) for row in rows]).T
    columns = dict(zip(_MEASURES, found, strict=True))
    columns["n"] = columns["n"].astype(int)
    columns["corrected_p_value"] = corrected(columns["p_value"], correction)
    result = xr.Dataset(
        {name: (family.dims, column.reshape(family.shape)) for name, column in columns.items()},
        family.coords,
        logs_of(values),
    )
    if untested := int(np.isnan(columns["p_value"]).sum()):
        note = (
            f'{untested} of {family.size} tests have no p-value: along "{dim}" there are fewer '
            "than two values, or they do not vary."
        )
        result = with_note(result, note, warning=False)
    settings = {"dim": dim, "paired": other is not None, "null": null, "test": test}
    return with_step(result, "group_test", **settings, correction=correction, alpha=alpha)


def corrected(p_values: np.ndarray, correction: str = "holm") -> np.ndarray:
    """A family's p-values, corrected for the number of those that are not NaN."""
    result = np.array(p_values, float)
    tested = ~np.isnan(result)
    own = result[tested]
    if correction == "fdr" and own.size:
        result[tested] = stats.false_discovery_control(own)
    elif correction == "holm":
        order = np.argsort(own)
        own[order] = np.maximum.accumulate(own[order] * np.arange(own.size, 0, -1))
        result[tested] = np.minimum(own, 1)
    return result


def _checked(values: Any, dim: str) -> xr.DataArray:
    if not isinstance(values, xr.DataArray) or values.dtype.kind not in "fiub" or not values.size:
        raise NeurodynError('group_test takes a DataArray of numbers, such as result["accuracy"].')
    if dim not in values.dims:
        raise unknown("dimension", dim, values.dims)
    if np.isinf(values).any():
        raise NeurodynError("Some values are infinite. Set them to NaN to leave them out.")
    return values.astype(float)


def _paired(values: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    for dim in set(values.dims) & set(other.dims):
        if (dim in values.indexes) != (dim in other.indexes):
            raise NeurodynError(f'Only one side has labels along "{dim}". Give both the same.')
        ours, theirs = (side.get_index(dim) for side in (values, other))
        if not (ours.is_unique and theirs.is_unique):
            raise NeurodynError(f'Labels along "{dim}" repeat, so pairs can\'t be matched.')
        if len(lone := ours.symmetric_difference(theirs)):
            raise NeurodynError(
                f'Along "{dim}", only one side has: {listing(lone)}. Select those that both have.'
            )
    return values - other


def _tested(differences: np.ndarray, test: str, alpha: float) -> tuple[float, ...]:
    n = differences.size
    mean = differences.mean() if n else np.nan
    if n < 2:
        return n, mean, *[np.nan] * 6
    deviation = differences.std(ddof=1)
    # Equal values leave a deviation of rounding error, which would give any p-value at all.
    varies = deviation > 1e-12 * np.abs(differences).max()
    effect = mean / deviation if varies else np.nan
    margin = stats.t.isf(alpha / 2, n - 1) * deviation / np.sqrt(n) if varies else np.nan
    if test == "t":
        statistic, df = effect * np.sqrt(n), n - 1.0
        p_value = 2 * stats.t.sf(abs(statistic), df)
    else:
        # Differences of proportions that are equal but for rounding must count as ties.
        scale = np.abs(differences).max()
        ranked = stats.wilcoxon(np.round(differences / scale, 10)) if scale else (np.nan, np.nan)
        (statistic, p_value), df = ranked, np.nan
    return n, mean, mean - margin, mean + margin, statistic, df, effect, p_value


def steiger_test(r_xy: Any, r_xz: Any, r_yz: Any, n: int) -> xr.Dataset:
    """Whether x correlates more with y than with z, in the same ``n`` independent observations.

    Steiger's (1980) z, and its two-sided ``p_value``. Correlations are numbers or DataArrays.

    Examples
    --------
    >>> round(steiger_test(0.6, 0.4, 0.5, n=100)["z"].item(), 2)
    2.4
    """
    xy, xz, yz = xr.broadcast(*xr.align(*map(xr.DataArray, (r_xy, r_xz, r_yz)), join="exact"))
    if n < 4:
        raise NeurodynError(f"n={n!r} is too few: the test needs 4 observations or more.")
    volume = 1 - xy**2 - xz**2 - yz**2 + 2 * xy * xz * yz
    if ((abs(xy) >= 1) | (abs(xz) >= 1) | (abs(yz) >= 1) | (volume < -1e-9)).any():
        raise NeurodynError(
            "No three distinct variables have these correlations. Give those of x with y, x with z "
            "and y with z, from the same observations."
        )
    pooled = ((xy + xz) / 2) ** 2
    shared = (yz * (1 - 2 * pooled) - pooled * (1 - 2 * pooled - yz**2) / 2) / (1 - pooled) ** 2
    z: Any = (np.arctanh(xy) - np.arctanh(xz)) * np.sqrt((n - 3) / (2 - 2 * shared))
    result = xr.Dataset({"z": z, "p_value": z.copy(data=2 * stats.norm.sf(abs(z)))})
    return with_step(result.drop_attrs(), "steiger_test", n=n)
