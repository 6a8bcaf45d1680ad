"""Each metric against something independent, and under what it should and should not ignore."""

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge

import neurodyn as nd
from neurodyn.comparison.metrics import METRICS
from neurodyn.comparison.prediction import PENALTIES
from neurodyn.core.compute import random_stream

BY, N_STEPS, REPEATS = ["x", "y"], 5, 8
X, Y = (own.ravel().repeat(REPEATS) for own in np.meshgrid([0, 1, 2], [0, 1, 2], indexing="ij"))


def population(seed, n_units, noise=1.0):
    rng = np.random.default_rng(seed)
    courses = np.random.default_rng(99).normal(size=(3, N_STEPS, 4)) + rng.normal(
        size=(3, N_STEPS, 4)
    )
    latents = np.einsum("lt,lsk->tks", np.stack([X, Y, (X - 1) * (Y - 1)]), courses)
    values = rng.normal(size=(n_units, 4)) @ latents / 4
    return nd.from_array(values + noise * rng.normal(size=values.shape), sfreq=10, x=X, y=Y)


PLAIN = {"denoise": False}
NEURONS, UNITS = population(1, 14), population(2, 9, noise=0.5)


def scores(models, metrics, recording=NEURONS, **options):
    options = {"by": BY, "n_groups": 0, "n_splits": 0, "n_shuffles": 0} | options
    return nd.compare({"r": recording}, models, metrics=metrics, **options)["score"][0]


def score(metric, options=None, model=UNITS, **more):
    return scores({"m": model}, {metric: options or {}}, **more).item()


def means(activity, center=True):
    """``(condition, step, unit)``."""
    found = activity.values.reshape(9, REPEATS, -1, N_STEPS).mean(axis=1).swapaxes(1, 2)
    return found - found.mean(axis=0) if center else found


def flat(activity, center=True):
    return means(activity, center).reshape(9 * N_STEPS, -1)


def pairs(matrices):
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    return np.asarray(matrices)[..., rows, columns].ravel()


def test_the_unbiased_rdm_multiplies_only_different_trials():
    def distances(activity):
        trials = activity.values.reshape(9, REPEATS, -1, N_STEPS)
        products = np.einsum("arus,bqus->sabrq", trials, trials)
        same = np.einsum("saarq,rq->sa", products, 1 - np.eye(REPEATS)) / REPEATS / (REPEATS - 1)
        return pairs(same[:, None] + same[..., None] - 2 * products.mean(axis=(3, 4)))

    assert score("rdm") == pytest.approx(stats.spearmanr(distances(NEURONS), distances(UNITS))[0])


def test_rdm_equals_the_general_analysis():
    window = (0.1, 0.4)
    both = [nd.rdm(own, BY, window=window, standardize=True) for own in (NEURONS, UNITS)]
    options = {"distance": "correlation", "standardize": True, "method": "kendall"}
    found = score("rdm", options, windows={"middle": window})
    assert found == pytest.approx(nd.compare_rdms(*both, method="kendall").item())


def test_ccm_equals_the_general_analysis():
    options = {"regressors": ["x"], "by": "y", "onsets": {"x": 0.1}}
    both = [nd.ccm(own, **options) for own in (NEURONS, UNITS)]
    assert score("ccm", options) == pytest.approx(nd.ccm_distance(*both).item())


@pytest.mark.parametrize("scale", [False, True])
def test_weights_equal_the_general_analysis(scale):
    phases = {"early": (0, 0.2), "late": (0.2, 0.4)}
    coarse = [own[..., :4].coarsen(time=2).mean() for own in (NEURONS, UNITS)]
    both = [nd.correlate_weights(own, BY, phases, scale=scale)["corrected_r"] for own in coarse]
    found = score("weights", windows=phases, scale=scale)
    assert found == pytest.approx(np.corrcoef(*map(pairs, both))[0, 1])


def test_decoding_agrees_with_the_general_analysis():
    def curves(activity):
        found = [
            nd.decode_pseudopopulation(activity, label, n_resamples=40, n_permutations=0)
            for label in BY
        ]
        return np.concatenate([own["accuracy"].mean("resample") - 1 / 3 for own in found])

    shuffled = UNITS.values[np.random.default_rng(0).permutation(72)]
    early, late = (UNITS.where(own, shuffled) for own in (UNITS.time < 0.25, UNITS.time > 0.15))
    a, b = curves(early), curves(late)
    expected = a @ b / np.linalg.norm(a) / np.linalg.norm(b)
    assert expected < 0.7
    found = score("decoding", {"n_resamples": 40}, model=late, recording=early)
    assert found == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("center", [False, True])
