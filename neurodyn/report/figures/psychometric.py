"""Figures of psychometric curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.behavior.groups import split_groups
from neurodyn.behavior.newton import LINKS
from neurodyn.core.history import logs_of
from neurodyn.report.style import COLOURS, GREY, WIDTH, grid, styled, wrapped

MOST_PANELS = 12
_MOST_LEVELS = 15
_MOST_NAMES = 30


def panel_per_group(
    result: xr.Dataset, height: float, **options: Any
) -> tuple[Figure, list[tuple[Any, str, xr.Dataset]]]:
    """A figure with axes for each of a result's first groups, or for a result without groups."""
    groups = split_groups(result, MOST_PANELS)
    columns = min(len(groups), 4)
    height, width = (height, WIDTH) if columns > 1 else (1.4 * height, WIDTH / 1.8)
    figure, axes = wrapped(len(groups), columns, height=height, width=width, **options)
    if result.sizes.get("group", 0) > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {result.sizes['group']} groups", fontsize=10)
    return figure, [(ax, *group) for ax, group in zip(axes, groups.items(), strict=True)]


@styled
def plot_psychometric(result: xr.Dataset) -> Figure:
    """Shares of choices and the fitted curve, for each order of the offers."""
    figure, panels = panel_per_group(result, 2.3, sharey=True)
    link = LINKS[logs_of(result)["history"][-1]["parameters"]["link"]]
    for ax, name, fit in panels:
        _curves(ax, fit, link)
        verdict = "" if fit["passes"] else ", flat" if fit["p_value"].notnull() else ", no fit"
        verdict += ", separated" if fit["separated"] else ""
        numbers = f"midpoint {fit['midpoint'].item():.3g}, slope {fit['slope'].item():.3g}"
        title = f"{name}{verdict}".lstrip(", ")
        ax.set_title(f"{title}\n{numbers}".strip(), fontsize=9)
    if "order" in result:
        panels[0][0].legend(fontsize=8)
    figure.supxlabel(result.attrs.get("x_name", "x"), fontsize=9.5)
    figure.supylabel(f"Share of {result.attrs.get('option', 'choices')}", fontsize=9.5)
    return figure


def _curves(ax: Any, fit: xr.Dataset, link: Any) -> None:
    fit = fit.isel(trial=fit["chose"].notnull().values)
    x, chose = fit["x"].values, fit["chose"].values
    midpoint, slope, bias = (fit[name].item() for name in ("midpoint", "slope", "order_bias"))
    orders = {"came first": 1, "came second": -1} if "order" in fit else {"": 0}
    along = np.linspace(x.min(), x.max(), 400)
    for (label, side), colour in zip(orders.items(), COLOURS, strict=False):
        own = fit["order"].values == side if side else np.ones(len(x), bool)
        places, shares, counts = _shares(x[own], chose[own])
        sizes = 6 + 30 * counts / counts.max(initial=1)
        ax.scatter(places, shares, sizes, colour, alpha=0.7, lw=0, label=label)
        beyond = np.sign(slope) * (along - midpoint) - (side * bias / 2 if side else 0)
        ax.plot(along, link(np.minimum(abs(slope), 1e12) * beyond), color=colour)
    ax.set(xlim=ax.get_xlim(), ylim=(-0.05, 1.05))
    ax.axhline(0.5, color=GREY, lw=0.8, ls=":")
    if np.isfinite(fit["midpoint_low"]):
        ax.axvspan(fit["midpoint_low"], fit["midpoint_high"], color=GREY, alpha=0.25, lw=0)


