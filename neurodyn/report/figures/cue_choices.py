"""Figures of choices between options whose cues come one at a time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.behavior.groups import split_groups
from neurodyn.report.figures.psychometric import MOST_PANELS, panel_per_group
from neurodyn.report.style import COLOURS, colours, grid, styled


@styled
def plot_value_profile(result: xr.Dataset) -> Figure:
    """The value of each pair of ranks."""
    return _profiles(result, "value", "Value (log odds)")[0]


@styled
def plot_pseudo_values(result: xr.Dataset) -> Figure:
    """The attended option's value by its current and its previous cue."""
    figure, panels = _profiles(result, "pseudo_value", "Pseudo-value (log odds)")
    for ax, name, own in panels:
        value, low, high = (own[f"asymmetry{end}"].item() for end in ("", "_low", "_high"))
        text = f"{name}\nasymmetry {value:.2f} ({low:.2f} to {high:.2f})"
        ax.set_title(text.strip(), fontsize=9 if len(panels) < 3 else 8)
    return figure


def _profiles(result: xr.Dataset, variable: str, label: str) -> tuple[Figure, list[Any]]:
    figure, panels = panel_per_group(result, 2.6)
    limits = {"vmin": result[variable].min().item(), "vmax": result[variable].max().item()}
    for ax, name, own in panels:
        profile = own[variable]
        image = ax.imshow(profile.values, origin="lower", cmap="viridis", aspect="auto", **limits)
        for axis, dim in zip((ax.yaxis, ax.xaxis), profile.dims, strict=True):
            ranks = [str(rank or "?") for rank in profile[dim].values]
            axis.set_ticks(range(len(ranks)), ranks)
            axis.set_label_text(str(dim).replace("_", " ").capitalize())
        ax.set_title(name, fontsize=9)
    figure.colorbar(image, ax=[panel[0] for panel in panels], label=label, shrink=0.8)
    return figure, panels


@styled
def plot_irrational_choices(result: xr.Dataset) -> Figure:
    """Raw and corrected rates by the number of cues, for option and attribute trials."""
    figure, axes = grid(1, 2)
    groups = split_groups(result, MOST_PANELS)
    labels = {"rate": "Share of irrational choices", "corrected_rate": "Corrected for difficulty"}
    shifts = np.linspace(-0.1, 0.1, 2 * len(groups) + 2)[1:-1].reshape(-1, 2)
    for ax, (measure, label) in zip(axes[0], labels.items(), strict=True):
        for (name, own), colour, pair in zip(
            groups.items(), colours(len(groups)), shifts, strict=True
        ):
            for kind, line, shift in zip(("option", "attribute"), ("-", "--"), pair, strict=True):
                rates = own.sel(trial_type=kind)
                ax.errorbar(
                    rates["n_cues"].values + shift,
                    rates[measure].values,
                    rates[f"{measure}_error"].values,
                    fmt=f"o{line}",
                    ms=4,
                    color=colour if name or kind == "option" else COLOURS[1],
                    label=(name if kind == "option" else "") if name else f"{kind} trials",
                )
        ax.set(xlabel="Cues seen", ylabel=label, xticks=result["n_cues"].values)
    axes[0, 1].axhline(0, color="black", lw=0.8, ls=":")
    title = None
    if count := result.sizes.get("group"):
        title = "Solid: option trials. Dashed: attribute trials."
        title += f" The first {MOST_PANELS} of {count} groups." if count > MOST_PANELS else ""
    entries = axes[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=6, title=title)
    return figure


FIGURES = {
    "value_profile": plot_value_profile,
    "irrational_choices": plot_irrational_choices,
    "pseudo_value_profiles": plot_pseudo_values,
}
