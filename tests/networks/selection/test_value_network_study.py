import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import neurodyn as nd
from neurodyn.pipelines.analyses.joint import Materials
from neurodyn.pipelines.analyses.value_networks import distortions
from neurodyn.pipelines.analyses.value_networks.findings import Findings
from neurodyn.pipelines.analyses.value_networks.sources import MonkeySection
from neurodyn.pipelines.study import read_study, study_from
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Panel

pytestmark = pytest.mark.filterwarnings("ignore::neurodyn.NeurodynWarning")


@pytest.fixture
def unrendered(monkeypatch):
    # Rendering is most of the time, and has tests of its own.
    monkeypatch.setattr(Panel, "of", classmethod(lambda cls, _, *words: cls(*words, b"")))


def test_the_study_recovers_the_planted_interference(brain, monkeys, tmp_path, unrendered):
    nd.save(brain.select(slice(3)), tmp_path / "cohort.nc")
    for name, monkey in monkeys.items():
        monkey._replace(neurons=[own[:, ::6] for own in monkey.neurons]).write(tmp_path / name)
    section = {"cohorts": "mine", "n_stages": 2, "n_resamples": 5, "n_trials": 800}
    section |= {"monkeys": [{"name": name, "folder": name} for name in monkeys]}
    section |= {"pareto": {"n_models": 1, "weights": 1000.0}}
    study = {"networks": [{"name": "mine", "file": "cohort.nc"}], "value_networks": [section]}
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    nd.run_study(tmp_path / "study.toml", out=tmp_path / "out")

    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    captions = [text.partition("</figcaption>")[0] for text in page.split("<figcaption>")[1:]]
    assert "Fig. 5" in page
    for caption in captions:
        assert caption.startswith("Simulated data") != ("No monkey" in caption)
    saved = tmp_path / "out" / "joint" / "value_networks"
    asymmetry = nd.load(saved / "value_traces.nc")["asymmetry"].mean("model").squeeze()
    rational, planted, control = asymmetry.values
    assert planted < -3 * max(abs(rational), abs(control))
    accuracy = nd.load(saved / "accuracy.nc")["accuracy"].squeeze()
    own = [accuracy.sel(subject=name, group=f"retrained on {name}").mean() for name in monkeys]
    scores = pd.read_csv(tmp_path / "out" / "scores.csv")
    (row,) = (
        scores[scores["label"].str.startswith("accuracy")].query("measure == 'retrained'").index
    )
    gain = np.mean(own) - accuracy.sel(group="rational").mean().item()
    assert scores["value"][row] == pytest.approx(gain, abs=1e-5)


def test_an_ordinary_subject_is_a_monkey_and_is_not_called_simulated(monkeys, tmp_path):
    sessions = {
        f"day {day}": own.drop_vars(["session", "simulated"])
        for day, own in enumerate(monkeys["F"].neurons)
    }
    materials = Materials(0, tmp_path, {"p1": Subject("p1", sessions)}, {})
    monkey = MonkeySection(name="F", subject="p1").monkey(materials)
    assert monkey.trials["choice"].tolist() == monkeys["F"].trials["choice"].tolist()
    assert Findings({"F": monkey}).origin == ""
    assert Findings({"F": monkey, "M": monkeys["M"]}).origin == "Simulated data (monkey M). "
    assert Findings({"F": monkey._replace(trials=monkey.trials.assign(simulated=0))}).origin == ""


def test_lapses_are_tested_over_sessions(brain, unrendered):
    options, sizes = {"n_trials": 300, "regions": {}}, {"F": 5, "M": 1}
    monkeys = {k: nd.simulate_monkey(brain, n_sessions=n, **options) for k, n in sizes.items()}
    found = Findings(monkeys)
    distortions.lapses(found)
    rows = {(own.method, own.measure): own for own in found.scores}
    trials = monkeys["F"].trials
    n_cues = trials.filter(like="rank").count(axis=1)
    residual = nd.irrational_choices(trials)["residual"].to_series()
    means = residual.groupby([trials["session"], n_cues]).mean().unstack()
    own = rows["F", "corrected, 4 less 3 cues"]
    assert own.value == pytest.approx((means[4] - means[3]).mean())
    assert own.p_value == pytest.approx(stats.ttest_rel(means[4], means[3]).pvalue)
    assert np.isnan(rows["M", "raw, 3 less 2 cues"].p_value)


def test_the_shipped_study_is_valid_and_calls_its_monkeys_simulated(project):
    ((_, section),) = read_study(
        project / "pipelines" / "benon-value-networks.toml"
    ).joint_analyses()
    assert section.problems([], []) == []
    assert "Monkey F was simulated" in section.methods().text


@pytest.mark.parametrize(
    ("section", "subjects", "message"),
    [
        ({"cohorts": "temporal-attentional"}, [], 'No cohort "temporal-attentional"'),
        ({"retrain": "mine"}, [], 'No cohort "mine"'),
        ({"monkeys": {"name": "F", "subject": "p2"}}, ["p1"], 'No subject "p2"'),
        ({"monkeys": {"name": "all", "folder": "F"}}, [], "name of its own"),
        ({}, ["p1"], "would simulate"),
    ],
)
def test_settings_are_checked_before_any_work(section, subjects, message):
    ((_, section),) = study_from({"value_networks": section}, where="study").joint_analyses()
    assert message in " ".join(section.problems(subjects, []))


def test_a_monkey_has_one_source():
    with pytest.raises(nd.NeurodynError, match="one of simulate, folder and subject"):
        study_from({"value_networks": {"monkeys": {"name": "F"}}}, where="study")
