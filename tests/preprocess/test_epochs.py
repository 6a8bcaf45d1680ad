import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.core.recording import with_events, with_intervals


def clock(seconds=20, sfreq=100, **events):
    """A recording whose samples are their own times."""
    times = np.arange(seconds * sfreq) / sfreq
    return nd.from_array([times, -times], sfreq=sfreq, **events)


def test_trials_hold_the_samples_of_a_half_open_window():
    recording = clock(onset=[2, 5.004, 9], label=["go", "go", "stop"], rt=[0.3, 0.4, 0.5])
    activity = nd.epoch(recording, "go", (-0.3, 0.58))
    np.testing.assert_allclose(activity["time"], np.arange(-30, 58) / 100)
    np.testing.assert_allclose(activity[:, 0], np.array([[2], [5]]) + activity["time"].values)
    assert activity["rt"].values.tolist() == [0.3, 0.4]
    assert nd.epoch(recording, ["stop", "go"], (0, 1)).sizes["trial"] == 3


def test_an_event_too_near_the_start_is_dropped_and_the_others_keep_their_labels():
    recording = clock(onset=[0.2, 5, 9, 19.9], choice=["a", "b", "c", "d"])
    with pytest.warns(nd.NeurodynWarning, match="2 trials"):
        activity = nd.epoch(recording, None, (-1, 1))
    assert activity["choice"].values.tolist() == ["b", "c"]
    assert activity.sel(time=0, channel="ch0").values.tolist() == [5, 9]
    assert [entry["name"] for entry in activity.attrs["dropped"]] == [0, 3]


def test_a_column_of_times_aligns_trials_and_other_times_become_relative():
    table = pd.DataFrame({"onset": [1, 5, 9], "press": [2.5, np.nan, 10], "reveal": [3, 7, 10.25]})
    recording = with_events(clock(), table, time_columns=["press", "reveal"])
    with pytest.warns(nd.NeurodynWarning, match="no time"):
        activity = nd.epoch(recording, "press", (-1, 1))
    assert activity.sel(time=0, channel="ch0").values.tolist() == [2.5, 10]
    assert activity["time_of_onset"].values.tolist() == [-1.5, -1]
    assert activity["time_of_reveal"].values.tolist() == [0.5, 0.25]
    again = nd.epoch(activity, "time_of_reveal", (-0.2, 0.2))
    assert again.sel(time=0, channel="ch0").values.tolist() == [3, 10.25]
    assert again["time_of_press"].values.tolist() == [-0.5, -0.25]


def test_other_events_are_taken_from_the_same_trial():
    recording = clock(onset=[1, 3, 3.1, 6], label=["cue", "go", "cue", "go"], trial=[7, 7, 8, 8])
    activity = nd.epoch(recording, "go", (0, 1))
    assert activity["trial"].values.tolist() == [7, 8]
    np.testing.assert_allclose(activity["time_of_cue"], [-2, -2.9])


def test_power_cut_after_filtering_peaks_at_the_burst():
    times = np.arange(10_000) / 1000
    burst = np.sin(2 * np.pi * 100 * times) * np.exp(-(((times - 5.205) / 0.05) ** 2))
    power = nd.band_power(nd.from_array([burst], sfreq=1000, onset=[5.0]), ["high_gamma"])
    activity = nd.epoch(power, None, (-1, 1))
    assert activity.sizes == {"trial": 1, "channel": 1, "band": 1, "time": 200}
    assert activity["time"].values[activity.values.argmax()] == pytest.approx(0.205)


@pytest.mark.parametrize("as_power", [False, True])
def test_trials_that_span_unobserved_time_go_and_those_that_touch_it_stay(as_power):
    spans = [(4, 5, "", "BAD_move"), (10, 10, "", "join"), (15.2, 15.4, "ch1", "BAD_pop")]
    recording = clock(onset=[3, 4.5, 5, 9, 9.5, 10, 15])
    recording = with_intervals(
        recording, pd.DataFrame(spans, columns=["start", "stop", "channel", "reason"])
    )
    recording = nd.band_power(recording, ["beta"], step=0.1) if as_power else recording
    with pytest.warns(nd.NeurodynWarning):
        activity = nd.epoch(recording, None, (0, 1))
    assert activity["onset"].values.tolist() == [3, 5, 9, 10, 15]
    assert activity.isnull().sum() == (2 if as_power else 20)
    assert activity[-1].sel(channel="ch1", time=slice(0.2, 0.39)).isnull().all()


