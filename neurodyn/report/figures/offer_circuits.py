"""The counterparts of Gu et al.'s Figures 5 and 6: the latent circuits of offer networks."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neurodyn.report.figures import circuits
from neurodyn.report.figures.flows import draw_flow
from neurodyn.report.figures.offer_network import (
    before,
    draw_phase_end,
    legend_of,
    mark_events,
    shade,
)
from neurodyn.report.figures.offer_survey import Surveys, example
from neurodyn.report.style import colours, grid, styled


@styled
def plot_example_circuit(survey: xr.Dataset) -> Figure:
    """The diagram, the network's states in the circuit's flow, and both nodes over time."""
    net = example(survey)
    figure, axes = grid(2, 3, height=3)
    diagram, plane = axes[:, 0]
    circuits.draw_diagram(diagram, net["circuit_recurrent"], net["circuit_input_weights"])
    diagram.set_title(f"Held-out R² = {net['circuit_r_squared'].item():.2f}")
    draw_flow(plane, net["circuit_grid"], net["circuit_flow"])
    draw_phase_end(plane, net, net["circuit_projection"], 2)
    plane.autoscale()
    plane.set(xlabel="Node 1", ylabel="Node 2")
    middle = (net["first"] == "A") & (net["q_b"] == net["q_b"].max() / 2)
    shown = net.isel(condition=middle.values)
    sources = {"circuit_projection": "Network, on the node's axis", "circuit_nodes": "Circuit"}
    for node, row in enumerate(axes[:, 1:]):
        row[1].sharey(row[0])
        for ax, (name, title) in zip(row, sources.items(), strict=True):
            for trace in before(shown[name].isel(node=node), net, "cue"):
                look = {"c": shade("A", trace["size_1"].item()), "label": f"_{trace['q_a']:g} A"}
                ax.plot(trace["time"], trace, "-" if trace["choice"] == "A" else "--", **look)
            mark_events(ax, net, "cue")
            ax.set(title=title, ylabel=f"Node {node + 1}")
    legend_of(figure, plane, 4)
    return figure


@styled
def plot_all_circuits(surveys: Surveys) -> Figure:
    """Every network's two weights between nodes, its eigenvalues, and its fit."""
    figure, axes = grid(1, 3, height=3.1)
    weights, plane, fits = axes[0]
    for (name, survey), colour in zip(surveys.items(), colours(len(surveys)), strict=True):
        look = {"ms": 4, "c": colour, "alpha": 0.75, "label": name}
        # The weights of a fit that is worse than the mean say nothing, and can be huge.
        fit = survey.isel(model=(survey["circuit_r_squared"] > 0).values)
        recurrent, values = fit["circuit_recurrent"].values, fit["circuit_eigenvalues"].values
        weights.plot(recurrent[:, 1, 0], recurrent[:, 0, 1], "o", **look)
        plane.plot(values.real.ravel(), values.imag.ravel(), "o", **look)
        fits.plot(survey["circuit_train_r_squared"], survey["circuit_r_squared"], "o", **look)
    for line in (weights.axhline, weights.axvline):
        line(0, color="black", lw=0.8, ls=":")
    weights.set(xlabel="From node 1 to node 2", ylabel="From node 2 to node 1", title="Weights")
    circuits.mark_eigenvalue_plane(plane)
    fits.set(xlabel="Training trials", ylabel="Held-out trials", title="R²")
    legend_of(figure, weights, 4)
    return figure


@styled
def plot_inhibition(surveys: Surveys, symmetric: xr.Dataset) -> Figure:
    """Mutual inhibition against the axis angle and against input inhibition."""
    figure, axes = grid(1, 2, height=3.3, sharex=True)
    angles, inputs = axes[0]
    angles.plot(symmetric["inhibition"], symmetric["unbiased_axis_angle"], c="black")
    circuits.draw_zero_bias(inputs, symmetric)
    for (name, survey), colour in zip(surveys.items(), colours(len(surveys)), strict=True):
        if np.isfinite(inhibition := survey["circuit_inhibition"]).any():
            look = {"ms": 4, "c": colour, "label": name}
            angles.plot(inhibition, survey["axis_angle"], "o", **look)
            inputs.plot(inhibition, survey["circuit_input_inhibition"], "o", **look)
    angles.set(xlabel=circuits.INHIBITION, ylabel="Angle between the juices' axes (°)")
    inputs.set(xlabel=circuits.INHIBITION, ylabel=circuits.INPUT_INHIBITION)
    legend_of(figure, inputs, 3)
    return figure
