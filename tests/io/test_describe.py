import numpy as np
import pandas as pd
import pytest

import neurodyn as nd
from neurodyn.io.describe import describe
from tests.io.field_files import MICROVOLTS, edf_signal, write_edf


def flowing(text):
    return " ".join(text.split())


@pytest.mark.filterwarnings("error::neurodyn.NeurodynWarning")
def test_fields(tmp_path):
    signals = [
        edf_signal(MICROVOLTS[0], "A1", "V"),
        edf_signal(np.zeros(1000), "A2", "V"),
        edf_signal(np.zeros(1000), "TRIG"),
        edf_signal(np.zeros(500), "ECG", rate=100),
    ]
    path = write_edf(tmp_path / "a.edf", signals, [(1, 0.5, "BAD_move")])
    text = describe(path)
    assert max(map(len, text.splitlines())) <= 100
    for fact in (
        *("5 s, 1,000 samples", "200 Hz", "2 field, unit V: A1, A2", 'trigger="TRIG"'),
        *("BAD_move: 1 to 1.5 s", "ECG: sampled apart from the rest, at 100 Hz"),
        *("unit looks wrong", "middle and end: A2."),
    ):
        assert fact in flowing(text)
    events = pd.DataFrame({"onset": [1, 2, 3], "side": ["l", "l", None]})
    assert 'side: "l" (2); 1 missing' in describe(path, events=events)


def test_spikes(tmp_path):
    (tmp_path / "a.csv").write_text("unit,spike_time\na,0.5\na,1.5\nb,0.7\n")
    text = flowing(describe(tmp_path / "a.csv"))
    assert "Spikes 3, from 0.5 to 1.5 s" in text
    assert "a (2), b (1)" in text


def test_a_table(tmp_path):
    (tmp_path / "a.csv").write_text("onset,choice\n0.5,left\n1.5,right\n")
    text = flowing(describe(tmp_path / "a.csv"))
    assert 'a table of 2 rows Columns onset: 0.5 to 1.5 choice: "left" (1), "right" (1)' in text


def test_a_file_that_needs_a_layout(tmp_path):
    np.savez(tmp_path / "a.npz", lfp=np.zeros((4, 2, 9)))
    text = describe(tmp_path / "a.npz")
    assert "lfp" in text
    assert "4 x 2 x 9" in text
    assert "layout" in text


def test_a_missing_file(tmp_path):
    with pytest.raises(nd.NeurodynError, match="no such file"):
        describe(tmp_path / "a.edf")
