import numpy as np
import pytest
import xarray as xr
from sklearn import metrics, model_selection
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import neurodyn as nd
from neurodyn.decoding.folds import make_folds, shuffled_codes


def trials(rng, counts=(24, 16), effect=0.5, shape=(4, 12), **labels):
    choice = rng.permutation(np.repeat(["gamble", "safe", "skip"][: len(counts)], counts))
    values = rng.standard_normal((len(choice), *shape))
    values[choice == "safe", 0] += effect
    return nd.from_array(values, sfreq=100, choice=choice, **labels)


def spy_on(estimator_class, fits):
    class Spy(estimator_class):
        def fit(self, activity, y=None):
            fits.append((activity, super().fit(activity, y).to_dataset()))
            return self

    return Spy


def test_results_equal_scikit_learns_own_cross_validation(rng):
    activity = trials(rng, (30, 20, 10), shape=(8, 1), effect=1.5)
    result = nd.decode(activity, "choice", classifier=LogisticRegression(), seed=3)
    truth = activity["choice"].values
    expected = model_selection.cross_val_predict(
        make_pipeline(StandardScaler(), LogisticRegression()),
        activity.values[..., 0],
        truth,
        cv=model_selection.StratifiedKFold(5, shuffle=True, random_state=3),
    )
    np.testing.assert_array_equal(result["predicted"], expected)
    np.testing.assert_array_equal(result["confusion"], metrics.confusion_matrix(truth, expected))
    np.testing.assert_allclose(
        result["recall"], metrics.recall_score(truth, expected, average=None)
    )
    assert result["accuracy"] == pytest.approx(metrics.balanced_accuracy_score(truth, expected))
    assert result["accuracy_low"] < result["accuracy"] < result["accuracy_high"]
    assert result["chance"] == 1 / 3
    assert np.isnan(result["p_value"])


