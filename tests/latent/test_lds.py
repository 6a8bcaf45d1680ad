import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.base import clone

import neurodyn as nd

ROTATION = 0.95 * np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
DYNAMICS = linalg.block_diag(ROTATION, 0.7)
both_noises = pytest.mark.parametrize("noise", ["diagonal", "full"])


def planted(rng, noise="diagonal", n_features=6):
    mixing = rng.normal(0, 0.3 if noise == "full" else 0, (n_features, n_features))
    return nd.LDS.from_parameters(
        dynamics=DYNAMICS,
        dynamics_noise=[0.1, 0.1, 0.5],
        emissions=rng.standard_normal((n_features, 3)),
        emission_noise=np.diag(rng.uniform(0.3, 1, n_features)) + mixing @ mixing.T,
        offset=rng.standard_normal(n_features),
        initial_mean=[1, -1, 0.5],
        sfreq=10,
    )


def with_lengths(activity, lengths):
    steps = np.arange(activity.sizes["time"])
    return activity.copy(data=np.where(steps < np.c_[lengths][..., None], activity, np.nan))


def with_holes(activity, rng, share=0.2):
    values = np.where(rng.random(activity.shape) < share, np.nan, activity)
    values[0, :, 2] = np.nan
    values[:, 0, -1] = activity[:, 0, -1]
    return activity.copy(data=values)


def exact_posterior(model, trial):
    """Condition the joint Gaussian of all latents and observations, with no recursion."""
    n_steps, k = trial.shape[1], len(model.dynamics_)
    powers = [np.linalg.matrix_power(model.dynamics_, n) for n in range(n_steps)]
    spread = np.block([[powers[t - s] * (t >= s) for s in range(n_steps)] for t in range(n_steps)])
    shocks = linalg.block_diag(model.initial_covariance_, *[model.dynamics_noise_] * (n_steps - 1))
    mean, covariance = spread[:, :k] @ model.initial_mean_, spread @ shocks @ spread.T
    observed = trial.T.ravel()
    seen = ~np.isnan(observed)
    emit = np.kron(np.eye(n_steps), model.emissions_)[seen]
    expected = emit @ mean + np.tile(model.offset_, n_steps)[seen]
    total = (
        emit @ covariance @ emit.T + np.kron(np.eye(n_steps), model.emission_noise_)[seen][:, seen]
    )
    gain = np.linalg.solve(total, emit @ covariance).T
    posterior = (covariance - gain @ emit @ covariance).reshape(n_steps, k, n_steps, k)
    return (
        (mean + gain @ (observed[seen] - expected)).reshape(n_steps, k).T,
        np.einsum("tatb->tab", posterior),
        stats.multivariate_normal(expected, total).logpdf(observed[seen]),
    )


def assert_never_falls(trace):
    assert np.isfinite(trace).all()
    assert np.diff(trace).min() > -1e-9 * abs(trace[-1])


@both_noises
def test_filter_smoother_and_likelihood_equal_pykalman(noise, rng):
    activity = with_lengths(planted(rng, noise).sample(4, 30), [30, 12, 30, 21])
    model = nd.LDS(3, noise=noise, n_iter=10).fit(activity)
    peer, filtered, smoothed = model.to_pykalman(), model.filter(activity), model.smooth(activity)
    for trial, length in enumerate([30, 12, 30, 21]):
        samples = activity.values[trial, :, :length].T
        for ours, (means, covariances) in (
            (filtered, peer.filter(samples)),
            (smoothed, peer.smooth(samples)),
        ):
            np.testing.assert_allclose(ours["mean"][trial, :, :length].T, means, atol=1e-9)
            np.testing.assert_allclose(ours["covariance"][trial, :length], covariances, atol=1e-9)
            assert ours["log_likelihood"][trial] == pytest.approx(
                peer.loglikelihood(samples), abs=1e-8
            )
        assert smoothed["mean"][trial, :, length:].isnull().all()
    np.testing.assert_array_equal(model.transform(activity), smoothed["mean"])


@both_noises
def test_missing_samples_give_the_exact_joint_gaussian(noise, rng):
    model = planted(rng, noise)
    activity = with_holes(model.sample(3, 8), rng)
    smoothed = model.smooth(activity)
    for trial in range(3):
        means, covariances, log_likelihood = exact_posterior(model, activity.values[trial])
        np.testing.assert_allclose(smoothed["mean"][trial], means, atol=1e-9)
        np.testing.assert_allclose(smoothed["covariance"][trial], covariances, atol=1e-9)
        assert smoothed["log_likelihood"][trial] == pytest.approx(log_likelihood, abs=1e-9)


