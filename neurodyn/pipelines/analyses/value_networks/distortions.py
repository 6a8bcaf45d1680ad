"""Figs. 4 and 5: how retrained networks err, and whether that buys them anything."""

import pandas as pd
import xarray as xr

from neurodyn.behavior.cues import cue_trials
from neurodyn.behavior.groups import join_groups
from neurodyn.behavior.irrationality import irrational_choices
from neurodyn.behavior.pseudo_values import pseudo_value_profiles
from neurodyn.core.group_statistics import group_test
from neurodyn.networks.value.costs import network_costs
from neurodyn.networks.value.damage import damage_tolerance
from neurodyn.networks.value.interference import order_dependence, value_traces
from neurodyn.pipelines.analyses.value_networks.findings import Findings, before_and_after, joined
from neurodyn.report.figures.cue_choices import plot_irrational_choices, plot_pseudo_values
from neurodyn.report.figures.model_selection import plot_distributions
from neurodyn.report.figures.value_networks import (
    COST_LABELS,
    plot_order_dependence,
    plot_value_traces,
)

_DAMAGE = {
    "lesion": "Tolerance to lesions",
    "noise": "Tolerance to noise",
    "cut": "Tolerance to cuts",
}
_BY_TYPE = "option less attribute trials, at 2 cues"
_ASYMMETRY = "Asymmetry (log odds per rank)"


def order_effects(found: Findings) -> None:
    order = found.results["order_dependence"] = found.probe("Order dependence", order_dependence)
    deviation = before_and_after(order["deviation"])
    for name in found.cohorts:
        before, after = deviation.sel(cohort=name).mean(["model", "trial_type", "n_cues"]).values
        found.draw(
            plot_order_dependence(before_and_after(order).sel(cohort=name, group="retrained")),
            f"Dependence on the order of cues: retrained {name} (Fig. 4b–c)",
            "The standard deviation of a network's value difference over the orders of the same "
            f"cues: {after:.2g} on average, and {before:.2g} before retraining.",
        )
    rational, retrained = (deviation.isel(group=place, drop=True) for place in (0, 1))
    by_cues, by_type = retrained.mean("trial_type"), retrained.sel(n_cues=2, drop=True)
    contrasts = {
        "retrained less rational": (retrained - rational).mean(["trial_type", "n_cues"]),
        "4 less 2 cues": by_cues.diff("n_cues").sum("n_cues", skipna=False),
        _BY_TYPE: by_type.sel(trial_type="option", drop=True)
        - by_type.sel(trial_type="attribute", drop=True),
    }
    found.test(
        group_test(joined(contrasts, "contrast").transpose("cohort", ...), dim="model"),
        "order dependence",
        "Tests of the dependence on order",
        "The last two contrasts are within retrained networks.",
    )


def lapses(found: Findings) -> None:
    each = {name: irrational_choices(own.trials) for name, own in found.monkeys.items()}
    rates = join_groups({name: own.drop_dims("trial") for name, own in each.items()})
    found.results["irrational_choices"] = rates
    found.draw(
        plot_irrational_choices(rates),
        "The monkeys' irrational choices (Fig. 4d–e)",
        "Choices against the monkey's own value profile, ± standard error. Right: what is left "
        "once the difference in value is regressed away.",
    )
    sessions = {name: _by_session(own.trials, each[name]) for name, own in found.monkeys.items()}
    found.test(
        group_test(joined(sessions, "monkey"), dim="session"),
        "irrational choices",
        "Do the monkeys err more after more cues?",
        "Differences in the share of irrational choices, raw and corrected for difficulty.",
        over="The t-tests are over each monkey's sessions, and need two that have both sides.",
    )


