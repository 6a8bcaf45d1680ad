"""What is peculiar to each format but EDF."""

import mne
import numpy as np
import pytest

import neurodyn as nd
from neurodyn.core.recording import intervals_of
from tests.io import field_files as files
from tests.io.field_files import MICROVOLTS, RATE, cell_array, read, struct_array, write_ncs


def test_fif_events_count_from_the_start_of_acquisition(tmp_path):
    path = tmp_path / "a[1]_raw.fif"
    files.raw_array(first_samp=700).save(path)
    mne.write_events(tmp_path / "a[1]-eve.fif", np.array([[900, 0, 5]]))
    mne.write_events(tmp_path / "other-eve.fif", np.array([[1100, 0, 6]]))
    beside, given = nd.read(path), nd.read(path, events=tmp_path / "other-eve.fif")
    assert (beside["onset"].item(), beside["label"].item()) == (1.0, "5")
    assert (given["onset"].item(), given["label"].item()) == (2.0, "6")
    with pytest.raises(nd.NeurodynError, match="events="):
        nd.read(tmp_path / "other-eve.fif")


def test_fif_epochs_and_compressed_files(tmp_path):
    events = np.array([[200, 0, 1], [600, 0, 2]])
    epochs = mne.Epochs(files.raw_array(), events, {"a": 1, "b": 2}, -0.1, 0.2, baseline=None)
    epochs.save(tmp_path / "a-epo.fif.gz")
    recording = nd.read(tmp_path / "a-epo.fif.gz")
    np.testing.assert_allclose(recording["signal"][1] * 1e6, MICROVOLTS[:, 580:641], atol=1e-4)
    assert (list(recording["label"].values), recording["time"][0]) == (["a", "b"], -0.1)


def test_a_fif_in_parts_needs_them_all(tmp_path):
    raw = mne.io.RawArray(np.zeros((3, 200_000)), files.raw_array().info)
    first, *_, last = raw.save(tmp_path / "a_raw.fif", split_size="2MB")
    assert nd.read(first).sizes["time"] == 200_000
    last.unlink()
    with pytest.raises(nd.NeurodynError, match="part"):
        nd.read(first)


def test_brainvision_pauses_and_bad_spans(tmp_path):
    markers = files.brainvision(tmp_path).with_suffix(".vmrk")
    markers.write_bytes(
        markers.read_bytes() + b"Mk2=New Segment,,401,1,0\nMk3=Bad Interval,,601,100,0\n"
    )
    spans = intervals_of(nd.read(markers))
    assert spans[["start", "stop"]].values.tolist() == [[2, 2], [3, 3.5]]


def test_persyst_pauses_are_joins(tmp_path):
    path = files.persyst(tmp_path)
    path.write_text(path.read_text() + "[SampleTimes]\n0=100\n200=101.01\n600=900\n")
    assert intervals_of(nd.read(path)).values.tolist() == [[3, 3, "", "join"]]


def test_nihon_kohden_blocks_and_missing_names(tmp_path):
    path = files.nihon_kohden(tmp_path)
    assert intervals_of(read(path)).values.tolist() == [[2.5, 2.5, "", "join"]]
    path.with_suffix(".21E").unlink()
    assert "default names" in str(read(path).attrs["notes"])


def test_eeglab_keeps_its_events_columns(tmp_path):
    assert nd.read(files.eeglab(tmp_path))["side"].item() == "left"


@pytest.mark.parametrize("data", ["rec.fdt", MICROVOLTS.reshape(3, 2, 500).transpose(0, 2, 1)])
def test_eeglab_trials_are_labelled_by_their_event_at_zero(tmp_path, data):
    events = struct_array(type=["cue", 1.0, 2.0], latency=[51.0, 101.0, 601.0], epoch=[1, 1, 2])
    path = files.eeglab(tmp_path, data=data, trials=2.0, pnts=500.0, xmin=-0.5, event=events)
    recording = nd.read(path)
    np.testing.assert_allclose(recording["signal"][1] * 1e6, MICROVOLTS[:, 500:])
    assert list(recording["label"].values) == ["1", "2"]
    np.testing.assert_allclose(recording["time_of_cue"], [-0.25, np.nan])


