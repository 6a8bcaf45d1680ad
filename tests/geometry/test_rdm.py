import numpy as np
import pytest
import rsatoolbox
import xarray as xr
from rsatoolbox.data.noise import prec_from_residuals
from scipy.spatial.distance import pdist, squareform
from scipy.stats import zscore

import neurodyn as nd

pytestmark = pytest.mark.filterwarnings("error::neurodyn.NeurodynWarning")
METRICS = ["correlation", "euclidean", "squared_euclidean", "crossnobis"]


def simulated(rng, repeats=6, n_channels=7, n_steps=4):
    """Five conditions in shuffled order, with correlated noise around a large offset."""
    item = np.concatenate([rng.permutation(5) for _ in range(repeats)])
    mixing = np.eye(n_channels) + 0.5 * rng.normal(size=(n_channels, n_channels))
    noise = mixing @ rng.normal(size=(len(item), n_channels, n_steps))
    values = 20 + rng.normal(size=(5, n_channels, 1))[item] + noise
    return nd.from_array(values, sfreq=10, item=item, run=np.arange(len(item)) // 10)


def peer(activity, method, **options):
    labels = {name: activity[name].values for name in ("item", "run")}
    data = rsatoolbox.data.Dataset(activity.values.mean(axis=-1), obs_descriptors=labels)
    return rsatoolbox.rdm.calc_rdm(data, method, "item", **options).get_matrices()[0]


def means(activity):
    return activity.mean("time").groupby("item").mean().transpose("item", ...).values


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)


def test_plain_metrics_equal_rsatoolbox(rng):
    activity = simulated(rng).isel(trial=slice(27))
    close(nd.rdm(activity, "item"), peer(activity, "correlation"))
    close(nd.rdm(activity, "item", metric="squared_euclidean"), peer(activity, "euclidean"))
    close(nd.rdm(activity, "item", metric="euclidean") ** 2 / 7, peer(activity, "euclidean"))


def test_crossnobis_equals_rsatoolbox(rng):
    activity = simulated(rng)
    ours = nd.rdm(activity, "item", metric="crossnobis", cv=6, noise="none")
    close(ours, peer(activity, "crossnobis"))
    uneven = activity.isel(trial=slice(27))
    precision = np.linalg.inv(np.cov(rng.normal(size=(7, 20))))
    ours = nd.rdm(uneven, "item", metric="crossnobis", cv="run", noise=precision)
    close(ours, peer(uneven, "crossnobis", cv_descriptor="run", noise=precision))


@pytest.mark.parametrize(
    ("noise", "theirs"), [("shrinkage", "shrinkage_diag"), ("diagonal", "diag")]
)
def test_estimated_noise_equals_rsatoolbox_on_the_training_trials(rng, noise, theirs):
    activity, expected = simulated(rng), []
    for run in range(3):
        tested = activity["run"].values == run
        training = activity[~tested]
        residuals = training.values.mean(axis=-1) - means(training)[training["item"].values]
        precision = prec_from_residuals(residuals, dof=20 - 5, method=theirs)
        halves = activity.assign_coords(run=("trial", tested.astype(int)))
        expected.append(peer(halves, "crossnobis", cv_descriptor="run", noise=precision))
    ours = nd.rdm(activity, "item", metric="crossnobis", cv="run", noise=noise)
    close(ours, np.mean(expected, axis=0))


@pytest.mark.parametrize("noise", ["shrinkage", "diagonal"])
def test_crossnobis_is_zero_on_average_without_an_effect(rng, noise):
    values = 5 + rng.normal(size=(13, 10, 3000)) + rng.normal(size=(13, 1, 3000))
    activity = nd.from_array(values, sfreq=10, item=[0] * 8 + [1] * 5)
    found = nd.rdm(activity, "item", metric="crossnobis", noise=noise, over_time=True)[:, 0, 1]
    assert abs(found.mean()) < 3 * found.std() / np.sqrt(3000)


@pytest.mark.parametrize("metric", METRICS)
def test_times_and_models_equal_a_loop(rng, metric, monkeypatch):
    monkeypatch.setattr("neurodyn.geometry.rdm._VALUES_PER_BLOCK", 2000)
    members = [simulated(rng) for _ in range(3)]
    ensemble = xr.concat(members, "model", coords="different", compat="equals")
    assert ensemble["item"].dims == ("model", "trial")
    found = nd.rdm(ensemble, "item", metric=metric, over_time=True, window=(0.1, 0.3))
    assert found.dims == ("model", "time", "condition", "other_condition")
    for model, member in enumerate(members):
        for step, window in enumerate([(0.1, 0.2), (0.2, 0.3)]):
            close(found[model, step], nd.rdm(member, "item", metric=metric, window=window))


