import numpy as np
import pandas as pd
import pytest
from scipy import stats

import neurodyn as nd
from neurodyn.networks.offers.signals import as_columns

ONE = {"q_a": [2], "q_b": [4], "first": ["B"]}


@pytest.fixture(scope="module")
def order():
    return nd.sample_networks("order").select([0, 1])


def spans(signal):
    """When a signal is on, and its value there."""
    on = signal["time"].values[signal.values > 0]
    return (on[0], round(on[-1] + 0.01, 6), signal.max().item()) if on.size else None


def test_inputs_have_the_papers_timing():
    inputs = nd.OfferTask("order").inputs(ONE | {"q_a": [3], "mapping": ["2-left"]})
    assert inputs.shape == (1, 7, 400)
    assert {name.item(): spans(inputs[0].sel(channel=name)) for name in inputs["channel"]} == {
        "q_a": (1.5, 2.0, 0.75),
        "q_b": (0.5, 1.0, 0.5),
        "A-left": None,
        "B-left": None,
        "1-left": None,
        "2-left": (2.5, 4.0, 1),
        "fixation": (0, 3.0, 1),
    }


def test_later_events_move_with_the_delays_and_short_trials_end_in_nan():
    trials = pd.DataFrame(ONE).loc[[0, 0]].assign(delay1=[0.203, 1.0], mapping="A-left")
    inputs = nd.OfferTask("juice", delay2=0.3).inputs(trials)
    assert inputs["delay1"].values.tolist() == [0.2, 1.0]
    assert spans(inputs[0].sel(channel="q_a")) == (1.2, 1.7, 0.5)
    assert spans(inputs[1].sel(channel="A-left")) == (2.8, 4.3, 1)
    assert inputs["time_of_go"].values.tolist() == [2.5, 3.3]
    assert inputs.notnull().sum("time").values.tolist() == [[350] * 7, [430] * 7]


def test_the_teacher_follows_its_curve_and_delays_fill_their_range(rng):
    trials = pd.DataFrame(nd.OfferTask("juice", delay1=(0.3, 0.7)).trials(50_000, rng))
    chose_b = (trials["taught_juice"] == "B").groupby([trials["q_a"], trials["q_b"]])
    assert len(chose_b) == 14
    # The paper's own example.
    assert stats.binomtest(chose_b.sum()[2, 4], chose_b.size()[2, 4], 0.892).pvalue > 0.001
    assert (chose_b.mean()[0, 1], chose_b.mean()[1, 0]) == (1, 0)
    np.testing.assert_allclose(np.unique(trials["delay1"]), np.linspace(0.3, 0.7, 41))


@pytest.mark.parametrize(
    ("kind", "mapping", "first", "side"),
    [
        ("juice", "B-left", "A", "left"),
        ("juice", "A-left", "B", "right"),
        ("order", "1-left", "B", "left"),
        ("order", "1-left", "A", "right"),
        ("order", "2-left", "A", "left"),
    ],
)
def test_the_target_is_the_side_of_the_taught_juice(kind, mapping, first, side):
    task = nd.OfferTask(kind)
    trial = {"first": first, "mapping": mapping, "taught_juice": "B", "delay1": 0.5, "delay2": 0.5}
    _, targets = task._batch(as_columns(ONE | {name: [value] for name, value in trial.items()}))
    assert np.isnan(targets.values[..., :300]).all()
    for name, target in zip(*targets, strict=True):
        np.testing.assert_allclose(target[0, 300:], 1.0 if name == side else 0.2)


@pytest.mark.filterwarnings("ignore:.*choices are separated")
@pytest.mark.parametrize("kind", ["juice", "order"])
def test_the_sample_networks_choose_like_the_teacher_only_once_trained(kind):
    ensemble = nd.sample_networks(kind)
    assert ensemble.task == nd.OfferTask(kind)
    trained, untrained = (own.simulate(variable="output") for own in (ensemble, ensemble.at(0)))
    labelled = nd.label_offers(trained)
    assert (abs(np.log(labelled["rho"] / 1.7)) < np.log(1.5)).all()
    assert (labelled["chosen_order"] == trained["chosen_order"]).all()
    ratio = np.log((trained["q_b"] + 1e-9) / (1.7 * trained["q_a"] + 1e-9))
    for activity, low, high in [(trained, 0.95, 1), (untrained, 0.4, 0.6)]:
        right = ((activity["chosen_juice"] == "B") == (ratio > 0)).where(abs(ratio) > 0.4)
        right = right.mean("trial")
        assert ((low <= right) & (right <= high)).all()
    assert all(ensemble.task.criterion(own) is False for own in untrained)


def test_choices_are_read_from_the_outputs_after_each_trials_go(order):
    output = order.simulate(variable="output", delay1=(0.2, 1.0), n_repeats=1)
    after = output.where(output["time"] >= output["time_of_go"]).mean("time")
    left = after.sel(channel="left") > after.sel(channel="right")
    assert (left == (output["chosen_side"] == "left")).all()
    assert ((output["chosen_order"] == 1) == (left == (output["mapping"] == "1-left"))).all()
    assert (output.isnull() == (output["time"] >= output["time_of_end"])).all()


