"""Figures of what decoding rests on: which trials, regions, latents and decoder.

The first two draw one subject's result, or those of several along ``subject``.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.core.recording import as_text
from neurodyn.report.figures.subjects import categories, chance_line, curve, dots, legend
from neurodyn.report.style import COLOURS, GREY, colours, grid, styled, wrapped

_KIND_COLOURS = {"regular": COLOURS[0], "catch": COLOURS[1]}


@styled
def plot_accuracy_by(result: xr.Dataset) -> Figure:
    """Accuracy at each level, above the controls at each level."""
    trials = result["level_trials"].fillna(0)
    panels = {
        "Share correct": result["share_correct"],
        "Balanced accuracy": result["level_accuracy"],
    }
    for name in result["control"].values if "control" in result.dims else []:
        panels[str(name).replace("_", " ")] = result["control_by_level"].sel(control=name)
    figure, axes = wrapped(len(panels), 2, height=2.6)
    kinds = [kind for kind in _KIND_COLOURS if trials.sel(kind=kind).any()]
    mixed = ((trials > 0).sum("kind") > 1).any().item()
    for ax, (name, values) in zip(axes, panels.items(), strict=True):
        for kind in kinds:
            style = {"colour": _KIND_COLOURS[kind], "shift": mixed * (kinds.index(kind) - 0.5) / 4}
            dots(ax, values.sel(kind=kind), "level", label=f"{kind} trials", **style)
        categories(ax, values.mean("kind"), "level", trials.sum("kind").values)
        ax.set(ylabel=name, xlabel=result.attrs["level_name"].replace("_", " "))
        ax.tick_params("x", labelsize=7)
    if "share_correct_low" in result:
        for kind in kinds:
            own = result.sel(kind=kind)
            places = np.arange(result.sizes["level"]) + mixed * (kinds.index(kind) - 0.5) / 4
            bounds = own["share_correct_low"], own["share_correct_high"]
            axes[0].vlines(places, *bounds, color=_KIND_COLOURS[kind], lw=1)
    for ax in axes[:2]:
        chance_line(ax, result)
        ax.set_ylim(-0.03, 1.03)
    legend(figure, axes[0])
    return figure


@styled
def plot_regions(result: xr.Dataset) -> Figure:
    """Each region alone, beside adding them from the worst up; then the same for subcircuits."""
    with_circuits = "subcircuit" in result.dims
    figure, _ = grid(height=3.3 * (1 + with_circuits))
    figure.clear()
    layout: Any = [["region"] * 3 + ["n_regions"] * 3]
    layout += [np.repeat(["subcircuit", "n_subcircuits", "without"], 2).tolist()] * with_circuits
    axes: Any = figure.subplot_mosaic(layout, sharey=True)
    for noun in ("region", "subcircuit")[: 1 + with_circuits]:
        alone, counts = result[f"{noun}_accuracy"], f"n_{noun}s"
        dots(axes[noun], alone, noun)
        if f"{noun}_accuracy_low" in result:
            bounds = (result[f"{noun}_accuracy_{end}"] for end in ("low", "high"))
            axes[noun].vlines(range(alone.size), *bounds, color=COLOURS[0], lw=1)
        categories(axes[noun], alone, noun, result[f"{noun}_channels"].values)
        axes[noun].set(ylabel="Balanced accuracy", title=f"Each {noun} alone")
        ax, places = axes[counts], np.arange(result.sizes[counts])
        nested, plain = (result[f"{kind}_added_{noun}s"] for kind in ("nested", "optimistic"))
        curve(ax, places, plain, "optimistic order", GREY, marker=".", ls="--", counted=False)
        curve(ax, places, nested, "nested order", COLOURS[0], marker="o", counted=False)
        categories(ax, nested, counts)
        ax.set(xlabel=f"{noun.capitalize()}s", title="Added from the worst up")
    if with_circuits:
        dots(axes["without"], result["accuracy_without"], "subcircuit")
        categories(axes["without"], result["accuracy_without"], "subcircuit")
        axes["without"].set_title("Without it")
    for ax in axes.values():
        ax.axhline(result["accuracy"].mean().item(), color=COLOURS[2], lw=1, label="all channels")
        chance_line(ax, result)
    legend(figure, axes["n_regions"])
    return figure


@styled
def plot_best_latents(result: xr.Dataset) -> Figure:
    """The selected latents over time, above the classes' paths in either half of the window."""
    best = result.isel(latent=result["selected"].values)
    names, times = best["latent"].values, best["time"].values
    n_paths = 2 * (len(names) > 1 and len(times) > 1)
    figure, _ = grid(height=2.4 + 1.7 * n_paths)
    figure.clear()
    rows = figure.add_gridspec(1 + bool(n_paths), 1, height_ratios=[1, 1.6][: 1 + bool(n_paths)])
    axes = rows[0].subgridspec(1, len(names)).subplots(squeeze=False)[0]
    classes = list(
        zip(best["actual_class"].values, colours(best.sizes["actual_class"]), strict=True)
    )
    for ax, name in zip(axes, names, strict=True):
        own = best.sel(latent=name)
        for mean, error, (value, colour) in zip(own["mean"], own["error"], classes, strict=True):
            ax.fill_between(times, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
            ax.plot(times, mean, color=colour, label=as_text(value))
        ax.set(xlabel="Time (s)", title=f"{name}: {own['separation'].item():.1%} by class")
    axes[0].set_ylabel("Mean ± standard error")
    halves = rows[-1].subgridspec(1, 2)
    paths = best["mean"].values[:, :3]
    for place, steps in enumerate(np.array_split(np.arange(len(times)), 2)[:n_paths]):
        space: Any = figure.add_subplot(halves[place], projection="3d" if len(names) > 2 else None)
        for path, (value, colour) in zip(paths[..., steps], classes, strict=True):
            space.plot(*path, color=colour, marker="o", markevery=[0], ms=4, label=as_text(value))
        for axis, name, own in zip("xyz", names, paths.swapaxes(0, 1), strict=False):
            space.set(**{f"{axis}label": name, f"{axis}lim": (np.nanmin(own), np.nanmax(own))})
        space.locator_params(nbins=3)
        space.tick_params(labelsize=8)
        if len(names) > 2:
            space.set_box_aspect(None, zoom=0.85)
        space.set_title(f"From {times[steps[0]]:.3g} s (dot) to {times[steps[-1]]:.3g} s")
    legend(figure, axes[0], columns=6)
    return figure


@styled
def plot_best_decoder(result: xr.Dataset) -> Figure:
    """Each decoder's accuracy, beside that of choosing one in each fold."""
    figure, axes = grid(height=3, width=6)
    names = [*result["decoder"].values, "best, nested"]
    values = xr.DataArray([*result["accuracy"].values, result["nested_accuracy"]], {"by": names})
    ax, bounds = axes[0, 0], (result[f"nested_accuracy_{end}"] for end in ("low", "high"))
    dots(ax, values, "by", label="accuracy")
    ax.vlines(len(names) - 1, *bounds, color=COLOURS[0], label="95% interval")
    categories(ax, values, "by")
    chance_line(ax, result)
    ax.set_ylabel("Balanced accuracy")
    return figure


FIGURES = {
    "accuracy_by": plot_accuracy_by,
    "decode_regions": plot_regions,
    "discriminating_latents": plot_best_latents,
    "choose_decoder": plot_best_decoder,
}
