from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.networks.base import Member
from neurodyn.networks.value.rational import trial_sets
from neurodyn.networks.value.sequences import all_sequences, framed_cues, sequence_codes

STORED = Path(__file__).parents[2] / "storage" / "version-1" / "value-networks.nc"


def test_variants_follow_the_authors_table(real_data):
    published = pd.read_csv(real_data / "published" / "value-network-cohorts.csv")
    names = published["input"] + "-" + published["output"] + "-" + published["kind"]
    assert [task.name for task in nd.CueTask.variants()] == names.tolist()


@pytest.mark.parametrize(("n_cues", "count"), [(1, 20), (2, 200), (3, 2000), (4, 10_000)])
def test_sequences_are_distinct_and_admissible(n_cues, count):
    table = nd.CueTask().sequences(n_cues)
    assert len(table) == len(table.drop_duplicates()) == count
    assert table.filter(like="rank").notna().sum(axis=1).eq(n_cues).all()
    if n_cues > 1:
        same = [table[f"{part}_1"] == table[f"{part}_2"] for part in ("option", "attribute")]
        assert (same[0] != same[1]).all()


@pytest.mark.parametrize("task", nd.CueTask.variants(), ids=lambda task: task.name)
def test_each_variant_learns_expected_values_and_runs_as_the_equations_say(task, plain_network):
    ensemble = nd.train(task, stop_at=0.96)
    table = task.sequences()[::17]
    rates, difference = plain_network.run(ensemble, table)
    activity = ensemble.simulate(table)
    np.testing.assert_allclose(activity[0], rates, atol=2e-5)
    np.testing.assert_allclose(activity["value_difference"][0], difference[:, -1], atol=1e-4)
    expected = plain_network.expected(table)
    assert np.mean((difference - expected) ** 2) < 0.08 * expected.var()


def test_a_member_does_not_depend_on_those_beside_it(rational_networks):
    alone = nd.train(nd.CueTask(), n_models=2)
    xr.testing.assert_identical(alone.weights, rational_networks.select([0, 1]).weights)
    other = nd.train(nd.CueTask(), seed=1)
    assert not np.allclose(other.weights["recurrent"][0], alone.weights["recurrent"][0], atol=0.1)


