"""Figures of single units' tuning."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import as_text
from neurodyn.report.style import COLOURS, GREY, WIDTH, colours, styled, wrapped

_ALPHA = 0.05
_MOST_PANELS = 24


def parts(data: Any, *dims: str) -> Iterator[tuple[str, Any]]:
    """Each slice along those of the dimensions that the data have, with a title."""
    present = [dim for dim in dims if dim in data.dims]
    for places in np.ndindex(*(data.sizes[dim] for dim in present)):
        part = data.isel(dict(zip(present, places, strict=True)))
        yield ", ".join(as_text(part[dim].item()) for dim in present), part


def panels(count: int, *, columns: int = 3, height: float = 2.6, **options: Any) -> Any:
    """A figure with so many axes, in rows."""
    if count > _MOST_PANELS:
        raise NeurodynError(f"That would be {count} panels. Select part of the result with .sel.")
    across = min(count, columns)
    width = max(WIDTH * across / columns, 4.5)
    return wrapped(count, across, height=height, width=width, **options)


def _over_time(data: Any) -> bool:
    return bool(data.sizes.get("time", 1) > 1)


def _units(values: xr.DataArray) -> np.ndarray:
    """As ``(unit, time)``."""
    return values.transpose(..., "time").values.reshape(-1, values.sizes["time"])


def _tuning(result: xr.Dataset, name: str, label: str, centre: float) -> Figure:
    """Over time, a map of the units above the share that is significant; else histograms."""
    slices = list(parts(result, "trial_type", "phase", "regressor"))
    if not _over_time(result):
        figure, axes = panels(len(slices))
        for ax, (title, part) in zip(axes, slices, strict=True):
            _histogram(ax, part[name].values.ravel(), part["p_value"].values.ravel(), centre)
            ax.set(title=title, xlabel=label)
        return figure
    figure, axes = panels(len(slices) + 1)
    times, deviations = result["time"].values, np.abs(result[name].values - centre)
    finite = deviations[np.isfinite(deviations)]
    reach = (float(np.quantile(finite, 0.995)) if finite.size else 0) or 1
    for ax, (title, part), colour in zip(axes, slices, colours(len(slices)), strict=False):
        values, p_values = _units(part[name]), _units(part["p_value"])
        filled = np.nan_to_num(values - centre)
        order = np.argsort(filled[np.arange(len(filled)), np.abs(filled).argmax(axis=1)])
        limits = {"vmin": centre - reach, "vmax": centre + reach}
        image = ax.pcolormesh(times, range(len(values)), values[order], cmap="RdBu_r", **limits)
        ax.set(title=title, xlabel=time_label(result), ylabel="Units, by their peak", yticks=[])
        figure.colorbar(image, label=label)
        tested = np.isfinite(p_values).sum(axis=0)
        share = (p_values < _ALPHA).sum(axis=0) / np.where(tested > 0, tested, np.nan)
        axes[-1].plot(times, share, color=colour, label=title)
    axes[-1].axhline(_ALPHA, color="black", lw=0.8, ls=":")
    axes[-1].set(xlabel=time_label(result), ylabel=f"Share with p < {_ALPHA}", ylim=(0, None))
    if len(slices) > 1:
        axes[-1].legend(fontsize=8)
    return figure


def time_label(result: Any) -> str:
    """Means after several events have steps that are not seconds."""
    steps = [step.get("step") for step in result.attrs.get("history", []) if isinstance(step, dict)]
    return "Event" if "event_rates" in steps else "Time (s)"


def _histogram(ax: Any, values: np.ndarray, p_values: np.ndarray, centre: float) -> None:
    known, significant = np.isfinite(values), p_values < _ALPHA
    groups = [values[known & significant], values[known & ~significant]]
    edges = np.histogram_bin_edges(values[known], 25)
    labels = [f"p < {_ALPHA}: {len(groups[0])} of {known.sum()}", "_others"]
    ax.hist(groups, edges, stacked=True, color=[COLOURS[0], GREY], label=labels)
    ax.axvline(centre, ymax=0.85, color="black", lw=0.8, ls=":")
    ax.margins(y=0.25)
    ax.set_ylabel("Units")
    ax.legend(fontsize=8, loc="upper right")


@styled
def plot_regression(result: xr.Dataset) -> Figure:
    """The result of `nd.regress`."""
    return _tuning(result, "t_value", "t-value", 0)


@styled
def plot_preference(result: xr.Dataset) -> Figure:
    """The result of `nd.roc_preference`."""
    return _tuning(result, "auc", f"AUC (1 prefers {as_text(result.attrs['preferred'])})", 0.5)


@styled
def plot_anova(result: xr.Dataset) -> Figure:
    """The result of `nd.anova_selectivity`."""
    return _tuning(result, "omega_squared", "Variance explained (ω²)", 0)


@styled
def plot_cell_types(result: xr.Dataset) -> Figure:
    """The share of each type of cell, against its share in shuffled trials."""
    slices = list(parts(result, "phase"))
    figure, axes = panels(len(slices), sharey=True)
    names = result["category"].values.tolist()
    palette = [*colours(len(names) - 1), GREY]
    for ax, (title, part) in zip(axes, slices, strict=True):
        if _over_time(part):
            for name, colour in zip(names[:-1], palette, strict=False):
                own = part.sel(category=name)
                ax.plot(own["time"], own["share"], color=colour, label=name)
                ax.plot(own["time"], own["chance_share"], color=colour, ls=":", lw=0.8)
            ax.set_xlabel(time_label(result))
        else:
            labels = [name.replace(" ", "\n") for name in names]
            ax.bar(labels, part["share"].values.ravel(), color=palette)
            chance = part["chance_share"].values.ravel()
            ax.plot(labels, chance, "k_", markersize=22, label="shuffled trials")
        ax.set_title(title)
    axes[0].set_ylabel("Share of units")
    axes[0].legend(fontsize=8)
    return figure


@styled
def plot_angles(angles: xr.DataArray) -> Figure:
    """The result of `nd.axis_angle`."""
    figure, (ax,) = panels(1)
    if _over_time(angles):
        slices = list(parts(angles, *(str(dim) for dim in angles.dims if dim != "time")))
        for title, part in slices:
            ax.plot(part["time"], part, label=title)
        ax.set_xlabel(time_label(angles))
        if len(slices) > 1:
            ax.legend(fontsize=8)
    else:
        slices = list(parts(angles, *map(str, angles.dims)))
        bars = ax.bar([title for title, _ in slices], [part.item() for _, part in slices], 0.5)
        ax.bar_label(bars, fmt="%.0f°")
        ax.set_xlim(-1, len(slices))
    ax.axhline(90, color="black", lw=0.8, ls=":")
    ax.set(ylabel="Angle between axes (°)", ylim=(0, 190), yticks=range(0, 181, 45))
    return figure


FIGURES: dict[str, Callable[[Any], Figure]] = {
    "regress": plot_regression,
    "roc_preference": plot_preference,
    "anova_selectivity": plot_anova,
    "classify_cells": plot_cell_types,
    "axis_angle": plot_angles,
}
