import numpy as np
import pytest
from scipy.special import expit

import neurodyn as nd


class Plain:
    """The paper's equations, written out from a table's columns."""

    @staticmethod
    def cues(table):
        """Rank as 0.1 to 0.9, and whether a cue is a magnitude and on the left: (trial, step)."""
        rank, attribute, option = (
            table[[f"{part}_{k}" for k in (1, 2, 3, 4)]].to_numpy()
            for part in ("rank", "attribute", "option")
        )
        return 0.2 * rank.astype(float) - 0.1, attribute == "magnitude", option == "left"

    @classmethod
    def expected(cls, table):
        """Left minus right."""
        rank, magnitude, left = cls.cues(table)
        known, found = np.full((len(table), 2, 2), 0.5), []
        for t in range(4):
            known[np.arange(len(table)), 1 * left[:, t], 1 * magnitude[:, t]] = rank[:, t]
            found.append(known[:, 1].prod(axis=1) - known[:, 0].prod(axis=1))
        return np.round(np.transpose(found), 9)

    @classmethod
    def run(cls, ensemble, table, alive=1, connected=1, noise=lambda shape: 0):
        """The first member's rates (trial, unit, step), and its left minus right."""
        task, w = ensemble.task, {k: v.values[0].astype(float) for k, v in ensemble.weights.items()}
        rank, magnitude, left = cls.cues(table)
        identity = left if task.input_frame == "spatial" else left != left[:, :1]
        pools = [
            expit(2 * np.log(3) / 0.16 * (rank[..., None] - [0.18, 0.34, 0.5, 0.66, 0.82])),
            *(expit(4 * np.log(3) * (u[..., None] - [0.25, 0.75])) for u in (magnitude, identity)),
        ]
        first_layer, x, rates = np.concatenate(pools, axis=-1), np.zeros((len(table), 10)), []
        for t in range(4):
            state = first_layer[:, t] @ w["forward"].T + x @ (w["recurrent"] * connected).T
            x = (expit(state + w["bias"]) + noise(x.shape)) * alive
            rates.append(x)
        rates = np.stack(rates, axis=-1)
        outputs = w["readout"] @ rates
        difference = outputs[:, 0] - outputs[:, 1] if task.kind == "synthesis" else outputs[:, 0]
        left_leads = {"spatial": False, "temporal": left[:, :1], "attentional": left}
        return rates, np.where(left_leads[task.output_frame], difference, -difference)


@pytest.fixture(scope="session")
def plain_network():
    return Plain


@pytest.fixture(scope="session")
def rational_networks():
    return nd.train(nd.CueTask(), n_models=3)


@pytest.fixture(scope="session")
def spatial_network():
    return nd.train(nd.CueTask("comparison", input_frame="spatial", output_frame="spatial"))


@pytest.fixture(params=["rational_networks", "spatial_network"])
def one_network(request):
    return request.getfixturevalue(request.param).select(0)
