import numpy as np
import pytest
import xarray as xr
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import StratifiedKFold

import neurodyn as nd
from neurodyn.decoding.clusters import cluster_p_values
from neurodyn.decoding.lda import discriminant
from neurodyn.decoding.lda_kernel import discriminants


def session(rng, n_trials=60, n_channels=5, n_steps=8, effect=0.0, start=4):
    side = rng.permutation(np.arange(n_trials) % 3 == 0)
    values = rng.normal(size=(n_trials, n_channels, n_steps))
    values[side, 0, start:] += effect
    return nd.from_array(values, sfreq=10, side=np.where(side, "left", "right"))


def fitted(values, codes, shrinkage):
    observed, trials = np.ones(values.shape[:2], bool), np.arange(len(codes))
    amount = -1.0 if shrinkage == "auto" else shrinkage
    return discriminants(values, observed, codes, codes.max() + 1, trials, amount)


@pytest.mark.parametrize("shrinkage", ["auto", 0.3, 1.0])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("n_features", [1, 7, 60])
@pytest.mark.parametrize("counts", [(15, 15), (25, 9, 6), (12, 2, 1)])
def test_the_kernel_equals_the_plain_discriminant(rng, counts, n_features, sparse, shrinkage):
    codes = rng.permutation(np.repeat(range(len(counts)), counts))
    shape = (3, len(codes), n_features)
    values = rng.poisson(0.2, shape) / 0.15 if sparse else 100 + rng.normal(size=shape).cumsum(2)
    for samples, weights, intercepts in zip(values, *fitted(values, codes, shrinkage), strict=True):
        plain_weights, plain_intercepts = discriminant(samples, codes, shrinkage, balance=True)
        np.testing.assert_allclose(weights, plain_weights, rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(np.diff(intercepts), np.diff(plain_intercepts), 1e-7, 1e-9)


@pytest.mark.parametrize("n_features", [6, 70])
def test_weights_equal_scikit_learns(rng, n_features):
    codes = np.repeat([0, 1, 2], [20, 14, 9])
    values = rng.normal(size=(1, 43, n_features)) @ rng.normal(size=(n_features, n_features))
    (weights,), _ = fitted(values, codes, "auto")
    peer = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(values[0], codes)
    np.testing.assert_allclose(np.diff(weights, axis=0), np.diff(peer.coef_, axis=0), atol=1e-7)


def test_generalisation_equals_a_scikit_learn_loop(rng):
    codes = np.arange(60) % 3
    values = rng.normal(size=(60, 6, 4)) + codes[:, None, None] * rng.normal(size=(6, 4)) / 2
    predicted = np.empty((4, 4, 60), int)
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(codes, codes):
        for step in range(4):
            peer = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
            peer.fit(values[train, :, step], codes[train])
            predicted[step][:, test] = [peer.predict(values[test, :, t]) for t in range(4)]
    expected = [[balanced_accuracy_score(codes, own) for own in row] for row in predicted]
    result = nd.decode_over_time(nd.from_array(values, sfreq=10), codes, generalize=True)
    np.testing.assert_allclose(result["generalization"].transpose("train_time", "time"), expected)
    np.testing.assert_allclose(result["accuracy"], np.diag(expected))


@pytest.mark.parametrize("options", [{}, {"cv": "loo", "groups": np.arange(60) // 15}])
def test_each_step_and_shuffle_equals_decode(rng, options):
    activity = session(rng, n_steps=3, effect=1, start=1)
    result = nd.decode_over_time(activity, "side", n_permutations=19, **options)
    for step in range(3):
        alone = nd.decode(
            activity.isel(time=[step]), "side", classifier=nd.LDA(), n_permutations=19, **options
        )
        assert result["accuracy"][step] == pytest.approx(alone["accuracy"].item())
        np.testing.assert_allclose(result["null_accuracy"][:, step], alone["null_accuracy"])


def test_a_code_that_flips_generalises_below_chance(rng):
    activity = session(rng, n_trials=90, effect=8, start=2)
    activity[:, :, 5:] *= -1
    result = nd.decode_over_time(activity, "side", generalize=True, n_permutations=99)
    assert (result["p_value"][2:] == 0.01).all()
    assert (result["generalization"][2:5, 5:] <= 0.5).all()
    assert result["generalization_significant"][2:5, 2:5].all()
    assert not result["generalization_significant"][2:5, 5:].any()


def test_many_features_and_unequal_classes_stay_at_chance(rng):
    result = nd.decode_over_time(session(rng, n_channels=150, n_steps=300), "side")
    assert result["accuracy"].mean() == pytest.approx(0.5, abs=0.015)
    missed = (result["accuracy_low"] > 0.5) | (result["accuracy_high"] < 0.5)
    assert missed.mean() < 0.075


def test_cluster_test_rejects_exactly_its_share_of_exchangeable_curves(rng):
    curves = rng.normal(size=(40, 30)).cumsum(axis=1)
    smallest = [cluster_p_values(np.roll(curves, -real, axis=0)).min() for real in range(40)]
    assert np.sort(smallest)[:4] == pytest.approx([0.025, 0.05, 0.075, 0.1])


def test_false_positives_are_near_alpha():
    found = [
        nd.decode_over_time(
            session(np.random.default_rng(seed), 30, 3, 6), "side", n_permutations=9, alpha=0.2
        )["significant"].any()
        for seed in range(150)
    ]
    assert 0.1 < np.mean(found) < 0.3


def test_each_step_uses_the_trials_that_reach_it(rng):
    activity = session(rng, effect=9, start=0)
    activity[:15, :, 4:] = np.nan
    activity[activity["side"] == "left", :, 7] = np.nan
    with pytest.warns(nd.NeurodynWarning, match="NaN at 1 time step"):
        result = nd.decode_over_time(activity, "side", n_permutations=19)
    assert result["n_trials"].values.tolist() == [60] * 4 + [45] * 3 + [0]
    np.testing.assert_array_equal(result["accuracy"], [1] * 7 + [np.nan])
    assert result["significant"].values.tolist() == [True] * 7 + [False]


def test_silent_and_unobserved_channels_are_named_and_change_nothing(rng):
    activity = session(rng, effect=1).assign_coords(channel=list("abcde"))
    activity[:, 3], activity[:, 4] = 0.1, np.nan
    with pytest.warns(nd.NeurodynWarning):
        result = nd.decode_over_time(activity, "side")
    assert [entry["name"] for entry in result.attrs["dropped"]] == ["e"]
    assert result.attrs["notes"][0].endswith("every trial: d.")
    expected = nd.decode_over_time(activity[:, :3], "side")["accuracy"]
    np.testing.assert_allclose(result["accuracy"], expected)


def test_models_keep_their_own_labels(rng):
    members = [session(rng, effect=2), session(rng)]
    ensemble = xr.concat(members, "model", coords="different", compat="equals")
    result = nd.decode_over_time(ensemble, "side")
    for model, member in enumerate(members):
        expected = nd.decode_over_time(member, "side")["accuracy"]
        np.testing.assert_array_equal(result["accuracy"].isel(model=model), expected)


def test_sessions_become_a_pseudopopulation(rng):
    sessions = [session(rng, 75, effect=2), session(rng, 90, effect=2)]
    result = nd.decode_over_time(sessions, "side")
    resampled = nd.decode_pseudopopulation(sessions, "side", n_permutations=0)
    xr.testing.assert_equal(result["accuracy"], resampled["accuracy"].mean("resample"))
    with pytest.raises(nd.NeurodynError, match="separate sessions"):
        nd.decode_over_time(sessions, "side", groups="side")


@pytest.mark.parametrize("options", [{}, {"generalize": True, "n_permutations": 19}])
def test_results_save_and_plot(rng, tmp_path, options):
    result = nd.decode_over_time(session(rng, effect=3), "side", **options)
    nd.save(result, tmp_path / "result.nc")
    loaded = nd.load(tmp_path / "result.nc")
    xr.testing.assert_identical(loaded, result)
    np.testing.assert_array_equal(nd.plot(loaded).axes[0].lines[0].get_ydata(), result["accuracy"])


def test_threads_change_nothing(rng, monkeypatch):
    activity, results = session(rng), []
    for count in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        results.append(nd.decode_over_time(activity, "side", n_permutations=19))
    xr.testing.assert_identical(*results)


def test_doubtful_input_is_noted(rng):
    activity = session(rng)
    with pytest.warns(nd.NeurodynWarning, match="Use 19 or more"):
        nd.decode_over_time(activity, "side", n_permutations=5)
    with pytest.warns(nd.NeurodynWarning, match="exact copy"):
        nd.decode_over_time(xr.concat([activity, activity], "trial"), "side")


@pytest.mark.parametrize(
    ("fill", "options", "message"),
    [
        (np.inf, {}, "Infinite values"),
        (np.nan, {}, "only NaN"),
        (None, {"shrinkage": 2}, "shrinkage=2"),
        (None, {"alpha": 5}, "alpha=5"),
        (None, {"cv": 30}, "needs 30 trials"),
    ],
)
def test_bad_input_is_refused(rng, fill, options, message):
    activity = session(rng) if fill is None else xr.full_like(session(rng), fill)
    with pytest.raises(nd.NeurodynError, match=message):
        nd.decode_over_time(activity, "side", **options)


def test_nothing_is_called_insignificant_that_was_not_tested(rng):
    activity = nd.from_array(rng.standard_normal((20, 2, 3)), sfreq=1, choice=np.arange(20) % 2)
    result = nd.decode_over_time(activity, "choice", generalize=True)
    assert not [name for name in result if "significant" in name]
    assert nd.plot(result).axes


def test_sharing_the_steps_between_threads_changes_no_bit(rng, monkeypatch):
    values = rng.normal(size=(60, 40, 61))
    values[:7, :, 50:] = np.nan
    activity = nd.from_array(values, sfreq=100, side=np.arange(60) % 3)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = nd.decode_over_time(activity, "side")
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert nd.decode_over_time(activity, "side").identical(alone)
