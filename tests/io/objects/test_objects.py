import mne
import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
import xarray as xr

import neurodyn as nd
from neurodyn.core.recording import intervals_of, with_intervals
from neurodyn.io.objects.mne_objects import from_mne, to_mne
from neurodyn.io.objects.neo_in import from_neo
from neurodyn.io.objects.neo_out import to_neo
from neurodyn.io.objects.tables_in import from_table
from neurodyn.io.objects.tables_out import to_table
from neurodyn.preprocess.firing_rate import firing_rate
from tests.io.field_files import MICROVOLTS, NAMES, SURNAME, raw_array


@pytest.fixture
def recording():
    values = MICROVOLTS * 1e-6
    values[:, 600:700] = np.nan
    channels = pd.DataFrame(
        {"name": NAMES, "channel_type": ["seeg", "ecog", "ecg"], "bad": [False, True, False]}
    ).assign(x=0.01, y=0.02, z=[0.03, 0.04, 0.05])
    events = {"onset": [1.0, 2.5], "label": ["a", "b"], "side": ["l", "r"]}
    made = nd.from_array(values, sfreq=200, channels=channels, **events).assign_attrs(unit="V")
    spans = [(2, 2, "", "join"), (3, 3.5, "", "gap"), (4, 4.5, "A1", "BAD_pop")]
    return with_intervals(made, pd.DataFrame(spans, columns=["start", "stop", "channel", "reason"]))


@pytest.fixture
def activity(rng):
    values = rng.normal(0, 1e-5, (3, 2, 6))
    values[1, :, 4:] = np.nan
    channels = pd.DataFrame({"name": ["b", "a"], "region": ["V1", "V4"]})
    labels = {"label": ["x", "y", "x"], "value": [0.1, 0.2, 0.3]}
    made = nd.from_array(values, sfreq=100, tmin=-0.02, channels=channels, **labels)
    return made.assign_attrs(unit="V")


@pytest.mark.parametrize(
    ("out", "back"), [(to_mne, from_mne), (to_neo, from_neo), (to_mne, nd.read)]
)
def test_a_recording_comes_back(recording, out, back):
    returned = back(out(recording))
    for name in ("signal", "onset", "label", "side", "channel", "channel_type", "bad", "z"):
        np.testing.assert_array_equal(returned[name], recording[name])
    assert sorted(intervals_of(returned).values.tolist()) == intervals_of(recording).values.tolist()


@pytest.mark.parametrize(
    ("out", "back"), [(to_mne, from_mne), (to_neo, from_neo), (to_table, from_table)]
)
def test_trials_come_back(activity, out, back):
    returned = back(out(activity))
    np.testing.assert_array_equal(
        returned.get("signal") if back is from_neo else returned, activity
    )
    np.testing.assert_allclose(returned["time"], activity["time"], atol=1e-12)
    assert list(returned["label"].values) == ["x", "y", "x"]
    assert list(returned["channel"].values) == ["b", "a"]


def test_a_cropped_raw_keeps_its_events_in_place_and_is_not_shared():
    raw = raw_array(first_samp=700).set_annotations(mne.Annotations([2.0], [0], ["go"])).crop(0.5)
    recording = from_mne(raw)
    raw[:, :] = 0
    at_event = recording["signal"].sel(time=recording["onset"].item())
    np.testing.assert_allclose(at_event * 1e6, MICROVOLTS[:, 400])
    assert SURNAME not in str(recording.attrs)


def test_rejected_epochs_take_their_labels_with_them():
    raw = raw_array()
    raw[0, 410] = 1.0
    events, metadata = (
        np.array([[200, 0, 1], [400, 0, 2], [600, 0, 1]]),
        pd.DataFrame({"n": [1, 2, 3]}),
    )
    epochs = mne.Epochs(raw, events, None, 0, 0.1, None, reject={"seeg": 0.1}, metadata=metadata)
    activity = from_mne(epochs)
    assert (list(activity["n"].values), len(epochs.events)) == ([1, 3], 3)
    np.testing.assert_allclose(activity[1] * 1e6, MICROVOLTS[:, 600:621])


def test_mne_leaves_out_the_trials_that_we_would(recording):
    events = np.array([[100, 0, 1], [390, 0, 1], [590, 0, 1]])
    epochs = mne.Epochs(to_mne(recording), events, None, 0, 0.2, None, preload=True)
    assert list(epochs.selection) == [0]