def test_activity_follows_from_the_named_weights_and_the_tasks_inputs(order):
    state = order.simulate(ONE, variable="state", noise=0, seed=3)
    assert state.dtype == np.float32
    w = {name: own.values for name, own in order.weights.sel(model=1).items()}
    x, states = w["initial_state"], []
    assert order.task.inputs(state).equals(order.task.inputs(ONE, seed=3))
    for u in order.task.inputs(state).values[0].T:
        x = x + 0.1 * (-x + w["recurrent"] @ np.maximum(x, 0) + w["input"] @ u + w["bias"])
        states.append(x)
    np.testing.assert_allclose(state.sel(model=1)[0].T, states, atol=2e-3)
    np.testing.assert_array_equal(order.simulate(ONE, noise=0, seed=3), np.maximum(state, 0))


def test_noise_has_the_stated_size(order):
    trials = pd.DataFrame(ONE).loc[[0] * 64]
    first = order.simulate(trials, variable="state", input_noise=0).isel(time=0)
    assert first.var("trial", ddof=1).mean() ** 0.5 == pytest.approx(0.1 * 0.2**0.5, rel=0.04)


def test_a_members_noise_depends_on_the_seed_and_its_label_alone(order):
    both = order.simulate(n_repeats=1, step=0.5)
    assert order.select(1).simulate(n_repeats=1, step=0.5).equals(both.sel(model=[1]))
    assert not np.allclose(order.simulate(n_repeats=1, step=0.5, seed=1), both)
    counts = both["trial"].to_dataframe().groupby(["q_a", "q_b", "first", "mapping"]).size()
    assert counts.tolist() == [1] * 56


def test_step_averages_whole_bins(order, tmp_path):
    trials = pd.DataFrame(ONE).loc[[0, 0]].assign(delay2=[0.5, 0.33])
    fine, coarse = order.simulate(trials), order.simulate(trials, step=0.05)
    np.testing.assert_allclose(coarse, fine.values.reshape(2, 2, 50, 80, 5).mean(-1), atol=1e-5)
    assert (coarse["time"][0], coarse.attrs["sfreq"]) == (0.025, 20)
    assert order.task.inputs(coarse, step=0.05)["time"].equals(coarse["time"])
    nd.save(coarse, tmp_path / "activity.nc")
    assert nd.load(tmp_path / "activity.nc").identical(coarse)


def test_a_recordings_choices_and_times_are_kept_apart_from_the_models(order):
    table = ONE | {"trial": [17], "chosen_juice": ["?"], "time_of_go": [9.0], "time_of_lick": [9.5]}
    activity = order.simulate(table)
    assert activity["trial"].item() == 17
    assert activity["chosen_juice"].dims == ("model", "trial")
    assert (activity["given_chosen_juice"], activity["given_time_of_go"]) == ("?", 9)
    assert (activity["time_of_go"], activity["given_time_of_lick"]) == (3, 9.5)
    assert "time_of_lick" not in activity.coords


def test_a_network_learns_the_task_with_variable_delays():
    spans = dict.fromkeys(("onset", "offer_duration", "cue_duration", "response_duration"), 0.2)
    task = nd.OfferTask("order", dt=0.05, delay1=(0.1, 0.3), delay2=0.1, min_slope=0.4, **spans)
    ensemble = nd.train(task, learning_rate=0.005)
    output = ensemble.simulate(variable="output", n_repeats=20, seed=1).isel(model=0)
    output = output[(output["q_a"] * output["q_b"] > 0).values]
    fit = nd.fit_psychometric(np.log(output["q_b"] / output["q_a"]), output["chosen_juice"] == "B")
    assert np.exp(fit["midpoint"]) == pytest.approx(ensemble.training["rho"].item(), rel=0.1)
    assert fit["slope"] > 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "juce"}, 'Did you mean "juice"'),
        ({"dealy1": 1}, 'Did you mean "delay1"'),
        ({"delay1": 500}, "in seconds"),
        ({"delay2": (0.7, 0.3)}, "shortest, longest"),
        ({"delay2": -1}, "0 or more"),
        ({"dt": 0.2}, "must not exceed tau"),
        ({"onset": 0.001}, "at least dt"),
        ({"noise": -1}, "standard deviation"),
        ({"n_units": 2.5}, "whole number"),
        ({"offers": [(0, 0), (1, 2)]}, "none of them"),
        ({"offers": [(1, 2), (2, 4)]}, "two ratios"),
        ({"full_scale": (4, 0)}, "both above 0"),
        ({"rho_factor": 1}, "above 1"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.OfferTask(**{"kind": "juice"} | settings)


@pytest.mark.parametrize(
    ("trials", "options", "message"),
    [
        ({"qa": [1], "q_b": [1], "first": ["A"]}, {}, 'no column "q_a"'),
        (ONE | {"q_a": [np.nan]}, {}, "none missing"),
        (ONE | {"q_a": ["two"]}, {}, "finite numbers"),
        (ONE | {"q_a": [1e38]}, {}, "grows without bound"),
        (ONE | {"q_a": [1, 2]}, {}, "equally long"),
        (ONE | {"first": ["a"]}, {}, "It holds: 'a'"),
        (ONE | {"mapping": ["A-left"]}, {}, 'must be "1-left" or "2-left"'),
        (pd.DataFrame(ONE)[:0], {}, "a row or more"),
        ([1, 2], {}, "must be a DataFrame"),
        (ONE, {"n_repeats": 2}, "Repeat your own rows"),
        (ONE, {"step": 0.015}, "multiple of"),
        (ONE, {"delay": 1}, "Did you mean"),
        (ONE, {"variable": "rates"}, 'Did you mean "rate"'),
    ],
)
def test_bad_trials_and_options_are_refused(order, trials, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        order.simulate(trials, **options)
