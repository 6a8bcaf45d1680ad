"""The sections of Peters et al. across subjects who differ in regions, and of whom some fail."""

from typing import Any

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import neurodyn as nd
from neurodyn.pipelines.analyses.group_base import stacked
from neurodyn.pipelines.analyses.psychometric import Psychometric
from neurodyn.pipelines.study import read_study, study_from
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Panel, Table

REGIONS = {
    "a": ["OFC", "OFC", "insula", "insula"],
    "b": ["insula", "ACC", "OFC", "OFC"],
    "c": ["OFC", "OFC", "OFC", "OFC"],
}
CATCH = {"p": [0, 1]}
DECODER = {"label": "choice", "bands": "gamma", "n_latents": 2, "cv": 2, "exclude": CATCH}


def patient(name):
    """In OFC's gamma, trials with risk close in on a point that depends on the choice."""
    rng = np.random.default_rng(ord(name))
    p = np.arange(80) % 5 / 4
    gambled = rng.random(80) < p
    values, nearness = rng.normal(size=(80, 4, 2, 10)), np.clip(np.arange(10) - 4, 0, None) / 5
    pull = (2 * gambled - 1) * ~np.isin(p, [0, 1])
    values[:, np.array(REGIONS[name]) == "OFC", 1] += 1.2 * np.outer(pull, nearness)[:, None]
    coords = {
        "trial": np.arange(80),
        "channel": list("wxyz"),
        "band": ["theta", "gamma"],
        "time": np.arange(-10, 0) / 10,
    }
    labels = {"choice": np.where(gambled, "gamble", "safe"), "p": p, "rt": rng.random(80)}
    activity = xr.DataArray(values, coords, attrs={"sfreq": 10.0}).assign_coords(
        **{key: ("trial", own) for key, own in labels.items()}, region=("channel", REGIONS[name])
    )
    return Subject(name, {name: activity})


def section_of(name, settings) -> Any:
    subjects = [{"name": "a", "recording": "a.nc"}]
    return study_from({"subjects": subjects, name: settings}, where="test").analyses()[0][1]


@pytest.fixture
def ran(monkeypatch):
    """Run a section on every patient, for their outcomes and the overview's tables by title."""
    # Figures are built but not rendered, which would take most of the time.
    monkeypatch.setattr(Panel, "of", lambda figure, title, caption: Panel(title, caption, b""))

    def run(name, **settings):
        section = section_of(name, settings)
        outcomes = {name: section.run(patient(name), 0) for name in REGIONS}
        results = {name: own.results for name, own in outcomes.items()}
        assert "None" not in section.methods().text
        assert all(isinstance(own, Panel) for own in section.overview({"a": results["a"]}))
        tables = {
            own.title: pd.DataFrame(own.rows, columns=own.columns).set_index(own.columns[0])
            for own in section.overview(results)
            if isinstance(own, Table)
        }
        return outcomes, tables

    return run


def test_the_table_of_models_marks_the_best_and_tests_only_the_fair_one(ran):
    settings = {"methods": ["PCA+ED", "DTW"], "best": True, "n_permutations": 0}
    outcomes, tables = ran("decode", **DECODER, **settings)
    measures = {score.method: score.measure for score in outcomes["a"].scores}
    assert measures["Best (optimistic)"] == "optimistic_balanced_accuracy"
    assert measures["Best (nested)"] == "nested_balanced_accuracy"
    table = tables["Accuracy by subject"].astype(float)
    own = table.loc[list(REGIONS)]
    assert (own["Best (optimistic)"] == own[["PCA+ED", "DTW"]].max(axis=1)).all()
    np.testing.assert_allclose(table.loc[["Mean", "SD", "n"]], own.agg(["mean", "std", "count"]))
    pairs = tables["Differences between methods"]
    expected = stats.ttest_rel(own["DTW"], own["PCA+ED"])
    np.testing.assert_allclose(pairs.loc["DTW − PCA+ED", ["t", "p"]], expected[:2])
    assert pairs["Corrected p"].min() == pytest.approx(pairs["p"].count() * pairs["p"].min())
    assert not any("optimistic" in row for row in tables["Accuracy against chance"].index)


def test_each_region_counts_the_subjects_that_have_it(ran):
    circuits = {"frontal": ["OFC", "ACC"], "limbic": ["insula"]}
    _, tables = ran("decode_regions", **DECODER, method="PCA+ED", subcircuits=circuits)
    table = tables["Regions by subject"]
    assert table.loc["n", ["OFC", "insula", "ACC"]].tolist() == [3, 2, 1]
    assert table.loc["Mean", "OFC"] > 0.85 > 0.65 > table.loc["Mean", "insula"]
    assert "region ACC − chance" not in tables["Each region against chance"].index
    changes = tables["Adding and dropping regions"]
    assert (changes["n"] == 2).all()
    assert changes.loc["Without frontal − all channels", "Mean"] < -0.25


