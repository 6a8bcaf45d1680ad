"""Figures of power over time and frequency."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.errors import counted
from neurodyn.report.style import WIDTH, styled, wrapped

_MOST_MAPS = 24
# In dB. A narrower scale would make a clean recording's noise look alarming.
_LEAST_RANGE = 1.5


def change_in_decibels(power: xr.DataArray) -> xr.DataArray:
    """Power against its own median over time, which takes out the 1/f slope."""
    decibels: Any = 10 * np.log10(power.where(power > 0))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return decibels - decibels.median("time")


@styled
def plot_time_frequency(power: xr.DataArray) -> Figure:
    """Each region's map, on one scale. Of very many, those that change most."""
    change = change_in_decibels(power)
    peaks = abs(change).fillna(0).max(["frequency", "time"]).values
    shown = np.sort(np.argsort(-peaks, kind="stable")[:_MOST_MAPS])
    columns, limit = min(len(shown), 3 if len(shown) < 10 else 4), max(peaks.max(), _LEAST_RANGE)
    size = {"height": 2.1 if len(shown) > columns else 2.6, "width": min(WIDTH, 2 + 3 * columns)}
    figure, axes = wrapped(len(shown), columns, sharey=True, **size)
    scale = {"vmin": -limit, "vmax": limit, "cmap": "RdBu_r", "rasterized": True}
    for ax, region in zip(axes, shown, strict=True):
        own = change.isel(region=region)
        image = ax.pcolormesh(own["time"], own["frequency"], own.values, **scale)
        name, count = own["region"].item(), power["n_channels"].values[region]
        ax.set_title(f"{name} ({counted(count, 'channel')})", fontsize=9)
    for ax in axes[::columns]:
        ax.set_ylabel("Frequency (Hz)")
    for ax in axes[-columns:]:
        ax.set_xlabel("Time (s)")
    figure.colorbar(image, ax=axes, label="dB from the median over time", pad=0.01, aspect=30)
    if len(shown) < len(peaks):
        figure.suptitle(f"The {len(shown)} of {len(peaks)} that change most", fontsize=10)
    return figure


FIGURES = {"time_frequency": plot_time_frequency}
