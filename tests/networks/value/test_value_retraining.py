import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import balanced_accuracy_score

import neurodyn as nd


@pytest.fixture(scope="module")
def subject(plain_network):
    """Choices on one fixed set of trials, in which each cue counts ``fading`` times the last."""
    task, rng = nd.CueTask(), np.random.default_rng(0)
    parts = [task.sequences(n).sample(1200, replace=True, random_state=n) for n in (2, 3, 4)]
    table = pd.concat(parts).sample(frac=1, random_state=0, ignore_index=True)
    ranks = table.filter(like="rank")

    def choose(fading):
        seen = table.assign(**(3 + (ranks - 3) * fading ** np.arange(4)))
        difference = plain_network.expected(seen)[table.index, ranks.count(axis=1) - 1]
        left = rng.logistic(size=len(table)) < 10 * difference
        return table.assign(choice=np.where(left, "left", "right"))

    return choose


@pytest.fixture(scope="module")
def trials(subject):
    return subject(0.6)


@pytest.fixture(scope="module")
def retrained(rational_networks, trials):
    return nd.retrain(rational_networks, trials)


def test_retraining_finds_a_planted_trace_and_little_in_noise(
    rational_networks, retrained, subject
):
    control = nd.retrain(rational_networks, subject(1.0))
    assert (nd.value_traces(retrained)["asymmetry"] < -0.03).all()
    assert (abs(nd.value_traces(control)["asymmetry"]) < 0.012).all()
    planted, noise = (nd.order_dependence(own)["relative"] for own in (retrained, control))
    assert (planted > 2.5 * noise).all()
    np.testing.assert_allclose(control.training["gain"], 10, rtol=0.15)


def test_only_the_recurrent_weights_move(rational_networks, retrained):
    before, after = rational_networks.weights, retrained.weights
    xr.testing.assert_equal(before.drop_vars("recurrent"), after.drop_vars("recurrent"))
    assert abs(before["recurrent"] - after["recurrent"]).max() > 0.05
    xr.testing.assert_equal(retrained.at(0).weights, before)


def test_a_member_is_retrained_alike_in_any_company(rational_networks, retrained, trials):
    pair = nd.retrain(rational_networks.select([2, 1]), trials)
    xr.testing.assert_identical(pair.weights, retrained.select([2, 1]).weights)
    batch = nd.retrain(rational_networks.select([2, 1]), trials, device="cpu:0")
    np.testing.assert_allclose(batch.weights["recurrent"], pair.weights["recurrent"], atol=0.02)


def test_random_weights_learn_the_choices_too(rational_networks, trials):
    member = rational_networks.select(0)
    fitted = nd.retrain(member, trials, start="random", prior_sd=1)
    xr.testing.assert_equal(fitted.at(0).weights, member.at(0).weights)
    assert nd.predict_choices(fitted, trials)["accuracy"] > 0.7
    assert nd.value_traces(fitted)["asymmetry"] < -0.02


def test_accuracy_is_of_the_trials_left_out(retrained, trials):
    result = nd.predict_choices(retrained, trials)
    predicted = retrained.simulate(trials)["choice"].values
    for member, drawn in enumerate(retrained.training["trained_on"].values):
        rest = np.setdiff1d(trials.index, drawn)
        expected = balanced_accuracy_score(trials["choice"][rest], predicted[member, rest])
        assert result["accuracy"][member] == pytest.approx(expected)
    assert (result["n_trials"] == 1600).all()
    assert (
        result["accuracy"].mean() > nd.predict_choices(retrained.at(0), trials)["accuracy"].mean()
    )
    assert "held-out" in nd.plot(result).axes[0].get_xlabel()


def test_training_trials_are_known_in_any_order_or_company(retrained, trials, subject):
    drawn = retrained.training["trained_on"].values
    shuffled, mended = trials.sample(frac=1, random_state=1), trials.copy()
    mended.loc[:20, "choice"] = "left"
    numbered = shuffled.rename_axis("trial").reset_index()
    others = subject(0.6).sample(frac=1, random_state=2, ignore_index=True)
    others = others.rename_axis("trial").reset_index()
    activity = retrained.select(0).simulate(shuffled)[0].drop_vars("choice")
    for table, rows in [
        (shuffled, shuffled.index),
        (shuffled[:700], shuffled.index[:700]),
        (mended, trials.index),
        (numbered, shuffled.index),
        (pd.concat([others, numbered[:900]]), shuffled.index[:900]),
        (activity.rename(observed_choice="choice"), shuffled.index),
    ]:
        excluded = nd.predict_choices(retrained, table)["n_excluded"].values
        seen = [np.isin(rows, own).sum() for own in drawn]
        # Pooled with another subject, a few of its trials match in name and cues by chance.
        assert ((excluded >= seen) & (excluded <= np.add(seen, 5 * (len(table) > 3600)))).all()


def test_renumbered_training_trials_are_known_by_their_cues(retrained, trials):
    member = retrained.select(1)
    drawn = member.training["trained_on"].values[0]
    cues = trials.drop(columns="choice").astype(str).fillna("").sum(axis=1)
    for table in (trials.sample(2500, random_state=1), trials[::-1]):
        with pytest.warns(nd.NeurodynWarning, match="under other names"):
            result = nd.predict_choices(member, table.reset_index(drop=True))
        assert result["n_trials"] == (~cues[table.index].isin(cues[drawn])).sum()
    # One dropped row renames only those after it.
    with pytest.warns(nd.NeurodynWarning, match="under other names"):
        result = nd.predict_choices(member, trials.drop(1800).reset_index(drop=True))
    assert result["n_excluded"] >= 2000


def test_another_subject_with_the_same_trials_is_scored_whole(retrained, subject):
    other = subject(0.6)
    for table in (other, other[:300], other[::-1].reset_index(drop=True)):
        assert (nd.predict_choices(retrained, table)["n_trials"] == len(table)).all()
    told = nd.predict_choices(retrained, other, same_subject=True)
    assert (told["n_excluded"] == 2000).all()


def test_trials_without_a_choice_are_reported(rational_networks, trials):
    table = trials.assign(choice=trials["choice"].where(trials.index != 7))
    with pytest.warns(nd.NeurodynWarning, match="no choice"):
        result = nd.predict_choices(rational_networks, table)
    assert [entry["name"] for entry in result.attrs["dropped"]] == [7]
    assert (result["n_trials"] == len(table) - 1).all()


def test_bad_retraining_is_refused(rational_networks, retrained, trials):
    own = trials.iloc[retrained.training["trained_on"].values[0]]
    for call, message in [
        (lambda: nd.retrain(rational_networks, trials[:100]), "100 choices"),
        (lambda: nd.retrain(retrained, trials), "retrained already"),
        (lambda: nd.retrain(rational_networks, trials.drop(columns="choice")), '"choice"'),
        (lambda: nd.retrain(rational_networks, retrained.simulate(trials)), "differ by model"),
        (lambda: nd.predict_choices(retrained, own), "not retrained on"),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            call()