def test_what_mne_cannot_hold(activity):
    with pytest.warns(nd.NeurodynWarning, match="for volts"):
        to_mne(activity.assign_attrs(unit="unknown"))
    with pytest.raises(nd.NeurodynError, match='no "band" axis'):
        to_mne(activity.expand_dims(band=["gamma"]))


def segment(start_ms, **annotations):
    made = neo.Segment(patient=SURNAME, **annotations)
    signal = neo.AnalogSignal(
        MICROVOLTS[:2, :200].T, "uV", sampling_rate=0.2 * pq.kHz, t_start=start_ms * pq.ms, name="A"
    )
    made.analogsignals.append(signal)
    made.events.append(neo.Event([start_ms + 500] * pq.ms, name="cue"))
    return made


def block(*segments):
    made = neo.Block()
    made.segments.extend(segments)
    return made


def test_neo_segments_that_follow_one_another():
    recording = from_neo(block(segment(1000), segment(3000)))
    np.testing.assert_allclose(recording["signal"][:, 400:] * 1e6, MICROVOLTS[:2, :200])
    assert list(recording["onset"].values) == [0.5, 2.5]
    assert intervals_of(recording).values.tolist() == [[1, 2, "", "gap"]]


def test_neo_segments_that_overlap_are_trials():
    recording = from_neo(block(segment(-200, side="l"), segment(-200, side="r")))
    assert list(recording["side"].values) == ["l", "r"]
    np.testing.assert_allclose(recording["time_of_cue"], 0.3)
    assert "patient" not in recording.coords


def test_a_neo_segment_of_both_kinds():
    both = segment(0)
    both.spiketrains.append(neo.SpikeTrain([100, 200] * pq.ms, t_stop=1 * pq.s, name="u"))
    assert list(from_neo(both)["spike_time"].values) == [0.1, 0.2]
    assert 'kind="fields"' in str(from_neo(both).attrs["notes"])
    assert nd.read(both, kind="fields")["signal"].shape == (2, 200)


@pytest.mark.parametrize("by_trial", [False, True])
def test_spikes_come_back(by_trial):
    spikes = pd.DataFrame({"unit": list("abaab"), "spike_time": [0.1, 0.3, 0.6, 0.7, 1.9]})
    events = pd.DataFrame({"onset": [0.0, 0.5], "label": "go", "side": ["l", "r"]})
    if by_trial:
        spikes, events = spikes.assign(trial=[4, 4, 9, 9, 9]), events.assign(trial=[4, 9])
    recording = nd.read(spikes, events=events)
    assert len(to_neo(recording).segments) == 1 + by_trial
    for each in (
        recording,
        from_neo(to_neo(recording)),
        nd.read(to_table(recording), events=events),
    ):
        rates = firing_rate(each, "go", (0, 0.5), width=0.5, step=0.5)
        assert rates.values[..., 0].tolist() == [[2, 2], [4, 0]]
        assert list(rates["side"].values) == ["l", "r"]


def test_a_table_with_a_column_per_channel():
    epochs = mne.make_fixed_length_epochs(raw_array(), preload=True)
    activity = from_table(epochs.to_data_frame(scalings={"seeg": 1}).sample(frac=1, random_state=0))
    np.testing.assert_array_equal(activity.sortby("trial"), epochs.get_data())
    assert (activity.attrs["sfreq"], "condition" in activity.coords) == (200, True)
    plain = from_table(pd.DataFrame(MICROVOLTS.T, columns=NAMES), sfreq=200)
    np.testing.assert_array_equal(plain["signal"], MICROVOLTS)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"A": [1, 2]}, "sfreq="),
        ({"time": [0, 1, 1], "A": [1, 2, 3]}, "several rows for one time"),
        ({"time": [0, 1, 5], "A": [1, 2, 3]}, "even steps"),
        ({"time": [0, 1], "A": ["x", "y"]}, "no samples that are numbers"),
        ({"spike_time": [1.0]}, '"channel" or "unit"'),
    ],
)
def test_tables_that_are_no_recording(columns, message):
    with pytest.raises(nd.NeurodynError, match=message):
        from_table(pd.DataFrame(columns))


def test_parts_and_results_as_tables(recording):
    assert list(to_table(recording, "events")["side"]) == ["l", "r"]
    assert list(to_table(recording, "channels")["channel"]) == NAMES
    assert len(to_table(recording, "intervals")) == 3
    result = xr.Dataset({"accuracy": 0.7, "p_value": 0.01})
    assert to_table(result).to_dict("records") == [{"accuracy": 0.7, "p_value": 0.01}]
