"""Figures of correlations between units' weights, and of CCMs."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.report.figures.tuning import panels, parts
from neurodyn.report.style import COLOURS, GREY, styled

_MOST_SCATTERS = 12
_MOST_NUMBERED = 9
_MOST_TICKS = 20


@styled
def plot_ccm(result: xr.Dataset) -> Figure:
    """Each type of trial's matrix, with a star on its significant cells."""
    slices = list(parts(result, "trial_type"))
    figure, axes = panels(len(slices), columns=2, height=4)
    terms = result["term"].values
    if len(terms) > _MOST_NUMBERED and "regressor" in result.coords:
        # Many times read best as one block for each regressor.
        terms = terms[np.argsort(result["regressor"].values, kind="stable")]
    ticks = np.arange(0, len(terms), -(-len(terms) // _MOST_TICKS))
    for ax, (title, part) in zip(axes, slices, strict=True):
        part = part.sel(term=terms, other_term=terms)
        matrix = np.where(np.eye(len(terms), dtype=bool), np.nan, part["r"].values)
        image = ax.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r")
        stars = part["significant"].values if "significant" in part else np.zeros_like(matrix)
        if len(terms) <= _MOST_NUMBERED:
            for row, column in np.argwhere(np.isfinite(matrix)):
                text = f"{matrix[row, column]:.2f}{'*' if stars[row, column] else ''}"
                colour = "white" if abs(matrix[row, column]) > 0.6 else "black"
                ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=7.5)
        else:
            ax.plot(*np.nonzero(stars)[::-1], "k.", markersize=min(60 / len(terms), 4))
        ax.set_xticks(ticks, terms[ticks], rotation=45, ha="right", fontsize=8)
        ax.set_yticks(ticks, terms[ticks], fontsize=8)
        ax.set_title(title)
    figure.colorbar(image, ax=list(axes), label="Correlation across units", shrink=0.7)
    return figure


@styled
def plot_weights(result: xr.Dataset) -> Figure:
    """Every two terms against each other, a dot per unit; the matrix if they are too many."""
    pairs = list(combinations(result["term"].values, 2))
    shown = [(title, part, pair) for title, part in parts(result, "trial_type") for pair in pairs]
    if len(shown) > _MOST_SCATTERS:
        return plot_ccm(result)
    figure, axes = panels(len(shown), height=2.9)
    for ax, (title, part, pair) in zip(axes, shown, strict=True):
        x, y = (part["estimate"].sel(term=term).values.ravel() for term in pair)
        cell = part.sel(term=pair[0], other_term=pair[1])
        r, corrected, p_value = (cell[n].item() for n in ("r", "corrected_r", "corrected_p_value"))
        for line, term in zip((ax.axvline, ax.axhline), pair, strict=True):
            line(0.5 if term.startswith("preference for ") else 0, color=GREY, lw=0.6)
        ax.plot(x, y, "o", markersize=3, alpha=0.6, markeredgewidth=0)
        if np.isfinite(r):
            x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
            ends = np.array([x.min(), x.max()])
            ax.plot(ends, y.mean() + r * y.std() / x.std() * (ends - x.mean()), color=COLOURS[1])
        summary = f"r = {r:.2f}; corrected {corrected:.2f}, p = {p_value:.2g}"
        ax.set_title(f"{title}\n{summary}".strip(), fontsize=9)
        ax.set_xlabel(pair[0], fontsize=8.5, wrap=True)
        ax.set_ylabel(pair[1].replace(" in ", "\nin ") if len(pair[1]) > 30 else pair[1], size=8.5)
    return figure


@styled
def plot_ccm_distance(distance: xr.DataArray) -> Figure:
    """The result of `nd.ccm_distance`."""
    figure, (ax,) = panels(1)
    slices = list(parts(distance, *map(str, distance.dims)))
    bars = ax.bar([title for title, _ in slices], [part.item() for _, part in slices], 0.5)
    ax.bar_label(bars, fmt="%.2f")
    ax.set(ylabel="CCM distance", xlim=(-1, len(slices)))
    return figure


FIGURES: dict[str, Callable[[Any], Figure]] = {
    "ccm": plot_ccm,
    "correlate_weights": plot_weights,
    "ccm_distance": plot_ccm_distance,
}
