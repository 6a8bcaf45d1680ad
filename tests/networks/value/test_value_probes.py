import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.networks.value.damage import damaged_copies


@pytest.fixture(scope="module")
def table():
    return nd.CueTask().sequences()


@pytest.fixture(scope="module")
def rational_rate(table, plain_network):
    expected = plain_network.expected(table)

    def rate(network, **damage):
        difference = plain_network.run(network, table, **damage)[1]
        return np.mean((np.sign(difference) == np.sign(expected))[expected != 0])

    return rate


def test_costs_equal_their_definitions(one_network, table, plain_network):
    rates = plain_network.run(one_network, table)[0].swapaxes(1, 2).reshape(-1, 10)
    thresholds = np.sort(rates, axis=0)[np.maximum(400 * np.arange(101) - 1, 0)]
    active = np.array([(rates > own + 1e-12).sum(axis=1) for own in thresholds])
    weights = np.hstack([one_network.weights[name][0] for name in ("forward", "recurrent")])
    costs = nd.network_costs(one_network).isel(model=0)
    assert costs["energy"] == pytest.approx(rates.mean(), abs=1e-5)
    assert costs["information_rate"] == pytest.approx(np.log(rates * (1 - rates)).mean(), abs=1e-5)
    assert costs["redundancy"] == pytest.approx(np.mean(active * (active - 1)) / 90, abs=2e-6)
    assert costs["ei_ratio"] == (weights > 0).sum() / (weights < 0).sum()


def test_lesions_equal_a_plain_loop(one_network, rational_rate):
    result = nd.damage_tolerance(one_network, levels=[0.1, 1]).isel(model=0)
    for level, maps in ((0.1, 1 - np.eye(10)), (1, np.zeros((1, 10)))):
        plain = np.mean([rational_rate(one_network, alive=alive) for alive in maps])
        assert result["rational_rate"].sel(level=level) == pytest.approx(plain, abs=2e-5)
    assert result["intact"] == pytest.approx(rational_rate(one_network), abs=1e-4)


def test_tolerance_weighs_each_size_of_all_637_maps_alike(rational_networks):
    alive = damaged_copies("lesion", [0.1, 0.2, 0.3, 0.4, 0.5], 1, 0).alive[1:]
    maps = {c for n in range(1, 6) for c in itertools.combinations(range(10), n)}
    assert len(alive) == 637
    assert {tuple(np.flatnonzero(~own)) for own in alive} == maps
    whole = nd.damage_tolerance(rational_networks)
    each = [
        nd.damage_tolerance(rational_networks, levels=[x])["tolerance"] for x in whole.level.values
    ]
    np.testing.assert_allclose(whole["tolerance"], np.mean(each, axis=0), atol=1e-9)


def test_cuts_equal_a_plain_loop(one_network, rational_rate):
    kept = damaged_copies("cut", [0.07], 3, 5).connected[1:]
    assert (kept.sum(axis=(1, 2)) == 93).all()
    plain = np.mean([rational_rate(one_network, connected=own) for own in kept])
    result = nd.damage_tolerance(one_network, "cut", levels=[0.07], n_draws=3, seed=5)
    assert result["tolerance"][0] == pytest.approx(plain, abs=5e-5)


def test_noise_agrees_with_fresh_draws_in_every_trial(one_network, rational_rate):
    rng = np.random.default_rng(0)
    result = nd.damage_tolerance(one_network, "noise", levels=[1e-4, 1e-2])["rational_rate"]
    for level in result["level"].values:
        noise = lambda shape, sd=level**0.5: rng.normal(0, sd, shape)  # noqa: E731
        plain = rational_rate(one_network, noise=noise)
        assert result.sel(level=level)[0] == pytest.approx(plain, abs=0.01)


