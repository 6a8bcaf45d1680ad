import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tslearn.metrics import cdist_dtw

import neurodyn as nd


def ragged(rng, n_trials, longest, n_channels=3):
    values = rng.standard_normal((n_trials, n_channels, longest))
    for trial in values[1:]:
        trial[:, rng.integers(1, longest + 1) :] = np.nan
    return nd.from_array(values, sfreq=100)


def series(*rows):
    return nd.from_array([[row] for row in rows], sfreq=1)


@pytest.mark.parametrize("radius", [None, 0, 1, 7])
@pytest.mark.parametrize("sizes", [(70, 9), (5, 40)])
def test_distances_equal_tslearn(radius, sizes, rng):
    a, b = ragged(rng, sizes[0], 30), ragged(rng, sizes[1], 22)
    band = (
        {} if radius is None else {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": radius}
    )
    expected = cdist_dtw(a.values.swapaxes(1, 2), b.values.swapaxes(1, 2), **band)
    distances = nd.dtw_distances(a, b, max_warp=None if radius is None else radius / 100)
    np.testing.assert_allclose(distances, expected, atol=1e-10)


def test_a_job_large_enough_for_threads_equals_tslearn(rng):
    a, b = rng.standard_normal((2, 70, 2, 40))
    expected = cdist_dtw(a.swapaxes(1, 2), b.swapaxes(1, 2))
    np.testing.assert_allclose(nd.dtw_distances(a, b), expected, atol=1e-10)


@given(st.integers(0, 2**32 - 1))
def test_unsquared_distances_equal_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    a, b = (rng.standard_normal((1, 2, rng.integers(1, 9))) for _ in range(2))
    table = np.full((a.shape[2] + 1, b.shape[2] + 1), np.inf)
    table[0, 0] = 0
    for i, j in np.ndindex(a.shape[2], b.shape[2]):
        cheapest = min(table[i, j], table[i, j + 1], table[i + 1, j])
        table[i + 1, j + 1] = np.linalg.norm(a[0, :, i] - b[0, :, j]) + cheapest
    assert nd.dtw_distances(a, b, squared=False).item() == pytest.approx(table[-1, -1])


def test_a_slower_copy_is_at_distance_zero_padded_or_not():
    slow = series([0, 0, 1, 1, 2])
    assert nd.dtw_distances(series([0, 1, 2]), slow).item() == 0
    assert nd.dtw_distances(series([0, 1, 2, np.nan, np.nan]), slow).item() == 0


@pytest.mark.parametrize("broken", [[np.nan, np.nan, np.nan], [1, np.nan, 3], [1, np.inf, 3]])
def test_a_broken_trial_is_named_and_never_classified(broken):
    good, mixed = series([2, 4, 1], [0, 1, 0]), series([1, 2, 3], broken)
    with pytest.raises(nd.NeurodynError, match="trial 1"):
        nd.dtw_distances(good, mixed)
    for classifier in (nd.TemplateClassifier("dtw"), nd.TemplateClassifier(), nd.LDA()):
        with pytest.raises(nd.NeurodynError, match="trial 1"):
            classifier.fit(good, ["a", "b"]).predict(mixed)


def test_channels_must_match_and_are_matched_by_name(rng):
    activity = ragged(rng, 3, 5, n_channels=2)
    assert np.diag(nd.dtw_distances(activity, activity[:, ::-1])).tolist() == [0, 0, 0]
    with pytest.raises(nd.NeurodynError, match="same channels"):
        nd.dtw_distances(activity[:, :1], activity)


def costs_by_differences(a, b):
    cells = ((a[:, None, :, :, None] - b[None, :, :, None, :]) ** 2).sum(axis=2)
    table = np.full((len(a), len(b), a.shape[2] + 1, b.shape[2] + 1), np.inf)
    table[..., 0, 0] = 0
    for i, j in np.ndindex(cells.shape[2:]):
        before = np.min([table[..., i, j], table[..., i, j + 1], table[..., i + 1, j]], axis=0)
        table[..., i + 1, j + 1] = cells[..., i, j] + before
    return table[..., -1, -1]


def near_and_far(rng, n_features):
    """Trials whose distances from one another span all scales, in runs and then at random."""
    spreads = np.logspace(-9, 1, 48)
    spreads = np.concatenate([spreads, rng.permutation(spreads)])[:, None, None]
    return rng.normal(size=(n_features, 13)) + spreads * rng.normal(size=(96, n_features, 13))


@pytest.mark.parametrize("n_features", [1, 7, 60])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (30, 1e-6), (1e6, 1), (1e6, 1e150)])
def test_close_trials_and_large_offsets_lose_no_digits(n_features, offset, unit, rng):
    trials = (near_and_far(rng, n_features) + offset) * unit
    expected = np.sqrt(costs_by_differences(trials[::4], trials))
    np.testing.assert_allclose(nd.dtw_distances(trials[::4], trials), expected, rtol=1e-12, atol=0)


def test_a_distance_depends_on_its_pair_alone_to_the_last_bit(rng):
    trials = near_and_far(rng, 7)
    together = nd.dtw_distances(trials, trials).values
    np.testing.assert_array_equal(together, together.T)
    some, others = rng.permutation(96)[:40], rng.permutation(96)[:21]
    apart = nd.dtw_distances(trials[some], trials[others])
    np.testing.assert_array_equal(apart, together[np.ix_(some, others)])
