"""Figures of decoding over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.history import logs_of
from neurodyn.report.style import GREY, WIDTH, colours, grid, styled, wrapped

_MOST_MARKED_STEPS = 12
_MAPS_IN_A_ROW = 3


@styled
def plot_time_courses(results: Mapping[str, xr.Dataset]) -> Figure:
    """Each result's accuracy over time, against shuffled labels."""
    figure, axes = grid(height=3.4)
    _time_courses(axes[0, 0], results)
    figure.legend(loc="outside upper center", ncols=6)
    return figure


@styled
def plot_generalizations(results: Mapping[str, xr.Dataset]) -> Figure:
    """Each result's accuracy by the time of training and of testing."""
    columns = min(len(results), _MAPS_IN_A_ROW)
    figure, axes = wrapped(len(results), columns, height=2.8, width=min(3.9 * columns, WIDTH))
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        _generalization(ax, result)
        ax.set_title(name)
    return figure


@styled
def plot_time_course(result: xr.Dataset) -> Figure:
    """The result of `nd.decode_over_time` or `nd.decode_pseudopopulation`."""
    label = logs_of(result)["history"][-1]["parameters"]["label"]
    named = {label if isinstance(label, str) else "accuracy": result}
    if "generalization" not in result:
        return plot_time_courses(named)
    figure, axes = grid(1, 2, height=3.4, width_ratios=[3, 2])
    _time_courses(axes[0, 0], named)
    _generalization(axes[0, 1], result)
    axes[0, 1].set_title("Accuracy across time")
    figure.legend(loc="outside upper center", ncols=6)
    return figure


def _time_courses(ax: Any, results: Mapping[str, xr.Dataset]) -> None:
    for (name, result), colour in zip(results.items(), colours(len(results)), strict=True):
        times, accuracy = result["time"].values, result["accuracy"]
        low, high = result.get("accuracy_low"), result.get("accuracy_high")
        if "resample" in accuracy.dims:
            accuracy, spread = accuracy.values.mean(axis=0), accuracy.values.std(axis=0)
            low, high = accuracy - spread, np.minimum(accuracy + spread, 1)
        few = len(times) <= _MOST_MARKED_STEPS
        ax.plot(times, accuracy, "o-" if few else "-", color=colour, ms=4, label=name)
        if low is not None:
            ax.fill_between(times, low, high, color=colour, alpha=0.12, lw=0)
        if result.sizes["permutation"]:
            reach = np.quantile(result["null_accuracy"].values, [0.025, 0.975], axis=0)
            ax.plot(times, reach.T, "--", color=colour if len(results) > 1 else GREY, lw=0.8)
    if any(result.sizes["permutation"] for result in results.values()):
        ax.plot([], [], "--", color=GREY, lw=0.8, label="95% of shuffles")
    for index, chance in enumerate({result["chance"].item() for result in results.values()}):
        ax.axhline(chance, color="black", lw=0.8, ls=":", label=None if index else "chance")
    _significance_bars(ax, results)
    ax.set(xlabel=_time_axis(ax.xaxis, result), ylabel="Balanced accuracy")


def _marked(result: xr.Dataset, prefix: str) -> np.ndarray:
    """What is significant; nothing, if nothing was tested."""
    untested = xr.zeros_like(result[f"{prefix}p_value"], dtype=bool)
    return result.get(f"{prefix}significant", untested).values


def _significance_bars(ax: Any, results: Mapping[str, xr.Dataset]) -> None:
    bottom, top = ax.get_ylim()
    gap = 0.035 * (top - bottom)
    for row, (result, colour) in enumerate(
        zip(results.values(), colours(len(results)), strict=True)
    ):
        edges, marked = _edges(result["time"].values), _marked(result, "")
        if marked.any():
            level = np.full(marked.sum(), bottom - row * gap)
            ax.hlines(level, edges[:-1][marked], edges[1:][marked], color=colour, lw=3.5)
    if any(_marked(result, "").any() for result in results.values()):
        ax.plot([], [], color="black", lw=3.5, solid_capstyle="butt", label="significant")


def _generalization(ax: Any, result: xr.Dataset) -> None:
    accuracy, chance = result["generalization"].values, result["chance"].item()
    reach = max(np.nanmax(np.abs(accuracy - chance)), 0.05)
    across, up = _edges(result["time"].values), _edges(result["train_time"].values)
    image = ax.pcolormesh(
        across, up, accuracy, cmap="RdBu_r", vmin=chance - reach, vmax=chance + reach
    )
    marked = np.pad(_marked(result, "generalization_"), 1)
    rows, columns = np.nonzero(np.diff(marked, axis=0)[:, 1:-1])
    ax.hlines(up[rows], across[columns], across[columns + 1], color="black", lw=0.9)
    rows, columns = np.nonzero(np.diff(marked, axis=1)[1:-1])
    ax.vlines(across[columns], up[rows], up[rows + 1], color="black", lw=0.9)
    ax.set_xlabel(_time_axis(ax.xaxis, result, "Tested"))
    ax.set_ylabel(_time_axis(ax.yaxis, result, "Trained"))
    ax.set_box_aspect(1)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes([1.04, 0, 0.05, 1]))
    bar.ax.set_ylim(max(chance - reach, 0), min(chance + reach, 1))


def _edges(times: np.ndarray) -> np.ndarray:
    """Where each step's cell begins and ends."""
    if len(times) == 1:
        return times + np.array([-0.05, 0.05])
    middles = (times[1:] + times[:-1]) / 2
    return np.r_[2 * times[0] - middles[0], middles, 2 * times[-1] - middles[-1]]


def _time_axis(axis: Any, result: xr.Dataset, verb: str = "") -> str:
    """Name the steps where they are events, and return the axis's label."""
    if "cue" not in result.coords:
        return f"{verb} at (s)" if verb else "Time (s)"
    axis.set_ticks(result["time"].values, result["cue"].values)
    return f"{verb} after" if verb else "After"


FIGURES = {"decode_over_time": plot_time_course, "decode_pseudopopulation": plot_time_course}
