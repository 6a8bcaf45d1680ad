import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import neurodyn as nd
from tests.geometry.tuning_data import activity_of


@pytest.fixture
def activity(rng):
    a = rng.normal(size=60)
    b = 1000 + 0.7 * a + rng.normal(size=60)
    values = rng.normal(size=(60, 4, 3)) + a[:, None, None] * rng.normal(size=(4, 3))
    return activity_of(values, a=a, b=b, side=rng.choice(["left", "right"], 60))


def test_equals_statsmodels_on_each_units_own_trials(activity, rng):
    activity.values[rng.random(activity.shape) < 0.1] = np.nan
    activity["b"].values[:3] = np.nan
    with pytest.warns(nd.NeurodynWarning, match='"b" in 3 trials'):
        result = nd.regress(activity, ["a", "b", "side"])
    assert result["regressor"].values.tolist() == ["a", "b", "side=right"]
    x = sm.add_constant(np.column_stack([activity.a, activity.b, activity.side == "right"]))
    for unit, time in np.ndindex(4, 3):
        fit = sm.OLS(activity.values[:, unit, time], x, missing="drop").fit()
        expected = {"weight": fit.params[1:], "standard_error": fit.bse[1:]}
        expected |= {"t_value": fit.tvalues[1:], "p_value": fit.pvalues[1:], "n_trials": fit.nobs}
        expected |= {"intercept": fit.params[0], "r_squared": fit.rsquared}
        for name, value in expected.items():
            np.testing.assert_allclose(result[name][..., unit, time], value, rtol=1e-8)


@pytest.mark.parametrize("own_labels", [False, True])
@pytest.mark.parametrize(
    "analysis",
    [
        lambda data: nd.regress(data, "a", by="side"),
        lambda data: nd.roc_preference(data, "side"),
        lambda data: nd.anova_selectivity(data, "side"),
        lambda data: nd.ccm(data, "a", by="side"),
        lambda data: nd.correlate_weights(data, "a", {"x": (0, 1), "y": (1, 2)}, by="side"),
        lambda data: nd.classify_cells(data, offer_values="a", chosen_value="b", choice="side"),
    ],
)
def test_an_ensemble_equals_its_members(rng, monkeypatch, analysis, own_labels):
    monkeypatch.setattr("neurodyn.geometry.tuning_responses._BATCH", 1000)
    side = rng.choice(["left", "right"], (3, 40) if own_labels else 40)
    values = rng.normal(size=(3, 40, 5, 2))
    values[1, :7, 2] = np.nan
    ensemble = activity_of(values, a=rng.normal(size=40), b=rng.normal(size=40), side=side)
    together = analysis(ensemble)
    for model in range(3):
        alone = analysis(ensemble.isel(model=model))
        xr.testing.assert_allclose(together.isel(model=model, drop=True), alone)


def test_sessions_are_matched_by_label_and_keep_their_regions(activity):
    activity = activity.assign_coords(region=("channel", list("xxyy")))
    right = activity.isel(channel=[2, 3], trial=(activity.side == "right").values)
    with pytest.warns(nd.NeurodynWarning, match=r"\(u2, u3\).*too few"):
        result = nd.regress([activity.isel(channel=[0, 1]), right], "a", by="side")
    whole = nd.regress(activity, "a", by="side")
    xr.testing.assert_allclose(result.sel(trial_type="right"), whole.sel(trial_type="right"))
    assert result["weight"].sel(trial_type="left", channel=["u2", "u3"]).isnull().all()
    assert result["region"].values.tolist() == list("xxyy")


def test_bands_are_features(activity):
    banded = xr.concat([activity, -2 * activity], xr.DataArray(["low", "high"], dims="band"))
    weight = nd.regress(banded, "a")["weight"]
    np.testing.assert_allclose(weight.sel(band="high"), -2 * nd.regress(activity, "a")["weight"])


