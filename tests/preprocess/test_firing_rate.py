import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from neurodyn.core.arrays import from_array
from neurodyn.core.errors import NeurodynError, NeurodynWarning
from neurodyn.core.recording import with_events, with_intervals
from neurodyn.core.validation import validate
from neurodyn.io.spikes.building import from_spikes, make_spike_recording, with_span
from neurodyn.preprocess.firing_rate import firing_rate

NAN = np.nan


def at(*onsets, **columns):
    return pd.DataFrame({"onset": onsets, **columns})


def in_trials(times, trials, events):
    recording = make_spike_recording(times, np.zeros(len(times)), ["a"], trials=trials)
    return with_events(recording, events)


def test_a_spike_on_an_edge_belongs_to_the_later_bin():
    rates = firing_rate(from_spikes({"a": [0.58]}, at(0)), "onset", (0, 1), width=0.02, step=0.02)
    assert np.flatnonzero(rates).tolist() == [29]
    assert rates[0, 0, 29] == pytest.approx(50)


@pytest.mark.parametrize(
    ("window", "width", "step", "centres"),
    [
        ((0, 0.3), 0.1, 0.1, [0.05, 0.15, 0.25]),
        ((0, 0.39), 0.1, 0.1, [0.05, 0.15, 0.25]),
        ((-0.2, 0.2), 0.2, 0.1, [-0.1, 0, 0.1]),
        ((0.1, 0.3), 0.2, 0.05, [0.2]),
        ((0, 1), 0.1, 0.4, [0.05, 0.45, 0.85]),
    ],
)
def test_bins_lie_wholly_in_the_window(window, width, step, centres):
    rates = firing_rate(from_spikes({"a": [9]}, at(1)), "onset", window, width=width, step=step)
    assert rates["time"].values.tolist() == centres
    assert rates.attrs["sfreq"] == 1 / step


def test_unsigned_times_before_the_event_do_not_wrap_around():
    milliseconds = np.array([100, 900], np.uint16)
    recording = from_spikes({"a": milliseconds}, at(np.uint16(1000)))
    rates = firing_rate(recording, "onset", (-1000, 0), width=500, step=500)
    assert_allclose(rates[0, 0] * 500, [1, 1])
    assert rates["time"].values.tolist() == [-750, -250]


@pytest.mark.filterwarnings("ignore::neurodyn.core.errors.NeurodynWarning")
@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 40), st.booleans())
def test_rates_equal_a_plain_loop_in_whole_milliseconds(seed, width, step, own_clocks):
    rng = np.random.default_rng(seed)
    origin = 0 if own_clocks else 86_400_000
    ticks, units = origin + rng.integers(0, 400, 150), rng.integers(0, 3, 150)
    trials, onsets = rng.integers(5, 9, 150), origin + rng.integers(0, 300, 5)
    numbers = [8, 5, 7, 5, 6]
    gaps = pd.DataFrame({"start": origin + rng.integers(0, 400, 4), "channel": ["", "", "a", "c"]})
    gaps = gaps.assign(stop=gaps["start"] + rng.integers(1, 30, 4), trial=[NAN, 5, 7, NAN])

    spans = list(gaps.itertuples())
    starts = range(-30, 70 - width + 1, step)
    expected = np.zeros((5, 4, len(starts)))
    for row, unit, column in np.ndindex(expected.shape):
        start = onsets[row] + starts[column]
        inside = (units == unit) & (ticks >= start) & (ticks < start + width)
        count = np.sum(inside & (trials == numbers[row]) if own_clocks else inside)
        unobserved = start < 0 or any(
            gap.start < start + width
            and gap.stop > start
            and gap.channel in ("", "abcd"[unit])
            and (not own_clocks or np.isnan(gap.trial) or gap.trial == numbers[row])
            for gap in spans
        )
        expected[row, unit, column] = NAN if unobserved else count * 1000 / width

    recording = make_spike_recording(
        ticks / 1000, units, list("abcd"), trials=trials if own_clocks else None
    )
    recording = with_events(recording, at(*onsets / 1000, trial=numbers))
    gaps = gaps.assign(start=gaps["start"] / 1000, stop=gaps["stop"] / 1000, reason="gap")
    recording = with_intervals(recording, gaps)
    rates = firing_rate(recording, "onset", (-0.03, 0.07), width=width / 1000, step=step / 1000)
    assert_allclose(rates, expected)


def test_time_before_the_start_and_after_a_known_end_is_nan():
    recording = from_spikes({"a": [0.5, 1.5]}, at(1))
    with pytest.warns(NeurodynWarning, match="not observed"):
        rates = firing_rate(recording, "onset", (-2, 2), width=1, step=1)
    assert_array_equal(rates[0, 0], [NAN, 1, 1, 0])
    rates = firing_rate(with_span(recording, -1, 2.5), "onset", (-2, 2), width=1, step=1)
    assert_array_equal(rates[0, 0], [0, 1, 1, NAN])


