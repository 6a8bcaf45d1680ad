"""The nearest-template classifier."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.decoding.classifier import Classifier, Series
from neurodyn.decoding.dtw import warp_radius
from neurodyn.decoding.dtw_kernel import warping_costs
from neurodyn.decoding.folds import Split

_BATCH_VALUES = 2**21
_BARYCENTER_ITERATIONS = 10
# A further template is not worth its cost for fewer trials than this share of one.
_SPARE_SHARE = 0.1


class _Templates(NamedTuple):
    """The templates of several labellings at once."""

    values: np.ndarray  # (template, feature, time), ending in NaN
    errors: np.ndarray  # (template, time): the expected squared error to subtract
    owners: np.ndarray  # (template,): labelling * n_classes + class


class TemplateClassifier(Classifier):
    """Give each trial the class whose average trajectory is nearest.

    Parameters
    ----------
    metric
        ``"euclidean"``, or ``"dtw"`` to allow for timing that varies between trials.
    balance
        A smaller class has a noisier template, which the plain rule (False) holds against it.
        By default, a Euclidean distance is reduced by its template's expected squared error; for
        DTW, a larger class gets several templates, each of as many trials as the smallest class.
    average
        ``"mean"``, or for DTW ``"barycenter"``: tslearn's average of aligned trials.
    max_warp, squared
        For DTW, as in `dtw_distances`.
    seed
        For sharing out a larger class's trials between its DTW templates.

    Attributes
    ----------
    classes_, templates_, template_classes_
        ``templates_`` is ``(template, feature, time)``, and each belongs to the class at that
        position of ``classes_``.
    """

    _fitted_arrays: ClassVar = {
        "classes_": ("class",),
        "templates_": ("template", "feature", "step"),
        "template_errors_": ("template", "step"),
        "template_classes_": ("template",),
    }

    def __init__(
        self,
        metric: str = "euclidean",
        *,
        balance: bool = True,
        average: str = "mean",
        max_warp: float | None = None,
        squared: bool = True,
        seed: int = 0,
    ) -> None:
        self.metric = metric
        self.balance = balance
        self.average = average
        self.max_warp = max_warp
        self.squared = squared
        self.seed = seed

    def _fit_codes(self, train: Series, codes: np.ndarray) -> None:
        check_option("metric", self.metric, ("euclidean", "dtw"))
        check_option("average", self.average, ("mean", "barycenter"))
        for_dtw = self.average != "mean" or self.max_warp is not None or not self.squared
        if for_dtw and self.metric != "dtw":
            raise NeurodynError('average, max_warp and squared apply to metric="dtw" only.')
        built = self._build(train, codes[None], len(self.classes_))
        self.templates_, self.template_errors_, self.template_classes_ = built

    def _costs(self, test: Series) -> np.ndarray:
        templates = _Templates(self.templates_, self.template_errors_, self.template_classes_)
        return self._class_costs(test, templates, len(self.classes_))

    def _predict_relabelled(
        self, train: xr.DataArray, codes: np.ndarray, test: xr.DataArray
    ) -> np.ndarray:
        known, new, n_classes = self._series(train), self._series(test), int(codes.max()) + 1
        batch_size = max(_BATCH_VALUES // (n_classes * known.values[0].size), 1)
        predicted = []
        for start in range(0, len(codes), batch_size):
            batch = codes[start : start + batch_size]
            templates = self._build(known, batch, n_classes)
            costs = self._class_costs(new, templates, len(batch) * n_classes)
            predicted.append(costs.reshape(len(costs), -1, n_classes).argmin(axis=2).T)
        return np.concatenate(predicted)

    def _cross_predict(
        self, trials: xr.DataArray, codes: np.ndarray, splits: Sequence[Split]
    ) -> np.ndarray:
        """Each trial's code by a fit to its split's training side, with the checks made once."""
        series, n_classes = self._series(trials), int(codes.max()) + 1
        predicted = np.full(len(codes), -1)
        for train, test in splits:
            known, new = (Series(*(part[rows] for part in series)) for rows in (train, test))
            templates = self._build(known, codes[None, train], n_classes)
            predicted[test] = self._class_costs(new, templates, n_classes).argmin(axis=1)
        return predicted

    def _build(self, train: Series, codes: np.ndarray, n_classes: int) -> _Templates:
        members = codes[:, None, :] == np.arange(n_classes)[:, None]
        warped = self.metric == "dtw"
        if warped and self.balance:
            order = random_stream(self.seed, "templates").permutation(codes.shape[1])
            members, owners = _equal_subsets(members, order)
        else:
            owners = np.flatnonzero(members.any(axis=2))
            members = members.reshape(-1, codes.shape[1])[owners]
        corrected = self.balance and not warped
        values, errors, usable = _means(train, members, corrected)
        # All templates of a labelling end together, or length alone would favour one.
        ends = np.full(len(codes), int(np.median(train.lengths)) if warped else values.shape[2])
        np.minimum.at(ends, owners // n_classes, usable.sum(axis=1))
        lengths = ends[owners // n_classes]
        if self.average == "barycenter":
            for template, chosen, length in zip(values, members, lengths, strict=True):
                template[:, :length] = self._barycenter(train.values[chosen], template[:, :length])
        if lengths.min() < values.shape[2]:
            values = np.where(np.arange(values.shape[2]) < lengths[:, None, None], values, np.nan)
        return _Templates(values, errors, owners)

    def _barycenter(self, trials: np.ndarray, start: np.ndarray) -> np.ndarray:
        from tslearn.barycenters import dtw_barycenter_averaging

        band: dict[str, Any] | None = None
        if (radius := warp_radius(self.max_warp, self.sfreq_)) is not None:
            band = {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": radius}
        # tslearn's test of convergence is absolute, so volts would pass it at once.
        scale = np.nanstd(trials) or 1.0
        barycenter = dtw_barycenter_averaging(
            trials.swapaxes(1, 2) / scale,
            init_barycenter=start.T / scale,
            max_iter=_BARYCENTER_ITERATIONS,
            metric_params=band,
        )
        return barycenter.T * scale

    def _class_costs(self, test: Series, templates: _Templates, n_owners: int) -> np.ndarray:
        """Each trial's mean cost over each owner's templates; infinite where it has none."""
        if self.metric == "dtw":
            lengths = (~np.isnan(templates.values[:, 0])).sum(axis=1)
            radius = warp_radius(self.max_warp, self.sfreq_)
            costs = warping_costs(
                *test, templates.values, lengths, radius=radius, squared=self.squared
            )
        else:
            costs = _squared_distances(test, templates)
        owners, firsts, counts = np.unique(templates.owners, return_index=True, return_counts=True)
        by_owner = np.full((len(costs), n_owners), np.inf)
        by_owner[:, owners] = np.add.reduceat(costs, firsts, axis=1) / counts
        return by_owner


def _equal_subsets(members: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cover each class with subsets the size of its labelling's smallest class."""
    counts = members.sum(axis=2)
    smallest = np.where(counts > 0, counts, members.shape[2]).min(axis=1, keepdims=True)
    n_subsets = np.ceil(counts / smallest - _SPARE_SHARE).astype(int).ravel()
    owners = np.repeat(np.arange(n_subsets.size), n_subsets)
    subset = np.arange(len(owners)) - np.repeat(np.cumsum(n_subsets) - n_subsets, n_subsets)
    size = np.broadcast_to(smallest, counts.shape).ravel()[owners, None]
    members = members.reshape(-1, members.shape[2])[owners]
    ranks = np.empty(members.shape, dtype=int)
    ranks[:, order] = members[:, order].cumsum(axis=1) - 1
    return members & (
        (ranks - subset[:, None] * size) % counts.ravel()[owners, None] < size
    ), owners


