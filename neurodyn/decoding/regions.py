"""What each region and subcircuit adds to decoding."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from neurodyn.core.errors import NeurodynError, did_you_mean, listing
from neurodyn.core.features import feature_names, per_model
from neurodyn.core.history import with_step
from neurodyn.core.parallel import spread
from neurodyn.decoding.leaks import leak_warnings
from neurodyn.decoding.nested import Design, HeldOut, held_out
from neurodyn.decoding.templates import TemplateClassifier
from neurodyn.preprocess.regions import channels_by

Channels = frozenset[int]


@per_model
def decode_regions(
    activity: Any,
    label: Any,
    *,
    by: str = "region",
    subcircuits: Mapping[str, Sequence[str]] | None = None,
    reducer: Any = None,
    classifier: Any = None,
    cv: Any = 5,
    scale: bool = True,
    groups: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Decode from each region alone, then from ever more of them, starting with the worst.

    An order by held-out accuracy starts too low and so exaggerates the rise. The nested order is
    found in each fold, from its training trials.

    Parameters
    ----------
    by
        The column of the channels that names their regions.
    subcircuits
        ``{name: regions}``. They are treated as the regions are, and each is also left out.
    reducer, classifier, cv, scale, groups, seed
        As in `decode`. Fewer features than the reducer's latents give that many latents.

    Returns
    -------
    ``accuracy`` from all channels. Along ``region``: ``region_accuracy``, with its interval,
    and ``region_channels``. Along ``n_regions``: ``nested_added_regions`` and
    ``optimistic_added_regions``, the latter in ``optimistic_region_order``. For the best alone:
    ``nested_best_region``, with its interval, ``chosen_region(fold)`` and
    ``optimistic_best_region``. The same for subcircuits, and ``accuracy_without(subcircuit)``,
    which is NaN if one holds every channel.

    Examples
    --------
    >>> import neurodyn as nd
    >>> values = np.random.default_rng(0).normal(size=(40, 4, 10))
    >>> values[:20, 3] += 3
    >>> activity = nd.from_array(values, sfreq=10, choice=[0] * 20 + [1] * 20)
    >>> activity = activity.assign_coords(region=("channel", ["OFC", "OFC", "ACC", "ACC"]))
    >>> decode_regions(activity, "choice")["optimistic_region_order"].values.tolist()
    ['OFC', 'ACC']
    """
    regions = {name: frozenset(rows.tolist()) for name, rows in channels_by(activity, by).items()}
    circuits, notes = _circuits(subcircuits, regions) if subcircuits else ({}, [])
    design = Design.of(activity, label, cv, groups, seed)
    notes += leak_warnings(activity, design.folds.of_trial)
    classifier = TemplateClassifier() if classifier is None else classifier
    fits = _Fits(design, partial(_decode_channels, activity, design, reducer, classifier, scale))
    everything = frozenset(range(activity.sizes["channel"]))
    rests = [everything - own for own in circuits.values()]
    fits.complete([*regions.values(), *circuits.values()], inner=True)
    fits.complete([everything, *filter(None, rests)])

    variables = design.scored("accuracy", fits.predicted[everything])
    coords: dict[str, Any] = {}
    for noun, parts in (("region", regions), ("subcircuit", circuits)):
        if parts:
            variables |= _from_the_worst_up(noun, parts, fits)
            coords |= {noun: list(parts), f"n_{noun}s": np.arange(1, len(parts) + 1)}
    if circuits:
        without = [design.accuracy(fits.predicted[own]) if own else np.nan for own in rests]
        variables["accuracy_without"] = ("subcircuit", without)
    result = design.result(variables, coords, activity, notes + fits.notes)
    settings = {"by": by, "subcircuits": subcircuits, "reducer": reducer, "classifier": classifier}
    settings |= {"cv": cv, "scale": scale, "groups": groups, "seed": seed}
    return with_step(result, "decode_regions", label=label, **settings)


