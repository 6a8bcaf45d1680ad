import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import neurodyn as nd
from neurodyn.pipelines.inputs import find_sources, with_absolute_paths
from neurodyn.pipelines.preparation import prepare
from neurodyn.pipelines.study import read_study, study_from
from neurodyn.pipelines.subject import Subject
from tests.behavior.cue_tasks import chooser

pytestmark = pytest.mark.filterwarnings("ignore::neurodyn.core.errors.NeurodynWarning")
CURVE = {"x": {"log_ratio": ["q_b", "q_a"]}, "choice": "juice", "option": "B"}


def section(kind, **settings):
    study = {"subjects": [{"name": "a", "events": "a.csv"}], kind: [settings]}
    return study_from(study, where="study").analyses()[0][1]


@pytest.fixture
def offers(rng):
    table = pd.DataFrame({"q_a": rng.integers(1, 5, 500), "q_b": rng.integers(1, 9, 500)})
    table["first"], table["day"] = rng.choice(["A", "B"], 500), np.repeat([2, 1], [300, 200])
    drive = 3 * np.log(table["q_b"] / table["q_a"] / 2) + np.where(table["first"] == "B", 1, -1)
    return table.assign(juice=np.where(rng.random(500) < expit(drive), "B", "A"))


def direct(table, analysis=nd.fit_psychometric, **options):
    x, order = np.log(table["q_b"] / table["q_a"]), np.where(table["first"] == "B", 1, -1)
    return analysis(x, table["juice"] == "B", order=order, **options)


def test_groups_of_a_table_and_sessions_of_a_recording_equal_direct_fits(offers):
    sessions = {
        str(day): nd.from_array(np.zeros((len(own), 1, 2)), sfreq=1, **own.to_dict("list"))
        for day, own in offers.groupby("day", sort=False)
    }
    for subject, by in (
        (Subject("a", behavior=offers), "day"),
        (Subject("a", sessions), "session"),
    ):
        outcome = section("psychometric", **CURVE, first="first", by=by).run(subject, 0)
        scores = {(score.label, score.measure): score for score in outcome.scores}
        for day, own in offers.groupby("day"):
            fit, label = direct(own), f"juice, {by} {day}"
            ratio, bias = scores[label, "indifference_ratio"], scores[label, "order_bias"]
            assert ratio.low == pytest.approx(np.exp(fit["midpoint_low"].item()))
            assert (bias.value, bias.n_trials) == (
                pytest.approx(fit["order_bias"].item()),
                len(own),
            )
            assert bias.value < 0


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ("q_b", lambda t: t["q_b"]),
        ({"difference": ["q_b", "q_a"], "scale": 2}, lambda t: 2 * (t["q_b"] - t["q_a"])),
        ({"column": "q_a", "scale": -0.1, "offset": 1}, lambda t: 1 - t["q_a"] / 10),
    ],
)
def test_x_is_a_declared_transform(offers, x, expected):
    result = section("psychometric", **CURVE | {"x": x}).result(Subject("a", behavior=offers))
    np.testing.assert_allclose(result["x"], expected(offers))


def test_rules_apply_to_a_table_whatever_its_columns_are_called(offers):
    table = offers.assign(trial=np.arange(500) % 250, time=offers["day"])
    rules = {"keep": {"time": 2}, "exclude": {"trial": 0}}
    result = section("psychometric", **CURVE, **rules).result(Subject("a", behavior=table))
    assert result["n_trials"] == 298
    assert [entry["name"] for entry in result.attrs["dropped"][:2]] == ["row 1", "row 251"]
    assert len(result.attrs["dropped"]) == 202


def test_sliding_windows_of_groups_of_unequal_length(offers):
    analysis = section("sliding_indifference", **CURVE, first="first", by="day", step=50)
    result = analysis.run(Subject("a", behavior=offers), 0).results["windows"]
    alone = direct(offers[300:], nd.sliding_indifference, step=50)
    shorter = result.sel(group="day 1", drop=True)
    xr.testing.assert_allclose(shorter.isel(window=slice(3)), alone)
    assert shorter["n_trials"].values.tolist() == [100, 100, 100, 0, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"option": "b"}, 'Did you mean "B"'),
        ({"choice": "q_a", "option": 1}, "more than two options.*exclude"),
        ({"x": "juice"}, "x needs numbers"),
        ({"x": {"column": "q_a", "difference": ["q_a", "q_b"]}}, "give one of"),
        ({"x": "day", "by": "day"}, "day 2: No curve"),
        ({"by": "dy"}, 'Did you mean "day"'),
        ({"keep": {"dy": 1}}, 'Did you mean "day"'),
        ({"order": "first"}, "order must be"),
        ({"order": "first", "first": "first"}, "give one"),
        ({"window": [0, 1]}, "remove window"),
    ],
)
def test_bad_settings_are_explained(offers, settings, message):
    with pytest.raises(nd.NeurodynError, match=message):
        section("psychometric", **CURVE | settings).run(Subject("a", behavior=offers), 0)


