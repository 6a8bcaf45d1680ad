import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linprog
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.stats import f_oneway

import neurodyn as nd

pytestmark = pytest.mark.filterwarnings("error::neurodyn.NeurodynWarning")


def stationary(rng, n_trials=40, n_features=3, n_steps=20):
    return lfilter([1], [1, -0.8], rng.normal(size=(n_trials, n_features, n_steps + 40)))[..., 40:]


def labelled(values, sfreq=50):
    return nd.from_array(values, sfreq=sfreq, side=np.resize(["left", "right"], len(values)))


def circles(rng, n_trials=12, turn=0.2):
    phase = np.linspace(0, 2 * np.pi, n_trials, endpoint=False)[:, None] + turn * np.arange(15)
    axes, _ = np.linalg.qr(rng.normal(size=(5, 2)))
    return axes @ np.stack([np.cos(phase), np.sin(phase)], axis=1)


def test_rotation_of_circles_and_of_decay_in_closed_form(rng):
    result = nd.rotation_index(labelled(circles(rng)), n_surrogates=99)
    assert float(result) == pytest.approx(np.cos(0.2 / 2))
    assert result["p_value"] <= 0.02
    decay = rng.normal(size=(12, 3, 1)) * 0.9 ** np.arange(15)
    assert float(nd.rotation_index(labelled(decay))) == pytest.approx(0, abs=1e-9)
    shifted = labelled(circles(rng) + 9)
    assert float(nd.rotation_index(shifted, center=True)) == pytest.approx(np.cos(0.2 / 2))


def test_rotation_equals_a_loop_over_trials_of_unequal_length(rng):
    values = circles(rng) + 0.1 * rng.normal(size=(12, 5, 15)) + 1
    lengths = rng.integers(5, 16, 12)
    trials = [own[:, :length].T for own, length in zip(values, lengths, strict=True)]
    eigenvalues = np.linalg.eigvals(sum(np.diff(x, axis=0).T @ x[:-1] for x in trials))
    eigenvalues = np.array(sorted(eigenvalues, key=abs, reverse=True))
    expected = abs(eigenvalues[:2].imag).sum() / abs(eigenvalues).sum()
    padded = np.where(np.arange(15) < lengths[:, None, None], values, np.nan)
    assert expected > 0.5
    assert float(nd.rotation_index(labelled(padded))) == pytest.approx(expected)


def test_rotation_of_a_pseudopopulation_is_that_of_its_condition_means(rng):
    means, sessions = circles(rng), []
    for units, repeats in ((slice(2), 2), (slice(2, 5), 3)):
        start = rng.permutation(np.arange(12 * repeats) % 12)
        sessions.append(nd.from_array(means[start, units], sfreq=50, start=start))
    assert float(nd.rotation_index(sessions, by="start")) == pytest.approx(np.cos(0.1))
    sessions[0] = sessions[0][sessions[0]["start"].values > 0]
    with pytest.warns(nd.NeurodynWarning, match='did not count: "0"'):
        found = nd.rotation_index(sessions, by="start")
    assert float(found) == pytest.approx(float(nd.rotation_index(labelled(means[1:]))))


def test_rotation_surrogates_do_not_depend_on_the_block_size(rng, monkeypatch):
    activity = labelled(stationary(rng))
    whole = nd.rotation_index(activity, n_surrogates=30)
    monkeypatch.setattr("neurodyn.latent.rotation._VALUES_PER_BLOCK", 63)
    xr.testing.assert_allclose(nd.rotation_index(activity, n_surrogates=30), whole)


def test_lyapunov_equals_a_loop(rng):
    values = stationary(rng)
    values[:10, :, 14:] = np.nan
    result = nd.lyapunov_exponent(labelled(values), "side", n_surrogates=0)
    for start in range(15):
        trials = values[1::2, :, start : start + 6]
        trials = trials[~np.isnan(trials).any(axis=(1, 2))]
        apart = cdist(trials[..., 0], trials[..., 0]) + np.diag(np.full(len(trials), np.inf))
        logs = np.log(np.linalg.norm(trials - trials[apart.argmin(axis=1)], axis=1)).mean(axis=0)
        found = result.sel(condition="right").isel(time=start)
        assert found["exponent"].item() == pytest.approx(np.polyfit(np.arange(6) / 50, logs, 1)[0])
        assert found["n_pairs"] == len(trials)


