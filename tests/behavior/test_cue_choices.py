import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import neurodyn as nd
from tests.behavior.cue_tasks import (
    LEVELS,
    TRUTH,
    chooser,
    cue_table,
    draw_choices,
    left_advantage,
    sequences,
)

quiet = pytest.mark.filterwarnings("ignore::neurodyn.core.errors.NeurodynWarning")
ANALYSES = ["value_profile", "irrational_choices", "pseudo_value_profiles"]


def as_profile(values):
    return xr.DataArray(values, {"probability_rank": range(6), "magnitude_rank": range(6)})


def as_activity(table):
    labels = {name: table[name].to_numpy() for name in table}
    activity = nd.from_array(np.zeros((len(table), 1, 2)), sfreq=1, **labels)
    return activity.assign_coords(trial=table.index.to_numpy())


def read_plainly(table):
    """Each trial's cells by option, and its last cue."""
    for row in table.to_dict("records"):
        known = {side: {"probability": 0, "magnitude": 0} for side in ("left", "right")}
        for k in range(1, 5):
            if not np.isnan(row[f"rank_{k}"]):
                last = (k, row[f"option_{k}"], row[f"attribute_{k}"])
                known[last[1]][last[2]] = int(row[f"rank_{k}"])
        yield row, {s: 6 * r["probability"] + r["magnitude"] for s, r in known.items()}, last


def ridge_logistic(design, outcome, prior_sd):
    peer = LogisticRegression(
        C=prior_sd**2, fit_intercept=False, solver="newton-cholesky", tol=1e-12
    )
    return peer.fit(design, outcome).coef_[0]


def test_the_profile_equals_scikit_learns(rng):
    table, eye = chooser(rng, 1500), np.eye(36)
    design = [eye[cells["left"]] - eye[cells["right"]] for _, cells, _ in read_plainly(table)]
    theirs = ridge_logistic(design, table["choice"] == "left", 2.0)
    profile = nd.value_profile(table, prior_sd=2.0)
    np.testing.assert_allclose(profile["value"].values.ravel(), theirs, atol=1e-7)
    np.testing.assert_equal(profile["n_choices"].values.ravel(), np.abs(design).sum(axis=0))


def test_the_planted_profile_is_recovered_with_honest_errors(rng):
    profiles = nd.value_profile(chooser(rng, 2000, n_models=300))
    misses = profiles["value"] - as_profile(TRUTH - TRUTH.mean())
    covered = (abs(misses) < 1.96 * profiles["error"]).mean().item()
    print(f"values covered {covered:.3f}")
    assert covered == pytest.approx(0.95, abs=0.015)
    assert abs(misses.mean("model")).max() < 0.3


def test_cells_that_never_occur_or_never_meet_are_reported(rng):
    profile = nd.value_profile(chooser(rng, 1500, n_cues=[4]))
    assert profile["value"].isnull().sum() == 11
    assert profile["value"][1:, 1:].notnull().all()
    assert "never occur" in profile.attrs["notes"][0]
    with pytest.warns(nd.NeurodynWarning, match="never meet"):
        nd.value_profile(chooser(rng, 1500, n_cues=[2]))


def test_a_chooser_without_noise_is_reported_and_rational(rng):
    slots, ranks = sequences(rng, 3000)
    values = np.add.outer(np.arange(6), np.arange(6) / 6)
    best = np.where(left_advantage(slots, ranks, values=values) > 0, "left", "right")
    with pytest.warns(nd.NeurodynWarning, match="separated"):
        fitted = nd.irrational_choices(cue_table(slots, ranks, best))
    # The prior can swap two rare cells of nearly equal value.
    assert fitted["overall_rate"] < 0.005
    result = nd.irrational_choices(cue_table(slots, ranks, best), profile=as_profile(values))
    assert result["overall_rate"] == 0
    np.testing.assert_allclose(result["corrected_rate"], 0, atol=1e-8)


def test_irrational_rates_equal_a_plain_loop_with_statsmodels(rng):
    table, values = chooser(rng, 1500), np.outer(LEVELS, LEVELS)
    rows = []
    for row, cells, (n_cues, *_) in read_plainly(table):
        gain = values.flat[cells["left"]] - values.flat[cells["right"]]
        kind = "option" if row["option_1"] == row["option_2"] else "attribute"
        rows.append((kind, n_cues, abs(gain), float((gain > 0) != (row["choice"] == "left"))))
    plain = pd.DataFrame(rows, columns=["kind", "n_cues", "ease", "rate"]).query("ease > 1e-12")
    fit = sm.Logit(plain["rate"], sm.add_constant(plain["ease"])).fit(disp=0)
    plain["corrected_rate"] = fit.resid_response
    # Matched by label, though turned and reversed.
    result = nd.irrational_choices(table, profile=as_profile(values)[::-1].T)
    assert result["n_ties"] == 1500 - len(plain) > 0
    assert result["overall_rate"] == pytest.approx(plain["rate"].mean())
    np.testing.assert_allclose(result["residual"].dropna("trial"), fit.resid_response, atol=1e-8)
    for kind, own in [("all", plain), *plain.groupby("kind")]:
        ours, groups = result.sel(trial_type=kind), own.groupby("n_cues")
        np.testing.assert_equal(ours["n_trials"].values, groups.size().values)
        for name in ("rate", "corrected_rate"):
            np.testing.assert_allclose(ours[name], groups[name].mean(), atol=1e-8)
            np.testing.assert_allclose(ours[f"{name}_error"], groups[name].sem(), atol=1e-8)


