"""Correlations across units between estimates that come from the same trials."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted
from neurodyn.core.history import with_note
from neurodyn.geometry.tuning_responses import Responses
from neurodyn.geometry.tuning_statistics import Found, two_sided_p

_FEWEST_UNITS = 3
_MOST_PRODUCTS = 2**26


def check_size(responses: Responses, n_terms: int) -> None:
    """Refuse a matrix that is too large to hold for every unit."""
    if len(responses.types) * len(responses.features) * n_terms**2 > _MOST_PRODUCTS:
        raise NeurodynError(
            f"{n_terms} pairs of regressor and time are too many to correlate. Average over a few "
            'windows, as in window={"early": (0, 0.5), "late": (0.5, 1)}.'
        )


def error_covariance(influence: np.ndarray) -> np.ndarray:
    """``(unit, term, term)`` from ``(unit, term, trial)``."""
    return influence @ influence.swapaxes(-1, -2)


def correlate_terms(estimates: np.ndarray, errors: np.ndarray | None) -> Found:
    """Correlate every two terms of ``(..., unit, term)``, over the units that have both.

    ``errors`` is each unit's covariance of errors. It adds to the covariance across units, and
    so correlates estimates that have no tuning in common; ``corrected_r`` is without it.
    """
    rows = [_correlate_with(estimates, term, errors) for term in range(estimates.shape[-1])]
    return {name: np.stack([row[name] for row in rows], axis=-2) for name in rows[0]}


def _correlate_with(estimates: np.ndarray, term: int, errors: np.ndarray | None) -> Found:
    shared = ~np.isnan(estimates) & ~np.isnan(estimates[..., [term]])
    n_units = shared.sum(axis=-2)
    count = np.where(n_units >= _FEWEST_UNITS, n_units, np.nan)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.where(shared, values, 0).sum(axis=-2) / count

    def centred(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scaled so that the mean square, which comes second, is the unbiased variance."""
        level = mean(values)
        rest = (values - level[..., None, :]) * np.sqrt(count / (count - 1))[..., None, :]
        variance = mean(rest**2)
        return rest, np.where(variance > (1e-10 * level) ** 2, variance, np.nan)

    (own, own_variance), (other, other_variance) = (
        centred(estimates[..., [term]]),
        centred(estimates),
    )
    spreads = np.sqrt(own_variance * other_variance)
    r = np.clip(mean(own * other) / spreads, -1, 1)
    t_value = r * np.sqrt((count - 2) / np.maximum(1 - r**2, 1e-200))
    found = {"r": r, "p_value": two_sided_p(t_value, count - 2), "n_channels": n_units}
    if errors is not None:
        # A t-test of the units' products, which unlike Pearson's allows units to differ in scale.
        excess = own * other - errors[..., term, :]
        found["corrected_r"] = mean(excess) / spreads
        # Products are skewed, and their variance often comes out below what errors alone give.
        variances = np.diagonal(errors, axis1=-2, axis2=-1)
        least = mean(variances[..., [term]] * variances + errors[..., term, :] ** 2)
        t_value = mean(excess) * np.sqrt(count / np.maximum(centred(excess)[1], least))
        found["corrected_p_value"] = two_sided_p(np.where(np.isnan(r), np.nan, t_value), count - 1)
    for name in found.keys() - {"r", "n_channels"}:
        found[name][..., term] = np.nan
    return found


def correlation_dataset(
    responses: Responses,
    name: str,
    estimates: np.ndarray,
    errors: np.ndarray | None,
    terms: list[str],
    **about_terms: Any,
) -> xr.Dataset:
    """The matrices of `correlate_terms`, with the estimates under ``name``."""
    found = correlate_terms(estimates, errors)
    undefined = np.isnan(found["r"])
    if undefined.all():
        raise NeurodynError(
            f"A correlation across channels needs {_FEWEST_UNITS} or more that vary and differ in "
            "their tuning. Give more; separate sessions can be passed as a list."
        )
    variables: dict[str, Any] = {key: (("term", "other_term"), own) for key, own in found.items()}
    variables[name] = (("term", "feature"), estimates.swapaxes(-1, -2))
    about = {key: ("term", own) for key, own in about_terms.items()}
    result = responses.dataset(variables, term=terms, other_term=terms, **about)
    if count := int(np.triu(undefined, 1).sum()):
        result = with_note(
            result,
            f"{counted(count, 'correlation')} had fewer than {_FEWEST_UNITS} usable channels, or "
            "channels that were all alike, and came out as NaN.",
        )
    return result
