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
