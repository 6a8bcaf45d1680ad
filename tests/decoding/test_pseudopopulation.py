import numpy as np
import pytest
import xarray as xr
from scipy import stats

import neurodyn as nd
from neurodyn.decoding.pools import gather
from neurodyn.decoding.pseudo_trials import Sampler

QUICK = {"n_resamples": 10, "n_permutations": 0}


def day(rng, n_each=30, n_channels=1, n_steps=2, effect=0.0, shared=0.0):
    side = rng.permutation([0, 1] * n_each)
    values = rng.normal(size=(2 * n_each, n_channels, n_steps))
    values += shared * rng.normal(size=(2 * n_each, 1, n_steps))
    values[side == 1, :, -1] += effect
    return nd.from_array(values, sfreq=10, side=side)


def files_of(activity):
    return [activity.isel(channel=[index]) for index in range(activity.sizes["channel"])]


def numbered(rng, **options):
    """Each value is its trial's number."""
    activity = day(rng, **options)
    return activity * 0 + activity["trial"]


def sampler_of(sessions, n_trials=20, simultaneous=False):
    population = gather(dict(enumerate(sessions)), "side", n_trials)
    return Sampler(population.pools, 2, n_trials, 5, 1, simultaneous)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("n_trials", [20, 23])
def test_no_trial_is_on_both_sides_in_any_file_or_at_any_time(rng, n_trials, shuffled):
    activity = numbered(rng, n_each=50, n_channels=4, n_steps=3).transpose("trial", ...)
    activity[rng.choice(100, 15), :, 2] = np.nan
    whole, early, late, backward = files_of(activity)
    sampler = sampler_of([early[:80], late[20:], whole, backward[::-1]], n_trials)
    (pool,) = sampler.pools
    number = np.nanmax(pool.values, axis=(0, 2)).astype(int)
    for _ in range(30):
        codes = rng.permutation(pool.codes) if shuffled else pool.codes
        drawn = sampler.draw([codes], rng)
        assert np.isnan(drawn).mean() < 0.05
        for train, test in sampler.splits():
            assert not np.intersect1d(drawn[:, train], drawn[:, test]).size
        class_of = dict(zip(number, codes, strict=True))
        for column in drawn.transpose(0, 2, 1).reshape(-1, 2 * n_trials):
            seen = ~np.isnan(column)
            assert len(set(column[seen])) == seen.sum()
            assert [class_of[trial] for trial in column[seen]] == sampler.codes()[seen].tolist()


@pytest.mark.parametrize("simultaneous", [False, True])
def test_all_trials_are_drawn_equally_often(rng, simultaneous):
    sampler = sampler_of([numbered(rng, n_each=43, n_channels=2)], simultaneous=simultaneous)
    drawn = np.array([sampler.draw([sampler.pools[0].codes], rng)[0] for _ in range(600)])
    shares = np.bincount(drawn[..., 0].astype(int).ravel()) / 600
    np.testing.assert_allclose(shares, 20 / 43, atol=0.08)
    same_trial = (drawn[..., 0] == drawn[..., 1]).mean()
    assert same_trial == pytest.approx(1 if simultaneous else 5 / 43, abs=0.02)


def test_accuracy_nears_the_best_possible(rng):
    days = [day(rng, n_each=2000, effect=1) for _ in range(4)]
    result = nd.decode_pseudopopulation(days, "side", n_trials=200, **QUICK)
    assert result["accuracy"].dims == ("resample", "time")
    np.testing.assert_allclose(
        result["accuracy"].mean("resample"), [0.5, stats.norm.cdf(1)], atol=0.035
    )


def test_noise_stays_at_chance_with_no_trial_to_spare(rng):
    days = [day(rng, n_each=20, n_channels=10, n_steps=100) for _ in range(5)]
    result = nd.decode_pseudopopulation(days, "side", **QUICK)
    assert result["accuracy"].mean() == pytest.approx(0.5, abs=0.025)


def test_splitting_a_recording_into_files_changes_nothing(rng):
    days = [day(rng, n_channels=3, effect=1), day(rng, n_channels=2, effect=1)]
    options = {"n_resamples": 3, "n_permutations": 19, "generalize": True}
    whole = nd.decode_pseudopopulation(days, "side", **options)
    split = nd.decode_pseudopopulation([*files_of(days[0]), *files_of(days[1])], "side", **options)
    xr.testing.assert_equal(whole, split)
    assert "5 sessions are 2 recordings" in split.attrs["notes"][0]


