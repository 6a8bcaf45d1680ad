import numpy as np
import pytest

import neurodyn as nd
from neurodyn.core.recording import intervals_of
from neurodyn.io.fields.channel_kinds import type_from_name
from neurodyn.preprocess.epochs import epoch
from tests.io.field_files import MICROVOLTS, edf, edf_signal, patch, read, swap, write_edf


def test_units_become_volts_and_a_blank_one_is_flagged(tmp_path):
    units = {"A": "uV", "B": "mV", "C": "nV", "D": "", "E": "%"}
    signals = [edf_signal(np.full(200, 100), name, unit) for name, unit in units.items()]
    with pytest.warns(nd.NeurodynWarning, match="No unit is stated for D"):
        recording = nd.read(write_edf(tmp_path / "a.edf", signals, ()))
    np.testing.assert_allclose(recording["signal"][:, 0], [1e-4, 0.1, 1e-7, 100, 100])
    assert list(recording["channel_unit"].values) == ["V", "V", "V", "unknown", "%"]
    assert list(recording["channel_type"].values) == ["field"] * 3 + ["misc"] * 2


def test_a_file_with_no_units_keeps_its_channels_neural(tmp_path):
    path = write_edf(tmp_path / "a.edf", [edf_signal(MICROVOLTS[0], "A", "")])
    with pytest.warns(nd.NeurodynWarning, match="not in volts"):
        recording = nd.read(path)
    assert (recording.attrs["unit"], recording["channel_type"].item()) == ("unknown", "field")


@pytest.mark.parametrize("micro", [b"\xb5V ", "µV".encode(), "μV".encode(), b"UV "])
def test_spellings_of_microvolts(tmp_path, micro):
    swap(path := edf(tmp_path), b"uV      ", micro.ljust(8))
    np.testing.assert_allclose(nd.read(path)["signal"], MICROVOLTS * 1e-6)


def test_neural_channels_keep_their_rate_beside_faster_ones(tmp_path):
    neural, fast = MICROVOLTS[0, :256], MICROVOLTS[1, :512]
    signals = [edf_signal(fast, name, rate=512) for name in ("ECG", "EMG")]
    path = write_edf(tmp_path / "a.edf", [*signals, edf_signal(neural, "A1", rate=256)], ())
    with pytest.warns(nd.NeurodynWarning, match="ECG .* at 512 Hz"):
        recording = nd.read(path)
    assert recording.attrs["sfreq"] == 256
    np.testing.assert_allclose(recording["signal"], [neural * 1e-6])
    np.testing.assert_allclose(nd.read(path, channels=["ECG"])["signal"], [fast * 1e-6])
    assert list(nd.read(path, sfreq=512)["channel"].values) == ["ECG", "EMG"]
    with pytest.raises(nd.NeurodynError, match="not sampled together"):
        nd.read(path, channels=["A1", "ECG"])
    with pytest.raises(nd.NeurodynError, match=r"512 Hz \(2 channels\), 256 Hz"):
        nd.read(path, sfreq=1000)


