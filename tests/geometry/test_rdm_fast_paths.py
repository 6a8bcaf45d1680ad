import numpy as np
import pytest
from scipy import stats

import neurodyn as nd
from neurodyn.core.conditions import condition_means
from neurodyn.geometry import rdm as rdm_module
from neurodyn.geometry import rdm_distances
from neurodyn.geometry.ranks import ranks
from neurodyn.geometry.rdm_kernels import is_symmetric_and_hollow


@pytest.mark.parametrize("n_labellings", [1, 3])
def test_compiled_means_equal_the_plain_ones(n_labellings, rng):
    samples, codes = rng.normal(size=(3, 2, 30, 5)), rng.integers(-1, 4, (n_labellings, 30))
    expected = condition_means(samples, codes[:, None], 5)
    assert np.isnan(expected[..., 4, :]).all()
    np.testing.assert_allclose(rdm_module._means(samples, codes, 5), expected, atol=1e-14)


def test_infinity_is_refused_even_in_a_trial_of_no_condition(rng):
    samples = rng.normal(size=(1, 1, 4, 3))
    samples[0, 0, 2, 1] = np.inf
    with pytest.raises(nd.NeurodynError, match="infinite"):
        rdm_module._means(samples, np.array([[0, 1, -1, 1]]), 2)


@pytest.mark.parametrize("size", [(3, 2), (6, 9), (17, 40), (30, 300)])
def test_complete_patterns_correlate_as_those_with_gaps_do(size, rng):
    patterns = 1e4 + rng.normal(size=(3, *size))
    patterns[1, 2] = 0.1
    plain = 1 - rdm_distances._pairwise_correlations(patterns, np.ones(patterns.shape, bool))
    assert np.isnan(plain[1, 2]).all()
    np.testing.assert_allclose(rdm_distances.correlation(patterns), plain, atol=1e-12)


def test_ranks_equal_scipys_with_ties_and_gaps(rng):
    values = rng.integers(-9, 9, (400, 350)).astype(float)
    values[rng.random(values.shape) < 0.1] = values[7] = np.nan
    expected = stats.rankdata(values, axis=1, nan_policy="omit")
    blurred = values * (1 + 1e-15 * rng.normal(size=values.shape))
    np.testing.assert_array_equal(ranks(blurred), expected)


@pytest.mark.parametrize("size", [1, 2, 3, 50, 780])
def test_ranks_equal_scipys_however_the_values_are_spread(size, rng):
    even = rng.random((20, size))
    spreads = [
        even,
        -even,
        np.sort(even),
        np.round(even * size),  # a few ties, which share a bucket
        np.round(even * size) + 1e-6 * rng.permutation(size),  # close, but no ties
        np.where(even == even.max(axis=1, keepdims=True), 1e3, even),  # an outlier crowds the rest
        1e300 * even,
        1e-310 * np.round(even * size),
        np.ones_like(even),
    ]
    values = rng.permutation(np.concatenate(spreads))
    np.testing.assert_array_equal(ranks(values), stats.rankdata(values, axis=1))


def test_rounding_breaks_no_tie_across_the_edge_of_a_bucket(rng):
    values = np.tile(np.arange(101.0), (50, 2))
    blurred = values * (1 + 1e-15 * rng.normal(size=values.shape))
    np.testing.assert_array_equal(ranks(blurred), stats.rankdata(values, axis=1))


def test_constant_features_ignore_gaps_and_rounding(rng):
    patterns = rng.normal(size=(2, 3, 4, 6))
    patterns[..., 0] = -0.3 * (1 + 1e-15 * rng.normal(size=(2, 3, 4)))
    patterns[..., 1], patterns[..., 2] = 0, np.nan
    patterns[..., 1:, 3] = patterns[..., 0, 4] = np.nan
    expected = np.broadcast_to([True, True, True, True, False, False], (2, 3, 6))
    np.testing.assert_array_equal(rdm_distances.constant_features(patterns), expected)


def test_one_stray_entry_anywhere_fails_the_quick_check_of_symmetry(rng):
    halves = np.triu(rng.random((2, 4, 4)), 1)
    matrices = halves + halves.mT
    assert is_symmetric_and_hollow(matrices)
    for index in np.ndindex(matrices.shape):
        for stray in (np.nan, 7.0):
            spoilt = matrices.copy()
            spoilt[index] = stray
            assert not is_symmetric_and_hollow(spoilt)


def test_blocks_and_threads_change_no_bit(rng, monkeypatch):
    member = nd.from_array(np.zeros((24, 5, 3)), sfreq=10, cue=np.arange(24) % 6)
    ensemble = member.expand_dims(model=range(9)).copy(data=rng.normal(size=(9, 24, 5, 3)))
    whole = nd.rdm(ensemble, "cue", over_time=True)
    monkeypatch.setattr(rdm_module, "_VALUES_PER_BLOCK", 1100)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert nd.rdm(ensemble, "cue", over_time=True).identical(whole)