def test_one_missing_channel_in_closed_form():
    model = nd.LDS.from_parameters(
        dynamics=[[1]], dynamics_noise=[1], emissions=[[1], [1]], emission_noise=[1, 1]
    )
    result = model.smooth(nd.from_array([[[2], [np.nan]]], sfreq=1))
    assert result["mean"].item() == pytest.approx(1)
    assert result["covariance"].item() == pytest.approx(0.5)
    assert result["log_likelihood"].item() == pytest.approx(-2.2655, abs=5e-5)


@both_noises
@pytest.mark.parametrize("holes", [False, True])
def test_em_climbs_past_the_planted_system_and_recovers_it(noise, holes, rng):
    truth = planted(rng, noise)
    activity = truth.sample(100, 60)
    activity = with_holes(activity, rng, 0.1) if holes else activity
    model = nd.LDS(3, noise=noise, n_iter=150).fit(activity)
    assert_never_falls(model.log_likelihoods_)
    assert model.log_likelihoods_[-1] == pytest.approx(model.score(activity), rel=1e-10)
    assert model.score(activity) > truth.score(activity)
    np.testing.assert_allclose(
        np.sort_complex(model.eigenvalues_), np.sort_complex(truth.eigenvalues_), atol=0.03
    )
    np.testing.assert_allclose(model.emission_noise_, truth.emission_noise_, atol=0.2)


def test_the_two_bases_are_one_model(rng):
    activity = planted(rng).sample(30, 40)
    whitened, orthonormal = (nd.LDS(3, basis=b).fit(activity) for b in ("whitened", "orthonormal"))
    assert whitened.score(activity) == pytest.approx(orthonormal.score(activity))
    np.testing.assert_allclose(
        orthonormal.emissions_.T @ orthonormal.emissions_, np.eye(3), atol=1e-9
    )
    smoothed = whitened.smooth(activity)
    spread = np.cov(np.hstack(smoothed["mean"].values), ddof=0)
    np.testing.assert_allclose(
        spread + smoothed["covariance"].mean(("trial", "time")), np.eye(3), atol=1e-9
    )


@both_noises
def test_em_with_missing_samples_ends_where_the_likelihood_is_level(noise, rng):
    truth = nd.LDS.from_parameters(
        dynamics=[[0.9]],
        dynamics_noise=[0.3],
        emissions=[[1], [-1], [0.5]],
        emission_noise=[1, 1, 1],
    )
    activity = with_holes(truth.sample(30, 15), rng, 0.3)
    model = nd.LDS(1, noise=noise, n_iter=400, tol=0).fit(activity)
    best = model.score(activity)
    names = ["dynamics_", "dynamics_noise_", "emissions_", "offset_", "emission_noise_"]
    for name in [*names, "initial_mean_", "initial_covariance_"]:
        fitted = getattr(model, name)
        direction = rng.standard_normal(fitted.shape) * (fitted != 0)
        direction = direction + direction.T if name == "emission_noise_" else direction
        for size in (-1e-3, 1e-3):
            setattr(model, name, fitted + size * direction)
            assert model.score(activity) < best
        setattr(model, name, fitted)


def test_trials_of_unequal_length_fit_alike_in_any_order(rng):
    activity = with_lengths(planted(rng).sample(3, 50), [20, 30, 50])
    model, reordered = nd.LDS(2).fit(activity), nd.LDS(2).fit(activity[[2, 0, 1]])
    np.testing.assert_allclose(model.dynamics_, reordered.dynamics_, atol=1e-8)
    np.testing.assert_allclose(model.emissions_, reordered.emissions_, atol=1e-8)
    alone = [model.score(activity[[trial], :, :n]) for trial, n in enumerate([20, 30, 50])]
    assert model.log_likelihoods_[-1] == pytest.approx(sum(alone))


def test_no_transition_spans_two_trials(rng):
    # Every trial halves at each step, so a step from one trial to the next would spoil that.
    values = rng.normal(0, 10, (50, 1, 1)) * [[1], [2]] * 0.5 ** np.arange(4)
    activity = nd.from_array(values + rng.normal(0, 0.01, values.shape), sfreq=1)
    assert nd.LDS(1, n_iter=300).fit(activity).dynamics_.item() == pytest.approx(0.5, abs=0.01)


