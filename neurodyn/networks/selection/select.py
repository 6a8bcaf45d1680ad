"""`nd.select_networks`: which cohort of value networks has the geometry of recorded neurons."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.comparison import cue_contrasts as tests
from neurodyn.comparison.cue_geometry import POOLED, recorded_geometry
from neurodyn.core.errors import (
    NeurodynError,
    check_alpha,
    check_count,
    collected_warnings,
    listing,
)
from neurodyn.core.history import logs_of, with_note, with_step
from neurodyn.core.parallel import spread
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.selection.geometry import network_geometry
from neurodyn.networks.selection.monkeys import Monkey
from neurodyn.networks.value.task import CueTask

_ORDER = ("cohort", "progress", "trained_on", "tested_on", "model", "subject", "region")


def select_networks(
    cohorts: Mapping[str, Ensemble],
    monkeys: Mapping[str, Any],
    *,
    region: str = "OFC",
    retrained: Mapping[str, Mapping[str, Ensemble]] | None = None,
    n_stages: int = 2,
    n_resamples: int = 200,
    alpha: float = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """Score cohorts of value networks by their RDM and CCM distances to neurons, as Bénon et al.

    A test over networks takes the neurons as given, and with enough networks any difference is
    significant. Each test therefore has an interval over neurons too. Neither speaks for other
    monkeys.

    Parameters
    ----------
    cohorts
        Ensembles that were trained on a `nd.CueTask`, by name.
    monkeys
        By name: what `nd.read_monkey` or `nd.simulate_monkey` returns, or a list of Activities
        with one step per cue. Their coordinate ``region``, if any, sorts the neurons.
    region
        The one that the networks are meant to explain.
    retrained
        For each cohort and each monkey, the cohort after `nd.retrain` on that monkey's choices.
    n_stages
        How many even stages of training to score, from untrained to trained.
    n_resamples
        How many draws of the neurons the intervals rest on.

    Returns
    -------
    ``distance(cohort, progress, model, subject, region, metric)``; the subject "all" pools the
    neurons. For those of ``region``: the test ``training`` of trained less untrained networks;
    ``selected``, where both distances fall; ``score``, the lower the closer; and ``win_share``, how
    often a cohort's is the lowest among draws of neurons and networks. The recordings' ``rdm``,
    ``ccm`` and ``n_neurons``. With several regions, ``specificity``; with several subjects too,
    ``variation``. With ``retrained``: ``retrained_distance``, ``retraining`` and
    ``subject_difference``. Tests run along ``measure``, which has the variables of
    `nd.group_test`, ``neuron_low`` and ``neuron_high``.
    """
    _check(cohorts, monkeys, retrained)
    progress = np.linspace(0, 1, check_count("n_stages", n_stages, 2))
    n_resamples, alpha = check_count("n_resamples", n_resamples, 2), check_alpha(alpha)
    neurons = {name: m.neurons if isinstance(m, Monkey) else m for name, m in monkeys.items()}
    recorded = recorded_geometry(neurons, region, n_resamples, seed)
    work = partial(_scored, recorded[["rdm", "ccm"]], progress)
    pieces = [(cohort, (retrained or {}).get(name, {})) for name, cohort in cohorts.items()]
    scored, remarks = zip(*spread(work, pieces, "Scoring cohorts"), strict=True)
    found = {
        part: _stacked([own[part] for own in scored], "cohort", list(cohorts)) for part in scored[0]
    }
    result = xr.merge(
        [
            {"distance": found["rational"]["value"]},
            recorded.isel(resample=0).drop_attrs(),
            *_tests(found, recorded, region, alpha, seed),
        ],
        join="outer",
    )
    # An outer join sorts, and tables read better in the tests' own order.
    result = result.sel(measure=list(tests.MEASURES))
    result = result.transpose(*_ORDER, ..., "measure", missing_dims="ignore")
    tasks: list[Any] = [cohort.task for cohort in cohorts.values()]
    result = result.assign_coords(
        computation=("cohort", [task.kind for task in tasks]),
        frames=("cohort", [f"{task.input_frame}-{task.output_frame}" for task in tasks]),
    )
    result.attrs = logs_of(recorded) | {"history": [], "region": region}
    for name, own in zip(cohorts, remarks, strict=True):
        for remark in own:
            result = with_note(result, f"{name}: {remark}")
    settings = {"region": region, "n_stages": n_stages, "n_resamples": n_resamples}
    return with_step(result, "select_networks", **settings, alpha=alpha, seed=seed)


def _tests(
    found: Mapping[str, xr.Dataset], recorded: xr.Dataset, region: str, alpha: float, seed: int
) -> list[Any]:
    pooled = found["rational"].sel(subject=POOLED, region=region, drop=True)
    untrained, trained = (pooled.isel(progress=place, drop=True) for place in (0, -1))
    training = tests.contrast(trained - untrained)
    test = training.to_dataset("measure")
    results: dict[str, Any] = {
        "training": training,
        "selected": ((test["difference"] < 0) & (test["corrected_p_value"] < alpha)).all("metric"),
        "score": tests.combined_distance(trained["value"].mean("model")),
        "win_share": tests.win_shares(trained, seed),
    }
    final = found["rational"].isel(progress=-1, drop=True).drop_sel(subject=POOLED).mean("subject")
    if "retrained" in found:
        twins = tests.own_and_other(found["retrained"])
        results["retrained_distance"] = found["retrained"]["value"]
        results["retraining"] = tests.contrast((twins - final).sel(region=region, drop=True))
        final = twins.sel(tested_on="own", drop=True)
    if "differences" in found:
        results["subject_difference"] = tests.contrast(found["differences"])
    if recorded.sizes["region"] == 1:
        return [results]
    others = final.drop_sel(region=region).rename(region="other_region")
    results["specificity"] = tests.contrast(final.sel(region=region, drop=True) - others)
    return [results, tests.variation(recorded)] if recorded.sizes["subject"] > 2 else [results]


def _scored(
    recorded: xr.Dataset, progress: np.ndarray, piece: tuple[Ensemble, Mapping[str, Ensemble]]
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """One cohort's distances, and the remarks about them."""
    cohort, twins = piece
    with collected_warnings() as remarks:
        names = [name for name in recorded["subject"].values.tolist() if name in twins]
        versions = network_geometry([*map(cohort.at, progress), *map(twins.__getitem__, names)])
        rational, geometry = versions[: len(progress)], versions[len(progress) :]
        stages = [
            tests.distances_to(recorded, own, resampled=at in (0, 1))
            for at, own in zip(progress, rational, strict=True)
        ]
        found = {"rational": _stacked(stages, "progress", progress)}
        if names:
            distances = [tests.distances_to(recorded, own, resampled=True) for own in geometry]
            found["retrained"] = _stacked(distances, "trained_on", names)
        if len(names) > 1:
            observed = recorded["ccm"].isel(region=0, drop=True)
            predicted = _stacked(geometry, "trained_on", names)["ccm"]
            found["differences"] = tests.subject_differences(observed, predicted)
    return found, remarks