def test_one_of_two_channels_of_a_name_can_be_dropped(tmp_path):
    signals = [edf_signal(*pair) for pair in zip(MICROVOLTS, "AAB", strict=True)]
    with pytest.warns(nd.NeurodynWarning, match="names repeat"):
        recording = nd.read(write_edf(tmp_path / "a.edf", signals))
    kept = nd.drop_channels(recording, recording["channel"].values[1])
    np.testing.assert_allclose(kept["signal"], MICROVOLTS[[0, 2]] * 1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_accented_annotations(tmp_path, encoding):
    path = write_edf(tmp_path / "a.edf", events=[(1.25, None, "début")])
    stored = "début\x14".encode()
    swap(path, stored, "début\x14".encode(encoding).ljust(len(stored), b"\0"))
    recording = nd.read(path)
    assert (recording["label"].item(), recording["onset"].item()) == ("début", 1.25)


def paused(tmp_path, third=b"10"):
    """Records that start at 0, 1 and 10 s, with an impulse and an event at 10.5 s."""
    values = np.zeros(600)
    values[500] = 100
    events = [(0.5, None, "go"), (1.9, None, "go"), (2.5, None, "go")]
    path = write_edf(tmp_path / "a.edf", [edf_signal(values, "A1")], [*events, (0, None, "x" * 9)])
    old = b"+2\x14\x14\x00+2.5\x14go\x14"
    new = b"+%s\x14\x14\x00+%s.5\x14go\x14" % (third, third)
    swap(path, old.ljust(len(new), b"\0"), new)
    patch(path, 192, b"EDF+D")
    return path


def test_a_gap_keeps_events_with_their_samples(tmp_path):
    recording = nd.read(paused(tmp_path))
    assert recording["signal"].idxmax("time").item() == recording["onset"][-1] == 10.5
    assert intervals_of(recording).values.tolist() == [[2.0, 10.0, "", "gap"]]
    assert recording["signal"][0, 400:2000].isnull().all()
    with pytest.warns(nd.NeurodynWarning, match="gap"):
        trials = epoch(recording, "go", (-0.2, 0.2))
    assert list(trials["onset"].values) == [0.5, 10.5]
    assert trials[1, 0].idxmax("time") == pytest.approx(0)
    assert [entry["kind"] for entry in trials.attrs["dropped"]] == ["trial"]


def test_impossible_time_stamps(tmp_path):
    with pytest.raises(nd.NeurodynError, match="backwards"):
        nd.read(paused(tmp_path, b"0"))
    with pytest.raises(nd.NeurodynError, match="gaps add up"):
        nd.read(paused(tmp_path, b"9000000"))
    patch(path := paused(tmp_path), 192, b"EDF+C")
    with pytest.raises(nd.NeurodynError, match="time stamps jump"):
        nd.read(path)


def test_bad_annotations_are_intervals_and_not_events(tmp_path):
    events = [(1, 0.5, "BAD_move"), (2, 0.5, "badger"), (3, 0, "BAD boundary")]
    recording = nd.read(write_edf(tmp_path / "a.edf", events=events))
    assert list(recording["label"].values) == ["badger"]
    assert intervals_of(recording).values.tolist() == [[3, 3, "", "join"], [1, 1.5, "", "BAD_move"]]


@pytest.mark.parametrize(
    ("count", "samples", "note"), [(b"-1", 1000, "not closed"), (b"3 ", 600, "2 records beyond")]
)
def test_a_count_of_records_that_is_not_the_files(tmp_path, count, samples, note):
    patch(path := edf(tmp_path), 236, count)
    with pytest.warns(nd.NeurodynWarning, match=note):
        assert nd.read(path).sizes["time"] == samples


def test_events_from_another_edf(tmp_path):
    marks = write_edf(tmp_path / "marks.edf", events=[(2, 1, "sleep")])
    assert read(edf(tmp_path), events=marks)["label"].values.tolist() == ["sleep"]


@pytest.mark.parametrize(("unit", "wrong"), [("V", True), ("nV", True), ("uV", False)])
def test_a_unit_that_looks_wrong(tmp_path, unit, wrong):
    path = write_edf(tmp_path / "a.edf", [edf_signal(MICROVOLTS[0] // 2, "ECOG G1", unit)])
    assert ("unit looks wrong" in str(read(path).attrs.get("notes"))) == wrong


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("field", ["ECOG1", "LA'12", "STIMG3", "EEG Fz-Ref", "POL X1", "HIPP_R1", "O2", "PO2"]),
        ("ecg", ["ECG", "EKG2", "POL EKG1-Ref"]),
        ("stim", ["Status", "STI 014", "TRIG", "DIG DTRIG", "MKR2+"]),
        ("misc", ["POL DC01", "SpO2", "SaO2 X9", "ainp1", "Photodiode"]),
    ],
)
def test_types_from_names(kind, names):
    assert {name: type_from_name(name) for name in names} == dict.fromkeys(names, kind)
