import numpy as np
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.networks.samples import sample_networks

RIVALS, SPIRAL = [[0.5, -1], [-1, 0.5]], [[0.8, -1], [1, 0.8]]


def by_hand(*members):
    """An ensemble of (recurrent, bias), in which q_a drives unit 0, and states all around."""
    recurrent, bias = (np.array(own, float) for own in zip(*members, strict=True))
    units = [f"unit{index}" for index in range(bias.shape[1])]
    weights = np.zeros((*bias.shape, 2))
    weights[:, 0, 0] = 1
    arrays = xr.Dataset(
        {
            "recurrent": (("model", "unit", "from_unit"), recurrent),
            "input": (("model", "unit", "input_channel"), weights),
            "bias": (("model", "unit"), bias),
        },
        {"model": range(len(bias)), "unit": units, "input_channel": ["q_a", "fixation"]},
    )
    values = np.random.default_rng(0).uniform(-2, 3, (20, len(units), 10))
    states = nd.from_array(values, sfreq=100, channels=units).expand_dims(model=arrays["model"])
    snapshots = arrays.assign(step=0 * arrays["model"]).expand_dims("snapshot", axis=1)
    return nd.Ensemble(nd.OfferTask("juice"), arrays, snapshots, arrays), states


@pytest.fixture(scope="module")
def trained():
    ensemble = sample_networks("order").select(0)
    return ensemble, ensemble.simulate(variable="state", n_repeats=1, noise=0)


def test_two_rivals_have_two_attractors_and_a_saddle_and_a_spiral_has_one_point(tmp_path):
    result = nd.fixed_points(*by_hand((RIVALS, [1, 1]), (SPIRAL, [1.2, -0.8])))
    rivals = result.isel(model=0).sortby(result["state"][0, :, 0].drop_vars(["model", "channel"]))
    np.testing.assert_allclose(rivals["state"], [[-1, 2], [2 / 3, 2 / 3], [2, -1]])
    np.testing.assert_allclose(rivals["eigenvalues"], [[-5, -10], [5, -15], [-5, -10]])
    assert rivals["kind"].values.tolist() == ["stable", "saddle", "stable"]
    assert rivals["share"].sum() == pytest.approx(1)
    spiral = result.isel(model=1)
    assert spiral["kind"].values.tolist() == ["stable", "", ""]
    np.testing.assert_allclose(spiral["state"][0], [1, 1])
    np.testing.assert_allclose(spiral["eigenvalues"][0], [-2 + 10j, -2 - 10j])
    nd.save(result, tmp_path / "points.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "points.nc"), result)
    assert len(nd.plot(spiral).axes[1].get_legend().texts) == 1


@pytest.mark.parametrize(
    ("q_a", "kinds", "states", "speeds"),
    [
        (-0.5, {"stable", "unstable"}, [-0.5, 0.5], [0, 0]),
        (0, {"corner"}, [0], [0]),
        (0.1, {"slow"}, [0], [1]),
    ],
)
def test_two_points_meet_and_leave_a_slow_one(q_a, kinds, states, speeds):
    found = nd.fixed_points(*by_hand(([[2]], [0])), inputs={"q_a": q_a}).isel(model=0)
    assert set(found["kind"].values) == kinds
    np.testing.assert_allclose(np.sort(found["state"][:, 0]), states)
    np.testing.assert_allclose(found["speed"], speeds)
    assert nd.plot(found).axes[0].get_xlabel().startswith("unit0")
    slower = nd.fixed_points(*by_hand(([[2]], [0])), inputs={"q_a": q_a}, max_speed=0.5)
    assert slower.sizes["point"] == speeds.count(0)


def velocity(ensemble, states):
    own = ensemble.weights.isel(model=0).astype(float)
    drive = own["bias"].values + own["input"].sel(input_channel="fixation").values
    return (np.maximum(states, 0) @ own["recurrent"].values.T - states + drive) / 0.1


def test_a_trained_networks_points_are_distinct_minima_of_its_speed(trained, rng):
    ensemble, states = trained
    found = nd.fixed_points(ensemble, states, window=(0.5, 2.5), n_starts=30).isel(model=0)
    points = found["state"].values
    assert len(np.unique(points.round(4), axis=0)) == len(points)
    nudges = 1e-5 * np.vstack([np.eye(50), -np.eye(50), rng.normal(size=(100, 50))])
    for point, speed in zip(points, found["speed"].values, strict=True):
        assert np.linalg.norm(velocity(ensemble, point)) == pytest.approx(speed, abs=1e-8)
        assert np.linalg.norm(velocity(ensemble, point + nudges), axis=1).min() > speed - 1e-12
    # The flow is that of the simulation itself, in the delay after offer 1.
    before, after = (states.values[0, :, :, step] for step in (120, 121))
    np.testing.assert_allclose((after - before) / 0.01, velocity(ensemble, before), atol=1e-3)


def test_the_field_is_the_flow_in_the_principal_plane(trained):
    from sklearn.decomposition import PCA

    ensemble, states = trained
    field = nd.vector_field(ensemble, states, window=(0.5, 2.5), n_points=4).isel(model=0)
    samples = states.values[0, :, :, 50:250].swapaxes(1, 2).reshape(-1, 50).astype(float)
    pca = PCA(2).fit(samples)
    np.testing.assert_allclose(field["explained_variance"], pca.explained_variance_ratio_)
    np.testing.assert_allclose(field["path"][0].T, pca.transform(samples[:200]), atol=1e-6)
    full = velocity(ensemble, pca.inverse_transform(field["grid"].values.reshape(2, -1).T))
    np.testing.assert_allclose(field["flow"].values.reshape(2, -1).T, full @ pca.components_.T)
    speeds = np.hypot(np.hypot(*field["flow"].values), field["off_plane"].values)
    np.testing.assert_allclose(speeds.ravel(), np.linalg.norm(full, axis=1))
    assert nd.plot(field).axes[0].get_xlabel().startswith("PC1")


def test_a_circuit_has_a_field_on_its_own_nodes(project):
    circuit = nd.load(project / "tests/storage/version-1/LatentCircuit.nc")
    trials = nd.from_array(np.zeros((2, 1, 80)), sfreq=100, size=[0.5, 1])
    nodes = circuit.simulate(trials, {"A": ("size", (0, 0.3)), "B": (0, (0, 0.3))})
    field = nd.vector_field(circuit, nodes, inputs={"B": 2}, n_points=3)
    places = field["grid"].values.reshape(2, -1)
    drive = circuit.recurrent_ @ np.maximum(places, 0) + 2 * circuit.input_weights_[:, 1:]
    np.testing.assert_allclose(field["flow"].values.reshape(2, -1), (drive - places) / 0.1)
    assert nd.fixed_points(circuit, nodes)["kind"].values.tolist() == ["corner"]


def test_what_has_no_flow_is_refused(trained):
    ensemble, states = trained
    for message, arguments, options in [
        ("not rates", (ensemble, ensemble.simulate(n_repeats=1)), {}),
        ("no states of model 1", (sample_networks("order").select(1), states), {}),
        ('Did you mean "q_a"', (ensemble, states), {"inputs": {"qa": 1}}),
        ("Select the same channels", (ensemble, states.isel(channel=slice(9))), {}),
        ("ensemble of leaky networks", (states,), {}),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            nd.fixed_points(*arguments, **options)
