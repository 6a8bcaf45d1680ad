import numpy as np
import pytest
import xarray as xr
from scipy import io, stats
from sklearn.metrics import roc_auc_score

import neurodyn as nd
from neurodyn.geometry.offers import label_offers
from tests.geometry.tuning_data import activity_of, juice_trials

PHASES = {"1": (0, 1), "2": (1, 2)}
GU = {"1": "value_1", "2": ["value_1", "value_2"]}


def _slopes(y, *x):
    return np.linalg.lstsq(np.column_stack([*x, np.ones(len(y))]), y)[0][:-1]


def test_a_planted_order_code_has_gus_signs(rng):
    labels, v1, v2 = juice_trials(rng, 600)
    values = np.stack([v1, v2 - v1], axis=-1)[:, None] * rng.normal(0, 0.3, (40, 1))
    activity = label_offers(activity_of(values + rng.normal(size=values.shape), **labels))
    activity.values[:, 0] = 0
    with pytest.warns(nd.NeurodynWarning, match=r"\(u0\): silent"):
        result = nd.correlate_weights(
            activity, GU, PHASES, preference={"2": "chosen_order"}, where="on_cross"
        )
    assert result["term"].values[-1] == "preference for chosen_order=1 in 2"
    for name in ("r", "corrected_r"):
        np.testing.assert_allclose(result[name][0, 1:], [-1, 1, -1], atol=0.1)
    assert (result["corrected_p_value"][0, 1:] < 0.001).all()
    assert (result["n_channels"] == 39).all()


@pytest.mark.parametrize("spread", [0, 0.5])
def test_shared_noise_and_correlated_regressors_fool_only_the_plain_r(rng, spread):
    v1 = rng.normal(size=80)
    v2 = -0.6 * v1 + 0.8 * rng.normal(size=80)
    noise = rng.normal(size=(500, 80, 60, 1)) + rng.normal(size=(500, 80, 60, 2))
    noise *= np.exp(spread * rng.normal(size=(500, 1, 60, 1)))
    activity = activity_of(noise, value_1=v1, value_2=v2, first=v1 > v2)
    result = nd.correlate_weights(activity, GU, PHASES, preference={"2": "first"})
    cells = (slice(None), [0, 1, 0], [1, 2, 3])
    assert (result["r"].values[cells].mean(axis=0) > 0.25).all()
    assert ((result["p_value"].values[cells] < 0.05).mean(axis=0) > 0.5).all()
    np.testing.assert_allclose(result["corrected_r"].values[cells].mean(axis=0), 0, atol=0.06)
    assert (result["corrected_p_value"].values[cells] < 0.05).mean() < 0.06


def test_the_corrected_test_is_calibrated_for_unrelated_tuning(rng):
    v1 = rng.normal(size=60)
    values = v1[:, None, None] * rng.normal(0, 0.3, (1500, 1, 30, 2))
    values += rng.normal(size=(1500, 60, 30, 1)) + 0.5 * rng.normal(size=values.shape)
    result = nd.correlate_weights(activity_of(values, v1=v1), "v1", PHASES)
    assert (result["corrected_p_value"][:, 0, 1] < 0.05).mean() == pytest.approx(0.05, abs=0.018)


def test_weights_can_be_averaged_over_types(rng):
    shared = rng.normal(size=(100, 2000, 1))
    activity = activity_of(
        shared + rng.normal(size=(100, 2000, 2)), v=rng.normal(size=100), kind=np.arange(100) % 2
    )
    result = nd.correlate_weights(activity, "v", PHASES, by="kind", average=True)
    weights = nd.regress(activity, "v", by="kind")["weight"].mean("trial_type")[0]
    assert result["r"][0, 1] == pytest.approx(np.corrcoef(weights.T)[0, 1])
    assert abs(result["corrected_r"][0, 1]) < 0.08 < 0.4 < result["r"][0, 1]


