"""Which band and which window tell the classes apart, from each region's first component."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_positive, listing
from neurodyn.core.features import observed_values, per_model
from neurodyn.core.history import with_step
from neurodyn.core.parallel import spread
from neurodyn.core.timing import Window, check_window, floor_steps, sampling_rate, window_slice
from neurodyn.decoding.folds import Split
from neurodyn.decoding.leaks import leak_warnings
from neurodyn.decoding.nested import Design
from neurodyn.decoding.scores import balanced_accuracies
from neurodyn.preprocess.regions import by_band, channels_by


@per_model
def sweep_decoding(
    activity: Any,
    label: Any,
    *,
    windows: Sequence[Window] | None = None,
    step: float = 0.2,
    by: str | None = "region",
    cv: Any = 5,
    balance: bool = True,
    groups: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Decode from each band in each window, and from whichever pair does best in training.

    In each fold and band, channels are z-scored and each region is reduced to its first principal
    component, from the training trials and the time that the windows span. A trial then gets the
    class whose mean is nearest within the window, as by ``nd.TemplateClassifier()``.

    Parameters
    ----------
    windows
        ``(start, stop)`` pairs. By default they end at time 0 and grow backwards by ``step``
        seconds, as in Peters et al. 2025; for data that start at 0 or later, they grow forwards.
    by
        The column of the channels that names their regions. None makes one region of all.
    cv, groups, seed, balance
        As in `decode` and `TemplateClassifier`.

    Returns
    -------
    ``accuracy(band, window)``, with each window's ``start`` and ``stop``. Its maximum is
    ``optimistic_accuracy``, at ``optimistic_band`` and ``optimistic_window``. ``nested_accuracy``,
    with its 95% interval, is that of each fold's own ``chosen_band`` and ``chosen_window``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> values = np.random.default_rng(0).normal(size=(40, 3, 20))
    >>> values[:20, :, :10] += 2
    >>> activity = nd.from_array(values, sfreq=50, tmin=-0.4, choice=[0] * 20 + [1] * 20)
    >>> result = sweep_decoding(activity, "choice", by=None)
    >>> result["optimistic_window"].item(), result["nested_accuracy"].item()
    ('-0.4 to 0', 1.0)
    """
    regions = list(channels_by(activity, by).values())
    spans = _growing_windows(activity, step) if windows is None else _checked(windows)
    inside = np.zeros((activity.sizes["time"], len(spans)))
    for column, span in enumerate(spans):
        inside[window_slice(activity, span, "windows"), column] = 1
    first, last = np.flatnonzero(inside.any(axis=1))[[0, -1]]
    activity, inside = activity.isel(time=slice(first, last + 1)), inside[first : last + 1]
    if (short := observed_values(activity)[1] < len(inside)).any():
        raise NeurodynError(
            f"Some trials end before the windows do: {listing(activity['trial'].values[short], 8)}."
            " Drop them, or choose windows that all trials cover."
        )
    design = Design.of(activity, label, cv, groups, seed)
    # The window that ends first is the one into which a normalisation brings the most.
    soonest = min(np.flatnonzero(own)[-1] for own in inside.T)
    notes = leak_warnings(activity, design.folds.of_trial)
    if soonest < len(inside) - 1:
        early = leak_warnings(activity.isel(time=slice(max(soonest, 1) + 1)), design.folds.of_trial)
        notes += early
    banded = by_band(activity)
    inner_splits = [design.inner_splits(train) for train, _ in design.folds.splits]
    work = partial(_sweep_band, design, inner_splits, regions, inside, balance)
    found = spread(work, list(np.moveaxis(banded.values, 2, 0)), "Sweeping bands")
    predicted, inner = (np.concatenate(part) for part in zip(*found, strict=True))

    bands, names = banded["band"].values, np.array([f"{a:g} to {b:g}" for a, b in spans])
    accuracy, chosen = design.accuracy(predicted), inner.argmax(axis=0)
    variables = {
        "accuracy": (("band", "window"), accuracy.reshape(len(bands), -1)),
        "optimistic_accuracy": accuracy.max(),
        "optimistic_band": bands[accuracy.argmax() // len(spans)],
        "optimistic_window": names[accuracy.argmax() % len(spans)],
        **design.scored("nested_accuracy", design.of_choices(predicted, chosen)),
        "chosen_band": ("fold", bands[chosen // len(spans)]),
        "chosen_window": ("fold", names[chosen % len(spans)]),
    }
    starts, stops = np.transpose(spans)
    coords = {
        "band": bands,
        "window": names,
        "start": ("window", starts),
        "stop": ("window", stops),
    }
    settings = {"by": by, "cv": cv, "balance": balance, "groups": groups, "seed": seed}
    result = design.result(variables, coords, activity, notes)
    return with_step(result, "sweep_decoding", label=label, windows=spans, **settings)


def _checked(windows: Any) -> list[Window]:
    pairs = list(windows) if np.iterable(windows) else []
    if not pairs or not all(map(np.iterable, pairs)):
        raise NeurodynError(f"windows={windows!r} must list pairs, such as [(-1, 0), (-0.5, 0)].")
    return list(dict.fromkeys(check_window(window, "windows") for window in pairs))


def _growing_windows(activity: xr.DataArray, step: float) -> list[Window]:
    check_positive("step", step)
    interval, times = 1 / sampling_rate(activity), activity["time"].values
    # A window's edges may lie up to one step beyond the times that it holds.
    first = float(times[0]) - 0.999 * interval
    last = float(times[-1]) + interval
    if times[0] < 0:
        edge = min(0.0, int(floor_steps(last / interval)) * interval)
        lengths = -step * np.arange(1, int((edge - first) / step) + 1)
    else:
        edge = int(floor_steps(times[0] / interval)) * interval
        lengths = step * np.arange(1, int(floor_steps((last - edge) / step)) + 1)
    if step < interval * (1 - 1e-9) or not lengths.size:
        raise NeurodynError(
            f"step={step:g} s gives no windows from {edge:g} s on data that run from {times[0]:g} "
            f"to {times[-1]:g} s in steps of {interval:g} s. Change it, or list the windows."
        )
    pairs = np.sort([np.full(lengths.size, edge), edge + lengths], axis=0).round(9) + 0.0
    return [(start, stop) for start, stop in pairs.T.tolist()]


def _sweep_band(
    design: Design,
    inner_splits: list[list[Split]],
    regions: list[np.ndarray],
    inside: np.ndarray,
    balance: bool,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Codes ``(window, trial)``, and accuracies ``(window, fold)`` within the training trials."""
    # Relative to a value of each channel's own, so that a constant one is exactly 0.
    values = np.subtract(values, values[:1, :, :1], dtype=float)
    parts = [values.take(rows, axis=1) for rows in regions]
    moments = [(part.mean(axis=2), part @ part.swapaxes(1, 2) / len(inside)) for part in parts]
    predicted = np.full((inside.shape[1], len(values)), -1)
    inner = np.empty((inside.shape[1], len(design.folds.splits)))
    scores = np.empty((len(values), len(parts), len(inside)))
    for fold, (train, test) in enumerate(design.folds.splits):
        for region, (part, (means, squares)) in enumerate(zip(parts, moments, strict=True)):
            np.matmul(_first_component(means[train], squares[train]), part, out=scores[:, region])
        splits = [(train, test), *((train[a], train[b]) for a, b in inner_splits[fold])]
        guesses = _nearest_means(scores, design.codes, splits, inside, balance)
        predicted[:, test] = guesses[:, test]
        inner[:, fold] = balanced_accuracies(design.codes[train], guesses[:, train])
    return predicted, inner


def _first_component(means: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Weights that z-score and project, from each training trial's first and second moments."""
    mean, square = means.mean(axis=0), squares.mean(axis=0)
    covariance = square - np.outer(mean, mean)
    variance = np.diag(covariance)
    gain = 1 / np.sqrt(np.where(variance > 1e-12 * np.diag(square), variance, np.inf))
    return np.linalg.eigh(covariance * np.outer(gain, gain))[1][:, -1] * gain


def _nearest_means(
    scores: np.ndarray, codes: np.ndarray, splits: list[Split], inside: np.ndarray, balance: bool
) -> np.ndarray:
    """Codes ``(window, trial)`` for each split's test trials, by the rule of `TemplateClassifier`.

    Its cost adds over time, so one pass serves all windows.
    """
    members = np.zeros((len(splits), codes.max() + 1, len(codes)))
    for own, (train, _) in zip(members, splits, strict=True):
        own[codes[train], train] = 1
    counts = members.sum(axis=2, keepdims=True)
    means = np.tensordot(members / counts, scores, 1)
    # A trial's own square is the same for every class, and is left out.
    offsets = np.einsum("scrt,scrt->sct", means, means)
    if balance:
        squares = members @ np.einsum("nrt,nrt->nt", scores, scores)
        variances = (squares - counts * offsets) / np.maximum(counts - 1, 1)
        # A class of one trial has no spread of its own, so it takes that of all trials.
        for split, code in np.argwhere(counts[..., 0] == 1):
            variances[split, code] = scores[splits[split][0]].var(axis=0, ddof=1).sum(axis=0)
        offsets -= variances / counts
    guesses = np.full((inside.shape[1], len(codes)), -1)
    for mean, offset, (_, test) in zip(means, offsets, splits, strict=True):
        costs = offset - 2 * np.einsum("nrt,crt->nct", scores[test], mean)
        guesses[:, test] = (costs @ inside).argmin(axis=1).T
    return guesses