def test_cka_and_procrustes_equal_the_public_functions(center):
    a, b = flat(NEURONS, center), flat(UNITS, center)
    assert score("cka", PLAIN, center=center) == pytest.approx(nd.linear_cka(a, b).item())
    expected = nd.procrustes_distance(a, b, n_components=10).item()
    assert score("procrustes", PLAIN, center=center) == pytest.approx(expected)


@pytest.mark.parametrize(("center", "scale"), [(True, False), (False, True)])
def test_denoised_shapes_multiply_only_different_trials(center, scale):
    def products(activity):
        activity = activity / activity.std(["trial", "time"]) if scale else activity
        trials = activity.values.reshape(9, REPEATS, -1, N_STEPS)
        different = 1 - np.eye(9 * REPEATS).reshape(9, REPEATS, 9, REPEATS)
        different /= different.sum(axis=(1, 3), keepdims=True)
        found = np.einsum("arus,bqut,arbq->asbt", trials, trials, different, optimize=True)
        mean = np.kron(np.full((9, 9), 1 / 9), np.eye(N_STEPS)) if center else 1 / 45
        return (np.eye(45) - mean) @ found.reshape(45, 45) @ (np.eye(45) - mean)

    a, b, options = products(NEURONS), products(UNITS), {"center": center, "scale": scale}
    expected = np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)
    assert score("cka", **options) == pytest.approx(expected)
    shapes = [axes[:, -3:] * sizes[-3:] ** 0.5 for sizes, axes in map(np.linalg.eigh, (a, b))]
    found = score("procrustes", {"n_components": 3}, **options)
    assert found == pytest.approx(nd.procrustes_distance(*shapes).item())


def test_dtw_equals_a_plain_loop_after_scipys_rotation():
    def dtw(first, second):
        table = np.full((N_STEPS + 1, N_STEPS + 1), np.inf)
        table[0, 0] = 0
        for i, j in np.ndindex(N_STEPS, N_STEPS):
            before = min(table[i, j], table[i + 1, j], table[i, j + 1])
            table[i + 1, j + 1] = before + np.square(first[i] - second[j]).sum()
        return np.sqrt(table[-1, -1])

    a, b = (PCA(3).fit_transform(flat(own)) for own in (NEURONS, UNITS))
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    b = b @ linalg.orthogonal_procrustes(b, a)[0]
    each = [dtw(*own) for own in zip(np.split(a, 9), np.split(b, 9), strict=True)]
    assert score("dtw", {"n_components": 3, **PLAIN}) == pytest.approx(np.linalg.norm(each))
    assert score("dtw", {"max_steps": 0}) == pytest.approx(score("procrustes"))


def test_dtw_forgives_a_delay_that_procrustes_does_not():
    def bump(centre):
        course = np.exp(-((np.arange(30) - centre) ** 2) / 18)
        return nd.from_array((X - 1)[:, None, None] * course, sfreq=10, x=X, y=Y)

    found = scores({"late": bump(16)}, ["dtw", "procrustes"], recording=bump(13))
    assert found.sel(metric="dtw") < 0.01 < 0.5 < found.sel(metric="procrustes")


@pytest.mark.parametrize("scale", [False, True])
def test_prediction_equals_nested_cross_validation_in_scikit_learn(scale):
    folds = random_stream(0, "prediction").permutation(9) % 3

    def errors(train, test):
        parts = []
        for activity in (UNITS, NEURONS):
            own = means(activity, center=False)
            own = own - own[train].mean(axis=0)
            own = own / activity.values[train.repeat(REPEATS)].std(axis=(0, 2)) if scale else own
            parts.append([own[rows].reshape(-1, own.shape[2]) for rows in (train, test)])
        (x, x_test), (y, y_test) = parts
        fits = [Ridge(penalty * np.square(x).sum()).fit(x, y) for penalty in PENALTIES[:-1]]
        left = [np.square(y_test - fit.predict(x_test)).sum() for fit in fits]
        return np.array([*left, np.square(y_test).sum()])

    left = total = 0
    for fold in range(3):
        others = set(range(3)) - {fold}
        inner = sum(errors(~np.isin(folds, [fold, k]), folds == k) for k in others)
        outer = errors(folds != fold, folds == fold)
        left, total = left + outer[inner.argmin()], total + outer[-1]
    assert score("prediction", {"cv": 3}, scale=scale) == pytest.approx(1 - left / total)
    assert left < 0.9 * total


