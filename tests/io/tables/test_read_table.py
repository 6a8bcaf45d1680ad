import contextlib
import csv
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurodyn.core.errors import NeurodynError, NeurodynWarning
from neurodyn.io.tables.reading import read_table

pytestmark = pytest.mark.filterwarnings("error::neurodyn.core.errors.NeurodynWarning")

CLEAN = "time,choice,rt\n1.5,café,0.25\n12.25,None,\n1030,right,1.125\n"
VALUES = {
    "time": [1.5, 12.25, 1030],
    "choice": ["café", "None", "right"],
    "rt": [0.25, None, 1.125],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content, name="table.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(folder / name, **options)
    return {name: [None if pd.isna(v) else v for v in table[name].tolist()] for name in table}


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SAME_TABLE = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ";\t|"},
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": GERMAN,
    "quoted decimal commas": 'time,choice,rt\n"1,5",café,"0,25"\n"12,25",None,\n1030,right,"1,125"',
    "thousands": GERMAN.replace("1030", "1.030,0"),
    "title": "Session 3\n\n" + CLEAN,
    "padded title": "Session 3;;\n;;\n" + GERMAN,
    "title as wide as the table": "Gambles, patient three, morning\n\n" + CLEAN,
    "settings above": "Subject:,3\nRate:,500\n" + CLEAN,
    "long title block": "a remark\n" * 20 + CLEAN,
    "comments": "# made by a, b, c and d\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "spaces around quotes": CLEAN.replace("right", ' "right" '),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "separator after each row": CLEAN.replace("\n", ",\n").replace("rt,", "rt"),
    **{gap: CLEAN.replace("None,", f"None,{gap}") for gap in ("n/a", "NA", "NaN", "None", "-")},
    "workbook": workbook(a=[["Title"], [], list(VALUES), *zip(*VALUES.values(), strict=True)]),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_every_way_of_saving_gives_the_same_table(tmp_path, name):
    assert read(tmp_path, SAME_TABLE[name]) == VALUES


def test_columns_set_apart_by_spaces(tmp_path):
    text = "  time   side\n   1.5   left \n  22.0   right\n"
    assert read(tmp_path, text, "a.txt") == {"time": [1.5, 22], "side": ["left", "right"]}
    assert read(tmp_path, "side\nleft hand\nright hand", "a.txt")["side"][0] == "left hand"


@pytest.mark.parametrize(
    "cells",
    [
        ["None", "null", "-"],
        ["001", "002", "010"],
        ["1e3", "1e4", "2"],
        ["1", "2", "None"],
        ["12345678901234567891", "12345678901234567892"],
        ["1_000", "2"],
        ["T", "F"],
        ["a;b", "c;d"],
    ],
    ids=str,
)
def test_names_and_labels_stay_as_written(tmp_path, cells):
    assert read(tmp_path, "n,x\n" + "".join(f"1,{cell}\n" for cell in cells))["x"] == cells


def test_types(tmp_path):
    (tmp_path / "a.csv").write_text(",a,b,c\n0,TRUE,1e-05,−2\n1,false,1.5E+3,+3\n")
    expected = {"column_1": [0, 1], "a": [True, False], "b": [1e-5, 1500], "c": [-2.0, 3.0]}
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), pd.DataFrame(expected))


def test_one_column_of_decimal_commas(tmp_path):
    assert read(tmp_path, "onset\n1,5\n2\n3,25") == {"onset": [1.5, 2, 3.25]}


def test_a_header_may_hold_numbers(tmp_path):
    assert list(read(tmp_path, "Title\nonset,1,2\n0.5,3,4\n")) == ["onset", "1", "2"]


def test_a_comma_before_three_digits_needs_other_evidence_or_the_option(tmp_path):
    text = "onset\tlabel\n1,250\ta\n2,500\tb\n"
    with pytest.raises(NeurodynError, match=r'"1,250" in the column "onset".*decimal='):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=",")["onset"] == [1.25, 2.5]
    assert read(tmp_path, text, decimal=".")["onset"] == [1250, 2500]
    assert read(tmp_path, text + "0,5\tc")["onset"] == [1.25, 2.5, 0.5]
    with pytest.raises(NeurodynError, match=r'"1\.250"'):
        read(tmp_path, "onset;rt\n1.250;0,5\n")


def test_code_pages(tmp_path):
    with pytest.warns(NeurodynWarning, match='line 2 has "café".*encoding='):
        assert read(tmp_path, CLEAN.encode("cp1252")) == VALUES
    russian = "side\nлевый".encode("cp1251")
    with pytest.raises(NeurodynError, match=r"line 2.*encoding="):
        read(tmp_path, russian)
    assert read(tmp_path, russian, encoding="cp1251") == {"side": ["левый"]}


