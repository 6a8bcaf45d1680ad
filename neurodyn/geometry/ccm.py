"""Cross-correlation matrices: how alike the population's tuning is across regressors and times."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import Names, label_names
from neurodyn.core.errors import NeurodynError, check_alpha, unknown
from neurodyn.core.history import with_step
from neurodyn.core.populations import as_sessions
from neurodyn.geometry import cue_design
from neurodyn.geometry.regression import UNFITTED, check_estimable
from neurodyn.geometry.tuning_correlation import check_size, correlation_dataset, error_covariance
from neurodyn.geometry.tuning_labels import design_of
from neurodyn.geometry.tuning_responses import Responses
from neurodyn.geometry.tuning_statistics import LEAST_RESIDUAL, Found, least_squares, on_observed
from neurodyn.geometry.tuning_windows import Windows

PRESET = "benon"


def ccm(
    activity: Any,
    regressors: Names,
    *,
    covariates: Names = (),
    by: str | None = None,
    window: Windows = None,
    onsets: Mapping[str, float | str] | None = None,
    alpha: float = 0.05,
    test: bool = True,
) -> xr.Dataset:
    """Correlate, across units, the t-values of every regressor at every time.

    Parameters
    ----------
    activity
        An Activity, or a list or mapping of them as one pseudo-population.
    regressors
        Labels of the trials, or ``"benon"`` for the design of Bénon et al. That needs one time
        step per cue and the labels ``rank_k``, ``option_k`` and ``attribute_k``.
    covariates
        Labels that enter the regression but not the matrix.
    by, window
        As in `nd.regress`.
    onsets
        For some regressors, the time or phase before which they are left out of the matrix.
    alpha
        The chance of any false ``significant`` cell among one model's matrices.
    test
        False skips ``corrected_r``, its p-value and ``significant``, and is faster.

    Returns
    -------
    Along ``term`` and ``other_term``, named like ``"rank_1 at cue 2"``: the matrix ``r`` with
    Pearson's usual ``p_value`` and ``n_channels``; ``corrected_r`` and ``corrected_p_value``,
    without the error that two terms share; and ``significant``. ``t_value`` holds each unit's.

    Examples
    --------
    >>> import neurodyn as nd
    >>> rng = np.random.default_rng(0)
    >>> a, b = rng.normal(size=(2, 200))
    >>> rates = np.outer(a - b, rng.normal(size=30)) + rng.normal(size=(200, 30))
    >>> result = ccm(nd.from_array(rates[..., None], sfreq=1, a=a, b=b), ["a", "b"])
    >>> round(result["r"].sel(term="a at 0", other_term="b at 0").item(), 1)
    -1.0
    """
    names = label_names(regressors, "regressors")
    others, alpha = label_names(covariates, "covariates", empty=True), check_alpha(alpha)
    settings: dict[str, Any] = {
        "regressors": regressors,
        "covariates": others,
        "by": by,
        "window": window,
    }
    settings |= {"onsets": onsets, "alpha": alpha, "test": test}
    if names == [PRESET]:
        if by is not None or window is not None or onsets:
            raise NeurodynError(f'"{PRESET}" sets by, window and onsets itself. Leave them out.')
        sessions = [cue_design.with_cue_design(session) for session in as_sessions(activity)]
        responses = Responses(sessions, by=cue_design.TRIAL_TYPE, where=cue_design.COMPLETE)
        names, others = cue_design.RANKS, [*cue_design.CONSISTENCY, *others]
        onsets = dict(zip(names, responses.steps["time"], strict=True))
        suffixes = [f" at cue {cue}" for cue in (1, 2, 3)]
    else:
        responses = Responses(activity, window, by=by)
        # Terms are matched by name, so a time of zero must not be named for its rounding error.
        suffixes = [f" at {round(time, 9) + 0:.10g}" for time in responses.steps.get("time", [])]
        suffixes += [f" in {phase}" for phase in responses.steps.get("phase", [])]
    label_names([*names, *others], "regressors and covariates")
    design = design_of(responses.sessions, names)
    pairs = _terms(responses, list(design), onsets or {})
    terms = [list(design)[column] + (suffixes or [""])[step] for step, column in pairs]
    check_size(responses, len(terms))
    columns = design | design_of(responses.sessions, others)
    found = responses.map(partial(_t_values, pairs, test), columns)
    check_estimable(found["weight"], terms)

    about = {"regressor": [list(design)[column] for _, column in pairs]}
    about |= {dim: [own[step] for step, _ in pairs] for dim, own in responses.steps.items()}
    errors = found.get("errors")
    result = correlation_dataset(responses, "t_value", found["t_value"], errors, terms, **about)
    if test:
        n_cells = len(responses.types) * len(terms) * (len(terms) - 1) // 2
        result["significant"] = result["corrected_p_value"] < alpha / n_cells
    for flags, remark in (
        (found["constant"], "silent or constant at some time, and left out of that time's cells."),
        (np.isnan(found["weight"]), UNFITTED),
        (found["exact"], "fitted without any error, so their huge t-values outweigh all others."),
    ):
        result = responses.noted(result, flags, remark)
    return with_step(result, "ccm", **settings)


def _terms(
    responses: Responses, columns: list[str], onsets: Mapping[str, Any]
) -> list[tuple[int, int]]:
    """The (step, column) of each row of the matrix."""
    if not isinstance(onsets, Mapping):
        raise NeurodynError('onsets must map regressors to times or phases: {"value_2": 1.0}.')
    labels = [column.partition("=")[0] for column in columns]
    starts = {}
    for name, onset in onsets.items():
        if name not in labels:
            raise unknown("regressor", name, labels, where="onsets")
        if "time" in responses.steps and isinstance(onset, Real):
            starts[name] = int(np.searchsorted(responses.steps["time"], float(onset) - 1e-9))
            if starts[name] == len(responses.steps["time"]):
                raise NeurodynError(f'"{name}" has its onset after the last time. Use seconds.')
        elif onset in (phases := responses.steps.get("phase", [])):
            starts[name] = phases.index(onset)
        else:
            raise unknown("phase", onset, phases, where="onsets")
    n_steps = max((len(own) for own in responses.steps.values()), default=1)
    pairs = [
        (step, column)
        for step in range(n_steps)
        for column, label in enumerate(labels)
        if step >= starts.get(label, 0)
    ]
    if len(pairs) < 2:
        raise NeurodynError("One t-value has nothing to correlate with. Add a regressor or a time.")
    return pairs


def _t_values(pairs: list[tuple[int, int]], test: bool, y: np.ndarray, x: np.ndarray) -> Found:
    steps, columns = np.transpose(pairs)
    fit = on_observed(partial(least_squares, influence=test), y, x)
    found = {name: fit[name][:, steps, columns] for name in ("weight", "t_value")}
    found["constant"] = fit["constant"][:, steps]
    found["exact"] = fit["unexplained"][:, steps] < 2 * LEAST_RESIDUAL
    if test:
        error = fit["standard_error"][:, steps, columns]
        error = np.where(error > 0, error, np.nan)
        covariance = error_covariance(fit["influence"][:, steps, columns])
        found["errors"] = covariance / error[:, :, None] / error[:, None]
    return found
