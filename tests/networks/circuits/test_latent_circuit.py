import numpy as np
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.networks.circuits.checks import doubts
from neurodyn.networks.circuits.fitting import Search, best_mapping
from neurodyn.networks.circuits.kernel import Integrator
from neurodyn.networks.circuits.observations import Observations, Trials

pytestmark = pytest.mark.filterwarnings("ignore:.*No second search")

INHIBITION = np.array([[0.95, -0.2], [-0.15, 0.9]]), np.array([[2.0, -0.5], [-0.8, 1.5]])
ROTATION = np.array([[0.9, -0.35], [0.3, 0.95]]), np.array([[2.0, 1.6], [-0.5, -0.4]])
THREE = (
    np.array([[0.8, -0.2, 0.0], [0.3, 0.7, -0.3], [-0.1, 0.25, 0.85]]),
    np.array([[2.0, 0.0], [0.5, 0.3], [-0.5, 1.5]]),
)
PULSES = {
    "A": [("a1", (0.1, 0.4)), ("a2", (0.7, 1.0))],
    "B": [("b1", (0.1, 0.4)), ("b2", (0.7, 1.0))],
}


def planted(circuit, *, n_trials=60, n_units=12, noise=0.1, seed=0):
    """Activity, inputs and embedding, from a plain loop at 100 Hz."""
    recurrent, weights = circuit
    rng = np.random.default_rng(seed)
    a, b, a_first = rng.integers(0, 3, (3, n_trials)) / 2
    a_first = a_first > rng.random(n_trials)
    labels = {"a1": a * a_first, "b1": b * ~a_first, "a2": a * ~a_first, "b2": b * a_first}
    inputs = np.zeros((n_trials, 2, 130))
    inputs[..., 10:40] = np.transpose([labels["a1"], labels["b1"]])[..., None]
    inputs[..., 70:100] = np.transpose([labels["a2"], labels["b2"]])[..., None]
    y, nodes = np.zeros((n_trials, len(recurrent))), []
    for step in range(130):
        y = 0.9 * y + 0.1 * (np.maximum(y, 0) @ recurrent.T + inputs[..., step] @ weights.T)
        nodes.append(y)
    embedding = np.linalg.qr(np.random.default_rng(9).normal(size=(n_units, len(recurrent))))[0]
    values = embedding @ np.stack(nodes, axis=-1)
    values += rng.normal(0, noise, values.shape)
    activity = nd.from_array(values, sfreq=100, **labels)
    return activity, nd.from_array(inputs, sfreq=100, channels=["A", "B"]), embedding


def assert_recovered(fit, circuit, embedding=None, tolerance=0.03):
    np.testing.assert_allclose(fit.recurrent_, circuit[0], atol=tolerance)
    np.testing.assert_allclose(fit.input_weights_, circuit[1], atol=3 * tolerance)
    np.testing.assert_allclose(fit.embedding_.T @ fit.embedding_, np.eye(fit.n_nodes), atol=1e-9)
    if embedding is not None:
        np.testing.assert_allclose(fit.embedding_, embedding, atol=tolerance)


@pytest.fixture(scope="module")
def fitted():
    activity, inputs, _ = planted(ROTATION)
    return nd.LatentCircuit(2, n_restarts=4).fit(activity, inputs), activity, inputs


@pytest.mark.parametrize("circuit", [INHIBITION, ROTATION, THREE], ids=["juice", "order", "three"])
def test_a_planted_circuit_is_recovered_in_the_standard_order(circuit):
    activity, inputs, embedding = planted(circuit)
    fit = nd.LatentCircuit(len(circuit[0])).fit(activity, inputs)
    assert_recovered(fit, circuit, embedding)
    expected = np.sort_complex(np.linalg.eigvals(circuit[0]))[::-1]
    np.testing.assert_allclose(fit.eigenvalues_, expected, atol=0.03)


