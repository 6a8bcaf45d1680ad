"""Figures of RDMs and of their comparison."""

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.conditions import condition_name
from neurodyn.core.errors import NeurodynError
from neurodyn.geometry.rdm_input import PAIR
from neurodyn.report.figures.tuning import parts
from neurodyn.report.style import COLOURS, GREY, WIDTH, colours, grid, styled, wrapped

_UNITS = {
    "correlation": "1 − r",
    "euclidean": "Euclidean distance",
    "squared_euclidean": "Squared distance per feature",
    "crossnobis": "Crossnobis distance",
}
_MOST_TICKS = 24
_SNAPSHOTS = 6


@styled
def plot_rdms(rdms: Mapping[str, xr.DataArray]) -> Figure:
    """Matrices side by side, each on a colour scale of its own."""
    columns = min(len(rdms), 3)
    side = min(WIDTH / columns, 5.6)
    figure, axes = wrapped(len(rdms), columns, height=0.9 * side, width=side * columns)
    for ax, (title, matrix) in zip(axes, rdms.items(), strict=True):
        image = _matrix(ax, matrix, _MOST_TICKS if columns < 3 else _MOST_TICKS // 2)
        figure.colorbar(image, ax=ax, shrink=0.7, label=_UNITS.get(matrix.attrs.get("metric", "")))
        ax.set_title(title)
    return figure


@styled
def plot_rdm(result: xr.DataArray) -> Figure:
    """The result of `nd.rdm`; over time, snapshots above the mean distance."""
    rows, columns = (result[dim].values if dim in result.dims else None for dim in PAIR)
    if rows is None or not np.array_equal(rows, np.asarray(columns)):
        raise NeurodynError('Select the same names along "condition" and "other_condition".')
    if "time" not in result.dims:
        return plot_rdms({"": result})
    n_steps = result.sizes["time"]
    steps = np.linspace(0, n_steps - 1, min(n_steps, _SNAPSHOTS)).round().astype(int)
    figure, axes = grid(2, len(steps), height=2)
    apart = result.where(~np.eye(result.shape[-1], dtype=bool))
    limits = {"vmin": float(apart[steps].min()), "vmax": float(apart[steps].max())}
    for ax, step in zip(axes[0], steps, strict=True):
        image = _matrix(ax, result[step], 0, **limits)
        time = f"{result['time'].values[step]:.3g} s"
        ax.set_title(str(result["cue"].values[step]) if "cue" in result.coords else time)
    figure.colorbar(image, ax=list(axes[0]), shrink=0.7, pad=0.01, aspect=12)
    for ax in axes[0]:
        ax.set_anchor("C")
    below = figure.add_subplot(axes[1, 0].get_gridspec()[1, :])
    for ax in axes[1]:
        ax.remove()
    mean = apart.mean(result.dims[-2:])
    below.plot(result["time"], mean, marker="o", markevery=list(steps))
    below.set_ylabel(f"{_UNITS[result.attrs['metric']]},\nmean of all pairs")
    _time_axis(below, result)
    return figure


def _time_axis(ax: Any, result: xr.DataArray | xr.Dataset) -> None:
    if "cue" in result.coords:
        ax.set_xticks(result["time"].values, result["cue"].values)
    else:
        ax.set_xlabel("Time (s)")


def _matrix(ax: Any, matrix: xr.DataArray, most_ticks: int, **limits: float) -> Any:
    # The diagonal is zero by definition, and would use up the range of colours.
    values = np.where(np.eye(len(matrix), dtype=bool), np.nan, matrix.values)
    image = ax.imshow(values, cmap=mpl.colormaps["viridis"].with_extremes(bad="#E4E6EA"), **limits)
    names = [condition_name(name) for name in matrix["condition"].values]
    ticks = range(0, len(names), -(-len(names) // most_ticks)) if most_ticks else range(0)
    shown = [names[tick] for tick in ticks]
    ax.set_xticks(ticks, shown, rotation=90 if sum(map(len, shown)) > 30 else 0, fontsize=7)
    ax.set_yticks(ticks, shown, fontsize=7)
    ax.spines[:].set_visible(False)
    return image


@styled
def plot_evaluation(result: xr.Dataset) -> Figure:
    """Each candidate's similarity with its interval, beside the null and any noise ceiling."""
    if "candidate" not in result.dims:
        result = result.expand_dims("candidate")
    if extra := set(result["similarity"].dims) - {"candidate", "time"}:
        raise NeurodynError(f"Choose one {extra.pop()} to draw, with result.isel.")
    wide = "time" in result.dims or result.sizes["candidate"] > 4
    figure, axes = grid(height=3.4, width=WIDTH if wide else 7)
    ax = axes[0, 0]
    (_over_time if "time" in result.dims else _by_candidate)(ax, result)
    ax.axhline(0, color="black", lw=0.6)
    ax.set_ylabel(_similarity_label(result))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _similarity_label(result: xr.Dataset | xr.DataArray) -> str:
    return f"Similarity ({result.attrs['history'][-1]['parameters']['method'].capitalize()})"


def _by_candidate(ax: Any, result: xr.Dataset) -> None:
    places = np.arange(result.sizes["candidate"])
    ax.vlines(places, result["similarity_low"], result["similarity_high"], color=COLOURS[0])
    ax.plot(places, result["similarity"], "o", color=COLOURS[0], label="Score, 95% interval")
    if result["threshold"].notnull().any():
        reach = (result["threshold"], places - 0.25, places + 0.25)
        ax.hlines(*reach, "black", ":", lw=1, label="95% of shuffles are below")
    if "subject" in result.dims:
        each = result["subject_similarity"].transpose(..., "candidate").values
        x = np.tile(places + 0.12, len(each))
        ax.plot(x, each.ravel(), ".", color=GREY, label="Subjects")
        bounds = result["ceiling_lower"].item(), result["ceiling_upper"].item()
        ax.axhspan(*bounds, color=GREY, alpha=0.25, lw=0, label="Noise ceiling")
    names = [
        textwrap.fill(str(name), max(90 // len(places), 6))
        + ("" if np.isnan(p) else f"\np = {p:.2g}")
        for name, p in zip(result["candidate"].values, result["p_value"].values, strict=True)
    ]
    ax.set_xticks(places, names, rotation=90 if len(names) > 10 else 0)
    ax.set_xlim(-0.5, len(places) - 0.5)


def _over_time(ax: Any, result: xr.Dataset) -> None:
    times = result["time"].values
    for index, colour in enumerate(colours(result.sizes["candidate"])):
        own = result.isel(candidate=index)
        marked = (own["p_value"] <= 0.05).values
        name = str(own["candidate"].item())
        ax.plot(times, own["similarity"], color=colour, label=name)
        ax.plot(times[marked], own["similarity"][marked], "o", ms=3.5, color=colour)
        ax.fill_between(
            times, own["similarity_low"], own["similarity_high"], color=colour, alpha=0.15, lw=0
        )
    ax.plot([], [], "o", ms=3.5, color="black", label="p ≤ 0.05, corrected over time")
    if "subject" in result.dims:
        bounds = result["ceiling_lower"], result["ceiling_upper"]
        ax.fill_between(times, *bounds, color=GREY, alpha=0.25, lw=0, label="Noise ceiling")
    _time_axis(ax, result)


@styled
def plot_similarity(result: xr.DataArray | xr.Dataset) -> Figure:
    """The result of `nd.compare_rdms`, or the two bounds of `nd.noise_ceiling`."""
    scores = result.to_dataarray("bound") if isinstance(result, xr.Dataset) else result
    over_time = scores.sizes.get("time", 1) > 1
    slices = list(parts(scores, *(str(dim) for dim in scores.dims if dim != "time")))
    figure, axes = grid(height=3.2, width=WIDTH if over_time or len(slices) > 4 else 4.5)
    ax = axes[0, 0]
    if over_time:
        for (title, part), colour in zip(slices, colours(len(slices)), strict=True):
            ax.plot(part["time"], part, color=colour, label=title)
        _time_axis(ax, result)
        if 1 < len(slices) <= _MOST_TICKS:
            figure.legend(loc="outside upper center", ncols=4)
    else:
        bars = ax.bar(range(len(slices)), [part.item() for _, part in slices], 0.5)
        if len(slices) <= _MOST_TICKS:
            ax.bar_label(bars, fmt="%.2f")
            titles = [title for title, _ in slices]
            ax.set_xticks(range(len(slices)), titles, rotation=90 if len(slices) > 8 else 0)
        ax.set_xlim(-1, len(slices))
    ax.axhline(0, color="black", lw=0.6)
    ax.set_ylabel(_similarity_label(result))
    return figure


FIGURES = {
    "rdm": plot_rdm,
    "evaluate_rdms": plot_evaluation,
    "compare_rdms": plot_similarity,
    "noise_ceiling": plot_similarity,
}
