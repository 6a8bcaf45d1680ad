import numpy as np
import pytest
import xarray as xr
from scipy import fft, signal

import neurodyn as nd
from neurodyn.core import lazy
from neurodyn.preprocess.power import band_filters, power_in_steps
from neurodyn.preprocess.power_kernel import power_by_recursion


def scipy_power(values, band, sfreq, order=4):
    sections = signal.butter(order, band, "bandpass", fs=sfreq, output="sos")
    return np.abs(signal.hilbert(signal.sosfiltfilt(sections, values))) ** 2


def coloured_noise(rng, *shape):
    return signal.lfilter([1], [1, -0.97], rng.standard_normal(shape))


@pytest.mark.parametrize("name", nd.BANDS)
def test_every_step_is_within_one_percent_of_scipy(name, rng):
    values = coloured_noise(rng, 2, 200_000)
    # Faded ends keep scipy's own wrap-around out of the comparison.
    values *= signal.windows.tukey(200_000, 0.05)
    power = nd.band_power(nd.from_array(values, sfreq=1000), [name])["signal"].values[:, 0]
    expected = scipy_power(values, nd.BANDS[name], 1000, 3 if name == "delta" else 4)
    expected = expected.reshape(2, -1, 10).mean(axis=2)
    np.testing.assert_allclose(power[:, 1500:-1500], expected[:, 1500:-1500], rtol=0.01)


def test_steps_that_are_no_whole_number_of_samples_average_their_own_samples(rng):
    values = coloured_noise(rng, 3, 2, 2000) * signal.windows.tukey(2000, 0.2)
    activity = nd.from_array(values, sfreq=250, tmin=-0.498, choice=[1, 2, 1])
    power = nd.band_power(activity, {"gamma": (30, 70)})
    assert power.dims == ("trial", "channel", "band", "time")
    assert power["choice"].values.tolist() == [1, 2, 1]
    expected, times = scipy_power(values, (30, 70), 250), activity["time"].values
    for centre in power["time"].values[200:260]:
        inside = (times >= centre - 0.005 - 1e-9) & (times < centre + 0.005 - 1e-9)
        np.testing.assert_allclose(
            power.sel(time=centre, band="gamma"), expected[..., inside].mean(axis=2), rtol=0.01
        )


def test_a_sine_of_awkward_length_has_power_four_and_only_fast_transforms(monkeypatch):
    lengths, transform = set(), fft.rfft
    monkeypatch.setattr(fft, "rfft", lambda rows: lengths.add(rows.shape[-1]) or transform(rows))
    sine = 2 * np.sin(2 * np.pi * 100 * np.arange(1_000_003) / 1000)
    for order in (None, 2):  # by recursion, and by the FFT
        band = {"gamma": (70, 200) if order is None else (60, 160)}
        power = nd.band_power(nd.from_array([sine], sfreq=1000), band, order=order)
        assert power.sizes["time"] == 100_000
        np.testing.assert_allclose(power["signal"].values[0, 0, 100:-100], 4, rtol=0.002)
    assert lengths
    assert all(length == fft.next_fast_len(length, real=True) for length in lengths)


@pytest.mark.parametrize("upsampled", [False, True])
def test_a_band_beyond_the_original_nyquist_limit_is_refused(upsampled, rng):
    recording = nd.from_array(rng.standard_normal((1, 2560)), sfreq=256)
    recording = nd.resample(recording, 1000) if upsampled else recording
    with pytest.raises(nd.NeurodynError, match=r"128 Hz.*\(70, 122\)") as error:
        nd.band_power(recording, {"high": (70, 200)})
    assert "Nyquist" in str(error.value)
    assert np.isfinite(nd.band_power(recording, {"high": (70, 122)})["signal"]).all()


def test_small_blocks_give_the_same_power(rng, monkeypatch):
    recording = nd.from_array(coloured_noise(rng, 3, 60_000) + 1e3, sfreq=500)
    whole = nd.band_power(recording, ["theta", "high_gamma"], step=0.013)
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 3000)
    in_blocks = nd.band_power(recording, ["theta", "high_gamma"], step=0.013)
    xr.testing.assert_allclose(in_blocks, whole, rtol=1e-5, atol=0)


