import pickle

import h5py
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import neurodyn as nd
from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import intervals_of, time_columns_of
from neurodyn.io.format import ReadOptions
from neurodyn.io.layouts.reading import read_with_layout
from tests.io.layouts.files import cells, read, structs, write

pytestmark = pytest.mark.filterwarnings("error::neurodyn.core.errors.NeurodynWarning")

MATLAB = ["mat", "mat73"]
KINDS = ["npz", "h5", *MATLAB]


def values(recording, name):
    return recording[name].values.tolist()


def trains(recording):
    owners = recording["channel"].values[recording["spike_channel"]]
    times = recording["spike_time"].values
    return {name: times[owners == name].tolist() for name in values(recording, "channel")}


@given(
    kind=st.sampled_from(KINDS),
    order=st.permutations(range(3)),
    shape=st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(2, 4)),
)
def test_any_order_of_axes_in_any_kind_of_file(tmp_path_factory, kind, order, shape):
    signal = np.arange(np.prod(shape), dtype=np.int16).reshape(shape)
    names, sides = ["A1", "B10", "é"][: shape[1]], [3, 1, 2][: shape[0]]
    variables = {"x": signal.transpose(order), "fs": 500, "names": names, "side": sides}
    layout = f"""
        sfreq = "fs"
        channels.name = "names"
        trials.columns.side = "side"
        [signal]
        values = "x"
        dims = {[("trial", "channel", "time")[axis] for axis in order]}
        unit = "uV"
        scale = 0.25
        tmin = -0.002
    """
    recording = read(write(tmp_path_factory.mktemp("axes"), kind, variables), layout)
    np.testing.assert_allclose(recording["signal"], signal * 0.25e-6)
    assert (values(recording, "channel"), values(recording, "side")) == (names, sides)
    assert values(recording, "time")[:2] == [-0.002, 0]


@pytest.mark.parametrize("kind", ["npy", "h5", "mat73"])
def test_a_continuous_signal_stays_on_disk(tmp_path, rng, kind):
    signal, path = rng.normal(size=(100, 3)), tmp_path / "data.npy"
    np.save(path, signal)
    path = path if kind == "npy" else write(tmp_path, kind, {"array": signal})
    recording = read(path, 'signal = {values = "array", dims = ["time", "channel"]}', sfreq=50)
    assert not recording["signal"].variable._in_memory
    np.testing.assert_array_equal(recording["signal"][[2, 1], 10:20], signal[10:20, [2, 1]].T)
    sent = pickle.loads(pickle.dumps(recording))
    np.testing.assert_array_equal(sent["signal"], signal.T)


def test_events_of_a_continuous_signal_count_from_its_first_sample(tmp_path):
    variables = {"x": np.zeros(100), "t": 5000 + np.arange(100) * 10, "cue": [5100, 5500]}
    layout = """
        time_unit = "ms"
        signal = {values = "x", dims = ["time"], times = "t"}
        events = {onset = "cue", label = {value = "cue"}}
    """
    recording = read(write(tmp_path, "npz", variables), layout)
    assert recording.attrs["sfreq"] == 100
    np.testing.assert_allclose(recording["onset"], [0.1, 0.5])
    assert values(recording, "label") == ["cue", "cue"]


@pytest.mark.parametrize("kind", MATLAB)
def test_a_struct_array_of_trials_of_unequal_length(tmp_path, kind):
    trials = structs(
        {"lfp": np.ones((2, 3)), "side": "left", "go": 10},
        {"lfp": np.ones((2, 2)) * 2, "side": "right", "go": np.empty((0, 0))},
    )
    layout = """
        sfreq = 100
        signal = {values = "s.trials.lfp", dims = ["trial", "channel", "time"]}
        [trials]
        variable = "s.trials"
        columns.side = "side"
        times.go = {variable = "go", time_unit = "ms"}
    """
    path = write(tmp_path, kind, {"s": {"trials": trials}})
    recording = read(path, layout)
    np.testing.assert_array_equal(recording["signal"][:, 0], [[1, 1, 1], [2, 2, np.nan]])
    np.testing.assert_array_equal(recording["go"], [0.01, np.nan])
    assert values(recording, "side") == ["left", "right"]
    assert time_columns_of(recording, "trial") == ["go"]
    second = read(path, 'sfreq=1\nsignal = {values = "s.trials.2.lfp", dims = ["channel", "time"]}')
    assert values(second, "signal") == [[2, 2], [2, 2]]