def test_prediction_gains_nothing_from_neighbouring_steps(rng):
    # Unrelated and nearly constant in time: any step of a held-out condition would give it away.
    def lasting(n_units):
        levels = rng.normal(size=(9, n_units, 1)).repeat(REPEATS, axis=0)
        return nd.from_array(levels + 0.01 * rng.normal(size=(72, n_units, 20)), sfreq=10, x=X, y=Y)

    assert score("prediction", model=lasting(60), recording=lasting(60)) < 0.05


def test_the_spectrum_distance_is_that_of_planted_eigenvalues(rng):
    def spiral(eigenvalue, n_units):
        states = np.exp(2j * np.pi * np.arange(9) / 9)[:, None] * eigenvalue ** np.arange(20)
        gains = rng.normal(size=(n_units, 2)) @ [1, 1j]
        values = (states[:, None] * gains[:, None]).real.repeat(REPEATS, axis=0)
        return nd.from_array(values + 0.02 * rng.normal(size=values.shape), sfreq=10, x=X, y=Y)

    slow, fast = 0.95 * np.exp(0.2j), 0.9 * np.exp(0.5j)
    models = {"same": spiral(slow, 7), "fast": spiral(fast, 20)}
    found = scores(models, {"lds": {"n_latents": 2}}, recording=spiral(slow, 12))
    assert found.values.ravel() == pytest.approx([0, abs(slow - fast)], abs=0.005)


def changed_models():
    rng, values = np.random.default_rng(3), UNITS.values
    rotation, per_unit = stats.ortho_group.rvs(9, random_state=rng), rng.random((9, 1))
    silent = xr.concat([UNITS, 0 * UNITS[:, :1].assign_coords(channel=["silent"])], "channel")
    return {
        "as it is": UNITS,
        "unit order": UNITS.isel(channel=rng.permutation(9)),
        "trial order": UNITS.isel(trial=rng.permutation(72)),
        "size": UNITS * 1e-5,
        "offsets": UNITS + 10 * per_unit,
        "silent unit": silent,
        "rotation": UNITS.copy(data=rotation @ values),
        "gains": UNITS * 10 ** (2 * per_unit),
        "labels": UNITS.assign_coords(x=("trial", (X + 1) % 3), y=("trial", (X + Y) % 3)),
        "time order": UNITS.copy(data=values[..., [3, 0, 4, 2, 1]]),
    }


IGNORED_BY_ALL = {"as it is", "unit order", "trial order", "size", "offsets", "silent unit"}
ALSO_IGNORED = {"ccm": {"gains"}, "decoding": {"gains"}, "lds": {"gains"}, "weights": set()}


@pytest.fixture(scope="module")
def changed_scores():
    return {scale: scores(changed_models(), list(METRICS), scale=scale) for scale in (False, True)}


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("metric", METRICS)
def test_a_metric_ignores_just_what_its_definition_says(changed_scores, metric, scale):
    found = changed_scores[scale].sel(metric=metric).to_series()
    change = (found - found["as it is"]).abs()
    ignored = IGNORED_BY_ALL | ({"gains"} if scale else ALSO_IGNORED.get(metric, {"rotation"}))
    if metric == "lds":
        ignored |= {"labels"}  # one system is fitted to all conditions, in any order
    if metric == "decoding":
        # Its pseudo-trials are drawn at random, by each unit's and trial's position.
        redrawn = ["unit order", "trial order"]
        assert change[redrawn].max() < 0.01
        change = change.drop(redrawn)
    assert set(change.index[change < 1e-6]) == ignored & set(change.index)


def test_a_recording_scores_best_against_itself():
    found = scores({"itself": NEURONS}, [name for name in METRICS if name != "prediction"])
    best = [1 if own == "higher" else 0 for own in found["better"].values]
    assert found.values.ravel() == pytest.approx(best, abs=1e-9)


def test_the_cue_design_of_the_ccm_equals_the_general_analysis(rng):
    trials = nd.CueTask("synthesis").sequences().sample(400, random_state=0)
    labels = {name: trials[name].to_numpy() for name in trials}
    ranks = trials[[f"rank_{k}" for k in range(1, 5)]].to_numpy()
    both = [
        nd.from_array(
            rng.normal(size=(400, n, 4)) + np.tensordot(ranks, rng.normal(size=(4, n, 4)), 1),
            sfreq=1,
            **labels,
        )
        for n in (8, 11)
    ]
    expected = nd.ccm_distance(*(nd.ccm(own, "benon") for own in both)).item()
    found = score("ccm", {"regressors": "benon"}, model=both[1], recording=both[0], by="rank_1")
    assert found == pytest.approx(expected)
