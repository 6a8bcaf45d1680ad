import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.optimize import linprog
from scipy.special import expit, ndtr

import neurodyn as nd

quiet = pytest.mark.filterwarnings("ignore::neurodyn.core.errors.NeurodynWarning")


def offers(rng, n_trials, *, n_models=None, slope=6.0, bias=-0.2, curve=expit):
    x, order = rng.choice(np.linspace(-0.5, 1.5, 11), n_trials), rng.choice([-1, 1], n_trials)
    chance = curve(slope * (x - 0.5 - order * bias / 2))
    return x, rng.random(n_trials if n_models is None else (n_models, n_trials)) < chance, order


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize(("link", "peer"), [("logit", sm.Logit), ("probit", sm.Probit)])
def test_estimates_equal_statsmodels(rng, link, peer, ordered):
    x, chose, order = offers(rng, 300)
    x = x + rng.normal(0, 0.05, 300)
    design = np.c_[np.ones(300), x, order][:, : 2 + ordered]
    theirs = peer(chose, design).fit(disp=0, tol=1e-13)
    flat = peer(chose, np.delete(design, 1, axis=1)).fit(disp=0, tol=1e-13)
    fit = nd.fit_psychometric(x, chose, order=order if ordered else None, link=link)
    expected = {
        "slope": theirs.params[1],
        "slope_low": theirs.conf_int()[1, 0],
        "slope_high": theirs.conf_int()[1, 1],
        "midpoint": -theirs.params[0] / theirs.params[1],
        "pseudo_r2": 1 - theirs.llf / flat.llf,
        "p_value": 2 * ndtr(-np.sqrt(2 * (theirs.llf - flat.llf))),
    }
    if ordered:
        expected["order_bias"] = -2 * theirs.params[2] / theirs.params[1]
        expected["order_bias_p_value"] = theirs.pvalues[2]
    for name, value in expected.items():
        assert fit[name].item() == pytest.approx(value, rel=1e-7, abs=0), name
    # Fieller's bounds are the values that a test just rejects.
    for end in ("_low", "_high"):
        contrasts = [[1, fit[f"midpoint{end}"].item(), 0][: 2 + ordered]]
        contrasts += [[0, fit[f"order_bias{end}"].item(), 2]] if ordered else []
        np.testing.assert_allclose(theirs.t_test(contrasts).pvalue, 0.05, rtol=1e-6)


def test_a_bias_to_the_first_offer_is_negative_whichever_option_is_counted(rng):
    x, order = rng.uniform(-1, 2, 20_000), rng.choice([-1, 1], 20_000)
    # B needs a ratio of 1.5 when it comes first, and of 2 when it comes second.
    chose_b = rng.random(20_000) < expit(8 * (x - np.log(np.where(order == 1, 1.5, 2))))
    fit = nd.fit_psychometric(x, chose_b, order=order)
    assert fit["order_bias"] == pytest.approx(np.log(1.5 / 2), abs=0.03)
    assert fit["midpoint"] == pytest.approx(np.log(3) / 2, abs=0.02)
    for mirrored in (x, -x):
        other = nd.fit_psychometric(mirrored, ~chose_b, order=-order)
        for name in ("order_bias", "order_bias_low", "order_bias_high"):
            assert other[name].item() == pytest.approx(fit[name].item())


def test_the_units_of_x_do_not_matter(rng):
    x, chose, _ = offers(rng, 200)
    fit, other = nd.fit_psychometric(x, chose), nd.fit_psychometric(1e-3 + 1e-9 * x, chose)
    assert (other["midpoint"].item() - 1e-3) * 1e9 == pytest.approx(fit["midpoint"].item())
    assert other["slope"].item() * 1e-9 == pytest.approx(fit["slope"].item())


