import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline
from tslearn.barycenters import dtw_barycenter_averaging
from tslearn.metrics import cdist_dtw

import neurodyn as nd


def trials(rng, counts, shape=(3, 10), effect=0.3):
    labels = np.repeat(list("abc")[: len(counts)], counts)
    codes = np.unique(labels, return_inverse=True)[1]
    patterns = effect * np.random.default_rng(1).standard_normal((len(counts), *shape))
    values = rng.standard_normal((len(labels), *shape)) + patterns[codes]
    return nd.from_array(values, sfreq=100, choice=labels)


def vectors(activity):
    return activity.values.reshape(len(activity), -1)


def jittered_bumps(rng, n_trials):
    """Classes that differ in the order of two bumps, whose timing varies widely."""
    labels, steps = np.arange(n_trials) % 2, np.arange(80)
    first = rng.uniform(8, 56, (n_trials, 1))
    bumps = [np.exp(-(((steps - first - lag) / 3) ** 2)) for lag in (0, 8)]
    values = np.where(labels[:, None], 1, -1) * (bumps[0] - bumps[1])
    return nd.from_array(
        values[:, None] + rng.normal(0, 0.05, (n_trials, 1, 80)), sfreq=100, choice=labels
    )


def test_plain_templates_equal_nearest_centroid(rng):
    train, test = trials(rng, (30, 10, 20)) + 1e6, trials(rng, (50, 50, 50)) + 1e6
    ours = nd.TemplateClassifier(balance=False).fit(train, "choice").predict(test)
    peer = NearestCentroid().fit(vectors(train) - 1e6, train["choice"])
    np.testing.assert_array_equal(ours, peer.predict(vectors(test) - 1e6))


def test_corrected_templates_equal_a_plain_loop_on_unequal_lengths(rng):
    train, test = trials(rng, (30, 8)), trials(rng, (100, 100))
    for trial in [*train.values[::3], *test.values[::2]]:
        trial[:, rng.integers(3, 10) :] = np.nan
    costs = []
    for name in "ab":
        own = train.values[train["choice"] == name]
        error = np.nanvar(own, axis=0, ddof=1) / (~np.isnan(own)).sum(axis=0)
        costs.append([np.nansum((x - np.nanmean(own, axis=0)) ** 2 - error) for x in test.values])
    expected = np.array(["a", "b"])[np.argmin(costs, axis=0)]
    np.testing.assert_array_equal(
        nd.TemplateClassifier().fit(train, "choice").predict(test), expected
    )


def test_plain_dtw_templates_equal_tslearn(rng):
    train, test = trials(rng, (30, 10, 20)), trials(rng, (20, 20, 20))
    means = train.groupby("choice").mean().transpose("choice", "time", "channel")
    nearest = cdist_dtw(test.values.swapaxes(1, 2), means.values).argmin(axis=1)
    ours = nd.TemplateClassifier("dtw", balance=False).fit(train, "choice").predict(test)
    np.testing.assert_array_equal(ours, means["choice"][nearest])


def test_balanced_dtw_templates_share_out_the_larger_class(rng):
    train = trials(rng, (30, 10))
    model = nd.TemplateClassifier("dtw").fit(train, "choice")
    assert model.template_classes_.tolist() == [0, 0, 0, 1]
    np.testing.assert_allclose(model.templates_[:3].mean(axis=0), train[:30].mean("trial"))
    np.testing.assert_allclose(model.templates_[3], train[30:].mean("trial"))


def test_barycenters_equal_tslearn_and_beat_the_mean_when_timing_varies(rng):
    train, test = jittered_bumps(rng, 20), jittered_bumps(rng, 100)
    model = nd.TemplateClassifier("dtw", average="barycenter").fit(train, "choice")
    own = train.values[::2].swapaxes(1, 2)
    expected = dtw_barycenter_averaging(own, init_barycenter=own.mean(axis=0), max_iter=10)
    np.testing.assert_allclose(model.templates_[0], expected.T, atol=0.01)
    assert model.score(test, "choice") > 0.95
    assert nd.TemplateClassifier().fit(train, "choice").score(test, "choice") < 0.8


@pytest.mark.parametrize("shape", [(2, 4), (5, 40)], ids=["few features", "many features"])
def test_lda_equals_scikit_learn(shape, rng):
    mixing = np.eye(shape[0]) + rng.random((shape[0], shape[0]))
    train, test = (trials(rng, (n, n, n), shape) for n in (20, 50))
    train, test = (part.copy(data=mixing @ part.values.cumsum(axis=2)) for part in (train, test))
    peer = LinearDiscriminantAnalysis("lsqr", "auto").fit(vectors(train), train["choice"])
    model = nd.LDA().fit(train, "choice")
    weights = model.coef_.reshape(3, -1)
    np.testing.assert_allclose(weights - weights[0], peer.coef_ - peer.coef_[0], atol=1e-6)
    np.testing.assert_array_equal(model.predict(test), peer.predict(vectors(test)))


@pytest.mark.parametrize("make", [nd.TemplateClassifier, nd.LDA], ids=["euclidean", "lda"])
def test_without_signal_the_plain_rule_neglects_the_small_class_and_the_default_does_not(make, rng):
    def small_class_share(balance):
        shares = []
        for _ in range(20):
            model = make(balance=balance).fit(trials(rng, (150, 50), (7, 100), 0), "choice")
            shares.append(np.mean(model.predict(trials(rng, (50, 50), (7, 100), 0)) == "b"))
        return np.mean(shares)

    assert small_class_share(False) < 0.25
    assert 0.45 < small_class_share(True) < 0.55


def test_lda_passes_over_a_constant_feature(rng):
    train, test = trials(rng, (20, 20)), trials(rng, (20, 20))
    expected = nd.LDA().fit(train[:, 1:], "choice").predict(test[:, 1:])
    train[:, 0] = 0.1
    np.testing.assert_array_equal(nd.LDA().fit(train, "choice").predict(test), expected)


def test_the_estimators_work_in_scikit_learn_pipelines(rng):
    activity = trials(rng, (20, 20), effect=1)
    pipeline = make_pipeline(nd.PCA(2), nd.TemplateClassifier("dtw", max_warp=0.02))
    assert cross_val_score(pipeline, activity, activity["choice"].values).mean() > 0.9


@pytest.mark.parametrize(
    ("classifier", "message"),
    [
        (nd.TemplateClassifier("DTW"), 'Did you mean "dtw"'),
        (nd.TemplateClassifier(max_warp=0.1), 'metric="dtw" only'),
        (nd.LDA(shrinkage=2), "from 0 to 1"),
    ],
)
def test_bad_settings_are_explained(classifier, message, rng):
    with pytest.raises(nd.NeurodynError, match=message):
        classifier.fit(trials(rng, (5, 5)), "choice")