def test_threads_change_nothing(rational_networks, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    xr.testing.assert_identical(
        nd.train(nd.CueTask(), n_models=3).weights, rational_networks.weights
    )


def test_cohorts_share_their_first_weights(rational_networks, spatial_network):
    first = rational_networks.at(0).weights
    np.testing.assert_array_equal(first["forward"][0], spatial_network.at(0).weights["forward"][0])
    assert first["recurrent"].std() == pytest.approx(0.05, rel=0.15)
    xr.testing.assert_identical(rational_networks.at(1).weights, rational_networks.weights)


def test_the_test_score_is_of_trials_that_neither_fit_nor_select(spatial_network, plain_network):
    sets = trial_sets(Member(0, 0), 500)
    seen_as = sequence_codes(framed_cues(all_sequences(), "temporal"))[sets]
    assert len(np.unique(seen_as)) == 1500
    table = spatial_network.task.sequences().iloc[sets[2]]
    expected = plain_network.expected(table)
    missed = np.mean((plain_network.run(spatial_network, table)[1] - expected) ** 2)
    assert 1 - spatial_network.training["test_r2"][0] == pytest.approx(
        missed / expected.var(), 0.01
    )


def test_members_below_the_criterion_are_replaced():
    training = nd.train(nd.CueTask(), n_models=6, max_steps=15, max_tries=30).training
    assert training["failed_seeds"].sum() > 0
    assert (training["validation_r2"] >= 0.95).all()


def test_torch_trains_a_batch_as_well(rational_networks):
    batch = nd.train(nd.CueTask(), n_models=3, stop_at=0.96, device="cpu:0")
    assert (batch.training["test_r2"] > 0.95).all()
    early = [e.snapshots["recurrent"].isel(snapshot=2) for e in (batch, rational_networks)]
    np.testing.assert_allclose(*early, atol=0.01)


def test_a_subjects_table_keeps_its_labels_and_its_lengths(rational_networks):
    task = rational_networks.task
    table = pd.concat([task.sequences(n)[::41] for n in (2, 4, 3)], ignore_index=True)
    table = table.assign(choice="left", trial=table.index % 7).sample(frac=1, random_state=0)
    activity = nd.validate(rational_networks.simulate(table))
    lengths = table.filter(like="rank").notna().sum(axis=1).to_numpy()
    assert activity.dims == ("model", "trial", "channel", "time")
    assert (activity.notnull().sum("time") == lengths[:, None]).all()
    assert activity["trial"].values.tolist() == table.index.tolist()
    assert (activity["observed_trial"] == table.index % 7).all()
    assert (activity["observed_choice"] == "left").all()
    assert ((activity["choice"] == "left") == (activity["value_difference"] > 0)).all()
    outputs = rational_networks.simulate(table, variable="output")
    last = outputs.isel(time=xr.DataArray(lengths - 1, dims="trial"))
    lead = last.sel(channel="attended") - last.sel(channel="unattended")
    np.testing.assert_allclose(abs(lead), abs(activity["value_difference"]), atol=1e-5)
    states = rational_networks.simulate(table, variable="state")
    np.testing.assert_allclose(1 / (1 + np.exp(-states)), activity, atol=1e-6)
    best = np.maximum(activity["value_1"], activity["value_2"])
    assert (best - activity["chosen_value"]).max() < 0.05


def test_the_analyses_take_the_activity_as_it_is(rational_networks):
    activity = rational_networks.simulate(rational_networks.task.sequences(3))
    assert np.isfinite(nd.ccm(activity, "benon", test=False)["r"]).all()
    rdm = nd.rdm(activity, ["option_1", "attribute_1", "rank_1"], window=(0, 1)).values
    np.testing.assert_allclose(rdm[:, :10, :10], rdm[:, 10:, 10:], atol=1e-5)
    cells = nd.classify_cells(activity, window="last", n_shuffles=0)
    assert (cells["share"].sel(category="none") < 0.3).all()
    with pytest.warns(nd.NeurodynWarning, match="separated"):
        value = nd.value_profile(activity)["value"]
    assert (value[:, 5, 5] > value[:, 3, 3]).all()


def test_a_stored_ensemble_still_opens_and_runs(tmp_path, plain_network):
    ensemble = nd.load(STORED)
    table = ensemble.task.sequences()[::25]
    assert (ensemble.simulate(table)["choice"] == table["option_1"].to_numpy()).mean() > 0.9
    rational = ensemble.at(0).simulate(table)["value_difference"]
    expected = plain_network.expected(table)[:, -1]
    assert ((rational - expected) ** 2).mean() < 0.05 * expected.var()
    first_cue_decides = table.assign(choice=table["option_1"])
    assert (nd.predict_choices(ensemble, first_cue_decides)["n_excluded"] == 200).all()
    nd.save(ensemble, tmp_path / "again.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "again.nc").to_dataset(), ensemble.to_dataset())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stop": 0.9}, 'Did you mean "stop_at"'),
        ({"stop_at": 95}, "must be a share"),
        ({"stop_at": 0.9}, "below keep_at"),
        ({"constraint": "energy"}, "both constraint and constraint_weight"),
        ({"constraint": "enrgy", "constraint_weight": 1}, 'Did you mean "energy"'),
        ({"n_trials": 2000}, "1666 or fewer"),
        ({"max_steps": 1, "max_tries": 2}, "missed its criterion"),
        ({"device": "abacus"}, "abacus"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.train(nd.CueTask(), **options)


def test_bad_tasks_and_tables_are_refused(rational_networks):
    with pytest.raises(nd.NeurodynError, match="cannot be spatial"):
        nd.CueTask("synthesis", input_frame="temporal", output_frame="spatial")
    with pytest.raises(nd.NeurodynError, match="cannot run"):
        rational_networks.with_task(nd.CueTask("comparison"))
    table = rational_networks.task.sequences(2)
    for bad, message in [
        (table.drop(columns="option_2"), '"option_2"'),
        (table.assign(rank_1=6), "holds 6"),
        (table.assign(rank_1=np.nan), "no first cue"),
        (table.assign(choice="left", observed_choice="left"), "Rename or drop"),
        (table[:0], "no trials"),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            rational_networks.simulate(bad)