def test_the_correction_removes_difficulty_and_keeps_late_noise(rng):
    slots, ranks = sequences(rng, 6000)
    advantage = left_advantage(slots, ranks)
    # This chooser takes more cues when the choice is hard.
    late = ranks[:, 3] > 0
    kept = np.where(late, np.abs(advantage) < 1.5, np.abs(advantage) > 0.7)
    slots, ranks, advantage, late = slots[kept], ranks[kept], advantage[kept], late[kept]

    def rates(drive):
        trials = cue_table(slots, ranks, draw_choices(rng, drive, 200))
        return nd.irrational_choices(trials, profile=as_profile(TRUTH)).sel(trial_type="all")

    steady, noisy = rates(advantage), rates(np.where(late, 0.3, 1) * advantage)
    assert steady["overall_rate"].mean() == pytest.approx(
        expit(-np.abs(advantage[advantage != 0])).mean(), abs=0.003
    )
    assert steady["rate"].mean("model").diff("n_cues")[-1] > 0.15
    assert abs(steady["corrected_rate"].mean("model")).max() < 0.002
    assert noisy["corrected_rate"].sel(n_cues=4).mean() > 0.02


def test_corrected_rates_are_not_significant_without_an_effect(rng):
    result = nd.irrational_choices(chooser(rng, 2000, n_models=300))
    beyond = (abs(result["corrected_rate"]) > 1.96 * result["corrected_rate_error"]).mean().item()
    print(f"corrected rates beyond 1.96 errors: {beyond:.3f}")
    assert 0.005 < beyond < 0.05


def test_pseudo_values_equal_a_plain_fit(rng):
    table, eye = chooser(rng, 4000, trace=0.2), np.eye(72)
    result, attended = nd.pseudo_value_profiles(table), {}
    for attribute in ("probability", "magnitude"):
        design, outcome = [], []
        for row, cells, (_, side, shown) in read_plainly(table):
            if shown == attribute:
                design.append(eye[cells.pop(side)] - eye[36 + cells.popitem()[1]])
                outcome.append(row["choice"] == side)
        theirs = np.where(np.any(design, axis=0), ridge_logistic(design, outcome, 5.0), np.nan)
        ours = result.sel(last_attribute=attribute)
        theirs = theirs.reshape(2, 6, 6)
        np.testing.assert_allclose([ours["attended"], ours["unattended"]], theirs, atol=1e-6)
        attended[attribute] = theirs[0]
    pseudo = (attended["probability"] + attended["magnitude"].T)[1:] / 2
    np.testing.assert_allclose(result["pseudo_value"], pseudo, atol=1e-6)
    ranks = np.indices((5, 5)).reshape(2, -1).T
    _, current, previous = sm.OLS(pseudo[:, 1:].ravel(), sm.add_constant(ranks)).fit().params
    assert result["current_weight"] == pytest.approx(current, abs=1e-6)
    assert result["asymmetry"] == pytest.approx(current - previous, abs=1e-6)


@pytest.mark.parametrize("trace", [0, 0.3])
def test_a_planted_trace_is_recovered_and_none_is_invented(rng, trace):
    result = nd.pseudo_value_profiles(chooser(rng, 4000, n_models=1500, trace=trace))
    mean, significant = result["asymmetry"].mean().item(), (result["p_value"] < 0.05).mean().item()
    covered = ((result["asymmetry_low"] < -trace) & (-trace < result["asymmetry_high"])).mean()
    print(f"trace {trace}: asymmetry {mean:.3f}, covered {covered:.3f}, p<0.05 {significant:.3f}")
    assert mean == pytest.approx(-trace, abs=0.025)
    assert covered == pytest.approx(0.95, abs=0.025)
    assert significant > 0.95 if trace else significant == pytest.approx(0.05, abs=0.02)


