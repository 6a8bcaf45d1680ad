"""The events and BIDS tables that go with an NWB file."""

import numpy as np
import pytest

import neurodyn as nd
from tests.io.nwb.nwb_files import save, series, session

STARTS = np.array([10.0, 20.0, 30.0])


@pytest.fixture
def path(tmp_path, rng):
    """A series that starts at 3 s, and one unit."""
    nwb = session()
    nwb.add_acquisition(series(nwb, rng.normal(0, 1e-5, (4000, 2)), starting_time=3.0))
    nwb.add_unit(spike_times=[10.5])
    columns = {
        "go_cue": STARTS + 1,
        "cue_on": STARTS + np.array([np.nan, 0.5, 0.5]),
        "feedback": STARTS + 2.25,
        "tick": np.array([11, 21, 31]),
        "amount": np.array([12.5, 0.5, 3.0]),
        "side": ["left", "right", "left"],
    }
    for name in columns:
        nwb.add_trial_column(name, name)
    for row, start in enumerate(STARTS):
        nwb.add_trial(start, start + 2, **{name: own[row] for name, own in columns.items()})
    return save(nwb, tmp_path)


@pytest.fixture
def in_bids(path):
    tables = {
        "channels": "name,type,status A2,ECG,good A1,SEEG,bad",
        "events": "onset,duration,trial_type 1,0,cue",
    }
    for name, text in tables.items():
        text = text.replace(" ", "\n").replace(",", "\t")
        path.with_name(f"sub-1_task-a_{name}.tsv").write_text(text)
    return path.rename(path.with_name("sub-1_task-a_ieeg.nwb"))


def test_every_column_of_times_moves_with_the_first_sample(path):
    recording = nd.read(path, kind="fields", time_columns=["tick"])
    for name, lag in {"go_cue": 1, "cue_on": 0.5, "feedback": 2.25, "tick": 1}.items():
        np.testing.assert_allclose(recording[name][1:], STARTS[1:] + lag - 3)
    assert list(recording["amount"]) == [12.5, 0.5, 3.0]
    with pytest.raises(nd.NeurodynError, match='Did you mean "tick"'):
        nd.read(path, kind="fields", time_columns=["tik"])


def test_a_column_of_the_files_own_events_can_label_them(path):
    labels = nd.read(path, kind="spikes", label_column="side")["label"]
    assert list(labels) == ["left", "right", "left"]


def test_bids_tables_apply_to_fields(in_bids):
    recording = nd.read(in_bids, kind="fields")
    assert list(recording["channel_type"].values) == ["seeg", "ecg"]
    assert list(recording["bad"].values) == [True, False]
    assert (recording["onset"].item(), recording["label"].item()) == (1, "cue")
    assert nd.read(in_bids, kind="fields", event_table="trials").sizes["event"] == 3


def test_bids_tables_that_go_unused_are_named(in_bids):
    with pytest.warns(nd.NeurodynWarning, match="channels.tsv, sub-1_task-a_events.tsv went"):
        nd.read(in_bids, kind="spikes")
