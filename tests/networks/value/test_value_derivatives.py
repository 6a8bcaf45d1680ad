import numpy as np
import pytest
import torch
from scipy.special import expit

from neurodyn.networks.value import kernels, losses, marquardt
from neurodyn.networks.value.backends import backend_for

N = 9
RNG = np.random.default_rng(0)
VECTOR, INPUTS = RNG.normal(0, 0.7, (1, 190)), RNG.normal(size=(1, 4, 7, N))
TARGETS, WEIGHT = RNG.normal(size=(1, 4, 2, N)), RNG.random((1, 4, 1, N))
ALIVE = 1.0 * (RNG.random((1, 10, N)) > 0.3)
TERMS = {
    "error": (losses.SquaredError, [TARGETS], None),
    "energy": (losses.Energy, [], None),
    "information": (losses.LostInformation, [], None),
    "choices": (losses.Surprise, [TARGETS], None),
    "damage": (losses.Misses, [TARGETS], ALIVE),
}


def in_torch(vector, alive=None):
    drive, recurrent, readout = (
        own.reshape(n, -1) for own, n in zip(vector.split([70, 100, 20]), (10, 10, 2), strict=True)
    )
    rates = [torch.zeros(10, N, dtype=torch.float64)]
    for inputs in torch.tensor(INPUTS[0]):
        rate = torch.sigmoid(drive @ inputs + recurrent @ rates[-1])
        rates.append(rate if alive is None else rate * torch.tensor(alive[0]))
    return torch.stack(rates[1:]), readout @ torch.stack(rates[1:])


def loss_in_torch(name, vector):
    rates, outputs = in_torch(vector, TERMS[name][2])
    odds = (outputs * torch.tensor(TARGETS[0])).sum(1, keepdim=True)
    summands = {
        "error": lambda: (outputs - torch.tensor(TARGETS[0])) ** 2,
        "energy": lambda: rates,
        "information": lambda: -torch.log(4 * rates * (1 - rates)),
        "choices": lambda: -torch.nn.functional.logsigmoid(odds),
        "damage": lambda: torch.sigmoid(-odds),
    }[name]()
    return (torch.tensor(WEIGHT[0]) * summands).sum() + 0.1 * (vector**2).sum()


def problem(name, device, signs, **options):
    backend, (kind, more, alive) = backend_for(device), TERMS[name]
    arrays = map(backend.array, (INPUTS, WEIGHT, *more))
    term = kind(backend, *arrays, alive=None if alive is None else backend.array(alive))
    centre = backend.array(0 * VECTOR)
    own = marquardt.Problem(backend, [term], centre, 0.1, backend.array(signs), **options)
    return own, own.at(backend.array(VECTOR))


@pytest.mark.parametrize("device", ["cpu", "cpu:0"])
@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("recurrent_only", [False, True])
def test_losses_and_gradients_equal_autograds(name, device, recurrent_only):
    own, point = problem(name, device, np.ones((1, 4, 10, N)), recurrent_only=recurrent_only)
    vector = torch.tensor(VECTOR[0], requires_grad=True)
    loss = loss_in_torch(name, vector)
    loss.backward()
    assert point.loss[0] == pytest.approx(loss.item(), rel=1e-5)
    gradient = own.derivatives(point, 0)[0][0]
    np.testing.assert_allclose(gradient, vector.grad[own.free], rtol=1e-4, atol=1e-4)


@pytest.fixture(scope="module")
def jacobian():
    """(step, output, trial, weight)"""
    found = torch.autograd.functional.jacobian(lambda v: in_torch(v)[1], torch.tensor(VECTOR[0]))
    return found.numpy()


@pytest.mark.parametrize("device", ["cpu", "cpu:0"])
def test_the_jacobian_equals_autograds(device, jacobian):
    own, point = problem("error", device, np.ones((1, 4, 10, N)))
    for step, output in np.ndindex(4, 2):
        push = np.zeros((1, 4, 2, N))
        push[0, step, output] = 1
        rows = own.backend.rows(point.runs[0].backward(own.backend.array(push), False, False))
        np.testing.assert_allclose(rows[0].T, jacobian[step, output], atol=1e-5)


def test_the_curvature_averages_to_the_gauss_newton_matrix(jacobian):
    from scipy.linalg import hadamard

    # Over the rows of a Hadamard matrix, every product of two signs cancels.
    found = []
    for signs in hadamard(8):
        own, point = problem("error", "cpu", np.tile(signs.reshape(1, 4, 2, 1), N))
        found.append(own.derivatives(point, 0)[1][0])
    rows = (np.sqrt(2 * WEIGHT[0])[..., None] * jacobian).reshape(-1, 190)
    np.testing.assert_allclose(np.mean(found, axis=0), rows.T @ rows, atol=1e-4)


def test_the_fast_sigmoid_is_right_to_single_precision():
    x = np.linspace(-80, 80, 100_001, dtype=np.float32)
    np.testing.assert_allclose(kernels.sigmoid(x), expit(x.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(kernels.sigmoid(x), expit(x.astype(float)), rtol=0, atol=2e-7)
    np.testing.assert_allclose(kernels.sigmoid(np.array([-1e30, 1e30])), [0, 1], atol=1e-37)
