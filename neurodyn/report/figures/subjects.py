"""Ways to draw values that may have a ``subject`` dimension, in which some subjects lack some."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.conditions import condition_name, observed_mean, ratio
from neurodyn.report.style import COLOURS, GREY, grid, styled


def _over_subjects(values: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, its standard error and the number of subjects."""
    rows = values.transpose("subject", ...).values if "subject" in values.dims else [values.values]
    rows = np.asarray(rows, float)
    mean, counts = observed_mean(rows, 0), (~np.isnan(rows)).sum(axis=0)
    return mean[0], np.sqrt(ratio(observed_mean((rows - mean) ** 2, 0)[0], counts - 1)), counts


def n_text(values: xr.DataArray) -> str:
    """For example " (n = 18 to 20)"; nothing for one subject's own values."""
    if "subject" not in values.dims:
        return ""
    counts = np.atleast_1d(_over_subjects(values)[2])
    least, most = counts[counts > 0].min(initial=counts.max()), counts.max()
    return f" (n = {most})" if least == most else f" (n = {least} to {most})"


def curve(
    ax: Any,
    x: Any,
    values: xr.DataArray,
    label: str,
    colour: Any,
    counted: bool = True,
    **style: Any,
) -> None:
    """A line; for subjects, their mean ± standard error, with their number if ``counted``."""
    mean, error, counts = _over_subjects(values)
    x, shown = np.asarray(x), counts > 0
    x, mean, error = x[shown], mean[shown], error[shown]
    ax.plot(x, mean, color=colour, label=label + n_text(values) * counted, **style)
    if (counts > 1).any():
        ax.fill_between(x, mean - error, mean + error, color=colour, alpha=0.18, lw=0)


def dots(
    ax: Any,
    values: xr.DataArray,
    dim: str,
    *,
    label: str = "",
    colour: Any = COLOURS[0],
    shift: float = 0.0,
    joined: bool = False,
) -> None:
    """A dot for each entry of ``dim``; for subjects, their mean ± standard error before each's."""
    places = np.arange(values.sizes[dim]) + shift
    for name in values["subject"].values if "subject" in values.dims else []:
        own = values.sel(subject=name)
        faint = {"color": GREY if joined else colour, "alpha": 0.35, "lw": 0.6, "ms": 2.5}
        ax.plot(places, own, "o-" if joined else "o", label=f"subject {name}", **faint)
    mean, error, _ = _over_subjects(values)
    ax.vlines(places, mean - error, mean + error, color=colour, lw=1.6, zorder=3)
    ax.plot(places, mean, "o", color=colour, label=label or "mean", ms=6, zorder=4)


def categories(ax: Any, values: xr.DataArray, dim: str, counts: Any = None) -> None:
    """Name the places of `dots`, each with its number of subjects or these ``counts``."""
    names = [condition_name(name).replace("_", " ") for name in values[dim].values]
    if "subject" in values.dims:
        counts = _over_subjects(values)[2]
    crowded = len(names) * max(map(len, names)) > 15 * ax.get_figure().get_figwidth() * (
        ax.get_position().width
    )
    if counts is not None:
        gap = ", " if crowded else "\n"
        names = [f"{name}{gap}n={count:g}" for name, count in zip(names, counts, strict=True)]
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(len(names)), names, fontsize=8, **slant)
    ax.set_xlim(-0.5, len(names) - 0.5)


def chance_line(ax: Any, result: xr.Dataset) -> None:
    """Dotted; several if subjects differ in their number of classes."""
    for chance in np.unique(result["chance"]):
        ax.axhline(chance, color="black", lw=0.8, ls=":")


def legend(figure: Figure, *axes: Any, columns: int = 4) -> None:
    """One legend above all, without the single subjects."""
    entries = {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
        if not label.startswith("subject ") and label != "mean"
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


@styled
def plot_paired(values: xr.DataArray, dim: str, ylabel: str, chance: Any = None) -> Figure:
    """Each subject's values joined by a line, behind their mean ± standard error."""
    figure, axes = grid(height=3.2, width=min(2 + 1.25 * values.sizes[dim], 9))
    dots(axes[0, 0], values, dim, joined=True)
    categories(axes[0, 0], values, dim)
    axes[0, 0].set_ylabel(ylabel)
    if chance is not None:
        chance_line(axes[0, 0], xr.Dataset({"chance": chance}))
    return figure
