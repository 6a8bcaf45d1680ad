"""Figures of the measures of trajectories."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.conditions import condition_name, observed_mean
from neurodyn.core.errors import listing
from neurodyn.report.style import COLOURS, GREY, WIDTH, colours, grid, styled, wrapped

_MOST_PATHS = 24


@styled
def plot_rotation(result: xr.DataArray, paths: xr.DataArray | None = None) -> Figure:
    """The index against its surrogates, beside the trajectories if they are given."""
    if paths is None:
        figure, axes = grid(height=3, width=3.6)
    else:
        figure, axes = grid(1, 2, height=3.4, width=7.5, width_ratios=(2, 1))
        _paths(axes[0, 0], paths)
    ax, title = axes[0, -1], f"{float(result):.2f}"
    ax.plot(0, result, "o", ms=8, color=COLOURS[0], clip_on=False, label="Data")
    if "p_value" in result.coords:
        reach = float(result["null_low"]), float(result["null_high"])
        ax.bar(
            0, reach[1] - reach[0], 0.5, reach[0], color=GREY, alpha=0.3, label="95% of surrogates"
        )
        ax.hlines(result["null_mean"], -0.25, 0.25, color=GREY, clip_on=False)
        title += f", p = {float(result['p_value']):.2g}"
    ax.set(xlim=(-1, 1), ylim=(0, 1), xticks=[], ylabel="Rotation index", title=title)
    figure.legend(loc="outside lower right", ncols=2)
    return figure


def _paths(ax: Any, paths: xr.DataArray) -> None:
    """Trajectories in the plane of their two principal components, each from its dot."""
    states = paths.values.swapaxes(1, 2)
    samples = states.reshape(-1, states.shape[-1])
    centre = observed_mean(samples, 0)
    centred = np.nan_to_num(samples - centre)
    plane = np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    shown = states[:: -(-len(states) // _MOST_PATHS)]
    for path, colour in zip((shown - centre) @ plane, colours(len(shown)), strict=True):
        ax.plot(*path.T, color=colour, lw=1, alpha=0.8, marker="o", ms=3, markevery=[0])
    ax.set(xlabel="PC1", ylabel="PC2", title=f"{len(shown)} of {len(states)} trajectories")


def _against_null(ax: Any, result: xr.Dataset, name: str, null: str) -> None:
    times, marked = result["time"].values, (result["p_value"] <= 0.05).values
    ax.plot(times, result[name], color=COLOURS[0], marker="." * (len(times) < 20), label="Data")
    if result["null_mean"].notnull().any():
        reach = result["null_low"], result["null_high"]
        ax.fill_between(times, *reach, color=GREY, alpha=0.3, lw=0, label=f"95% of {null}")
        ax.plot(times, result["null_mean"], color=GREY, lw=1)
        label = "p ≤ 0.05, corrected"
        ax.plot(times[marked], result[name][marked], "o", ms=4, color=COLOURS[1], label=label)
    ax.set_xlabel("Time (s)")


@styled
def plot_lyapunov(result: xr.Dataset) -> Figure:
    """Each condition's exponent over time, against its surrogates."""
    if "condition" not in result.dims:
        result = result.expand_dims("condition")
    count = result.sizes["condition"]
    columns = min(count, 4)
    size = {"height": 2.8 if count <= 4 else 2.2, "width": WIDTH if count > 1 else 6}
    figure, axes = wrapped(count, columns, sharey=True, **size)
    for index, ax in enumerate(axes):
        _against_null(ax, result.isel(condition=index), "exponent", "surrogates")
        ax.axhline(0, color="black", lw=0.6)
        ax.set_title(condition_name(result["condition"].values[index]))
    for ax in axes[::columns]:
        ax.set_ylabel("Lyapunov exponent (1/s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@styled
def plot_hull_overlap(result: xr.Dataset) -> Figure:
    """The overlap over time, against shuffled labels."""
    figure, axes = grid(width=6, height=3.1)
    ax, latents = axes[0, 0], result["channel"].values[result["selected"].values]
    _against_null(ax, result, "overlap", "shuffles")
    ax.set(ylabel="Share of trials in all hulls", ylim=(-0.03, 1), title=f"In {listing(latents)}")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


FIGURES = {
    "rotation_index": plot_rotation,
    "lyapunov_exponent": plot_lyapunov,
    "hull_overlap": plot_hull_overlap,
}
