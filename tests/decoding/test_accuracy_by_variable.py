import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import neurodyn as nd

CATCH = {"p": [0, 1]}


@pytest.fixture
def activity(rng):
    """The choice shows only where p is 0.25 or 0.5. Catch trials are quicker."""
    p = np.arange(200) % 5 / 4
    choice = np.where(rng.random(200) < p, "gamble", "safe")
    values = rng.normal(size=(200, 3, 8))
    values[:, 0] += (np.isin(p, [0.25, 0.5]) * np.where(choice == "gamble", 2, -2))[:, None]
    rt = rng.normal(1.5, 0.2, 200) - 0.5 * np.isin(p, [0, 1])
    return nd.from_array(values, sfreq=10, p=p, choice=choice, rt=rt, run=np.arange(200) // 50)


@pytest.mark.parametrize("folds", [{"cv": 4}, {"cv": "loo", "groups": "run"}])
def test_catch_trials_are_predicted_and_never_trained_on(activity, folds):
    options = {"reducer": nd.PCA(2), "seed": 2, **folds}
    expected = nd.decode(nd.select_trials(activity, exclude=CATCH), "choice", **options)
    activity.values[np.isin(activity["p"], [0, 1]), 1] += 1000
    result = nd.accuracy_by(activity, "choice", "p", catch=CATCH, **options)
    assert (result["predicted"][~result["is_catch"]] == expected["predicted"]).all()
    assert result["accuracy"] == expected["accuracy"]
    assert result["accuracy_low"] == expected["accuracy_low"]
    assert (result["n_trials"], result["is_catch"].sum()) == (120, 80)


def test_a_catch_trial_is_predicted_without_its_own_group(activity):
    # A decoder that has not seen a trial's run reads its choice the wrong way round.
    activity = activity.isel(channel=[0, 0, 1, 2]).assign_coords(channel=list("abcd")) * 0.01
    sign = np.where(activity["choice"] == "gamble", 1, -1)
    activity.values[:] -= 0.5 * sign[:, None, None]
    activity.values[np.arange(200), activity["run"]] += 5 * sign[:, None]
    options = {"catch": CATCH, "scale": False, "cv": 4}
    assert nd.accuracy_by(activity, "choice", "p", **options)["catch_accuracy"] == 1
    assert nd.accuracy_by(activity, "choice", "p", groups="run", **options)["catch_accuracy"] == 0


def test_levels_and_controls_equal_those_from_the_predictions(activity):
    result = nd.accuracy_by(activity, "choice", "p", catch=CATCH, controls=["rt", "power"])
    table = pd.DataFrame({name: activity[name] for name in ("p", "rt", "choice")})
    table["right"] = (result["predicted"] == result["actual"]).values
    shares = result["share_correct"].max("kind")
    np.testing.assert_allclose(shares, table.groupby("p")["right"].mean())
    # Wilson's interval for half the level's 40 trials.
    level = result.sel(kind="regular", level=0.75)
    bounds = proportion_confint(20 * level["share_correct"].item(), 20, method="wilson")
    np.testing.assert_allclose([level["share_correct_low"], level["share_correct_high"]], bounds)
    assert shares[1:3].min() > 0.95
    assert shares[3] < 0.75
    recalls = table.groupby(["p", "choice"])["right"].mean().unstack()
    np.testing.assert_allclose(
        result["level_accuracy"].max("kind"), recalls.mean(axis=1, skipna=False)
    )
    regular, catch = table[table["p"].between(0.1, 0.9)], table[table["p"].isin([0, 1])]
    assert result["catch_accuracy"] == pytest.approx(catch.groupby("choice")["right"].mean().mean())
    by_class = regular.groupby("choice")[["right", "rt"]].transform("mean")
    expected = by_class["right"].groupby(regular["p"]).mean()
    np.testing.assert_allclose(result["expected_share"].sel(kind="regular")[1:4], expected)

    assert result["control"].values.tolist() == ["rt", "mean signal"]
    rt = result.sel(control="rt")
    np.testing.assert_allclose(rt["control_by_level"].max("kind"), table.groupby("p")["rt"].mean())
    welch = stats.ttest_ind(regular["rt"], catch["rt"], equal_var=False).pvalue
    np.testing.assert_allclose(rt["control_p_value"], 2 * welch)
    within = (regular[["right", "rt"]] - by_class).astype(float).corr().iloc[0, 1]
    assert rt["control_correlation"] == pytest.approx(within)


def test_a_continuous_variable_is_binned(activity):
    counts = nd.accuracy_by(activity, "choice", "rt", bins=4)["level_trials"]
    assert counts.sel(kind="regular").values.tolist() == [50] * 4
    with pytest.warns(nd.NeurodynWarning, match="40 trials"):
        result = nd.accuracy_by(activity, "choice", "p", bins=[0.25, 0.5, 1])
    assert result["level_trials"][0].to_series().to_dict() == {"0.25 to 0.5": 40, "0.5 to 1": 120}


@pytest.mark.parametrize(
    ("catch", "message"), [({"p": 7}, "No trial is a catch"), ({"p": 0}, "no balanced accuracy")]
)
def test_catch_trials_that_cannot_be_scored_are_reported(activity, catch, message):
    with pytest.warns(nd.NeurodynWarning, match=message):
        assert np.isnan(nd.accuracy_by(activity, "choice", "p", catch=catch)["catch_accuracy"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "rt"}, "Group them with bins"),
        ({"by": "choice", "bins": 2}, "bins need numbers"),
        ({"by": "p", "bins": [1, 0]}, "rising edges"),
        ({"by": "p", "controls": "choice"}, "A control needs numbers"),
        ({"by": "p", "catch": [0, 1]}, "label: values"),
        ({"by": "p", "catch": {"q": 0}}, 'No label "q"'),
    ],
)
def test_bad_settings_are_explained(activity, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.accuracy_by(activity, "choice", **options)
