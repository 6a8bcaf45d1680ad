"""The figures of docs/value-networks.md, but for the cohorts'. All choices are simulated.

python benchmarks/value_networks.py stopping|retraining|fronts
"""

import argparse
import time

import pandas as pd
import xarray as xr

import neurodyn as nd
from neurodyn.core.progress import track

N_MODELS = 30
N_MONKEYS = 5
WAYS = {
    "default": {},
    "wide prior": {"prior_sd": 3},
    "gain=1": {"gain": 1, "prior_sd": 3},
    "random": {"start": "random"},
}
DAMAGE = ["lesion", "noise", "cut"]


def probed(ensemble: nd.Ensemble) -> xr.Dataset:
    order, traces = nd.order_dependence(ensemble), nd.value_traces(ensemble)
    damaged = {kind: nd.damage_tolerance(ensemble, kind) for kind in DAMAGE}
    return nd.network_costs(ensemble).assign(
        order=order["relative"],
        trace=traces["current_weight"] / traces["previous_weight"],
        intact=damaged["lesion"]["intact"],
        **{kind: own["tolerance"] for kind, own in damaged.items()},
    )


def stopping() -> None:
    """What the point of stopping does to the probes."""
    rows = {}
    for stop_at in (0.95, 0.99, 0.998, None):
        ensemble = nd.train(nd.CueTask(), n_models=N_MODELS, stop_at=stop_at)
        found = probed(ensemble).assign(ensemble.training[["n_steps", "test_r2"]])
        rows[str(stop_at)] = found.mean().to_pandas()
    print(pd.DataFrame(rows).round(4).to_string())


def retraining() -> None:
    """Each monkey has its own six networks of each kind, so the monkeys are independent."""
    kinds, size = ("synthesis", "comparison"), N_MODELS // N_MONKEYS
    rows = {}
    for seed in track(range(N_MONKEYS), "Monkeys"):
        cohorts = [nd.train(nd.CueTask(kind), n_models=size, seed=seed) for kind in kinds]
        for interference in (0.4, 0.0):
            tables = {
                name: nd.simulate_monkey(interference=interference, regions={}, seed=own).trials
                for name, own in (("own", seed), ("other", seed + N_MONKEYS))
            }
            fit = nd.pseudo_value_profiles(tables["own"])
            trace = (fit["current_weight"] / fit["previous_weight"]).item()
            rows[interference, "monkey", seed] = pd.Series({"trace": trace})
            groups = {"rational": cohorts} | {
                way: [nd.retrain(own, tables["own"], seed=seed, **options) for own in cohorts]
                for way, options in WAYS.items()
            }
            for way, group in groups.items():
                rows[interference, way, seed] = pd.concat(scored(g, tables) for g in group).mean()
    table = pd.DataFrame(rows).T.rename_axis(["interference", "way", "monkey"])
    for summary in ("mean", "min", "max"):
        found = table.groupby(["interference", "way"], sort=False).agg(summary)
        print(summary, found.round(4).to_string(), sep="\n")
    damage = table[DAMAGE].to_xarray().to_array("damage")
    test = nd.group_test(
        damage.sel(way=list(WAYS)) - damage.sel(way="rational", drop=True), dim="monkey"
    )
    print(test[["difference", "low", "high", "p_value"]].to_dataframe().round(4).to_string())


def scored(ensemble: nd.Ensemble, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    scores = {name: nd.predict_choices(ensemble, own)["accuracy"] for name, own in tables.items()}
    return probed(ensemble).assign(scores).to_dataframe()


def fronts() -> None:
    measures = {"energy": "energy", "information": "information_rate", "damage": "tolerance"}
    for constraint, measure in measures.items():
        front = nd.pareto_front(nd.CueTask(), constraint)
        print(front[[measure, "rational_rate", "test_r2"]].mean("model").to_dataframe().round(4))


if __name__ == "__main__":
    actions = {action.__name__: action for action in (stopping, retraining, fronts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=actions)
    actions[parser.parse_args().action]()
    print(f"CPU time: {time.process_time():.0f} s")
