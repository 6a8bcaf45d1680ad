"""Figures of vector fields and of fixed points."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.report.style import COLOURS, GREY, colours, grid, styled

_MOST_PATHS = 16
_MOST_SPECTRA = 8
_MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "mfc": "black"},
    "saddle": {"marker": "X", "mfc": "white"},
    "unstable": {"marker": "o", "mfc": "white"},
    "marginal": {"marker": "D", "mfc": GREY},
    "corner": {"marker": "s", "mfc": GREY},
    "slow": {"marker": "^", "mfc": COLOURS[2], "ms": 5},
}


def draw_flow(ax: Any, places: xr.DataArray, flow: xr.DataArray) -> None:
    """Arrows to scale, the longest of which span two cells of the grid."""
    cells = np.ptp(places.values, axis=(1, 2)) / (places.shape[-1] - 1)
    fastest = np.hypot(*(flow.values / cells[:, None, None])).max()
    look = {"angles": "xy", "scale_units": "xy", "color": GREY, "alpha": 0.7, "width": 0.004}
    ax.quiver(*places.values, *flow.values, scale=fastest / 2 or 1, label="_Flow", **look)
    ax.set(xlim=places.values[0, 0, [0, -1]], ylim=places.values[1, [0, -1], 0])


def draw_points(ax: Any, positions: xr.DataArray, kinds: xr.DataArray) -> None:
    """Fixed points over slow ones."""
    for kind, mark in _MARKS.items():
        if len(own := positions.values[kinds.values == kind]):
            look = {"ls": "", "ms": 7, "mec": "black", "mew": 0.8} | mark
            place = own[:, 0], own[:, 1] if own.shape[1] > 1 else 0 * own[:, 0]
            ax.plot(*place, zorder=5 - (kind == "slow"), label=f"{kind.capitalize()} point", **look)


def label_plane(ax: Any, shares: xr.DataArray) -> None:
    """With one scale for both axes, so that angles are true."""
    if shares.size > 1:
        ax.set_aspect("equal", "datalim" if ax.get_autoscale_on() else "box")
    for axis, share in zip((ax.xaxis, ax.yaxis), shares, strict=False):
        axis.set_label_text(f"{share['axis'].item()} ({share.item():.0%})")


@styled
def plot_vector_field(result: xr.Dataset) -> Figure:
    """The flow, under some of the trials' paths, which each end in a dot."""
    figure, axes = grid(height=4.6, width=5.4)
    ax, paths = axes[0, 0], result["path"]
    draw_flow(ax, result["grid"], result["flow"])
    # Evenly spaced trials would all share the labels that a balanced table cycles through.
    shown = np.sort(np.random.default_rng(0).permutation(len(paths))[:_MOST_PATHS])
    for path, colour in zip(paths[shown], colours(len(shown)), strict=True):
        seen = path.dropna("time").values
        label = f"_Trial {path['trial'].item()}"
        ax.plot(*seen, color=colour, lw=0.9, marker="o", ms=4, markevery=[-1], label=label)
    label_plane(ax, result["explained_variance"])
    ax.set_title(f"{len(shown)} of {len(paths)} trials")
    return figure


@styled
def plot_fixed_points(result: xr.Dataset) -> Figure:
    """The points among the states that the search began from, and their eigenvalues."""
    result = result.isel(point=(result["kind"] != "").values)
    figure, axes = grid(1, 2, height=3.8)
    plane, spectra = axes[0]
    starts = result["starts"].pad(axis=(0, 2 - result.sizes["axis"]), constant_values=0)
    plane.plot(*starts.T.values, ".", color=GREY, ms=4, label="Starting states")
    draw_points(plane, result["position"], result["kind"])
    label_plane(plane, result["explained_variance"])
    plane.legend(fontsize=8)
    for index, colour in zip(range(result.sizes["point"]), colours(_MOST_SPECTRA), strict=False):
        point = result.isel(point=index)
        values, label = point["eigenvalues"].values, f"{index}: {point['kind'].item()}"
        spectra.plot(values.real, values.imag, "o", ms=3, color=colour, label=label)
        place = np.append(point["position"], 0)[:2]
        plane.annotate(str(index), place, (5, 5), textcoords="offset points", color=colour)
    spectra.axvline(0, color="black", lw=0.8, ls=":")
    spectra.set(xlabel="Growth (1/s)", ylabel="Turning (rad/s)", title="Eigenvalues")
    if result.sizes["point"]:
        spectra.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


FIGURES = {"vector_field": plot_vector_field, "fixed_points": plot_fixed_points}
