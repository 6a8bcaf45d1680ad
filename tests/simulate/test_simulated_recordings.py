import numpy as np
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.preprocess.spectra import find_line_frequency
from neurodyn.simulate.sample_data import write_neurons


def gamma_before_the_press(recording):
    recording = nd.rereference(nd.drop_channels(recording, nd.find_bad_channels(recording)))
    return nd.epoch_power(recording, "press", (-1, 0), ["high_gamma"], step=0.05, log=True)


@pytest.mark.parametrize("line_frequency", [50, 60])
def test_the_planted_faults_are_the_ones_that_cleaning_finds(line_frequency):
    recording = nd.simulate_patient(
        n_trials=40, n_channels=10, sfreq=500, line_frequency=line_frequency
    )
    truth = recording.attrs["truth"]
    assert find_line_frequency(recording) == line_frequency
    assert find_line_frequency(nd.notch(recording, line_frequency)) is None
    assert list(nd.find_bad_channels(recording)) == [truth["bad_channel"]]
    assert list(nd.find_bad_trials(nd.epoch(recording, "press", (-1, 0)))) == [truth["bad_trial"]]


def test_the_choice_is_in_gamma_power_only_if_it_was_planted():
    size = {"n_trials": 100, "n_channels": 10, "sfreq": 500}
    planted, absent = (
        gamma_before_the_press(nd.simulate_patient(**size, effect=e)) for e in (0.5, 0)
    )
    assert nd.decode(planted, "choice")["accuracy"] > 0.8
    assert nd.decode(absent, "choice")["accuracy"] < 0.65


def test_the_spectrum_sums_to_the_variance(rng):
    spectrum = nd.spectrum(nd.from_array(3 * rng.standard_normal((2, 50_000)), sfreq=250))
    np.testing.assert_allclose(spectrum.integrate("frequency"), 9, rtol=0.03)


def test_simulated_neurons_follow_what_they_are_said_to_code():
    recording = nd.simulate_neurons(n_trials=400, n_units=5)
    xr.testing.assert_identical(recording, nd.simulate_neurons(n_trials=400, n_units=5))
    rates = nd.event_rates(recording, ["offer1_onset"], (0.1, 0.6))
    rates = rates[rates["first"] == "A", :, 0]
    correlations = dict(
        zip(rates["codes"].values, xr.corr(rates, rates["q_a"], "trial").values, strict=True)
    )
    assert correlations.pop("offer value A") > 0.35
    assert max(map(abs, correlations.values())) < 0.25


def test_the_sample_neurons_are_what_their_command_writes(project, tmp_path):
    write_neurons(tmp_path)
    for written in tmp_path.iterdir():
        assert (
            written.read_bytes()
            == (project / "sample_data/sim-neurons" / written.name).read_bytes()
        )


@pytest.mark.parametrize(("seed", "name"), [(1, "ieeg.edf"), (2, "ieeg.vhdr"), (3, "ieeg_raw.fif")])
def test_the_sample_patients_are_the_simulated_ones(seed, name, project):
    stored = nd.read(project / "sample_data" / f"sim-{seed:02}" / name)
    simulated = nd.simulate_patient(n_trials=140, n_channels=9, sfreq=500, seed=seed)
    np.testing.assert_allclose(stored["signal"], simulated["signal"], rtol=0, atol=1.01e-7)


def test_the_sample_data_stay_under_15_mb(project):
    assert sum(path.stat().st_size for path in (project / "sample_data").rglob("*")) < 15e6
