"""Choices by accuracy: planted truth, plain loops, and data with no signal."""

import numpy as np
import pytest
import xarray as xr
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

import neurodyn as nd
from neurodyn.decoding.nested import Design, held_out
from neurodyn.decoding.shared_fits import shared_fits

REGIONS = ["OFC", "OFC", "OFC", "ACC", "ACC", "insula", "insula", "amygdala"]
CIRCUITS = {"frontal": ["OFC", "ACC", "LPFC"], "limbic": ["insula", "amygdala"], "motor": ["M1"]}


def power(seed, effect=0.0, n_trials=60):
    """Noise, in which gamble trials add to ACC's gamma from -0.6 to -0.4 s."""
    rng = np.random.default_rng(seed)
    choice = rng.permutation(np.where(np.arange(n_trials) % 3, "gamble", "safe"))
    coords = {
        "trial": np.arange(n_trials),
        "channel": [f"c{n}" for n in range(8)],
        "band": ["theta", "beta", "gamma"],
        "time": np.round(np.arange(-20, 0) / 20 + 0.025, 9),
    }
    activity = xr.DataArray(rng.normal(size=(n_trials, 8, 3, 20)), coords, attrs={"sfreq": 20.0})
    activity.values[choice == "gamble", 3:5, 2, 8:12] += effect
    return activity.assign_coords(choice=("trial", choice), region=("channel", REGIONS))


def decoders(count=2):
    return {f"{n} PCs": (nd.PCA(n), nd.TemplateClassifier()) for n in range(1, count + 1)}


def test_the_sweep_finds_the_planted_band_and_window():
    windows = [(-1, -0.6), (-0.6, -0.4), (-0.4, 0)]
    result = nd.sweep_decoding(power(0, 2.5), "choice", windows=windows)
    assert result["optimistic_band"] == "gamma"
    assert (result["chosen_band"] == "gamma").all()
    assert (result["chosen_window"] == "-0.6 to -0.4").all()
    assert result["nested_accuracy"] > 0.95
    assert np.sort(result["accuracy"].values.ravel())[-2] < 0.7
    assert "Optimistic" in result["optimistic_accuracy"].attrs["caution"]


@pytest.mark.parametrize("balance", [True, False])
def test_the_sweep_equals_a_plain_loop(balance):
    activity = power(1, 0.6) * xr.DataArray(np.arange(1, 9), dims="channel") + 50
    result = nd.sweep_decoding(activity, "choice", step=0.5, balance=balance, seed=3)
    folds, labels = nd.decode(activity, "choice", seed=3)["fold"].values, activity["choice"].values
    values, predicted = activity.sel(band="gamma").values, np.empty((2, 60), object)
    for fold in range(5):
        train, scores = folds != fold, []
        for region in dict.fromkeys(REGIONS):
            own = values[:, np.array(REGIONS) == region].swapaxes(1, 2)
            own = (own - own[train].mean((0, 1))) / own[train].std((0, 1))
            scores.append(own @ PCA(1).fit(np.vstack(own[train])).components_[0])
        for row, first in enumerate((10, 0)):
            latents = nd.from_array(np.stack(scores, 1)[..., first:], sfreq=20)
            model = nd.TemplateClassifier(balance=balance).fit(latents[train], labels[train])
            predicted[row, ~train] = model.predict(latents[~train])
    expected = np.mean([(predicted[:, labels == c] == c).mean(1) for c in set(labels)], axis=0)
    np.testing.assert_allclose(result["accuracy"].sel(band="gamma"), expected)


@pytest.mark.parametrize(
    ("tmin", "expected"),
    [
        (-0.4, ["-0.2 to 0", "-0.4 to 0"]),
        (-0.375, ["-0.2 to 0", "-0.4 to 0"]),
        (-0.35, ["-0.2 to 0"]),
        (-0.7, ["-0.4 to -0.2", "-0.6 to -0.2"]),
        (0.025, ["0 to 0.2", "0 to 0.4"]),
    ],
)
def test_default_windows_grow_away_from_the_event(rng, tmin, expected):
    values = rng.normal(size=(20, 2, 10))
    activity = nd.from_array(values, sfreq=20, tmin=tmin, choice=np.arange(20) % 2)
    assert nd.sweep_decoding(activity, "choice", by=None)["window"].values.tolist() == expected