def test_bands_are_features(rng):
    activity = simulated(rng, n_channels=6)
    halves = [activity[:, start::2].assign_coords(channel=list("abc")) for start in (0, 1)]
    close(nd.rdm(xr.concat(halves, "band"), "item"), nd.rdm(activity, "item"))


def test_sessions_are_joined_by_label(rng):
    sessions = [simulated(rng, repeats, n_channels=3) for repeats in (4, 6)]
    expected = squareform(pdist(zscore(np.hstack([means(s) for s in sessions])), "correlation"))
    sessions[1]["item"] = sessions[1]["item"].astype(str)
    close(nd.rdm(sessions, "item", standardize=True), expected)
    each = [nd.rdm(session, "item", metric="crossnobis").values for session in sessions]
    close(
        nd.rdm(sessions, "item", metric="crossnobis", cv=4),
        (nd.rdm(sessions[1], "item", metric="crossnobis", cv=4).values + each[0]) / 2,
    )


def test_a_condition_that_one_session_lacks_uses_the_other_features(rng):
    whole, other = simulated(rng), simulated(rng)
    sessions = [whole, other[other["item"].values != 2]]
    for metric, scale in [("correlation", 1), ("euclidean", np.sqrt(2))]:
        with pytest.warns(nd.NeurodynWarning, match="features that both have"):
            found = nd.rdm(sessions, "item", metric=metric)
        close(found[2], scale * squareform(pdist(means(whole), metric))[2])
        close(found[0, 1], pdist(np.hstack([means(whole), means(other)]), metric)[0])


def test_several_labels_and_values_that_differ_by_rounding(rng):
    size = [0.3, 0.1 * 3, 10, 10, 2, 2]
    activity = nd.from_array(
        rng.normal(size=(6, 4, 1)), sfreq=1, size=size, condition=list("aaabbb")
    )
    found = nd.rdm(activity, ["size", "condition"])
    assert found["condition"].values.tolist() == ["0.3, a", "2, b", "10, a", "10, b"]
    assert found["size"].values.tolist() == [0.3, 2, 10, 10]
    assert found["trial_condition"].values.tolist() == list("abab")


def test_silent_units_are_reported_and_spoil_nothing(rng):
    activity = simulated(rng).isel(trial=slice(27))
    activity[:, 0], activity[:, 1] = 0, 0.1
    for options in ({"standardize": True}, {"metric": "crossnobis"}):
        with pytest.warns(nd.NeurodynWarning, match="ch0.*ch1"):
            found = nd.rdm(activity, "item", **options)
        close(found, nd.rdm(activity[:, 2:], "item", **options))
        assert [entry["name"] for entry in found.attrs["dropped"]] == ["ch0", "ch1"]
    with pytest.warns(nd.NeurodynWarning, match="stay in the RDM: ch0, ch1"):
        close(nd.rdm(activity, "item"), peer(activity, "correlation"))


def test_one_dead_model_leaves_the_others_alone(rng):
    activity = simulated(rng)
    with pytest.warns(nd.NeurodynWarning) as caught:
        found = nd.rdm(xr.concat([activity, activity * 0], "model"), "item")
    assert "10 of 20 distances are NaN" in str(caught[0].message)
    close(found[0], nd.rdm(activity, "item"))


def test_unobserved_trials_and_missing_labels_do_not_count(rng):
    activity = simulated(rng)
    expected = nd.rdm(activity[2:], "item")
    activity[0] = np.nan
    activity["item"] = activity["item"].where(activity["trial"] != 1)
    with pytest.warns(nd.NeurodynWarning, match="1 trial with no item"):
        close(nd.rdm(activity, "item"), expected)
    activity[5, :, 3] = np.nan
    with pytest.warns(nd.NeurodynWarning, match="part of the window"):
        close(nd.rdm(activity[2:], "item"), squareform(pdist(means(activity[2:]), "correlation")))


def test_saved_and_loaded(rng, tmp_path):
    found = nd.rdm(simulated(rng), ["item", "run"], over_time=True)
    nd.save(found, tmp_path / "rdm.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "rdm.nc"), found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "itme"}, 'Did you mean "item"'),
        ({"by": None}, "by must name a label"),
        ({"by": np.arange(30)}, "by must name a label"),
        ({"metric": "euclid"}, "Did you mean"),
        ({"window": (0, 9)}, "outside the data"),
        ({"metric": "crossnobis", "standardize": True}, "leak"),
        ({"metric": "crossnobis", "cv": 1}, "2 or more"),
        ({"metric": "crossnobis", "noise": np.eye(3)}, "7 by 7"),
        ({"metric": "crossnobis", "by": "trial"}, "two folds"),
        ({"metric": "crossnobis", "cv": "item"}, "two folds"),
    ],
)
def test_bad_settings_are_named(rng, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.rdm(simulated(rng), **{"by": "item"} | options)
