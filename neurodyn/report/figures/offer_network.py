"""Panels of one surveyed offer network: a survey after ``.isel(model=...)``."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.special import expit

from neurodyn.report.figures.circuits import draw_diagram
from neurodyn.report.figures.flows import draw_flow, draw_points, label_plane
from neurodyn.report.style import COLOURS, GREY, styled, wrapped

JUICE_COLOURS = {"A": COLOURS[1], "B": COLOURS[0]}
LABEL_COLOURS = COLOURS[2], COLOURS[3], COLOURS[6]


def shade(juice: str, share: float) -> Any:
    """The juice's colour, paler for a smaller share of the largest amount."""
    return 1 - (1 - np.array(to_rgb(JUICE_COLOURS[juice]))) * (0.25 + 0.75 * share)


def with_offers(net: xr.Dataset) -> xr.Dataset:
    """With each condition's first offer, its usual choice, and their values."""
    a_first, chose_b = net["first"] == "A", net["share_b"] > 0.5
    value_a = net["indifference_point"] * net["q_a"]
    return net.assign_coords(
        size_1=xr.where(a_first, net["q_a"] / net["q_a"].max(), net["q_b"] / net["q_b"].max()),
        value_1=xr.where(a_first, value_a, net["q_b"]),
        choice=xr.where(chose_b, "B", "A"),
        chosen_value=xr.where(chose_b, net["q_b"], value_a),
    )


def before(values: xr.DataArray, net: xr.Dataset, event: str) -> xr.DataArray:
    return values.sel(time=values["time"] < net.attrs["events"][event])


def mark_events(ax: Any, net: xr.Dataset, until: str | None = None) -> None:
    events = net.attrs["events"]
    for start, stop in (("offer1", "offer1_off"), ("offer2", "offer2_off"), ("cue", "go")):
        colour = COLOURS[5] if start == "cue" else GREY
        ax.axvspan(events[start], events[stop], color=colour, alpha=0.15, lw=0)
    ax.set(xlabel="Time (s)", xlim=(0, events[until] if until else net["time"].values[-1]))


def draw_psychometric(ax: Any, net: xr.Dataset) -> None:
    free = net.isel(condition=((net["q_a"] > 0) & (net["q_b"] > 0)).values)
    ratios: Any = np.log(free["q_b"] / free["q_a"])
    shares = free["share_b"].groupby(ratios.round(9).rename("ratio")).mean()
    along = np.linspace(ratios.min().item(), ratios.max().item(), 200)
    taught = curve(along, net.attrs["teacher_rho"], net.attrs["teacher_slope"])
    ax.plot(along, taught, c=COLOURS[4], label="Teacher")
    fitted = curve(along, net["indifference_point"].item(), net["slope"].item())
    ax.plot(along, fitted, c=COLOURS[0], label=f"Fit, ρ = {net['indifference_point'].item():.2f}")
    ax.plot(shares["ratio"], shares, "o", ms=3.5, c=COLOURS[0], label="Choices")
    ax.set_xticks(np.log([0.25, 0.5, 1, 2, 4, 8]), ["1/4", "1/2", "1", "2", "4", "8"])
    ax.set(xlabel="Amount of B over amount of A", ylabel="Share of B choices")
    ax.legend(fontsize=8, loc="upper left")


def curve(log_ratios: np.ndarray, rho: float, slope: float) -> np.ndarray:
    return expit(min(slope, 1e6) * (log_ratios - np.log(rho)))


