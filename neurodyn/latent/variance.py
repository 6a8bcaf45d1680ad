"""How much variance the principal components carry, in each region and band."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import finite_or_nan, ratio
from neurodyn.core.errors import NeurodynError, check_count, listing
from neurodyn.core.features import per_model
from neurodyn.core.history import logs_of, with_note, with_step
from neurodyn.preprocess.regions import by_band, channels_by


@per_model
def pca_variance(
    activity: Any, *, by: str | None = "region", n_latents: int = 15, scale: bool = True
) -> xr.Dataset:
    """The share of variance that the first components carry together, band by band.

    Every time step of every trial at which all channels were observed is a sample.

    Parameters
    ----------
    by
        The column of the channels that names their regions, or None.
    n_latents
        The most components to count.
    scale
        Z-score each feature first.

    Returns
    -------
    ``variance(region, band, n_latents)``, which is 1 from a region's ``n_channels`` on, and
    ``overall_variance(band, n_latents)`` for all channels together.

    Examples
    --------
    >>> import neurodyn as nd
    >>> copies = np.random.default_rng(0).normal(size=(10, 1, 20)).repeat(3, axis=1)
    >>> result = pca_variance(nd.from_array(copies, sfreq=100), by=None)
    >>> round(result["overall_variance"].sel(n_latents=1).item(), 6)
    1.0
    """
    regions, banded = channels_by(activity, by), by_band(activity)
    sizes = np.arange(1, check_count("n_latents", n_latents) + 1)
    shares, silent = [], np.zeros(activity.sizes["channel"], bool)
    for band in np.moveaxis(banded.values, 2, 0):
        samples = finite_or_nan(band).swapaxes(0, 1).reshape(band.shape[1], -1)
        samples = samples[:, ~np.isnan(samples).any(axis=0)]
        if samples.shape[1] < 2:
            raise NeurodynError("The channels are never observed together. Drop the empty ones.")
        varies = np.ptp(samples, axis=1) > 0
        silent |= ~varies
        covariance = np.atleast_2d(np.cov(samples)) * np.outer(varies, varies)
        if scale:
            deviation = np.sqrt(np.where(varies, np.diag(covariance), 1))
            covariance /= np.outer(deviation, deviation)
        blocks = [covariance[np.ix_(rows, rows)] for rows in regions.values()]
        shares.append([_cumulative_shares(block, sizes) for block in [*blocks, covariance]])
    *regional, overall = np.swapaxes(shares, 0, 1)
    result = xr.Dataset(
        {
            "variance": (("region", "band", "n_latents"), np.array(regional)),
            "overall_variance": (("band", "n_latents"), overall),
            "n_channels": ("region", [len(rows) for rows in regions.values()]),
        },
        {"region": list(regions), "band": banded["band"].values, "n_latents": sizes},
        logs_of(activity),
    )
    if silent.any():
        names = listing(activity["channel"].values[silent])
        result = with_note(result, f"Constant channels add no variance: {names}.")
    return with_step(result, "pca_variance", by=by, n_latents=n_latents, scale=scale)


def _cumulative_shares(covariance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    totals = np.maximum(np.linalg.eigvalsh(covariance)[::-1], 0).cumsum()
    return ratio(totals[np.minimum(sizes, len(totals)) - 1], totals[-1])