def _stacked(parts: Sequence[xr.Dataset], dim: str, labels: Any) -> xr.Dataset:
    return xr.concat(parts, dim, data_vars="all", join="outer").assign_coords({dim: labels})


def _check(cohorts: Any, monkeys: Any, retrained: Any) -> None:
    for parameter, given in (("cohorts", cohorts), ("monkeys", monkeys)):
        named = isinstance(given, Mapping) and all(isinstance(name, str) for name in given)
        if not named or not given or isinstance(given, xr.Dataset):
            raise NeurodynError(
                f'{parameter} must map one name or more to each, as in {{"a": ...}}.'
            )
    for name, cohort in cohorts.items():
        if not isinstance(cohort, Ensemble) or not isinstance(cohort.task, CueTask):
            raise NeurodynError(f'Cohort "{name}" must be an Ensemble of an nd.CueTask.')
        if retrained is None:
            continue
        twins = retrained.get(name) if isinstance(retrained, Mapping) else None
        if not isinstance(twins, Mapping) or set(twins) != set(monkeys):
            raise NeurodynError(
                f'retrained["{name}"] must hold an Ensemble for each monkey: {listing(monkeys)}. '
                "Give only the cohorts that were retrained."
            )
        for monkey, twin in twins.items():
            same = isinstance(twin, Ensemble) and twin.task == cohort.task
            if not same or not twin.weights["model"].equals(cohort.weights["model"]):
                raise NeurodynError(
                    f'retrained["{name}"]["{monkey}"] must have the task and the members of the '
                    "cohort. Select the same members in both."
                )
