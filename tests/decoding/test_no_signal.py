"""With nothing to find, every decoder must say so. `benchmarks/no_signal.py` does this at size."""

import numpy as np
import pytest
from scipy import signal

import neurodyn as nd
from neurodyn.decoding.decode import decode_with_each


@pytest.mark.parametrize("counts", [(30, 30), (45, 15)], ids=["balanced", "3:1"])
@pytest.mark.parametrize("reducer", [nd.PCA(2), nd.LDS(2, n_iter=5)], ids=["PCA", "LDS"])
def test_200_data_sets_without_signal_score_at_chance(reducer, counts, rng):
    classifiers = [nd.TemplateClassifier(), nd.TemplateClassifier("dtw")]
    settings = {"cv": 5, "scale": True, "groups": None, "n_permutations": 199}
    results = []
    for seed in range(200):
        values = signal.lfilter([1], [1, -0.6], rng.standard_normal((60, 4, 12)))
        activity = nd.from_array(values, sfreq=10, choice=np.repeat(["a", "b"], counts))
        results.append(
            decode_with_each(
                activity, "choice", reducer=reducer, classifiers=classifiers, seed=seed, **settings
            )
        )
    for of_classifier in zip(*results, strict=True):
        assert np.mean([r["accuracy"] for r in of_classifier]) == pytest.approx(0.5, abs=0.02)
        np.testing.assert_allclose(
            np.mean([r["recall"] for r in of_classifier], axis=0), 0.5, atol=0.1
        )
        assert (
            np.mean([r["accuracy_low"] <= 0.5 <= r["accuracy_high"] for r in of_classifier]) > 0.93
        )
        assert 0.01 <= np.mean([r["p_value"] <= 0.05 for r in of_classifier]) <= 0.1
