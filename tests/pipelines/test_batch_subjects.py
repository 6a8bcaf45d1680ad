import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.pipelines.checking import plan_of
from neurodyn.pipelines.companions import files_of
from neurodyn.pipelines.inputs import Source, open_study
from tests.pipelines.probes import probe, write_subjects

DECODE = {"decode": {"label": "choice"}}


def subjects_of(folder, data, **more):
    plan = plan_of(open_study({"data": data, **DECODE, **more}, folder))
    assert not plan.mistakes
    return {subject.name: subject for subject in plan.study.subjects}, plan.notes


@pytest.fixture
def data(tmp_path):
    return write_subjects(tmp_path / "da[t]a", "p1", "p2", "p10")


def test_a_pattern_finds_subjects_in_order_with_their_own_settings(data):
    settings = {"recording": "{subject}.nc", "bad_channels": "ch0", "skip": "p1"}
    found, _ = subjects_of(data, settings, subjects={"name": "p10", "bad_channels": "ch1"})
    assert [(name, own.recording, own.bad_channels) for name, own in found.items()] == [
        ("p2", ["p2.nc"], ["ch0"]),
        ("p10", ["p10.nc"], ["ch0", "ch1"]),
    ]


def test_a_table_of_participants_chooses_and_overrules(tmp_path):
    data = write_subjects(tmp_path / "data", "01", "02", "03")
    (data / "people.csv").write_text(
        "Subject,age,Bad channels,line_frequency,bad_chanels\n02,31,ch0; ch2,50,\n01,40,,,x\n"
    )
    settings = {"recording": "{subject}.nc", "participants": "people.csv"}
    found, notes = subjects_of(data, settings, clean={})
    assert list(found) == ["02", "01"]
    assert (found["02"].bad_channels, found["02"].line_frequency) == (["ch0", "ch2"], 50)
    assert found["01"].bad_channels is found["01"].line_frequency is None
    assert 'Did you mean "bad_channels"' in notes[0]
    assert notes[1].endswith("does not list them: 03.")


def test_a_bids_tree_joins_runs_and_asks_which_task(tmp_path):
    for name in ("1_task-a_run-2", "1_task-a_run-10", "1_task-b", "2_task-a", "3_task-b"):
        folder = tmp_path / f"sub-{name[0]}/ieeg"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"sub-{name}_ieeg.edf").touch()
    found, notes = subjects_of(tmp_path, {"bids": {"task": "a"}})
    assert [Path(run).stem[-11:] for run in found["sub-1"].recording] == [
        "_run-2_ieeg",
        "run-10_ieeg",
    ]
    assert list(found) == ["sub-1", "sub-2"]
    assert "sub-3" in notes[0]
    with pytest.raises(nd.NeurodynError, match="sub-1 has recordings of several kinds"):
        nd.check_study({"data": {"bids": True}, **DECODE}, data=tmp_path)


@pytest.mark.parametrize(
    ("settings", "subjects", "message"),
    [
        ({"recording": "p1.nc"}, [], r"needs \{subject\}"),
        ({"recording": "{subject}.edf"}, [], "No file fits"),
        ({"recording": "{subject}*.nc"}, [], "where a name ends"),
        ({"recording": "{subject}.nc", "skip": "p11"}, [], "no subject. Did you mean"),
        ({"recording": ["{subject}.nc", "p1.*"]}, [], "recording of each of"),
        ({"recording": "{subject}.nc"}, [{"name": "P2", "bad_channels": "a"}], 'mean "p2"'),
        ({"recording": "{subject}.nc"}, [{"name": "p2", "line_frequency": 50}], "no effect"),
        ({}, [{"name": "p2"}], "give its recording"),
    ],
)
def test_mistakes_in_finding_subjects(settings, subjects, message, data):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.check_study({"data": settings, "subjects": subjects, **DECODE}, data=data)


