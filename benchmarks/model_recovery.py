"""Does model selection find the variant that is behind simulated neurons?

    python benchmarks/model_recovery.py recovery [--cohorts FOLDER]
    python benchmarks/model_recovery.py coverage [--cohorts FOLDER]

FOLDER holds saved cohorts, one for each variant. Without it, ten of 1,000 are trained first.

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
FIRST_SEED = 1_000_000  # far from the cohorts'


def cohorts_of(folder: Path | None) -> dict[str, nd.Ensemble]:
    tasks = nd.CueTask.variants()
    if folder is None:
        return {task.name: nd.train(task, n_models=1000) for task in tasks}
    saved = {own.task: own for own in map(nd.load, sorted(folder.glob("*.nc")))}
    return {task.name: saved[task] for task in tasks if task in saved}


def pooled_geometry(neurons: list[xr.DataArray], n_resamples: int = 0, seed: int = 0) -> xr.Dataset:
    recorded = recorded_geometry({"monkey": neurons}, "OFC", n_resamples, seed)
    return recorded.isel(subject=-1, region=0, drop=True)


def recovery(cohorts: dict[str, nd.Ensemble]) -> None:
    names = list(cohorts)
    stages = [network_geometry([own.at(0), own]) for own in cohorts.values()]
    untrained, trained = (xr.concat(stage, "cohort") for stage in zip(*stages, strict=True))
    rows = []
    for run, truth in enumerate(track(np.repeat(range(len(names)), N_REPEATS), "Monkeys")):
        task, seed = cohorts[names[truth]].task, FIRST_SEED + run
        networks = nd.train(task, n_models=max(SOURCES.values()), seed=seed)
        for source, count in SOURCES.items():
            _, neurons = nd.simulate_monkey(
                networks.select(slice(count)),
                interference=0,
                n_sessions=N_SESSIONS,
                n_trials=N_TRIALS,
                regions={"OFC": N_NEURONS},
                seed=seed,
            )
            recorded = pooled_geometry(neurons).isel(resample=0)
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
    report(pd.DataFrame(rows), [own.task for own in cohorts.values()])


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


def coverage(cohorts: dict[str, nd.Ensemble], n_runs: int = 100) -> None:
    """How often each interval of the effect of training holds its mean over fresh neurons."""
    task = nd.CueTask("synthesis", input_frame="temporal", output_frame="attentional")
    networks = nd.train(task, n_models=100, seed=FIRST_SEED)
    units = networks.simulate(task.sequences(3))
    units = units.drop_vars([name for name in units.coords if units[name].ndim > 1])
    units = units.stack(unit=("model", "channel"), create_index=False)
    units = units.drop_vars(["model", "channel"]).rename(unit="channel")
    stages = network_geometry([cohorts[task.name].at(at) for at in (0, 1)])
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["recovery", "coverage"])
    parser.add_argument("--cohorts", type=Path)
    arguments = parser.parse_args()
    {"recovery": recovery, "coverage": coverage}[arguments.what](cohorts_of(arguments.cohorts))
    print(f"CPU time: {time.process_time():.0f} s")
