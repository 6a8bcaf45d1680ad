"""How the population's weights relate: correlations across phases, and angles between axes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import Names, label_names
from neurodyn.core.errors import NeurodynError, counted, unknown
from neurodyn.core.history import logs_of, with_note, with_step
from neurodyn.core.recording import as_text
from neurodyn.geometry.alignment import aligned
from neurodyn.geometry.regression import UNFITTED, check_estimable
from neurodyn.geometry.tuning_correlation import check_size, correlation_dataset, error_covariance
from neurodyn.geometry.tuning_labels import Column, design_of, two_classes
from neurodyn.geometry.tuning_responses import Responses
from neurodyn.geometry.tuning_statistics import Found, area_under_curve, least_squares, on_observed
from neurodyn.geometry.tuning_windows import Span

# One fit: the phase's place, the places of its columns, and "weight" or "auc".
_Fit = tuple[int, list[int], str]


def correlate_weights(
    activity: Any,
    regressors: Names | Mapping[str, Names],
    phases: Mapping[str, Span],
    *,
    preference: Mapping[str, str] | None = None,
    by: str | None = None,
    average: bool = False,
    where: str | None = None,
    scale: bool = False,
) -> xr.Dataset:
    """Correlate regression weights across units, within and between phases of the trial.

    Weights from the same trials have related errors, through correlated regressors or through
    noise that outlasts a phase. That alone makes ``r`` differ from 0, so test ``corrected_r``.

    Parameters
    ----------
    regressors
        The labels to regress on in every phase, or a mapping from phase to its own.
    phases
        A name and a window for each phase.
    preference
        For some phases, a label with two classes. Its `nd.roc_preference` becomes a term too.
    by, where, scale
        As in `nd.regress`.
    average
        Average each unit's weights over the classes of ``by``, then correlate.

    Returns
    -------
    Along ``term`` and ``other_term``, named like ``"value_1 in phase 2"``: Pearson's ``r`` and
    its usual ``p_value``; ``corrected_r`` and ``corrected_p_value``, without the shared error;
    and ``n_channels``. ``estimate`` holds each unit's weights and areas.
    """
    if not isinstance(phases, Mapping):
        raise NeurodynError('phases must map names to windows, as in {"offer 1": (0.3, 0.5)}.')
    if average and by is None:
        raise NeurodynError("average=True averages over the classes of by. Name that label.")
    responses = Responses(activity, phases, by=by, where=where, scale=scale)
    each = regressors if isinstance(regressors, Mapping) else dict.fromkeys(phases, regressors)
    fits, columns, terms = _plan(responses, list(phases), each, preference or {})
    check_size(responses, len(terms))
    found = responses.map(partial(_estimate, fits), columns)
    estimates, errors = found["estimate"], found["errors"]
    check_estimable(estimates, terms)
    unfitted = np.isnan(estimates)
    # A unit that never varies would pull every correlation towards one point.
    flat: Any = found["constant"].all(axis=(1, -1), keepdims=True)
    estimates = np.where(flat, np.nan, estimates)
    if average:
        errors = errors.sum(axis=1, keepdims=True) / len(responses.types) ** 2
        estimates = estimates.mean(axis=1, keepdims=True)
        responses.merge_types()
    result = correlation_dataset(responses, "estimate", estimates, errors, terms)
    result = responses.noted(result, flat, "silent or constant in every phase, and left out.")
    result = responses.noted(result, unfitted, UNFITTED)
    settings = {"preference": preference, "by": by, "average": average, "where": where}
    return with_step(
        result, "correlate_weights", regressors=regressors, phases=phases, scale=scale, **settings
    )


def _plan(
    responses: Responses,
    phases: list[str],
    regressors: Mapping[str, Names],
    preference: Mapping[str, str],
) -> tuple[list[_Fit], dict[str, Column], list[str]]:
    """The fits to make, all their columns, and the names of the terms that they give."""
    if not isinstance(preference, Mapping):
        raise NeurodynError('preference must map a phase to a label: {"offer 2": "chosen_order"}.')
    wanted = [
        (phase, design_of(responses.sessions, label_names(names, "regressors")), "weight")
        for phase, names in regressors.items()
    ]
    for phase, label in preference.items():
        (preferred, _), column = two_classes(responses.sessions, label)
        wanted.append((phase, {f"preference for {label}={as_text(preferred)}": column}, "auc"))
    fits, terms = [], []
    columns: dict[str, Column] = {}
    for phase, design, kind in wanted:
        if phase not in phases:
            raise unknown("phase", phase, phases)
        columns |= design
        fits.append((phases.index(phase), [list(columns).index(name) for name in design], kind))
        terms += [f"{name} in {phase}" for name in design]
    if len(terms) < 2:
        raise NeurodynError("One weight has nothing to correlate with. Add a regressor or a phase.")
    return fits, columns, terms


def _estimate(fits: list[_Fit], y: np.ndarray, x: np.ndarray) -> Found:
    estimates, influences, constant = [], [], []
    for phase, places, kind in fits:
        statistic = least_squares if kind == "weight" else area_under_curve
        fit = on_observed(partial(statistic, influence=True), y[:, phase], x[:, places])
        estimates.append(fit[kind].reshape(len(y), len(places)))
        influences.append(fit["influence"].reshape(len(y), len(places), len(x)))
        constant.append(fit["constant"])
    return {
        "estimate": np.concatenate(estimates, axis=1),
        "errors": error_covariance(np.concatenate(influences, axis=1)),
        "constant": np.stack(constant, axis=1),
    }


def axis_angle(a: Any, b: Any) -> xr.DataArray:
    """The angle between two coding axes, from 0 to 180 degrees.

    Noise in the weights draws the angle towards 90.

    Parameters
    ----------
    a, b
        Weights along ``channel`` (and ``band``), matched by name: results of `nd.regress`, or
        arrays such as a network's readout. Other dimensions are kept.

    Examples
    --------
    >>> a = xr.DataArray([1.0, 0.0], {"channel": ["u1", "u2"]})
    >>> b = xr.DataArray([1.0, -1.0], {"channel": ["u2", "u1"]})
    >>> round(axis_angle(a, b).item(), 6)
    135.0
    """
    first, second = _weights(a), _weights(b)
    features = [dim for dim in ("channel", "band") if dim in (*first.dims, *second.dims)]
    first, second = aligned([first, second], "axes", features)
    shared = first.notnull() & second.notnull()
    units = []
    for weights in (first.where(shared, 0), second.where(shared, 0)):
        length = (weights**2).sum(features) ** 0.5
        units.append(weights / length.where(length > 0))
    # Unlike the arc cosine, this keeps its precision near 0 and 180 degrees.
    apart, along = (((units[0] + s * units[1]) ** 2).sum(features, skipna=False) for s in (-1, 1))
    angle: Any = np.degrees(2 * np.arctan2(apart**0.5, along**0.5))
    angle = angle.rename("angle").assign_coords(n_channels=shared.sum(features))
    angle.attrs = logs_of(a) | {"unit": "degree"}
    if not shared.all():
        angle = with_note(angle, "Channels with a NaN weight were left out of both axes.")
    if count := int(angle.isnull().sum()):
        angle = with_note(angle, f"{counted(count, 'angle')} had an axis of no length: NaN.")
    return with_step(angle, "axis_angle")


def _weights(axis: Any) -> xr.DataArray:
    if isinstance(axis, xr.Dataset) and "weight" in axis:
        axis = axis["weight"]
    if not isinstance(axis, xr.DataArray) or "channel" not in axis.dims or "trial" in axis.dims:
        raise NeurodynError(
            'An axis is a result of nd.regress, or a DataArray of weights along "channel".'
        )
    if np.isinf(axis.values).any():
        raise NeurodynError("An axis holds infinite weights. Replace them with NaN.")
    if axis.sizes.get("regressor") == 1:
        axis = axis.squeeze("regressor")
    return axis.reset_coords(drop=True).astype(float)