def test_lyapunov_of_the_logistic_map_is_log_two(rng):
    states = [rng.random(2000)]
    for _ in range(16):
        states.append(4 * states[-1] * (1 - states[-1]))
    activity = nd.from_array(np.transpose(states)[:, None, 8:], sfreq=1)
    result = nd.lyapunov_exponent(activity, horizon=3, n_surrogates=0)
    assert result["exponent"].mean().item() == pytest.approx(np.log(2), abs=0.02)


def test_lyapunov_surrogates_hold_the_bias_and_show_a_planted_convergence(rng):
    values = stationary(rng, 100, n_steps=40) * np.exp(-0.3 * np.maximum(np.arange(40) - 25, 0))
    result = nd.lyapunov_exponent(labelled(values), n_surrogates=99).isel(condition=0)
    early, late = result.isel(time=slice(20)).mean(), result.isel(time=slice(25, None))
    assert early["exponent"] > 5
    assert early["exponent"].item() == pytest.approx(early["null_mean"].item(), rel=0.1)
    assert (late["exponent"] - late["null_mean"]).mean().item() == pytest.approx(-15, rel=0.1)
    assert (late["p_value"] == 0.01).all()


def test_lyapunov_surrogates_hold_the_bias_of_sparse_spikes(rng):
    # Trials without a spike nearly coincide, which any surrogate that moves them would undo.
    rates = gaussian_filter1d(rng.poisson(0.1, (200, 3, 60)).astype(float), 2)[..., 10:50]
    with pytest.warns(nd.NeurodynWarning, match="distance of zero"):
        result = nd.lyapunov_exponent(labelled(rates)).mean()
    assert result["exponent"] > 15
    assert result["exponent"].item() == pytest.approx(result["null_mean"].item(), rel=0.04)


def test_lyapunov_warns_of_the_ends_of_smoothed_trials(rng):
    latents = nd.LDS(2).fit_transform(labelled(stationary(rng)))
    with pytest.warns(nd.NeurodynWarning, match="near a trial's ends"):
        nd.lyapunov_exponent(latents, n_surrogates=0)
    assert not nd.lyapunov_exponent(nd.crop(latents, (0.1, 0.3)), n_surrogates=0).notes


def test_hull_overlap_equals_linear_programming(rng):
    def inside(point, corners):
        rows = np.vstack([corners.T, np.ones(len(corners))])
        return linprog(np.zeros(len(corners)), A_eq=rows, b_eq=[*point, 1]).success

    values = rng.normal(size=(50, 6, 1))
    values[::2, [1, 3, 4]] += 1
    result = nd.hull_overlap(labelled(values), "side", n_permutations=0)
    points = values[:, result["selected"].values, 0]
    expected = np.mean([inside(p, points[::2]) and inside(p, points[1::2]) for p in points])
    separation = f_oneway(values[::2, :, 0], values[1::2, :, 0]).statistic
    assert set(np.flatnonzero(result["selected"])) == set(np.argsort(separation)[-3:])
    assert 0 < expected == result["overlap"].item()


def test_hulls_part_when_the_conditions_do(rng):
    values = stationary(rng, 120, 7)
    values[::2, 5, 10:] += 15
    result = nd.hull_overlap(labelled(values), "side", n_permutations=99)
    np.testing.assert_allclose(result["time"], [0.08, 0.18, 0.28, 0.38])
    assert result["selected"].sel(channel="ch5")
    assert (result["overlap"][:2] > 0.5).all()
    assert (result["overlap"][2:] == 0).all()
    assert (result["p_value"][2:] == 0.01).all()


def test_hull_shuffles_repeat_the_selection(rng):
    # The best of 100 features overlaps less than any one; shuffles that kept it would overlap more.
    results = [
        nd.hull_overlap(
            labelled(rng.normal(size=(20, 100, 1))), "side", n_latents=1, n_permutations=19
        )
        for _ in range(60)
    ]
    assert abs(np.mean([own["overlap"] - own["null_mean"] for own in results])) < 0.06


