"""Does model selection find the variant that is behind simulated neurons?

    python benchmarks/model_recovery.py recovery [--cohorts FOLDER]
    python benchmarks/model_recovery.py coverage [--cohorts FOLDER]
    python benchmarks/model_recovery.py twins

FOLDER holds the cohorts that value_cohorts.py saves. Without it, they are trained first.

The design and the rule were fixed before any result was seen. Each variant in turn drives 189
Poisson neurons of 5 Hz, with 400 trials each and no interference, five times over. The neurons
follow the units of 19 new networks, so that each has a unit of its own; and, as a harder case,
the ten units of one network. The cohort with the lowest `score` of `nd.select_networks` wins.
The other rules are there to explain that result.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import neurodyn as nd
from neurodyn.comparison.cue_contrasts import combined_distance, contrast, distances_to
from neurodyn.comparison.cue_geometry import geometry_distance, recorded_geometry
from neurodyn.core.progress import track
from neurodyn.networks.selection.geometry import network_geometry

N_NEURONS, N_TRIALS, N_SESSIONS, N_REPEATS = 189, 400, 27, 5
SOURCES = {"19 networks": 19, "one network": 1}
COHORT = {"n_models": 1000, "max_tries": 30}
PAPER = {"gain": 1, "prior_sd": 3}
FIRST_SEED = 1_000_000  # far from the cohorts'


def stages_of(task: nd.CueTask, folder: Path | None) -> list[xr.Dataset]:
    """The matrices of a variant's cohort, untrained and trained."""
    cohort = nd.load(folder / f"{task.name}.nc") if folder else nd.train(task, **COHORT)
    return network_geometry([cohort.at(0), cohort])


def pooled_geometry(neurons: list[xr.DataArray], n_resamples: int = 0, seed: int = 0) -> xr.Dataset:
    recorded = recorded_geometry({"monkey": neurons}, "OFC", n_resamples, seed)
    return recorded.isel(subject=-1, region=0, drop=True)


def monkeys_of(task: nd.CueTask, seed: int) -> dict[str, xr.Dataset]:
    """The matrices of simulated neurons, for each source."""
    networks = nd.train(task, n_models=max(SOURCES.values()), seed=seed, max_tries=30)
    options = {"n_sessions": N_SESSIONS, "n_trials": N_TRIALS, "regions": {"OFC": N_NEURONS}}
    found = {}
    for source, count in SOURCES.items():
        brain = networks.select(slice(count))
        _, neurons = nd.simulate_monkey(brain, interference=0, seed=seed, **options)
        found[source] = pooled_geometry(neurons).isel(resample=0)
    return found


def recovery(folder: Path | None) -> None:
    tasks = nd.CueTask.variants()
    stages = [stages_of(task, folder) for task in tasks]
    untrained, trained = (xr.concat(stage, "cohort") for stage in zip(*stages, strict=True))
    rows = []
    for run, truth in enumerate(track(np.repeat(range(len(tasks)), N_REPEATS), "Monkeys")):
        for source, recorded in monkeys_of(tasks[truth], FIRST_SEED + run).items():
            before, after = (geometry_distance(own, recorded) for own in (untrained, trained))
            means = after.mean("model")
            rules = {
                "score": combined_distance(means),
                "RDM alone": means.sel(metric="RDM"),
                "CCM alone": means.sel(metric="CCM"),
                "mean matrices": combined_distance(
                    geometry_distance(trained.mean("model"), recorded)
                ),
            }
            test = nd.group_test(after, before, dim="model")
            fall = ((test["difference"] < 0) & (test["corrected_p_value"] < 0.05)).all("metric")
            facts = {"source": source, "truth": truth, "truth selected": fall[truth].item()}
            facts["cohorts selected"] = fall.sum().item()
            rows += [facts | {"rule": k, "winner": v.values.argmin()} for k, v in rules.items()]
    report(pd.DataFrame(rows), tasks)