def test_all_problems_are_listed_together_before_anything_is_written(project, tmp_path):
    study = {
        "data": {"recording": "{subject}/ieeg.edf", "events": "{subject}/events.csv"},
        "subjects": {"name": "sim-01", "bad_channels": "OFC99"},
        "clean": {"reference": "white_matter", "bandpass": [1, 100]},
        "power": {"bands": {"fine": [8, 12], "filtered": [70, 150], "fast": [200, 400]}},
        "trials": {"event": "pres", "window": [-1, 0]},
        "decode": {"label": "choise"},
    }
    with pytest.raises(nd.NeurodynError, match="6 problems") as caught:
        nd.run_study(study, data=project / "sample_data", out=tmp_path / "out")
    words = ('"OFC99"', "[clean]: ", '"filtered"', '"fast"', 'mean "press"', 'mean "choice"')
    assert [word for word in words if word not in str(caught.value)] == []
    assert not (tmp_path / "out").exists()


def test_an_analysis_window_and_rules_are_checked_too(data):
    wrong = [{"label": "choice", "window": [0, 5]}, {"label": "choice", "keep": {"choice": "saf"}}]
    with pytest.raises(nd.NeurodynError, match=r'(?s)p1, p2, p10: decode-1: window.*mean "safe"'):
        nd.check_study({"data": {"recording": "{subject}.nc"}, "decode": wrong}, data=data)
    table = nd.check_study({"data": {"recording": "{subject}.nc"}, **DECODE}, data=data)
    assert table.iloc[2].tolist() == ["p10", 1, 3, 20, 15.0]


def test_labels_that_no_folds_could_split_are_found_first(data):
    labels = {"same": "x", "rare": ["x"] * 17 + ["y"] * 3, "holed": ["x", "y"] * 9 + ["x", ""]}
    pd.DataFrame(labels).to_csv(data / "labels.csv", index=False)
    sections = [{"label": name} for name in labels] + [{"label": "rare", "cv": 3}]
    study = {"data": {"recording": "{subject}.nc", "events": "labels.csv"}, "decode": sections}
    with pytest.raises(nd.NeurodynError, match=r'(?s)3 problems.*two classes.*"y" has 3.*missing'):
        nd.check_study(study, data=data)


def test_regions_that_are_needed_and_missing_are_found_first(data):
    study = {"data": {"recording": "{subject}.nc"}, "pca_variance": [{"by": False}, {}]}
    with pytest.raises(nd.NeurodynError, match=r'^p1, p2, p10: pca_variance-2: .*column "region"'):
        nd.check_study(study, data=data)


def test_checks_see_every_region(project):
    files = {"recording": "{subject}/ieeg.edf", "events": "{subject}/events.csv"}
    study = {"data": files | {"channels": "{subject}/channels.csv"}, "trials": {"window": [-1, 0]}}
    last = pd.read_csv(project / "sample_data/sim-01/channels.csv")["region"].dropna().iloc[-1]
    study["decode"] = [{"label": "choice", "regions": name} for name in (last, "nowhere")]
    with pytest.raises(nd.NeurodynError, match=r"^sim-01: decode-2: No channel is in nowhere"):
        nd.check_study(study, data=project / "sample_data")


def test_a_subject_who_lacks_a_table_or_a_label_fails_alone(data, tmp_path):
    for name, column in (("p1", "side"), ("p2", "other")):
        pd.DataFrame({column: np.arange(20) % 2}).to_csv(data / f"{name}.csv", index=False)
    settings = {
        "data": {"recording": "{subject}.nc", "events": "{subject}.csv"},
        "trials": {"keep": {"side": 1}},
    }
    reports, _ = probe(data, tmp_path / "out", settings=settings)
    assert not reports["p1"].errors
    assert 'No label "side"' in reports["p2"].errors[0]
    assert "p10.csv: no such file" in reports["p10"].errors[0]


