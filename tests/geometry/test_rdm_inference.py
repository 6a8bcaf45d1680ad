import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import neurodyn as nd

pytestmark = pytest.mark.filterwarnings("error::neurodyn.NeurodynWarning")


def sized_items(rng, gain=(0, 2)):
    """Twelve items, whose size drives the neurons with this gain at each time."""
    item = np.arange(60) % 12
    signal = (item // 3)[:, None, None] * rng.normal(size=(8, 1)) * np.array(gain)
    values = signal + rng.normal(size=signal.shape)
    colour = np.array(["red", "green", "blue"])[item % 3]
    return nd.from_array(
        values, sfreq=10, item=item, size=item // 3, colour=colour, rt=values[:, 0, 0]
    )


def test_a_planted_model_wins_when_it_is_planted(rng, tmp_path):
    subjects = [
        nd.rdm(sized_items(rng), "item", metric="crossnobis", over_time=True) for _ in "abc"
    ]
    result = nd.evaluate_rdms(
        subjects, categorical="colour", graded="size", n_bootstrap=200, n_permutations=199
    )
    late = result.sel(candidate="similar size", time=0.1)
    assert late["p_value"] == 0.005
    assert 0.8 < late["similarity_low"] < late["similarity"] < late["similarity_high"]
    assert late["difference_low"].sel(other_candidate="same colour") > 0
    assert (result["p_value"] > 0.05).sum() == 3
    assert (result["p_value"] >= result["p_uncorrected"]).all()
    np.testing.assert_allclose(result["ceiling_lower"], nd.noise_ceiling(subjects)["lower"])
    nd.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(nd.load(tmp_path / "result.nc"), result)


def test_models_from_labels_equal_those_made_by_hand(rng):
    data = nd.rdm(sized_items(rng), "item")
    size, colour = np.arange(12) // 3, np.arange(12) % 3
    own = {
        "colour": data.copy(data=colour[:, None] != colour)[::-1],
        "size": data.copy(data=abs(size[:, None] - size))[::-1],
    }
    result = nd.evaluate_rdms(data, own, categorical="colour", graded="size", n_bootstrap=20)
    for name in ("similarity", "similarity_low", "p_value"):
        np.testing.assert_allclose(result[name][:2], result[name][2:])
    np.testing.assert_allclose(result["similarity"][2:], nd.compare_rdms(data, own))


def test_the_p_value_approaches_the_exact_one(rng):
    data, model = pdist(rng.normal(size=(5, 2))), squareform(pdist(rng.normal(size=(5, 2))))
    every = [
        stats.spearmanr(data, squareform(model[np.ix_(order, order)])).statistic
        for order in itertools.permutations(range(5))
    ]
    result = nd.evaluate_rdms(data, model, n_bootstrap=0, n_permutations=1999)
    assert result["p_value"].item() == pytest.approx(
        np.mean(np.array(every) >= every[0] - 1e-12), abs=0.035
    )


def test_false_alarms_over_time_are_at_the_nominal_rate(rng):
    activity = nd.from_array(np.zeros((10, 6, 5)), sfreq=10, size=np.arange(10))
    noise = activity.expand_dims(model=400) + rng.normal(size=(400, 10, 6, 5))
    data = nd.rdm(noise, "size", over_time=True)
    result = nd.evaluate_rdms(data, graded="size", n_bootstrap=0, n_permutations=99)
    assert 0.02 < (result["p_value"] <= 0.05).any("time").mean() < 0.085
    assert (result["p_uncorrected"] <= 0.05).any("time").mean() > 0.12


def test_intervals_over_conditions_cover_the_truth(rng):
    def pair(count):
        points = rng.normal(size=(count, 4))
        return pdist(points), pdist(points + rng.normal(size=points.shape))

    truth = np.mean([stats.spearmanr(*pair(300)).statistic for _ in range(10)])
    a, b = (
        xr.DataArray([squareform(own) for own in side], dims=("model", "row", "column"))
        for side in zip(*(pair(20) for _ in range(200)), strict=True)
    )
    result = nd.evaluate_rdms(a, b, n_bootstrap=200, n_permutations=0)
    low, high = result["similarity_low"], result["similarity_high"]
    assert ((low < truth) & (truth < high)).mean() > 0.92
    assert (high - low).mean() < 1.5 * 2 * 1.96 * result["similarity"].std()


def test_intervals_over_subjects_are_students(rng):
    subjects = [squareform(pdist(rng.normal(size=(12, 3)))) for _ in range(7)]
    result = nd.evaluate_rdms(subjects[1:], subjects[0], generalize="subjects", n_permutations=0)
    expected = stats.ttest_1samp(
        nd.compare_rdms(subjects[1:], subjects[0]), 0
    ).confidence_interval()
    found = [result[name].item() for name in ("similarity_low", "similarity_high")]
    np.testing.assert_allclose(found, expected)
    assert result["p_value"].isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give candidate"),
        ({"graded": "colour"}, "needs numbers"),
        ({"graded": "rt"}, "one value in each condition"),
        ({"categorical": "color"}, 'Did you mean "colour"'),
        ({"categorical": "item"}, "predicts nothing"),
        ({"graded": "size", "generalize": "subjects"}, "two subjects"),
    ],
)
def test_bad_settings_are_named(rng, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.evaluate_rdms(nd.rdm(sized_items(rng), "item"), **options)