@pytest.mark.parametrize("cv", [4, "loo"])
@pytest.mark.parametrize(
    ("reducer_class", "n_latents", "classifier_class", "options"),
    [
        (nd.PCA, 2, nd.TemplateClassifier, {}),
        (nd.PCA, 2, nd.LDA, {}),
        (nd.LDS, 2, nd.TemplateClassifier, {"metric": "dtw"}),
        (nd.LDS, "auto", nd.TemplateClassifier, {}),
    ],
)
def test_changing_a_held_out_trial_changes_nothing_that_its_fold_fitted(
    cv, reducer_class, n_latents, classifier_class, options, rng
):
    def run(activity):
        fits = []
        reducer = spy_on(reducer_class, fits)(n_latents)
        reducer.set_params(**({"n_iter": 2} if reducer_class is nd.LDS else {}))
        classifier = spy_on(classifier_class, fits)(**options)
        return nd.decode(activity, "choice", reducer=reducer, classifier=classifier, cv=cv), fits

    activity = trials(rng, (6, 4), shape=(3, 8))
    changed = activity.copy(deep=True)
    changed[7] = 1000 * rng.standard_normal((3, 8))
    (result, fits), (changed_result, changed_fits) = run(activity), run(changed)
    own_fold = result["fold"][7].item()
    assert len(fits) == 2 * len(np.unique(result["fold"]))
    for index, ((seen, fit), (changed_seen, changed_fit)) in enumerate(
        zip(fits, changed_fits, strict=True)
    ):
        assert "choice" not in seen.coords
        assert seen.equals(changed_seen) == fit.equals(changed_fit) == (index // 2 == own_fold)
    companions = (result["fold"] == own_fold) & (result["trial"] != 7)
    assert (result["predicted"] == changed_result["predicted"])[companions].all()


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize(
    ("classifier_class", "options"),
    [
        (nd.TemplateClassifier, {}),
        (nd.TemplateClassifier, {"balance": False}),
        (nd.TemplateClassifier, {"metric": "dtw"}),
        (nd.TemplateClassifier, {"metric": "dtw", "max_warp": 0.02, "squared": False}),
        (nd.LDA, {}),
    ],
)
def test_batched_permutations_equal_refitting_one_by_one(classifier_class, options, ragged, rng):
    activity, fits = trials(rng, (21, 9, 6)), []
    for trial in activity.values if ragged else []:
        trial[:, rng.integers(4, 13) :] = np.nan
    settings = {"cv": model_selection.KFold(3, shuffle=True), "n_permutations": 15}
    if ragged and classifier_class is nd.LDA:
        with pytest.raises(nd.NeurodynError, match="one length"):
            nd.decode(activity, "choice", classifier=nd.LDA(), **settings)
        return
    batched = nd.decode(activity, "choice", classifier=classifier_class(**options), **settings)
    plain = nd.decode(
        activity, "choice", classifier=spy_on(classifier_class, fits)(**options), **settings
    )
    assert len(fits) == 3 * 16
    xr.testing.assert_equal(batched, plain)


def test_the_reducer_is_fitted_once_per_fold_however_many_permutations(rng):
    fits = []
    result = nd.decode(
        trials(rng, effect=2), "choice", reducer=spy_on(nd.LDS, fits)(2), n_permutations=99
    )
    assert len(fits) == 5
    assert result["p_value"] == 0.01
    assert result["null_accuracy"].mean() == pytest.approx(0.5, abs=0.03)


def test_groups_keep_a_run_effect_from_passing_for_signal(rng):
    run = np.repeat(np.arange(20), 6)
    values = rng.standard_normal((120, 6, 5)) + 3 * rng.standard_normal((20, 6, 5))[run]
    activity = nd.from_array(values, sfreq=10, choice=run % 2, run=run)
    assert nd.decode(activity, "choice", n_permutations=99)["p_value"] == 0.01
    for cv, n_folds in ((5, 5), ("loo", 20)):
        grouped = nd.decode(activity, "choice", groups="run", cv=cv, n_permutations=99)
        assert len(np.unique(grouped["fold"])) == n_folds
        assert (grouped["fold"].groupby("run").std() == 0).all()
        assert grouped["p_value"] > 0.05


def test_shuffles_respect_folds_and_groups(rng):
    codes, classes, groups = rng.integers(0, 2, 60), np.arange(2), np.arange(60) // 10

    def shuffles(codes, groups):
        folds = make_folds(3, classes, codes, groups, 0)
        shuffled = shuffled_codes(codes, folds, groups, 30, 0)
        assert len(np.unique(shuffled, axis=0)) > 10
        return shuffled, folds.of_trial

    shuffled, fold = shuffles(codes, None)
    assert all((np.bincount(fold, row) == np.bincount(fold, codes)).all() for row in shuffled)
    shuffled, _ = shuffles(codes, groups)
    assert all((np.bincount(groups, row) == np.bincount(groups, codes)).all() for row in shuffled)
    shuffled, _ = shuffles(groups % 2, groups)
    assert (shuffled.reshape(30, 6, 10).std(axis=2) == 0).all()


def test_all_randomness_comes_from_the_seed(rng):
    activity = trials(rng)
    settings = {
        "classifier": RandomForestClassifier(3),
        "cv": model_selection.KFold(3, shuffle=True),
        "n_permutations": 2,
    }
    first, again, other = (nd.decode(activity, "choice", seed=s, **settings) for s in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert not first["fold"].equals(other["fold"])


def test_an_ensemble_gives_a_result_per_model_with_its_own_labels(rng):
    members = [trials(rng, effect=effect) for effect in (0, 3)]
    ensemble = xr.concat(members, "model", coords=["choice"])
    result = nd.decode(ensemble, ensemble["choice"], n_permutations=9)
    assert result["predicted"].dims == ("model", "trial")
    for index, member in enumerate(members):
        alone = nd.decode(member, "choice", n_permutations=9)
        xr.testing.assert_equal(result.isel(model=index, drop=True), alone)


def test_the_lds_lets_trials_with_missing_samples_be_decoded(rng):
    activity = trials(rng, effect=2)
    activity[3, 1, 4:6] = np.nan
    assert nd.decode(activity, "choice", reducer=nd.LDS(2))["accuracy"] > 0.9
    with pytest.raises(nd.NeurodynError, match="trial 3, in ch1"):
        nd.decode(activity, "choice", reducer=nd.PCA(2))


def test_labels_that_are_fractions_stay_so(rng):
    activity = trials(rng, effect=3)
    labels = np.where(activity["choice"] == "safe", 0.5, 10.0)
    for classifier in (LogisticRegression(), nd.LDA(), nd.TemplateClassifier()):
        result = nd.decode(activity, labels, classifier=classifier, n_permutations=3)
        np.testing.assert_array_equal(result["predicted"], labels)


def test_data_shared_between_folds_is_pointed_out(rng):
    events = {"onset": np.arange(1, 21), "choice": np.arange(20) % 2}
    recording = nd.from_array(rng.standard_normal((2, 2500)), sfreq=100, **events)
    assert not nd.decode(nd.epoch(recording, None, (0, 1)), "choice").attrs["notes"]
    with pytest.warns(nd.NeurodynWarning, match="overlap in the recording"):
        nd.decode(nd.epoch(nd.epoch(recording, None, (0, 2)), None, (0, 1.5)), "choice")
    with pytest.warns(nd.NeurodynWarning, match="exact copy"):
        nd.decode(trials(rng)[np.arange(60) % 40], "choice")


def test_a_warning_from_the_folds_comes_once_and_is_kept(rng):
    activity = trials(rng)
    activity[:, 2] = 0
    with pytest.warns(nd.NeurodynWarning, match="ch2") as caught:
        result = nd.decode(activity, "choice", reducer=nd.LDS(2))
    assert [str(warning.message) for warning in caught] == result.attrs["notes"]
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        ("choise", {}, 'Did you mean "choice"'),
        ("rt", {}, "bin the label"),
        ("gappy", {}, '"gappy" is missing in 1 trial: 0'),
        (["a"] * 40, {}, "two classes"),
        (["a", "b"], {}, "each of the 40 trials"),
        ("choice", {"cv": "five"}, "number of folds"),
        ("choice", {"cv": model_selection.RepeatedKFold()}, "more than once"),
        ("choice", {"groups": "run"}, "only 2 groups"),
        ("choice", {"groups": "choice", "cv": "loo"}, "no training trial"),
        ("choice", {"reducer": StandardScaler()}, "pipeline"),
        ("choice", {"classifier": nd.LDA}, "no classifier"),
    ],
)
def test_mistakes_are_explained(label, options, message, rng):
    activity = trials(
        rng, rt=rng.random(40), gappy=[None] + ["a", "b", "c"] * 13, run=np.arange(40) % 2
    )
    with pytest.raises(nd.NeurodynError, match=message):
        nd.decode(activity, label, **options)


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_splitters_and_channels_that_would_leak_are_refused(rng):
    class Cheat:
        def split(self, values, labels, groups):
            yield np.arange(40), np.arange(10)

    activity = trials(rng)
    with pytest.raises(nd.NeurodynError, match="trains on trials that it tests"):
        nd.decode(activity, "choice", cv=Cheat())
    with pytest.raises(nd.NeurodynError, match="both sides"):
        nd.decode(activity, "choice", cv=model_selection.KFold(2), groups=np.arange(40) % 4)
    types = ("channel", ["seeg", "seeg", "seeg", "stim"])
    with pytest.raises(nd.NeurodynError, match="Trigger channels"):
        nd.decode(activity.assign_coords(channel_type=types), "choice")