def test_order_dependence_equals_a_table_of_permutations(one_network, table, plain_network):
    difference = plain_network.run(one_network, table)[1]
    names = [
        table[f"option_{k}"] + table[f"attribute_{k}"] + table[f"rank_{k}"].astype(str)
        for k in (1, 2, 3, 4)
    ]
    kinds = np.where(table["option_1"] == table["option_2"], "option", "attribute")
    found = nd.order_dependence(one_network)["deviation"][0]
    for n_cues in (2, 3, 4):
        sets = ["".join(sorted(cues)) for cues in zip(*names[:n_cues], strict=True)]
        spread = pd.Series(difference[:, n_cues - 1]).groupby([kinds, sets]).std(ddof=0)
        for kind, mean in spread.groupby(level=0).mean().items():
            assert found.sel(trial_type=kind, n_cues=n_cues) == pytest.approx(mean, abs=1e-5)


def test_rational_networks_hardly_depend_on_order_and_keep_no_trace(rational_networks):
    assert (nd.order_dependence(rational_networks)["relative"] < 0.05).all()
    traces = nd.value_traces(rational_networks)
    # A rank is worth 0.2, times the other attribute's mean of 0.5.
    np.testing.assert_allclose(
        traces[["current_weight", "previous_weight"]].to_array(), 0.1, atol=0.003
    )
    values = np.outer([0.1, 0.3, 0.5, 0.7, 0.9], [0.5, 0.1, 0.3, 0.5, 0.7, 0.9])
    assert abs(traces["pseudo_value"] - (values - values.mean())).max() < 0.04


def test_traces_agree_with_the_profile_of_the_networks_choices(one_network):
    leaky = one_network.weights.assign(recurrent=0.97 * one_network.weights["recurrent"])
    network = replace(one_network, weights=leaky)
    parts = [network.simulate(network.task.sequences(n))[0, :, 0, 0] for n in (2, 3, 4)]
    repeated = [own[np.arange(20_000) % len(own)] for own in parts]
    trials = xr.concat(repeated, "trial", coords="all").drop_vars("trial")
    odds = 5 * trials["value_difference"].values
    left = np.random.default_rng(0).logistic(size=len(odds)) < odds
    choice = ("trial", np.where(left, "left", "right"))
    chosen = nd.pseudo_value_profiles(trials.assign_coords(choice=choice))
    traces = nd.value_traces(network).isel(model=0)
    for name in ("current_weight", "previous_weight"):
        assert 5 * traces[name].item() == pytest.approx(chosen[name].item(), abs=0.04)


@pytest.mark.parametrize(
    ("constraint", "measure", "gain"),
    [
        ("energy", "energy", -0.2),
        ("information", "information_rate", 0.1),
        ("damage", "tolerance", 0.15),
    ],
)
def test_a_constraint_buys_its_measure_with_accuracy(constraint, measure, gain):
    front = nd.pareto_front(nd.CueTask(), constraint, [1e-4, 30], n_models=1, max_steps=40)
    change = front.diff("weight").squeeze()
    assert change[measure] / gain > 1
    assert change["test_r2"] < -0.01
    assert nd.plot(front).axes[0].get_ylabel() == "Share of rational choices"


def test_results_are_saved_and_drawn(rational_networks, tmp_path):
    for probe in (nd.network_costs, nd.order_dependence, nd.value_traces, nd.damage_tolerance):
        result = probe(rational_networks.select([2, 0]))
        assert result["model"].values.tolist() == [2, 0]
        nd.save(result, tmp_path / "result.nc")
        assert nd.load(tmp_path / "result.nc").identical(result)
        for shown, count in ((result, 2), (result.isel(model=0), 1)):
            (*_, last) = (ax for ax in nd.plot(shown).axes if ax.get_ylabel() == "Networks")
            assert sum(bar.get_height() for bar in last.patches) == count


def test_bad_probes_are_refused(rational_networks):
    for call, message in [
        (lambda: nd.network_costs(nd.CueTask()), "result of nd.train"),
        (lambda: nd.damage_tolerance(rational_networks, "lesions"), 'Did you mean "lesion"'),
        (lambda: nd.damage_tolerance(rational_networks, levels=[0.15]), "multiple of 0.1"),
        (lambda: nd.damage_tolerance(rational_networks, levels=[2]), "up to 1"),
        (lambda: nd.damage_tolerance(rational_networks, levels=[]), "at least one"),
        (lambda: nd.pareto_front(nd.CueTask(), "energy", [0]), "above 0"),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            call()