@quiet
@pytest.mark.parametrize(("link", "curve", "slope"), [("logit", expit, 6), ("probit", ndtr, 3.5)])
def test_intervals_cover_the_truth(rng, link, curve, slope):
    x, chose, order = offers(rng, 200, n_models=4000, slope=slope, curve=curve)
    fits = nd.fit_psychometric(x, chose, order=order, link=link)
    for name, truth in {"midpoint": 0.5, "slope": slope, "order_bias": -0.2}.items():
        covered = ((fits[f"{name}_low"] < truth) & (truth < fits[f"{name}_high"])).mean().item()
        print(f"{link}: {name} covered {covered:.3f}")
        assert 0.935 < covered < 0.975


def test_random_choices_pass_one_time_in_twenty(rng):
    x, chose, order = offers(rng, 200, n_models=4000, slope=0)
    fits = nd.fit_psychometric(x, chose, order=order)
    for flags in (fits["passes"], fits["order_bias_p_value"] < 0.05):
        print(f"significant without an effect: {flags.mean().item():.3f}")
        assert flags.mean().item() == pytest.approx(0.05, abs=0.012)
    assert np.isinf(fits["midpoint_high"].values[~fits["passes"].values]).all()


@pytest.mark.parametrize(
    ("x", "chose", "midpoint", "slope"),
    [
        ([1, 2, 4, 5], [0, 0, 1, 1], 3, np.inf),
        ([1, 2, 4, 5], [1, 1, 0, 0], 3, -np.inf),
        ([1, 2, 2, 5], [0, 0, 1, 1], 2, np.inf),
        ([1, 2, 4, 5], [1, 1, 1, 1], np.nan, np.nan),
    ],
)
def test_separation_is_reported(x, chose, midpoint, slope):
    with pytest.warns(nd.NeurodynWarning, match="separated"):
        fit = nd.fit_psychometric(x, chose)
    assert fit["separated"]
    found = [fit[name].item() for name in ("midpoint", "slope", "midpoint_low", "slope_high")]
    np.testing.assert_equal(found, [midpoint, slope, np.nan, np.nan])


@quiet
@pytest.mark.parametrize("sign", [1, -1])
def test_separated_choices_keep_the_sign_of_their_order_bias(sign):
    x, order = np.tile([0, 1, 2, 3], 2), np.repeat([1, -1], 4)
    fit = nd.fit_psychometric(sign * x, [0, 1, 1, 1, 0, 0, 0, 1], order=order)
    assert (fit["midpoint"], fit["order_bias"]) == (sign * 1.5, -2)


@quiet
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_separation_is_found_exactly_where_a_linear_program_finds_it(rng, link):
    x, order = np.tile([0.0, 1, 1, 2, 4], 2), np.repeat([1, -1], 5)
    chose = rng.random((150, 10)) < expit(rng.normal(0, 1.5, (150, 1)) * (x - 1) + order)
    expected = []
    for own in chose:
        margins = np.c_[np.ones(10), x, order] * (2 * own[:, None] - 1)
        best = linprog(-margins.sum(axis=0), -margins, np.zeros(10), bounds=(-1, 1))
        expected.append(best.fun < -1e-7)
    fits = nd.fit_psychometric(x, chose, order=order, link=link)
    assert 30 < sum(expected) < 120
    assert fits["separated"].values.tolist() == expected
    assert np.isfinite(fits["slope"].values[~np.array(expected)]).all()


def test_forced_and_missing_choices_are_left_out_by_name(rng):
    x, chose, _ = offers(rng, 100)
    table = pd.DataFrame({"x": x, "chose": pd.array(chose, "boolean")}, range(100, 200))
    table.loc[103, "x"], table.loc[105, "chose"] = -np.inf, pd.NA
    with pytest.warns(nd.NeurodynWarning, match="Left out 2 trials"):
        fit = nd.fit_psychometric(table["x"], table["chose"])
    assert {entry["name"] for entry in fit.attrs["dropped"]} == {103, 105}
    rest = nd.fit_psychometric(np.delete(x, [3, 5]), np.delete(chose, [3, 5]))
    assert (fit["n_trials"], fit["slope"].item()) == (98, pytest.approx(rest["slope"].item()))


