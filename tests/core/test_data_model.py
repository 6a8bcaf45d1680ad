import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.proportion import proportion_confint

import neurodyn as nd
from neurodyn.core import lazy
from neurodyn.core.files import write_text, written_atomically
from neurodyn.core.populations import as_sessions
from neurodyn.core.statistics import mean_proportion_interval


def test_an_activity_carries_its_labels_and_owns_its_values():
    values = np.arange(24).reshape(2, 3, 4)
    channels = pd.DataFrame({"name": ["a", "b", "c"], "region": ["OFC", None, "ACC"]})
    choice = pd.Series(["safe", "gamble"], index=[9, 4])
    activity = nd.from_array(
        values, sfreq=10, tmin=-0.2, channels=channels, choice=choice, group=[1, 2]
    )
    values[:] = 0
    assert activity.sel(channel="b", trial=1).values.tolist() == [16, 17, 18, 19]
    np.testing.assert_allclose(activity["time"], [-0.2, -0.1, 0, 0.1], atol=1e-12)
    assert activity["choice"].values.tolist() == ["safe", "gamble"]
    assert activity["region"].values.tolist() == ["OFC", "", "ACC"]
    assert activity["group"].dims == ("trial",)


def test_a_column_whose_name_is_taken_is_kept_under_another():
    recording = nd.from_array(np.zeros((1, 9)), sfreq=1, onset=[2], time=["noon"])
    assert recording["event_time"].item() == "noon"
    assert "event_time" in recording.attrs["notes"][0]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.zeros(5), {}, "Give .trial, channel, time."),
        ([[[1, 2]], [[1]]], {}, "Pad the shorter"),
        (np.zeros((2, 3), complex), {}, "real numbers"),
        (np.zeros((2, 3)), {"channels": ["a", "a"]}, "repeat"),
        (np.zeros((2, 3)), {"channels": ["a"]}, "1 channel names for 2"),
        (np.zeros((2, 3)), {"tmin": -1}, "trials only"),
        (np.zeros((2, 3)), {"choice": [1]}, '"onset"'),
        (np.zeros((2, 3, 4)), {"choice": [1, 2, 3]}, "each of the 2"),
        (np.zeros((0, 3, 4)), {}, "empty"),
    ],
)
def test_bad_arrays_are_explained(values, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.from_array(values, sfreq=10, **options)


def test_the_validator_reports_every_problem_at_once():
    with pytest.raises(
        nd.NeurodynError, match=r'no "trial".*no "channel".*neuron.*"time" coordinate'
    ):
        nd.validate(xr.DataArray(np.zeros((2, 3)), dims=("neuron", "time")))
    with pytest.raises(nd.NeurodynError, match=r'neither "signal".*"channel" names.*"onset"'):
        nd.validate(xr.Dataset({"label": ("event", ["go"])}))


def test_spikes_stay_with_their_unit_through_any_selection():
    recording = nd.from_spikes(
        {"a": [0.1], "b": [0.2, 0.3], "c": [0.4] * 3}, pd.DataFrame({"onset": [0]})
    )
    for chosen in (
        nd.select_channels(recording, ["c", "b"]),
        recording.sel(channel=["c", "b"]),
        nd.drop_channels(recording.isel(channel=[2, 0, 1]), "a"),
    ):
        assert nd.firing_rate(chosen, None, (0, 1), width=1, step=1).values.ravel().tolist() == [
            3,
            2,
        ]


def indexers(size):
    position = st.integers(-size, size - 1)
    return position | st.slices(size) | st.lists(position, min_size=1, max_size=6)


@given(indexers(4), indexers(30))
def test_a_lazy_signal_indexes_as_an_array_does(channels, samples):
    values = np.arange(120.0).reshape(4, 30)
    signal = lazy.lazy_signal(lambda rows, start, stop: values[rows, start:stop], values.shape)
    expected = xr.Variable(("channel", "time"), values)[channels, samples].values
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "BLOCK_VALUES", 28)
        np.testing.assert_array_equal(signal[channels, samples].values, expected)


def test_sessions_get_distinct_channels_and_must_share_their_times():
    first, second = (nd.from_array(np.zeros((n, 1, 4)), sfreq=10) for n in (2, 3))
    sessions = as_sessions({"monday": first, "friday": second})
    assert [session["channel"].item() for session in sessions] == ["monday/ch0", "friday/ch0"]
    with pytest.raises(nd.NeurodynError, match='differ in "time"'):
        as_sessions([first, second.assign_coords(time=second["time"] + 1)])


def test_the_interval_is_wilsons_for_one_class_and_covers_for_two(rng):
    ours = mean_proportion_interval(np.array([17]), np.array([20]))
    np.testing.assert_allclose(ours, proportion_confint(17, 20, method="wilson"))
    counts, recalls = np.array([90, 30]), np.array([0.8, 0.6])
    intervals = [
        mean_proportion_interval(rng.binomial(counts, recalls), counts) for _ in range(4000)
    ]
    assert 0.935 < np.mean([low <= 0.7 <= high for low, high in intervals]) < 0.965


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fill_the_disk():
        with written_atomically(tmp_path / "result") as partial:
            partial.write_text("half")
            raise OSError(28, "No space left on device")

    write_text(tmp_path / "result", "old")
    with pytest.raises(nd.NeurodynError, match="No space left"):
        fill_the_disk()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", nd.__all__)
def test_every_public_name_loads_and_is_in_the_manual(name, project):
    assert getattr(nd, name).__doc__
    assert f"`{name}`" in (project / "docs" / "api.md").read_text(encoding="utf-8")


def test_importing_and_asking_for_help_load_no_heavy_library():
    script = (
        "import sys, neurodyn\n"
        "from neurodyn.cli.main import app\n"
        "app(['--help'], standalone_mode=False)\n"
        "heavy = {'torch', 'mne', 'neo', 'tslearn', 'numba', 'dask', 'numpy'} & set(sys.modules)\n"
        "sys.exit(str(heavy) if heavy else 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "inspect" in done.stdout


@pytest.mark.parametrize("bad", [[True, False, None], [1, np.nan, 0], ["Yes", "no", ""]])
def test_flags_and_types_of_channels_are_read_as_meant(bad):
    channels = pd.DataFrame({"name": list("abc"), "bad": bad, "channel_type": "SEEG"})
    recording = nd.from_array(np.zeros((3, 9)), sfreq=1, channels=channels, onset=[1])
    with pytest.warns(nd.NeurodynWarning, match="1 channel: a"):
        assert nd.epoch(recording, None, (0, 2))["channel"].values.tolist() == ["b", "c"]


def test_labelled_arrays_serve_as_values_and_as_names():
    activity = nd.from_array(np.arange(24).reshape(2, 3, 4), sfreq=1, channels=list("abc"))
    again = nd.from_array(activity.transpose("time", ...), sfreq=1, channels=activity["channel"])
    xr.testing.assert_equal(again, activity)
    xr.testing.assert_equal(nd.select_channels(activity, activity["channel"][:2]), activity[:, :2])
