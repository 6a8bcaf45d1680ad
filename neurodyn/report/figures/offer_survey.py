"""The counterparts of Gu et al.'s Figures 1 to 4 and 7, from the surveys of several ensembles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.report.figures import offer_network as panels
from neurodyn.report.figures.offer_network import JUICE_COLOURS, before, legend_of, with_offers
from neurodyn.report.style import COLOURS, GREY, colours, grid, styled

Surveys = Mapping[str, xr.Dataset]
_PAIRS = (0, 2), (1, 2), (0, 1)


def example(survey: xr.Dataset) -> xr.Dataset:
    """The first network, so that no example is chosen for its looks."""
    return with_offers(survey.isel(model=0))


def draw_strips(ax: Any, groups: Mapping[str, Any], label: str, palette: Any = None) -> None:
    """A dot for each network, ringed for the example, and a bar at each group's median."""
    for place, (name, values) in enumerate(groups.items()):
        values, colour = np.asarray(values), (palette or colours(len(groups)))[place]
        across = place + np.linspace(-0.22, 0.22, len(values) + 2)[1:-1]
        ax.plot(across, values, "o", ms=3.5, c=colour, alpha=0.75, label=f"_{name}")
        ax.plot(across[0], values[0], "o", ms=7, mfc="none", mec="black", label="_Example")
        if np.isfinite(values).any():
            ax.hlines(np.nanmedian(values), place - 0.32, place + 0.32, "black", label="_Median")
    crowded = sum(map(len, groups)) > 24
    ax.set_xticks(range(len(groups)), list(groups), rotation=30 * crowded)
    ax.set(ylabel=label, xlim=(-0.6, len(groups) - 0.4))
    if label.startswith("r "):
        ax.axhline(0, color=GREY, lw=0.8, ls=":")
        ax.set_ylim(-1.08, 1.08)


@styled
def plot_choices(surveys: Surveys) -> Figure:
    """Figure 1: psychometric curves and decoding, and the choice axes against the readout."""
    figure, axes = grid(len(surveys), 3, height=2.7)
    for (curves, decoding, angles), (name, survey) in zip(axes, surveys.items(), strict=True):
        along = np.linspace(np.log(1 / 4), np.log(8), 100)
        for rho, slope in zip(
            survey["indifference_point"].values, survey["slope"].values, strict=True
        ):
            curves.plot(along, panels.curve(along, rho, slope), c=GREY, lw=0.5, alpha=0.6)
        panels.draw_psychometric(curves, example(survey))
        panels.draw_labels_over_time(decoding, survey, "accuracy")
        panels.draw_labels_over_time(angles, survey, "readout_angle")
        for ax in (curves, decoding, angles):
            ax.set_title(name)
    legend_of(figure, axes[0, 1], 3)
    return figure


@styled
def plot_units(survey: xr.Dataset) -> Figure:
    """Figures 2 and 3: one unit, and all units' encoding against their choice preference."""
    net, kind = example(survey), survey.attrs["kind"]
    unit, name = net["example_activity"], net["example_unit"].item()
    figure, axes = grid(2, 3, height=2.7)
    (early, late, cloud), (offered, chosen, strips) = axes
    for juice, colour in JUICE_COLOURS.items():
        own = unit.isel(condition=(net["first"] == juice).values)
        for size, trials in own.groupby("size_1"):
            mean = before(trials.mean("condition"), net, "offer2")
            label = f"{juice} first" if size == 1 else f"_{juice} first, {size:g} of the most"
            early.plot(mean["time"], mean, c=panels.shade(juice, size), lw=1.1, label=label)
        tuning = _at_end(own, net, "offer2").groupby("value_1").mean()
        offered.plot(tuning["value_1"], tuning, "o-", ms=4, c=colour, label=f"_{juice} first")
        for choice, trials in own.groupby("choice"):
            look = {"c": colour, "ls": "-" if choice == "A" else "--"}
            label, mean = f"{juice} first, chose {choice}", trials.mean("condition")
            late.plot(mean["time"], mean, label=label, **look)
            tuning = _at_end(trials, net, "cue").groupby("chosen_value").mean()
            chosen.plot(tuning["chosen_value"], tuning, marker=".", label=f"_{label}", **look)
    for ax, until in ((early, "offer2"), (late, "cue")):
        panels.mark_events(ax, net, until)
    late.set_xlim(left=net.attrs["events"]["offer2"] - 0.2)
    offered.set(xlabel="Value of offer 1", title="End of phase 1")
    chosen.set(xlabel="Chosen value", title="End of phase 2")
    early.set_title("Phase 1")
    late.set_title("Phase 2")
    for ax in (early, late, offered, chosen):
        ax.set_ylabel(f"{survey.attrs['variable'].capitalize()} of {name}")
    legend_of(figure, late, 4)
    units = net.sel(frame=kind)
    cloud.plot(units["choice_preference"], units["encoding"], "o", ms=3.5, c=GREY, label="Units")
    marked = units.sel(channel=name)
    cloud.plot(marked["choice_preference"], marked["encoding"], "o", c=COLOURS[2], label=name)
    cloud.set(
        xlabel=f"AUC (1 prefers {'juice A' if kind == 'juice' else 'offer 1'})",
        ylabel="Slope for A less slope for B" if kind == "juice" else "Slope for offer 1",
        title=f"r = {units['encoding_choice_r'].item():.2f}",
    )
    frames = {
        f"{own} frame": survey["encoding_choice_r"].sel(frame=own) for own in ("juice", "order")
    }
    draw_strips(strips, frames, "r of encoding and choice", panels.LABEL_COLOURS)
    strips.set_title("All networks")
    return figure


