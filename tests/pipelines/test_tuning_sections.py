import numpy as np
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.geometry.offers import label_offers
from neurodyn.pipelines.study import read_study
from neurodyn.preprocess.silence import without_silent_runs
from tests.geometry.tuning_data import activity_of, juice_trials, value_difference_neurons

STUDY = """
[[subjects]]
name = "simulated"
recording = "{name}.nc"
"""
JUICE = """
[[regress]]
offers = { rho = 2 }
regressors = ["value_1", "value_2"]
[[roc_preference]]
offers = { rho = 2 }
label = "chosen_order"
phases = { late = "last" }
[[anova_selectivity]]
labels = ["q_a", "q_b", "first"]
[[correlate_weights]]
offers = {}
where = "on_cross"
phases = { one = [0, 1], two = [1, 2] }
regressors = { one = "value_1", two = "value_2" }
selective = { labels = "q_a", phases = { one = [0, 1] } }
[[axis_angle]]
offers = { rho = 2 }
regressors = ["value_1", "value_2"]
phases = { two = [1, 2] }
[[classify_cells]]
offers = { rho = 2 }
phases = { one = [0, 1] }
"""


def _run(folder, activity, sections):
    nd.save(activity, folder / "data.nc")
    (folder / "study.toml").write_text(STUDY.format(name="data") + sections)
    return nd.run_study(folder / "study.toml", out=folder / "out")


@pytest.fixture
def juice(rng):
    labels, v1, v2 = juice_trials(rng, 400)
    gains = np.array([1, -1, 2, -2, 1.5, -1.5, 0, 0])[:, None]
    values = np.stack([v1, v2 - v1], axis=-1)[:, None] * gains
    return activity_of(values + rng.normal(size=values.shape), **labels)


def test_the_tuning_sections_find_a_planted_code(tmp_path, juice):
    scores = _run(tmp_path, juice, JUICE).groupby("analysis").first()
    assert len(scores) == 6
    assert scores.loc["correlate_weights", "value"] > 0.99
    assert scores.loc["correlate_weights", "n_channels"] == 6
    assert scores.loc["axis_angle", "value"] > 175
    for section in ("regress", "roc_preference", "anova_selectivity", "classify_cells"):
        assert scores.loc[section, "value"] >= 0.75
    for path in (tmp_path / "out" / "subjects").rglob("*.nc"):
        assert nd.plot(nd.load(path)).axes
    resolved = read_study(tmp_path / "out" / "study.resolved.toml")
    assert resolved.analyses() == read_study(tmp_path / "study.toml").analyses()


def test_the_ccm_section(tmp_path, rng):
    neurons = value_difference_neurons(rng)
    scores = _run(tmp_path, neurons, '[[ccm]]\nregressors = "benon"').query("measure == 'r'")
    cell = scores[scores["label"] == "rank_1 at cue 2 with rank_2 at cue 2"].set_index("method")
    assert cell.loc["attribute", "value"] < 0 < cell.loc["option", "value"]
    stored = nd.load(tmp_path / "out" / "subjects" / "simulated" / "ccm" / "ccm.nc")
    xr.testing.assert_allclose(stored, nd.ccm(neurons, "benon"))
    assert nd.plot(stored).axes[0].get_title() == "attribute"


def test_figures_over_time_show_the_results_values(juice):
    juice = label_offers(juice, rho=2)
    fit = nd.regress(juice, "value_1", by="first")
    angle, cells = nd.axis_angle(*(fit.sel(trial_type=j) for j in "AB")), nd.classify_cells(juice)
    for result, drawn in ((angle, angle), (cells, cells["share"][:, 0])):
        np.testing.assert_allclose(nd.plot(result).axes[0].lines[0].get_ydata(), drawn)


def test_only_long_runs_of_silence_become_unobserved():
    values = np.ones((10, 2, 2))
    values[[0, 1, 2, 4, 5, 7, 8, 9], 0] = 0
    values[:, 1, 0] = 0
    with pytest.warns(nd.NeurodynWarning, match=r"6 in u0"):
        kept = without_silent_runs(activity_of(values), 3)
    assert np.flatnonzero(kept[:, 0].isnull().all("time")).tolist() == [0, 1, 2, 7, 8, 9]
    assert kept.isnull().sum() == 12


def test_gus_study_file_is_valid(project):
    names = [name for name, _ in read_study(project / "pipelines/gu-2025-neurons.toml").analyses()]
    assert {"figure-8b", "figure-8c", "figure-8def"} <= set(names)