def test_the_sweep_warns_if_any_window_was_normalised_on_later_times():
    activity = nd.zscore(power(0), over="time")
    with pytest.warns(nd.NeurodynWarning, match="later activity"):
        nd.sweep_decoding(activity, "choice", windows=[(-1, -0.5), (-1, 0)])


def test_regions_find_the_planted_one_and_agree_with_decode():
    activity, options = power(2, 2.0), {"reducer": nd.PCA(4), "seed": 1}
    result = nd.decode_regions(activity, "choice", subcircuits=CIRCUITS, **options)
    assert (result["chosen_region"] == "ACC").all()
    assert result["subcircuit"].values.tolist() == ["frontal", "limbic"]
    assert result["nested_added_regions"][:3].max() < 0.7 < result["nested_added_regions"][3]
    assert result["accuracy_without"][0] < 0.7 < result["accuracy_without"][1]

    def decoded(regions, **own):
        chosen = activity.isel(channel=np.isin(REGIONS, regions))
        return nd.decode(chosen, "choice", **options | own)["accuracy"].item()

    assert result["accuracy"] == decoded(REGIONS) == result["nested_added_regions"][-1]
    assert result["optimistic_added_regions"][1] == decoded(result["optimistic_region_order"][:2])
    assert result["accuracy_without"][0] == decoded(CIRCUITS["limbic"])
    alone = result["region_accuracy"].sel(region="amygdala")
    assert alone == decoded("amygdala", reducer=nd.PCA(3))


def test_a_misspelt_or_missing_region_is_reported():
    activity = power(0, n_trials=30).assign_coords(region=("channel", ["OFC"] * 7 + [""]))
    with pytest.warns(nd.NeurodynWarning) as caught:
        result = nd.decode_regions(activity, "choice", subcircuits={"frontal": ["ofc"]})
    assert 'Did you mean "ofc"' in str(caught[0].message)
    assert result["region_channels"].to_series().to_dict() == {"OFC": 7, "unlabelled": 1}
    assert "subcircuit" not in result.dims


def test_the_best_decoder_is_found_and_scored_as_decode_scores_it():
    activity, shared = power(3, 1.5), nd.PCA(1)
    candidates = {
        "blind": (shared, LogisticRegression(C=1e-12)),
        "plain": (None, nd.TemplateClassifier()),
        "also blind": (shared, LogisticRegression(C=1e-11)),
    }
    result = nd.choose_decoder(activity, "choice", candidates)
    expected = nd.decode(activity, "choice")
    assert result["accuracy"].values.tolist() == [0.5, expected["accuracy"], 0.5]
    assert (result["chosen"] == "plain").all()
    for end in ("", "_low", "_high"):
        assert result[f"nested_accuracy{end}"] == expected[f"accuracy{end}"]


