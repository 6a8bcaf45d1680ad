import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rsatoolbox.inference import boot_noise_ceiling
from rsatoolbox.rdm import RDMs, compare
from scipy import io, stats
from scipy.spatial.distance import pdist, squareform

import neurodyn as nd

pytestmark = [
    pytest.mark.filterwarnings("error::neurodyn.NeurodynWarning"),
    pytest.mark.filterwarnings("ignore:Noise ceiling for tau"),
]
PEER_NAMES = {
    "spearman": "spearman",
    "pearson": "corr",
    "kendall": "kendall",
    "kendall_a": "tau-a",
    "cosine": "cosine",
}


def square(rng, size=6):
    return squareform(pdist(rng.normal(size=(size, 3))))


def frame(matrix, names="abcdef"):
    return pd.DataFrame(matrix, list(names), list(names))


@pytest.mark.parametrize("method", PEER_NAMES)
def test_similarities_and_ceilings_equal_rsatoolbox(rng, method):
    subjects = np.array([square(rng, 9) + square(rng, 9).round() for _ in range(4)])
    tied = square(rng, 9).round()
    expected = compare(RDMs(subjects), RDMs(tied[None]), PEER_NAMES[method])[:, 0]
    np.testing.assert_allclose(nd.compare_rdms(subjects, tied, method=method), expected, atol=1e-8)
    ceiling = nd.noise_ceiling(subjects, method=method)
    expected = boot_noise_ceiling(RDMs(subjects), PEER_NAMES[method])
    np.testing.assert_allclose([ceiling["lower"], ceiling["upper"]], expected, atol=1e-8)


def test_the_92_images(real_data):
    human = io.loadmat(real_data / "rdms/92_brainRDMs.mat")["RDMs"][0]
    models = io.loadmat(real_data / "rdms/92_modelRDMs.mat")["Models"][0]
    subjects = np.array([np.mean(list(own["RDM"]), axis=0, dtype=float) for own in human])
    found = nd.compare_rdms(subjects.mean(axis=0), {m["name"].item(): m["RDM"] for m in models})
    expected = {"animacy": 0.5882, "monkeyIT": 0.4389, "HMAX": 0.2217, "V1": 0.0393}
    np.testing.assert_allclose(found.sel(candidate=list(expected)), [*expected.values()], atol=5e-5)
    ceiling = nd.noise_ceiling(subjects)
    expected = boot_noise_ceiling(RDMs(subjects), "spearman")
    np.testing.assert_allclose([ceiling["lower"], ceiling["upper"]], expected, atol=1e-8)


@pytest.mark.parametrize("method", ["spearman", "pearson", "kendall"])
def test_nan_in_different_places_leaves_the_shared_pairs(method):
    a, b = [1, 2.5, np.nan, 4, 5, 9], [2, 3, 4, np.nan, 9, 7]
    with pytest.warns(nd.NeurodynWarning, match="4 of 6 pairs"):
        found = nd.compare_rdms(a, b, method=method)
    test = {"spearman": stats.spearmanr, "pearson": stats.pearsonr, "kendall": stats.kendalltau}
    assert float(found) == pytest.approx(test[method]([1, 2.5, 5, 9], [2, 3, 9, 7]).statistic)
    assert found["n_pairs"] == 4


def test_each_member_of_a_stack_has_its_own_shared_pairs(rng):
    vectors, other = rng.random((4, 15)), rng.random(15)
    vectors[0, :3] = vectors[1, 5] = vectors[2] = other[7] = np.nan
    stack = [squareform(vector, checks=False) for vector in vectors]
    with pytest.warns(nd.NeurodynWarning):
        found = nd.compare_rdms(stack, other)
    assert found["n_pairs"].values.tolist() == [11, 13, 0, 14]
    assert np.isnan(found[2])
    for index in (0, 1, 3):
        expected = stats.spearmanr(vectors[index], other, nan_policy="omit").statistic
        assert found[index].item() == pytest.approx(expected)


