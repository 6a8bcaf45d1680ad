"""Figures of latent circuits, and of the symmetric one."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from neurodyn.core.errors import NeurodynError
from neurodyn.report.style import COLOURS, GREY, grid, styled

# (w, μ) on the zero-bias curve of Gu et al.'s symmetric circuit.
PUBLISHED_ZERO_BIAS = (0.05, 0.03), (0.11, 0.27), (0.21, 0.54), (0.35, 0.73)
INHIBITION, INPUT_INHIBITION = "Mutual inhibition w", "Input inhibition μ"
_MOST_LABELLED = 2
_MOST_NUMBERED_CELLS = 36


@styled
def plot_circuit(circuit: xr.Dataset) -> Figure:
    """The diagram of a circuit's summary, its two matrices, and its eigenvalues."""
    figure, axes = grid(1, 4, height=3.3, width_ratios=(2.3, 1, 1, 1.1))
    diagram, recurrent, inputs, plane = axes[0]
    draw_diagram(diagram, circuit["recurrent"], circuit["input_weights"])
    if circuit["r_squared"].notnull():
        diagram.set_title(f"Held-out R² = {circuit['r_squared'].item():.3g}")
    draw_matrix(recurrent, circuit["recurrent"], "Recurrent weights")
    draw_matrix(inputs, circuit["input_weights"], "Input weights")
    values = circuit["eigenvalues"].values
    plane.plot(values.real, values.imag, "o", label="Eigenvalues")
    mark_eigenvalue_plane(plane)
    return figure


def mark_eigenvalue_plane(ax: Any) -> None:
    """A real part of 1 cancels the leak."""
    ax.axvline(1, color=GREY, lw=0.8, ls=":")
    ax.axhline(0, color=GREY, lw=0.8, ls=":")
    ax.margins(0.25)
    ax.set_ylim(np.array([-1, 1]) * max(ax.get_ylim()[1], 0.1))
    ax.set(xlabel="Real part", ylabel="Imaginary part", title="Eigenvalues of W")


def draw_diagram(ax: Any, recurrent: xr.DataArray, weights: xr.DataArray) -> None:
    """Nodes on an arch above their inputs. Arrows excite, bars inhibit, and width is strength."""
    n_nodes, n_inputs = weights.shape
    turns = np.linspace(np.pi, 0, n_nodes)
    outward = np.column_stack([np.cos(turns), np.sin(turns)])
    places, radius = outward * (n_nodes > 1), min(0.27, 0.9 / n_nodes)
    floor = -2.0 if n_nodes <= 2 else -1.1
    sources = [np.array([x, floor]) for x in np.linspace(-1, 1, n_inputs) * (n_inputs > 1)]
    rings = [Circle(place, radius, fc="white", ec="black", zorder=3) for place in places]
    numbered = n_nodes <= _MOST_LABELLED and n_inputs <= _MOST_LABELLED
    for index, ring in enumerate(rings):
        ax.add_patch(ring)
        ax.text(*places[index], str(index + 1), ha="center", va="center", zorder=4)
    for source, name in zip(sources, weights["input"].values, strict=True):
        ax.text(source[0], floor - 0.08, name, ha="center", va="top")

    def link(
        start: Any, end: Any, weight: float, top: float, bend: float, at: Any, **ends: Any
    ) -> None:
        colour = COLOURS[1] if weight > 0 else COLOURS[0]
        head = "-|>" if weight > 0 else "|-|,widthA=0,widthB=0.35"
        width = 0.4 + 2.4 * abs(weight) / (top or 1)
        look: Any = {"arrowstyle": head, "mutation_scale": 11, "lw": width, "color": colour}
        ax.add_patch(
            FancyArrowPatch(start, end, connectionstyle=f"arc3,rad={bend}", **look, **ends)
        )
        if numbered:
            box = {"fc": "white", "ec": "none", "pad": 0.6}
            ax.text(*at, f"{weight:.2f}", c=colour, size=8, ha="center", va="center", bbox=box)

    for (node, other), weight in np.ndenumerate(recurrent.values):
        start, end, top = places[other], places[node], np.abs(recurrent.values).max()
        if node == other:
            out = outward[node] if n_nodes > 2 else np.array([0.0, 1.0])
            base, side = end + 0.75 * radius * out, 0.75 * radius * np.array([out[1], -out[0]])
            link(base - side, base + side, weight, top, -2.2, end + 3.3 * radius * out)
        else:
            middle = (start + end) / 2 + 0.125 * (end - start)[::-1] * [1, -1]
            link(start, end, weight, top, 0.25, middle, patchA=rings[other], patchB=rings[node])
    for (node, source), weight in np.ndenumerate(weights.values):
        start, end, top = sources[source], places[node], np.abs(weights.values).max()
        link(start, end, weight, top, 0, 0.72 * start + 0.28 * end, patchB=rings[node])
    ceiling = places[:, 1].max() + 4 * radius
    reach = 1.5 if n_nodes <= 2 else 1 + 4 * radius
    ax.set(xlim=(-reach, reach), ylim=(floor - 0.4, ceiling), aspect="equal")
    ax.axis("off")


def draw_matrix(ax: Any, weights: xr.DataArray, title: str) -> None:
    """Rows receive from columns."""
    reach = float(np.abs(weights).max()) or 1
    ax.imshow(weights, cmap="RdBu_r", vmin=-1.6 * reach, vmax=1.6 * reach)
    if weights.size <= _MOST_NUMBERED_CELLS:
        for (row, column), weight in np.ndenumerate(weights.values):
            size = min(8.5, 22 / weights.shape[1])
            ax.text(column, row, f"{weight:.2f}", ha="center", va="center", size=size)
    for axis, dim in zip((ax.yaxis, ax.xaxis), weights.dims, strict=True):
        names = [name.removeprefix("node") for name in weights[dim].values]
        axis.set_ticks(range(len(names)), names)
    ax.set(title=title, xlabel="From", ylabel="To node")


@styled
def plot_symmetric(result: xr.Dataset) -> Figure:
    """Order bias and axis angle over both inhibitions, with the curve of no bias."""
    if min(result["order_bias"].shape, default=0) < 2 or result["order_bias"].ndim < 2:
        raise NeurodynError("A map needs two values or more of both kinds of inhibition.")
    result = result.sortby(["inhibition", "input_inhibition"])
    figure, axes = grid(1, 2, height=3.5, sharey=True)
    reach = float(np.abs(result["order_bias"]).max())
    maps = {
        "order_bias": ("Order bias (− favours offer 1)", "RdBu_r", (-reach, reach)),
        "axis_angle": ("Angle between the juices' axes (°)", "YlGn", (None, None)),
    }
    for ax, (name, (label, colours, limits)) in zip(axes[0], maps.items(), strict=True):
        across = result["inhibition"], result["input_inhibition"]
        image = ax.pcolormesh(*across, result[name].T, cmap=colours, clim=limits, rasterized=True)
        figure.colorbar(image, label=label)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim(), xlabel=INHIBITION)
        draw_zero_bias(ax, result)
    axes[0, 0].set_ylabel(INPUT_INHIBITION)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def draw_zero_bias(ax: Any, result: xr.Dataset) -> None:
    curve = result["inhibition"], result["unbiased_input_inhibition"]
    ax.plot(*curve, color="black", label="Symmetric circuit with no order bias")
    published = np.transpose(PUBLISHED_ZERO_BIAS)
    ax.plot(*published, "s", mfc="white", mec="black", ms=5, label="The same in Gu et al.")


FIGURES = {"LatentCircuit": plot_circuit, "symmetric_circuit": plot_symmetric}