def test_catch_trials_fall_to_chance(ran):
    settings = {"by": "p", "catch": CATCH, "controls": ["rt", "power"], "method": "PCA+ED"}
    outcomes, tables = ran("accuracy_by", **DECODER | {"exclude": {}}, **settings)
    assert [score.n_trials for score in outcomes["a"].scores] == [48, 32]
    tests = tables["Catch trials against the others"]["Mean"]
    assert abs(tests["Catch − chance"]) < 0.15 < 0.35 < tests["Regular − chance"]
    assert tables["Does accuracy depend on p?"].index.tolist() == ["p 0.25", "p 0.5", "p 0.75"]
    assert "mean gamma: catch − regular" in tables["Controls"].index


def test_the_sweep_and_the_variance_point_to_gamma(ran):
    _, tables = ran("sweep_decoding", label="choice", exclude=CATCH, group_test="wilcoxon")
    assert (
        tables["Best band and window by subject"].loc[list(REGIONS), "Its band"] == "gamma"
    ).all()
    assert "W" in tables["Bands against chance"]
    _, tables = ran("pca_variance", n_latents=1, regions="OFC")
    shares = tables["Variance by subject"].loc[list(REGIONS)]
    assert (shares["gamma"] > shares["theta"]).all()


def test_one_latent_holds_the_choice(ran):
    _, tables = ran("discriminating_latents", **DECODER, method="PCA+ED", n_best=1)
    table = tables["The most discriminating latents"].loc[list(REGIONS)]
    assert (table["Chosen on all trials"] == "PC1").all()
    assert (table["Best 1 latents (nested)"] > 0.85).all()


def test_the_dimension_is_capped_by_the_features(ran):
    settings = {"candidates": [1, 9], "cv": 2, "n_iter": 2, "bands": "gamma"}
    outcomes, tables = ran("choose_n_latents", **settings)
    assert outcomes["a"].results["dimension"]["n_latents"].values.tolist() == [1, 4]
    assert tables["Dimension by subject"].loc["a", "Latents"] == outcomes["a"].scores[0].value


def test_hulls_part_late_and_exponents_are_paired_by_subject(ran):
    settings = {"measures": ["lyapunov", "hulls"], "hull_latents": 2, "n_permutations": 5}
    outcomes, tables = ran(
        "trajectories", by="choice", bands="gamma", exclude=CATCH, split=-0.4, **settings
    )
    decline = tables["Decline of the overlap"]["Mean"]
    assert decline["Slope of the log fit"] > 0 > decline["Late − early, beyond shuffles"]
    safe = np.array([own.results["lyapunov"]["exponent"][1] for own in outcomes.values()])
    expected = stats.ttest_rel(safe[:, 6:].mean(axis=1), safe[:, :6].mean(axis=1))
    found = tables["Lyapunov exponents, early against late"].loc["safe: late − early"]
    np.testing.assert_allclose(found[["t", "p"]].astype(float), expected[:2])


@pytest.mark.parametrize(
    ("slope", "rule", "reason"),
    [
        (8, "rising", ""),
        (-8, "significant", ""),
        (-8, "rising", "is falling, not rising"),
        (0, "significant", "do not follow p"),
    ],
)
def test_a_subject_is_excluded_by_its_curve(rng, slope, rule, reason):
    p = rng.random(200)
    table = pd.DataFrame({"p": p, "choice": rng.logistic(slope * (p - 0.5)) > 0})
    section = Psychometric(x="p", choice="choice", option=True, exclude_unless=rule)
    excluded = section.run(Subject("s", behavior=table), 0).excluded
    assert reason in excluded
    assert bool(reason) == bool(excluded)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("decode", {"label": "c", "methods": "ED", "best": True}, "two or more"),
        ("trajectories", {"by": "c", "window": [-1, 0], "split": 0.5}, "within the window"),
        ("pca_variance", {"bands": "gama"}, 'Did you mean "gamma"'),
        ("pca_variance", {"regions": "M1"}, "This subject has: OFC, insula"),
        ("time_frequency", {}, "needs one session of voltage"),
    ],
)
def test_bad_settings_are_explained(name, settings, message):
    with pytest.raises(nd.NeurodynError, match=message):
        section_of(name, settings).run(patient("a"), 0)


def test_the_papers_study_resolves_to_itself(project, tmp_path):
    study = read_study(project / "pipelines" / "peters-2025.toml")
    (tmp_path / "resolved.toml").write_text(study.resolved(), encoding="utf-8")
    again = read_study(tmp_path / "resolved.toml")
    assert again.analyses() == study.analyses()
    assert all(own.methods().text.endswith(".") for _, own in study.analyses())


def test_a_region_in_two_spellings_is_pointed_out():
    def result(*regions):
        return {"r": xr.Dataset({"accuracy": ("region", [0.6, 0.7])}, {"region": list(regions)})}

    subjects = {"a": result("aINS", "OFC"), "b": result("AINS", "OFC")}
    with pytest.warns(nd.NeurodynWarning, match='"aINS" and "AINS" count as different'):
        assert stacked(subjects, "r", ["accuracy"]).sizes["region"] == 3