@pytest.mark.parametrize(("offset", "step"), [(False, 0.01), (True, 0.03)])
@pytest.mark.parametrize("layout", ["whole", "holes", "sessions"])
def test_the_gradient_is_autograds(layout, offset, step, rng):
    import torch

    values, inputs = rng.normal(1, 1, (6, 4, 9)), rng.random((3, 2, 9))[[0, 1, 2, 0, 1, 0]]
    if layout == "holes":
        values[0, 1] = values[2, :, 5:] = np.nan
    sessions = [Trials(values, inputs)]
    if layout == "sessions":
        sessions = [Trials(values[:2, :1], inputs[:2]), Trials(values[2:, 1:], inputs[2:])]
        values = values.copy()
        values[:2, 1:] = values[2:, :1] = np.nan
    data = Observations.of(sessions)
    search = Search(data, Integrator.of(data.inputs, step, 0.1), 3, offset, 0.01)
    parameters = rng.normal(0.2, 0.5, 15)
    loss, gradient = search.loss(parameters)

    latents = search.integrator.run(*search.unpacked(parameters))
    mapping = torch.tensor(best_mapping(*data.moments(latents), data.means, offset))
    free = torch.tensor(parameters, requires_grad=True)
    w, u = free[:9].reshape(3, 3), free[9:].reshape(3, 2) * torch.tensor(search.input_units)
    y, nodes, repeats = torch.zeros(6, 3, dtype=torch.float64), [], round(step / 0.01)
    for drive in torch.tensor(inputs).repeat_interleave(repeats, 2).unbind(2):
        y = 0.9 * y + 0.1 * (y.relu() @ w.T + drive @ u.T)
        nodes.append(y)
    binned = torch.stack(nodes, 2).reshape(6, 3, 9, repeats).mean(3)
    errors = mapping[:, :3] @ binned + mapping[:, 3:] - torch.tensor(np.nan_to_num(values))
    known = torch.tensor(~np.isnan(values))
    unexplained = ((errors**2 * known).sum((0, 2)) / known.sum((0, 2))).sum()
    expected = (unexplained / np.nanvar(values, axis=(0, 2)).sum() + 0.01 * (w**2).sum()).log()
    expected.backward()
    assert loss == pytest.approx(expected.item())
    np.testing.assert_allclose(gradient, free.grad, atol=1e-10)
    # Were the embedding not at its optimum, the loss would change by more than this gradient.
    direction = 1e-6 * rng.normal(size=15)
    change = search.loss(parameters + direction)[0] - search.loss(parameters - direction)[0]
    assert change == pytest.approx(2 * gradient @ direction, rel=1e-3)


def test_a_recording_with_baselines_gaps_and_wide_bins():
    activity, _, embedding = planted(INHIBITION)
    activity = activity.coarsen(time=5).mean().assign_attrs(sfreq=20)
    activity = activity.assign_coords(time=0.025 + 0.05 * np.arange(26))
    baselines = np.linspace(3, 9, 12)
    activity.values += baselines[:, None]
    activity.values[::3, :, 20:] = activity.values[5] = activity.values[:20, 4] = np.nan
    fit = nd.LatentCircuit(2, offset=True, n_restarts=4).fit(activity, PULSES)
    assert_recovered(fit, INHIBITION, embedding)
    np.testing.assert_allclose(fit.offset_, baselines, atol=0.02)
    with pytest.warns(nd.NeurodynWarning, match="Try offset=True"):
        nd.LatentCircuit(1, n_restarts=1).fit(activity, PULSES)


def test_neurons_of_separate_sessions_share_one_circuit():
    days = [planted(ROTATION, n_trials=30 + 10 * day, seed=day) for day in range(3)]
    sessions = [own.isel(channel=slice(4 * i, 4 * i + 4)) for i, (own, *_) in enumerate(days)]
    fit = nd.LatentCircuit(2, n_restarts=4).fit(sessions, PULSES)
    assert_recovered(fit, ROTATION, days[0][2])
    arrays = [inputs for _, inputs, _ in days]
    assert fit.score(sessions[::-1], arrays[::-1]) == pytest.approx(fit.score(sessions, PULSES))


def test_held_out_trials_touch_nothing_but_their_score(fitted):
    fit, activity, inputs = fitted
    held = activity["trial"].astype(str).isin(fit.held_out_)
    assert held.sum() == 12
    spoilt = nd.LatentCircuit(2, n_restarts=4).fit(activity.where(~held, 1.2 * activity), inputs)
    for name in ("recurrent_", "input_weights_", "embedding_", "restart_r_squared_"):
        np.testing.assert_array_equal(getattr(spoilt, name), getattr(fit, name))
    assert spoilt.r_squared_ < fit.r_squared_
    test = activity.isel(trial=held.values)
    residual = ((test - fit.predict(test, inputs)) ** 2).mean(("trial", "time")).sum()
    assert fit.r_squared_ == pytest.approx(1 - residual / test.var(("trial", "time")).sum())


def test_noise_is_not_explained(rng):
    activity, inputs, _ = planted(ROTATION)
    noise = activity.copy(data=rng.normal(size=activity.shape))
    with pytest.warns(nd.NeurodynWarning, match="explains less"):
        fit = nd.LatentCircuit(2, offset=True, n_restarts=2).fit(noise, inputs)
    assert -0.01 < fit.r_squared_ < 0 < fit.train_r_squared_


def test_inputs_are_matched_by_name_trial_and_time(fitted):
    fit, activity, inputs = fitted
    expected = fit.simulate(activity, inputs)
    shuffled = inputs.isel(trial=slice(None, None, -1), channel=[1, 0])
    xr.testing.assert_allclose(fit.simulate(activity, shuffled), expected)
    xr.testing.assert_allclose(fit.simulate(activity, PULSES), expected)
    early = nd.crop(activity, (0, 0.5))
    xr.testing.assert_allclose(fit.simulate(early, inputs), expected.isel(time=slice(50)))
    assert np.std((fit.transform(activity) - expected).values) == pytest.approx(0.1, abs=0.01)


