"""Where a network's state would move if its inputs stayed the same, and where it would rest."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count, check_positive
from neurodyn.core.history import with_note, with_step
from neurodyn.core.timing import Window, window_slice
from neurodyn.latent.pca import PCA
from neurodyn.networks.offers.flows import Flow, each_flow, joined_models

# Relative to the states' own size and speed. Minima are exact, so this only forgives rounding.
_ROUNDING = 1e-7
_MARGIN = 0.1
_NO_POINT = {"kind": "", "n_unstable": -1, "n_at_threshold": -1}


def vector_field(
    network: Any,
    activity: Any = None,
    *,
    inputs: Mapping[str, float] | None = None,
    window: Window | None = None,
    n_points: int = 21,
    seed: int = 0,
) -> xr.Dataset:
    """The noise-free flow on a grid in the plane of the states' first two principal components.

    The other components are 0 there. With two units or nodes, the axes are those themselves.

    Parameters
    ----------
    network
        An ensemble of leaky networks, or a fitted `nd.LatentCircuit`.
    activity
        Its states: ``ensemble.simulate(variable="state")``, which is the default, or a circuit's
        ``simulate`` or ``transform``.
    inputs
        Inputs to hold, by name. The others are 0, but for an offer task's ``fixation`` of 1.
    window
        The part of the trials to use.
    n_points
        Along each side of the grid.

    Returns
    -------
    ``grid`` and ``flow`` (per second) on ``(axis, row, column)``; ``off_plane``, the speed at
    which the state leaves the plane; the trials' ``path`` in it; and the plane itself, as
    ``origin``, ``component`` and ``explained_variance``.
    """
    analysis = partial(_field, window, check_count("n_points", n_points, 2))
    result = joined_models(each_flow(analysis, network, activity, inputs, seed))
    settings = {"inputs": inputs, "window": window, "n_points": n_points, "seed": seed}
    return with_step(result, "vector_field", **settings)


def fixed_points(
    network: Any,
    activity: Any = None,
    *,
    inputs: Mapping[str, float] | None = None,
    window: Window | None = None,
    n_starts: int = 100,
    max_speed: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The fixed and slow points of the noise-free flow: the local minima of its speed.

    Parameters
    ----------
    network, activity, inputs, window
        As in `nd.vector_field`.
    n_starts
        How many of the states to search from. A point that none leads to is missed.
    max_speed
        Leave out slow points that are faster than this, in the state's units per second.

    Returns
    -------
    Along ``point``, slowest first: ``state``, ``speed``, ``kind`` (stable, saddle, unstable,
    marginal, corner or slow), the Jacobian's ``eigenvalues`` in 1/s by falling real part,
    ``n_unstable``, ``n_at_threshold``, the ``share`` of searches that ended there, and the
    ``distance`` to the nearest given state. For figures, its ``position`` in the plane of
    `nd.vector_field`, and those of the ``starts``. A model with fewer points ends in NaN, "" or -1.
    """
    fastest = np.inf if max_speed is None else check_positive("max_speed", max_speed)
    analysis = partial(_points, window, check_count("n_starts", n_starts), fastest, seed)
    results = each_flow(analysis, network, activity, inputs, seed)
    result = joined_models(padded_points(results, _NO_POINT))
    if (result["kind"] == "corner").any():
        note = (
            "A corner is a fixed point with units exactly at 0, where the Jacobian jumps. Its "
            "eigenvalues count those units as inactive, and don't settle whether it is stable."
        )
        result = with_note(result, note, warning=False)
    settings = {"inputs": inputs, "window": window, "n_starts": n_starts, "max_speed": max_speed}
    return with_step(result, "fixed_points", **settings, seed=seed)


def padded_points(results: list[xr.Dataset], fills: dict[str, Any]) -> list[xr.Dataset]:
    """Each with as many points as the one that has most."""
    places = np.arange(max(result.sizes["point"] for result in results))
    return [result.reindex(point=places, fill_value=fills) for result in results]


