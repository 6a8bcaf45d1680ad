"""Fig. 3: how well rational and retrained networks explain choices and neurons."""

import xarray as xr

from neurodyn.behavior.groups import join_groups
from neurodyn.behavior.value_profile import value_profile
from neurodyn.comparison.cue_contrasts import expected_profile, own_and_other, profile_agreement
from neurodyn.comparison.cue_geometry import POOLED
from neurodyn.core.group_statistics import group_test
from neurodyn.core.populations import as_sessions
from neurodyn.networks.selection.cells import cell_shares, unit_shares
from neurodyn.networks.value.retraining import predict_choices
from neurodyn.pipelines.analyses.value_networks.findings import Findings, joined
from neurodyn.pipelines.cache import cached
from neurodyn.report.figures.model_selection import plot_distributions, plot_profiles

_TESTED = {"own": "retrained", "other": "retrained on another"}
_CELL_TRIALS = 2000


def profiles(found: Findings) -> None:
    fits = join_groups({name: value_profile(own.trials) for name, own in found.monkeys.items()})
    values = fits["value"].rename(group="subject")
    agreement = profile_agreement(values)
    found.results |= {"value_profiles": fits, "profile_agreement": agreement}
    tests = "".join(
        f" Steiger's test of whether {pair} differ in r: z = {own['z'].item():.2f}, "
        f"p = {own['p_value'].item():.2g}."
        for pair in (agreement["pair"].values if "pair" in agreement.dims else [])
        for own in [agreement.sel(pair=pair)]
    )
    found.draw(
        plot_profiles(values, expected_profile(), agreement["r"]),
        "Value profiles (Fig. 3a–d)",
        'Values fitted to each monkey\'s choices, and expected values; "?" is an attribute not '
        f"seen. Each r is over {agreement['n_cells'].item()} cells.{tests}",
    )


def predictions(found: Findings) -> xr.DataArray:
    """Test the accuracy of each group of networks, and return it along ``group``."""
    accuracy = joined(
        {
            name: found.probe(f"Predicting {name}", predict_choices, trials=own.trials)["accuracy"]
            for name, own in found.monkeys.items()
        },
        "subject",
    )
    found.results["accuracy"] = accuracy.to_dataset()
    rational = accuracy.isel(group=0, drop=True).mean("subject")
    twins = accuracy.isel(group=slice(1, None)).rename(group="trained_on")
    twins = own_and_other(twins.assign_coords(trained_on=list(found.monkeys)))
    return _side_by_side({"rational": rational}, twins)


def against_neurons(found: Findings, result: xr.Dataset) -> None:
    found.results["retrained_selection"] = result
    region, accuracy = result.attrs["region"], predictions(found)
    each = result["distance"].drop_sel(subject=POOLED).mean("subject").sel(metric="CCM", drop=True)
    twins = own_and_other(result["retrained_distance"]).sel(metric="CCM", drop=True)
    places = {"untrained": 0, "rational": -1}
    stages = {name: each.isel(progress=place, drop=True) for name, place in places.items()}
    panels = {
        "Balanced accuracy for choices": accuracy,
        f"CCM distance to {region}": _side_by_side(stages, twins).sel(region=region),
    }
    if "specificity" in result:
        own = twins.sel(tested_on="own", drop=True).rename(region="group")
        panels["CCM distance, retrained"] = own
    found.draw(
        plot_distributions(panels),
        "Choices and neurons, before and after retraining (Fig. 3e–g)",
        "Each network's mean over the monkeys; the dot is the cohort's mean, and the bar its "
        "quartiles. Choices are predicted in trials that a network was not retrained on. No neuron "
        "informs the retraining.",
    )
    gain = accuracy.isel(group=slice(1, None)) - accuracy.isel(group=0, drop=True)
    found.test(
        group_test(gain.transpose("cohort", ...), dim="model"),
        "accuracy, less rational",
        "Change in accuracy through retraining",
        "Balanced accuracy, less that of the rational network.",
    )
    tests = {name: result[name] for name in result}
    if not tests["retraining"].sel(metric="RDM", measure="difference").any():
        # Recurrent weights play no part at the first cue.
        tests["retraining"] = tests["retraining"].sel(metric=["CCM"])
    for name, title, caption in (
        (
            "retraining",
            "Change in distance through retraining",
            f"Retrained less rational networks, against {region} in the monkey whose choices they "
            "were retrained on, and in the others.",
        ),
        (
            "specificity",
            f"Are retrained networks closer to {region} than to other regions?",
            f"The distance to {region} less that to the other region. A region's noise, and so its "
            "number of neurons, also affects its distances.",
        ),
        (
            "subject_difference",
            "Do retrained networks predict how the monkeys differ?",
            "Pearson's r, over the cells of the CCM, between the difference of the monkeys in "
            f"{region} and the difference of the twins that were retrained on them.",
        ),
    ):
        if name in tests:
            estimate = "r" if name == "subject_difference" else "difference"
            found.test(tests[name], name.replace("_", " "), title, caption, estimate=estimate)


def cells(found: Findings, region: str) -> None:
    recorded = {}
    rational: dict[str, xr.DataArray] = {}
    retrained: dict[str, xr.DataArray] = {}
    for name, (trials, neurons) in found.monkeys.items():
        profile = found.results["value_profiles"].sel(group=name)
        recorded[name] = cell_shares(_in_region(neurons, region), profile)
        data = trials.iloc[:: -(-len(trials) // _CELL_TRIALS)], profile
        twins = {cohort: own[name] for cohort, own in found.twins.items()}
        for shares, ensembles, group in (
            (rational, found.cohorts, "rational"),
            (retrained, twins, "retrained"),
        ):
            parts = {
                cohort: cached(f"Units of {group} {cohort}, by {name}", unit_shares, own, *data)
                for cohort, own in ensembles.items()
            }
            shares[name] = joined(parts, "cohort")
    groups = {"rational": rational, "retrained": retrained}
    units = joined(
        {k: joined(own, "subject").mean("subject") for k, own in groups.items()}, "group"
    )
    neurons = joined(recorded, "subject")
    found.results["cell_types"] = xr.Dataset({"units": units, "neurons": neurons})
    panels, marks = (
        {f"Share: {kind}": own.sel(category=kind) for kind in own["category"].values[:3]}
        for own in (units, neurons)
    )
    found.draw(
        plot_distributions(panels, marks),
        "Types of cell at the time of choice (Fig. 3h)",
        f"Shares of the networks' units, and as dotted lines of each monkey's neurons in {region}. "
        "Both are classified by the monkey's own values and choices. Units have no noise, so "
        "nearly all of them get a type.",
    )


def _in_region(neurons: list[xr.DataArray], region: str) -> list[xr.DataArray]:
    parts = [
        own.isel(channel=own["region"].values == region) if "region" in own.coords else own
        for own in as_sessions(neurons)
    ]
    return [own for own in parts if own.sizes["channel"]]


def _side_by_side(first: dict[str, xr.DataArray], twins: xr.DataArray) -> xr.DataArray:
    tested = {
        _TESTED[name]: twins.sel(tested_on=name, drop=True) for name in twins["tested_on"].values
    }
    return joined({k: own.reset_coords(drop=True) for k, own in (first | tested).items()}, "group")