def _shares(x: np.ndarray, chose: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean x, share and count at each value of x, or in bins if there are many."""
    levels, bins = np.unique(x.round(9), return_inverse=True)
    if len(levels) > _MOST_LEVELS:
        edges = np.quantile(x, np.linspace(0, 1, _MOST_LEVELS + 1)[1:-1])
        bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, x) / counts, np.bincount(bins, chose) / counts, counts


@styled
def plot_estimates(results: Mapping[str, xr.Dataset]) -> Figure:
    """Every subject's, or group's, estimates with their intervals."""
    names = [
        f"{subject if len(results) > 1 else ''} {group}".strip() or subject
        for subject, result in results.items()
        for group in (result["group"].values if "group" in result.dims else [""])
    ]

    def joined(variable: str) -> np.ndarray:
        return np.concatenate([np.ravel(result[variable]) for result in results.values()])

    measures = ["midpoint", "slope"]
    measures += ["order_bias"] if np.isfinite(joined("order_bias")).any() else []
    figure, axes = grid(len(measures), height=1.9, sharex=True)
    places, few = np.arange(len(names)), len(names) <= _MOST_NAMES
    passes, separated = joined("passes"), joined("separated")
    kinds = {
        "estimate and 95% interval": (passes & ~separated, COLOURS[0]),
        "separated": (passes & separated, COLOURS[4]),
        "flat (p ≥ 0.05)": (~passes, COLOURS[1]),
    }
    for ax, measure in zip(axes[:, 0], measures, strict=True):
        value, low, high = (joined(measure + end) for end in ("", "_low", "_high"))
        for label, (own, colour) in kinds.items():
            if own.any():
                ax.plot(places[own], value[own], "o", ms=5 if few else 2, c=colour, label=label)
        if measure != "midpoint":
            ax.axhline(0, color="black", lw=0.8, ls=":")
        # An interval may be huge or endless, and so is cut: at twice the estimates' range, or
        # where that is wider, at twice the usual interval beyond them.
        bottom, top = ax.get_ylim()
        bounded = np.isfinite(low)
        usual = np.median((high[bounded] - low[bounded]) if bounded.any() else 0)
        reach = max((top - bottom) / 2, 2 * usual) if len(names) > 2 else np.inf
        bottom = max(bottom - reach, low.min(where=bounded, initial=bottom))
        top = min(top + reach, high.max(where=bounded, initial=top))
        for own, colour in kinds.values():
            ends = np.clip([low[own], high[own]], bottom, top)
            ax.vlines(places[own], *ends, color=colour, lw=1.4 if few else 0.5, alpha=0.6)
        ax.set(ylabel=measure.replace("_", " ").capitalize(), ylim=(bottom, top))
    shown = places[:: -(-len(names) // _MOST_NAMES)]
    crowded = sum(len(names[place]) + 2 for place in shown) > 115
    ax.set_xticks(shown, [names[place] for place in shown], rotation=90 if crowded else 0)
    ax.set_xlim(-0.5, len(names) - 0.5)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@styled
def plot_sliding_indifference(result: xr.Dataset) -> Figure:
    """The midpoint of each window, with its interval."""
    figure, panels = panel_per_group(result, 2.1)
    legend = {}
    for ax, name, fits in panels:
        centres, midpoints = fits["window"].values, fits["midpoint"].values
        ax.plot(centres, midpoints, marker=".", ms=3)
        for own, marker, label in (
            (fits["separated"].values, "x", "separated"),
            (fits["p_value"].values >= 0.05, "o", "flat"),
        ):
            if own.any():
                (legend[label],) = ax.plot(centres[own], midpoints[own], marker, c=COLOURS[1], ms=4)
        ends = fits["midpoint_low"].values, fits["midpoint_high"].values
        ax.fill_between(centres, *ends, alpha=0.2, lw=0)
        ax.set_title(name, fontsize=9)
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper right", ncols=2)
    figure.supxlabel("Trial at the window's centre", fontsize=9.5)
    figure.supylabel(f"Midpoint in {result.attrs.get('x_name', 'x')}", fontsize=9.5)
    return figure


FIGURES = {"fit_psychometric": plot_psychometric, "sliding_indifference": plot_sliding_indifference}