def test_a_trigger_channel_never_reaches_the_trials_unasked():
    recording = clock(onset=[3]).assign_coords(channel_type=("channel", ["seeg", "stim"]))
    with pytest.warns(nd.NeurodynWarning, match="not neural: stim"):
        assert nd.epoch(recording, None, (0, 1)).sizes["channel"] == 1
    assert nd.epoch(recording, None, (0, 1), all_channels=True).sizes["channel"] == 2


@pytest.mark.parametrize(
    ("events", "event", "window", "message"),
    [
        ({"onset": [2000, 5000, 9000]}, None, (0, 1), "after the end.*time_unit"),
        ({"onset": [2], "label": ["press"]}, "pres", (0, 1), 'Did you mean "press"'),
        ({"onset": [2]}, None, (-500, 500), "in seconds"),
        ({"onset": [2]}, None, (1, 0), "start before stop"),
        ({"onset": [0.1]}, None, (-1, 0), "None of the"),
        ({}, None, (0, 1), "no events"),
    ],
)
def test_impossible_trials_are_explained(events, event, window, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.epoch(clock(**events), event, window)


def test_crop_refuses_a_window_beyond_the_data():
    activity = nd.from_array(np.zeros((1, 1, 10)), sfreq=10, tmin=-0.5)
    np.testing.assert_allclose(nd.crop(activity, (-0.2, 0.1))["time"], [-0.2, -0.1, 0], atol=1e-12)
    with pytest.raises(nd.NeurodynError, match="outside the data"):
        nd.crop(activity, (0, 0.7))


def test_trials_are_selected_by_value_and_the_rest_are_listed():
    activity = nd.from_array(
        np.zeros((4, 1, 2)), sfreq=1, code=[2, -2, 1, 2], choice=["Safe", None, "Safe", "Risk"]
    )
    chosen = nd.select_trials(activity, keep={"code": [2, "-2"]}, exclude={"choice": ""})
    assert chosen["trial"].values.tolist() == [0, 3]
    assert [entry["reason"] for entry in chosen.attrs["dropped"]] == [
        "not selected: choice is missing",
        "not selected: code is 1",
    ]
    with pytest.raises(nd.NeurodynError, match='Did you mean "Safe"'):
        nd.select_trials(activity, exclude={"choice": "safe"})
    with pytest.raises(nd.NeurodynError, match='no value "3"'):
        nd.select_trials(activity, keep={"code": [2, 3]})


@pytest.mark.parametrize("event", ["rt", "choice"])
def test_a_duration_or_a_code_is_not_taken_for_a_time(event):
    recording = clock(onset=[3, 8, 13], rt=[1.2, 1.5, 1.1], choice=[1, 2, 1])
    with pytest.raises(nd.NeurodynError, match="duration or a code"):
        nd.epoch(recording, event, (-0.3, 0))


def test_single_precision_times_keep_windows_half_open():
    activity = nd.from_array(np.arange(600).reshape(1, 1, -1), sfreq=1000, tmin=-0.3)
    rounded = activity.assign_coords(time=activity["time"].astype("float32"))
    for cut in (nd.crop(rounded, (-0.1, 0)), nd.epoch(rounded.drop_attrs(), None, (-0.1, 0))):
        assert cut.values.ravel().tolist() == list(range(200, 300))


def test_realigning_drops_a_trial_that_is_over_by_then():
    values = np.ones((2, 1, 10))
    values[1, :, 4:] = np.nan
    with pytest.warns(nd.NeurodynWarning, match="ends before its window"):
        activity = nd.epoch(nd.from_array(values, sfreq=10, rt=[0.5, 0.4]), "rt", (0.1, 0.3))
    assert activity["trial"].values.tolist() == [0]


def test_trials_can_be_dropped_by_name_or_mask_and_a_typo_is_pointed_out():
    activity = nd.from_array(np.zeros((3, 1, 2)), sfreq=1, outcome=["hit", "timeout", "hit"])
    for which in (1, {1}, activity["trial"][1:2], activity["outcome"] == "timeout"):
        assert nd.drop_trials(activity, which)["trial"].values.tolist() == [0, 2]
    with pytest.warns(nd.NeurodynWarning, match='Did you mean "timeout"'):
        nd.select_trials(activity, exclude={"outcome": "timout"})
