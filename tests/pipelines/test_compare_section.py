import numpy as np
import pandas as pd
import pytest
import tomli_w

import neurodyn as nd
from neurodyn.networks.own_trials import on_own_trials, with_relative_values
from neurodyn.pipelines.analyses.compare import Compare
from neurodyn.pipelines.analyses.joint import Materials
from neurodyn.pipelines.subject import Subject

QUICK = {"n_groups": 5, "n_splits": 1, "n_shuffles": 0}


def offers(q_a, q_b, first):
    labels = {"q_a": q_a, "q_b": q_b, "first": first, "chosen_juice": first}
    session = nd.from_array(np.zeros((len(q_a), 1, 1)), sfreq=1, **labels, time_of_offer2=q_a)
    return with_relative_values(nd.label_offers(session, rho=3))


def test_networks_see_each_recordings_offers_once_rescaled_by_value():
    ensemble, quiet = nd.sample_networks("juice").select(0), {"noise": 0, "input_noise": 0}
    monday, tuesday = offers([4, 1], [6, 0], ["A", "B"]), offers([1, 2], [10, 5], ["B", "A"])
    runs = on_own_trials(ensemble, [monday, monday.copy(), tuesday], 0, quiet)
    assert len(runs) == 2
    # Monday's best offer is 4A, worth 12B. It becomes 4A of the networks, worth 6.8B.
    table = pd.DataFrame({"q_a": [4, 1], "q_b": [3.4, 0], "first": ["A", "B"]})
    expected = ensemble.simulate(table, step=0.05, **quiet)
    np.testing.assert_allclose(runs[0][..., :50], expected[..., :50], atol=1e-5)
    assert runs[1]["q_b"].values.tolist() == [10, 5]
    assert runs[1]["relative_value_1"].values == pytest.approx([1, 0.6])
    assert (runs[1]["time_of_offer2"] == 1.5).all()
    assert runs[1]["chosen_juice"].dims == ("model", "trial")


def test_neurons_from_a_network_are_assigned_to_its_task(tmp_path):
    ensembles = {kind: nd.sample_networks(kind) for kind in ("juice", "order")}
    source = ensembles["order"].select(0).simulate(step=0.25, n_repeats=2, delay1=1.0)
    (neurons,) = nd.poisson_neurons(source, n_neurons=50, mean_rate=10)
    nd.save(source, tmp_path / "source.nc")
    section = Compare(
        metrics=["cka"],
        models={"source": "source.nc"},
        offers={"rho": 1.7},
        by="first",
        bins={"relative_difference": 3},
        exclude={"q_a": 0},
        events=["offer1", "offer1_off", "offer2", "offer2_off", "cue"],
        **QUICK,
    )
    others = {kind: own.select([1, 2]) for kind, own in ensembles.items()}
    neurons[:, 0] = 0
    with pytest.warns(nd.NeurodynWarning, match="silent or constant"):
        outcome = section.run(Materials(0, tmp_path, {"m": Subject("m", {"s": neurons})}, others))
    assert outcome.panels[-1].title == "Left out of m"
    assert "neuron 0;" in str(outcome.panels[-1])
    found = outcome.results["m"].squeeze()
    ranks = found["rank"].to_series()
    assert set(ranks.index) == {"source", "order", "juice", "untrained"}
    assert (ranks["source"], ranks["order"]) == (1, 2)
    assert found["baseline"].values.tolist() == ["untrained"] * 3 + [""]
    gain = next(s for s in outcome.scores if (s.method, s.measure[:8]) == ("order", "cka_gain"))
    assert gain.value > 0.1
    assert "warped linearly between the events offer1, offer1_off" in section.methods().text


def test_value_networks_run_on_a_subjects_own_cues(tmp_path):
    task = nd.CueTask("synthesis")
    ensemble = nd.train(task, n_models=1, max_steps=3, keep_at=None, n_trials=100)
    activity = ensemble.simulate(task.sequences().sample(300, random_state=0))
    (neurons,) = nd.poisson_neurons(activity, n_neurons=18, mean_rate=1e5)
    section = Compare(metrics={"ccm": {"regressors": "benon"}, "cka": {}}, by="rank_1", **QUICK)
    subjects = {"m": Subject("m", {"s": neurons})}
    found = section.run(Materials(0, tmp_path, subjects, {"value": ensemble})).results["m"]
    assert found["family"].values.tolist() == ["value", "untrained"]
    assert found["score"].sel(metric="cka", family="value") > 0.999
    assert (found["gain"].sel(family="value") > 0).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"metrics": "ckaa"}, 'Did you mean "cka"'),
        ({"networks": "juce"}, 'Did you mean "juice"'),
        ({"networks": []}, "It needs"),
        ({"models": {"mine": "absent.nc"}}, r"absent\.nc"),
    ],
)
def test_a_wrong_section_is_refused_before_any_work(keys, message, project, tmp_path):
    study = {
        "subjects": [{"name": "n", "recording": "sim-neurons", "events": "sim-neurons/trials.csv"}],
        "rates": {"width": 0.5, "step": 0.5},
        "trials": {"event": "offer1_onset", "window": [0, 1]},
        "networks": [{"name": "juice", "sample": "juice"}],
        "compare": [{"metrics": "cka"} | keys],
    }
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    with pytest.raises(nd.NeurodynError, match=message):
        nd.run_study(tmp_path / "study.toml", out=tmp_path / "out", data=project / "sample_data")
    assert not (tmp_path / "out" / "scores.csv").exists()
