"""Figures of value networks against a monkey's neurons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtri

from neurodyn.comparison.cue_geometry import POOLED
from neurodyn.report.style import COLOURS, GREY, colours, grid, styled, wrapped

SHOWS_ALL_MODELS = True


@styled
def plot_training_paths(result: xr.Dataset) -> Figure:
    """Each cohort's mean distances to the pooled neurons, from untrained to trained."""
    region = result.attrs["region"]
    distance = result["distance"].sel(subject=POOLED, region=region)
    figure, ((ax,),) = grid(height=4.6)
    frames = list(dict.fromkeys(result["frames"].values))
    for name in result["cohort"].values:
        cohort = result["cohort"].sel(cohort=name)
        x, y = distance.sel(cohort=name).mean("model").transpose("metric", "progress").values
        colour = colours(len(frames))[frames.index(cohort["frames"].item())]
        line, end = ("-", "o") if cohort["computation"] == "synthesis" else ("--", "^")
        label = f"{name}{' (selected)' * bool(result['selected'].sel(cohort=name))}"
        ax.plot(x, y, line + end, color=colour, markevery=[-1], label=label, ms=7)
        ax.plot(x, y, ".", color=colour, ms=3)
    start = distance.isel(progress=0)
    means = start.mean("model").transpose("metric", "cohort")
    ax.plot(*means.values, "k+", ms=10, label="untrained")
    lowest = means - ndtri(0.975) * start.std("model", ddof=1) / np.sqrt(start.count("model"))
    (left, _), (bottom, _) = limits = ax.get_xlim(), ax.get_ylim()
    right, top = lowest.min("cohort").values
    if right > left and top > bottom:
        shade = {"color": GREY, "alpha": 0.18, "lw": 0, "label": "closer than untrained"}
        ax.fill_between([left, right], bottom, top, **shade)
    ax.set(xlim=limits[0], ylim=limits[1])
    ax.set(xlabel=f"RDM distance to {region}", ylabel=f"CCM distance to {region}")
    figure.legend(loc="outside right center", fontsize=8.5, handlelength=3)
    return figure


@styled
def plot_recorded_geometry(result: xr.Dataset) -> Figure:
    """Each region's RDM and CCM, of the pooled neurons."""
    pooled = result[["rdm", "ccm", "n_neurons"]].sel(subject=POOLED)
    figure, axes = grid(2, pooled.sizes["region"], height=2.9, sharey="row")
    kinds = [name.rpartition(",")[0].replace(", ", "\n") for name in pooled["condition"].values]
    ticks = {kind: np.flatnonzero(np.array(kinds) == kind).mean() for kind in kinds}
    terms = [name.replace("_", " ") for name in pooled["term"].values]
    for (above, below), region in zip(axes.T, pooled["region"].values, strict=True):
        own = pooled.sel(region=region)
        rdm = above.imshow(own["rdm"].values, vmin=0, vmax=2, cmap="viridis")
        above.set_xticks(list(ticks.values()), list(ticks), rotation=90, fontsize=7.5)
        above.set_yticks(list(ticks.values()), list(ticks), fontsize=7.5)
        above.set_title(f"{region}, {own['n_neurons'].item()} neurons")
        rows, columns = np.indices((len(terms),) * 2)
        halves = [own["ccm"].sel(trial_type=kind).values for kind in ("option", "attribute")]
        matrix = np.select([rows < columns, rows > columns], halves, np.nan)
        ccm = below.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r")
        below.set_xticks(range(len(terms)), terms, rotation=45, ha="right", fontsize=7.5)
        below.set_yticks(range(len(terms)), terms, fontsize=7.5)
    figure.colorbar(rdm, ax=list(axes[0]), label="RDM: 1 − r", shrink=0.9)
    figure.colorbar(ccm, ax=list(axes[1]), label="CCM: r", shrink=0.9)
    return figure


@styled
def plot_profiles(values: xr.DataArray, expected: xr.DataArray, r: xr.DataArray) -> Figure:
    """Each ``subject``'s value profile, the rational one, and the former against the latter."""
    profiles = {f"{name} (log odds)": values.sel(subject=name) for name in values["subject"].values}
    profiles["Expected value"] = expected
    figure, (*maps, scatter) = wrapped(len(profiles) + 1, min(len(profiles) + 1, 4), height=2.5)
    for ax, (title, profile) in zip(maps, profiles.items(), strict=True):
        image = ax.imshow(profile.values, origin="lower", cmap="viridis")
        for axis, dim in zip((ax.yaxis, ax.xaxis), profile.dims, strict=True):
            ranks = [str(rank or "?") for rank in profile[dim].values]
            axis.set_ticks(range(len(ranks)), ranks)
            axis.set_label_text(str(dim).replace("_", " ").capitalize())
        ax.set_title(title)
        figure.colorbar(image, ax=ax, location="bottom", shrink=0.9)
    for name in values["subject"].values:
        x, y = expected.values.ravel(), values.sel(subject=name).values.ravel()
        scatter.plot(x, y, "o", ms=3, label=f"{name}: r = {r.sel(subject=name).item():.2f}")
    scatter.set(xlabel="Expected value", ylabel="Fitted value (log odds)")
    scatter.legend(fontsize=8, handletextpad=0, borderaxespad=0)
    return figure


@styled
def plot_distributions(panels: Mapping[str, xr.DataArray], marks: Any = None) -> Figure:
    """For each quantity on ``(cohort, group, model)``, how it is spread over the networks.

    ``marks`` maps some of the quantities to values by ``subject``, which are drawn as lines.
    """
    figure, axes = wrapped(len(panels), min(len(panels), 4), height=3)
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        cohorts, groups = values["cohort"].values, values["group"].values
        step = 0.8 / len(cohorts)
        for place, (name, colour) in enumerate(zip(cohorts, colours(len(cohorts)), strict=True)):
            own = values.sel(cohort=name).transpose("group", "model")
            own = own.where(np.isfinite(own))
            x = np.arange(len(groups)) + step * (place - (len(cohorts) - 1) / 2)
            _violins(ax, x, own.values, 0.9 * step, colour)
            ax.vlines(x, *own.quantile([0.25, 0.75], "model").values, color=colour, lw=2)
            ax.plot(x, own.mean("model").values, "o", color=colour, ms=5, mec="white", label=name)
        if label in (marks or {}):
            shades = np.resize(COLOURS[::-1], marks[label].size)
            for mark, shade in zip(marks[label], shades, strict=True):
                ax.axhline(mark.item(), color=shade, ls=":", label=mark["subject"].item())
        ax.set_xticks(range(len(groups)), groups)
        if len(panels) > 1 and len(groups) > 2:
            ax.set_xticks(range(len(groups)), groups, rotation=25, ha="right")
        ax.set_ylabel(label)
    entries = {
        text: own for ax in axes for own, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(len(entries), 4))
    return figure


def _violins(ax: Any, places: np.ndarray, rows: np.ndarray, width: float, colour: Any) -> None:
    for x, row in zip(places, rows, strict=True):
        if len(np.unique(known := row[~np.isnan(row)])) > 1:
            (body,) = ax.violinplot(known, [x], widths=width, showextrema=False)["bodies"]
            body.set(facecolor=colour, alpha=0.3)


FIGURES = {"select_networks": plot_training_paths}