def _means(train: Series, members: np.ndarray, corrected: bool) -> tuple[np.ndarray, ...]:
    """Each subset's mean, its expected squared error, and where enough trials last to give both."""
    values, weights = train.values, members.astype(float)
    lasting = np.arange(values.shape[2]) < train.lengths[:, None]
    counts = weights @ lasting
    overall = np.nansum(values, axis=0) / np.maximum(lasting.sum(axis=0), 1)
    centred = np.where(lasting[:, None], values - overall, 0)
    means = np.tensordot(weights, centred, 1)
    means /= np.maximum(counts, 1)[:, None]
    errors = np.zeros_like(counts)
    if corrected:
        squares = np.einsum("nft,nft->nt", centred, centred)
        within = weights @ squares - counts * np.einsum("mft,mft->mt", means, means)
        # A class of one trial has no spread of its own, so it takes that of all trials.
        pooled = squares.sum(axis=0) / np.maximum(lasting.sum(axis=0) - 1, 1)
        variances = np.where(counts > 1, within / np.maximum(counts - 1, 1), pooled)
        errors = variances / np.maximum(counts, 1)
    means += overall
    return means, errors, counts >= np.minimum(counts[:, :1], 2 if corrected else 1)


def _squared_distances(test: Series, templates: _Templates) -> np.ndarray:
    """Over the steps that a trial and a template both have."""
    n_steps = templates.values.shape[2]
    if test.values.shape[2] != n_steps:
        raise NeurodynError(
            f"The templates have {n_steps} time steps, and these trials {test.values.shape[2]}. "
            'Use the same window, or metric="dtw".'
        )
    # Expanding the square is exact only near the origin.
    origin = np.nan_to_num(templates.values[0])
    trials, means = test.values - origin, templates.values - origin
    trial_lasts, mean_lasts = ~np.isnan(trials[:, 0]), ~np.isnan(means[:, 0])
    trials[np.isnan(trials)] = means[np.isnan(means)] = 0
    own = (np.einsum("mft,mft->mt", means, means) - templates.errors) * mean_lasts
    products = trials.reshape(len(trials), -1) @ means.reshape(len(means), -1).T
    return (trials**2).sum(axis=1) @ mean_lasts.T - 2 * products + trial_lasts @ own.T
