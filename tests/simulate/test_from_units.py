import numpy as np
import pytest
import xarray as xr

import neurodyn as nd


@pytest.fixture
def units():
    rng = np.random.default_rng(0)
    values = rng.random((60, 5, 20)) * np.array([1, 2, 0, 3, 4])[:, None]
    return nd.from_array(values, sfreq=100, offer=np.arange(60) % 3)


def test_counts_are_poisson_about_the_unit_times_one_gain(units):
    sessions = nd.poisson_neurons(units, n_neurons=8, mean_rate=200, n_trials=600)
    gain = 200 / units.drop_sel(channel="ch2").mean().item()
    for neuron in sessions:
        source = units.sel(
            trial=neuron["source_trial"].values, channel=neuron["source_unit"].values
        )
        expected, counts = gain * source.values * 0.01, neuron.values * 0.01
        np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
        assert abs((counts - expected).sum()) < 4 * np.sqrt(expected.sum())
        assert ((counts - expected) ** 2).sum() / expected.sum() == pytest.approx(1, abs=0.08)
        np.testing.assert_array_equal(neuron["offer"], source["offer"])


def test_units_are_dealt_evenly_and_silent_ones_are_named(units):
    (session,) = nd.poisson_neurons(units, n_neurons=12)
    assert sorted(session["source_unit"].values) == sorted(["ch0", "ch1", "ch3", "ch4"] * 3)
    assert "ch2" in session.attrs["notes"][0]
    assert session.attrs["history"][-1]["step"] == "poisson_neurons"
    np.testing.assert_array_equal(session["trial"], units["trial"])


def test_each_session_has_its_own_trials_and_the_seed_fixes_them(units):
    options = {"n_neurons": 5, "n_trials": 30, "per_session": 2}
    sessions = nd.poisson_neurons(units, **options)
    assert [session.sizes["channel"] for session in sessions] == [2, 2, 1]
    drawn = [frozenset(session["source_trial"].values) for session in sessions]
    assert len(set(drawn)) == 3
    assert {len(own) for own in drawn} == {30}
    xr.testing.assert_identical(sessions[1], nd.poisson_neurons(units, **options)[1])
    assert not sessions[1].equals(nd.poisson_neurons(units, **options, seed=1)[1])


def test_a_wide_window_joins_steps_and_keeps_the_end_of_short_trials(units):
    units[0, :, 12:] = np.nan
    (session,) = nd.poisson_neurons(units, n_neurons=4, width=0.05)
    np.testing.assert_allclose(session["time"], [0.02, 0.07, 0.12, 0.17])
    assert session.attrs["sfreq"] == pytest.approx(20)
    assert session[0, 0].isnull().values.tolist() == [False, False, True, True]
    assert session[1:].notnull().all()


def test_steps_that_are_cues_are_never_joined(units):
    cues = units.isel(time=slice(4)).assign_coords(time=np.arange(4.0), cue=("time", list("abcd")))
    assert nd.poisson_neurons(cues, n_neurons=2, width=2.0)[0].sizes["time"] == 4
    (session,) = nd.poisson_neurons(cues, n_neurons=4)
    assert session.where(session > 0).min() == 2.5


def test_a_session_of_an_ensemble_has_its_own_model_s_labels(units):
    ensemble = xr.concat([units, units - 1], "model").assign_coords(model=[7, 8])
    ensemble = ensemble.assign_coords(choice=(("model", "trial"), np.repeat([[7], [8]], 60, 1)))
    sessions = nd.poisson_neurons(ensemble, n_neurons=4, n_trials=10)
    assert sorted(session["source_model"].item() for session in sessions) == [7, 7, 8, 8]
    for session in sessions:
        assert (session["choice"] == session["source_model"].item()).all()
        assert "raised" in session.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"width": 0.025}, "whole number"), ({"n_trials": 0}, "n_trials"), ({"mean_rate": 0}, "rate")],
)
def test_bad_settings_are_refused(units, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.poisson_neurons(units, n_neurons=3, **options)


def test_a_silent_model_is_refused(units):
    with pytest.raises(nd.NeurodynError, match="silent"):
        nd.poisson_neurons(units * 0, n_neurons=3)