def test_conditions_are_matched_by_label_in_every_form(rng):
    a, b = square(rng), square(rng)
    expected = float(nd.compare_rdms(a, b))
    mixed = frame(b).loc[list("fdbace"), list("badcfe")]
    upper = frame(b).where(np.triu(np.ones((6, 6), bool), 1))
    for other in (mixed, xr.DataArray(mixed), upper):
        assert float(nd.compare_rdms(frame(a), other)) == pytest.approx(expected)
    with pytest.warns(nd.NeurodynWarning, match='not in every RDM: "a"'):
        found = nd.compare_rdms(frame(a), mixed.drop(index="a", columns="a"))
    assert float(found) == pytest.approx(float(nd.compare_rdms(a[1:, 1:], b[1:, 1:])))


def test_the_order_of_several_labels_does_not_matter(rng):
    activity = nd.from_array(
        rng.normal(size=(9, 5, 1)), sfreq=1, x=np.arange(9) // 3, y=[0, 1, 2] * 3
    )
    ours = nd.rdm(activity, ["x", "y"])
    assert float(nd.compare_rdms(ours, nd.rdm(activity, ["y", "x"]))) == pytest.approx(1)
    index = pd.MultiIndex.from_arrays([activity[name].values for name in "yx"], names=["y", "x"])
    assert float(nd.compare_rdms(ours, pd.DataFrame(ours.values, index, index))) == pytest.approx(1)


def test_rounding_breaks_no_tie(rng):
    tied, other = square(rng).round(), square(rng)
    found = nd.compare_rdms(tied + 1e-15 * square(rng), other)
    assert float(found) == pytest.approx(stats.spearmanr(squareform(tied), squareform(other))[0])


def test_models_and_times_broadcast_and_are_matched_by_label(rng):
    values = np.array([[square(rng) for _ in range(2)] for _ in range(3)])
    coords = {"model": [5, 6, 7], "time": [0.0, 0.1]}
    stack = xr.DataArray(values, coords, ("model", "time", "row", "column"))
    np.testing.assert_allclose(nd.compare_rdms(stack, stack[::-1]), 1)
    found = nd.compare_rdms(stack[:, 0], stack[0])
    assert found.dims == ("model", "time")
    assert found[2, 1].item() == pytest.approx(float(nd.compare_rdms(values[2, 0], values[0, 1])))
    ceiling = nd.noise_ceiling(stack, over="model")
    assert ceiling["lower"][1].item() == pytest.approx(
        nd.noise_ceiling(values[:, 1])["lower"].item()
    )
    with pytest.raises(nd.NeurodynError, match='differ in "model"'):
        nd.compare_rdms(stack, stack[:2])


def test_a_ceiling_uses_the_conditions_that_all_subjects_have(rng):
    subjects = [square(rng) for _ in range(3)]
    given = [
        frame(subjects[0]).iloc[::-1, ::-1],
        frame(subjects[1]),
        frame(subjects[2]).iloc[1:, 1:],
    ]
    with pytest.warns(nd.NeurodynWarning):
        found = nd.noise_ceiling(given)
    xr.testing.assert_allclose(found, nd.noise_ceiling([own[1:, 1:] for own in subjects]))


def test_doubtful_matrices_draw_a_warning(rng):
    with pytest.warns(nd.NeurodynWarning, match="similarities such as r"):
        nd.compare_rdms(1 - square(rng), square(rng))
    with pytest.warns(nd.NeurodynWarning, match="constant"):
        assert np.isnan(nd.compare_rdms(0.1 - 0.1 * np.eye(6), square(rng), method="pearson"))


def test_bad_matrices_are_named(rng):
    good = square(rng)
    for a, b, message in [
        (frame(good), good, "another has none"),
        (frame(good, range(1, 7)), pd.DataFrame(good), "another has none"),
        (good, square(rng, 5), "of one size"),
        (good, np.triu(good), "symmetric"),
        (good, good[:4], "square"),
        (good, np.ones(7), "no RDM"),
        (good, good * np.nan, "0 pairs"),
        (good, "rdm.csv", "no matrix of numbers"),
        (frame(good), frame(good, "uvwxyz"), "share 0 conditions"),
        (frame(good), frame(good, "aacdef"), "each once"),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            nd.compare_rdms(a, b)
    with pytest.raises(nd.NeurodynError, match="two subjects"):
        nd.noise_ceiling(good)
