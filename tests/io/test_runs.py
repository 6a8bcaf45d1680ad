import pickle

import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.core.recording import intervals_of
from neurodyn.io.objects.mne_objects import to_mne
from neurodyn.preprocess.epochs import epoch
from neurodyn.preprocess.firing_rate import firing_rate
from tests.io.field_files import MICROVOLTS, NAMES, edf, edf_signal, fif, read, write_edf


@pytest.fixture
def runs(tmp_path):
    """Two runs of 5 s. The second has its channels in another order, and its sign reversed."""
    signals = [edf_signal(-MICROVOLTS[row], NAMES[row]) for row in (2, 0, 1)]
    events = [(0.1, None, "go"), (2, None, "go"), (4, 3, "BAD_end")]
    return [edf(tmp_path), write_edf(tmp_path / "second.edf", signals, events)]


def test_runs_join_lazily_and_by_name(runs):
    recording = pickle.loads(pickle.dumps(nd.read(runs)))
    assert not recording["signal"].variable._in_memory
    np.testing.assert_allclose(recording["signal"] * 1e6, np.c_[MICROVOLTS, -MICROVOLTS])
    assert list(recording["onset"].values) == [1.5, 5.1, 7]
    assert list(recording["run"].values) == [1, 2, 2]
    assert intervals_of(recording).values.tolist() == [[9, 12, "", "BAD_end"], [5, 5, "", "join"]]
    with pytest.warns(nd.NeurodynWarning, match="join"):
        assert list(epoch(recording, "go", (-0.2, 0.2))["onset"].values) == [1.5, 7]


def test_a_bad_span_stays_in_its_own_run(runs):
    assert intervals_of(nd.read(runs[::-1]))["stop"][0] == 5


def test_three_ways_to_give_events(runs):
    each = [pd.DataFrame({"onset": [t], "done": [t + 1]}) for t in (1.0, 2.0)]
    by_run = pd.concat([each[1].assign(run=4), each[0].assign(run=3)])
    joined_clock = pd.DataFrame({"onset": [1.0, 7.0], "done": [2.0, 8.0]})
    for events in (each, by_run, joined_clock):
        recording = nd.read(runs, events=events, time_columns=["done"])
        found = [list(recording[name].values) for name in ("onset", "done", "run")]
        assert found == [[1, 7], [2, 8], [1, 2]]


def test_an_event_beyond_its_run_gets_no_other_runs_signal(runs):
    tables = [pd.DataFrame({"onset": [1, 2, 6]}), pd.DataFrame({"onset": [1]})]
    recording = read(runs, events=tables)
    np.testing.assert_array_equal(recording["onset"], [1, 2, np.nan, 6])
    assert "outside their own run" in str(recording.attrs["notes"])


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([pd.DataFrame({"onset": [1]})], "1 table for 2 runs"),
        (pd.DataFrame({"onset": [1, 2, 1, 2]}), "No event falls in run 2"),
        (pd.DataFrame({"onset": [1, 2], "run": [1, 1]}), "one of 2 runs"),
    ],
)
def test_events_that_do_not_fit_the_runs(runs, events, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.read(runs, events=events)


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (NAMES, {"rate": 100}, "rates are 200 and 100 Hz"),
        (["A1", "A2", "C1"], {}, "only one has B1, C1"),
        (NAMES, {"unit": ""}, "units of A1, A2, B1 differ"),
    ],
)
def test_runs_that_do_not_match(tmp_path, names, options, message):
    signals = [edf_signal(MICROVOLTS[0], name, **options) for name in names]
    with pytest.raises(nd.NeurodynError, match=rf"rec\.edf and other\.edf .*{message}"):
        read([edf(tmp_path), write_edf(tmp_path / "other.edf", signals)])


def test_a_run_listed_twice_or_none(runs):
    with pytest.raises(nd.NeurodynError, match="listed twice"):
        nd.read([*runs, str(runs[0])])
    with pytest.raises(nd.NeurodynError, match="empty"):
        nd.read([])


def test_a_channel_that_is_bad_in_one_run_is_bad(tmp_path):
    second = to_mne(nd.read(edf(tmp_path)))
    second.info["bads"] = ["A2"]
    assert list(nd.read([fif(tmp_path), second])["bad"].values) == [False, True, False]


def cut(values, tmin=0.0, **labels):
    activity = nd.from_array(values * 1e-5, sfreq=10, tmin=tmin, **labels)
    return to_mne(activity.assign_attrs(unit="V"))


def test_trials_that_are_already_cut(rng):
    first, second = rng.normal(size=(2, 3, 5)), rng.normal(size=(1, 3, 4))
    runs = [cut(first, side=["l", "r"]), cut(second, side=["l"])]
    recording = nd.read(runs, events=pd.DataFrame({"won": [1, 0, 1]}))
    np.testing.assert_allclose(recording["signal"][2] * 1e5, np.c_[second[0], [np.nan] * 3])
    found = [list(recording[name].values) for name in ("side", "won", "run")]
    assert found == [["l", "r", "l"], [1, 0, 1], [1, 1, 2]]
    with pytest.raises(nd.NeurodynError, match=r"start at 0 and -0\.1 s"):
        nd.read([runs[0], cut(second, tmin=-0.1)])


def test_spikes_on_one_clock_per_run():
    first = pd.DataFrame({"unit": ["a", "b", "a"], "spike_time": [1.1, 1.2, 3.0]})
    second = pd.DataFrame({"unit": ["b", "b", "a"], "spike_time": [1.1, 1.2, 2.5]})
    events = pd.DataFrame({"onset": [1.0, 1.0], "run": [1, 2]})
    rates = firing_rate(nd.read([first, second], events=events), None, (0, 1), width=1, step=1)
    assert rates.values[..., 0].tolist() == [[1, 1], [0, 2]]
    with pytest.raises(nd.NeurodynError, match='column "run"'):
        nd.read([first, second], events=events.drop(columns="run"))


def test_spikes_by_trial_keep_their_own_trials():
    first = pd.DataFrame({"unit": "a", "trial": [1, 2, 2], "spike_time": [0.1, 0.1, 0.2]})
    second = pd.DataFrame({"unit": "a", "trial": [2] * 3, "spike_time": [0.1, 0.2, 0.3]})
    events = [pd.DataFrame({"trial": [1, 2], "side": sides}) for sides in (["l", "r"], ["r", "l"])]
    rates = firing_rate(nd.read([first, second], events=events), None, (0, 1), width=1, step=1)
    assert rates.values.ravel().tolist() == [1, 2, 0, 3]
    assert list(rates["side"].values) == ["l", "r", "r", "l"]
    assert list(rates["trial_in_run"].values) == [1, 2, 1, 2]
