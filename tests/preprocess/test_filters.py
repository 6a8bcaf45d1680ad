import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import neurodyn as nd
from neurodyn.core import lazy
from neurodyn.core.recording import make_recording, with_intervals
from neurodyn.preprocess import blockwise


def sines(sfreq, seconds, *frequencies):
    times = np.arange(round(sfreq * seconds)) / sfreq
    return sum(np.sin(2 * np.pi * frequency * times) for frequency in frequencies)


@pytest.mark.parametrize(
    ("low", "high", "edges", "kind"),
    [(1, 200, (1, 200), "bandpass"), (None, 40, 40, "lowpass"), (5, None, 5, "highpass")],
)
def test_bandpass_equals_scipy(low, high, edges, kind, rng):
    values = rng.standard_normal((2, 40_000)) + 3
    filtered = nd.bandpass(nd.from_array(values, sfreq=1000), low, high)
    expected = signal.sosfiltfilt(signal.butter(4, edges, kind, fs=1000, output="sos"), values)
    inner = slice(10_000, -10_000)
    np.testing.assert_allclose(filtered["signal"][:, inner], expected[:, inner], atol=1e-7)
    assert filtered.attrs["bandwidth"] == [low or 0, high or 500]


def test_notch_removes_the_line_and_its_harmonics_only():
    recording = nd.from_array([sines(1000, 20, 23, 60, 120, 180)], sfreq=1000)
    inner = slice(3000, -3000)
    cleaned = nd.notch(recording, 60)["signal"].values[0]
    np.testing.assert_allclose(cleaned[inner], sines(1000, 20, 23)[inner], atol=0.002)
    fundamental = nd.notch(recording, 60, harmonics=False)["signal"].values[0]
    np.testing.assert_allclose(fundamental[inner], sines(1000, 20, 23, 120, 180)[inner], atol=0.002)


@pytest.mark.parametrize(("old", "new"), [(2048, 1000), (3051.7578125, 1000), (256, 1000)])
def test_resampling_keeps_what_fits_in_phase_and_folds_nothing_back(old, new):
    too_fast = [520] if old > new else []
    recording = nd.from_array([sines(old, 4, 7, 110, *too_fast) + 1e4], sfreq=old)
    resampled = nd.resample(recording, new)
    assert resampled.attrs["sfreq"] == new
    assert resampled.attrs["bandwidth"] == [0, 450 if old > new else 128]
    np.testing.assert_allclose(
        resampled["signal"].values[0, 500:3500] - 1e4, sines(new, 4, 7, 110)[500:3500], atol=0.001
    )


@pytest.mark.parametrize(
    "step",
    [
        lambda data: nd.bandpass(data, 2, 100),
        lambda data: nd.notch(data, 50),
        lambda data: nd.resample(data, 300),
        lambda data: nd.resample(data, 700),
        lambda data: nd.band_power(data, ["beta"]),
    ],
)
@pytest.mark.parametrize(("reason", "resume"), [("gap", 5.0), ("join", 4.0)])
def test_no_filter_reaches_across_a_break(step, reason, resume, rng):
    before, after = rng.standard_normal((1, 2000)), 100 + rng.standard_normal((1, 2000))
    between = np.full((1, round((resume - 4) * 500)), np.nan)
    joined = nd.from_array(np.hstack([before, between, after]), sfreq=500)
    joined = with_intervals(joined, pd.DataFrame([{"start": 4, "stop": resume, "reason": reason}]))
    first, second = (step(nd.from_array(part, sfreq=500))["signal"] for part in (before, after))
    result, length = step(joined)["signal"].values, first.sizes["time"]
    np.testing.assert_allclose(result[..., :length], first, atol=1e-6)
    np.testing.assert_allclose(result[..., -length:], second, atol=1e-6)
    assert np.isnan(result[..., length:-length]).all()


def test_a_long_recording_is_cleaned_in_blocks_with_the_same_result(rng, monkeypatch):
    values, reads = rng.standard_normal((4, 120_000)), []

    def read(channels, start, stop):
        reads.append(stop - start)
        return values[channels, start:stop]

    def clean(data):
        data = nd.bandpass(nd.notch(nd.resample(data, 400), 50), 4, 150)
        return nd.zscore(nd.rereference(data), over="time")

    names = ["a", "b", "c", "d"]
    whole = clean(make_recording(values, sfreq=1000, channels=names))
    monkeypatch.setattr(blockwise, "IN_MEMORY_VALUES", 1000)
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 40_000)
    in_blocks = clean(
        make_recording(lazy.lazy_signal(read, values.shape), sfreq=1000, channels=names)
    )
    reads.clear()
    part = {"channel": [2, 0], "time": slice(20_000, 20_100)}
    xr.testing.assert_allclose(in_blocks.isel(part).load(), whole.isel(part), atol=1e-6)
    assert 0 < sum(reads) < 20_000
    xr.testing.assert_allclose(in_blocks, whole, atol=1e-6)
    assert max(reads) <= 10_000


def test_steps_leave_their_input_alone_and_record_themselves(rng):
    activity = nd.from_array(rng.standard_normal((3, 2, 500)), sfreq=500, choice=["a", "b", "a"])
    untouched = activity.copy(deep=True)
    result = nd.notch(nd.bandpass(activity, 1, 100), 60)
    xr.testing.assert_identical(activity, untouched)
    assert isinstance(result, xr.DataArray)
    assert result.attrs["history"][1:] == [
        {"step": "bandpass", "parameters": {"low": 1, "high": 100, "order": 4}},
        {"step": "notch", "parameters": {"frequency": 60, "harmonics": True, "width": 2.0}},
    ]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda data: nd.bandpass(data, 1, 200), "Nyquist limit of 50"),
        (lambda data: nd.bandpass(data, 30, 10), "low below high"),
        (lambda data: nd.notch(data, 60), "nothing to notch"),
        (lambda data: nd.bandpass(data * np.inf, 1, 10), "infinite"),
        (lambda data: nd.bandpass(data.isel(time=[0, 1, 5, 6]), 1, 10), "evenly spaced"),
    ],
)
def test_bad_filters_are_explained(step, message):
    with pytest.raises(nd.NeurodynError, match=message):
        step(nd.from_array(np.ones((1, 500)), sfreq=100))
