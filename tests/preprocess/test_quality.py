import numpy as np
import pytest
from scipy import signal

import neurodyn as nd


def background(rng, *shape):
    return 1e-5 * signal.lfilter([1], [1, -0.99], rng.standard_normal(shape))


@pytest.mark.parametrize("cut", [False, True])
def test_planted_bad_channels_are_found_and_no_others(cut, rng):
    values = background(rng, 12, 30_000) * rng.uniform(0.6, 1.6, (12, 1))
    values[1] = 0.1
    values[2] *= 1e-4
    values[3] = np.clip(values[3], -values[3].std(), values[3].std())
    values[4] *= 12
    values[5] += 1.5e-4 * np.sin(2 * np.pi * 120 * np.arange(30_000) / 500)
    values[6] = np.nan
    values = values.reshape(12, 30, 1000).swapaxes(0, 1) if cut else values
    data = nd.from_array(values, sfreq=500)
    found = nd.find_bad_channels(data)
    assert {name: reason.split(":")[0] for name, reason in found.items()} == {
        "ch1": "flat",
        "ch2": "flat",
        "ch3": "saturated",
        "ch4": "noisy",
        "ch5": "noisy",
        "ch6": "flat",
    }
    kept = nd.drop_channels(data, found)
    assert kept.sizes["channel"] == 6
    assert {entry["name"]: entry["reason"] for entry in kept.attrs["dropped"]} == found


def test_planted_bad_trials_are_found_and_no_others(rng):
    values = background(rng, 300, 20, 500)
    values[7, 3, 100:110] += 3e-3
    values[40, 5] = 0
    values[:, 9] = 1
    activity = nd.from_array(values, sfreq=500, trial=np.arange(300) + 1)
    found = nd.find_bad_trials(activity)
    assert list(found) == [8, 41]
    assert "ch3" in found[8]
    assert "ch5" in found[41]
    assert 8 not in nd.drop_trials(activity, found)["trial"]
