import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neurodyn as nd
from neurodyn.io.spikes.building import from_spikes, make_spike_recording
from neurodyn.io.spikes.from_neo import spikes_from_block
from neurodyn.io.spikes.quality import select_units
from tests.io.spikes.writers import marks, rates, trains

pytestmark = pytest.mark.filterwarnings("ignore:.*not observed")
EVENTS = pd.DataFrame({"onset": [0.0, 1.0], "choice": ["left", "right"]})


def test_from_spikes_keeps_every_unit_with_its_own_spikes():
    recording = nd.validate(from_spikes({7: [0.3, 0.1], 3: [], "x": np.array([[2], [3]])}, EVENTS))
    assert trains(recording) == {"7": [0.3, 0.1], "3": [], "x": [2, 3]}
    assert recording["choice"].values.tolist() == ["left", "right"]


def test_times_that_carry_a_unit_become_seconds():
    spikes = {"a": [500] * pq.ms, "b": np.array([250], "timedelta64[ms]")}
    recording = from_spikes(spikes, pd.DataFrame({"onset": pd.to_timedelta([100], "ms")}))
    assert trains(recording) == {"a": [0.5], "b": [0.25]}
    assert recording["onset"].item() == 0.1


def test_onsets_in_milliseconds_are_pointed_out():
    with pytest.warns(nd.NeurodynWarning, match="not ms or samples"):
        from_spikes({"a": [1.0, 9.0]}, pd.DataFrame({"onset": [1000, 5000]}))


@pytest.mark.parametrize(
    ("spikes", "events", "message"),
    [
        ([[0.1]], EVENTS, "must map"),
        ({}, EVENTS, "no units"),
        ({"a": [0.1, np.nan]}, EVENTS, 'Unit "a" .* missing'),
        ({"a": [[0.1], [0.2, 0.3]]}, EVENTS, "flat list"),
        ({"a": np.zeros((3, 3))}, EVENTS, "flat list"),
        ({"a": [True, False]}, EVENTS, "numbers"),
        ({1: [], "1": []}, EVENTS, "repeat"),
        ({"a": [0.1]}, [0.0], "DataFrame"),
        ({"a": [0.1]}, pd.DataFrame({"start": [0]}), '"onset"'),
    ],
)
def test_from_spikes_refuses_what_it_cannot_place(spikes, events, message):
    with pytest.raises(nd.NeurodynError, match=message):
        from_spikes(spikes, events)


@pytest.fixture
def marked():
    units = pd.DataFrame(
        {"name": list("abcd"), "quality": ["Noise", "single unit", "MUA", "so-so"]}
    )
    return make_spike_recording([1, 2, 3, 4, 5], [3, 2, 1, 0, 1], units)


def test_a_labs_own_words_become_marks_and_are_kept(marked):
    assert marks(marked) == {"a": "noise", "b": "good", "c": "mua", "d": "unlabelled"}
    assert marked["file_quality"].values[3] == "so-so"


def test_select_units_keeps_their_spikes_and_lists_the_rest(marked):
    assert trains(select_units(marked, "good")) == {"b": [3, 5]}
    kept = select_units(marked, ["unlabelled", "mua"])
    assert trains(kept) == {"c": [2], "d": [1]}
    assert [entry["reason"] for entry in kept.dropped] == ["quality: noise", "quality: good"]


@pytest.mark.parametrize(("quality", "message"), [("god", 'mean "good"'), ("unsorted", "1 noise")])
def test_select_units_says_what_there_is(marked, quality, message):
    with pytest.raises(nd.NeurodynError, match=message):
        select_units(marked, quality)


def segment(start, stop, spikes, **annotations):
    made = neo.Segment(**annotations)
    for name, times in spikes.items():
        train = neo.SpikeTrain(times, units="ms", t_start=start, t_stop=stop, name=name, area="M1")
        made.spiketrains.append(train)
    made.events.append(neo.Event([start + 1000] * pq.ms, labels=["go"]))
    return made


def block(*segments):
    made = neo.Block()
    made.segments.extend(segments)
    return made


def test_segments_that_follow_one_another_share_a_clock():
    recording = spikes_from_block(
        block(segment(0, 2000, {"a": [500], "b": [1500]}), segment(5000, 7000, {"b": [5500]}))
    )
    assert recording["area"].values.tolist() == ["M1", "M1"]
    assert_allclose(trains(recording)["b"], [1.5, 5.5])
    expected = [[[1, 0, np.nan], [0, 1, np.nan]], [[np.nan] * 3, [1, 0, np.nan]]]
    assert_array_equal(rates(recording, "go", (-1, 2)), expected)


def test_segments_that_overlap_are_trials():
    first = segment(0, 2000, {"a": [500], "b": []}, choice="left")
    second = segment(0, 3000, {"b": [2500], "a": []}, choice="right")
    activity = nd.firing_rate(
        spikes_from_block(block(first, second)), "go", (-1, 2), width=1, step=1
    )
    assert_array_equal(activity, [[[1, 0, np.nan], [0, 0, np.nan]], [[0, 0, 0], [0, 0, 1]]])
    assert activity["choice"].values.tolist() == ["left", "right"]


def test_unnamed_trains_are_not_matched_by_guesswork():
    segments = segment(0, 2000, {None: [1], "b": []}), segment(0, 2000, {None: [2]})
    with pytest.raises(nd.NeurodynError, match="cannot be matched"):
        spikes_from_block(block(*segments))
