import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.core.recording import intervals_of, with_intervals

CHANNELS = pd.DataFrame(
    {
        "name": ["A1", "A2", "A3", "A4", "B10", "B9", "ECG"],
        "group": ["A", "A", "A", "A", "B", "B", ""],
        "channel_type": ["seeg"] * 6 + ["ecg"],
        "bad": [False, False, True, False, False, False, False],
        "white_matter": [False, False, False, True, False, False, False],
        "x": np.arange(7.0),
    }
)


@pytest.fixture(params=[(7, 50), (3, 7, 50)], ids=["continuous", "trials"])
def values(request, rng):
    return rng.standard_normal(request.param)


def referenced(values, *args, channels=CHANNELS, **options):
    result = nd.rereference(nd.from_array(values, sfreq=100, channels=channels), *args, **options)
    return result, (result["signal"] if values.ndim == 2 else result).transpose("channel", ...)


def test_average_is_per_group_and_passes_over_bad_and_non_neural_channels(values):
    _, signal = referenced(values, "average")
    a1, a2, a3, a4, b10, b9, ecg = np.moveaxis(values, -2, 0)
    np.testing.assert_allclose(signal.sel(channel="A1"), a1 - (a1 + a2 + a4) / 3)
    np.testing.assert_allclose(signal.sel(channel="B9"), b9 - (b9 + b10) / 2)
    np.testing.assert_array_equal(signal.sel(channel=["A3", "ECG"]), [a3, ecg])
    _, overall = referenced(values, "average", by=None)
    np.testing.assert_allclose(overall.sel(channel="A1"), a1 - (a1 + a2 + a4 + b9 + b10) / 5)


def test_bipolar_pairs_neighbours_by_number_and_never_skips_a_bad_contact(values):
    with pytest.warns(nd.NeurodynWarning, match="A4"):
        result, signal = referenced(values, "bipolar", channels=CHANNELS.drop(columns="group"))
    a1, a2, _, _, b10, b9, _ = np.moveaxis(values, -2, 0)
    assert signal["channel"].values.tolist() == ["A1-A2", "B9-B10"]
    np.testing.assert_allclose(signal, [a1 - a2, b9 - b10])
    assert signal["x"].values.tolist() == [0.5, 4.5]
    assert [entry["name"] for entry in result.attrs["dropped"]] == ["A3", "A4", "ECG"]


def test_white_matter_of_the_own_group_comes_first(values):
    a1, _, _, a4, b10, b9, _ = np.moveaxis(values, -2, 0)
    with pytest.warns(nd.NeurodynWarning, match="white-matter reference"):
        _, signal = referenced(values, "white_matter")
    np.testing.assert_allclose(signal.sel(channel=["A1", "B9"]), [a1 - a4, b9 - a4])
    with pytest.warns(nd.NeurodynWarning):
        _, signal = referenced(values, "white_matter", white_matter=["A4", "B10"])
    np.testing.assert_allclose(signal.sel(channel=["A1", "B9"]), [a1 - a4, b9 - b10])


def test_a_missing_sample_stays_on_its_own_channel(rng):
    values = rng.standard_normal((3, 10))
    values[0, 4] = values[0, 6] = values[1, 6] = np.nan
    _, signal = referenced(values, channels=["a", "b", "c"])
    np.testing.assert_allclose(signal[1:, 4], values[1:, 4] - values[1:, 4].mean())
    assert np.isnan(signal[:, 6]).all()


def test_a_channel_alone_in_its_group_is_dropped_rather_than_zeroed(rng):
    with pytest.warns(nd.NeurodynWarning, match="B1 .alone in its group"):
        _, signal = referenced(rng.random((3, 9)), channels=["A1", "A2", "B1"], by="name")
    assert signal["channel"].values.tolist() == ["A1", "A2"]


def test_a_bad_span_passes_to_the_channels_that_it_is_subtracted_from(rng):
    recording = nd.from_array(rng.random((4, 50)), sfreq=10, channels=["A1", "A2", "A3", "A4"])
    span = pd.DataFrame([{"start": 1, "stop": 2, "channel": "A2", "reason": "BAD_pop"}])
    result = nd.rereference(with_intervals(recording, span), "bipolar")
    assert intervals_of(result)["channel"].tolist() == ["A1-A2", "A2-A3"]


def test_impossible_references_are_explained(rng):
    recording = nd.from_array(rng.random((2, 9)), sfreq=10, channels=["Cz", "Pz"])
    with pytest.raises(nd.NeurodynError, match="numbered neighbour"):
        nd.rereference(recording, "bipolar")
    with pytest.raises(nd.NeurodynError, match="white_matter="):
        nd.rereference(recording, "white_matter")
    with pytest.raises(nd.NeurodynError, match='Did you mean "average"'):
        nd.rereference(recording, "averge")
