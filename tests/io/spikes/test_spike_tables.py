import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from tests.io.spikes.writers import marks, rates, trains


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "spikes.csv").write_text(text)
        return tmp_path / "spikes.csv"

    return write


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("unit,spike_time\n10,0.5\n2,0.25\n10,1.5\n", {}),
        ("Session 4\n\nCluster ID;Time (s)\n10;0,5\n2;0,25\n10;1,5\n", {}),
        ("time_ms\tneuron\n500\t10\n250\t2\n1500\t10\n", {}),
        ("unit,time\n10,500\n2,250\n10,1500\n", {"time_unit": "ms"}),
        ("unit,t\n10,50\n2,25\n10,150\n", {"time_unit": "samples", "sfreq": 100}),
        ("unit,sample\n10,50\n2,25\n10,150\n", {"sfreq": 100}),
    ],
)
def test_one_table_however_it_was_saved(table, text, options):
    read = trains(nd.read(table(text), **options))
    assert list(read.items()) == [("2", [0.25]), ("10", [0.5, 1.5])]


def test_units_of_one_number_on_two_electrodes_stay_apart(table):
    text = "channel,unit,time,Quality,amp\n1,1,0.1,good,5\n2,1,0.2,noise,6\n1,1,0.3,good,7\n"
    with pytest.warns(nd.NeurodynWarning, match="vary within a unit.*amp"):
        recording = nd.read(table(text))
    assert trains(recording) == {"1#1": [0.1, 0.3], "2#1": [0.2]}
    assert marks(recording) == {"1#1": "good", "2#1": "noise"}


def test_a_lone_column_is_one_unit(table):
    assert trains(nd.read(table("spike_time\n0.1\n0.2\n"))) == {"spikes": [0.1, 0.2]}


def test_spikes_timed_within_trials(table):
    path = table("trial,unit,time\n1,a,0.6\n2,a,0.6\n2,a,0.7\n2,a,1.2\n")
    recording = nd.read(path, events=pd.DataFrame({"trial": [2, 1], "onset": [0.5, 0.25]}))
    assert rates(recording, "onset", (0, 1), 0.5)[:, 0].tolist() == [[4, 2], [2, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time\n1,500\n1,900\n", "time_unit"),
        ("unit,sample\n1,500\n1,900\n", "sfreq"),
        ("unit,time\n1,0.5\n1,\n", 'line 3 has no "time"'),
        ("unit,time\n1,0.5\n,0.7\n", 'line 3 has no "unit"'),
        ("unit,time\n1,0.5\n1,soon\n", '"soon"'),
        ("onset,label\n0.5,go\n", "events="),
    ],
)
def test_a_doubtful_table_is_refused(table, text, message):
    with pytest.raises(nd.NeurodynError, match=f"spikes.csv.*{message}"):
        nd.read(table(text))


def read_rows(folder, text, **options):
    (folder / "spikes.csv").write_text(text.replace(" ", "\n"))
    return nd.read(folder / "spikes.csv", **options)


@pytest.mark.parametrize("unit", ["spike_clusters", "units", "unit_no", "NeuronIndex"])
def test_usual_names_keep_the_units_apart(tmp_path, unit):
    recording = read_rows(tmp_path, f"spike_times,{unit},REGION 0.1,2.0,ofc 0.2,10.0,acc")
    assert list(recording["channel"].values) == ["2", "10"]
    assert list(recording["region"].values) == ["ofc", "acc"]


def test_units_whose_names_are_equal_as_numbers_stay_apart(tmp_path):
    assert list(read_rows(tmp_path, "time,unit 0.1,1.1 0.2,1.10")["channel"]) == ["1.1", "1.10"]


def test_a_count_of_spikes_is_not_their_time(tmp_path):
    with pytest.warns(nd.NeurodynWarning, match="not read: spike"):
        recording = read_rows(tmp_path, "spike,time,unit 1,0.25,a 2,0.5,a", time_unit="s")
    assert list(recording["spike_time"]) == [0.25, 0.5]


def test_samples_are_not_taken_for_spikes(tmp_path):
    rows = " ".join(f"{step / 100},A1,{step % 3}" for step in range(20))
    with pytest.raises(nd.NeurodynError, match="samples and not spikes"):
        read_rows(tmp_path, f"time,channel,value {rows}")


def test_times_within_trials_are_converted(tmp_path):
    events = pd.DataFrame({"trial_num": [1, 2], "go_time": [1500, 500], "x_offset": [3, 4]})
    rows = "time,unit,trial_num 1550,a,1 1900,a,1 1550,a,2"
    recording = read_rows(tmp_path, rows, events=events, time_unit="ms")
    rates = nd.firing_rate(recording, "go_time", (0, 0.1), width=0.1, step=0.1)
    np.testing.assert_allclose(rates.values.ravel(), [10, 0])
    assert list(recording["x_offset"]) == [3, 4]


def test_events_in_samples_take_the_rate_that_is_given(tmp_path):
    rows, events = "time,unit 0.5,a 2.5,a", pd.DataFrame({"sample": [30_000, 45_000]})
    with pytest.raises(nd.NeurodynError, match="Give the rate as sfreq"):
        read_rows(tmp_path, rows, events=events)
    assert list(read_rows(tmp_path, rows, events=events, sfreq=30_000)["onset"]) == [1, 1.5]


def test_a_channel_table_grades_the_units(tmp_path):
    grades = pd.DataFrame({"unit": ["b", "a", "c"], "Quality": ["Single", "MUA", None]})
    rows = "time,unit,quality 0.1,a,good 0.2,b,noise 0.3,c,noise"
    assert list(read_rows(tmp_path, rows, channels=grades)["quality"]) == ["mua", "good", "noise"]