@pytest.mark.filterwarnings("ignore")
def test_the_cache_knows_every_file_that_a_reader_opens(real_data):
    opened, listening = set(), [True]

    def listen(event, arguments):
        if listening and event == "open" and isinstance(arguments[0], str | Path):
            opened.add(Path(arguments[0]).absolute())

    sys.addaudithook(listen)
    names = [
        "formats/brainvision/testv2.vhdr",
        "formats/brainvision/test.eeg",
        "formats/eeglab/test_raw.set",
        "formats/bids/gripforce",
        "formats/klusters/A2929-200711.res.1",
        "formats/neuralynx/LAHC1.ncs",
        "formats/nihon-kohden/MB0400FU.EEG",
        "formats/persyst/*.lay",
        "formats/phy/kilosort/params.py",
        "fields/ssvep/subject01/*16]_raw.fif",
        "spikes/pmd-choice/spikes.npz",
    ]
    try:
        for name in names:
            path, layout = next(real_data.glob(name)), "pmd-choice" if "pmd" in name else None
            known = set(files_of(Source([path], {"layout": layout})))
            opened.clear()
            nd.read(path, layout=layout).load()
            read = {file for file in opened if file.is_relative_to(real_data) and file.is_file()}
            assert len(read) > 1, name
            assert read <= known, name
    finally:
        listening.clear()


def test_a_neighbour_with_a_longer_name_is_no_companion(tmp_path):
    own = ["p1_raw.fif", "p1-eve.fif", "p1_raw-1.fif"]
    for name in (*own, "p10_raw.fif", "p1.toml", "p1_notes.txt"):
        (tmp_path / name).touch()
    assert {file.name for file in files_of(Source([tmp_path / own[0]], {}))} == set(own)


@pytest.mark.parametrize(
    ("folder", "subjects", "line"),
    [
        ("fields/ssvep", 3, 'recording = "{subject}/record-*_raw.fif"'),
        ("fields/monkey-lfp", 2, 'layout = "monkey-lfp"'),
        ("formats/bids/hfo", 1, 'bids = { task = "interictalsleep" }'),
    ],
)
def test_a_draft_of_real_files_passes_the_checks(folder, subjects, line, real_data, tmp_path):
    assert line in nd.draft_study(real_data / folder, out=tmp_path / "study.toml")
    assert len(nd.check_study(tmp_path / "study.toml")) == subjects


def test_a_draft_follows_links_shortens_names_and_says_what_to_mend(project, tmp_path):
    sample, data = project / "sample_data", tmp_path / "data"
    (tmp_path / "elsewhere").mkdir()
    data.mkdir()
    (data / "raw").symlink_to(tmp_path / "elsewhere")
    (data / "raw/loop").symlink_to(data)
    shutil.copy(sample / "networks/juice.nc", data)
    for name in ("P1", "P2"):
        nd.save(nd.from_array(np.ones((2, 3000)), sfreq=10), data / f"raw/lab_{name}_task.nc")
        table = pd.DataFrame({"cue": np.arange(20) * 5, "choice": ["x", "y"] * 10})
        table.to_csv(data / f"{name.lower()} log.csv", index=False)
    text = nd.draft_study(data)
    assert 'recording = "raw/lab_{subject}_task.nc"' in text
    assert 'p1 log.csv: no column "onset"' in text
    assert "TO MEND: P1, P2: [trials]: The recording has no events" in text
    assert "juice" not in text


def test_a_draft_pairs_tables_with_recordings_and_overwrites_nothing(project, tmp_path):
    for name in ("p1", "p10"):
        for kind in ("ieeg.edf", "events.csv", "channels.csv"):
            shutil.copy(project / "sample_data/sim-01" / kind, tmp_path / f"{name}_{kind}")
    text = nd.draft_study(tmp_path, out=tmp_path / "study.toml")
    lines = ['events = "{subject}_events.csv"', 'channels = "{subject}_channels.csv"']
    lines += ['label = "choice"', 'event = "press"', "window = [-1, 0]"]
    assert [line for line in lines if line not in text] == []
    assert nd.check_study(tmp_path / "study.toml")["subject"].tolist() == ["p1", "p10"]
    with pytest.raises(nd.NeurodynError, match="it exists"):
        nd.draft_study(tmp_path, out=tmp_path / "study.toml")
