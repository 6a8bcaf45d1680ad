import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pynwb import NWBHDF5IO
from pynwb.ecephys import LFP

import neurodyn as nd
from neurodyn.core.recording import intervals_of, time_columns_of
from tests.io.nwb.nwb_files import save, series, session


def one_series(folder, data, **settings):
    nwb = session()
    nwb.add_acquisition(series(nwb, data, **settings))
    return save(nwb, folder)


def test_volts_electrodes_and_trials(tmp_path, rng):
    nwb, stored = session(), rng.integers(-999, 999, (900, 3), dtype=np.int16)
    scale = {"conversion": 1e-7, "offset": 2e-5, "channel_conversion": [1.0, 2.0, 0.5]}
    nwb.add_acquisition(series(nwb, stored, rows=(3, 0, 2), starting_time=10.0, **scale))
    for name in ("choice", "go_time", "cue", "response_time", "contrast"):
        nwb.add_trial_column(name, name)
    for start, choice in ((11.0, "l"), (13.0, "r"), (15.0, "l")):
        times = {"go_time": start + 0.5, "cue": start + 0.25, "response_time": 0.4}
        nwb.add_trial(start_time=start, stop_time=start + 1, choice=choice, contrast=0.5, **times)
    recording = nd.read(path := save(nwb, tmp_path))

    with NWBHDF5IO(path) as io:
        volts = io.read().acquisition["raw"].get_data_in_units().T
    assert_allclose(recording["signal"][[2, 0], 5:50:7], volts[[2, 0], 5:50:7], atol=1e-15)
    assert_allclose(pickle.loads(pickle.dumps(recording))["signal"], volts, atol=1e-15)
    assert (recording.sfreq, recording.unit, recording["time"][0]) == (100, "V", 0)
    assert recording["channel"].values.tolist() == ["H2", "A1", "H1"]
    assert recording["group"].values.tolist() == ["H", "A", "H"]
    assert recording["region"].values[1] == "amygdala"
    assert recording["bad"].values.tolist() == [False, False, True]
    assert recording["onset"].values.tolist() == [1, 3, 5]
    assert recording["go_time"].values.tolist() == [1.5, 3.5, 5.5]
    assert recording["response_time"].values.tolist() == [0.4] * 3
    assert set(time_columns_of(recording)) == {"start_time", "stop_time", "go_time", "cue"}


def test_an_impulse_and_its_event_coincide_after_a_gap(tmp_path):
    stamps = 5 + np.concatenate([np.arange(200), 1000 + np.arange(100)]) / 100
    nwb = session()
    nwb.add_acquisition(series(nwb, 1e-4 * (stamps == 15.5), rows=[0], timestamps=stamps))
    nwb.add_trial(start_time=15.5, stop_time=15.6)
    recording = nd.read(save(nwb, tmp_path))
    signal = recording["signal"][0]
    assert recording.sfreq == 100
    assert signal.idxmax() == recording["onset"].item() == 10.5
    assert np.flatnonzero(signal.isnull()).tolist() == list(range(200, 1000))
    assert intervals_of(recording)[["start", "stop", "reason"]].values.tolist() == [[2, 10, "gap"]]


def test_rounded_calendar_timestamps_give_a_rate_and_no_date(tmp_path):
    stamps = np.round(1.6e9 + np.arange(30000) / 30000, 6)
    recording = nd.read(one_series(tmp_path, np.zeros((30000, 2)), timestamps=stamps))
    assert recording.sfreq == pytest.approx(30000, rel=1e-5)
    assert recording.sizes["time"] == 30000
    assert "1600000" not in repr(recording.attrs)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (np.r_[0:50, 40:90] / 100, "do not always increase"),
        (np.r_[np.arange(50) / 100, 0.5 + np.arange(50) / 75], "stray"),
        (np.r_[0:99, 10**12] / 100, "gaps add up"),
    ],
)
def test_timestamps_that_fit_no_even_axis_are_refused(tmp_path, stamps, message):
    with pytest.raises(nd.NeurodynError, match=f"session.nwb.*{message}"):
        nd.read(one_series(tmp_path, np.zeros((100, 2)), timestamps=stamps))


def test_two_probes_join_and_a_processed_series_can_be_asked_for(tmp_path):
    nwb = session()
    nwb.add_acquisition(series(nwb, np.full((100, 2), 1e-5), name="a"))
    nwb.add_acquisition(series(nwb, np.full((100, 2), 2e-5), rows=(2, 3), name="b"))
    nwb.create_processing_module("ecephys", "filtered").add(lfp := LFP())
    lfp.add_electrical_series(series(nwb, np.full((10, 2), 3e-5), name="lfp", rate=10.0))
    path = save(nwb, tmp_path)
    with pytest.warns(nd.NeurodynWarning, match="lfp/A1"):
        assert_allclose(nd.read(path)["signal"][:, 0], [1e-5, 1e-5, 2e-5, 2e-5])
    assert_allclose(nd.read(path, sfreq=10)["signal"], np.full((2, 10), 3e-5))
    assert nd.read(path, channels=["lfp/A2"])["signal"].shape == (1, 10)


def test_the_signal_stays_on_disk_and_a_changed_file_is_noticed(tmp_path):
    recording = nd.read(one_series(tmp_path, np.zeros((100, 2))))
    one_series(tmp_path, np.ones((9000, 2)))
    with pytest.raises(nd.NeurodynError, match="changed or removed"):
        recording["signal"].load()


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        ({"shape": (10**11, 2), "dtype": "i2", "chunks": (100, 2)}, "not all there"),
        ({"data": np.zeros((2, 100))}, r"as \(time, channel\)"),
        ({"data": np.zeros((0, 2))}, "holds 0 samples"),
    ],
)
def test_data_of_the_wrong_shape_are_refused(tmp_path, dataset, message):
    with h5py.File(path := one_series(tmp_path, np.zeros((100, 2))), "r+") as file:
        del file["acquisition/raw/data"]
        file.create_dataset("acquisition/raw/data", **dataset)
    with pytest.raises(nd.NeurodynError, match=f"session.nwb.*{message}"):
        nd.read(path)


@pytest.mark.filterwarnings("ignore::neurodyn.core.errors.NeurodynWarning")
def test_a_real_file_that_pynwb_refuses(real_data):
    recording = nd.read(path := real_data / "formats/nwb/example_ecephys.nwb")
    assert recording["signal"].shape == (2, 3052)
    assert recording.sfreq == 3051.75
    with h5py.File(path) as file:
        assert_array_equal(recording["signal"], file["acquisition/raw/data"][()].T)