@pytest.mark.parametrize("kind", KINDS)
def test_columns_of_small_integers_never_wrap(tmp_path, kind):
    spikes = np.array([[65000, 1, 3, 1], [100, 2, 3, 2], [200, 2, 10, 1]], np.uint16)
    trials = np.array([[2, 60000, 6000, 7], [1, 500, 100, 8]], np.uint16)
    layout = """
        time_unit = "ms"
        spikes = {variable = "spikes", time = 1, trial = 2, channel = [3, 4]}
        [trials]
        variable = "trials"
        trial = 1
        columns = {rt = 3, side = {column = 4, codes = {7 = "left"}, otherwise = "right"}}
        times = {cue = 2, response = {sum = ["cue", "rt"]}}
    """
    recording = read(write(tmp_path, kind, {"spikes": spikes, "trials": trials}), layout)
    assert trains(recording) == {"3_1": [65], "3_2": [0.1], "10_1": [0.2]}
    assert values(recording, "response") == [66, 0.6]
    assert (values(recording, "trial"), values(recording, "side")) == ([2, 1], ["left", "right"])
    assert (recording["rt"] - 7000).values.tolist() == [-1000, -6900]


@pytest.mark.parametrize("kind", MATLAB)
def test_a_grid_of_cells_keeps_its_empty_ones_in_place(tmp_path, kind):
    empty = np.empty((0, 0))
    grid = cells([30, 60], empty, [90], empty, empty, [120], shape=(2, 3))
    variables = {"grid": grid, "names": cells("u1", "u2"), "side": cells("l", empty, "r")}
    layout = """
        sfreq = 30
        time_unit = "samples"
        spikes = {time = "grid", dims = ["channel", "trial"]}
        channels.name = "names"
        trials = {columns.side = "side", stop = {value = 150}}
    """
    recording = read(write(tmp_path, kind, variables), layout)
    assert trains(recording) == {"u1": [1, 2, 3], "u2": [4]}
    assert values(recording, "spike_trial") == [1, 1, 3, 3]
    assert values(recording, "side") == ["l", "", "r"]
    assert intervals_of(recording)["start"].tolist() == [5, 5, 5]


@pytest.mark.parametrize("kind", MATLAB)
def test_units_in_cells_keep_their_own_labels(tmp_path, kind):
    units = cells({"t": [1.0], "area": "M1"}, np.empty((0, 0)), {"t": [], "area": "PMd"})
    layout = """
        time_unit = "s"
        spikes = {time = "units.t", dims = ["channel"]}
        channels.columns.region = "units.area"
    """
    recording = read(write(tmp_path, kind, {"units": units}), layout)
    assert trains(recording) == {"1": [1], "3": []}
    assert values(recording, "region") == ["M1", "PMd"]


@pytest.mark.parametrize("kind", MATLAB)
def test_a_sparse_raster(tmp_path, kind):
    raster = scipy.sparse.csc_array(np.array([[0, 2.0, 0], [0, 0, 1]]))
    layout = 'sfreq = 10\nraster = {values = "r", dims = ["channel", "time"]}'
    assert trains(read(write(tmp_path, kind, {"r": raster}), layout)) == {
        "1": [0.1, 0.1],
        "2": [0.2],
    }


def test_groups_attributes_records_and_a_table_beside_the_file(tmp_path):
    with h5py.File(tmp_path / "day1.h5", "w") as file:
        file["units/unit10/times"], file["units/unit2/times"] = [4000], [1000, 3000]
        file["units"].attrs["rate"] = 1000
        file["log"] = np.array([(500, b"go", 1), (2500, b"go", 2)], "i4, S2, i4")
    (tmp_path / "day1_trials.csv").write_text("Number;Side\n2;left\n1;right\n")
    layout = """
        sfreq = "units/rate"
        time_unit = "samples"
        spikes = {time = "units/unit*/times", dims = ["channel"]}
        events = {variable = "log", onset = "f0", label = "f1", trial = "f2"}
        trials = {file = "{stem}_trials.csv", trial = "number"}
    """
    recording = read(tmp_path / "day1.h5", layout)
    assert list(trains(recording).items()) == [("unit2", [1, 3]), ("unit10", [4])]
    assert (values(recording, "onset"), values(recording, "label")) == ([0.5, 2.5], ["go", "go"])
    assert values(recording, "Side") == ["right", "left"]