@pytest.mark.parametrize(
    ("text", "remark", "kept"),
    [
        ("x\nleft\nLeft\n", r'"left" \(line 2\) and "Left" \(line 3\).*case', ["left", "Left"]),
        ("x\nNA\nEU\n", '"NA" .*kept as a label', ["NA", "EU"]),
        ("n,x\n1,a\n2", r"fewer cells.*\(3\)", ["a", None]),
        ("x\n1\n2\n3\n4\n5o", r'text, not numbers.*"5o" \(line 6\)', ["1", "2", "3", "4", "5o"]),
    ],
)
def test_doubtful_cells_are_kept_and_named(tmp_path, text, remark, kept):
    with pytest.warns(NeurodynWarning, match=f"^table.csv: .*{remark}"):
        assert read(tmp_path, text)["x"] == kept


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("onset,label\n", "no rows"),
        ("1.5,2\n2.5,1\n", "header row"),
        ("onset,label\n1,5,a\n2,5,b\n", "line 2 has 3 cells.*decimal comma"),
        ('onset,label\n1,"a\n2,b\n', "line 2 .*quotation mark"),
        ("a,a\n1,2\n", 'two columns are called "a"'),
        ("a,b\n1,2\na,b\n3,4", "line 3 repeats the header"),
        ("onset,label\nms,\n1,a\n", "line 2 holds units"),
        ("a\né".encode() + b"\n\xe9", "partly UTF-8 .see line 3"),
        (b"\x00\x01\x02\xff" * 9, "not plain text"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), "xls"),
        (SAME_TABLE["workbook"][:900], "cut short"),
        (workbook(a=[["x"], ["=1+1"]]), "A2 was never computed"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_errors_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(NeurodynError, match=f"table.csv: .*{cause}"):
        read(tmp_path, content)


def test_sheets(tmp_path):
    book = workbook(first=[["x"], ["001"]], Second=[["x", "y"], [1.234, "2,5"]])
    with pytest.warns(NeurodynWarning, match='"first", and not Second.*sheet='):
        assert read(tmp_path, book) == {"x": ["001"]}
    assert read(tmp_path, book, sheet="second", decimal=",") == {"x": [1.234], "y": [2.5]}
    with pytest.raises(NeurodynError, match='Did you mean "first"'):
        read(tmp_path, book, sheet="frist")


def test_real_tables_match_pandas(real_data):
    paths = [*real_data.glob("formats/bids/**/*.tsv"), real_data / "spikes/pmd-choice/trials.csv"]
    assert len(paths) > 10
    for path in paths:
        separator = "\t" if path.suffix == ".tsv" else ","
        expected = pd.read_csv(path, sep=separator)
        with warnings.catch_warnings(action="ignore"):
            table = read_table(path)
        assert table.shape == expected.shape, path
        for name in expected.select_dtypes("number"):
            np.testing.assert_allclose(table[name].astype(float), expected[name], 1e-12)


labels = st.text('xyzé ,;|"\t', max_size=5).map(lambda text: f"q{text}q")
numbers = st.floats(-1e6, 1e6).map(lambda number: round(number, 2))


@settings(max_examples=200)
@given(
    rows=st.lists(st.tuples(numbers, labels, st.none() | numbers), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["A title"]], [["Task, day 2", "", ""], []]]),
    gaps=st.booleans(),
)
def test_what_a_csv_writer_writes_reads_back(
    tmp_path_factory, rows, separator, mark, encoding, quoting, title, gaps
):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, quoting=quoting)
    writer.writerows([*title, ["a", "b", "c"]])
    for row in rows:
        writer.writerow(["n/a" if cell is None else str(cell).replace(".", mark) for cell in row])
        writer.writerows([[]] * gaps)
    with warnings.catch_warnings(action="ignore"):
        table = read(tmp_path_factory.getbasetemp(), stream.getvalue().encode(encoding))
    assert table == dict(zip("abc", map(list, zip(*rows, strict=True)), strict=True))


@settings(max_examples=300)
@given(st.binary(max_size=30) | st.text('ab1.,;\t\n" #-e', max_size=30))
def test_any_file_gives_a_table_or_a_clear_error(tmp_path_factory, content):
    with contextlib.suppress(NeurodynError), warnings.catch_warnings(action="ignore"):
        table = read(tmp_path_factory.getbasetemp(), content, "any.txt")
        assert table
        assert all(table.values())