def test_later_activity_that_a_z_score_lets_into_the_window_is_pointed_out(rng):
    choice = np.arange(100) % 2
    values = rng.standard_normal((100, 4, 50))
    values[choice == 1, :, 35:45] += 3
    activity = nd.from_array(values, sfreq=10, tmin=-3, choice=choice)
    with pytest.warns(nd.NeurodynWarning, match="later activity"):
        leaky = nd.decode(nd.crop(nd.zscore(activity, over="time"), (-1, 0)), "choice")
    sound = nd.decode(
        nd.crop(nd.zscore(nd.crop(activity, (-3, 0)), over="time"), (-1, 0)), "choice"
    )
    assert sound["accuracy"] < 0.65 < leaky["accuracy"]
    assert not sound.attrs["notes"]


def test_labels_that_name_their_trials_are_matched_by_name(rng):
    activity = trials(rng, effect=3)
    for label in (activity["choice"], activity["choice"].to_series()):
        assert nd.decode(activity[::-1], label)["accuracy"] == 1
    with pytest.raises(nd.NeurodynError, match="don't match"):
        nd.decode(activity, activity["choice"].assign_coords(trial=np.arange(1, 41)))


def test_groups_that_determine_the_label_are_pointed_out(rng):
    run = np.repeat(np.arange(10), 10)
    values = rng.standard_normal((100, 2, 5)) + 3 * (run % 2)[:, None, None]
    activity = nd.from_array(values, sfreq=10, run=run, choice=(run % 2) ^ (np.arange(100) == 0))
    with pytest.warns(nd.NeurodynWarning, match="far above chance"):
        nd.decode(activity, "choice", groups="run", n_permutations=19)


def test_pipelines_and_searches_of_our_estimators_get_the_activity(rng):
    activity = trials(rng)
    expected = nd.decode(activity, "choice", reducer=nd.PCA(2), classifier=nd.LDA())["predicted"]
    pipeline = make_pipeline(nd.PCA(2), nd.LDA())
    for classifier in (
        pipeline,
        model_selection.GridSearchCV(pipeline, {"pca__n_latents": [2]}, cv=2),
    ):
        assert nd.decode(activity, "choice", classifier=classifier)["predicted"].equals(expected)


def test_a_table_in_capitals_decodes_as_the_clean_one(rng):
    values, events = rng.standard_normal((2, 2500)), {"onset": np.arange(1, 21)}

    def predicted(**columns):
        activity = nd.epoch(nd.from_array(values, sfreq=100, **events, **columns), "go", (0, 1))
        return nd.decode(nd.select_trials(activity, exclude={"catch": 1}), "choice")["predicted"]

    choice, catch = np.arange(20) % 2, np.arange(20) < 2
    clean = predicted(label=["go"] * 20, choice=choice, catch=catch)
    np.testing.assert_array_equal(predicted(label=["GO"] * 20, CHOICE=choice, Catch=catch), clean)


def test_folds_side_by_side_give_what_they_give_in_turn(rng, monkeypatch):
    activity = trials(rng)
    models = {"reducer": nd.LDS(2, n_iter=3), "classifier": nd.TemplateClassifier("dtw")}
    in_turn = nd.decode(activity, "choice", cv=9, n_permutations=20, **models)
    monkeypatch.setattr("neurodyn.decoding.decode._LEAST_VALUES", 0)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    side_by_side = nd.decode(activity, "choice", cv=9, n_permutations=20, **models)
    xr.testing.assert_identical(side_by_side, in_turn)