def test_a_pulse_follows_each_trials_own_event(fitted):
    fit, activity, _ = fitted
    activity = activity.isel(trial=[0, 1]).assign_coords(time_of_cue=("trial", [0.2, 0.5]))
    pulses = {"A": (1, ("cue", 0, 0.3)), "B": (0, (0, 1))}
    nodes = fit.simulate(activity, pulses).values
    assert nodes[0, 0, 19] == 0 < nodes[0, 0, 20]
    np.testing.assert_allclose(nodes[1, :, 30:], nodes[0, :, :-30])
    with pytest.raises(nd.NeurodynError, match="outside the data, in trials 1"):
        fit.simulate(activity, pulses | {"A": (1, ("cue", 0, 0.9))})


def test_each_member_of_an_ensemble_gets_its_own_circuit(fitted, tmp_path):
    fit, activity, inputs = fitted
    both = xr.concat([planted(INHIBITION)[0], activity], "model").assign_coords(model=[3, 7])
    result = nd.LatentCircuit(2, n_restarts=4).fit_each(both, inputs)
    xr.testing.assert_allclose(result.sel(model=7, drop=True), fit.summary())
    np.testing.assert_allclose(result["recurrent"].sel(model=3), INHIBITION[0], atol=0.03)
    nd.save(result, tmp_path / "circuits.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "circuits.nc"), result)
    with pytest.raises(nd.NeurodynError, match="fit_each"):
        nd.LatentCircuit(2).fit(both, inputs)


def test_a_circuit_is_saved_and_drawn(fitted, tmp_path):
    fit, activity, inputs = fitted
    nd.save(fit, tmp_path / "circuit.nc")
    loaded = nd.load(tmp_path / "circuit.nc")
    xr.testing.assert_identical(loaded.summary(), fit.summary())
    assert loaded.score(activity, inputs) == fit.score(activity, inputs)
    texts = {text.get_text() for text in nd.plot(loaded).axes[0].texts}
    assert {"A", "B", f"{fit.recurrent_[0, 1]:.2f}"} <= texts


def test_a_circuit_stored_in_version_1_still_works(project):
    stored = nd.load(project / "tests/storage/version-1/LatentCircuit.nc")
    assert_recovered(stored, ROTATION)
    assert stored.score(*planted(ROTATION, noise=0)[:2]) > 0.999


def test_silent_units_and_doubtful_fits_are_named(fitted):
    activity, inputs, _ = planted((np.array([[0.5]]), np.array([[2.0, 1.0]])), noise=0)
    activity.values[:, 3] = 0
    with pytest.warns(nd.NeurodynWarning, match="silent or constant: ch3"):
        nd.LatentCircuit(1, n_restarts=2).fit(activity, inputs)
    with pytest.warns(nd.NeurodynWarning, match="Raise n_iter"):
        nd.LatentCircuit(1, offset=True, n_restarts=1, n_iter=4).fit(fitted[1], inputs)
    summary, none = fitted[0].summary(), np.array([])
    assert doubts(summary, none) == []
    odd = summary.assign(active=("node", [0.5, 0]), restart_r_squared=("restart", [0.1, 1]))
    silent, alone = doubts(odd, none)
    assert silent.endswith("mean nothing: node2.")
    assert alone.endswith("Raise n_restarts.")


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"n_nodes": 13}, lambda u: u, "more than the data's 12"),
        ({"holdout": 1}, lambda u: u, "below 1"),
        ({"tau": 0}, lambda u: u, "above 0"),
        ({}, lambda u: u.isel(trial=slice(5, None)), "lack the Activity's trials 0, 1"),
        ({}, lambda u: u.isel(time=slice(None, None, 2)), "65 steps"),
        ({}, lambda u: u.values[:, :, :9], r"Give \(trial, input, time\)"),
        ({}, lambda u: u.where(u["trial"] != 4), "missing or infinite in trials 4"),
        ({}, lambda u: u * [[1], [0]], '"B" is always 0'),
        ({}, lambda u: PULSES | {"C": PULSES["A"]}, '"C" is always 0, or a combination'),
        ({}, lambda u: {"A": "a1"}, "a label or a number with its window"),
        ({}, lambda u: {"A": ("a3", (0, 1))}, 'No label "a3"'),
        ({}, lambda u: None, "inputs must be"),
    ],
)
def test_bad_input_is_explained(settings, change, message, fitted):
    _, activity, inputs = fitted
    with pytest.raises(nd.NeurodynError, match=message):
        nd.LatentCircuit(**settings).fit(activity, change(inputs))
