import numpy as np
import pytest
from mne.baseline import rescale
from scipy import stats

import neurodyn as nd


@pytest.mark.parametrize(("over", "axes"), [("time", 2), (("trial", "time"), (0, 2))])
def test_zscore_equals_scipy_with_shorter_trials(over, axes, rng):
    values = 1e-12 * rng.gamma(2, size=(5, 3, 40))
    values[2, :, 30:] = np.nan
    scaled = nd.zscore(nd.from_array(values, sfreq=100), over=over)
    np.testing.assert_allclose(scaled, stats.zscore(values, axes, nan_policy="omit"), atol=1e-12)


def test_a_constant_channel_becomes_zero_and_is_named(rng):
    values = np.stack([rng.random(30), np.full(30, 0.1)])
    with pytest.warns(nd.NeurodynWarning, match="ch1"):
        scaled = nd.zscore(nd.from_array(values, sfreq=10), over="time")
    assert (scaled["signal"][1] == 0).all()


@pytest.mark.parametrize(
    ("mode", "mne_mode", "factor"),
    [
        ("subtract", "mean", 1),
        ("ratio", "ratio", 1),
        ("percent", "percent", 100),
        ("db", "logratio", 10),
        ("zscore", "zscore", 1),
    ],
)
def test_baseline_equals_mne(mode, mne_mode, factor, rng):
    activity = nd.from_array(rng.gamma(2, size=(4, 2, 30)), sfreq=10, tmin=-1)
    times = activity["time"].values
    expected = rescale(activity.values, times, (-1, -0.05), mne_mode, verbose=False)
    np.testing.assert_allclose(nd.baseline(activity, (-1, 0), mode=mode), factor * expected)


def test_a_ratio_of_signed_values_is_refused(rng):
    with pytest.raises(nd.NeurodynError, match="positive values"):
        nd.baseline(nd.from_array(rng.normal(size=(4, 2, 30)), sfreq=10), (0, 1), mode="db")
