import json

import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.core.recording import intervals_of
from neurodyn.preprocess.references import rereference
from tests.io.field_files import MICROVOLTS, edf_signal, write_edf


def write_table(path, *rows):
    path.write_text("".join("\t".join(row.split()) + "\n" for row in rows))


@pytest.fixture
def folder(tmp_path):
    """A subject with two runs, of channels A1, A2 and an ECG that only the sidecar knows of."""
    folder = tmp_path / "sub-01" / "ieeg"
    units = zip(MICROVOLTS, ["A1", "A2", "X"], ["uV", "", "uV"], strict=True)
    signals = [edf_signal(*each) for each in units]
    for run in (2, 10):
        write_edf(folder / f"sub-01_task-a_run-{run}_ieeg.edf", signals)
        write_table(
            folder / f"sub-01_task-a_run-{run}_events.tsv",
            "onset duration trial_type response_time",
            f"1 0 cue{run} 0.4",
            "3 1 BAD_noise n/a",
        )
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-a_ieeg.json").write_text(json.dumps({"PowerLineFrequency": 50}))
    (tmp_path / "task-b_ieeg.json").write_text(json.dumps({"PowerLineFrequency": 60}))
    write_table(
        folder / "sub-01_task-a_channels.tsv",
        *("name type units status", "X ECG uV good", "A1 SEEG uV good", "A2 SEEG µV n/a"),
    )
    write_table(
        folder / "sub-01_space-ACPC_electrodes.tsv",
        *("name x y z type group", "A2 0.2 0.1 0.1 depth A", "A1 0.1 0.1 0.1 depth A"),
    )
    (folder / "sub-01_space-ACPC_coordsystem.json").write_text('{"iEEGCoordinateUnits": "mm"}')
    return folder


@pytest.fixture
def run(folder):
    return folder / "sub-01_task-a_run-2_ieeg.edf"


@pytest.mark.filterwarnings("error::neurodyn.NeurodynWarning")
def test_tables_are_joined_by_name(run):
    recording = nd.read(run)
    assert list(recording["channel_type"].values) == ["seeg", "seeg", "ecg"]
    np.testing.assert_allclose(recording["x"], [1e-4, 2e-4, np.nan])
    assert list(recording["group"].values) == ["A", "A", ""]
    np.testing.assert_allclose(recording["signal"], MICROVOLTS * 1e-6)
    assert recording.attrs["line_frequency"] == 50


def test_the_ecg_stays_out_of_the_average(run):
    referenced = rereference(nd.read(run), "average")["signal"] * 1e6
    np.testing.assert_allclose(referenced[:2], MICROVOLTS[:2] - MICROVOLTS[:2].mean(0), atol=1e-9)


def test_a_tree_is_its_runs_in_order(folder, tmp_path):
    for place in (tmp_path, folder.parent, folder):
        recording = nd.read(place)
        assert list(recording["label"].values) == ["cue2", "cue10"]
        assert list(recording["onset"].values) == [1, 6]
        assert list(recording["response_time"].values) == [0.4, 0.4]
        assert list(intervals_of(recording)["start"]) == [3, 8, 5]


def test_a_tree_of_two_tasks_is_refused(folder):
    write_edf(folder / "sub-01_task-b_ieeg.edf")
    with pytest.raises(nd.NeurodynError, match="task-b"):
        nd.read(folder)


def test_given_events_stand_in_for_a_broken_sidecar(run, tmp_path):
    write_table(run.with_name("sub-01_task-a_run-2_events.tsv"), "onset", "9000")
    write_table(tmp_path / "mine.tsv", "onset label", "2 mine")
    with pytest.raises(nd.NeurodynError):
        nd.read(run)
    with pytest.warns(nd.NeurodynWarning, match="no BAD span"):
        assert nd.read(run, events=tmp_path / "mine.tsv")["label"].item() == "mine"


def test_positions_need_a_unit(run):
    run.with_name("sub-01_space-ACPC_coordsystem.json").unlink()
    with pytest.warns(nd.NeurodynWarning, match="unit of length"):
        assert "x" not in nd.read(run).coords


def test_a_sidecar_that_disagrees_or_is_broken(run):
    sidecar = run.with_suffix(".json")
    sidecar.write_text('{"SamplingFrequency": 1000, "PowerLineFrequency": "n/a"}')
    with pytest.warns(nd.NeurodynWarning, match="sidecar says 1000"):
        nd.read(run)
    sidecar.write_text("{")
    with pytest.raises(nd.NeurodynError, match="valid JSON"):
        nd.read(run)


def test_a_tree_that_mne_bids_wrote(tmp_path):
    import mne
    import mne_bids

    from tests.io.field_files import raw_array

    raw = raw_array().set_annotations(mne.Annotations([1.5], [0], ["go"]))
    raw.info["bads"] = ["A2"]
    place = mne_bids.BIDSPath("01", task="a", datatype="ieeg", root=tmp_path)
    mne_bids.write_raw_bids(raw, place, format="BrainVision", allow_preload=True, verbose="error")
    recording = nd.read(tmp_path)
    np.testing.assert_allclose(recording["signal"], raw.get_data(), rtol=1e-6)
    assert list(recording["bad"].values) == [False, True, False]
    assert (recording["label"].item(), recording["onset"].item()) == ("go", 1.5)


def test_a_stray_table_beside_a_file_outside_bids_is_not_its_sidecar(tmp_path):
    write_table(tmp_path / "events.tsv", "onset trial_type", "2 stray")
    for name in ("sub-01_raw.edf", "sub-01_ieeg.edf"):
        assert nd.read(write_edf(tmp_path / name))["label"].item() == "go"


def test_bad_spans_outlast_other_events(run):
    recording = nd.read(run, events=pd.DataFrame({"onset": [2.0]}))
    assert intervals_of(recording).to_numpy().tolist() == [[3, 4, "", "BAD_noise"]]


def test_a_span_in_both_the_file_and_its_table_counts_once(run):
    signals = [edf_signal(MICROVOLTS[0], "A1")]
    write_edf(run, signals, events=[(3, 1, "BAD_noise")])
    assert nd.read(run).sizes["interval"] == 1


def test_a_bad_span_that_may_be_a_condition_draws_a_warning(run):
    events = run.with_name("sub-01_task-a_run-2_events.tsv")
    write_table(events, "onset duration trial_type", "1 1 good_outcome", "2 1 bad_outcome")
    with pytest.warns(nd.NeurodynWarning, match="bad_outcome were taken for unusable time"):
        nd.read(run)


def test_electrodes_that_name_no_channel_draw_a_warning(run):
    write_table(run.with_name("sub-01_space-ACPC_electrodes.tsv"), "name x y z", "B1 1 2 3")
    with pytest.warns(nd.NeurodynWarning, match="names no channel"):
        assert "x" not in nd.read(run).coords
