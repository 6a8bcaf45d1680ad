import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import neurodyn as nd
from tests.geometry.tuning_data import activity_of, cue_trials, value_difference_neurons

CELL = {"term": "rank_1 at cue 2", "other_term": "rank_2 at cue 2"}


@pytest.fixture
def neurons(rng):
    return value_difference_neurons(rng)


def test_value_difference_neurons_flip_sign_between_types_of_trial(rng):
    sessions = [value_difference_neurons(rng, 10, prefix=f"day{day}-") for day in range(8)]
    cell = nd.ccm(sessions, "benon").sel(CELL)
    assert cell["r"].sel(trial_type="option") > 0.7
    assert cell["r"].sel(trial_type="attribute") < -0.7
    assert cell["significant"].all()
    assert (cell["n_channels"] == 80).all()


@pytest.mark.parametrize("kind", ["option", "attribute"])
def test_the_preset_equals_a_plain_loop(neurons, kind):
    rows, trials = [], []
    for trial, row in neurons[:, 0, 0].to_dataframe("rate").reset_index().iterrows():
        if np.isnan(row.rank_3) or row[f"{kind}_1"] != row[f"{kind}_2"]:
            continue
        r1, r2, r3 = row.rank_1 - 3, row.rank_2 - 3, row.rank_3 - 3
        sums = {"left": 0, "right": 0}
        sums[row.option_1] += r1
        sums[row.option_2] += r2
        lead = sums.pop(row.option_3) - sums.popitem()[1]
        rows.append([r1, r2, r3, np.sign(r1) * r2, r3 * np.sign(lead), 1])
        trials.append(trial)
    t_values = [
        [sm.OLS(unit, rows).fit().tvalues[k] for unit in neurons.values[trials, :, t].T]
        for t in range(3)
        for k in range(t + 1)
    ]
    result = nd.ccm(neurons, "benon").sel(trial_type=kind)
    np.testing.assert_allclose(result["t_value"], t_values, atol=1e-8)
    np.testing.assert_allclose(result["r"], np.corrcoef(t_values), atol=1e-8)


def test_silent_and_constant_units_are_reported_and_leave_no_nan(neurons):
    neurons.values[:, 0], neurons.values[:, 1], neurons.values[:, 2, 0] = 0, 0.1, 0
    with pytest.warns(nd.NeurodynWarning, match=r"3 channels \(u0, u1, u2\): silent"):
        result = nd.ccm(neurons, "benon")
    assert np.isfinite(result[["r", "corrected_r"]].to_array()[..., 0, 1:]).all()
    np.testing.assert_allclose(result["r"][:, 0], nd.ccm(neurons[:, 3:], "benon")["r"][:, 0])
    assert np.isfinite(result["r"]).all()
    assert result["n_channels"][0, 1, :2].values.tolist() == [17, 18]


def test_a_dead_model_spoils_no_other(neurons):
    with pytest.warns(nd.NeurodynWarning):
        result = nd.ccm(xr.concat([neurons, 0 * neurons], "model"), "benon")
    xr.testing.assert_allclose(result.isel(model=0, drop=True), nd.ccm(neurons, "benon"))
    with pytest.warns(nd.NeurodynWarning, match="as few as 0 of 30"):
        distance = nd.ccm_distance(result, nd.ccm(neurons, "benon"))
    np.testing.assert_allclose(distance, [0, np.nan], atol=1e-12)
    with pytest.raises(nd.NeurodynError, match="3 or more that vary"):
        nd.ccm(0 * neurons, "benon")


def test_units_without_noise_give_a_finite_matrix(rng):
    a, b = rng.normal(size=(2, 50))
    values = np.outer(a - b, rng.normal(size=8))[..., None]
    with pytest.warns(nd.NeurodynWarning, match="without any error"):
        result = nd.ccm(activity_of(values, a=a, b=b), ["a", "b"])
    assert result["r"][0, 1] == pytest.approx(-1)


def test_significance_holds_under_noise_that_lasts_the_trial(rng):
    labels, _ = cue_trials(rng, 150)
    noise = rng.normal(size=(300, 150, 40, 1)) + rng.normal(size=(300, 150, 40, 3))
    result = nd.ccm(activity_of(noise, **labels), "benon")
    lasting = result.sel(term="rank_1 at cue 1", other_term="rank_1 at cue 2").mean()
    assert lasting["r"] == pytest.approx(0.5, abs=0.05)
    assert lasting["corrected_r"] == pytest.approx(0, abs=0.05)
    assert result["significant"].any(["trial_type", "term", "other_term"]).mean() <= 0.05


def test_any_regressors_with_covariates_types_and_onsets(neurons):
    options = {"by": "option_1", "window": {"one": (0, 1), "two": (1, 2)}}
    names = ["rank_1", "rank_2"]
    result = nd.ccm(neurons, names, covariates="option_2", onsets={"rank_2": "two"}, **options)
    assert result["term"].values.tolist() == ["rank_1 in one", "rank_1 in two", "rank_2 in two"]
    fit = nd.regress(neurons, [*names, "option_2"], **options)["t_value"]
    expected = fit.sel(regressor=result["regressor"], phase=result["phase"])
    np.testing.assert_allclose(result["t_value"], expected)
    timed = nd.ccm(neurons[..., :2], names, onsets={"rank_2": 1}, test=False)
    assert timed["term"].values.tolist() == ["rank_1 at 0", "rank_1 at 1", "rank_2 at 1"]
    assert "significant" not in timed


def test_distance_counts_each_cell_once_and_matches_by_name(neurons, rng):
    a, b = nd.ccm(neurons, "benon"), nd.ccm(value_difference_neurons(rng), "benon")
    rows, columns = np.triu_indices(6, 1)
    squares = (a["r"].values - b["r"].values)[:, rows, columns] ** 2
    shuffled = b.isel(trial_type=[1, 0], term=rng.permutation(6), other_term=rng.permutation(6))
    for pair in ((a, shuffled), (shuffled, a)):
        assert nd.ccm_distance(*pair) == pytest.approx(np.sqrt(squares.sum()))
    b["r"].values[0, [0, 1], [1, 0]] = np.nan
    with pytest.warns(nd.NeurodynWarning, match="29 of 30"):
        assert nd.ccm_distance(a, b) == pytest.approx(np.sqrt(30 * squares.ravel()[1:].mean()))
    with pytest.raises(nd.NeurodynError, match='differ in "trial_type"'):
        nd.ccm_distance(a, b.sel(trial_type="option"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.assign_coords(rank_1=a.rank_1 - 1), "from 1 to 5"),
        (lambda a: a.assign_coords(option_3=a.rank_3), '"left" or "right"'),
        (lambda a: a.assign_coords(option_2=a.option_1), "either its option or its attribute"),
        (lambda a: a.drop_vars("rank_2"), 'No label "rank_2"'),
        (lambda a: a[..., :2], "one time step for each"),
        (lambda a: a[:, :2], "3 or more"),
    ],
)
def test_bad_cue_data(neurons, spoil, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.ccm(spoil(neurons), "benon")