def _by_session(trials: pd.DataFrame, judged: xr.Dataset) -> xr.DataArray:
    """On ``(rate, contrast, session)``, from a result of `nd.irrational_choices`."""
    cues = cue_trials(trials)
    n_cues, first = cues.n_cues[0], cues.n_cues[0] == 2
    sides = {
        "3 less 2 cues": (n_cues == 3, first),
        "4 less 3 cues": (n_cues == 4, n_cues == 3),
        _BY_TYPE: (first & cues.option_trial[0], first & cues.attribute_trial[0]),
    }
    rates = joined({"raw": judged["irrational"], "corrected": judged["residual"]}, "rate")
    session = pd.factorize(trials["session"])[0] if "session" in trials else 0 * n_cues
    rates = rates.drop_vars("trial").assign_coords(session=("trial", session))
    means = {
        name: [rates.where(xr.Variable("trial", side)).groupby("session").mean() for side in pair]
        for name, pair in sides.items()
    }
    contrasts = joined({name: a - b for name, (a, b) in means.items()}, "contrast")
    return contrasts.transpose("rate", "contrast", "session").drop_attrs()


def traces(found: Findings) -> None:
    gains = {
        cohort: joined({k: own.training["gain"] for k, own in twins.items()}, "group")
        for cohort, twins in found.twins.items()
    }
    gain = joined(gains, "cohort")
    units = found.results["value_traces"] = found.probe("Value traces", value_traces)
    # A twin's softmax turns its values into log odds, in which the monkeys' are measured.
    scale = xr.concat([gain.mean("group").expand_dims(group=["rational"]), gain], "group")
    units = units * scale.assign_coords(group=units["group"].values)
    monkeys = join_groups(
        {k: pseudo_value_profiles(own.trials) for k, own in found.monkeys.items()}
    )
    found.results["pseudo_value_profiles"] = monkeys
    for name in found.cohorts:
        found.draw(
            plot_value_traces(before_and_after(units).sel(cohort=name, group="retrained")),
            f"Pseudo-values: retrained {name} (Fig. 4f–g)",
            "The value of the attended option in log odds, by its current and its previous cue.",
        )
    found.draw(
        plot_pseudo_values(monkeys),
        "The monkeys' pseudo-values (Fig. 4h–i)",
        "The same, fitted to each monkey's choices, with the asymmetry's 95% interval over trials.",
    )
    found.draw(
        plot_distributions(
            {_ASYMMETRY: units["asymmetry"]},
            {_ASYMMETRY: monkeys["asymmetry"].rename(group="subject")},
        ),
        "Weight of the current cue less that of the previous one (Fig. 4j–k)",
        "Below 0, the earlier cue weighs more. Dotted lines are the monkeys.",
    )
    change = before_and_after(units["asymmetry"]).diff("group").squeeze("group", drop=True)
    found.test(
        group_test(change.expand_dims(quantity=["asymmetry"], axis=-1), dim="model"),
        "retrained less rational",
        "Change in asymmetry through retraining",
        "Retrained less rational networks.",
    )


def benefits(found: Findings, seed: int) -> None:
    costs = found.probe("Costs", network_costs)
    panels = {label: costs[name] for name, label in COST_LABELS.items()}
    for kind, label in _DAMAGE.items():
        damaged = found.probe(label, damage_tolerance, kind=kind, seed=seed)
        found.results[f"tolerance_{kind}"], panels[label] = damaged, damaged["tolerance"]
    found.results["costs"] = costs
    panels["Rational choices, intact"] = damaged["intact"]
    panels = {label: before_and_after(values) for label, values in panels.items()}
    found.draw(
        plot_distributions(panels),
        "Biological costs and benefits (Fig. 5)",
        "Tolerance is the share of rational choices under damage, averaged over its levels. The "
        "last panel shows where the networks start from. Chance is 0.5.",
    )
    change = joined(panels, "quantity").diff("group").squeeze("group", drop=True)
    found.test(
        group_test(change.transpose("cohort", ...), dim="model"),
        "retrained less rational",
        "Change in costs and tolerance through retraining",
        "Retrained less rational networks.",
    )
