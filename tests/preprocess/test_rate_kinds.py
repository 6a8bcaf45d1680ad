import numpy as np
import pandas as pd
import pytest
from scipy import stats

import neurodyn as nd
from neurodyn.core.recording import with_events
from neurodyn.io.spikes.building import make_spike_recording


@pytest.fixture
def trains(rng):
    return {name: np.sort(rng.uniform(0, 40, count)) for name, count in (("a", 800), ("b", 90))}


@pytest.mark.parametrize(("deviation", "step"), [(0.05, 0.01), (0.02, 0.05)])
def test_gaussian_rates_equal_a_sum_over_spikes(deviation, step, trains):
    onsets = np.array([5.003, 11.5, 11.9, 30])
    recording = nd.from_spikes(trains, pd.DataFrame({"onset": onsets}))
    rates = nd.firing_rate(
        recording, None, (-0.2, 0.6), width=deviation, step=step, kernel="gaussian"
    )
    assert rates["time"][0] == pytest.approx(-0.2 + step / 2)
    moments = onsets[:, None, None] + rates["time"].values[:, None]
    for name, spikes in trains.items():
        expected = stats.norm.pdf(moments - spikes, scale=deviation).sum(axis=2)
        np.testing.assert_allclose(rates.sel(channel=name), expected, atol=1e-3)


def test_a_gaussian_does_not_sag_where_observation_begins_or_ends():
    steady = np.arange(0.0005, 2, 0.001)
    recording = make_spike_recording(steady, np.zeros(2000), ["a"], trials=np.full(2000, 7))
    recording = with_events(recording, pd.DataFrame({"onset": [0.1], "trial": [7], "end": [0.6]}))
    with pytest.warns(nd.NeurodynWarning, match="not observed"):
        rates = nd.firing_rate(
            recording, None, (-0.2, 1), width=0.1, step=0.02, kernel="gaussian", until="end"
        ).values[0, 0]
    np.testing.assert_allclose(rates[5:35], 1000, rtol=1e-4)
    assert np.isnan(rates[:5]).all()
    assert np.isnan(rates[35:]).all()


@pytest.mark.parametrize("kernel", ["boxcar", "gaussian"])
def test_trials_end_at_their_own_event_and_no_later_spike_counts(kernel, trains):
    events = pd.DataFrame(
        {"onset": [5, 5.4, 10, 15, 15.75], "label": ["go", "end", "go", "go", "end"]}
    )

    def rates(spikes):
        with pytest.warns(nd.NeurodynWarning, match='no "end"'):
            return nd.firing_rate(
                nd.from_spikes(spikes, events),
                "go",
                (0, 1),
                width=0.1,
                step=0.1,
                kernel=kernel,
                until="end",
            )

    result = rates(trains)
    assert result["onset"].values.tolist() == [5, 15]
    assert result[:, 0].count("time").values.tolist() == [4, 7]
    np.testing.assert_array_equal(
        rates(trains | {"a": np.append(trains["a"], [5.41, 15.76])}), result
    )


@pytest.mark.parametrize("layout", ["wide", "long", "long with trial numbers"])
def test_event_rates_equal_plain_counts(layout, trains):
    times = np.array([[3, 4.2, 5], [10, 10.7, np.nan], [20, 21.5, 22.3]])
    names = ["cue1", "cue2", "cue3"]
    table = pd.DataFrame(times, columns=names).assign(onset=times[:, 0] - 1, trial=[1, 2, 3])
    if layout != "wide":
        table = (
            table.drop(columns="onset").melt("trial", var_name="label", value_name="onset").dropna()
        )
        table = table.drop(columns="trial") if layout == "long" else table
    recording = nd.from_spikes(trains, table)

    def rate(spikes, start, stop):
        return (
            np.nan
            if np.isnan(start)
            else np.sum((spikes >= start) & (spikes < stop)) / (stop - start)
        )

    expected = np.array(
        [[[rate(s, t + 0.1, t + 0.5) for t in trial] for s in trains.values()] for trial in times]
    )
    rates = nd.event_rates(recording, names, (0.1, 0.5))
    np.testing.assert_allclose(rates, expected)
    assert rates["cue"].values.tolist() == names
    np.testing.assert_allclose(rates["time_of_cue3"], [2, np.nan, 2.3])
    before = [[[rate(s, trial[0] - 0.5, trial[0])] for s in trains.values()] for trial in times]
    corrected = nd.event_rates(recording, names, (0.1, 0.5), baseline=(-0.5, 0))
    np.testing.assert_allclose(corrected, expected - before, atol=1e-9)
