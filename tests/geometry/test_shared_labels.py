"""Every analysis reads labels, and pairs results, in the same way."""

import numpy as np
import pytest
import xarray as xr

import neurodyn as nd


def noise(seed=0, **labels):
    values = np.random.default_rng(seed).normal(size=(60, 5, 4))
    return nd.from_array(values, sfreq=10, **labels)


def test_rounding_does_not_split_a_class():
    level = np.tile([0.1, 0.2, 0.3], 20)
    rough = np.where(np.arange(60) < 30, level, 0.1 * np.tile([1, 2, 3], 20))
    assert len(set(rough)) == 4
    found, expected = (nd.anova_selectivity(noise(p=own), "p") for own in (rough, level))
    xr.testing.assert_equal(found, expected)


def test_sessions_of_different_precision_share_their_classes():
    level, x = np.tile([0.1, 0.2, 0.3], 20), np.arange(60.0)
    single = noise(1, x=x).assign_coords(p=("trial", level.astype("float32")))
    fit = nd.regress([noise(p=level, x=x), single], "x", by="p")
    assert fit["trial_type"].values.tolist() == [0.1, 0.2, 0.3]
    assert (fit["n_trials"] == 20).all()


@pytest.mark.parametrize("prefer", [None, True, 1])
def test_true_is_preferred_though_its_column_has_a_gap(prefer):
    rates = np.array([5.0, 6, 1, 2, 3]).reshape(5, 1, 1)
    activity = nd.from_array(rates, sfreq=1, won=[True, True, False, False, None])
    with pytest.warns(nd.NeurodynWarning, match="Missing labels"):
        assert nd.roc_preference(activity, "won", prefer=prefer)["auc"].item() == 1


def test_labels_are_found_in_any_letter_case_and_alone_in_a_list():
    activity = noise(side=["l", "r"] * 30, a=np.arange(60.0), b=np.arange(60) % 7)
    xr.testing.assert_equal(nd.rdm(activity, "Side"), nd.rdm(activity, "side"))
    xr.testing.assert_equal(
        nd.ccm(activity, np.array(["a", "b"]), by=["Side"], covariates=None),
        nd.ccm(activity, ["a", "b"], by="side"),
    )


def test_times_that_differ_by_rounding_are_paired():
    activity = noise(a=np.arange(60.0), b=np.arange(60) % 7)
    shifted = activity.assign_coords(time=activity["time"] - 1e-16)
    assert nd.ccm_distance(*(nd.ccm(own, ["a", "b"]) for own in (activity, shifted))) == 0
    angles = nd.axis_angle(nd.regress(activity, "a"), nd.regress(shifted, "a"))
    assert angles.values.tolist() == [0] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda own: nd.ccm(own, "k", onsets=[1]), "onsets must map"),
        (lambda own: nd.ccm(own, "k", onsets={"k": None}), "onsets: no phase"),
        (lambda own: nd.rdm(own, "k", metric="crossnobis", noise=["x"]), "precision matrix"),
        (lambda own: nd.plot(nd.rdm(own, "k").isel(condition=[0, 1])), "same names"),
        (lambda own: nd.fit_psychometric([[1, 2], [1]], [0, 1]), "no array of numbers"),
    ],
)
def test_odd_arguments_are_named(call, message):
    with pytest.raises(nd.NeurodynError, match=message):
        call(noise(k=np.arange(60) % 5))


def test_similarities_and_ceilings_are_drawn():
    first, second = (nd.rdm(noise(seed, k=np.arange(60) % 5), "k") for seed in (0, 1))
    similarity, ceiling = nd.compare_rdms(first, second), nd.noise_ceiling([first, second])
    for result, heights in ((similarity, [similarity]), (ceiling, ceiling.to_dataarray())):
        bars = nd.plot(result).axes[0].patches
        assert [bar.get_height() for bar in bars] == [float(height) for height in heights]
    movie = nd.compare_rdms(nd.rdm(noise(k=np.arange(60) % 5), "k", over_time=True), second)
    np.testing.assert_array_equal(nd.plot(movie).axes[0].lines[0].get_ydata(), movie)