def test_clusters_are_calibrated_where_rank_sums_are_not():
    options = {"n_trials": 10, "cv": 2, "alpha": 0.1, "n_permutations": 9, "n_null_resamples": 4}
    found = []
    for seed in range(150):
        activity = day(np.random.default_rng(seed), 15, n_channels=6, n_steps=1, shared=2)
        result = nd.decode_pseudopopulation(activity, "side", n_resamples=4, seed=seed, **options)
        found.append(result["significant"].item())
    assert 0.02 < np.mean(found) < 0.16

    noise = day(np.random.default_rng(0), n_channels=6, n_steps=200)
    with pytest.warns(nd.NeurodynWarning, match="too small"):
        result = nd.decode_pseudopopulation(noise, "side", test="ranksum")
    assert result["significant"].mean() > 0.05
    peer = stats.mannwhitneyu(
        result["accuracy"][:, 0].round(6),
        result["null_accuracy"][:, 0].round(6),
        alternative="greater",
    )
    assert result["p_value"][0] == pytest.approx(peer.pvalue)


def test_scarce_and_silent_units_are_reported(rng):
    full = day(rng, effect=9)
    days = {
        "full": full,
        "short": day(rng, n_each=19),
        "one-sided": full[full["side"] == 0],
        "silent": day(rng) * 0,
    }
    with pytest.warns(nd.NeurodynWarning):
        result = nd.decode_pseudopopulation(days, "side", **QUICK)
    reasons = {entry["name"].split("/")[0]: entry["reason"] for entry in result.attrs["dropped"]}
    assert reasons == {
        "short": '19 trials of "0", fewer than n_trials=20',
        "one-sided": '0 trials of "1", fewer than n_trials=20',
    }
    assert "every trial: silent/" in result.attrs["notes"][0]
    assert result["n_channels"] == 2
    assert (result["accuracy"][:, 1] == 1).all()


def test_steps_that_too_few_trials_reach_are_nan(rng):
    days = [day(rng, n_each=40, n_steps=3) for _ in range(3)]
    for activity in days:
        activity += 9 * activity["side"]
        activity[:20, :, 1:] = np.nan
    days[0][:60, :, 2] = np.nan
    with pytest.warns(nd.NeurodynWarning, match="NaN at 1 time step"):
        result = nd.decode_pseudopopulation(
            days, "side", n_resamples=3, n_permutations=19, generalize=True
        )
    np.testing.assert_array_equal(result["accuracy"][0], [1, 1, np.nan])
    assert result["n_trials"].values.tolist() == [40, 40, 0]
    assert result["significant"].values.tolist() == [True, True, False]
    assert result["generalization"].notnull().sum() == 4


def test_classes_match_by_label_and_bands_are_features(rng):
    days = [day(rng, effect=9), day(rng, effect=9)]
    days = [xr.concat([own[..., ::-1].values + 0 * own, own], "band") for own in days]
    days[1]["side"] = days[1]["side"].astype(str)
    result = nd.decode_pseudopopulation(days, "side", **QUICK)
    assert result["class"].values.tolist() == ["0", "1"]
    assert (result["accuracy"] == 1).all()


def test_models_save_and_plot(rng, tmp_path):
    members = [[day(rng, effect=effect) for _ in range(2)] for effect in (0, 3)]
    days = [
        xr.concat(own, "model", coords="different", compat="equals").assign_coords(model=[7, 3])
        for own in zip(*members, strict=True)
    ]
    result = nd.decode_pseudopopulation(days, "side", **QUICK)
    alone = nd.decode_pseudopopulation(members[1], "side", **QUICK)
    xr.testing.assert_equal(result.sel(model=3, drop=True), alone)
    nd.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "result.nc"), result)
    line = nd.plot(result.sel(model=3)).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), alone["accuracy"].mean("resample"))


def test_the_seed_alone_decides_each_resample(rng):
    days = [day(rng), day(rng)]
    many, few, other = (
        nd.decode_pseudopopulation(days, "side", n_resamples=n, n_permutations=0, seed=seed)
        for n, seed in ((8, 0), (4, 0), (4, 1))
    )
    xr.testing.assert_equal(many["accuracy"][:4], few["accuracy"])
    assert not few["accuracy"].equals(other["accuracy"])


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        ("side", {"n_trials": 31}, "the best has 30"),
        ("side", {"n_trials": 4}, "cannot fill cv=5"),
        ("side", {"cv": "loo"}, "whole number"),
        ("side", {"test": "clusters"}, 'Did you mean "cluster"'),
        ("sid", {}, "Session 0: No label"),
        (np.arange(60) % 2, {}, "name of a coordinate"),
    ],
)
def test_bad_input_is_refused(rng, label, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.decode_pseudopopulation([day(rng), day(rng)], label, **options)
