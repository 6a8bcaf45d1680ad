import numpy as np
import pytest
import xarray as xr
from scipy import linalg

import neurodyn as nd
from neurodyn.latent import em, kalman, observations
from neurodyn.latent.observations import Observations
from neurodyn.latent.smoother import Smoother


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
    posterior, moments = Smoother(data, n_latents).expectations(system)
    means, covariances = model.to_pykalman().smooth(values[0].T)
    np.testing.assert_allclose(posterior.means[0], means, atol=1e-10)
    np.testing.assert_allclose(posterior.covariances, covariances, atol=1e-10)
    np.testing.assert_allclose(moments.cross[:, :-1], values[0] @ means, atol=1e-9)
    ours = em.maximise(system, data, posterior.means, moments)
    learnt = ["transition_matrices", "transition_covariance"]
    peer = model.to_pykalman().em(values[0].T, n_iter=1, em_vars=learnt)
    np.testing.assert_allclose(ours.dynamics, peer.transition_matrices, atol=1e-10)
    np.testing.assert_allclose(ours.dynamics_noise, peer.transition_covariance, atol=1e-10)


@pytest.mark.parametrize(("module", "switch"), [(kalman, "SETTLED"), (em, "_WELL_CONDITIONED")])
def test_settled_gains_and_woodburys_identity_change_only_rounding(
    module, switch, rng, monkeypatch
):
    activity = planted(rng, 3).sample(7, 150)
    fast = nd.LDS(3, noise="full", n_iter=20, tol=0).fit(activity).to_dataset()
    monkeypatch.setattr(module, switch, 0.0)
    plain = nd.LDS(3, noise="full", n_iter=20, tol=0).fit(activity).to_dataset()
    xr.testing.assert_allclose(fast, plain, rtol=1e-12, atol=1e-11)
    assert not fast.equals(plain)


def test_gains_settle_anew_when_a_feature_goes_missing(rng, monkeypatch):
    model = planted(rng, 2)
    activity = model.sample(2, 200)
    activity[:, :9, 80:140] = np.nan
    fast = model.smooth(activity)
    monkeypatch.setattr(kalman, "SETTLED", 0.0)
    xr.testing.assert_allclose(fast, model.smooth(activity), rtol=1e-12, atol=1e-13)


def test_the_number_of_threads_changes_no_bit(rng, monkeypatch):
    activity = planted(rng, 3).sample(30, 20)
    activity[::3, :, 15:] = np.nan
    whole, fits = nd.LDS(3, n_iter=5).fit(activity).to_dataset(), []
    monkeypatch.setattr(observations, "_VALUES_WORTH_A_THREAD", 1000)
    for count in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        fits.append(nd.LDS(3, n_iter=5).fit(activity).to_dataset())
    xr.testing.assert_identical(*fits)
    xr.testing.assert_allclose(fits[0], whole, rtol=1e-12, atol=1e-12)
