import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.io.channel_events import photodiode_events, trigger_events
from tests.io.field_files import MICROVOLTS, edf_signal, write_edf


def channel(values, sfreq=10):
    return nd.from_array([values], sfreq=sfreq, channels=["T"])


@pytest.mark.parametrize(
    ("values", "options", "wanted"),
    [
        ([3, 3, 0, 5, 2, 2, 0], {}, {0.3: "5", 0.4: "2"}),
        ([255, 255, 4, 255, 255, 7, 255], {}, {0.2: "4", 0.5: "7"}),
        ([256, 257, 1, 0, 258], {"mask": 255}, {0.1: "1", 0.4: "2"}),
        ([0, np.nan, np.nan, 5, 0, 6], {}, {0.5: "6"}),
        ([0, 3e-6, 0], {}, {0.1: "3"}),
    ],
)
def test_trigger_codes(values, options, wanted):
    events = trigger_events(channel(values), "T", **options)
    assert dict(zip(events["onset"], events["label"], strict=True)) == wanted


@pytest.mark.parametrize(
    ("values", "message"),
    [([0, 0, 0], "never changes"), ([0, 1.5, 3.3], "photodiode"), ([np.nan] * 3, "no samples")],
)
def test_what_is_no_trigger(values, message):
    with pytest.raises(nd.NeurodynError, match=message):
        trigger_events(channel(values), "T")


@pytest.fixture
def flashes(rng):
    """Ten seconds at 1 kHz, with flashes that flicker at 2, 5 and 8 s, and one from the start."""
    values = np.zeros(10_000)
    for start in (0, 2000, 5000, 8000):
        values[start : start + 100] = np.arange(100) % 16 < 8
    return 3 + values + rng.normal(0, 0.03, values.size)


@pytest.mark.parametrize(
    ("sign", "options"), [(1, {}), (1, {"threshold": 3.5}), (-1, {"edge": "falling"})]
)
def test_photodiode_onsets(flashes, sign, options):
    events = photodiode_events(channel(sign * flashes, 1000), "T", **options)
    assert events[["onset", "duration"]].values.tolist() == [[2, 0.1], [5, 0.1], [8, 0.1]]


def test_flicker_counts_when_asked(flashes):
    assert len(photodiode_events(channel(flashes, 1000), "T", min_gap=0)) == 4 * 7 - 1


def test_a_photodiode_that_shows_nothing(flashes, rng):
    for values in (rng.normal(size=5000), np.ones(9)):
        with pytest.raises(nd.NeurodynError, match="no clear low and high"):
            photodiode_events(channel(values), "T")
    with pytest.raises(nd.NeurodynError, match="never crosses 9"):
        photodiode_events(channel(flashes), "T", threshold=9)


def test_the_wrong_edge_is_pointed_out(flashes):
    with pytest.warns(nd.NeurodynWarning, match='edge="falling"'):
        photodiode_events(channel(-flashes, 1000), "T")


@pytest.fixture
def path(tmp_path):
    codes = np.zeros(2000)
    codes[[401, 1200]] = 7, 9
    signals = [
        edf_signal(MICROVOLTS[0], "A1"),
        edf_signal(np.isin(np.arange(1000) // 10, [20, 60]) * 900, "X1"),
        edf_signal(codes, "Trigger", rate=400),
    ]
    return write_edf(tmp_path / "a.edf", signals)


def test_a_trigger_of_another_rate_keeps_its_precision(path):
    recording = nd.read(path, channels=["A1"], trigger="Trigger")
    assert list(recording["onset"].values) == [1.0025, 3]
    assert list(recording["label"].values) == ["7", "9"]


def test_a_table_describes_the_flashes_and_their_channel_is_not_neural(path):
    table = pd.DataFrame({"Onset": [8812.2, 8814.2], "side": ["l", "r"]})
    options = {"sfreq": 200, "photodiode": {"channel": "X1", "threshold": 4e-4}}
    recording = nd.read(path, events=table, label_column="side", **options)
    assert list(recording["onset"].values) == [1, 3]
    assert list(recording["label"].values) == ["l", "r"]
    assert list(recording["channel_type"].values) == ["field", "misc"]
    labelled = nd.read(path, events=pd.DataFrame({"trial_type": ["a", "b"]}), **options)
    assert list(labelled["label"].values) == ["a", "b"]
    coded = nd.read(path, events=pd.DataFrame({"won": [0, 1]}), sfreq=200, trigger="Trigger")
    assert list(coded["label"].values) == ["7", "9"]
    with pytest.raises(nd.NeurodynError, match="2 events, but the table has 1"):
        nd.read(path, events=table[:1], **options)