def draw_labels_over_time(ax: Any, survey: xr.Dataset, name: str) -> None:
    """One line for each kind of choice: a network's own, or the median and quartiles of many."""
    for label, colour in zip(survey["label"].values, LABEL_COLOURS, strict=True):
        values = np.atleast_2d(survey[name].sel(label=label))
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        ax.plot(survey["time"], median, c=colour, label=label.replace("_", " ").capitalize())
        if len(values) > 1:
            ax.fill_between(survey["time"], low, high, color=colour, alpha=0.2, lw=0)
    mark_events(ax, survey)
    if name == "accuracy":
        ax.set(ylabel="Decoding accuracy", ylim=(0.4, 1.02))
    else:
        ax.set(ylabel="Angle to the readout (°)", yticks=range(0, 181, 30), ylim=(0, 130))
    ax.axhline(0.5 if name == "accuracy" else 90, color="black", lw=0.8, ls=":")


def draw_phase_end(ax: Any, net: xr.Dataset, states: xr.DataArray, phase: int) -> None:
    """Conditions at the end of a phase, by their first offer or by their usual choice."""
    last = before(states, net, "offer2" if phase == 1 else "cue").isel(time=-1).values
    for juice, colour in JUICE_COLOURS.items():
        first = (net["first"] == juice).values
        if phase == 1:
            shades = [shade(juice, size) for size in net["size_1"].values[first]]
            ax.scatter(*last[first].T, 22, shades, zorder=3, label=f"_{juice} first")
            continue
        for order, marker in ((1, "o"), (2, "s")):
            own = (net["choice"] == juice).values & (first == (order == 1))
            look = {"ms": 4, "mec": colour, "mfc": colour if order == 1 else "white"}
            ax.plot(*last[own].T, marker, label=f"Chose {juice} as offer {order}", **look)
    ax.set_title(f"End of phase {phase}")


def draw_plane(ax: Any, net: xr.Dataset, phase: int) -> None:
    draw_flow(ax, net["grid"], net["flow"])
    draw_phase_end(ax, net, net["path"], phase)
    if phase == 1:
        draw_points(ax, net["point_position"], net["point_kind"])
    label_plane(ax, net["explained_variance"])


def draw_paths(ax: Any, net: xr.Dataset) -> None:
    """Trials with a middling amount of A first, through both phases, for each amount of B."""
    middle = (net["first"] == "A") & (net["q_a"] == net["q_a"].max() / 2)
    draw_flow(ax, net["grid"], net["flow"])
    paths = before(net["path"].isel(condition=middle.values), net, "cue")
    n_before = before(paths, net, "offer2").sizes["time"]
    ax.plot(*paths[..., :n_before].mean("condition"), ".-", c=JUICE_COLOURS["A"], label="Phase 1")
    for path in paths[::2]:
        look = {"c": shade("B", path["q_b"].item() / net["q_b"].max().item()), "markevery": [-1]}
        label = f"_Phase 2, q_b = {path['q_b'].item():g}"
        ax.plot(*path[:, n_before - 1 :], "o-", ms=4, label=label, **look)
    label_plane(ax, net["explained_variance"])
    ax.set_title(f"{paths['q_a'].values[0]:g} A, then B")


def legend_of(figure: Figure, axes: Any, ncols: int) -> None:
    """One legend above the figure, with each of the axes' labels once."""
    found = [ax.get_legend_handles_labels() for ax in np.ravel(axes)]
    named = {label: own for pair in found for own, label in zip(*pair, strict=True)}
    figure.legend(named.values(), named, loc="outside upper center", ncols=ncols, fontsize=8.5)


@styled
def plot_network(net: xr.Dataset) -> Figure:
    """One network's behaviour, choice signals, plane and circuit."""
    net = with_offers(net)
    figure, axes = wrapped(5 + ("circuit_recurrent" in net), 3, height=3)
    draw_plane(axes[0], net, 1)
    draw_plane(axes[1], net, 2)
    draw_paths(axes[2], net)
    draw_psychometric(axes[3], net)
    draw_labels_over_time(axes[4], net, "accuracy")
    legend_of(figure, axes[[0, 1, 4]], 5)
    for ax in axes[5:]:
        draw_diagram(ax, net["circuit_recurrent"], net["circuit_input_weights"])
    return figure


FIGURES = {"survey_offer_networks": plot_network}