def test_spikes_before_zero_show_that_it_is_not_the_start():
    rates = firing_rate(from_spikes({"a": [-0.5, 2]}, at(0)), "onset", (-2, 0), width=1, step=1)
    assert_array_equal(rates[0, 0], [0, 1])


def test_shorter_trials_end_in_nan():
    recording = in_trials([0.5, 0.5, 1.5], ["x", "y", "y"], at(0, 0, trial=["y", "x"]))
    recording = with_span(recording, 0, [1, 2], trials=["x", "y"])
    rates = firing_rate(recording, "onset", (0, 2), width=1, step=1)
    assert_array_equal(rates.sel(trial=["x", "y"])[:, 0], [[1, NAN], [1, 1]])


def test_a_window_does_not_reach_into_another_run():
    join = pd.DataFrame({"start": [2], "stop": [2], "reason": ["join"]})
    recording = with_intervals(from_spikes({"a": [0.5, 1.5, 2.5, 3.5]}, at(1, 2)), join)
    with pytest.warns(NeurodynWarning, match="not observed"):
        rates = firing_rate(recording, "onset", (-1, 2), width=1, step=1)
    assert_array_equal(rates[:, 0], [[1, 1, NAN], [NAN, 1, 1]])


def test_a_trial_without_its_event_is_dropped_and_the_rest_keep_their_labels():
    events = at(0, 2, 4, go=[0.5, NAN, 4.5], choice=["l", "m", "r"])
    with pytest.warns(NeurodynWarning, match="its event is missing"):
        rates = firing_rate(from_spikes({"a": [1, 5, 5.1]}, events), "go", (0, 1), width=1, step=1)
    assert rates["choice"].values.tolist() == ["l", "r"]
    assert rates.values.ravel().tolist() == [1, 2]
    assert rates.attrs["dropped"] == [
        {"kind": "trial", "name": 1, "reason": "its event is missing"}
    ]


def test_the_activity_keeps_what_is_known_of_its_units():
    units = pd.DataFrame({"name": list("abc"), "region": ["M1", "V1", "IT"], "bad": [0, 1, 0]})
    recording = make_spike_recording([1.1, 1.2, 1.3, 1.4], [0, 1, 2, 2], units)
    recording = with_events(recording, at(1)).isel(channel=[2, 1, 0])
    before = recording.copy(deep=True)
    with pytest.warns(NeurodynWarning, match="marked bad"):
        rates = validate(firing_rate(recording, "event", (0, 1), width=1, step=1))
    assert rates["region"].values.tolist() == ["IT", "M1"]
    assert rates.values.ravel().tolist() == [2, 1]
    assert rates.attrs["unit"] == "Hz"
    assert [entry["step"] for entry in rates.attrs["history"]] == ["firing_rate"]
    assert "spike_index" not in rates.coords
    xr.testing.assert_identical(recording, before)


def test_trials_that_the_recording_may_not_cover_are_pointed_out():
    with pytest.warns(NeurodynWarning, match=r"1 trial \(1\) the window runs on"):
        firing_rate(from_spikes({"a": [1.5]}, at(1, 5)), "onset", (0, 1), width=1, step=1)
    recording = in_trials(np.linspace(0, 1, 50), [3] * 50, at(0, 0, trial=[3, 4]))
    with pytest.warns(NeurodynWarning, match=r"1 trial \(4\)"):
        firing_rate(recording, "onset", (0, 1), width=1, step=1)
    with pytest.warns(NeurodynWarning, match=r"2 trials \(3, 4\)"):
        firing_rate(recording, "onset", (0, 2), width=1, step=1)
    ended = with_span(recording, 0, [1, 0], trials=[3, 4])
    with pytest.warns(NeurodynWarning, match="not observed"):
        assert len(firing_rate(ended, "onset", (0, 2), width=1, step=1).notes) == 1


@pytest.mark.parametrize(
    ("recording", "settings", "message"),
    [
        (from_spikes({"a": [1]}, at(0)), {"width": 50}, "no bin fits"),
        (from_spikes({"a": [1]}, at(0)), {"step": 0}, "step=0"),
        (from_spikes({"a": [1]}, at(0)), {"step": 1e-12}, "too many"),
        (from_spikes({"a": [1]}, at(NAN)), {}, "No trial has a time"),
        (from_spikes({"a": [1]}), {}, "no events"),
        (from_array(np.zeros((1, 9)), sfreq=1), {}, "nd.epoch"),
        (in_trials([1], [1], at(0)), {}, 'a column "trial"'),
        (in_trials([1], [1], at(0, trial=[0])), {}, "Number them alike"),
    ],
)
def test_errors_say_what_to_change(recording, settings, message):
    with pytest.raises(NeurodynError, match=message):
        firing_rate(recording, "onset", (0, 1), **{"width": 0.1, "step": 0.1} | settings)
