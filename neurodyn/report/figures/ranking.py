"""The ranking of families of models."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.errors import NeurodynError
from neurodyn.report.style import GREY, colours, styled, wrapped

_MOST_PANELS = 60
_HALF_ROW = "against halves"


@styled
def plot_ranking(result: xr.Dataset) -> Figure:
    """A panel for each recording and metric, with the best family on top and better rightward."""
    result = result.expand_dims(
        [d for d in ("recording", "metric", "family") if d not in result.dims]
    )
    panels = list(np.ndindex(result.sizes["recording"], result.sizes["metric"]))
    if len(panels) > _MOST_PANELS:
        raise NeurodynError(f"{len(panels)} panels are too many. Use result.sel(recording=...).")
    families, columns = result["family"].values.tolist(), 2 if len(panels) == 4 else 3
    columns, height = min(len(panels), columns), 1.3 + 0.28 * len(families)
    figure, axes = wrapped(len(panels), columns, height=height, width=max(3.2 * columns, 7))
    paints = dict(zip(families, colours(len(families)), strict=True))
    for panel, (recording, metric) in zip(axes, panels, strict=True):
        own = result.isel(recording=recording, metric=metric)
        _draw(panel, own, paints)
        whose = f"{own['recording'].item()}: " if result.sizes["recording"] > 1 else ""
        panel.set_title(f"{whose}{own['title'].item()}")
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    shown = {name: own for name, own in entries.items() if name.split(": ")[0] not in paints}
    if shown:
        figure.legend(shown.values(), shown, loc="outside lower center", ncols=len(shown))
    return figure


def _draw(panel: Any, result: xr.Dataset, paints: dict[str, Any]) -> None:
    order = np.argsort(result["rank"].values, kind="stable")
    names = result["family"].values[order].tolist()
    half_row = len(names) + 0.2
    for row, name in enumerate(names):
        own, paint = result.sel(family=name), paints[name]
        scores = own["model_score"].values.ravel() if "model_score" in own else np.zeros(0)
        if (scores := scores[~np.isnan(scores)]).size > 1:
            rows = row + 0.26 + np.linspace(-0.07, 0.07, scores.size)
            panel.plot(scores, rows, ".", color=paint, ms=3, alpha=0.5, label=f"{name}: models")
        panel.hlines(row, own["low"].item(), own["high"].item(), paint, label=f"{name}: interval")
        panel.plot(own["score"].item(), row, "o", color=paint, label=f"{name}: score")
        half = own["half_score"].item()
        panel.plot(half, half_row, "D", color=paint, mfc="none", ms=5, label=f"{name}: half")
    if (chance := result["chance"].values[order]).size and not np.isnan(chance).all():
        panel.plot(chance, range(len(names)), "x", color=GREY, ms=5, label="Shuffled trials")
    ticks: list[float] = list(range(len(names)))
    if not np.isnan(ceiling := result["ceiling"].item()):
        edges = half_row - 0.35, half_row + 0.35
        limit = result["ceiling_limit"].item()
        panel.fill_betweenx(
            edges, ceiling, limit, color=GREY, alpha=0.25, lw=0, label="Upper bound"
        )
        panel.vlines(ceiling, *edges, "black", label="Noise ceiling")
        panel.plot(result["ceiling_chance"].item(), half_row, "x", color=GREY, ms=5)
        panel.axhline(half_row - 0.55, color=GREY, lw=0.5)
        names, ticks = [*names, _HALF_ROW], [*ticks, half_row]
    panel.set_yticks(ticks, names)
    panel.set(ylim=(ticks[-1] + 0.55, -0.5), xlabel=f"{result['better'].item()} is better →")
    if result["better"].item() == "lower":
        panel.invert_xaxis()


FIGURES = {"compare": plot_ranking}
