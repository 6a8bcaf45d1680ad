"""Figs. 1 and 2: what constraints cost, and which variants resemble the neurons."""

import xarray as xr
from pydantic import Field

from neurodyn.networks.value.pareto import WEIGHTS, pareto_front
from neurodyn.networks.value.task import CueTask
from neurodyn.pipelines.analyses.value_networks.findings import Findings
from neurodyn.pipelines.analyses.value_networks.sources import VARIANTS, Variant
from neurodyn.pipelines.cache import cached
from neurodyn.pipelines.sections import Count, OneOrMore, Positive, Section
from neurodyn.report.content import Panel
from neurodyn.report.figures.model_selection import plot_recorded_geometry, plot_training_paths
from neurodyn.report.figures.value_networks import plot_pareto_fronts

_CONSTRAINTS = ("information", "energy", "damage")


class Pareto(Section):
    variant: Variant = CueTask().name
    weights: OneOrMore[Positive] = Field(default=list(WEIGHTS), min_length=1)
    n_models: Count = 2


def constraints(found: Findings, settings: Pareto, seed: int) -> None:
    task = VARIANTS[settings.variant]
    arguments = (settings.weights, settings.n_models, seed)
    fronts = {
        f"pareto_{name}": cached(f"Pareto front of {name}", pareto_front, task, name, *arguments)
        for name in _CONSTRAINTS
    }
    found.results |= fronts
    caption = (
        f"Networks of the variant {task.name}, each trained under one constraint: the mean and "
        f"standard error of {settings.n_models} at each weight. No monkey's data enter."
    )
    title = "What biological constraints cost in rationality (Fig. 1c–e)"
    found.exhibits.append(Panel.of(plot_pareto_fronts(*fronts.values()), title, caption))


def selection(found: Findings, result: xr.Dataset) -> None:
    found.results["selection"] = result
    region = result.attrs["region"]
    found.draw(
        plot_recorded_geometry(result),
        "The neurons' geometry (Fig. 2b)",
        "Of all monkeys' neurons. Above: the RDM at the first cue, with ranks 1 to 5 per block. "
        "Below: the CCM, of option trials above the diagonal and of attribute trials below it.",
    )
    found.draw(
        plot_training_paths(result),
        "Distance to the neurons along training (Fig. 2c)",
        f"Each cohort's mean distances to all monkeys' neurons in {region}, at "
        f"{result.sizes['progress']} stages of training. Any shade lies below the 95% intervals of "
        "all untrained cohorts. A cohort is selected if both its distances fall significantly.",
    )
    ranking = result[["score", "win_share", "selected"]].reset_coords(drop=True).to_dataframe()
    ranking["selected"] = ranking["selected"].map({True: "yes", False: "no"})
    found.tabulate(
        ranking.sort_values("score").reset_index().rename(columns={"win_share": "closest in"}),
        "The cohorts, closest first",
        "The score is the mean of the two distances after training, each z-scored across cohorts. "
        '"Closest in" is the share of resamples, of neurons and networks, with the lowest score. '
        "The closest cohort need not be the true one, even in simulation: see the manual.",
    )
    found.test(
        result["training"],
        "distance, trained less untrained",
        "Change in distance through training",
        f"Trained less untrained networks, against {region}. The last two columns are the 95% "
        "interval over resamples of the neurons.",
    )
    if "variation" in result:
        means = result[["between_regions", "between_subjects"]]
        test = result["variation"].sel(measure=["difference", "neuron_low", "neuron_high"])
        frame = means.merge(test.to_dataset("measure")).to_dataframe().reset_index()
        headings = {"neuron_low": "low over neurons", "neuron_high": "high over neurons"}
        found.tabulate(
            frame.rename(columns=lambda name: headings.get(name, name.replace("_", " "))),
            "Do regions differ more than monkeys?",
            "The mean distance between two regions of one monkey, and between two monkeys in one "
            "region, with the 95% interval of the difference over resamples of the neurons.",
        )