def test_a_table_of_units_joins_by_name(tmp_path):
    variables = {"t": [1, 2], "unit": [7, 3], "ids": [7.0, 3.0], "area": ["M1", "PMd"]}
    layout = """
        time_unit = "s"
        spikes = {time = "t", channel = "unit"}
        channels = {name = "ids", columns.region = "area"}
    """
    recording = read(write(tmp_path, "npz", variables), layout)
    assert recording["region"].to_series().to_dict() == {"3": "PMd", "7": "M1"}


def test_kind_chooses_between_fields_and_spikes(tmp_path):
    path = write(tmp_path, "npz", {"x": np.zeros(9), "t": [0.5]})
    layout = (
        'sfreq = 9\ntime_unit = "s"\nspikes.time = "t"\nsignal = {values = "x", dims = ["time"]}'
    )
    assert 'kind="spikes"' in read(path, layout).attrs["notes"][0]
    assert trains(read(path, layout, kind="spikes")) == {"data": [0.5]}


SIGNAL = 'sfreq = 10\nsignal = {values = "x", dims = ["trial", "channel", "time"]}\n'
SPIKES = 'time_unit = "s"\nspikes.time = "t"\n'


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("", r"needs a section \[signal\]"),
        ("format_version = 2\nnew = 1", "version 2 .*Upgrade"),
        (SIGNAL.replace("values", "valeus"), 'Did you mean "values"'),
        (SPIKES + "trials.columns.a = {colum = 1}", 'Did you mean "column"'),
        (SIGNAL.replace('"x"', '"X"'), 'no variable "X". Did you mean "x"'),
        (SIGNAL.replace('"trial", ', ""), r"shape \(2, 3, 4\)"),
        (SIGNAL.replace("sfreq = 10", ""), "rate is not stated"),
        (SIGNAL.replace("10", '"t"'), "not one rate"),
        (SIGNAL + 'trials.columns.a = "t"', "3 rows, but the data have 2 trials"),
        (SIGNAL + 'channels.name = "words"', "repeat"),
        (SIGNAL + 'trials.file = "absent.csv"', r"absent\.csv is missing"),
        (SIGNAL.replace("signal", "raster"), "whole counts"),
        (SPIKES.replace('time_unit = "s"', ""), "time_unit"),
        (SPIKES.replace('"t"', '"words"'), "must hold numbers"),
        (SPIKES.replace('"t"', '"m"'), "one column is needed"),
        (SPIKES.replace('"t"', "1"), "of no variable"),
        (SPIKES.replace('"t"', '{variable = "m", column = 0}'), "count from 1"),
        (SPIKES.replace('"t"', '{variable = "m", column = 3}'), "no column 3"),
        (SPIKES + 'spikes.channel = {variable = "m", column = 1}', "differ in length"),
        (SPIKES + 'events = {onset = "t", label = {variable = "t", codes = {1 = "a"}}}', "2, 3"),
        (SPIKES + 'events.onset = "late"', "after the end"),
        (SPIKES + 'spikes.trial = "t"\ntrials.columns.a = "t"', "needs trial"),
        (SPIKES + 'spikes.trial = "t"\ntrials.trial = "words"', "repeat or are missing"),
    ],
)
def test_a_wrong_layout_gets_its_file_and_cause_named(tmp_path, layout, cause):
    variables = {"x": np.full((2, 3, 4), 0.5), "t": [1, 2, 3], "m": np.eye(2), "late": [2000]}
    with pytest.raises(NeurodynError, match=rf"(?s)layout\.toml.*{cause}"):
        read(write(tmp_path, "npz", variables | {"words": ["a", "a", "b"]}), layout)


def test_an_unknown_layout_lists_the_bundled_ones(tmp_path):
    with pytest.raises(NeurodynError, match='Did you mean "ofc-juice"'):
        read_with_layout(tmp_path / "a.mat", "ofc_juice", ReadOptions())


def test_more_channels_than_samples_draws_a_warning(tmp_path, rng):
    np.save(tmp_path / "lfp.npy", rng.normal(size=(200, 3)))
    layout = 'sfreq = 100\n[signal]\nvalues = "array"\ndims = ["channel", "time"]'
    (tmp_path / "lfp.toml").write_text(layout)
    with pytest.warns(nd.NeurodynWarning, match="order of dims"):
        nd.read(tmp_path / "lfp.npy", layout=tmp_path / "lfp.toml")
