import pickle

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from neurodyn.core.arrays import from_array
from neurodyn.core.errors import NeurodynError, NeurodynWarning
from neurodyn.core.validation import as_activity
from neurodyn.io.format import ReadOptions
from neurodyn.io.netcdf import NETCDF, write_stored
from neurodyn.io.tables.channels import attach_channels
from neurodyn.io.tables.events import attach_events


def read(path, **options):
    assert NETCDF.matches(path, path.read_bytes()[:512])
    return NETCDF.read(path, ReadOptions(**options))


def saved(array, folder, engine="h5netcdf"):
    array.to_netcdf(folder / "other.nc", engine=engine)
    return folder / "other.nc"


@pytest.mark.parametrize("subject", [1, 4, 5, 7])
def test_seeg_reward_with_its_tables(real_data, subject):
    folder = real_data / "fields" / "seeg-reward"
    path = folder / "hga" / f"hga_s-{subject}.nc"
    behavior, anatomy = (folder / name / f"{name}_s-{subject}.xlsx" for name in ("beh", "anat"))
    recording = attach_events(attach_channels(read(path), anatomy), behavior)
    direct = xr.load_dataarray(path)
    np.testing.assert_array_equal(recording["signal"], direct)
    np.testing.assert_allclose(recording["time"], direct["times"])
    np.testing.assert_array_equal(recording["trials"], direct["trials"])
    np.testing.assert_array_equal(recording["code"], direct["trials"])
    np.testing.assert_array_equal(recording["RT"], pd.read_excel(behavior)["RT"])
    regions = pd.read_excel(anatomy).set_index("contact")["roi"]
    assert list(recording["region"].values) == list(regions[direct["channels"].values])
    assert (recording.attrs["sfreq"], recording.attrs["unit"]) == (64, "unknown")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_continuous_signal_is_lazy_and_in_volts(tmp_path, rng, engine):
    values = rng.normal(size=(50, 2))
    coords = {"Time": ("Time", np.arange(50) * 4, {"units": "ms"}), "electrodes": ["A1", "A2"]}
    array = xr.DataArray(values, coords, attrs={"units": "uV", "patient": "Doe"})
    recording = read(saved(array, tmp_path, engine))
    assert not recording["signal"].variable._in_memory
    np.testing.assert_allclose(pickle.loads(pickle.dumps(recording))["signal"], values.T * 1e-6)
    assert list(recording["channel"].values) == ["A1", "A2"]
    assert (recording.attrs["sfreq"], recording.attrs["unit"]) == (250, "V")
    assert "Doe" not in repr(recording.attrs) + repr(recording["signal"].attrs)


def test_repeated_regions_become_channel_names_and_labels_stay(tmp_path):
    coords = {"trials": [7, 9], "roi": ["a", "b", "a"], "times": [-0.1, 0.0, 0.1]}
    array = xr.DataArray(np.zeros((2, 3, 3)), coords).assign_coords(side=("trials", ["l", "r"]))
    recording = read(saved(array, tmp_path))
    assert list(recording["channel"].values) == ["a_1", "b_1", "a_2"]
    assert list(recording["region"].values) == ["a", "b", "a"]
    assert recording["side"].to_series().to_dict() == {7: "l", 9: "r"}


def test_times_in_no_clear_unit_need_an_option(tmp_path):
    array = xr.DataArray(np.zeros((1, 4)), {"time": [100, 102, 104, 106]}, ("channel", "time"))
    with pytest.raises(NeurodynError, match="time_unit"):
        read(saved(array, tmp_path))
    with pytest.warns(NeurodynWarning, match=r"start at 0\.1 s"):
        assert read(tmp_path / "other.nc", time_unit="ms").attrs["sfreq"] == 500
    with pytest.raises(NeurodynError, match="sfreq="):
        read(saved(array.drop_vars("time"), tmp_path))
    with pytest.raises(NeurodynError, match="even steps"):
        read(saved(array.assign_coords(time=[0, 0.1, 0.2, 0.5]), tmp_path))
    with pytest.raises(NeurodynError, match=r"found .*\(x, time\)"):
        read(saved(array.rename(channel="x"), tmp_path))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_truncated_file_is_named_as_such(tmp_path, engine):
    path = saved(xr.DataArray(np.zeros((2, 5000)), dims=("channel", "time")), tmp_path, engine)
    path.write_bytes(path.read_bytes()[:40_000])
    with pytest.raises(NeurodynError, match="cut short"):
        read(path, sfreq=100)


def test_a_header_that_promises_too_much_is_refused(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"channel": 100, "time": 10**11}
        file.create_variable("x", ("channel", "time"), float, chunks=(1, 100))
    with pytest.raises(NeurodynError, match="more than the file holds"):
        read(tmp_path / "a.nc", sfreq=100)


def test_stored_data_are_read_and_results_are_not(tmp_path, rng):
    activity = from_array(rng.normal(size=(2, 1, 5)), sfreq=10, choice=["a", "b"])
    write_stored(activity, tmp_path / "a.nc")
    xr.testing.assert_identical(as_activity(read(tmp_path / "a.nc")).rename(None), activity)
    write_stored(xr.Dataset({"accuracy": 0.5}), tmp_path / "a.nc")
    with pytest.raises(NeurodynError, match=r"nd\.load"):
        read(tmp_path / "a.nc")