def report(table: pd.DataFrame, tasks: list[nd.CueTask]) -> None:
    for name, traits in {
        "variant": [task.name for task in tasks],
        "frames": [f"{task.input_frame} {task.output_frame}" for task in tasks],
        "input frame": [task.input_frame for task in tasks],
    }.items():
        table[name] = np.take(traits, table["truth"]) == np.take(traits, table["winner"])
    print(*(f"{place}: {task.name}" for place, task in enumerate(tasks)), sep="\n")
    groups = table.groupby(["source", "rule"], sort=False)
    for key, own in groups:
        matrix = pd.crosstab(own["truth"], own["winner"])
        print(key, matrix.reindex(columns=range(len(tasks)), fill_value=0), sep="\n")
    print(groups[["variant", "frames", "input frame"]].sum())
    print(table.groupby("source")[["truth selected", "cohorts selected"]].mean())


def coverage(folder: Path | None, n_runs: int = 100) -> None:
    """How often each interval of the effect of training holds its mean over fresh neurons."""
    task = nd.CueTask("synthesis", input_frame="temporal", output_frame="attentional")
    networks = nd.train(task, n_models=100, seed=FIRST_SEED)
    units = networks.simulate(task.sequences(3))
    units = units.drop_vars([name for name in units.coords if units[name].ndim > 1])
    units = units.stack(unit=("model", "channel"), create_index=False)
    units = units.drop_vars(["model", "channel"]).rename(unit="channel")
    stages = stages_of(task, folder)
    tests = []
    for seed in track(range(n_runs), "Monkeys"):
        options = {"n_trials": N_TRIALS, "per_session": N_NEURONS // N_SESSIONS, "seed": seed}
        neurons = nd.poisson_neurons(units, n_neurons=N_NEURONS, **options)
        recorded = pooled_geometry(neurons, 100, seed)
        before, after = (distances_to(recorded, own, resampled=True) for own in stages)
        tests.append(contrast(after - before))
    test = xr.concat(tests, "run").to_dataset("measure")
    mean = test["difference"].mean("run")
    for name, prefix in (("networks", ""), ("neurons", "neuron_")):
        covered = (test[f"{prefix}low"] <= mean) & (mean <= test[f"{prefix}high"])
        print(f"Interval over {name}:", covered.mean("run").to_series().to_dict())


def twins(folder: Path | None, n_runs: int = 4, n_models: int = 30) -> None:
    """Do retrained networks come closer to neurons whose recurrent weights are distorted?

    One monkey's brain is networks that were retrained on interference, and the other's is rational.
    """
    task, tests = nd.CueTask(), []
    options = {"interference": 0, "irrational": 0.25, "regions": {"OFC": N_NEURONS}}
    for seed in track(range(n_runs), "Monkeys"):
        rational = nd.train(task, n_models=19, seed=FIRST_SEED + seed)
        planted = nd.simulate_monkey(rational, regions={}, seed=seed).trials
        brains = {"distorted": nd.retrain(rational, planted, **PAPER), "rational": rational}
        monkeys = {
            name: nd.simulate_monkey(brain, seed=FIRST_SEED + 2 * seed + place, **options)
            for place, (name, brain) in enumerate(brains.items())
        }
        cohort = nd.train(task, n_models=n_models, seed=seed)
        ways = {
            way: {name: nd.retrain(cohort, own.trials, **settings) for name, own in monkeys.items()}
            for way, settings in (("default", {}), ("gain=1", PAPER))
        }
        found = nd.select_networks(
            dict.fromkeys(ways, cohort), monkeys, retrained=ways, n_resamples=2
        ).sel(metric="CCM", region="OFC", measure="difference", progress=1)
        change = (found["retrained_distance"] - found["distance"]).mean("model")
        own = {name: change.sel(subject=name, trained_on=name) for name in monkeys}
        own["subject_difference"] = found["subject_difference"]
        tests.append(pd.DataFrame({name: values.to_series() for name, values in own.items()}))
    print(pd.concat(tests).sort_index().round(3))


if __name__ == "__main__":
    actions = {action.__name__: action for action in (recovery, coverage, twins)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=actions)
    parser.add_argument("--cohorts", type=Path)
    arguments = parser.parse_args()
    actions[arguments.what](arguments.cohorts)
    print(f"CPU time: {time.process_time():.0f} s")