def test_a_shorter_trial_is_filtered_as_if_alone(rng):
    values = rng.standard_normal((2, 2, 600))
    values[1, :, 400:] = np.nan
    together = nd.band_power(nd.from_array(values, sfreq=500), ["low_gamma"])
    alone = nd.band_power(nd.from_array(values[1:, :, :400], sfreq=500), ["low_gamma"])
    np.testing.assert_allclose(together[1, ..., :80], alone[0])
    assert np.isnan(together[1, ..., 80:]).all()


def test_a_missing_sample_spoils_only_its_own_step(rng):
    values = rng.standard_normal((2, 3000))
    values[0, 1234] = np.nan
    power = nd.band_power(nd.from_array(values, sfreq=1000), ["beta"])["signal"].values
    assert np.argwhere(np.isnan(power)).tolist() == [[0, 0, 123]]


def test_beyond_the_stated_edge_a_short_trial_matches_the_long_recording(rng):
    values = rng.standard_normal((200, 1, 4000))
    long = nd.band_power(nd.from_array(values, sfreq=1000, tmin=-1), ["alpha"])
    short = nd.band_power(nd.from_array(values[..., 1000:3000], sfreq=1000), ["alpha"])
    error = abs(short - long.sel(time=short["time"])).mean(("trial", "channel", "band"))
    error, edge = error / long.mean(), short.attrs["edge_seconds"]["alpha"]
    assert error.sel(time=slice(edge, 2 - edge)).max() < 0.12
    assert error[0] > 0.5


def test_log_power_of_a_flat_channel_is_missing_and_named(rng):
    values = np.stack([rng.standard_normal(2000), np.full(2000, 0.3)])
    recording = nd.from_array(values, sfreq=500, channels=["live", "dead"])
    with pytest.warns(nd.NeurodynWarning, match="dead"):
        logged = nd.band_power(recording, ["beta"], log=True)["signal"]
    np.testing.assert_allclose(logged[0], np.log(nd.band_power(recording, ["beta"])["signal"][0]))
    assert np.isnan(logged[1]).all()


