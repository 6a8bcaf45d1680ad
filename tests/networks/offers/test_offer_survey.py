"""One run of the study section, checked against plain NumPy on the same simulated trials."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import roc_auc_score

import neurodyn as nd
from neurodyn.networks.offers.survey.summary import inhibition_correlations, measures
from neurodyn.networks.offers.survey.survey import survey_trials
from neurodyn.networks.samples import sample_networks
from neurodyn.pipelines.analyses.offer_networks import SurveyOfferNetworks

STUDY = """
format_version = 1
[[networks]]
name = "juice"
sample = "juice"
n_models = 1
[[survey_offer_networks]]
n_repeats = 1
n_restarts = 3
delays = 0.8
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    (folder / "study.toml").write_text(STUDY)
    nd.run_study(folder / "study.toml", out=folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def surveys(out):
    order = nd.survey_offer_networks(
        sample_networks("order").select(0), n_repeats=1, n_restarts=3, delays=0.8
    )
    juice = nd.load(out / "joint/survey_offer_networks/juice.nc")
    return {"juice": juice.isel(model=0), "order": order.isel(model=0)}


def slopes(y, *regressors):
    return np.linalg.lstsq(np.column_stack([*regressors, np.ones(len(y))]), y)[0][:-1]


@pytest.mark.parametrize("kind", ["juice", "order"])
def test_the_measures_are_those_of_plain_numpy(kind, surveys):
    found, member = surveys[kind], sample_networks(kind).select(0)
    state = member.simulate(survey_trials(member.task, 1), variable="state").isel(model=0)
    x, rho = state.values.astype(float), found["indifference_point"].item()
    q_a, q_b, a_first = state["q_a"].values, state["q_b"].values, (state["first"] == "A").values
    v1, v2 = np.where(a_first, [rho * q_a, q_b], [q_b, rho * q_a])

    a, b = (slopes(x[own, :, 130:150].mean(-1), v1[own])[0] for own in (a_first, ~a_first))
    angle = np.degrees(np.arccos(a @ b / np.linalg.norm(a) / np.linalg.norm(b)))
    assert found["axis_angle"].item() == pytest.approx(angle)
    both = x[..., 50:250]
    spectrum = np.linalg.eigvalsh(np.cov(both.swapaxes(0, 1).reshape(50, -1)))
    assert found["explained_variance"].sum() == pytest.approx(spectrum[-2:].sum() / spectrum.sum())
    turns = np.linalg.eigvals(np.tensordot(np.diff(both), both[..., :-1], ([0, 2], [0, 2])))
    index = np.abs(np.imag(sorted(turns, key=abs)[-2:])).sum()
    assert found["rotation_index"].item() == pytest.approx(index / np.abs(turns).sum())

    early, late = (np.maximum(x[..., end - 20 : end], 0).mean(-1) for end in (150, 250))
    if kind == "juice":
        encoding = np.subtract(*(slopes(early[own], v1[own])[0] for own in (a_first, ~a_first)))
    else:
        encoding = slopes(early, v1)[0]
    chose = state["chosen_juice"] == "A" if kind == "juice" else state["chosen_order"] == 1
    live = early.any(axis=0) | late.any(axis=0)
    areas = [roc_auc_score(chose, unit) for unit in late.T[live]]
    expected = np.corrcoef(encoding[live], areas)[0, 1]
    assert found["encoding_choice_r"].sel(frame=kind).item() == pytest.approx(expected)

    cross = (q_a == 2) | (q_b == 4)
    for pooling, own in {"pooled": cross, "B first": cross & ~a_first}.items():
        live = early[own].any(axis=0) | late[own].any(axis=0) if pooling == "pooled" else live
        weights = np.vstack([slopes(early[own], v1[own]), slopes(late[own], v1[own], v2[own])])
        r = np.corrcoef(weights[:, live])[[0, 1, 0], [2, 2, 1]]
        np.testing.assert_allclose(found["weight_r"].sel(pooling=pooling), r, atol=1e-6)


def test_each_task_holds_its_own_choice_and_the_side_waits_for_the_cue(surveys):
    for kind, found in surveys.items():
        waiting, acting = (found.sel(time=time, method="nearest") for time in (2.49, 3.49))
        assert waiting["accuracy"].idxmax("label") == f"chosen_{kind}"
        side = {"label": "chosen_side"}
        assert waiting["accuracy"].sel(side) < 0.7 < 0.9 < acting["accuracy"].sel(side)
        assert acting["readout_angle"].idxmin("label") == "chosen_side"
    order = surveys["order"]
    assert order["circuit_recurrent"][1, 0] > 0 > order["circuit_recurrent"][0, 1]
    assert order["delayed_order_bias"].sel(changed="delay2").item() < order["order_bias"]
    assert "Share of B choices" in [ax.get_ylabel() for ax in nd.plot(order).axes]


def test_the_study_reports_the_survey(out, surveys):
    scores = pd.read_csv(out / "scores.csv").set_index("measure")["value"]
    assert scores["axis_angle"] == pytest.approx(surveys["juice"]["axis_angle"].item(), rel=1e-3)
    at_cue = surveys["juice"]["accuracy"].sel(label="chosen_order", time=2.49).item()
    assert scores["order_decoding_at_cue"] == pytest.approx(at_cue, rel=1e-3)
    page = (out / "report.html").read_text("utf-8")
    assert all(f"(Figure {number})" in page for number in (1, 2, 4, 5, 7))
    assert "from 3 random starts" in SurveyOfferNetworks(n_restarts=3).methods().text


def test_inhibition_is_correlated_over_the_circuits_that_have_it():
    inhibition, angles = [0.1, 0.2, np.nan, 0.3, 0.5], [95, 101, 7, 99, 120]
    names = "circuit_inhibition", "axis_angle", "circuit_input_inhibition"
    columns = inhibition, angles, [0.3] * 5
    survey = xr.Dataset({name: ("model", own) for name, own in zip(names, columns, strict=True)})
    ((r, _, count),) = inhibition_correlations(survey).values()
    expected = np.corrcoef(np.delete([inhibition, angles], 2, axis=1))[0, 1]
    assert (r, count) == (pytest.approx(expected), 4)


def test_the_change_of_bias_is_from_the_shortest_second_delay_to_the_longest(out):
    survey = nd.load(out / "joint/survey_offer_networks/juice.nc").reindex(delay=[0.3, 0.5, 0.7])
    assert "order_bias_change_with_delay2" not in measures(survey.isel(delay=[0]))
    survey["delayed_order_bias"][0] = [[9, 9, 0], [0.5, 0.4, -0.25]]
    assert measures(survey)["order_bias_change_with_delay2"].values == [-0.75]


def test_what_cannot_be_surveyed_is_named():
    ensemble = sample_networks("juice").select(3)
    mute = replace(ensemble, weights=ensemble.weights.assign(input=0 * ensemble.weights["input"]))
    with pytest.raises(nd.NeurodynError, match="Model 3 can't be surveyed"):
        nd.survey_offer_networks(mute, n_repeats=1)
    with pytest.raises(nd.NeurodynError, match="OfferTask"):
        nd.survey_offer_networks(ensemble.weights)
    (problem,) = SurveyOfferNetworks(networks="juce").problems([], ["juice"])
    assert 'Did you mean "juice"' in problem
