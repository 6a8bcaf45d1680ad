"""Whether nd.compare tells which task a network had, from Poisson neurons drawn from it.

    python benchmarks/compare_recovery.py FOLDER

FOLDER holds the ensembles juice.nc and order.nc, as a study's networks/ folder does. Every network
in turn gives 161 neurons of 5 Hz, with 300 trials each. The settings are those of the main
comparison with real neurons.

The rule: a metric picks the task whose other networks have the better mean score. The source is
left out, and so is the other task's network of the same seed, which started from the same weights.
The verdict is that of the majority of the nine metrics. A tie or an undefined score is a miss.
The last column counts how often the right task also beats the untrained networks.
"""

import sys
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import neurodyn as nd
from neurodyn.networks.own_trials import with_relative_values

TASKS = ("juice", "order")
STUDY = Path(__file__).parent.parent / "pipelines" / "ofc-juice-networks.toml"
KEYS = ("metrics", "by", "bins", "events", "margins", "step", "scale")


def simulated(ensemble: nd.Ensemble, seed: int) -> xr.DataArray:
    activity = ensemble.simulate(step=0.25, seed=seed)
    return with_relative_values(nd.label_offers(activity, rho=ensemble.task.rho))


def with_majority(wins: xr.DataArray) -> pd.DataFrame:
    table = wins.transpose("recording", "metric").to_pandas()
    return table.assign(majority=table.mean(axis=1) > 0.5)


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", nd.NeurodynWarning)
    start = time.process_time()
    section = tomllib.loads(STUDY.read_text("utf-8"))["compare"][0]
    ensembles = {task: nd.load(folder / f"{task}.nc") for task in TASKS}
    recordings, sources = {}, []
    for task, ensemble in ensembles.items():
        activity = simulated(ensemble, seed=1)
        for model in activity["model"].values:
            recordings[f"{task} {model}"] = nd.poisson_neurons(
                activity.sel(model=model), n_neurons=161, n_trials=300, seed=len(sources)
            )
            sources.append((task, str(model)))
    models = {task: simulated(ensemble, seed=0) for task, ensemble in ensembles.items()}
    models["untrained"] = simulated(ensembles[TASKS[0]].at(0), seed=0)
    settings = {key: section[key] for key in KEYS}
    found = nd.compare(recordings, models, n_groups=0, n_splits=0, n_shuffles=0, **settings)

    task, seed = (xr.DataArray(list(own), dims="recording") for own in zip(*sources, strict=True))
    means = found["model_score"].where(found["model_name"] != seed).mean("member")
    means = means * xr.where(found["better"] == "higher", 1, -1)
    other = task.copy(data=np.where(task == TASKS[0], TASKS[1], TASKS[0]))
    right, beats_untrained = (
        with_majority(means.sel(family=task) > means.sel(family=rival))
        for rival in (other, "untrained")
    )
    table = right.groupby(task.values).sum().T.assign(rate=right.mean())
    table["beats untrained"] = beats_untrained.sum()
    print(table.to_string(), pd.Series(task.values).value_counts().to_dict(), sep="\nof ")
    print(f"{time.process_time() - start:.0f} s of CPU time")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
