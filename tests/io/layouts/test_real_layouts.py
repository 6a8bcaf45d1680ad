"""The bundled layouts, against direct reads of the public data."""

import json

import numpy as np
import pandas as pd
import pymatreader
import pytest
from scipy.io import loadmat

from neurodyn.core.recording import table_along
from neurodyn.io.format import ReadOptions
from neurodyn.io.layouts.reading import read_with_layout
from neurodyn.io.layouts.schema import bundled_layouts, layout_path, load_layout
from neurodyn.io.layouts.tree import in_memory, select
from neurodyn.io.layouts.variables import describe_variables, open_variables
from neurodyn.preprocess.firing_rate import firing_rate


def read(path, layout):
    return read_with_layout(path, layout, ReadOptions())


@pytest.mark.parametrize("name", bundled_layouts())
def test_bundled_layouts_are_valid_and_described(name):
    assert load_layout(layout_path(name)).description


@pytest.mark.parametrize("monkey", ["alpa", "kesari"])
def test_monkey_lfp(real_data, monkey):
    path = real_data / "fields" / "monkey-lfp" / f"{monkey}.npz"
    recording = read(path, "monkey-lfp")
    with np.load(path) as direct:
        for ours, theirs in {"signal": "X", "contrast": "y", "channel": "ch_names"}.items():
            np.testing.assert_array_equal(recording[ours], direct[theirs])
        np.testing.assert_allclose(recording["time"], direct["times"], atol=1e-9)
    assert (recording.attrs["sfreq"], recording.attrs["unit"]) == (250, "unknown")


@pytest.mark.filterwarnings("ignore:No unit fires")
def test_ofc_juice(real_data):
    paths = sorted((real_data / "spikes" / "ofc-juice").glob("*.mat"))
    assert len(paths) == 161
    for path in paths[::20]:
        direct = loadmat(path, variable_names=["celldata", "psyphydata", "goodTrials_SO"])
        spikes, events = direct["celldata"].astype(int), direct["psyphydata"]
        trial, q_a, q_b, _, juice = direct["goodTrials_SO"].T
        recording = read(path, "ofc-juice")
        assert recording.sizes["spike"] == len(spikes)
        # Spikes before offer 2 would wrap around if their uint16 times were subtracted as such.
        rates = firing_rate(recording, "offer2", (-0.5, 0.5), width=0.5, step=0.5)
        offer1, offer2 = (
            pd.Series(*events[events[:, 2] == code, :2].T)[trial].to_numpy() for code in (30, 32)
        )
        lags = [spikes[spikes[:, 1] == n, 0] - at for n, at in zip(trial, offer2, strict=True)]
        counts = [np.histogram(lag, [-500.5, -0.5, 499.5])[0] for lag in lags]
        np.testing.assert_array_equal(rates[:, 0] / 2, counts)
        np.testing.assert_allclose(rates["time_of_offer1"], (offer1 - offer2) / 1000)
        a_first = np.where(q_a != 0, q_a < 0, q_b > 0)
        expected = {
            "trial": trial,
            "q_a": abs(q_a),
            "q_b": abs(q_b),
            "first": np.where(a_first, "A", "B"),
            "chosen_juice": np.where(juice == 1, "A", "B"),
            "chosen_order": np.where(a_first == (juice == 1), 1, 2),
        }
        for name, values in expected.items():
            np.testing.assert_array_equal(rates[name], values, name)


def test_it_objects(real_data):
    paths = sorted((real_data / "spikes" / "it-objects").glob("*.mat"))
    assert len(paths) == 132
    for path in paths[::20]:
        direct = loadmat(path, simplify_cells=True)
        rates = firing_rate(
            read(path, "it-objects"), "stimulus", (-0.5, 0.5), width=1e-3, step=1e-3
        )
        np.testing.assert_allclose(rates[:, 0] / 1000, direct["raster_data"])
        np.testing.assert_array_equal(rates["stimulus_ID"], direct["raster_labels"]["stimulus_ID"])
        assert len(set(rates["stimulus_ID"].values)) == 7


def test_pmd_choice(real_data):
    folder = real_data / "spikes" / "pmd-choice"
    recording, trials = (
        read(folder / "spikes.npz", "pmd-choice"),
        pd.read_csv(folder / "trials.csv"),
    )
    assert (recording.sizes["channel"], recording.sizes["event"]) == (14, 1056)
    with np.load(folder / "spikes.npz") as direct:
        np.testing.assert_array_equal(recording["spike_time"], direct["time_s"])
        np.testing.assert_array_equal(recording["spike_trial"], direct["trial"])
        units = recording["channel"].values.astype(int)[recording["spike_channel"]]
        np.testing.assert_array_equal(units, direct["unit"])
    pd.testing.assert_frame_equal(table_along(recording, "event")[trials.columns], trials)
    np.testing.assert_allclose(recording["response"], trials["stim_onset"] + trials["RT"])


def test_reach(real_data):
    path = real_data / "spikes" / "reach" / "ex2_rawspiketrains.mat"
    recording, direct = read(path, "reach"), loadmat(path, simplify_cells=True)["D"]
    assert [recording.sizes[dim] for dim in ("channel", "event", "spike")] == [61, 112, 103_478]
    rates = firing_rate(recording, "trial", (0, 1.6), width=0.1, step=0.1)
    for ours, theirs in zip(rates, direct, strict=True):
        whole = theirs["data"].shape[1] // 100
        counts = theirs["data"][:, : whole * 100].reshape(61, whole, 100).sum(axis=-1)
        np.testing.assert_allclose(ours[:, :whole] / 10, counts)
        assert np.isnan(ours[:, whole:]).all()
        assert ours["condition"] == theirs["condition"]


def test_nested_cells(real_data):
    path = real_data / "formats" / "matlab" / "spikes.mat"
    expected = json.loads((real_data / "formats" / "expected.json").read_text())[
        "matlab/spikes.mat"
    ]
    recording = read(path, "nested-cells")
    assert recording.sizes == {"channel": expected["n_units"], "spike": expected["n_spikes"]}
    direct = loadmat(path)["spikes"][0, 0][0, 0].ravel()[3].ravel()[9]["time"][0, 0].ravel()
    own = recording["spike_channel"] == list(recording["channel"].values).index("4_10")
    np.testing.assert_array_equal(recording["spike_time"][own], direct)
    assert {entry["reason"] for entry in recording.attrs["dropped"]} == {"no spikes"}


@pytest.mark.filterwarnings("ignore:Complex objects")
def test_files_that_matlab_wrote_agree_with_pymatreader(real_data):
    paths = sorted((real_data / "formats" / "fieldtrip").glob("*.mat"))
    assert {path.read_bytes()[:10] for path in paths} == {b"MATLAB 5.0", b"MATLAB 7.3"}
    for path in paths:
        root = open_variables(path)
        name = next(name for name in root if "trial" in root[name])
        direct = pymatreader.read_mat(path)[name]
        labels, trials = (select(root, f"{name}.{field}", "") for field in ("label", "trial"))
        assert [leaf[0] for _, leaf in labels] == list(direct["label"])
        ours = np.squeeze([in_memory(leaf, "") for _, leaf in trials])
        np.testing.assert_array_equal(ours, np.squeeze(direct["trial"]))
        assert f"{name}.label" in describe_variables(path)