ANALYSES = {
    "rotation": lambda a, count: nd.rotation_index(a, n_surrogates=count),
    "lyapunov": lambda a, count: nd.lyapunov_exponent(a, "side", n_surrogates=count),
    "hulls": lambda a, count: nd.hull_overlap(
        a, "side", n_latents=2, step=0.2, n_permutations=count
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_false_alarms_stay_near_the_nominal_rate(rng, name):
    found = [ANALYSES[name](labelled(stationary(rng)), 19)["p_value"].min() for _ in range(100)]
    assert np.mean(np.array(found) <= 0.05) < 0.11
    assert np.mean(np.array(found) <= 0.5) > 0.2


@pytest.mark.parametrize("name", ANALYSES)
def test_ensembles_equal_their_members_and_can_be_saved(rng, name, tmp_path):
    members = [labelled(stationary(rng)) for _ in range(2)]
    members[1][:, 0] = 0
    with pytest.warns(nd.NeurodynWarning, match="ch0"):
        found = ANALYSES[name](xr.concat(members, "model"), 9)
    xr.testing.assert_allclose(
        found.isel(model=0).drop_vars("model"), ANALYSES[name](members[0], 9)
    )
    assert found["p_value"].notnull().all()
    nd.save(found, tmp_path / "result.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "result.nc"), found)


def test_pseudo_trials_join_trials_of_one_condition(rng):
    sessions = [stationary(rng, count, 1) for count in (40, 60, 50)]
    sessions[1][::2] += 50
    sessions = [labelled(values)[rng.permutation(len(values))] for values in sessions]
    with pytest.warns(nd.NeurodynWarning, match="pseudo-trials"):
        hulls = nd.hull_overlap(sessions, "side", n_permutations=19)
    assert (hulls["overlap"] == 0).all()
    assert (hulls["n_trials"] == 40).all()
    with pytest.warns(nd.NeurodynWarning, match="pseudo-trials"):
        assert (nd.lyapunov_exponent(sessions, "side", n_surrogates=0)["n_pairs"] == 20).all()


def test_bad_input_is_named(rng):
    activity = labelled(stationary(rng))
    for call, message in [
        (lambda: nd.rotation_index(activity[:, :1]), "two features"),
        (lambda: nd.rotation_index(activity * np.inf), "infinite"),
        (lambda: nd.lyapunov_exponent(activity, horizon=100), "shorter than the data"),
        (lambda: nd.lyapunov_exponent(activity, horizon=0.001), "one time step"),
        (lambda: nd.lyapunov_exponent(activity[:6], "side"), "5 trials"),
        (lambda: nd.lyapunov_exponent(activity * 0), "constant"),
        (lambda: nd.hull_overlap(activity[:6], "side"), "more than 3"),
        (lambda: nd.hull_overlap(activity[::2], "side"), "two or more"),
        (lambda: nd.hull_overlap(activity, "sied"), 'Did you mean "side"'),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            call()


def test_a_mean_that_trials_drop_out_of_is_reported():
    values = np.random.default_rng(0).normal(size=(12, 3, 8))
    values[::2, :, 5:] = np.nan
    activity = nd.from_array(values, sfreq=10, short=[1, 0] * 6, half=[0] * 6 + [1] * 6)
    assert nd.rotation_index(activity, by="short").attrs["notes"] == []
    with pytest.warns(nd.NeurodynWarning, match="mean jumps"):
        nd.rotation_index(activity, by="half")


def test_an_ensemble_lists_what_any_model_left_out():
    activity = nd.from_array(np.random.default_rng(0).normal(size=(20, 4, 8)), sfreq=10)
    ensemble = activity.expand_dims(model=3).copy()
    ensemble[0, :, 0] = ensemble[1:, :, 1] = 0
    with pytest.warns(nd.NeurodynWarning, match="constant"):
        dropped = nd.lyapunov_exponent(ensemble, n_surrogates=0).attrs["dropped"]
    assert {entry["name"]: entry["reason"] for entry in dropped} == {
        "ch0": "constant, in 1 of 3 models",
        "ch1": "constant, in 2 of 3 models",
    }
