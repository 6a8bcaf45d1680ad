"""Figures of ensembles of value networks. Each shows all the members."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.report.style import COLOURS, GREY, WIDTH, grid, styled

SHOWS_ALL_MODELS = True
COST_LABELS = {
    "energy": "Energy (mean rate)",
    "redundancy": "Code redundancy",
    "information_rate": "Information rate (nats)",
    "ei_ratio": "E/I ratio",
}
_CONSTRAINED = {
    "energy": ("energy", COST_LABELS["energy"]),
    "information": ("information_rate", COST_LABELS["information_rate"]),
    "damage": ("tolerance", "Tolerance to lesions"),
}
_LEVELS = {
    "lesion": "Share of units lesioned",
    "noise": "Variance of the noise",
    "cut": "Share of recurrent connections cut",
}


def _setting(result: xr.Dataset, name: str) -> Any:
    return result.attrs["history"][-1]["parameters"][name]


def _by_model(values: xr.DataArray) -> np.ndarray:
    """With the members along the first axis, even if one was selected."""
    return values.transpose("model", ...).values if "model" in values.dims else values.values[None]


def _mean_and_error(values: xr.DataArray) -> tuple[np.ndarray, np.ndarray | None]:
    rows = _by_model(values)
    return rows.mean(0), rows.std(0, ddof=1) / np.sqrt(len(rows)) if len(rows) > 1 else None


def _histogram(ax: Any, values: xr.DataArray, label: str) -> None:
    rows = _by_model(values)
    rows = rows[np.isfinite(rows)]
    ax.hist(rows, bins=int(np.clip(len(rows) ** 0.5, 5, 30)), ec="white", label="networks")
    ax.set(xlabel=label, ylabel="Networks")
    ax.locator_params(axis="x", nbins=4)
    ax.locator_params(axis="y", integer=True)
    if len(rows):
        ax.set_title(f"Mean {rows.mean():.3g}")


def _curve(ax: Any, x: Any, values: xr.DataArray, colour: str, label: str) -> None:
    """The mean over members, and a band that holds 90% of them."""
    rows = _by_model(values)
    low, high = np.quantile(rows, [0.05, 0.95], axis=0)
    ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0, label=f"_{label}, 5% to 95%")
    ax.plot(x, rows.mean(0), "o-", ms=4, color=colour, label=label)
    ax.set_title("Mean, and 90% of the networks")


@styled
def plot_costs(result: xr.Dataset) -> Figure:
    """The spread of each cost over the members."""
    figure, axes = grid(1, len(COST_LABELS), height=2.4)
    for ax, (name, label) in zip(axes[0], COST_LABELS.items(), strict=True):
        _histogram(ax, result[name], label)
    return figure


@styled
def plot_order_dependence(result: xr.Dataset) -> Figure:
    """Dependence on order by the number of cues, for option and attribute trials."""
    figure, ((curves, spread),) = grid(1, 2)
    n_cues = result["n_cues"].values
    for kind, colour in zip(result["trial_type"].values, COLOURS, strict=False):
        _curve(curves, n_cues, result["deviation"].sel(trial_type=kind), colour, f"{kind} trials")
    curves.set(xlabel="Cues seen", ylabel="SD over orders", xticks=n_cues)
    curves.set_ylim(bottom=0)
    curves.legend()
    _histogram(spread, result["relative"], "Overall, as a share of the value difference's SD")
    return figure


@styled
def plot_value_traces(result: xr.Dataset) -> Figure:
    """The mean pseudo-value, and the spread of its asymmetry."""
    figure, ((profile, spread),) = grid(1, 2)
    mean = _by_model(result["pseudo_value"]).mean(0)
    image = profile.imshow(mean, origin="lower", cmap="viridis", aspect="auto")
    for axis, dim in ((profile.yaxis, "current_rank"), (profile.xaxis, "previous_rank")):
        axis.set_ticks(range(result.sizes[dim]), [str(rank or "?") for rank in result[dim].values])
        axis.set_label_text(dim.replace("_", " ").capitalize())
    figure.colorbar(image, ax=profile, label="Mean pseudo-value")
    _histogram(spread, result["asymmetry"], "Current minus previous cue's weight")
    spread.axvline(0, color=GREY, ls=":", label="no asymmetry")
    return figure


@styled
def plot_damage_tolerance(result: xr.Dataset) -> Figure:
    """Rational choices by the level of damage, and the spread of their mean."""
    figure, ((curve, spread),) = grid(1, 2)
    kind, result = _setting(result, "kind"), result.sortby("level")
    levels = result["level"].values
    _curve(curve, levels, result["rational_rate"], COLOURS[0], "damaged")
    curve.axhline(result["intact"].mean().item(), color=COLOURS[2], ls="--", label="intact")
    curve.axhline(0.5, color=GREY, ls=":", label="chance")
    curve.set(xlabel=_LEVELS[kind], ylabel="Share of rational choices")
    if kind == "noise":
        curve.set_xscale("log")
        curve.minorticks_off()
    curve.set_xticks(levels, [f"{level:g}" for level in levels])
    curve.legend(loc="center right")
    _histogram(spread, result["tolerance"], "Tolerance (mean over levels)")
    return figure


@styled
def plot_predictions(result: xr.Dataset) -> Figure:
    """The spread of the members' accuracies."""
    figure, ((ax,),) = grid(width=4.5)
    _histogram(ax, result["accuracy"], "Balanced accuracy in held-out trials")
    return figure


@styled
def plot_pareto_fronts(*results: xr.Dataset) -> Figure:
    """Rational choices against the constrained measure: each weight's mean and standard error.

    Several fronts, of the same weights, stand side by side.
    """
    width = min(5.5 * len(results), WIDTH)
    figure, (axes,) = grid(1, len(results), width=width, height=3.2, sharey=True)
    for ax, result in zip(axes, results, strict=True):
        result = result.sortby("weight")
        name, label = _CONSTRAINED[_setting(result, "constraint")]
        (x, x_error), (y, y_error) = (_mean_and_error(result[k]) for k in (name, "rational_rate"))
        ax.errorbar(x, y, y_error, x_error, color=GREY, lw=1, label="mean and standard error")
        weights = result["weight"].values
        dots = ax.scatter(x, y, c=np.log10(weights), cmap="viridis", zorder=3, label="weights")
        ax.set_xlabel(label)
    axes[0].set_ylabel("Share of rational choices")
    bar = figure.colorbar(dots, ax=list(axes), label="Weight of the constraint")
    marked = weights[:: -(-len(weights) // 8)]
    bar.set_ticks(np.log10(marked), labels=[f"{weight:.4g}" for weight in marked])
    return figure


FIGURES = {
    "network_costs": plot_costs,
    "order_dependence": plot_order_dependence,
    "value_traces": plot_value_traces,
    "damage_tolerance": plot_damage_tolerance,
    "predict_choices": plot_predictions,
    "pareto_front": plot_pareto_fronts,
}
