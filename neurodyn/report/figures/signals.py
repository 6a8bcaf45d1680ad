"""Figures of the data themselves: spectra, activity by class, latent trajectories."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from neurodyn.core.recording import as_text
from neurodyn.core.statistics import standardised
from neurodyn.report.style import COLOURS, GREY, colours, grid, styled

_MOST_NAMED_CHANNELS = 20


@styled
def plot_spectra(spectra: Mapping[str, xr.DataArray], dropped: Sequence[str] = ()) -> Figure:
    """Each channel's spectrum at each stage of cleaning, with dropped channels marked."""
    figure, axes = grid(1, len(spectra), sharey=True)
    lowest = np.inf
    for ax, (stage, spectrum) in zip(axes[0], spectra.items(), strict=True):
        spectrum = spectrum[:, 1:-1]
        decibels: Any = 10 * np.log10(spectrum.where(spectrum > 0))
        gone = np.isin(spectrum["channel"].values, list(dropped))
        frequencies = spectrum["frequency"].values
        for row, channel in enumerate(spectrum["channel"].values):
            colour = COLOURS[1] if gone[row] else GREY
            ax.plot(frequencies, decibels.values[row], c=colour, lw=0.6, alpha=0.7, label=channel)
        median = decibels[~gone].dropna("channel", how="all").median("channel")
        ax.plot(median["frequency"], median, color=COLOURS[0], label="median")
        ax.set(title=stage, xlabel="Frequency (Hz)")
        lowest = min(lowest, median.quantile(0.1).item()) if np.isinf(lowest) else lowest
    # A notch has no floor, and would flatten everything else.
    if np.isfinite(lowest):
        axes[0, 0].set_ylim(bottom=max(axes[0, 0].get_ylim()[0], lowest - 25))
    axes[0, 0].set_ylabel(f"dB re 1 {spectrum.attrs['unit']}")
    keys = {"channel": GREY, "median": COLOURS[0]}
    if any(np.isin(own["channel"].values, list(dropped)).any() for own in spectra.values()):
        keys["dropped"] = COLOURS[1]
    handles = [Line2D([], [], color=colour) for colour in keys.values()]
    figure.legend(handles, list(keys), ncols=3, loc="outside upper center")
    return figure


@styled
def plot_activity_by_class(activity: xr.DataArray, labels: np.ndarray) -> Figure:
    """Per band: each class's mean over channels, and where and when the classes differ."""
    bands = list(activity["band"].values) if "band" in activity.dims else [""]
    scaled = standardised(activity.values, (0, -1)).reshape(*activity.shape[:2], len(bands), -1)
    times, names = activity["time"].values, activity["channel"].values
    figure, axes = grid(2, len(bands), height=2.3, sharex=True, sharey="row")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        explained, pooled = _share_explained(scaled, labels), np.nanmean(scaled, axis=1)
        top = np.nanmax(explained)
    for column, band in enumerate(bands):
        _class_means(axes[0, column], times, pooled[:, column], labels)
        axes[0, column].set_title(str(band).replace("_", " "))
        image = axes[1, column].pcolormesh(
            times, np.arange(len(names)), explained[:, column], vmin=0, vmax=top, cmap="magma"
        )
        axes[1, column].set_xlabel("Time (s)")
    axes[0, 0].set_ylabel("Mean over channels (z)")
    shown = np.arange(0, len(names), -(-len(names) // (_MOST_NAMED_CHANNELS // 2 + 2)))
    axes[1, 0].set_yticks(shown, [str(name) for name in names[shown]], fontsize=8)
    axes[1, 0].invert_yaxis()
    figure.colorbar(image, ax=axes[1], label="Variance explained\nby class", pad=0.01)
    _class_legend(figure, axes[0, 0], labels)
    return figure


@styled
def plot_latent_trajectories(latents: xr.DataArray, labels: np.ndarray) -> Figure:
    """The three latents that differ most between classes, over time and against each other."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        explained = np.nanmean(_share_explained(latents.values, labels), axis=1)
        means = [np.nanmean(latents.values[labels == name], axis=0) for name in np.unique(labels)]
    chosen, names = np.argsort(-explained)[:3], latents["channel"].values
    figure, axes = grid(1, len(chosen) + (len(chosen) > 1), height=2.6)
    for ax, latent in zip(axes[0], chosen, strict=False):
        _class_means(ax, latents["time"].values, latents.values[:, latent], labels)
        ax.set(title=names[latent], xlabel="Time (s)")
    if len(chosen) > 1:
        for mean, colour in zip(means, colours(len(means)), strict=True):
            axes[0, -1].plot(*mean[chosen[:2]], color=colour, marker="o", markevery=[0], ms=4)
        axes[0, -1].set(xlabel=names[chosen[0]], ylabel=names[chosen[1]], title="From the dot on")
    _class_legend(figure, axes[0, 0], labels)
    return figure


def _share_explained(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The share of variance over trials that lies between classes."""
    centred = values - np.nanmean(values, axis=0)
    between = sum(
        np.nansum(own, axis=0) ** 2 / np.maximum((~np.isnan(own)).sum(axis=0), 1)
        for own in (centred[labels == name] for name in np.unique(labels))
    )
    return between / np.nansum(centred**2, axis=0)


def _class_means(ax: Any, times: np.ndarray, values: np.ndarray, labels: np.ndarray) -> None:
    classes = np.unique(labels)
    for name, colour in zip(classes, colours(len(classes)), strict=True):
        own = values[labels == name]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            mean = np.nanmean(own, axis=0)
            error = np.nanstd(own, axis=0, ddof=1) / np.sqrt((~np.isnan(own)).sum(axis=0))
        ax.fill_between(times, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        ax.plot(times, mean, color=colour, marker="o" if times.size == 1 else None)


def _class_legend(figure: Figure, ax: Any, labels: np.ndarray) -> None:
    classes, counts = np.unique(labels, return_counts=True)
    names = [f"{as_text(name)} (n = {n})" for name, n in zip(classes, counts, strict=True)]
    figure.legend(ax.lines, names, loc="outside upper center", ncols=min(len(names), 5))


def plot_spectrum(spectrum: xr.DataArray) -> Figure:
    """The result of `nd.spectrum`."""
    return plot_spectra({"": spectrum})


FIGURES = {"spectrum": plot_spectrum}