def _in_plane(states: xr.DataArray, window: Window | None) -> tuple[xr.DataArray, xr.Dataset]:
    """The states within the window, and their plane."""
    states = states if window is None else states.isel(time=window_slice(states, window))
    names = states["channel"].values
    pca = PCA(min(len(names), 2)).fit(states)
    origin, components, shares = pca.mean_, pca.components_, pca.explained_variance_ratio_
    if len(names) <= 2:
        origin, shares, components = (
            np.zeros(len(names)),
            shares @ components**2,
            np.eye(len(names)),
        )
    variables = {
        "origin": ("channel", origin),
        "component": (("axis", "channel"), components),
        "explained_variance": ("axis", shares),
    }
    axes = names if len(names) <= 2 else ["PC1", "PC2"]
    return states, xr.Dataset(variables, {"channel": names, "axis": axes})


def _field(window: Window | None, n_points: int, flow: Flow, states: xr.DataArray) -> xr.Dataset:
    if states.sizes["channel"] < 2:
        raise NeurodynError("A vector field needs two units or nodes. Try nd.fixed_points.")
    states, plane = _in_plane(states, window)
    origin, components = plane["origin"].values, plane["component"].values
    path = components @ states.values - (components @ origin)[:, None]
    low, high = np.nanmin(path, axis=(0, 2)), np.nanmax(path, axis=(0, 2))
    margin = _MARGIN * (high - low).max()
    grid = np.stack(np.meshgrid(*np.linspace(low - margin, high + margin, n_points).T), axis=-1)
    velocity = flow.velocity(origin + grid @ components)
    within = velocity @ components.T
    return plane.assign(
        grid=(("axis", "row", "column"), np.moveaxis(grid, -1, 0)),
        flow=(("axis", "row", "column"), np.moveaxis(within, -1, 0)),
        off_plane=(("row", "column"), np.linalg.norm(velocity - within @ components, axis=-1)),
        path=xr.DataArray(
            path,
            states.isel(channel=0, drop=True).drop_vars("model", errors="ignore").coords,
            ("trial", "axis", "time"),
        ),
    )


def _points(
    window: Window | None,
    n_starts: int,
    fastest: float,
    seed: int,
    flow: Flow,
    states: xr.DataArray,
) -> xr.Dataset:
    states, plane = _in_plane(states, window)
    samples = states.values.swapaxes(1, 2).reshape(-1, states.sizes["channel"])
    samples = samples[~np.isnan(samples).any(axis=1)]
    starts = random_stream(seed, "starts").choice(samples, n_starts).astype(float)
    tolerance = _ROUNDING * np.abs(samples).max()
    ends = np.array([flow.slowest_near(start) for start in starts])
    firsts, counts = np.unique((cdist(ends, ends) <= tolerance).argmax(axis=1), return_counts=True)
    speeds = np.linalg.norm(flow.velocity(ends[firsts]), axis=1)
    speeds[speeds <= tolerance / flow.tau] = 0
    kept = np.lexsort((-counts, speeds))[: np.sum(speeds <= fastest)]
    points, speeds = ends[firsts[kept]], speeds[kept]
    size = points.shape[1]
    jacobians = np.reshape([flow.jacobian(point) for point in points], (-1, size, size))
    eigenvalues = np.sort(np.linalg.eigvals(jacobians).astype(complex))[:, ::-1]
    growth = eigenvalues.real * flow.tau
    n_unstable = np.sum(growth > _ROUNDING, axis=1)
    n_at_threshold = np.sum(np.abs(points) <= tolerance, axis=1)
    kinds = {
        "slow": speeds > 0,
        "corner": n_at_threshold > 0,
        "stable": growth[:, 0] < -_ROUNDING,
        "marginal": n_unstable == 0,
        "saddle": growth[:, -1] < -_ROUNDING,
    }
    origin, components = plane["origin"].values, plane["component"].values
    return plane.assign(
        state=(("point", "channel"), points),
        speed=("point", speeds),
        kind=("point", np.select(list(kinds.values()), list(kinds), "unstable")),
        eigenvalues=(("point", "mode"), eigenvalues),
        n_unstable=("point", n_unstable),
        n_at_threshold=("point", n_at_threshold),
        share=("point", counts[kept] / n_starts),
        distance=("point", [cdist([point], samples).min() for point in points]),
        position=(("point", "axis"), (points - origin) @ components.T),
        starts=(("start", "axis"), (starts - origin) @ components.T),
    ).assign_coords(point=np.arange(len(points)))