def _at_end(values: xr.DataArray, net: xr.Dataset, event: str) -> xr.DataArray:
    recent = values.sel(time=values["time"] >= net.attrs["events"][event] - 0.2)
    return before(recent, net, event).mean("time")


@styled
def plot_planes(surveys: Surveys) -> Figure:
    """Figure 4: each example's states and flow in the plane of its principal components."""
    figure, axes = grid(len(surveys), 3, height=2.5)
    for row, (name, survey) in zip(axes, surveys.items(), strict=True):
        net = example(survey)
        panels.draw_plane(row[0], net, 1)
        panels.draw_plane(row[1], net, 2)
        panels.draw_paths(row[2], net)
        for ax in row:
            ax.set_title(f"{name}: {ax.get_title()}")
    legend_of(figure, axes[:, :2], 4)
    return figure


@styled
def plot_geometry(surveys: Surveys) -> Figure:
    """Figure 4c, f and i."""
    figure, axes = grid(1, 3, height=2.8)
    measures = {
        "explained_variance": ("Variance in two PCs", (0.5, 1.01)),
        "axis_angle": ("Angle between the juices' axes (°)", (-5, 180)),
        "rotation_index": ("Rotation index", (-0.03, 1)),
    }
    for ax, (measure, (label, (low, high))) in zip(axes[0], measures.items(), strict=True):
        values = {name: survey[measure] for name, survey in surveys.items()}
        totals = {n: own.sum("axis") if "axis" in own.dims else own for n, own in values.items()}
        draw_strips(ax, totals, label)
        ax.set_ylim(min(low, ax.get_ylim()[0]), high)
    return figure


@styled
def plot_weights(surveys: Surveys) -> Figure:
    """Figure 7: the examples' weights, and every network's correlations."""
    figure, axes = grid(3, len(surveys) + 1, height=2.5)
    for index, (row, pair) in enumerate(zip(axes, _PAIRS, strict=True)):
        found = {name: own["weight_r"].isel(pair=index) for name, own in surveys.items()}
        for ax, (name, survey), colour in zip(
            row, surveys.items(), colours(len(row)), strict=False
        ):
            x, y = (survey["weight"].isel(model=0, term=term) for term in pair)
            ax.plot(x, y, "o", ms=3.5, c=colour, label="Units")
            ax.set(xlabel=_weight_label(x), ylabel=_weight_label(y))
            ax.set_title(f"{name}: r = {found[name].sel(pooling='pooled').values[0]:.2f}")
        pooled = {name: own.sel(pooling="pooled") for name, own in found.items()}
        draw_strips(row[-1], pooled, "r across units")
        row[-1].set_title(next(iter(found.values()))["pair"].item().capitalize())
    return figure


def _weight_label(weights: xr.DataArray) -> str:
    return f"Weight of {weights['term'].item().replace('_', ' ')}"


@styled
def plot_poolings(surveys: Surveys) -> Figure:
    """The same correlations, with the two orders of the juices taken together or apart."""
    figure, axes = grid(len(surveys), 3, height=2.5, sharey=True)
    for row, (name, survey), colour in zip(axes, surveys.items(), colours(len(axes)), strict=True):
        for ax, pair in zip(row, survey["pair"].values, strict=True):
            r = survey["weight_r"].sel(pair=pair)
            groups = {str(own): r.sel(pooling=own) for own in r["pooling"].values}
            draw_strips(ax, groups, "r across units", [colour] * len(groups))
            ax.set_title(f"{name}: {pair}")
    return figure


@styled
def plot_delays(surveys: Surveys) -> Figure:
    """Order bias against the length of either delay."""
    figure, axes = grid(1, 2, height=3, sharey=True)
    names = {"delay1": "Delay between the offers (s)", "delay2": "Delay after offer 2 (s)"}
    for ax, (changed, label) in zip(axes[0], names.items(), strict=True):
        for (name, survey), colour in zip(surveys.items(), colours(len(surveys)), strict=True):
            bias = survey["delayed_order_bias"].sel(changed=changed).dropna("delay", how="all")
            low, median, high = np.nanquantile(bias, [0.25, 0.5, 0.75], axis=0).reshape(3, -1)
            ax.plot(bias["delay"], median, "o-", ms=4, c=colour, label=name)
            ax.fill_between(bias["delay"], low, high, color=colour, alpha=0.2, lw=0)
        ax.axhline(0, color="black", lw=0.8, ls=":")
        ax.set_xlabel(label)
    axes[0, 0].set_ylabel("Order bias (− favours offer 1)")
    legend_of(figure, axes, 4)
    return figure
