import numpy as np
import pytest
import xarray as xr

import neurodyn as nd
from neurodyn.pipelines.analyses.rdm import Rdm
from neurodyn.pipelines.analyses.trajectories import Trajectories
from neurodyn.pipelines.subject import Subject

STUDY = """
[[subjects]]
name = "a"
recording = "a.nc"

[[subjects]]
name = "b"
recording = "b.nc"

[[rdm]]
by = ["size", "side"]
metric = "crossnobis"
graded = "size"
categorical = "side"
n_bootstrap = 20
n_permutations = 99
"""


def simulated(rng, n_channels=6):
    """Trials that circle with a radius set by their size; their side adds nothing."""
    size, side = np.arange(80) % 4 + 1, np.arange(80) // 4 % 2
    phase = 0.3 * np.arange(20)
    signal = rng.normal(size=(n_channels, 2)) @ [np.cos(phase), np.sin(phase)]
    values = size[:, None, None] * (signal + 1) + 0.3 * rng.normal(size=(80, n_channels, 20))
    return nd.from_array(values, sfreq=50, size=size, side=side)


def test_a_study_scores_models_from_labels(rng, tmp_path):
    for name in "ab":
        nd.save(simulated(rng), tmp_path / f"{name}.nc")
    (tmp_path / "study.toml").write_text(STUDY)
    scores = nd.run_study(tmp_path / "study.toml", out=tmp_path / "out").set_index("method")
    assert (scores.loc["similar size", "value"] > 0.9).all()
    assert (scores.loc["similar size", "p_value"] < 0.05).all()
    assert (scores.loc["same side", "value"] < 0).all()
    assert "The noise ceiling (spearman) is" in (tmp_path / "out/report.html").read_text()
    assert nd.plot(nd.load(tmp_path / "out/subjects/a/rdm/models.nc")).axes[0].get_ylabel()


def test_rdms_over_time_of_a_pseudopopulation(rng):
    sessions = {"x": simulated(rng), "y": simulated(rng)}
    section = Rdm(
        by=["size", "side"], graded="size", over_time=True, n_bootstrap=9, n_permutations=9
    )
    outcome = section.run(Subject("s", sessions), 0)
    expected = nd.rdm(sessions, ["size", "side"], over_time=True)
    xr.testing.assert_allclose(outcome.results["rdm_over_time"], expected)
    assert outcome.results["models_over_time"].sizes["time"] == 20


def test_subjects_without_shared_conditions_still_get_an_overview(rng):
    activity = simulated(rng)
    others = activity.assign_coords(size=activity["size"] + 9)
    results = {name: {"rdm": nd.rdm(own, "size")} for name, own in (("a", activity), ("b", others))}
    (panel,) = Rdm(by="size").overview(results)
    assert "can't be compared" in panel.caption


@pytest.mark.filterwarnings("ignore::neurodyn.NeurodynWarning")
@pytest.mark.parametrize(("reducer", "n_sessions"), [("LDS", 1), ("PCA", 2)])
def test_trajectories_find_what_was_planted(rng, reducer, n_sessions):
    subject = Subject("s", {str(index): simulated(rng) for index in range(n_sessions)})
    section = Trajectories(
        by="size", reducer=reducer, n_latents=3, window=(0.04, 0.36), n_permutations=19
    )
    outcome = section.run(subject, 0)
    assert outcome.results["rotation"] > 0.6
    assert (outcome.results["hulls"]["overlap"] == 0).all()
    assert outcome.results["lyapunov"]["time"][0] == pytest.approx(0.04)
    assert ("pseudo-trials" in outcome.panels[-1].caption) == (n_sessions > 1)
    assert nd.plot(outcome.results["rotation"]).axes[0].get_ylabel() == "Rotation index"


def test_hulls_need_conditions():
    with pytest.raises(ValueError, match="give by"):
        Trajectories()