@quiet
@pytest.mark.parametrize("own_offers", [False, True])
def test_an_ensemble_equals_its_members(rng, own_offers):
    x, chose, order = offers(rng, 150, n_models=4)
    chose = chose.astype(float)
    chose[1, :9], chose[2], chose[3] = np.nan, x > 0.45, np.nan
    x = xr.DataArray(x, dims="trial")
    chose = xr.DataArray(chose, {"model": list("abcd")}, ("model", "trial"))
    x = x * xr.DataArray([1, 2, 3, 4], {"model": list("abcd")}) if own_offers else x
    fits = nd.fit_psychometric(x, chose.T, order=order)
    for model in "abc":
        own = x.sel(model=model) if own_offers else x
        alone = nd.fit_psychometric(own, chose.sel(model=model), order=order)
        together = fits.sel(model=model, drop=True)
        xr.testing.assert_allclose(together, alone.drop_vars("model", errors="ignore"), atol=1e-8)
    assert fits["midpoint"].sel(model="d").isnull()
    assert sum("1 of 4 models" in note for note in fits.attrs["notes"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chose": ["A", "B", "A", "B"]}, "chose must be True or 1.*A, B"),
        ({"chose": [1, 2, 1, 2]}, "chose must be True or 1"),
        ({"chose": [0, 1, 0]}, "x has 4 trials and chose has 3"),
        ({"chose": [np.nan] * 4}, "No trial can be used: chose is missing"),
        ({"x": "offer"}, "one value per trial"),
        ({"x": [2, 2, 2, 2]}, "x must vary"),
        ({"order": [0, 1, 0, 1]}, "order must be"),
        ({"order": [1, 1, 1, 1]}, "both values"),
        ({"x": [1, 1, 2, 2], "order": [1, 1, -1, -1]}, "No curve"),
        ({"link": "logistic"}, "logit"),
        ({"x": pd.Series(range(4)), "chose": pd.Series([0, 1] * 2, [3, 2, 1, 0])}, "different"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.fit_psychometric(**{"x": [1, 2, 3, 4], "chose": [0, 1, 0, 1]} | arguments)


@quiet
def test_each_window_is_the_fit_of_its_trials(rng):
    x, chose, order = offers(rng, 205, n_models=2, slope=3)
    x[17] = np.inf
    windows = nd.sliding_indifference(x, chose, order=order, width=80, step=60, link="probit")
    assert windows["window"].values.tolist() == [39.5, 99.5, 159.5]
    for number, own in enumerate([slice(0, 80), slice(60, 140), slice(120, 200)]):
        fit = nd.fit_psychometric(x[own], chose[:, own], order=order[own], link="probit")
        xr.testing.assert_allclose(windows.isel(window=number, drop=True), fit.drop_dims("trial"))
    with pytest.raises(nd.NeurodynError, match="exceeds the 205 trials"):
        nd.sliding_indifference(x, chose, width=206)


def test_windows_follow_a_planted_drift(rng):
    x, truth = rng.uniform(-1, 2, 4000), np.linspace(0, 1, 4000)
    chose = rng.random(4000) < expit(6 * (x - truth))
    windows = nd.sliding_indifference(x, chose, width=401, step=400)
    np.testing.assert_allclose(windows["midpoint"], truth[windows["window"].astype(int)], atol=0.12)


def test_trials_may_lie_along_a_dimension_of_any_name():
    x, chose = [1, 1, 1, 1, 3, 3, 3, 3], [0, 0, 0, 1, 0, 1, 1, 1]
    table = pd.DataFrame({"x": x, "chose": chose}).to_xarray()
    assert nd.fit_psychometric(table["x"], table["chose"])["midpoint"] == pytest.approx(2)
