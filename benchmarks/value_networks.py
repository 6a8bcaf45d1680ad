"""The figures of docs/value-networks.md, but for the cohorts'. All choices are simulated.

python benchmarks/value_networks.py stopping|retraining|fronts
"""

import argparse

import pandas as pd
import xarray as xr

import neurodyn as nd

N_MODELS = 30
N_MONKEYS = 5


def probed(ensemble: nd.Ensemble) -> xr.Dataset:
    order = nd.order_dependence(ensemble)
    return nd.network_costs(ensemble).assign(
        order=order["overall"],
        relative_order=order["relative"],
        asymmetry=nd.value_traces(ensemble)["asymmetry"],
        **{k: nd.damage_tolerance(ensemble, k)["tolerance"] for k in ("lesion", "noise", "cut")},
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
    ways = {"retrained": {}, "gain=1": {"gain": 1, "prior_sd": 3}, "random": {"start": "random"}}
    kinds, size = ("synthesis", "comparison"), N_MODELS // N_MONKEYS
    rows = {}
    for seed in range(N_MONKEYS):
        cohorts = [nd.train(nd.CueTask(kind), n_models=size, seed=seed) for kind in kinds]
        before = [probed(cohort) for cohort in cohorts]
        for interference in (0.4, 0.0):
            own, other = (
                nd.simulate_monkey(interference=interference, regions={}, seed=k).trials
                for k in (seed, seed + N_MONKEYS)
            )
            for way in ("rational", *ways):
                found = []
                for cohort, probes in zip(cohorts, before, strict=True):
                    if way in ways:
                        # Training all the weights is slow, so fewer members do it.
                        cohort = cohort.select(slice(2)) if way == "random" else cohort
                        cohort = nd.retrain(cohort, own, seed=seed, **ways[way])
                        probes = probed(cohort)
                    scores = {"own": own, "other": other}
                    scores = {
                        k: nd.predict_choices(cohort, v)["accuracy"] for k, v in scores.items()
                    }
                    found.append(probes.assign(scores).to_dataframe())
                rows[interference, way, seed] = pd.concat(found).mean()
    table = pd.DataFrame(rows).T.rename_axis(["interference", "way", "monkey"])
    print(table.groupby(["interference", "way"], sort=False).mean().round(4).to_string())
    damage = table[["lesion", "noise", "cut"]].to_xarray().to_array("damage")
    test = nd.group_test(
        damage.sel(way=list(ways)) - damage.sel(way="rational", drop=True), dim="monkey"
    )
    print(test[["difference", "low", "high", "p_value"]].to_dataframe().round(4).to_string())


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
