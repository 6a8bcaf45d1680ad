"""Train the ten cohorts of value networks, and then describe them.

python benchmarks/value_cohorts.py train FOLDER [--n-models 1000]
python benchmarks/value_cohorts.py describe FOLDER
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd

import neurodyn as nd


def train(folder: Path, n_models: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    nd.train(nd.CueTask())  # compiles
    for task in reversed(nd.CueTask.variants()):
        start = time.process_time()
        cohort = nd.train(task, n_models=n_models, max_tries=30)
        seconds, training = time.process_time() - start, cohort.training
        nd.save(cohort, folder / f"{task.name}.nc")
        scores = training["test_r2"].values
        print(
            f"{task.name}: {seconds:.0f} s of CPU time, "
            f"{training['failed_seeds'].sum().item()} failed seeds, "
            f"median {training['n_steps'].median().item():.0f} steps, "
            f"test R² median {np.median(scores):.4f}, least {scores.min():.4f}",
            flush=True,
        )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def describe(folder: Path) -> None:
    rows = {}
    for task in nd.CueTask.variants():
        cohort = nd.load(folder / f"{task.name}.nc")
        costs = nd.network_costs(cohort).mean("model")
        rows[task.name] = {name: value.item() for name, value in costs.items()}
        rows[task.name]["order"] = nd.order_dependence(cohort)["relative"].mean().item()
    print(pd.DataFrame(rows).T.round(4).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["train", "describe"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--n-models", type=int, default=1000)
    arguments = parser.parse_args()
    if arguments.action == "train":
        train(arguments.folder, arguments.n_models)
    else:
        describe(arguments.folder)