def test_real_neurons_equal_a_plain_loop(real_data):
    paths = sorted((real_data / "spikes" / "ofc-juice").glob("*.mat"))[::20]
    sessions, expected = [], []
    for path in paths:
        recording = nd.read(path, layout="ofc-juice")
        sessions.append(nd.event_rates(recording, ["offer1_off", "offer2_off"], (-0.2, 0)))
        file, rows = io.loadmat(path), []
        spikes, events = file["celldata"].astype(int), file["psyphydata"]
        for trial, q_a, q_b, _, juice in file["goodTrials_SO"][:, :5].astype(int):
            a_first = q_a < 0 or (q_a == 0 and q_b > 0)
            if abs(q_a) == 2 or abs(q_b) == 4:
                times, own = spikes[spikes[:, 1] == trial, 0], events[events[:, 1] == trial]
                ends = [own[own[:, 2] == code, 0][0] for code in (31, 33)]
                rates = [5 * np.sum((end - 200 <= times) & (times < end)) for end in ends]
                values = [2.5 * abs(q_a), abs(q_b)][:: 1 if a_first else -1]
                rows.append([*rates, *values, a_first == (juice == 1)])
        y1, y2, v1, v2, chose_first = np.transpose(rows)
        expected.append([*_slopes(y1, v1), *_slopes(y2, v1, v2), roc_auc_score(chose_first, y2)])
    result = nd.correlate_weights(
        label_offers(sessions, rho=2.5),
        GU,
        PHASES,
        preference={"2": "chosen_order"},
        where="on_cross",
    )
    expected = np.transpose(expected)
    np.testing.assert_allclose(result["estimate"], expected, atol=1e-10)
    np.testing.assert_allclose(result["r"], np.corrcoef(expected), atol=1e-10)
    assert result["p_value"][0, 2] == pytest.approx(stats.pearsonr(*expected[[0, 2]]).pvalue)


def test_each_model_gets_its_own_indifference_point(rng):
    labels, _, _ = juice_trials(rng, 3000)
    labels["q_a"][:50] = 0
    with np.errstate(divide="ignore"):
        margin = np.log(labels["q_b"] / labels["q_a"] / np.array([[1.5], [3.0]]))
    labels["chosen_juice"] = np.where(rng.logistic(size=margin.shape) < 5 * margin, "B", "A")
    offers = label_offers(activity_of(np.zeros((2, 3000, 1, 1)), **labels), cross=(2, "auto"))
    np.testing.assert_allclose(offers["rho"][:, 0], [1.5, 3], rtol=0.05)
    for model, q_b in enumerate((3, 6)):
        own = offers.isel(model=model)
        assert (own["on_cross"] == ((own.q_a == 2) | (own.q_b == q_b))).all()
        chosen = np.where(own["chosen_order"] == 1, own["value_1"], own["value_2"])
        np.testing.assert_allclose(chosen, own["chosen_value"])
        np.testing.assert_allclose(
            chosen, np.where(own.chosen_juice == "A", own.rho * own.q_a, own.q_b)
        )


@pytest.mark.filterwarnings("ignore::neurodyn.NeurodynWarning")
def test_offers_that_cannot_be_valued(rng):
    labels, _, _ = juice_trials(rng, 50)
    for change, message in (
        ({"chosen_juice": np.full(50, "A")}, "Give rho"),
        ({"first": np.ones(50)}, '"A" or "B"'),
        ({"q_a": -labels["q_a"]}, "0 or more"),
    ):
        with pytest.raises(nd.NeurodynError, match=f"Session monday: .*{message}"):
            label_offers({"monday": activity_of(np.zeros((50, 1, 1)), **labels | change)})


def test_the_angle_of_planted_axes(rng):
    basis = np.linalg.qr(rng.normal(size=(20, 2)))[0].T
    angles = np.array([0, 30, 110, 180])
    turned = np.column_stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))]) @ basis
    value, first = rng.normal(size=40), np.arange(40) % 2
    values = value[:, None, None] * np.where(first[:, None, None], 3 * turned.T, basis[0][:, None])
    fit = nd.regress(activity_of(values, value=value, first=first), "value", by="first")
    a, b = fit.sel(trial_type=0), fit.sel(trial_type=1).isel(channel=rng.permutation(20))
    np.testing.assert_allclose(nd.axis_angle(a, b), angles, atol=1e-9)
    readout = xr.DataArray(-basis[0], {"channel": fit["channel"].values})
    np.testing.assert_allclose(nd.axis_angle(b, readout), 180 - angles, atol=1e-9)
    with pytest.raises(nd.NeurodynError, match='differ in "channel"'):
        nd.axis_angle(a, readout[1:])


def test_angles_with_missing_or_empty_axes():
    a = xr.DataArray([[1, 0, np.nan], [0, 0, 0]], dims=("model", "channel"))
    with pytest.warns(nd.NeurodynWarning):
        angle = nd.axis_angle(a, xr.DataArray([1, 1, 9], dims="channel"))
    np.testing.assert_allclose(angle, [45, np.nan])
    assert angle["n_channels"].values.tolist() == [2, 3]
    assert len(angle.attrs["notes"]) == 2
