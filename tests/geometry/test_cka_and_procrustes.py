import numpy as np
import pytest
import xarray as xr
from scipy import spatial, stats

import neurodyn as nd

MEASURES = [(nd.linear_cka, 1), (nd.procrustes_distance, 0)]


def cka_of_kernels(a, b, debiased=False):
    def hsic(x, y):
        n, first, second = len(x), x @ x.T, y @ y.T
        if not debiased:
            centring = np.eye(n) - 1 / n
            return np.trace(first @ centring @ second @ centring)
        first, second = first * (1 - np.eye(n)), second * (1 - np.eye(n))
        sums = first.sum() * second.sum() / (n - 1) / (n - 2)
        return np.trace(first @ second) + sums - 2 * (first @ second).sum() / (n - 2)

    return hsic(a, b) / np.sqrt(hsic(a, a) * hsic(b, b))


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("width", [3, 40])
def test_cka_equals_its_definition_by_kernels(rng, width, debiased):
    a = rng.normal(size=(15, 6)) + 2
    b = a @ rng.normal(size=(6, width)) + 2 * rng.normal(size=(15, width))
    assert nd.linear_cka(a, b, debiased=debiased) == pytest.approx(cka_of_kernels(a, b, debiased))


def test_debiasing_takes_unrelated_wide_data_from_near_one_to_near_zero(rng):
    a, b = rng.normal(size=(2, 30, 600))
    assert nd.linear_cka(a, b) > 0.9
    assert abs(nd.linear_cka(a, b, debiased=True)) < 0.15


def test_procrustes_agrees_with_scipy_on_padded_shapes_and_is_a_metric(rng):
    a, b, c = rng.normal(size=(20, 3)), rng.normal(size=(20, 7)), rng.normal(size=(20, 5))
    disparity = spatial.procrustes(np.pad(a, ((0, 0), (0, 4))), b)[2]
    distance = nd.procrustes_distance(a, b).item()
    assert distance == pytest.approx(np.sqrt(2 - 2 * np.sqrt(1 - disparity)))
    assert nd.procrustes_distance(b, a) == pytest.approx(distance)
    assert distance <= nd.procrustes_distance(a, c) + nd.procrustes_distance(c, b)


def test_leading_components_ignore_weak_dimensions(rng):
    both = np.linalg.qr(np.column_stack([np.ones(30), rng.normal(size=(30, 4))]))[0][:, 1:]
    strong, wider = both[:, :2] * [3, 2], both * [3, 2, 1, 1]
    assert nd.procrustes_distance(strong, wider, n_components=2) < 1e-9
    assert nd.procrustes_distance(strong, wider) > 0.3


@pytest.mark.parametrize(("measure", "best"), MEASURES)
def test_rotation_size_offset_and_padding_are_ignored_but_stretching_is_not(rng, measure, best):
    a = rng.normal(size=(25, 4))
    turned = np.pad(a, ((0, 0), (0, 3))) @ stats.ortho_group.rvs(7, random_state=rng)
    assert measure(a, 1e-6 * turned + rng.normal(size=7)) == pytest.approx(best, abs=1e-8)
    assert abs(measure(a, a * [1, 1, 1, 8]) - best) > 0.2
    assert abs(measure(a, a[::-1]) - best) > 0.5


@pytest.mark.parametrize(("measure", "best"), MEASURES)
def test_activities_are_matched_by_label_and_keep_their_models(rng, measure, best, tmp_path):
    means, kinds = rng.normal(size=(4, 6, 3)), np.array([2, 0, 1, 3, 0, 2])
    neurons = nd.from_array(means[kinds], sfreq=10, kind=kinds)
    sessions = [neurons.isel(channel=[0, 1]), neurons.isel(channel=slice(2, 6), trial=range(4))]
    same, other = (nd.from_array(own, sfreq=10, kind=range(4)) for own in (means, means[::-1]))
    found = measure(xr.concat([same, other], "model"), sessions, by="kind")
    assert found.dims == ("model",)
    assert found[0] == pytest.approx(best, abs=1e-9)
    flat = [own.transpose(0, 2, 1).reshape(12, 6) for own in (means[::-1], means)]
    assert found[1] == pytest.approx(measure(*flat).item())
    assert measure(neurons, neurons.isel(trial=slice(None, None, -1))) == pytest.approx(
        best, abs=1e-9
    )
    nd.save(found, tmp_path / "found.nc")
    assert nd.load(tmp_path / "found.nc").identical(found)
    with pytest.warns(nd.NeurodynWarning, match="only one side has them: 3"):
        assert measure(same.isel(trial=range(3)), neurons, by="kind") == pytest.approx(
            best, abs=1e-9
        )


@pytest.mark.parametrize("measure", [nd.linear_cka, nd.procrustes_distance])
def test_unusable_input_is_named(rng, measure):
    a = rng.normal(size=(8, 3))
    activity = nd.from_array(rng.normal(size=(8, 3, 2)), sfreq=1)
    for first, second, message in [
        (a, a[:5], "row by row"),
        (a, activity, "row by row"),
        (a, np.where(a > 1, np.nan, a), "samples of b are NaN"),
        (activity, activity.isel(time=[0]), 'differ in "time"'),
        ([activity, activity], activity, "Name their conditions"),
    ]:
        with pytest.raises(nd.NeurodynError, match=message):
            measure(first, second)
    with pytest.warns(nd.NeurodynWarning) as caught:
        assert np.isnan(measure(a, np.full((8, 2), 0.1)))
    assert "all alike" in str(caught[-1].message)