@dataclass
class _Fits:
    """Predictions by set of channels. No set is fitted twice in a fold."""

    design: Design
    work: Any
    predicted: dict[Channels, np.ndarray] = field(default_factory=dict)
    inner_accuracy: dict[Channels, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def complete(self, sets: Iterable[Channels], *, inner: bool = False) -> None:
        folds = range(len(self.design.folds.splits))
        self.add([(channels, fold) for channels in sets for fold in folds], inner=inner)

    def add(self, wanted: Iterable[tuple[Channels, int]], *, inner: bool = False) -> None:
        missing: dict[Channels, list[int]] = {}
        for channels, fold in dict.fromkeys(wanted):
            own = self.predicted.setdefault(channels, np.full(len(self.design.codes), -1))
            if (own[self.design.folds.splits[fold][1]] < 0).any():
                missing.setdefault(channels, []).append(fold)
        jobs = [(sorted(channels), folds, inner) for channels, folds in missing.items()]
        results = list(spread(self.work, jobs, "Decoding regions")) if jobs else []
        for channels, found in zip(missing, results, strict=True):
            self.predicted[channels] = np.maximum(self.predicted[channels], found.predicted[0])
            self.notes += found.notes
            if inner:
                self.inner_accuracy[channels] = found.inner_accuracy[0]


def _decode_channels(
    activity: xr.DataArray,
    design: Design,
    reducer: Any,
    classifier: Any,
    scale: bool,
    job: tuple[list[int], list[int], bool],
) -> HeldOut:
    rows, folds, inner = job
    activity = activity.isel(channel=rows)
    n_latents, n_features = getattr(reducer, "n_latents", None), len(feature_names(activity))
    if isinstance(n_latents, Integral) and int(n_latents) > n_features:
        reducer = clone(reducer).set_params(n_latents=n_features)
    splits = [design.folds.splits[fold] for fold in folds]
    try:
        return held_out(
            activity, design, reducer, [classifier], scale=scale, inner=inner, splits=splits
        )
    except NeurodynError as error:
        raise NeurodynError(f"With {listing(activity['channel'].values, 6)}: {error}") from error


def _from_the_worst_up(noun: str, parts: dict[str, Channels], fits: _Fits) -> dict[str, Any]:
    design, names, sets = fits.design, np.array(list(parts)), list(parts.values())

    def growing(order: np.ndarray) -> list[Channels]:
        return [
            frozenset().union(*(sets[part] for part in order[: count + 1]))
            for count in range(len(order))
        ]

    alone = np.array([fits.predicted[own] for own in sets])
    accuracy = design.accuracy(alone)
    order = np.argsort(accuracy, kind="stable")
    orders = np.argsort([fits.inner_accuracy[own] for own in sets], axis=0, kind="stable").T
    fits.complete(growing(order))
    fits.add((channels, fold) for fold, own in enumerate(orders) for channels in growing(own))
    nested = np.full(alone.shape, -1)
    for (_, test), own in zip(design.folds.splits, orders, strict=True):
        nested[:, test] = [fits.predicted[channels][test] for channels in growing(own)]
    plain = np.array([fits.predicted[channels] for channels in growing(order)])
    scored = [design.scored(f"{noun}_accuracy", own) for own in alone]
    return {
        **{name: (noun, [own[name] for own in scored]) for name in scored[0]},
        f"{noun}_channels": (noun, [len(own) for own in sets]),
        f"nested_added_{noun}s": (f"n_{noun}s", design.accuracy(nested)),
        f"optimistic_added_{noun}s": (f"n_{noun}s", design.accuracy(plain)),
        f"optimistic_{noun}_order": (f"n_{noun}s", names[order]),
        **design.scored(f"nested_best_{noun}", design.of_choices(alone, orders[:, -1])),
        f"chosen_{noun}": ("fold", names[orders[:, -1]]),
        f"optimistic_best_{noun}": accuracy.max(),
    }


def _circuits(
    subcircuits: Any, regions: dict[str, Channels]
) -> tuple[dict[str, Channels], list[str]]:
    """The channels of each subcircuit that has any. Subjects differ, so a region may be absent."""
    if not isinstance(subcircuits, Mapping):
        raise NeurodynError('Give subcircuits as {name: regions}, such as {"limbic": ["insula"]}.')
    members = {name: np.atleast_1d(own).astype(str).tolist() for name, own in subcircuits.items()}
    named = [region for own in members.values() for region in own]
    circuits = {
        name: frozenset().union(*(regions[region] for region in own if region in regions))
        for name, own in members.items()
    }
    absent = [region for region in named if region not in regions]
    notes = [
        f'The region "{region}" is in no subcircuit, and is never left out.'
        + did_you_mean(region, absent)
        for region in regions
        if region not in named
    ]
    return {name: own for name, own in circuits.items() if own}, notes