def test_the_latent_that_carries_the_signal_ranks_first(rng):
    values = rng.normal(size=(60, 4, 10)) * np.array([8, 4, 1, 0.5])[:, None]
    values[:30, 2] += 2
    activity = nd.from_array(values, sfreq=10, choice=np.arange(60) // 30)
    result = nd.discriminating_latents(activity, "choice", reducer=nd.PCA(4), n_best=1, scale=False)
    assert result["latent"][result["selected"]].values.tolist() == ["PC3"]
    assert result["separation"][0] == pytest.approx(0.5, abs=0.06)
    assert result["nested_accuracy"] > 0.95 > result["accuracy"]
    latent = nd.PCA(4).fit_transform(activity)[:30, 2]
    np.testing.assert_allclose(result["mean"][0, 0], latent.mean("trial"))
    np.testing.assert_allclose(result["error"][0, 0], latent.std("trial", ddof=1) / 30**0.5)


CHOICES = {
    "window": lambda own, **options: nd.sweep_decoding(own, "choice", **options).rename(
        chosen_window="chosen"
    ),
    "region": lambda own, **options: nd.decode_regions(own, "choice", **options).rename(
        chosen_region="chosen",
        nested_best_region="nested_accuracy",
        optimistic_best_region="optimistic_accuracy",
    ),
    "decoder": lambda own, **options: nd.choose_decoder(own, "choice", decoders(4), **options),
    "latents": lambda own, **options: nd.discriminating_latents(
        own, "choice", reducer=None, **options
    ),
}


@pytest.mark.parametrize("choice", CHOICES)
def test_with_no_signal_the_nested_best_stays_at_chance_and_the_maximum_does_not(choice):
    results = [CHOICES[choice](power(seed, n_trials=36), cv=2) for seed in range(24)]
    found = xr.concat([own[["nested_accuracy", "optimistic_accuracy"]] for own in results], "run")
    tested = nd.group_test(found.to_dataarray(), dim="run", null=0.5, alpha=0.01)
    assert tested["low"][0] < 0 < tested["high"][0]
    assert tested["low"][1] > 0


@pytest.mark.parametrize("choice", ["window", "region", "decoder"])
def test_a_folds_choice_ignores_its_test_trials(choice):
    activity = power(4, n_trials=36).assign_coords(run=("trial", np.arange(36) // 12))
    spoilt = activity.copy(deep=True)
    telling = (spoilt["run"] == 0) & (spoilt["choice"] == "safe")
    spoilt.values[telling, 5:7, 0, :4] += 100
    before, after = (
        CHOICES[choice](own, cv="loo", groups="run")["chosen"].values for own in (activity, spoilt)
    )
    assert before[0] == after[0]


def test_an_ensemble_gives_a_result_per_model():
    models = xr.concat([power(0, effect, 30) for effect in (0, 3)], "model")
    accuracy = nd.sweep_decoding(models, "choice", cv=3)["nested_accuracy"]
    assert accuracy[0] < 0.8 < accuracy[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda own: nd.sweep_decoding(own, "choice", by="regoin"), 'Did you mean "region"'),
        (lambda own: nd.sweep_decoding(own, "choice", windows=(-1, 0)), "must list pairs"),
        (lambda own: nd.sweep_decoding(own, "choice", windows=[(-2, 0)]), "outside the data"),
        (lambda own: nd.sweep_decoding(own, "choice", step=5), "gives no windows"),
        (lambda own: nd.sweep_decoding(own.where(own.time < -0.1), "choice"), "end before"),
        (lambda own: nd.sweep_decoding(own, own.trial < 2, cv="loo"), "two training trials"),
        (lambda own: nd.decode_regions(own, "choice", subcircuits=["OFC"]), "name: regions"),
        (lambda own: nd.choose_decoder(own, "choice", {"LDA": nd.LDA()}), "reducer, classifier"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(nd.NeurodynError, match=message):
        call(power(0, n_trials=30))


def test_shared_fits_serve_the_same_training_trials_only(monkeypatch):
    activity, owner, calls = power(5, 0.5, n_trials=30), nd.LDA(), []
    fit = nd.LDS.fit
    monkeypatch.setattr(nd.LDS, "fit", lambda self, train: calls.append(1) or fit(self, train))

    def decoded(own, n_latents=2):
        return nd.decode(own, "choice", reducer=nd.LDS(n_latents, n_iter=2), cv=3)

    alone = decoded(activity)
    with shared_fits(owner):
        decoded(activity)
        assert decoded(activity).identical(alone)
        assert len(calls) == 6
        # A changed trial is in the training side of two folds.
        decoded(activity.where(activity["trial"] > 0, activity + 1))
        assert len(calls) == 8
        decoded(activity, n_latents=3)
        assert len(calls) == 11


@pytest.mark.parametrize("metric", ["euclidean", "dtw"])
def test_inner_accuracy_is_that_of_decoding_the_training_trials(metric):
    class Plain(nd.TemplateClassifier):
        """A subclass takes no shortcut."""

    activity = power(6, 0.4, n_trials=36)
    design = Design.of(activity, "choice", 2, None, 0)
    both = [nd.TemplateClassifier(metric), Plain(metric)]
    found = held_out(activity, design, None, both, scale=False, inner=True)
    expected = [
        nd.decode(activity[train], "choice", classifier=both[0], scale=False)["accuracy"].item()
        for train, _ in design.folds.splits
    ]
    np.testing.assert_allclose(found.inner_accuracy, [expected, expected])
    np.testing.assert_array_equal(*found.predicted)
