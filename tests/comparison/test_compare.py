"""Matching conditions and time, intervals, tests, the ceiling and the result."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import neurodyn as nd
from neurodyn.comparison.inference import _over_trials, jackknife
from neurodyn.comparison.population import CONDITION, Block, Population

QUICK = {"n_groups": 0, "n_splits": 0, "n_shuffles": 0}
BY = ["x", "y"]
X, Y = np.tile([[0, 0, 0, 1, 1, 1, 2, 2, 2], [0, 1, 2] * 3], 8)


def coding(rng, n_units, share=0.5, noise=1.0):
    """Each unit follows x, with this probability, or else y."""
    labels = np.where(rng.random(n_units) < share, X[:, None], Y[:, None])
    values = (labels * rng.normal(size=n_units))[..., None] * [1, 2, 1]
    return nd.from_array(values + noise * rng.normal(size=values.shape), sfreq=10, x=X, y=Y)


def family(rng, count, share):
    return xr.concat([coding(rng, 30, share, 0.1) for _ in range(count)], "model")


def compared(recording, models, **options):
    options = {"metrics": {"cka": {"denoise": False}}, "by": BY} | options
    return nd.compare({"r": recording}, models, **options).squeeze(["recording", "metric"])


def timed(rng, sfreq, start, first, second, lag=0.0):
    """Activity that depends on how far each trial has come from one event to the next."""
    first, second = np.broadcast_arrays(first, second, X)[:2]
    times = start + (np.arange(round(4 * sfreq)) + 0.5) / sfreq
    progress = [
        np.interp(times - lag, [a - 9, a, b, b + 9], [-9, 0, 1, 10])
        for a, b in zip(first, second, strict=True)
    ]
    waves = np.stack(
        [X[:, None] * np.sin(4 * np.array(progress)), Y[:, None] * np.cos(5 * np.array(progress))],
        1,
    )
    values = stats.ortho_group.rvs(5, random_state=rng)[:, :2] @ waves
    return nd.from_array(
        values, sfreq=sfreq, tmin=times[0], x=X, y=Y, time_of_on=first, time_of_off=second
    )


def test_warping_undoes_timing_that_differs_by_side_and_trial(rng):
    on = rng.uniform(-0.2, 0.2, 72)
    neurons = timed(rng, 200, -1, on, on + rng.uniform(0.6, 1.8, 72), lag=0.1)
    models = {"m": timed(rng, 100, 0, 0.5, 2.5)}
    options = {"metrics": {"procrustes": {"denoise": False}}, **QUICK}
    warp = {"events": ["on", "off"], "margins": (0.2, 0.4), "step": 0.1}
    assert compared(neurons, models, **warp, latency=0.1, **options)["score"] < 0.002
    assert compared(neurons, models, **warp, **options)["score"] > 0.05
    windows = {"before": ("on", -0.3, 0), "after": ("off", 0, 0.2), "later": ("off", 0.2, 0.5)}
    assert compared(neurons, models, windows=windows, latency=0.1, **options)["score"] < 0.01
    with pytest.raises(nd.NeurodynError, match="differ in timing: on at"):
        compared(neurons, models, **options)
    with pytest.raises(nd.NeurodynError, match=r'Model "m".*in no trial do they cover'):
        compared(neurons, models, events=["on", "off"], margins=(0.7, 0), **options)
    with pytest.raises(nd.NeurodynError, match="don't come in this order"):
        compared(neurons, models, events=["off", "on"], **options)


def test_a_trial_without_an_event_counts_only_where_it_is_known(rng):
    neurons = timed(rng, 50, 0, 1, 2)
    broken = neurons.copy().assign_coords(
        time_of_off=("trial", np.where(np.arange(72) < 9, np.nan, 2))
    )
    broken[:9, :, 50:] = 1e6
    found = compared(broken, {"m": neurons}, events=["on", "off"], margins=(0.5, 0), **QUICK)
    assert found["score"].item() == pytest.approx(1)
    assert any("9 trials lack an event" in note for note in found.attrs["notes"])


def test_one_clock_takes_the_shared_span_at_the_coarser_step(rng):
    fine = timed(rng, 100, 0, 1, 2)
    coarse = fine.coarsen(time=20).mean().sel(time=slice(1, 3))
    found = compared(coarse, {"m": fine.sel(time=slice(0, 2.5))}, **QUICK)
    assert found.attrs["steps"] == pytest.approx(np.arange(1.1, 2.4, 0.2))
    assert found["score"].item() == pytest.approx(1)


def test_bins_have_the_recordings_edges_on_both_sides(rng):
    def follows(value):
        return nd.from_array(
            np.eye(5)[np.digitize(value, [3, 6, 9, 12])][..., None], sfreq=1, value=value
        )

    recording, model = follows(np.tile([0, 1, 2, 3, 4, 5, 6, 7, 8], 4)), follows(np.arange(15.0))
    with pytest.warns(nd.NeurodynWarning) as caught:
        found = compared(recording, {"m": model}, by=None, bins={"value": 3}, **QUICK)
    assert found.attrs["bins"]["value"] == pytest.approx([0, 8 / 3, 16 / 3, 8])
    assert found["score"].item() == pytest.approx(1)
    assert any('Model "m": 6 trials' in str(own.message) for own in caught)


def test_labels_are_found_unasked_and_matched_by_value_not_position(rng):
    neurons = coding(rng, 10).assign_coords(rt=("trial", rng.random(72)))
    model = neurons.isel(trial=rng.permutation(72))
    model = model.assign_coords(x=model["x"].astype(np.float32), y=model["y"].astype(str))
    found = compared(neurons, {"m": model}, by=None, **QUICK)
    assert found.attrs["by"] == BY
    assert found["score"].item() == pytest.approx(1)


def test_each_model_is_sorted_by_its_own_choices(rng):
    neurons = coding(rng, 10)
    orders = [rng.permutation(72) for _ in range(2)]
    models = xr.concat([neurons.copy(data=neurons.values[own]) for own in orders], "model")
    models = models.assign_coords(
        x=(("model", "trial"), X[orders]), y=(("model", "trial"), Y[orders])
    )
    assert compared(neurons, {"m": models}, **QUICK)["model_score"].values == pytest.approx(1)


def test_sessions_are_further_neurons_or_further_trials_of_a_model(rng):
    neurons, model = coding(rng, 12), coding(rng, 8)
    expected = compared(neurons, {"m": model}, **QUICK)["score"].item()
    sessions = [neurons.isel(channel=[k], trial=rng.permutation(72)) for k in range(12)]
    runs = {"a": model[:30], "b": model[30:, ::-1]}
    parts = [model[:, :3], model[:, 3:]]
    found = compared(sessions, {"runs": runs, "parts": parts}, **QUICK)
    assert found["score"].values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("missing", "sizes"),
    [("auto", (11, 8)), ("drop_conditions", (12, 7)), ("drop_channels", (4, 9))],
)
def test_what_is_incomplete_is_left_out_and_named(rng, missing, sizes):
    neurons, model = coding(rng, 13), coding(rng, 8)
    neurons[(X == 0) & (Y == 0), :7] = np.nan
    neurons[np.flatnonzero((X == 2) & (Y == 2))[:5], 7, 1] = np.nan
    neurons[:, 12] = 0
    with pytest.warns(nd.NeurodynWarning, match="Left out"):
        found = compared(neurons, {"m": model}, missing=missing)
    assert (found["n_channels"], found["n_conditions"]) == sizes
    dropped = {(own["kind"], own["name"].removeprefix("r: ")) for own in found.attrs["dropped"]}
    assert len(dropped) == 13 + 9 - sum(sizes)
    channels = [name for name in neurons["channel"].values if ("channel", name) not in dropped]
    trials = [("condition", f"{x}, {y}") not in dropped for x, y in zip(X, Y, strict=True)]
    by_hand = compared(neurons.sel(channel=channels)[trials], {"m": model[trials]}, **QUICK)
    assert found["score"].item() == pytest.approx(by_hand["score"].item())
    assert np.isfinite(found["ceiling"])


def test_a_dead_model_is_named_and_not_averaged(rng):
    models = family(rng, 3, 0.5)
    models[1] = 0
    with pytest.warns(nd.NeurodynWarning, match='undefined for 1 model of "m"'):
        found = compared(coding(rng, 10), {"m": models})
    assert found["n_models"] == 2
    assert found["score"].item() == pytest.approx(found["model_score"][0, [0, 2]].mean().item())


def test_the_jackknife_of_a_mean_is_its_standard_error(rng):
    values = rng.normal(size=(12, 4000))
    without = (values.sum(axis=0) - values) / 11
    variance = np.square(jackknife(values.mean(axis=0), without, np.full(12, 1 / 12))).sum(axis=0)
    assert variance == pytest.approx(stats.sem(values) ** 2)
    groups = np.repeat(range(4), [1, 2, 3, 6]) == np.arange(4)[:, None]
    without = np.array([values[~own].mean(axis=0) for own in groups])
    variance = np.square(jackknife(values.mean(axis=0), without, groups.mean(axis=1))).sum(axis=0)
    assert variance.mean() == pytest.approx(1 / 12, rel=0.05)


def test_intervals_equal_those_of_plain_loops(rng):
    neurons, models = coding(rng, 8), {"m": family(rng, 4, 0.5)}
    found = compared(neurons, models, metrics="rdm", n_splits=0, n_shuffles=0).squeeze("family")
    each = found["model_score"].values
    z = np.arctanh(each.mean())
    expected = np.tanh(stats.t.interval(0.95, 3, z, stats.sem(each) / (1 - each.mean() ** 2)))
    assert (found["low_models"], found["high_models"]) == pytest.approx(expected)
    without = [
        compared(neurons.drop_isel(channel=k), models, metrics="rdm", **QUICK)["score"].item()
        for k in range(8)
    ]
    margin = stats.t.isf(0.025, 7) * np.sqrt(7 * np.var(np.arctanh(without)))
    assert found["low_neurons"] == pytest.approx(np.tanh(z - margin))
    assert found["low"] < min(found["low_models"], np.tanh(z - 0.8 * margin))


def test_many_networks_are_no_evidence_about_neurons(rng):
    # Neurons code x and y equally often, so neither family is better, but any sample leans one way.
    recordings = {k: coding(rng, 30) for k in range(120)}
    models = {"x": family(rng, 8, 1), "y": family(rng, 8, 0)}
    found = nd.compare(
        recordings, models, metrics="cka", by=BY, n_groups=10, n_splits=0, n_shuffles=0
    )
    found = found.squeeze("metric")
    assert 0 < (found["p_value"][:, 0, 1] < 0.05).mean() < 0.12
    networks_alone = stats.ttest_ind(*found["model_score"].transpose("family", ...).values, axis=1)
    assert (networks_alone.pvalue < 0.05).mean() > 0.9
    covers_zero = (found["difference_low"] < 0) & (found["difference_high"] > 0)
    assert (covers_zero == (found["p_value"] > 0.05)).all()
    truth = found["score"].mean()
    assert 0.88 < ((found["low"] <= truth) & (truth <= found["high"])).mean() < 1


def test_noise_that_channels_share_is_no_evidence_either(rng):
    def wavering():
        """Many channels that agree, but mostly on what happened to vary in these trials."""
        latents = np.array([X, Y]) + 2 * rng.normal(size=(2, 72))
        values = latents.T.repeat(20, axis=1) * rng.choice([-1, 1], 40)
        return nd.from_array(values[..., None] * [1, 2, 1], sfreq=10, x=X, y=Y)

    recordings = {k: wavering() for k in range(40)}
    models = {"x": coding(rng, 30, 1, 0.1), "y": coding(rng, 30, 0, 0.1)}

    def false_alarms(n_splits):
        options = {"n_groups": 10, "n_splits": n_splits, "n_shuffles": 0}
        found = nd.compare(recordings, models, metrics="cka", by=BY, **options)
        assert ("channels share" in str(found.attrs.get("notes"))) == (n_splits == 0)
        return (found["p_value"][..., 0, 1] < 0.05).mean()

    assert false_alarms(1) < 0.13 < 0.3 < false_alarms(0)


def test_the_jackknife_over_trials_gives_the_error_of_a_mean(rng):
    values = rng.normal(size=(90, 2000, 1))
    block = Block(values, {CONDITION: np.arange(90) % 3})
    parts = Population([block], np.arange(2000), np.arange(2000), 3).without_trials(10, rng)
    means, _, counts = zip(*(part.moments for part in parts), strict=True)
    assert (np.array(counts) == 27).all()
    assert np.mean(means, axis=0)[0, 0] == pytest.approx(values[::3, :, 0].mean(axis=0))
    variance, df = _over_trials(np.reshape(means, (10, -1)))
    assert variance.mean() == pytest.approx(1 / 30, rel=0.03)
    assert (df == 9).all()


def test_a_metric_that_can_spare_no_trial_says_so(rng):
    metrics = {"decoding": {"n_trials": 24, "n_resamples": 1}}
    with pytest.warns(nd.NeurodynWarning) as caught:
        compared(coding(rng, 4), {"m": coding(rng, 4)}, metrics=metrics, n_splits=1, n_shuffles=0)
    assert any("no trial can be spared for decoding" in str(own.message) for own in caught)


def test_files_of_one_recording_are_left_out_together(rng):
    days = [coding(rng, 3).isel(trial=rng.permutation(72)).drop_vars("trial") for _ in range(10)]
    files = [day[k:, [k]].assign_coords(trial=range(k, 72)) for day in days for k in range(3)]
    models = {"m": coding(rng, 5)}
    found = compared(files, models, n_splits=0, n_shuffles=0)
    assert found["resampled"] == "recording"
    without = [
        compared(files[: 3 * k] + files[3 * k + 3 :], models, **QUICK)["score"].item()
        for k in range(10)
    ]
    margin = stats.t.isf(0.025, 9) * np.sqrt(9 * np.var(special.logit(without)))
    assert found["low"].item() == pytest.approx(
        special.expit(special.logit(found["score"].item()) - margin)
    )


def test_halves_share_no_trial_and_shuffles_keep_gaps(rng):
    values = rng.normal(size=(72, 6, 2))
    values[np.arange(72)[:, None] // 9 % 2 == np.arange(6) % 3] = np.nan
    values[rng.permutation(72)[:1], 2] = np.nan
    population = Population([Block(values, {CONDITION: 3 * X + Y})], np.arange(6), np.arange(6), 9)
    first, second = population.halves(rng)
    a, b = first.blocks[0].values, second.blocks[0].values
    assert np.isnan(a + b).all()
    np.testing.assert_array_equal(np.fmax(a, b), values)
    assert min(first.counts().min(), second.counts().min()) == 2
    shuffled = population.shuffled(rng).blocks[0].values
    np.testing.assert_array_equal(np.isnan(shuffled), np.isnan(values))
    np.testing.assert_array_equal(np.sort(shuffled, axis=0), np.sort(values, axis=0))
    assert (shuffled == values).mean() < 0.1


def test_the_true_model_lies_between_the_ceiling_and_its_limit(rng):
    truth = coding(rng, 40, noise=0)
    neurons = truth + 2 * rng.normal(size=truth.shape)
    metrics = ["rdm", "cka", "procrustes", "prediction"]
    found = nd.compare({"r": neurons}, {"truth": truth}, metrics=metrics, by=BY).squeeze()
    found = found[["ceiling", "half_score", "ceiling_limit", "score", "chance", "ceiling_chance"]]
    found = found * xr.where(found["better"] == "higher", 1, -1)
    assert (found["ceiling"] < found["half_score"]).all()
    assert (found["half_score"] < found["ceiling_limit"]).all()
    assert (found["half_score"] < found["score"]).all()
    assert (found["chance"] < found["half_score"] - 0.2).all()
    assert (found["ceiling_chance"] < found["ceiling"] - 0.1).all()


def test_rare_conditions_do_not_make_noise_look_like_a_model(rng):
    x = np.repeat(range(7), [4, 8, 30, 60, 30, 8, 4])
    noise = {k: nd.from_array(rng.normal(size=(144, 40, 4)), sfreq=1, x=x) for k in range(10)}
    model = {"graded": nd.from_array(x[:, None, None] * np.ones((2, 4)), sfreq=1, x=x)}

    def mean_score(**options):
        return nd.compare(noise, model, metrics={"rdm": options}, **QUICK)["score"].mean()

    assert abs(mean_score()) < 0.1 < 0.4 < mean_score(distance="euclidean")


def test_the_result_ranks_tests_saves_and_draws(rng, tmp_path):
    recordings = {"x-like": coding(rng, 30, 0.95), "y-like": coding(rng, 30, 0.05)}
    models = {"x": family(rng, 3, 1), "y": family(rng, 2, 0), "none": coding(rng, 9, noise=50)}
    before = models["x"].copy(deep=True)
    options = {"metrics": ["cka", "procrustes"], "baseline": "none", "n_splits": 2, "n_shuffles": 1}
    found = nd.compare(recordings, models, **options)
    assert models["x"].identical(before)
    assert found.identical(nd.compare(recordings, models, **options))
    assert (found["rank"].idxmin("family") == xr.DataArray(["x", "y"], dims="recording")).all()
    own = found.sel(recording="x-like")
    assert (own["gain"].sel(family="x") > 0).all()
    assert (own["gain_p_value"].sel(family="x") < 0.01).all()
    assert own["gain"].sel(family="none").isnull().all()
    assert np.sign(own["effect_size"].sel(family="x", other_family="y")).values.tolist() == [1, -1]
    assert own["corrected_p_value"].min() == pytest.approx(6 * own["p_value"].min().item(), abs=0)
    table = nd.to_table(found.drop_dims(["member", "other_family"]))
    assert len(table) == 12
    assert set(zip(table["metric"], table["better"], strict=True)) == {
        ("cka", "higher"),
        ("procrustes", "lower"),
    }
    nd.save(found, tmp_path / "found.nc")
    assert nd.load(tmp_path / "found.nc").identical(found)
    axes = nd.plot(found.sel(recording="y-like")).axes
    assert [own.get_yticklabels()[0].get_text() for own in axes] == ["y", "y"]
    assert [bool(own.xaxis_inverted()) for own in axes] == [False, True]


def test_without_resampled_neurons_there_is_no_p_value(rng):
    found = compared(coding(rng, 10), {"x": family(rng, 3, 1), "y": family(rng, 3, 0)}, **QUICK)
    assert found["p_value"].isnull().all()
    assert found["low"].isnull().all()
    assert found["low_models"].notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": "ckaa"}, 'Did you mean "cka"'),
        ({"metrics": []}, "must name some of"),
        ({"metrics": {"lds": {"latents": 2}}}, 'Did you mean "n_latents"'),
        ({"metrics": "prediction", "by": "x"}, "needs 4 or more, not 3"),
        ({"metrics": {"decoding": {"n_trials": 30}}}, "no channel has n_trials=30"),
        ({"metrics": "dtw", "windows": {"all": (0, 0.3)}}, "2 time steps or more"),
        ({"by": "own"}, 'Model "m": No label "own"'),
        ({"bins": {"x": 9}}, "too few distinct values"),
        ({"bins": {"x": [2, 1]}}, "rising edges"),
        ({"events": ["cue", "go"]}, 'Recording "r": No event "cue"'),
        ({"margins": (0, 1)}, "Name events"),
        ({"latency": 5}, "No step of 0.1 s is in all"),
        ({"baseline": "untrained"}, 'no model "untrained"'),
        ({"baseline": "m"}, "its own baseline"),
        ({"min_trials": 9}, "shares 0 complete conditions"),
        ({"min_trials": 1}, "set n_splits=0"),
    ],
)
def test_bad_settings_are_explained(rng, options, message):
    neurons = coding(rng, 6)
    with pytest.raises(nd.NeurodynError, match=message):
        compared(neurons.assign_coords(own=("trial", X)), {"m": neurons}, **options)


def test_bad_data_are_explained(rng):
    one = coding(rng, 6)
    for recordings, models, message in [
        (one, {"m": one}, "recordings must map names"),
        ({"r": family(rng, 2, 1)}, {"m": one}, 'Recording "r": it has a "model" dimension'),
        ({"r": one}, {"m": one.where(one < 2, np.inf)}, 'Model "m": it holds infinite'),
        ({"r": one * 0}, {"m": one}, "no channel varies"),
        ({"r": one}, {"m": one.assign_coords(x=one["x"] + 5)}, "shares 0 complete conditions"),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            nd.compare(recordings, models, metrics="cka", by=BY)


def test_a_list_of_networks_does_not_pass_for_one_network(rng):
    recording, networks = coding(rng, 20), family(rng, 2, 0.5).assign_coords(model=[4, 7])
    with pytest.raises(nd.NeurodynError, match=r"different models \(4.*7\).*xr.concat"):
        compared(recording, {"a": list(networks)}, **QUICK)
    with pytest.warns(nd.NeurodynWarning, match="same trials.*xr.concat"):
        compared(recording, {"a": [coding(rng, 8), coding(rng, 16)]}, **QUICK)


def test_a_session_that_is_given_twice_is_refused(rng):
    sessions = [coding(rng, 5), coding(rng, 5)]
    with pytest.raises(nd.NeurodynError, match="sessions 0 and 2"):
        compared([*sessions, sessions[0].copy()], {"a": coding(rng, 9)}, **QUICK)


def test_a_step_in_milliseconds_is_refused(rng):
    both = timed(rng, 20, 0, 1, 2)
    with pytest.raises(nd.NeurodynError, match="in seconds"):
        compared(both, {"a": both}, events=["on", "off"], step=250, **QUICK)
