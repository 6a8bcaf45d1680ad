import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.io.format import NoSpikesError
from neurodyn.io.spikes.damage import reading
from tests.io.field_files import MICROVOLTS, edf, edf_signal, write_edf


def test_importing_the_reader_loads_no_heavy_library():
    heavy = "{'mne', 'neo', 'pynwb', 'numba', 'torch'}"
    code = f"import sys, neurodyn.io.describe; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_option_can_come_from_toml(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edf(tmp_path)
    (tmp_path / "trials.csv").write_text("когда;что;done\n1,500;да;2,000\n", "cp1251")
    pd.DataFrame({"name": ["B1", "A1", "A2"], "region": ["b", "a", "a"]}).to_excel(
        "anatomy.xlsx", sheet_name="left", index=False
    )
    options = tomllib.loads("""
        events = "trials.csv"
        channels = "anatomy.xlsx"
        onset_column = "когда"
        label_column = "что"
        time_columns = ["done"]
        time_unit = "s"
        events_options = { encoding = "cp1251", decimal = "," }
        channels_options = { sheet = "left" }
    """)
    recording = nd.read("rec.edf", **options)
    assert [recording[name].item() for name in ("onset", "label", "done")] == [1.5, "да", 2]
    assert list(recording["region"].values) == ["a", "a", "b"]
    assert recording.attrs["history"] == [
        {"step": "read", "parameters": {"path": "rec.edf"} | options}
    ]


def test_channels_by_name_come_in_the_order_given(tmp_path):
    recording = nd.read(edf(tmp_path), channels=np.array(["B1", "A1"]))
    np.testing.assert_allclose(recording["signal"] * 1e6, MICROVOLTS[[2, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "field"}, 'Did you mean "fields"'),
        ({"kind": "spikes"}, "holds fields"),
        ({"channels": ["a1"]}, 'Did you mean "A1"'),
        ({"channels": "A1"}, r'give \["A1"\]'),
        ({"channels": []}, "empty list"),
        ({"channels": ["A1", "A1"]}, "repeat"),
        ({"events": 3}, "path or a DataFrame"),
        ({"events": "absent.csv"}, "no such file"),
        ({"events": pd.DataFrame({"onset": [1500, 2500]})}, "time_unit"),
        ({"label_column": "choice"}, 'no column "choice"'),
        ({"onset_column": "cue"}, "Give it as events="),
        ({"time_columns": ["cue"]}, "Give it as events="),
        ({"events": np.array([[100, 0, 1]])}, "not an array"),
        ({"events_options": {"shet": "a"}}, 'Did you mean "sheet"'),
        ({"sfreq": -1}, "above 0"),
        ({"time_unit": "minutes"}, "time_unit"),
        ({"event_table": "trials"}, "NWB"),
        ({"trigger": "A1", "photodiode": "A2"}, "one of the two"),
        ({"photodiode": {"threshold": 1}}, "name of its channel"),
    ],
)
def test_mistaken_arguments(tmp_path, options, message):
    with pytest.raises(nd.NeurodynError, match=message):
        nd.read(edf(tmp_path), **options)


def test_what_is_no_recording(tmp_path):
    edf(tmp_path)
    (tmp_path / "lfs.edf").write_text("version https://git-lfs.github.com/spec/v1\n")
    np.savez(tmp_path / "lab.npz", x=np.zeros(3))
    cases = {
        "rec.efd": 'Did you mean "rec.edf"',
        "lfs.edf": "git lfs pull",
        "lab.npz": "layout",
        "": "folder is no recording",
    }
    for name, message in cases.items():
        with pytest.raises(nd.NeurodynError, match=message):
            nd.read(tmp_path / name)
    with pytest.raises(nd.NeurodynError, match="from_array"):
        nd.read(np.zeros((2, 5)))


def test_a_table_that_makes_an_unscaled_channel_neural(tmp_path):
    signals = [edf_signal(MICROVOLTS[0], name) for name in ("A1", "STI1")]
    table = pd.DataFrame({"name": ["A1", "STI1"], "type": "seeg"})
    with pytest.warns(nd.NeurodynWarning, match="STI1 are not in volts"):
        recording = nd.read(write_edf(tmp_path / "a.edf", signals), channels=table)
    assert recording.attrs["unit"] == "unknown"


def test_a_file_without_spikes_is_told_by_its_error_class(tmp_path):
    with (
        pytest.raises(NoSpikesError, match=r"a\.plx: empty"),
        reading(tmp_path / "a.plx", "Plexon"),
    ):
        raise NoSpikesError("empty")
