"""Figures of Lyapunov exponents and hull overlap across subjects."""

import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.conditions import condition_name
from neurodyn.report.figures.subjects import curve, legend, n_text
from neurodyn.report.style import COLOURS, GREY, WIDTH, grid, styled, wrapped


@styled
def plot_group_lyapunov(results: xr.Dataset, split: float) -> Figure:
    """Each condition's mean exponent beside its surrogates', with the split into early and late."""
    names, times = results["condition"].values, results["time"]
    columns = min(len(names), 4)
    figure, axes = wrapped(len(names), columns, sharey=True, width=WIDTH if columns > 1 else 6)
    for ax, name in zip(axes, names, strict=True):
        own = results.sel(condition=name)
        curve(ax, times, own["null_mean"], "surrogates", GREY, counted=False)
        curve(ax, times, own["exponent"], "data", COLOURS[0], counted=False)
        ax.axhline(0, color="black", lw=0.6)
        ax.axvline(split, color="black", lw=0.8, ls=":")
        ax.set(title=condition_name(name) + n_text(own["exponent"]), xlabel="Time (s)")
    for ax in axes[::columns]:
        ax.set_ylabel("Lyapunov exponent (1/s)")
    legend(figure, axes[0])
    return figure


@styled
def plot_group_hulls(results: xr.Dataset, fit: xr.Dataset | None) -> Figure:
    """The mean overlap beside that of shuffled labels, with the log fit to the mean."""
    figure, axes = grid(width=7, height=3.3)
    ax, times = axes[0, 0], results["time"]
    if results["null_mean"].notnull().any():
        curve(ax, times, results["null_mean"], "shuffles", GREY)
    curve(ax, times, results["overlap"], "data", COLOURS[0], marker="o")
    if fit is not None:
        label = f"log fit, r² = {fit['r2'].item():.2f}"
        ax.plot(times, fit["fitted"], color=COLOURS[1], ls="--", label=label)
    ax.set(xlabel="Time (s)", ylabel="Share of trials in all hulls")
    legend(figure, ax)
    return figure
