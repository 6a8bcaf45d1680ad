import json
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pynwb import NWBHDF5IO

import neurodyn as nd
from neurodyn.core.recording import time_columns_of
from tests.io.nwb.nwb_files import PRIVATE, save, series, session
from tests.io.spikes.writers import marks, rates, trains

pytestmark = pytest.mark.filterwarnings("ignore:.*not observed")
HUMAN = "nwb/sub-4_ses-4_ecephys+image.nwb"
MONKEY = "nwb/sub-Jenkins_ses-small_desc-test_ecephys.nwb"
NAN = np.nan


def with_trials(nwb):
    nwb.add_trial(start_time=0.0, stop_time=1.0)
    nwb.add_trial(start_time=2.0, stop_time=3.0)
    return nwb


def test_time_outside_obs_intervals_is_nan_and_not_zero(tmp_path):
    nwb = with_trials(session())
    nwb.add_unit(spike_times=np.arange(10) / 10, obs_intervals=[[0.0, 1.0]])
    assert_array_equal(rates(nd.read(save(nwb, tmp_path)), "start_time", (0, 1)).ravel(), [10, NAN])


def test_each_unit_has_its_own_observed_time(tmp_path):
    nwb = with_trials(session())
    nwb.add_unit(spike_times=[0.5, 2.2], obs_intervals=[[0.5, 1.0], [0.0, 0.5], [2.0, 2.5]])
    nwb.add_unit(spike_times=[0.5, 2.5], obs_intervals=[[2.0, 9.0], [2.1, 2.2]])
    with pytest.warns(nd.NeurodynWarning, match="obs_intervals"):
        recording = nd.read(save(nwb, tmp_path))
    assert_array_equal(rates(recording, "trials", (0, 1))[..., 0], [[1, NAN], [NAN, 1]])


def test_invalid_times_are_nan(tmp_path):
    nwb = with_trials(session())
    nwb.add_unit(spike_times=[0.5, 2.5])
    nwb.add_invalid_time_interval(start_time=2.2, stop_time=2.3)
    assert_array_equal(rates(nd.read(save(nwb, tmp_path)), "trials", (0, 1)).ravel(), [1, NAN])


@pytest.fixture(scope="module")
def three_units(tmp_path_factory):
    nwb = with_trials(session())
    nwb.add_unit_column("kind", "text")
    nwb.add_unit_column("quality", "text")
    rows = [
        (7, [0.1, 0.2], "pyramidal", "good", [2]),
        (3, [], "névé", "noise", [0, 1]),
        (9, [0.3], "basket", "MUA", [0, 3]),
    ]
    for number, times, kind, quality, electrodes in rows:
        nwb.add_unit(
            id=number,
            spike_times=times,
            kind=kind,
            quality=quality,
            electrodes=electrodes,
            waveform_mean=np.zeros(5),
        )
    return save(nwb, tmp_path_factory.mktemp("nwb"))


def test_units_keep_their_own_spikes_and_columns(three_units):
    recording = nd.read(three_units)
    assert list(trains(recording).items()) == [("7", [0.1, 0.2]), ("3", []), ("9", [0.3])]
    assert recording["kind"].values.tolist() == ["pyramidal", "névé", "basket"]
    assert marks(recording) == {"7": "good", "3": "noise", "9": "mua"}
    assert recording["region"].values.tolist() == ["hippocampus", "amygdala", ""]
    assert "waveform_mean" in recording.notes[0]


def test_a_file_of_both_kinds_gives_either_and_nothing_private(tmp_path):
    nwb = with_trials(session())
    nwb.add_unit(spike_times=[0.5])
    nwb.add_acquisition(series(nwb, np.zeros((300, 2))))
    path = save(nwb, tmp_path)
    with pytest.warns(nd.NeurodynWarning, match='kind="fields"'):
        spikes = nd.read(path)
    fields = nd.read(path, kind="fields")
    assert "spike_time" in spikes
    assert "signal" in fields
    everything = repr([spikes.to_dict(), fields.to_dict()])
    assert not [word for word in PRIVATE if word in everything]


def test_asking_for_what_is_not_there(three_units):
    with pytest.raises(nd.NeurodynError, match=r'only spikes\. Give kind="spikes"'):
        nd.read(three_units, kind="fields")
    with pytest.raises(nd.NeurodynError, match='Did you mean "trials"'):
        nd.read(three_units, event_table="trails")


