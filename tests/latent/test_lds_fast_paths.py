import numpy as np
import pytest
import xarray as xr
from scipy import linalg

import neurodyn as nd
from neurodyn.core import compute
from neurodyn.latent import em, kalman, kalman_gains, quick_update, smoother
from neurodyn.latent.maximisation import maximise
from neurodyn.latent.observations import Observations


def planted(rng, n_latents, n_features=13):
    mixing = rng.normal(0, 0.2, (n_features, n_features))
    return nd.LDS.from_parameters(
        dynamics=0.9 * linalg.qr(rng.standard_normal((n_latents, n_latents)))[0],
        dynamics_noise=np.full(n_latents, 0.2),
        emissions=rng.standard_normal((n_features, n_latents)),
        emission_noise=np.eye(n_features) + mixing @ mixing.T,
        offset=rng.standard_normal(n_features),
    )


@pytest.mark.parametrize("n_latents", [1, 7, 8, 11])
def test_an_iteration_in_lanes_equals_pykalmans(n_latents, rng):
    model = planted(rng, n_latents)
    values = model.sample(1, 70).values
    data, system = Observations(values, np.array([70])), model._system()
    passes = smoother.Smoother(system, data, kalman.SUM)
    passes.run()
    posterior, sums = passes.posterior(), passes.sums()
    means, covariances = model.to_pykalman().smooth(values[0].T)
    np.testing.assert_allclose(posterior.means[0], means, atol=1e-10)
    np.testing.assert_allclose(posterior.covariances, covariances, atol=1e-10)
    np.testing.assert_allclose(sums.cross[:, :n_latents], values[0] @ means, atol=1e-9)
    ours = maximise(system, data, posterior.means, sums)
    learnt = ["transition_matrices", "transition_covariance"]
    peer = model.to_pykalman().em(values[0].T, n_iter=1, em_vars=learnt)
    np.testing.assert_allclose(ours.dynamics, peer.transition_matrices, atol=1e-10)
    np.testing.assert_allclose(ours.dynamics_noise, peer.transition_covariance, atol=1e-10)


def test_settled_gains_change_only_rounding(rng, monkeypatch):
    activity = planted(rng, 3).sample(7, 150)
    fast = nd.LDS(3, noise="full", n_iter=20, tol=0).fit(activity).to_dataset()
    monkeypatch.setattr(kalman_gains, "SETTLED", 0.0)
    plain = nd.LDS(3, noise="full", n_iter=20, tol=0).fit(activity).to_dataset()
    xr.testing.assert_allclose(fast, plain, rtol=1e-12, atol=1e-11)
    assert not fast.equals(plain)


@pytest.fixture
def plain_updates(monkeypatch):
    calls = []
    monkeypatch.setattr(em, "maximise", lambda *given: calls.append(1) or maximise(*given))
    return calls


@pytest.mark.parametrize("noise", ["diagonal", "full"])
@pytest.mark.parametrize("n_latents", [1, 3, 8, 11])
def test_the_compiled_update_changes_only_rounding(
    noise, n_latents, rng, monkeypatch, plain_updates
):
    activity = planted(rng, n_latents, 22).sample(15, 70)
    activity[::4, :, 55:] = np.nan
    model = nd.LDS(n_latents, noise=noise, n_iter=20, tol=0)
    fast = model.fit(activity).to_dataset()
    assert len(plain_updates) == 1
    monkeypatch.setattr(quick_update, "WELL_CONDITIONED", 0.0)
    xr.testing.assert_allclose(fast, model.fit(activity).to_dataset(), rtol=1e-12, atol=1e-11)
    assert len(plain_updates) == 21


# Full noise has all the smallness of the data's covariance from its first update on.
@pytest.mark.parametrize(("noise", "n_plain"), [("diagonal", range(2, 20)), ("full", [20])])
def test_the_plain_update_takes_over_as_the_noise_nears_its_floor(
    noise, n_plain, rng, monkeypatch, plain_updates
):
    truth = planted(rng, 2)
    activity = truth.inverse_transform(truth.transform(truth.sample(8, 60)))
    activity += 1e-4 * rng.standard_normal(activity.shape)
    model = nd.LDS(2, noise=noise, n_iter=20, tol=0)
    trace = model.fit(activity).log_likelihoods_
    assert len(plain_updates) in n_plain
    assert trace[-1] == pytest.approx(model.score(activity), rel=1e-8)
    monkeypatch.setattr(quick_update, "WELL_CONDITIONED", 0.0)
    np.testing.assert_allclose(trace, model.fit(activity).log_likelihoods_, rtol=1e-8)


def test_gains_settle_anew_when_a_feature_goes_missing(rng, monkeypatch):
    model = planted(rng, 2)
    activity = model.sample(2, 200)
    activity[:, :9, 80:140] = np.nan
    fast = model.smooth(activity)
    monkeypatch.setattr(kalman_gains, "SETTLED", 0.0)
    xr.testing.assert_allclose(fast, model.smooth(activity), rtol=1e-12, atol=1e-13)


def test_the_number_of_threads_changes_no_bit(rng, monkeypatch):
    activity = planted(rng, 3).sample(30, 20)
    activity[::3, :, 15:] = np.nan
    whole, fits = nd.LDS(3, n_iter=5).fit(activity).to_dataset(), []
    monkeypatch.setattr(compute, "_VALUES_WORTH_A_THREAD", 1000)
    monkeypatch.setattr(smoother, "_VALUES_WORTH_A_SHARE", 1000)
    for count in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        fits.append(nd.LDS(3, n_iter=5).fit(activity).to_dataset())
    xr.testing.assert_identical(*fits)
    xr.testing.assert_allclose(fits[0], whole, rtol=1e-12, atol=1e-12)