def test_cells_missing_on_one_side_make_no_asymmetry(rng):
    slots, ranks = sequences(rng, 40_000, [4])
    # The last cue is never a 4 or 5 after a 1 or 2 of the same option.
    previous = ranks[slots == slots[:, 3:] ^ 1]
    kept = ~((ranks[:, 3] > 3) & (previous < 3))
    slots, ranks = slots[kept], ranks[kept]
    choices = draw_choices(rng, left_advantage(slots, ranks), 10)
    with pytest.warns(nd.NeurodynWarning, match="both ways round"):
        result = nd.pseudo_value_profiles(cue_table(slots, ranks, choices))
    assert result["asymmetry"].mean() == pytest.approx(0, abs=0.03)
    with pytest.raises(nd.NeurodynError, match="Too few pairs"):
        nd.pseudo_value_profiles(chooser(rng, 6))


@quiet
@pytest.mark.parametrize("name", ANALYSES)
def test_tables_activities_sessions_and_ensembles_agree(rng, name, tmp_path):
    analysis, trials = getattr(nd, name), chooser(rng, 1200, n_models=2)
    trials["choice"].values[0, 5] = ""
    table = trials.isel(model=1).to_dataframe()
    expected = analysis(table).drop_vars("trial", errors="ignore")
    blank = xr.DataArray(
        np.zeros((2, 1200, 1, 1)), {"time": [0.0]}, ("model", "trial", "channel", "time")
    )
    ensemble = analysis(blank.assign_coords(trials.data_vars))
    halves = [table[:700], table[700:].reset_index(drop=True)]
    for result in (
        ensemble.isel(model=1, drop=True),
        analysis(as_activity(table)),
        analysis(table.replace("", None).convert_dtypes()),
        analysis(halves),
        analysis([as_activity(half) for half in halves]),
    ):
        xr.testing.assert_allclose(result.drop_vars("trial", errors="ignore"), expected, atol=1e-9)
    assert any("no choice" in note for note in ensemble.attrs["notes"])
    nd.save(ensemble, tmp_path / "result.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "result.nc"), ensemble)


def test_neurons_recorded_together_count_their_trials_once(rng):
    slots, ranks = sequences(rng, 900)
    day, next_day = (
        cue_table(slots, ranks, draw_choices(rng, left_advantage(slots, ranks))) for _ in range(2)
    )
    neurons = [as_activity(table) for table in (day[:600], day, next_day, day[300:])]
    pooled = nd.value_profile(neurons)
    xr.testing.assert_allclose(pooled, nd.value_profile([day, next_day]))
    assert "repeat 1200 trials" in pooled.attrs["notes"][0]


def test_a_profile_is_matched_to_the_models_by_name(rng):
    trials = chooser(rng, 1500, n_models=3).assign_coords(model=list("abc"))
    profile = nd.value_profile(trials)
    given = nd.irrational_choices(trials, profile=profile.isel(model=[2, 0, 1]))
    xr.testing.assert_allclose(given, nd.irrational_choices(trials))
    with pytest.raises(nd.NeurodynError, match="models"):
        nd.irrational_choices(trials, profile=profile.isel(model=[0, 1]))
    with pytest.raises(nd.NeurodynError, match="probability_rank"):
        nd.irrational_choices(trials, profile=TRUTH)
    with pytest.warns(nd.NeurodynWarning, match="no value for an option"):
        partial = nd.irrational_choices(trials, profile=as_profile(TRUTH)[1:, 1:])
    assert partial["n_trials"].sel(n_cues=[2, 3]).sum() == 0


def test_trials_without_a_choice_are_left_out_by_name(rng):
    table = chooser(rng, 1500)
    table.loc[7, "choice"] = None
    with pytest.warns(nd.NeurodynWarning, match=r"7 \(no choice\)"):
        profile = nd.value_profile(table)
    xr.testing.assert_allclose(profile, nd.value_profile(table.drop(7)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rank_1": 0}, '"rank_1" holds 0'),
        ({"rank_2": 2.5}, '"rank_2" holds 2.5'),
        ({"option_1": "Left"}, "\"option_1\" holds 'Left'"),
        ({"choice": "timeout"}, "\"choice\" holds 'timeout'"),
        ({"rank_2": np.nan}, "follows a missing rank: 3"),
        ({"attribute_4": ""}, "no option or no attribute: 3"),
        ({"option_1": "left", "option_2": "left", "option_3": "left"}, "same attribute"),
    ],
)
def test_a_malformed_table_is_explained(rng, changes, message):
    table = chooser(rng, 10, n_cues=[4])
    for name, value in changes.items():
        table.loc[3, name] = value
    with pytest.raises(nd.NeurodynError, match=message):
        nd.value_profile(table)


def test_other_bad_input_is_explained(rng):
    table = chooser(rng, 10)
    for trials, message in [
        (table.rename(columns={"rank_3": "rank3"}), 'Did you mean "rank3"'),
        (table[:0], "no trials"),
        (table.assign(choice=""), "both a cue and a choice"),
        ("trials.csv", "read_table"),
        ([], "empty"),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            nd.value_profile(trials)
