import numpy as np
import pandas as pd
import pytest
import xarray as xr

from neurodyn.core.errors import NeurodynError, NeurodynWarning
from neurodyn.core.recording import make_recording, time_columns_of
from neurodyn.io.spikes.building import make_spike_recording
from neurodyn.io.tables.channels import attach_channels
from neurodyn.io.tables.events import attach_events

pytestmark = pytest.mark.filterwarnings("error::neurodyn.core.errors.NeurodynWarning")

NAMES = ["001", "1e3", "ECG"]
CONTINUOUS = make_recording(np.zeros((3, 15_000)), sfreq=250, channels=NAMES)
CUT = make_recording(np.zeros((3, 3, 10)), sfreq=250, channels=NAMES)


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def values(recording, name):
    return recording[name].values.tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("onset,label\n2,a\n30.5,None", {}),
        (" ONSET ; Trial Type \n2;a\n30,5;None", {}),
        ("onset,label\n2000,a\n30500,None", {"time_unit": "ms"}),
        ("Time (ms),condition\n2000,a\n30500,None", {}),
        ("onset,label\n500,a\n7625,None", {"time_unit": "samples"}),
        ("sample,value\n500,a\n7625,None", {}),
        ("onset,sample,value,trial_type\n2,1,7,a\n30.5,2,8,None", {}),
        ("stimOnset,event\n2,a\n30.5,None", {}),
        ("onset,t,label,x\n9,2,p,a\n9,30.5,q,None", {"onset_column": "T", "label_column": "x"}),
    ],
)
def test_onsets_and_labels_are_found(table, text, options):
    recording = attach_events(CONTINUOUS, table(text), **options)
    assert values(recording, "onset") == [2, 30.5]
    assert values(recording, "label") == ["a", "None"]
    assert "event" not in CONTINUOUS.dims


@pytest.mark.parametrize("rate", [1000, 250])
def test_ms_or_samples_taken_for_seconds(rate):
    events = pd.DataFrame({"onset": np.array([0.01, 20, 40, 55]) * rate})
    option = 'time_unit="ms"' if rate == 1000 else 'time_unit="samples"'
    with pytest.raises(NeurodynError, match=f"most events .* fall after the end.*{option}"):
        attach_events(CONTINUOUS, events)


@pytest.mark.parametrize(
    ("text", "options", "remark"),
    [
        ("onset\n1\n2\n70", {}, "1 of 3 events fall outside"),
        ("onset\n10\n20\n30\n40\n50", {"time_unit": "ms"}, r"first 0\.05 s of 60 s"),
        ("onset,label\n1,a\nn/a,b", {}, 'no "onset" for 1 event, from line 3'),
    ],
)
def test_doubtful_onsets_are_kept_and_noted(table, text, options, remark):
    with pytest.warns(NeurodynWarning, match=remark):
        recording = attach_events(CONTINUOUS, table(text), **options)
    assert recording.sizes["event"] == text.count("\n")
    assert recording.attrs["notes"][0].startswith("table.csv")


def test_further_times_become_seconds_and_durations_are_not_times(table):
    text = (
        "onset,duration,choice_time,reaction_time,response_time,hold_time,go,end_s\n"
        "10000,500,11000,1000,1000,300,10500,12\n20000,500,n/a,900,900,400,20500,22"
    )
    recording = attach_events(CONTINUOUS, table(text), time_unit="ms", time_columns=["go"])
    assert time_columns_of(recording) == ["choice_time", "go", "end_s"]
    np.testing.assert_array_equal(recording["choice_time"], [11, np.nan])
    assert values(recording, "go") == [10.5, 20.5]
    assert values(recording, "end_s") == [12, 22]
    assert values(recording, "duration") == [0.5, 0.5]
    assert values(recording, "reaction_time") == [1000, 900]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("onzet,label\n1,a", {}, 'Did you mean "onzet".*onset_column='),
        ("cue_onset,go_onset\n1,2", {}, "each of cue_onset, go_onset"),
        ("onset,choice\n1,a", {"label_column": "choise"}, 'Did you mean "choice"'),
        ("onset,label\n1,a\n\n0:02,b", {}, 'line 4 has "0:02"'),
        ("onset_ms\n1", {"time_unit": "s"}, "says that it is in ms"),
        ("onset\n1", {"time_unit": "minutes"}, "not allowed"),
        ("onset,label\n,a", {}, "is empty"),
    ],
)
def test_event_errors(table, text, options, cause):
    with pytest.raises(NeurodynError, match=cause):
        attach_events(CONTINUOUS, table(text), **options)


def test_a_frame_is_not_changed_and_its_index_does_not_matter():
    frame = pd.DataFrame({"onset": pd.to_timedelta([1, 2], "s"), "label": [2.0, 3.0]}, [7, 3])
    before = frame.copy()
    recording = attach_events(CONTINUOUS, frame)
    assert (values(recording, "onset"), values(recording, "label")) == ([1, 2], ["2", "3"])
    pd.testing.assert_frame_equal(frame, before)


def test_times_in_a_frame_that_know_their_unit_keep_it():
    frame = pd.DataFrame({"onset": pd.to_timedelta([1, 2], "s")})
    assert values(attach_events(CONTINUOUS, frame, time_unit="ms"), "onset") == [1, 2]


def test_spikes_timed_within_trials_need_the_same_trials(table):
    spikes = make_spike_recording([0.1, 0.2], [0, 0], ["a"], trials=[1, 2])
    recording = attach_events(spikes, table("Trial,side\n2,l\n1,r"))
    assert (values(recording, "trial"), values(recording, "onset")) == ([2, 1], [0, 0])
    with pytest.warns(NeurodynWarning, match="from 0 or from 1"):
        attach_events(spikes, table("trial,side\n0,l\n1,r"))
    with pytest.raises(NeurodynError, match='no column "trial"'):
        attach_events(spikes, table("side\nl\nr"))


