"""Figures of single-trial decoding."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.recording import as_text
from neurodyn.report.style import COLOURS, GREY, colours, grid, styled


@styled
def plot_decoders(results: Mapping[str, xr.Dataset]) -> Figure:
    """Each decoder's accuracy against its null distribution, above its confusion matrix."""
    figure, axes = grid(2, len(results), height=2.2, width=max(2.25 * len(results), 4))
    lows = [
        min(r["accuracy_low"], r["chance"], *r["null_accuracy"].values) for r in results.values()
    ]
    highs = [
        max(r["accuracy_high"], r["chance"], *r["null_accuracy"].values) for r in results.values()
    ]
    edges = np.linspace(float(min(lows)) - 0.02, float(max(highs)) + 0.02, 36)
    for column, (name, result) in zip(axes.T, results.items(), strict=True):
        _against_null(column[0], result, edges)
        p_value = result["p_value"].item()
        p_text = "" if np.isnan(p_value) else f", p = {p_value:.2g}"
        column[0].set_title(f"{name}\n{result['accuracy'].item():.1%}{p_text}".strip())
        _confusion(column[1], result)
    axes[0, 0].set_ylabel("Shuffles")
    axes[1, 0].set_ylabel("Actual")
    return figure


def plot_decoding(result: xr.Dataset) -> Figure:
    """The result of `nd.decode`."""
    return plot_decoders({"": result})


def _against_null(ax: Any, result: xr.Dataset, edges: np.ndarray) -> None:
    ax.hist(result["null_accuracy"].values, edges, color=GREY, alpha=0.6)
    ax.axvline(result["chance"].item(), color="black", lw=0.8, ls=":")
    ax.axvspan(result["accuracy_low"], result["accuracy_high"], color=COLOURS[0], alpha=0.15, lw=0)
    ax.axvline(result["accuracy"].item(), color=COLOURS[0], lw=2)
    ax.set(xlabel="Balanced accuracy", xlim=edges[[0, -1]], yticks=[])


def _confusion(ax: Any, result: xr.Dataset) -> None:
    counts = result["confusion"].values
    shares = counts / counts.sum(axis=1, keepdims=True)
    names = [as_text(name) for name in result["actual_class"].values]
    ax.imshow(shares, vmin=0, vmax=1, cmap="Blues")
    if len(names) <= 8:
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.55 else "black"
            ax.text(column, row, count, ha="center", va="center", color=colour, fontsize=8)
    crowded = sum(map(len, names)) > 16
    ax.set_xticks(range(len(names)), names, rotation=90 if crowded else 0, fontsize=8)
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set_xlabel("Predicted")


@styled
def plot_subjects(results: Mapping[str, Mapping[str, xr.Dataset]]) -> Figure:
    """Every subject's accuracy with every decoder, beside the reach of shuffled labels."""
    figure, axes = grid(height=3)
    ax, decoders = axes[0, 0], list(next(iter(results.values())))
    gap = min(0.8 / len(decoders), 0.15)
    offsets = (np.arange(len(decoders)) - (len(decoders) - 1) / 2) * gap
    # In points, so that the marks of many subjects don't cover each other.
    room = max(72 * 0.9 * figure.get_figwidth() * gap / len(results), 1.5)
    legend: dict[str, Any] = {}
    null = None
    for place, of_subject in enumerate(results.values()):
        for name, offset, colour in zip(decoders, offsets, colours(len(decoders)), strict=True):
            result, x = of_subject[name], place + offset
            ax.vlines(x, result["accuracy_low"], result["accuracy_high"], color=colour)
            (legend[name],) = ax.plot(x, result["accuracy"], "o", color=colour, ms=min(room, 6))
            if result.sizes["permutation"]:
                reach = result["null_accuracy"].quantile([0.025, 0.975])
                null = ax.vlines(x, *reach, color=GREY, alpha=0.3, lw=min(room, 9), zorder=0)
        legend["chance"] = ax.hlines(
            result["chance"], place - 0.5, place + 0.5, "black", ":", lw=0.8
        )
    legend |= {"95% of shuffles": null} if null else {}
    ax.set_xticks(range(len(results)), list(results), rotation=90 if len(results) > 10 else 0)
    ax.set(ylabel="Balanced accuracy", xlim=(-0.5, len(results) - 0.5))
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=6)
    return figure


FIGURES = {"decode": plot_decoding}