def replaced(name, **dataset):
    def spoil(file):
        del file[name]
        file.create_dataset(name, **dataset)

    return spoil


def linked_away(file):
    del file["units/spike_times"]
    file["units/spike_times"] = h5py.ExternalLink("absent.nwb", "/times")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (replaced("units/spike_times", shape=(10**12,), dtype="f8", chunks=(99,)), "not all there"),
        (replaced("units/spike_times", shape=(10**11,), dtype="f8"), "not all there"),
        (replaced("units/id", shape=(10**12,), dtype="i8", chunks=(99,)), "not all there"),
        (replaced("units/spike_times_index", data=[2, 2, 10**12]), "do not add up"),
        (replaced("units/spike_times_index", data=[2, 1, 3]), "do not add up"),
        (replaced("units/kind", data=[1, 2]), "2 of 3 rows"),
        (linked_away, "absent.nwb, which is missing"),
        (lambda file: file.pop("units"), "neither units"),
        (lambda file: file.attrs.pop("nwb_version"), "not NWB"),
    ],
)
def test_a_spoilt_file_gives_one_clear_error_and_costs_no_memory(
    three_units, tmp_path, spoil, message
):
    nd.read(three_units)  # so that imports are not counted
    shutil.copyfile(three_units, path := tmp_path / "bad.nwb")
    with h5py.File(path, "r+") as file:
        spoil(file)
    tracemalloc.start()
    try:
        with pytest.raises(nd.NeurodynError, match=f"bad.nwb: .*{message}"):
            nd.read(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("length", [0, 4, 100, 50_000, -1])
def test_a_truncated_file_is_refused(three_units, tmp_path, length):
    (tmp_path / "cut.nwb").write_bytes(three_units.read_bytes()[:length])
    with pytest.raises(nd.NeurodynError, match=r"cut\.nwb.*again"):
        nd.read(tmp_path / "cut.nwb")


@pytest.mark.parametrize(("name", "table"), [(HUMAN, "encoding_table"), (MONKEY, "trials")])
def test_real_files_equal_pynwb(real_data, name, table):
    path = real_data / "formats" / name
    expected = json.loads((real_data / "formats/expected.json").read_text())[name]
    recording = nd.read(path, event_table=table)
    assert recording.sizes["channel"] == expected["n_units"]
    assert recording.sizes["spike"] == expected["n_spikes"]
    with NWBHDF5IO(path) as io:
        nwb = io.read()
        ids, times = nwb.units.id[:], nwb.units["spike_times"][:]
        events = nwb.intervals[table].to_dataframe()
    assert trains(recording) == {str(i): t.tolist() for i, t in zip(ids, times, strict=True)}
    for column in events:
        theirs = [cell.decode() if isinstance(cell, bytes) else cell for cell in events[column]]
        assert recording[column].values.tolist() == theirs


def test_real_rates_account_for_every_observed_spike(real_data):
    recording = nd.read(real_data / "formats" / MONKEY)
    activity = nd.firing_rate(recording, "move_onset_time", (-0.25, 0.55), width=0.05, step=0.05)
    assert activity.sizes["trial"] == 100
    assert activity[..., -2:].isnull().all()
    assert_allclose(activity[..., :-2].values.sum() * 0.05, recording.sizes["spike"], atol=5)


def test_tables_none_named_trials_are_all_read_and_named(real_data):
    with pytest.warns(nd.NeurodynWarning, match="event_table="):
        recording = nd.read(real_data / "formats" / HUMAN)
    assert recording["label"].to_series().value_counts().to_dict() == {
        "encoding_table": 90,
        "recognition_table": 180,
        "timediscrimination_table": 180,
    }
    assert "response_time" in time_columns_of(recording)
    assert "RT" not in time_columns_of(recording)


def test_an_events_table_can_be_chosen(tmp_path):
    events = pytest.importorskip("pynwb.event", reason="these tables are new to the standard")
    nwb = with_trials(session())
    nwb.add_unit(spike_times=[0.5, 0.6])
    licks = events.EventsTable(name="licks", description="licks")
    licks.add_row(timestamp=0.25)
    nwb.add_events_table(licks)
    path = save(nwb, tmp_path)
    assert nd.read(path)["label"].values.tolist() == ["trials"] * 2
    assert rates(nd.read(path, event_table="licks"), "licks", (0, 1)).item() == 2
