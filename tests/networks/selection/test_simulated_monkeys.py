import numpy as np
import pandas as pd
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.behavior.trials import trial_labels
from neurodyn.comparison.cue_contrasts import expected_profile


@pytest.mark.parametrize("interference", [0.0, 0.4])
def test_choices_are_as_irrational_as_asked_and_only_interference_makes_them_asymmetric(
    brain, interference
):
    trials, neurons = nd.simulate_monkey(brain, interference=interference, regions={})
    rates = nd.irrational_choices(trials, profile=expected_profile())
    assert rates["overall_rate"].item() == pytest.approx(0.2, abs=0.012)
    assert rates["n_cues"].values.tolist() == [2, 3, 4]
    profiles = nd.pseudo_value_profiles(trials)
    assert (profiles["asymmetry_high"] < -0.3) if interference else (profiles["p_value"] > 0.01)
    assert neurons == []


def test_without_interference_the_brain_is_the_network_as_it_is(brain, monkeys):
    trials = monkeys["M"].trials
    expected = brain.simulate(trials)["value_difference"].mean("model")
    np.testing.assert_allclose(trials["true_value_difference"], expected, atol=1e-5)


def test_only_the_first_region_remembers_earlier_cues(monkeys):
    fit = nd.regress(monkeys["M"].neurons, "rank_1", window=(1, 2))
    tuned = (fit["p_value"].squeeze() < 0.001).groupby("region").mean()
    assert tuned.sel(region="OFC") > 0.3
    assert tuned.sel(region="dlPFC") < 0.05


def test_neurons_fire_at_the_mean_rate_and_end_with_their_trials(monkeys):
    for session in monkeys["F"].neurons:
        assert session.mean().item() == pytest.approx(20, rel=0.2)
        assert (session.isel(time=3).isnull() == session["rank_4"].isnull()).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"irrational": 0.05}, "Without any noise"),
        ({"interference": -1}, "interference"),
        ({"irrational": 0.5}, "below 0.5"),
        ({"regions": ["OFC"]}, "number of neurons"),
        ({"network": "OFC"}, "CueTask"),
    ],
)
def test_impossible_monkeys_are_refused(brain, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.simulate_monkey(**{"network": brain, "n_sessions": 1} | options)


@pytest.fixture
def written(brain, tmp_path):
    monkey = nd.simulate_monkey(brain, n_sessions=2, n_trials=30, regions={"OFC": 3, "ACC": 2})
    monkey.write(tmp_path)
    return monkey


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def test_the_tables_give_the_monkey_back(written, tmp_path):
    trials, neurons = nd.read_monkey(tmp_path)
    for ours, theirs in zip(neurons, written.neurons, strict=True):
        xr.testing.assert_allclose(ours, theirs)
    xr.testing.assert_allclose(trial_labels(trials), trial_labels(written.trials))


def test_counts_in_any_order_of_rows_and_with_missing_trials(written, tmp_path):
    def as_counts(rows):
        counts = (0.4 * rows.filter(like="rate")).round().add_prefix("count")
        rows = rows.iloc[:, :4].join(counts.rename(columns=lambda name: name.replace("rate", "")))
        return rows.iloc[1:].sample(frac=1, random_state=0)

    edit(tmp_path / "neurons.csv", as_counts)
    with pytest.raises(nd.NeurodynError, match="as width"):
        nd.read_monkey(tmp_path)
    (session,) = (s for s in nd.read_monkey(tmp_path, width=0.4).neurons if s["session"][0] == 1)
    expected = written.neurons[0].copy()
    expected[0, 0] = np.nan
    np.testing.assert_allclose(session.sel(channel=expected["channel"].values), expected)
    edit(tmp_path / "neurons.csv", lambda rows: rows.assign(count_1=-1))
    with pytest.raises(nd.NeurodynError, match="counts are negative"):
        nd.read_monkey(tmp_path, width=0.4)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("trials", lambda t: t.assign(rank_1=7), "rank_1"),
        ("trials", lambda t: t.assign(trial=1), "rows repeat"),
        ("trials", lambda t: t.drop(columns="session"), 'no column "session"'),
        ("trials", lambda t: t.assign(time=1), "named time"),
        ("neurons", lambda t: t.assign(trial=t["trial"] + 100), "no such trial"),
        ("neurons", lambda t: t.assign(rate_4=1.0), "cue that the trial doesn't have"),
        ("neurons", lambda t: t.assign(rate_1="many"), "finite numbers"),
        ("neurons", lambda t: t.assign(region=t["trial"]), "changes its region"),
        ("neurons", lambda t: t.assign(neuron=t["neuron"].where(t.index > 0)), 'no "neuron"'),
    ],
)
def test_a_faulty_table_is_named(written, tmp_path, name, change, message):
    edit(tmp_path / f"{name}.csv", change)
    with pytest.raises(nd.NeurodynError, match=f"{name}.csv.*{message}"):
        nd.read_monkey(tmp_path)
