import pytest

import neurodyn as nd


@pytest.fixture(scope="session")
def brain():
    return nd.train(nd.CueTask(), n_models=6, seed=100, stop_at=0.99)


@pytest.fixture(scope="session")
def monkeys(brain):
    regions = {"OFC": 60, "dlPFC": 30}
    options = {"n_sessions": 2, "n_trials": 600, "regions": regions, "mean_rate": 20}
    return {
        name: nd.simulate_monkey(brain, interference=size, seed=seed, **options)
        for seed, (name, size) in enumerate({"F": 0.5, "M": 0.0}.items())
    }