def test_cue_sequences_from_a_file_to_the_report(rng, tmp_path):
    monkeys = {"F": chooser(rng, 2000, trace=0.4), "M": chooser(rng, 2000)}
    table = pd.concat(own.assign(monkey=name) for name, own in monkeys.items())
    table.to_csv(tmp_path / "cues.csv", index=False)
    kinds = {
        "value_profile": "profile",
        "irrational_choices": "rates",
        "pseudo_value_profiles": "profiles",
    }
    sections = "".join(f'[[{kind}]]\nby = "monkey"\n' for kind in kinds)
    (tmp_path / "s.toml").write_text(f'[[subjects]]\nname = "a"\nevents = "cues.csv"\n{sections}')
    scores = nd.run_study(tmp_path / "s.toml", out=tmp_path / "out")
    for kind, key in kinds.items():
        saved, alone = (
            nd.load(tmp_path / "out/subjects/a" / kind / f"{key}.nc"),
            getattr(nd, kind)(monkeys["M"]),
        )
        ours = saved.sel(group="monkey M", drop=True).drop_dims("trial", errors="ignore")
        xr.testing.assert_allclose(ours, alone.drop_dims("trial", errors="ignore"))
        assert nd.plot(saved).axes[0].has_data()
        assert nd.plot(alone).axes[0].has_data()
    assert scores.query("measure == 'asymmetry'")["high"].iloc[0] < 0
    assert (tmp_path / "out/subjects/a/report.html").read_text().count("<img") == 3


@pytest.mark.parametrize("chose", [[0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 1], [0, 1, 1, 0]])
def test_odd_curves_can_be_drawn(chose):
    for result in (
        nd.fit_psychometric([1, 2, 3, 4], chose),
        nd.sliding_indifference([1, 2, 3, 4], chose, width=4),
    ):
        assert nd.plot(result)._repr_png_().startswith(b"\x89PNG")


def test_the_gambles_give_their_references(project, real_data, tmp_path):
    nd.run_study(
        project / "pipelines/gambles.toml", out=tmp_path, data=real_data / "behavior/gambles"
    )
    fits = nd.load(tmp_path / "subjects/patients/psychometric/fit.nc")
    np.testing.assert_allclose(fits["midpoint"][:2], [0.3744, 0.4617], atol=5e-5)
    np.testing.assert_allclose(fits["slope"][:2], [6.077, 17.97], rtol=3e-4)
    assert fits["group"].values[~fits["passes"].values].tolist() == ["subject 4", "subject 10"]
    assert sum("Timeout" in entry["reason"] for entry in fits.attrs["dropped"]) == 99
    assert "subject 4, subject 10: the choices do not" in (tmp_path / "report.html").read_text()


def test_the_juice_choices_give_the_authors_values(project, real_data):
    folder = real_data / "behavior/juice-choices"
    study = read_study(project / "pipelines/juice-choices.toml")
    study = with_absolute_paths(study, project, folder)
    subject = prepare(study, study.subjects[0], find_sources(study)["monkeys"])
    published = pd.read_csv(folder / "published.csv")
    published["group"] = "session " + published["session"]
    fits = pd.concat(
        analysis.result(subject)
        .drop_attrs()[["midpoint", "slope", "separated"]]
        .to_dataframe()
        .reset_index()
        .assign(task=task)
        for task, analysis in study.analyses()
    ).merge(published)
    same = fits[fits["reproducible"]]
    errors = np.abs([np.exp(same["midpoint"]) / same["rho"] - 1, same["slope"] / same["eta"] - 1])
    print(f"largest relative errors {errors.max(axis=1)}; separated {fits['separated'].sum()}")
    assert errors.shape == (2, 516)
    assert errors.max() < 1e-3
    rest = fits[~fits["reproducible"] & ~fits["separated"]]
    inverted = np.isclose(np.exp(-rest["midpoint"]), rest["rho"], rtol=1e-3)
    print(f"of the other {len(rest)}, {inverted.sum()} store 1/rho")
    assert (inverted | np.isclose(np.exp(rest["midpoint"]), rest["rho"], rtol=1e-3)).all()
