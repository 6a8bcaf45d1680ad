"""Figures of the choice of features: variance, bands, windows and dimension.

Each draws one subject's result, or those of several along ``subject``.
"""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from neurodyn.report.figures.subjects import chance_line, curve, legend, n_text
from neurodyn.report.style import COLOURS, GREY, colours, grid, styled


def _bands(result: xr.Dataset) -> list[tuple[xr.Dataset, str, str]]:
    names = result["band"].values
    return [
        (result.sel(band=name), str(name).replace("_", " "), colour)
        for name, colour in zip(names, colours(len(names)), strict=True)
    ]


def first_shares(result: xr.Dataset) -> xr.DataArray:
    """The first component's share in each region, unless a single channel makes it 1."""
    return result["variance"].sel(n_latents=1, drop=True).where(result["n_channels"] > 1)


@styled
def plot_pca_variance(result: xr.Dataset) -> Figure:
    """Variance against the number of components, beside the first one's share in each region."""
    shares = first_shares(result).dropna("region", how="all")
    count = shares.sizes["region"]
    figure, axes = grid(1, 1 + bool(count), height=max(3.3, 1.5 + 0.2 * count))
    for own, name, colour in _bands(result):
        curve(axes[0, 0], own["n_latents"], own["overall_variance"], name, colour, marker=".")
    axes[0, 0].set(xlabel="Components of all channels", ylabel="Share of variance", ylim=(0, 1.02))
    axes[0, 0].xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, axes[0, 0], columns=3 if "subject" in result.dims else 6)
    if not count:
        return figure
    ax = axes[0, 1]
    means = (shares.mean("subject") if "subject" in shares.dims else shares).transpose(
        "region", ...
    )
    ax.imshow(means, vmin=0, vmax=1, cmap="Blues", aspect="auto")
    for (row, column), share in np.ndenumerate(means.values):
        ink = "white" if share > 0.6 else "black"
        ax.text(column, row, f"{share:.2f}", ha="center", va="center", fontsize=8, color=ink)
    names = [f"{own['region'].item()}{n_text(own)}" for own in shares.transpose("region", ...)]
    bands = [name for _, name, _ in _bands(result)]
    ax.set_yticks(range(count), names, fontsize=8)
    ax.set_xticks(range(len(bands)), bands, fontsize=8, rotation=30, ha="right")
    ax.set_title("First component's share")
    return figure


@styled
def plot_sweep(result: xr.Dataset) -> Figure:
    """Each band's accuracy against the window, with the nested accuracy of the best."""
    starts, stops = (
        result[edge].max("subject") if "subject" in result[edge].dims else result[edge]
        for edge in ("start", "stop")
    )
    x, xlabel = np.arange(starts.size), "Window (s)"
    if not np.ptp(stops.values):
        x, xlabel = starts.values, f"Start of the window that ends at {stops.values[0]:g} s"
    elif not np.ptp(starts.values):
        x, xlabel = stops.values, f"End of the window that starts at {starts.values[0]:g} s"
    figure, axes = grid(height=3.5, width=8)
    ax, order = axes[0, 0], np.argsort(x)
    for own, name, colour in _bands(result.isel(window=order)):
        curve(ax, x[order], own["accuracy"], name, colour, marker=".")
    if xlabel == "Window (s)":
        ax.set_xticks(x, result["window"].values, rotation=35, ha="right")
    nested = result["nested_accuracy"].mean().item()
    ax.axhline(nested, color=GREY, ls="--", lw=1, label="best band and window, nested")
    chance_line(ax, result)
    ax.set(xlabel=xlabel, ylabel="Balanced accuracy")
    legend(figure, ax)
    return figure


@styled
def plot_dimensions(results: xr.Dataset) -> Figure:
    """Every subject's held-out prediction with its choice marked, beside the choices' counts."""
    figure, axes = grid(1, 2, height=3, width_ratios=(2, 1))
    r2, sizes = results["r2"].mean("fold"), results["n_latents"].values
    for name in results["subject"].values:
        axes[0, 0].plot(sizes, r2.sel(subject=name), color=GREY, lw=0.6, label=f"subject {name}")
    best = results["best"]
    axes[0, 0].plot(best, r2.sel(n_latents=best), "o", color=COLOURS[1], ms=4, label="chosen")
    curve(axes[0, 0], sizes, r2, "mean ± standard error", COLOURS[0])
    axes[0, 0].set(xlabel="Latents", ylabel="Held-out one-step R²")
    axes[0, 1].bar(sizes, [(best == size).sum().item() for size in sizes], color=COLOURS[1])
    axes[0, 1].set(xlabel="Latents chosen", ylabel="Subjects")
    for axis in (axes[0, 0].xaxis, axes[0, 1].xaxis, axes[0, 1].yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, axes[0, 0])
    return figure


FIGURES = {"pca_variance": plot_pca_variance, "sweep_decoding": plot_sweep}
