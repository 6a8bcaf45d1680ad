import numpy as np
import pytest
from sklearn import decomposition

import neurodyn as nd


def test_pca_equals_scikit_learn_on_trials_of_unequal_length(rng):
    values = rng.standard_normal((6, 6)) @ rng.standard_normal((5, 6, 20)) + 3
    values[1, :, 12:] = np.nan
    samples = values.swapaxes(1, 2).reshape(-1, 6)
    observed = ~np.isnan(samples[:, 0])
    peer = decomposition.PCA(3).fit(samples[observed])
    model = nd.PCA(3).fit(nd.from_array(values, sfreq=10))
    np.testing.assert_allclose(model.components_, peer.components_, atol=1e-10)
    np.testing.assert_allclose(model.explained_variance_, peer.explained_variance_)
    np.testing.assert_allclose(model.explained_variance_ratio_, peer.explained_variance_ratio_)
    scores = model.transform(nd.from_array(values, sfreq=10)).values.swapaxes(1, 2).reshape(-1, 3)
    np.testing.assert_allclose(scores[observed], peer.transform(samples[observed]), atol=1e-10)
    assert np.isnan(scores[~observed]).all()


def test_bands_count_as_features_and_labels_stay(rng):
    activity = nd.from_array(rng.standard_normal((3, 2, 500)), sfreq=500, choice=["a", "b", "a"])
    power = nd.band_power(activity, ["beta", "low_gamma"])
    model = nd.PCA(4)
    latents = model.fit_transform(power)
    assert latents["channel"].values.tolist() == ["PC1", "PC2", "PC3", "PC4"]
    assert latents["choice"].values.tolist() == ["a", "b", "a"]
    np.testing.assert_allclose(model.inverse_transform(latents), power, atol=1e-12)
    with pytest.raises(nd.NeurodynError, match="4 or fewer"):
        nd.PCA(5).fit(power)