def test_fieldtrip_trials_of_different_spans_share_their_zero(tmp_path):
    path = files.fieldtrip(
        tmp_path,
        trial=cell_array([MICROVOLTS[:, :10], MICROVOLTS[:, 10:14]]),
        time=cell_array([np.arange(-4, 6) / RATE, np.arange(-2, 2) / RATE]),
        trialinfo=np.array([[7.0, 0.5], [8.0, 0.6]]),
    )
    recording = nd.read(path)
    at_zero = recording["signal"].sel(time=0, method="nearest")
    np.testing.assert_allclose(at_zero * 1e6, MICROVOLTS[:, [4, 12]].T)
    assert recording["signal"][1, 0].notnull().values.tolist() == [0, 0, 1, 1, 1, 1, 0, 0, 0, 0]
    assert list(recording["label"].values) == ["7", "8"]
    assert list(recording["trialinfo_2"].values) == [0.5, 0.6]


def test_fieldtrip_with_a_stale_rate(tmp_path):
    with pytest.raises(nd.NeurodynError, match="200 Hz, but sfreq is 1000"):
        nd.read(files.fieldtrip(tmp_path, fsample=1000.0))


def test_neuralynx_files_continue_a_channel_and_start_late(tmp_path):
    write_ncs(tmp_path / "A.ncs", "A", MICROVOLTS[0, :600])
    write_ncs(tmp_path / "A_0001.ncs", "A", MICROVOLTS[0, 600:], start=4.0)
    write_ncs(tmp_path / "B.ncs", "B", MICROVOLTS[1], start=1.0)
    write_ncs(tmp_path / "C.ncs", "C", [])
    with pytest.warns(nd.NeurodynWarning, match=r"No samples in C\.ncs"):
        recording = nd.read(tmp_path)
    gap = np.full(200, np.nan)
    wanted = [np.r_[MICROVOLTS[0, :600], gap, MICROVOLTS[0, 600:]], np.r_[gap, MICROVOLTS[1]]]
    np.testing.assert_allclose(recording["signal"] * 1e6, wanted)
    assert intervals_of(recording).values.tolist() == [[0, 1, "B", "gap"], [3, 4, "A", "gap"]]


def test_neuralynx_is_timed_by_its_clock_and_not_its_header(tmp_path):
    path = write_ncs(tmp_path / "A.ncs", "A", np.tile(MICROVOLTS[0], 50), true_rate=200.02)
    recording = nd.read(path)
    assert recording.attrs["sfreq"] == pytest.approx(200.02, rel=1e-7)
    assert "interval" not in recording.dims


@pytest.mark.parametrize("write", [files.blackrock, files.neuralynx])
def test_a_nev_of_either_maker_without_spikes_gives_the_signals(tmp_path, write):
    recording = read(write(tmp_path))
    assert read(next(tmp_path.glob("*.nev"))).equals(recording)


def test_micromed_excerpts(tmp_path):
    with pytest.warns(nd.NeurodynWarning, match="excerpts"):
        recording = nd.read(files.micromed(tmp_path, [1000, 0, 2000, 200]))
    assert intervals_of(recording).values.tolist() == [[1, 5, "", "gap"]]
    at_event = recording["signal"].sel(time=recording["onset"].item(), method="nearest")
    np.testing.assert_allclose(at_event * 1e6, MICROVOLTS[:, 300])


def test_the_general_mne_adapter_on_nicolet(tmp_path):
    (tmp_path / "a.data").write_bytes(MICROVOLTS.T.astype("<i2").tobytes())
    (tmp_path / "a.head").write_text(
        "start_ts=2020-01-01 00:00:00.000\nnum_samples=1000\nsample_freq=200\n"
        "conversion_factor=1\nnum_channels=3\nelec_names=[A1,A2,ECG]\n"
    )
    recording = nd.read(tmp_path / "a.data")
    np.testing.assert_allclose(recording["signal"] * 1e6, MICROVOLTS)
    assert list(recording["channel_type"].values) == ["field", "field", "ecg"]


def test_bare_samples_are_never_guessed_at(tmp_path):
    (tmp_path / "a.bin").write_bytes(MICROVOLTS.astype("<i2").tobytes())
    with pytest.raises(nd.NeurodynError, match="format is unknown"):
        nd.read(tmp_path / "a.bin")
