import numpy as np
import pytest
from mne.time_frequency import psd_array_multitaper

import neurodyn as nd


@pytest.fixture
def voltage(rng):
    activity = nd.from_array(rng.normal(size=(12, 3, 600)), sfreq=200, tmin=-2)
    return activity.assign_coords(region=("channel", ["OFC", "insula", "OFC"]))


def test_each_window_equals_mnes_multitaper_spectrum(voltage):
    power = nd.time_frequency(voltage, width=0.5, step=0.25, n_tapers=3)
    options = {"bandwidth": 8, "normalization": "full", "verbose": False}
    expected, frequencies = psd_array_multitaper(voltage.values[..., 50:150], 200, **options)
    np.testing.assert_allclose(power["frequency"], frequencies[1:-1])
    assert power["time"][1] == pytest.approx(voltage["time"][50:150].mean())
    # MNE weights its tapers by their eigenvalues, which are 0.96 or more.
    np.testing.assert_allclose(power.isel(time=1), expected.mean(0)[:, 1:-1], rtol=0.01)


def test_a_burst_shows_in_its_region_time_and_frequency(voltage):
    times = voltage["time"].values
    voltage.values[:, 1] += 3 * np.sin(2 * np.pi * 60 * times) * (np.abs(times + 0.5) < 0.25)
    power = nd.time_frequency(voltage, by="region")
    peak = power[power.argmax(...)]
    assert peak["region"] == "insula"
    assert peak["frequency"] == pytest.approx(60, abs=2)
    assert peak["time"] == pytest.approx(-0.5, abs=0.06)
    # White noise of variance 1, spread over 100 Hz.
    assert power.sel(region="OFC").mean() == pytest.approx(0.01, rel=0.03)


def test_windows_that_lack_a_sample_are_left_out(voltage):
    whole, rest = nd.time_frequency(voltage), nd.time_frequency(voltage[1:])
    voltage.values[0, :, 10] = np.nan
    power = nd.time_frequency(voltage)
    np.testing.assert_allclose(power[..., 0], rest[..., 0])
    np.testing.assert_allclose(power[..., 1:], whole[..., 1:])
    voltage.values[:, 0, 10] = np.nan
    with pytest.warns(nd.NeurodynWarning, match="no trial has a whole window"):
        assert nd.time_frequency(voltage)[0, :, 0].isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 4}, "fit within the trials"),
        ({"frequencies": (150, 200)}, "No frequency lies"),
        ({"by": "area"}, 'no column "area"'),
    ],
)
def test_bad_settings_are_explained(voltage, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.time_frequency(voltage, **options)


def test_band_power_is_refused(voltage):
    with pytest.raises(nd.NeurodynError, match="already band power"):
        nd.time_frequency(nd.band_power(voltage, ["beta"]))
