"""Figures of latent models."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.report.style import GREY, grid, styled


@styled
def plot_dimension(result: xr.Dataset) -> Figure:
    """Held-out prediction against the number of latents, with its standard error over folds."""
    figure, axes = grid(width=4.5)
    ax, r2 = axes[0, 0], result["r2"]
    error = r2.std("fold", ddof=1) / np.sqrt(r2.sizes["fold"])
    ax.errorbar(result["n_latents"].values, r2.mean("fold").values, error.values, marker="o")
    ax.axvline(result["best"].item(), color=GREY, ls=":")
    ax.set(xlabel="Latents", ylabel="Held-out one-step R²", xticks=result["n_latents"].values)
    return figure


FIGURES = {"choose_n_latents": plot_dimension}
