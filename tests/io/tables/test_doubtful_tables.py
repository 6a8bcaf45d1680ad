"""Tables that would read without an error, but not as their authors meant."""

import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest

import neurodyn as nd
from tests.io.field_files import RATE, raw_array, write_edf

pytestmark = pytest.mark.filterwarnings("error::neurodyn.NeurodynWarning")


@pytest.fixture
def read(tmp_path):
    path = write_edf(tmp_path / "run.edf")

    def with_table(text, argument="events", **options):
        (tmp_path / "table.csv").write_text(text.replace(" ", "\n"))
        return nd.read(path, **{argument: tmp_path / "table.csv"}, **options)

    return with_table


def workbook(path, rows, merged=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merged:
        book.active.merge_cells(merged)
    book.save(path)
    return path


@pytest.mark.parametrize("column", ["run", "Session", "subject_id", "block"])
def test_onsets_that_start_again_are_refused(read, column):
    with pytest.raises(nd.NeurodynError, match=f'start again with each "{column}"'):
        read(f"{column},onset 1,1 1,3 2,1.2 2,3.2")


@pytest.mark.parametrize("rows", ["1,1 1,2 2,2.5 2,3", "0,1 1,1.5 0,2 1,3", "1,1 1,2.6 2,2.5 2,3"])
def test_runs_on_one_clock_are_read(read, rows):
    assert read(f"run,onset {rows}").sizes["event"] == 4


def test_a_duration_called_time_is_not_taken_for_the_onset(read):
    text = "stim_onset,time 1,0.6 2,0.7 3,0.5"
    with pytest.raises(nd.NeurodynError, match="each of time, stim_onset"):
        read(text)
    assert list(read(text, onset_column="stim_onset")["onset"]) == [1, 2, 3]


def test_a_repeated_row_draws_a_warning(read):
    with pytest.warns(nd.NeurodynWarning, match="1 repeated row, from line 4"):
        read("onset,label 1,a 2,b 1,a")


def test_an_empty_column_gives_no_labels(read):
    assert list(read("onset,trial_type,value 1,n/a,3 2,n/a,5")["label"]) == ["3", "5"]


def test_a_unit_in_its_name_makes_a_column_one_of_times(read):
    recording = read("onset_ms,cue_ms,isi_ms 2000,2500,100 3000,3250,200")
    assert list(recording["cue_ms"]) == [2.5, 3.25]
    assert list(recording["isi_ms"]) == [100, 200]


def test_only_capitals_mark_a_bad_span_in_the_users_own_table(read):
    recording = read("onset,duration,label 1,1,bad 2,0.5,BAD_move 3,0,boundary")
    assert list(recording["label"]) == ["bad", "boundary"]
    assert (recording["interval_start"].item(), recording["interval_stop"].item()) == (2, 2.5)


def test_onsets_that_may_be_on_the_files_own_clock_draw_a_warning():
    raw = raw_array(first_samp=int(RATE))
    with pytest.warns(nd.NeurodynWarning, match="first sample is at 1 s"):
        assert nd.read(raw, events=pd.DataFrame({"sample": [2 * RATE]}))["onset"].item() == 2
    assert nd.read(raw, events=pd.DataFrame({"onset": [0.5, 2]})).sizes["event"] == 2


@pytest.mark.parametrize(
    ("column", "bad"), [("Good", False), ("include", False), ("exclude", True)]
)
def test_other_ways_to_mark_a_bad_channel(read, tmp_path, column, bad):
    first, *others = nd.read(tmp_path / "run.edf")["channel"].values
    rows = " ".join([f"{first},yes", *(f"{name},0" for name in others)])
    marks = read(f"name,{column} {rows}", "channels")["bad"].values
    assert list(marks) == [bad] + [not bad] * len(others)


def test_numpys_header_does_not_shift_the_columns(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[0.5, 7], [1.5, 8]], header="onset code")
    assert nd.read_table(tmp_path / "a.txt").to_dict("list") == {
        "onset": [0.5, 1.5],
        "code": [7, 8],
    }


def test_a_row_of_units_with_a_currency_is_refused(read):
    with pytest.raises(nd.NeurodynError, match="holds units"):
        read("onset,amount ms,$ 1,15 2,30")


def test_cells_merged_across_rows_draw_a_warning(tmp_path):
    rows = [["Title"], ["onset", "block"], [1, "a"], [2]]
    assert len(nd.read_table(workbook(tmp_path / "a.xlsx", rows, "A1:B1"))) == 2
    with pytest.warns(nd.NeurodynWarning, match="B3:B4"):
        nd.read_table(workbook(tmp_path / "b.xlsx", rows, "B3:B4"))


def test_accents_in_a_workbook_are_one_label_however_they_are_composed(tmp_path):
    rows = [["onset", "label"], [1, "sûr"], [2, unicodedata.normalize("NFD", "sûr")]]
    assert set(nd.read_table(workbook(tmp_path / "a.xlsx", rows))["label"]) == {"sûr"}
