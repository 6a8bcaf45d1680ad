import numpy as np
import pytest
import torch
from scipy import stats

import neurodyn as nd
from neurodyn.networks.base import Member
from neurodyn.networks.offers.autograd import TorchNetwork
from neurodyn.networks.offers.learning import Learner
from neurodyn.networks.offers.network import Dynamics, Network, initial_weights
from neurodyn.networks.offers.noise import draw_keys, normals

DYNAMICS = Dynamics(0.2, 0.05, 0.02)
# Units, inputs, outputs and trials, on and off the kernels' block sizes.
SIZES = [(50, 7, 2, 32), (1, 1, 1, 1), (13, 20, 6, 19)]


def problem(rng, n_units, n_inputs, n_outputs, n_trials, n_steps=30):
    weights = initial_weights(rng, n_units, n_inputs, n_outputs, 1.1)
    weights = {k: w + rng.normal(0, 0.05, w.shape).astype(np.float32) for k, w in weights.items()}
    inputs = rng.normal(size=(n_inputs, n_trials, n_steps)).astype(np.float32)
    targets = rng.normal(size=(n_outputs, n_trials, n_steps)).astype(np.float32)
    targets[rng.random(targets.shape) < 0.3] = np.nan
    targets[..., 5:12] = np.nan
    return weights, inputs, targets


@pytest.mark.parametrize("sizes", SIZES)
def test_activity_follows_the_equation(sizes, rng):
    w, inputs, _ = problem(rng, *sizes)
    network = Network(w, DYNAMICS)
    keys = network.keys(rng, sizes[-1])
    noise, (of_units, of_inputs) = normals(keys, 30).astype(float), network.noise_rows()
    x, states = w["initial_state"][:, None].astype(float), []
    for t in range(30):
        u = inputs[..., t] + 0.02 * noise[t, of_inputs]
        drive = w["recurrent"] @ np.maximum(x, 0) + w["input"] @ u + w["bias"][:, None]
        x = 0.8 * x + 0.2 * drive + 0.05 * noise[t, of_units]
        states.append(x)
    rates = np.maximum(states, 0)
    outputs = w["readout"] @ rates + w["readout_bias"][:, None]
    for variable, expected in {"state": states, "rate": rates, "output": outputs}.items():
        found = [values.copy() for _, values, _ in network.run(w, inputs, keys, variable)]
        np.testing.assert_allclose(np.concatenate(found, axis=2), expected, atol=2e-5)


@pytest.mark.parametrize("sizes", SIZES)
def test_gradients_match_autograd_also_in_reused_buffers(sizes, rng):
    weights, _, _ = problem(rng, *sizes)
    fast, plain = Network(weights, DYNAMICS), TorchNetwork(weights, DYNAMICS, "cpu")
    for n_steps, unread in [(20, 0), (40, 3), (25, 0)]:
        weights, inputs, targets = problem(rng, *sizes, n_steps)
        targets[..., n_steps - unread :] = np.nan
        batch = weights, inputs, targets, fast.keys(rng, sizes[-1])
        (loss, found), (expected_loss, expected) = fast.gradients(*batch), plain.gradients(*batch)
        assert loss == pytest.approx(expected_loss, rel=1e-5)
        for name, gradient in expected.items():
            np.testing.assert_allclose(found[name], gradient, atol=1e-4 * np.abs(gradient).max())


def test_steps_match_torchs_adam_with_each_tensor_clipped():
    learner = Learner(nd.OfferTask("juice", n_units=6, dt=0.1), Member(0, 0), "cpu", 8, 0.01, 0.1)
    tensors = {name: torch.tensor(w) for name, w in learner.weights.items()}
    taken, gradients = [], learner.network.gradients
    learner.network.gradients = lambda *batch: taken.append(gradients(*batch)) or taken[-1]
    means, squares = ([torch.zeros_like(t) for t in tensors.values()] for _ in range(2))
    counts = [torch.tensor(0.0) for _ in tensors]
    for _ in range(5):
        learner.step()
        clipped = [torch.tensor(taken[-1][1][name]) for name in tensors]
        clipped = [g * min(1, 0.1 / (g.norm() + 1e-30)) for g in clipped]
        # The optimizer's class would import torch's compiler, which takes seconds.
        torch.optim._functional.adam(
            *(list(tensors.values()), clipped, means, squares, [], counts),
            **{"amsgrad": False, "beta1": 0.9, "beta2": 0.999, "lr": 0.01},
            **{"weight_decay": 0, "eps": 1e-8, "maximize": False},
        )
    norms = [np.linalg.norm(gradient) for gradient in taken[0][1].values()]
    assert min(norms) < 0.1 < max(norms)
    for name, expected in tensors.items():
        np.testing.assert_allclose(learner.weights[name], expected, atol=1e-6)


def test_training_through_torch_gives_the_same_networks():
    class Brief(nd.OfferTask):
        _assess_below = np.inf

        def _assess(self, output):
            return {"converged": True}

    task, options = Brief("order", n_units=8, dt=0.1), {"check_every": 5, "check_trials": 4}
    fast, plain = (nd.train(task, device=device, **options) for device in ("cpu", "cpu:0"))
    for name, weights in fast.weights.items():
        np.testing.assert_allclose(weights, plain.weights[name], atol=1e-5)
    assert not np.allclose(fast.weights["recurrent"], fast.at(0).weights["recurrent"], atol=1e-3)
    with pytest.raises(nd.NeurodynError, match="device='gpu' cannot be used"):
        nd.train(task, device="gpu")


@pytest.fixture(scope="module")
def noise():
    return normals(draw_keys(np.random.default_rng(0), 112, 58), 400).astype(float)


def test_noise_is_standard_normal_out_to_its_tails(noise):
    values, error = noise.ravel(), noise.size**-0.5
    assert stats.kstest(values[::3], "norm").pvalue > 0.001
    for power, mean, deviation in [(1, 0, 1), (2, 1, 2**0.5), (3, 0, 15**0.5), (4, 3, 96**0.5)]:
        assert abs(np.mean(values**power) - mean) < 4 * deviation * error
    for edge in (2, 3, 4):
        beyond = int(np.sum(np.abs(values) > edge))
        assert stats.binomtest(beyond, values.size, 2 * stats.norm.sf(edge)).pvalue > 0.001


def test_noise_is_independent_across_steps_units_and_trials(noise):
    for values in (noise, (noise**2 - 1) / 2**0.5):
        # Rows 29 apart are the two halves of one draw.
        for axis, lag in [(0, 1), (0, 2), (0, 16), (1, 1), (1, 29), (2, 1), (2, 16)]:
            along = np.moveaxis(values, axis, 0)
            products = along[lag:] * along[:-lag]
            assert abs(products.mean()) < 4 * products.size**-0.5
    # What a leaky unit feels is the sum over many steps.
    assert stats.kstest(noise.sum(axis=0).ravel() / 20, "norm").pvalue > 0.001