@pytest.mark.parametrize(
    ("bands", "options", "message"),
    [
        ({"x": (70, 30)}, {}, "low < high"),
        ((30, 70), {}, "must name each band"),
        (["gama"], {}, "Did you mean"),
        (["beta"], {"step": 10}, "in seconds"),
        (["beta"], {"step": 0.0001}, "shorter than a sample"),
    ],
)
def test_bad_settings_are_explained(bands, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.band_power(nd.from_array(np.ones((1, 1000)), sfreq=500), bands, **options)


@pytest.mark.parametrize(("sfreq", "step"), [(1000, 0.1), (256, 0.01)])
def test_power_by_trial_equals_scipy_in_steps_from_each_event(sfreq, step, rng):
    values = coloured_noise(rng, 2, 30 * sfreq) * signal.windows.tukey(30 * sfreq, 0.1)
    onsets = np.array([10.051, 14.333, 20])
    recording = nd.from_array(values, sfreq=sfreq, onset=onsets)
    power = nd.epoch_power(recording, None, (-0.5, 0.3), ["beta"], step=step)
    assert power.sizes["time"] == round(0.8 / step)
    expected = scipy_power(values, (12, 30), sfreq)
    for trial, onset in enumerate(onsets):
        times = (np.arange(30 * sfreq) - round(onset * sfreq)) / sfreq + 1e-9
        means = [expected[:, abs(times - t) < step / 2].mean(axis=1) for t in power["time"].values]
        np.testing.assert_allclose(power[trial, :, 0].T, means, rtol=1e-3)


def test_cutting_coarse_power_warns_that_trials_shift(rng):
    recording = nd.from_array(rng.standard_normal((1, 4000)), sfreq=1000, onset=[2.051])
    with pytest.warns(nd.NeurodynWarning, match="49 ms.*epoch_power"):
        nd.epoch(nd.band_power(recording, ["beta"], step=0.1), None, (-1, 1))


@pytest.mark.parametrize(
    ("sfreq", "order", "n_rows"), [(1000, None, 11), (512, 5, 1), (512, 7, 8), (5000, 3, 2)]
)
def test_the_recursive_filters_equal_their_gains_on_the_spectrum(sfreq, order, n_rows, rng):
    n_samples = 60 * sfreq
    values = coloured_noise(rng, n_rows, n_samples) + 50 * np.sin(np.arange(n_samples) / 3)
    values[:, 29 * sfreq] += 1e4
    signal = nd.from_array(values, sfreq=sfreq)["signal"].assign_attrs(sfreq=sfreq)
    operation = power_in_steps(band_filters(signal, nd.BANDS, 0.01, order), signal, 0.01)
    edges = operation.edges(2800, 3200)
    fast = power_by_recursion(values, operation.responses, edges)
    plain = operation._by_fft(values, edges)
    np.testing.assert_allclose(np.sqrt(fast), np.sqrt(plain), rtol=1e-5)


@pytest.mark.parametrize(("order", "tolerance"), [(1, 1e-3), (2, 1e-5), (3, 2e-6), (4, 1e-6)])
@pytest.mark.parametrize("band", [(1, 4), (1, 200), (70, 200), (49.5, 50.5), (400, 495)])
def test_a_piece_with_its_margins_equals_one_transform_of_the_whole(band, order, tolerance, rng):
    n_samples = 400_000
    drift = signal.lfilter([1], [1, -0.999], rng.standard_normal((2, n_samples)))
    values = (drift + 50 * np.sin(np.arange(n_samples) / 3)) * signal.windows.tukey(n_samples)
    recording = nd.from_array(values, sfreq=1000, onset=[200.0])
    piece = nd.epoch_power(recording, None, (0, 2), {"band": band}, order=order).values[0, :, 0]
    sections = signal.butter(order, band, "bandpass", fs=1000, output="sos")
    gain = np.abs(signal.sosfreqz(sections, fft.rfftfreq(n_samples), fs=1)[1]) ** 2
    whole = np.abs(fft.ifft(2 * gain * fft.rfft(values), n_samples)[:, 200_000:202_000]) ** 2
    amplitude = np.sqrt(whole.reshape(2, -1, 10).mean(axis=2))
    np.testing.assert_allclose(np.sqrt(piece), amplitude, 0, tolerance * amplitude.mean())


@pytest.mark.parametrize(("band", "order"), [((0.5, 200), 16), ((0.2, 200), 11), ((1, 480), 20)])
def test_a_wide_band_of_high_order_keeps_its_precision(band, order, rng):
    n_samples = 1_000_000
    values = rng.standard_normal((1, n_samples)) * signal.windows.tukey(n_samples)
    recording = nd.from_array(values, sfreq=1000, onset=[500.0])
    piece = nd.epoch_power(recording, None, (0, 2), {"band": band}, order=order).values[0, 0, 0]
    # Butterworth's gain in closed form, which no order of sections can spoil.
    warped = np.tan(np.pi * fft.rfftfreq(n_samples)[1:])
    low, high = np.tan(np.pi * np.array(band) / 1000)
    with np.errstate(over="ignore"):
        gain = 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * order))
    analytic = fft.ifft(2 * np.r_[0, gain] * fft.rfft(values[0]), n_samples)[500_000:502_000]
    np.testing.assert_allclose(piece, (abs(analytic) ** 2).reshape(-1, 10).mean(axis=1), 1e-5)


@pytest.mark.parametrize("order", [2, 4])
def test_log_power_in_a_dropout_is_missing_and_named(order, rng):
    values = rng.standard_normal((2, 60_000))
    values[1, 20_000:40_000] = 0.3
    recording = nd.from_array(values, sfreq=1000, channels=["live", "loose"])
    with pytest.warns(nd.NeurodynWarning, match="NaN in: .?loose"):
        logged = nd.band_power(recording, ["high_gamma"], log=True, order=order)["signal"][:, 0]
    assert np.isfinite(logged[0]).all()
    assert np.isnan(logged[1, 2200:3800]).all()
    assert np.isfinite(logged[1, np.r_[:2000, 4000:6000]]).all()


def test_a_long_flat_channel_has_exactly_no_power(rng):
    values = np.stack([rng.standard_normal(60_000), np.full(60_000, 0.3)])
    power = nd.band_power(nd.from_array(values, sfreq=1000), nd.BANDS)["signal"].values
    assert (power[0] > 0).all()
    assert not power[1].any()