def test_windows_average_and_skip_trials_that_end_early(activity):
    activity.values[:10, :, 2] = np.nan
    cue = np.arange(60) % 2
    activity = activity.assign_coords(time_of_cue=("trial", cue + 1.0))
    values = activity.values
    means = {
        "fixed": values[..., 1:].mean(axis=-1),
        "cued": values[np.arange(60), :, cue],
        "end": np.concatenate([values[:10, :, 1], values[10:, :, 2]]),
    }
    result = nd.regress(
        activity, "a", window={"fixed": (1, 3), "cued": ("cue", -1, 0), "end": "last"}
    )
    for phase, mean in means.items():
        plain = nd.regress(activity_of(mean[..., None], a=activity.a.values), "a")
        np.testing.assert_allclose(result["t_value"].sel(phase=phase), plain["t_value"][..., 0])
    with pytest.warns(nd.NeurodynWarning, match="end before it"):
        late = nd.regress(activity, "a", window=("cue", 1, 2))
    assert (late["n_trials"] == 25).all()
    with pytest.raises(nd.NeurodynError, match="events, not seconds"):
        nd.regress(activity.assign_coords(cue=("time", list("abc"))), "a", window=("cue", 0, 1))


def test_where_and_scale(activity):
    activity = activity.assign_coords(early=("trial", np.arange(60) < 25))
    scaled = nd.zscore(activity, over=("trial", "time")).isel(trial=slice(25))
    result = nd.regress(activity, "a", where="early", scale=True)
    xr.testing.assert_allclose(result, nd.regress(scaled, "a"))


def test_flat_and_unobserved_units_are_named_and_spoil_nothing(activity):
    before = nd.regress(activity, "a")
    activity.values[:, 0], activity.values[:, 1] = 0.1, np.nan
    with pytest.warns(nd.NeurodynWarning) as caught:
        result = nd.regress(activity, "a")
    assert ["(u0): silent" in str(w.message) for w in caught] == [True, False]
    assert "(u1)" in result.attrs["notes"][1]
    assert (result["weight"].sel(channel="u0") == 0).all()
    assert result["t_value"].sel(channel=["u0", "u1"]).isnull().all()
    xr.testing.assert_allclose(result.isel(channel=[2, 3]), before.isel(channel=[2, 3]))


def test_p_values_are_calibrated_on_sparse_counts(rng):
    counts = rng.poisson(0.5, (200, 4000, 1)).astype(float)
    activity = activity_of(counts, a=rng.normal(size=200), side=rng.random(200) < 0.3)
    activity = activity.assign_coords(kind=("trial", rng.integers(6, size=200)))
    for result in (
        nd.regress(activity, "a"),
        nd.roc_preference(activity, "side"),
        nd.anova_selectivity(activity, "kind"),
    ):
        assert (result["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize(
    ("regressors", "options", "message"),
    [
        ("sidee", {}, 'Did you mean "side"'),
        (["a", "a"], {}, "twice"),
        ([], {}, "empty"),
        (np.zeros(60), {}, "assign_coords"),
        (["a", "double", "b"], {}, "No channel has an estimate for a, double"),
        ("a", {"by": "a"}, "No channel has an estimate for a"),
        ("side", {"by": "side"}, "No channel has an estimate for side=right"),
        ("digits", {}, "stored as numbers"),
        ("infinite", {}, "infinite"),
        ("a", {"where": "a"}, "true or false"),
        ("a", {"window": (0, 500)}, "outside the data"),
        ("a", {"window": ("cue", 0, 1)}, 'No event "cue"'),
    ],
)
def test_bad_input(activity, regressors, options, message):
    labels = {"double": 2 * activity.a.values, "digits": (np.arange(60) % 5).astype(str)}
    labels["infinite"] = np.full(60, np.inf)
    activity = activity.assign_coords({name: ("trial", own) for name, own in labels.items()})
    with pytest.raises(nd.NeurodynError, match=message):
        nd.regress(activity, regressors, **options)