@both_noises
def test_a_duplicated_and_a_constant_channel_are_named_and_do_no_harm(noise, rng):
    clean = planted(rng).sample(20, 30)
    values = np.concatenate([clean, clean[:, 1:2], np.full((20, 1, 30), 0.1)], axis=1)
    activity = nd.from_array(values, sfreq=10)
    with pytest.warns(nd.NeurodynWarning, match=r"ch6 \(a copy of ch1\), ch7 \(constant\)"):
        model = nd.LDS(3, n_iter=200, tol=0, noise=noise).fit(activity)
    assert len(model.log_likelihoods_) == 200
    assert_never_falls(model.log_likelihoods_)
    assert model.log_likelihoods_[-1] == pytest.approx(model.score(activity))
    np.testing.assert_allclose(model.sample(5, 5).sel(channel="ch7"), 0.1, atol=0.02)
    expected = nd.LDS(3, n_iter=200, tol=0, noise=noise).fit_transform(clean)
    np.testing.assert_allclose(model.transform(activity), expected, atol=1e-6)


@both_noises
@pytest.mark.parametrize("case", ["average reference", "no noise", "near copy", "few channels"])
def test_degenerate_data_still_give_a_rising_likelihood(noise, case, rng):
    values = planted(rng).sample(10, 40).values
    values = {
        "average reference": values - values.mean(axis=1, keepdims=True),
        "no noise": np.sin(0.2 * np.arange(40) + rng.random((10, 1, 1)) + np.c_[:6]),
        "near copy": np.hstack([values, values[:, :1] + rng.normal(0, 1e-4, (10, 1, 40))]),
        "few channels": values[:, :2],
    }[case]
    model = nd.LDS(3, n_iter=100, tol=0, noise=noise).fit(values)
    assert_never_falls(model.log_likelihoods_)
    assert model.score(values) == pytest.approx(model.log_likelihoods_[-1], rel=1e-6)


def test_the_unit_of_the_data_makes_no_difference(rng):
    activity = planted(rng).sample(20, 30)
    in_volts = nd.LDS(3).fit_transform(activity * 1e-11)
    np.testing.assert_allclose(in_volts, nd.LDS(3).fit_transform(activity), atol=1e-7)


def test_samples_have_the_moments_of_the_model(rng):
    model = planted(rng, "full")
    second = model.sample(1_000_000, 2, seed=1).values[..., 1]
    emit = model.emissions_
    latent = DYNAMICS @ DYNAMICS.T + model.dynamics_noise_
    mean = emit @ DYNAMICS @ model.initial_mean_ + model.offset_
    np.testing.assert_allclose(second.mean(axis=0), mean, atol=0.015)
    np.testing.assert_allclose(
        np.cov(second.T), emit @ latent @ emit.T + model.emission_noise_, atol=0.05
    )
    assert model.sample(2, 3, seed=1).equals(model.sample(2, 3, seed=1))
    assert not model.sample(2, 3, seed=1).equals(model.sample(2, 3, seed=2))


def test_prediction_uses_the_past_alone(rng):
    model = planted(rng)
    activity = model.sample(1, 10)
    filtered, _ = model.to_pykalman().filter(activity.values[0].T[:6])
    expected = model.emissions_ @ DYNAMICS @ filtered[-1] + model.offset_
    np.testing.assert_allclose(model.predict_next(activity)[0, :, 6], expected)


def test_held_out_prediction_finds_the_planted_dimension(rng):
    activity = planted(rng, n_features=8).sample(40, 40)
    choice = nd.choose_n_latents(activity, range(1, 7))
    assert choice["r2"].sizes == {"n_latents": 6, "fold": 5}
    assert choice["best"] == 3
    assert nd.LDS("auto", n_iter=15).fit(activity).dynamics_.shape == (3, 3)


def test_channels_are_matched_by_name_and_the_rate_is_checked(rng):
    activity = planted(rng).sample(5, 20)
    model = clone(nd.LDS(2, n_iter=3)).fit(activity)
    np.testing.assert_array_equal(model.transform(activity[:, ::-1]), model.transform(activity))
    with pytest.raises(nd.NeurodynError, match="Select the same channels"):
        model.transform(activity[:, 1:])
    with pytest.raises(nd.NeurodynError, match="at 5 Hz"):
        model.transform(activity[..., ::2])
    with pytest.raises(nd.NeurodynError, match="not fitted"):
        nd.LDS(2).transform(activity)
    with pytest.raises(nd.NeurodynError, match="'diagonal', 'full'"):
        nd.LDS(2, noise="diag").fit(activity)