def test_the_last_spike_is_only_a_rough_end():
    spikes = make_spike_recording([1.0, 50.0], [0, 0], ["a"])
    assert "notes" not in attach_events(spikes, pd.DataFrame({"onset": [10, 40, 55]})).attrs
    with pytest.raises(NeurodynError, match='time_unit="ms"'):
        attach_events(spikes, pd.DataFrame({"onset": [10_000, 40_000, 55_000]}))


def test_an_error_says_which_sheet_was_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"about": ["a task"]}).to_excel(book, sheet_name="Cover")
        pd.DataFrame({"onset": [3]}).to_excel(book, sheet_name="Events")
    with pytest.raises(NeurodynError, match='"Cover", and not Events'):
        attach_events(CONTINUOUS, tmp_path / "a.xlsx")
    assert values(attach_events(CONTINUOUS, tmp_path / "a.xlsx", sheet="Events"), "onset") == [3]


def test_an_empty_row_never_shifts_labels(table):
    assert values(attach_events(CUT, table("side\nl\n\nr\nl\n\n")), "side") == ["l", "r", "l"]
    assert values(attach_events(CUT, table("side\nl\nn/a\nr")), "side") == ["l", "", "r"]
    with pytest.warns(NeurodynWarning, match=r"empty line \(3\) was taken for a trial"):
        recording = attach_events(CUT, table("side,code\nl,1\n,\nr,2\n"))
    assert values(recording, "side") == ["l", "", "r"]
    np.testing.assert_array_equal(recording["code"], [1, np.nan, 2])
    with pytest.raises(NeurodynError, match="2 rows for 3 trials, and 2 empty lines"):
        attach_events(CUT, table("side\n\nl\n\nr"))


def test_a_sorted_table_of_trials_is_noticed(table):
    with pytest.warns(NeurodynWarning, match="out of order"):
        attach_events(CUT, table("trial,side\n1,l\n3,l\n2,r"))
    with pytest.warns(NeurodynWarning, match="out of order"):
        attach_events(CUT, table(",side\n2,l\n0,l\n1,r"))
    assert not attach_events(CUT, table("code,side\n2,l\n0,l\n1,r")).attrs.get("notes")


def test_times_of_trials_already_cut(table):
    recording = attach_events(CUT, table("go\n4\n8\n12"), time_unit="ms", time_columns=["go"])
    assert values(recording, "go") == [0.004, 0.008, 0.012]
    assert time_columns_of(recording, "trial") == ["go"]


def test_channels_are_joined_by_name(table):
    text = (
        "Electrode,Contact,Type,Status,Shaft,ROI,WM,x,y,z,depth\n"
        "n/a,ecg,EKG,Good,,,,n/a,n/a,n/a,\n"
        "A,1e3,SEEG,BAD,01,OFC,yes,10,-20,35,2\n"
        "A,001,seeg,good,01,None,no,12,-21,36,1\n"
    )
    recording = attach_channels(CONTINUOUS, table(text))
    assert values(recording, "channel") == NAMES
    assert values(recording, "channel_type") == ["seeg", "seeg", "ecg"]
    assert values(recording, "bad") == [False, True, False]
    assert values(recording, "white_matter") == [False, True, False]
    assert values(recording, "group") == ["01", "01", ""]
    assert values(recording, "region") == ["None", "OFC", ""]
    np.testing.assert_allclose(recording["y"], [-0.021, -0.02, np.nan])
    np.testing.assert_array_equal(recording["depth"], [1, 2, np.nan])


@pytest.mark.parametrize(("name", "value"), [("x", 0.045), ("X", 45), ("x (cm)", 4.5)])
def test_positions_become_metres(name, value):
    recording = attach_channels(CONTINUOUS, pd.DataFrame({"name": NAMES, name: value}))
    np.testing.assert_allclose(recording["x"], 0.045)


def test_mismatches_are_reported_and_unlisted_channels_keep_their_own(table):
    before = CONTINUOUS.assign_coords(
        bad=("channel", [False, False, True]), channel_type=("channel", ["seeg", "seeg", "ecg"])
    )
    with pytest.warns(NeurodynWarning):
        recording = attach_channels(before, table("name,bad,type\n001,1,macro\n1000,1,ecog"))
    assert values(recording, "bad") == [True, False, True]
    xr.testing.assert_equal(recording["channel_type"].variable, before["channel_type"].variable)
    unlisted, unused, strange = recording.attrs["notes"]
    assert "(1e3, ECG)" in unlisted
    assert "(1000)" in unused
    assert "macro" in strange


def test_names_that_differ_only_in_case_are_not_confused():
    recording = make_recording(np.zeros((2, 5)), sfreq=1, channels=["a1", "A1"])
    with pytest.warns(NeurodynWarning, match=r"\(a1\)"):
        recording = attach_channels(recording, pd.DataFrame({"name": ["A1"], "region": ["OFC"]}))
    assert values(recording, "region") == ["", "OFC"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("region\nOFC", "no column names the channels"),
        ("name\nB1\nB2", r"\(B1, B2\) is a channel .*\(001, 1e3, ECG\)"),
        ("name,region\nECG,a\nECG,b", "several rows are for ECG"),
        ("name,status\nECG,noisy", 'line 2 has "noisy"'),
    ],
)
def test_channel_errors(table, text, cause):
    with pytest.raises(NeurodynError, match=cause):
        attach_channels(CONTINUOUS, table(text))
