import numpy as np
import pytest
import xarray as xr
from scipy import stats
from sklearn.decomposition import PCA

import neurodyn as nd
from neurodyn.latent.convergence import early_and_late, log_fit
from neurodyn.latent.variance import pca_variance


@pytest.mark.parametrize("scale", [True, False])
def test_variance_by_region_equals_scikit_learns(rng, scale):
    values = rng.normal(size=(5, 5)) @ rng.normal(size=(20, 5, 30))
    activity = nd.from_array(values, sfreq=10).assign_coords(region=("channel", list("ababa")))
    result = pca_variance(activity, n_latents=4, scale=scale).squeeze("band")
    samples = np.vstack(values.swapaxes(1, 2))
    samples = stats.zscore(samples) if scale else samples
    overall, own = (PCA().fit(x).explained_variance_ratio_ for x in (samples, samples[:, ::2]))
    np.testing.assert_allclose(result["overall_variance"], overall.cumsum()[:4])
    np.testing.assert_allclose(result["variance"].sel(region="a"), [*own.cumsum(), 1])


def test_a_constant_channel_is_reported_and_adds_nothing(rng):
    activity = nd.from_array(rng.normal(size=(10, 3, 20)), sfreq=10)
    activity.values[:, 2] = 0.1
    with pytest.warns(nd.NeurodynWarning, match="Constant channels"):
        result = pca_variance(activity, by=None)
    np.testing.assert_allclose(
        result["variance"], pca_variance(activity[:, :2], by=None)["variance"]
    )


def test_the_log_fit_equals_scipys_on_the_times_that_a_subject_has(rng):
    times = np.arange(-10, 0) / 10 + 0.095
    values = xr.DataArray(rng.random((3, 10)), {"subject": list("abc"), "time": times})
    values[1, :4] = values[2, 2:] = np.nan
    fit, left = log_fit(values).sel(subject="b"), np.arange(6, 0, -1) / 10
    expected = stats.linregress(np.log(left), values[1, 4:])
    found = [fit[name] for name in ("slope", "intercept", "r2")]
    np.testing.assert_allclose(found, [expected.slope, expected.intercept, expected.rvalue**2])
    assert fit["linear_r2"] == pytest.approx(stats.linregress(left, values[1, 4:]).rvalue ** 2)
    assert log_fit(values)["r2"].sel(subject="c").isnull()


def test_early_and_late_part_at_the_split():
    values = xr.DataArray([1.0, 3, 10, np.nan, 20], {"time": np.arange(-5, 0) * 0.1})
    means = early_and_late(values, -0.3)
    assert (means["early"], means["late"]) == (2, 15)
    with pytest.raises(nd.NeurodynError, match="nothing on one side"):
        early_and_late(values, 0)
