import codecs
import contextlib
import json
from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict

from neurodyn.core.errors import NeurodynError, NeurodynWarning
from neurodyn.io.limits import MAX_SETTINGS_BYTES
from neurodyn.io.toml import parse_settings, read_toml

TEXT = 'title = "Café"\n[bands]\ngamma = [30, 70.5]\n'
CONTENT = {"title": "Café", "bands": {"gamma": [30, 70.5]}}


def read(folder, content):
    (folder / "study.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_toml(folder / "study.toml")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_and_line_end(tmp_path, encoding, ending):
    assert read(tmp_path, TEXT.replace("\n", ending).encode(encoding)) == CONTENT


def test_a_code_page_is_assumed_aloud_unless_only_comments_depend_on_it(tmp_path, recwarn):
    assert read(tmp_path, "a = 1 # µV".encode("cp1252")) == {"a": 1}
    assert not recwarn
    with pytest.warns(NeurodynWarning, match='cp1252.*line 1 has "Café"'):
        assert read(tmp_path, TEXT.encode("cp1252")) == CONTENT


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"C:\Users\ana\data"', r"C:\Users\ana\data"),
        (r'"data\new\trials.csv"', r"data\new\trials.csv"),
        (r'"\\server\share"', r"\\server\share"),
        (r'"C:\data\"', "C:\\data\\"),
        (r'"C:\\data\\new"', r"C:\data\new"),
        (r"'C:\data'", r"C:\data"),
        (r'"say \"\u00e9\""', 'say "é"'),
        (r'"""two\nlines"""', "two\nlines"),
        (r'"a # b" # "c\d', "a # b"),
    ],
)
def test_backslashes_mean_what_their_author_meant(tmp_path, typed, meant):
    assert read(tmp_path, f"path = {typed}\nnext = 1") == {"path": meant, "next": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a = 1\nb = “left”", "line 2 .*curly quotes"),
        ("a =\u00a01", "special space"),
        ("a = 0,5", "decimal point"),
        ("a = [−1, 2]", "minus sign"),
        ("a = True", "lower case"),
        ("a = left", "in quotes"),
        ("a = 1\na = 2\n", "once"),
        (r"{\rtf1 a = 1}", "rich text"),
        ("a = " + "[" * 40 + "]" * 40, "nest over"),
        ("a = " + "[" * 5000 + "]" * 5000, "nest over"),
        ('a = "Привет"'.encode("cp1251"), "neither UTF-8"),
        (codecs.BOM_UTF16_LE + b"a", "cut short"),
        (b"\x89HDF\x00\x00\x01", "not plain text"),
        (b" " * (MAX_SETTINGS_BYTES + 1), "limit"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_errors_name_their_cause(tmp_path, content, cause):
    with pytest.raises(NeurodynError, match=f"study.toml: .*{cause}"):
        read(tmp_path, content)


@given(st.text("ab /\\\"'#é"))
def test_properly_escaped_text_is_untouched(tmp_path_factory, text):
    typed = json.dumps(text)
    assert read(tmp_path_factory.getbasetemp(), f"a = [{typed}, {typed}]") == {"a": [text, text]}


@given(st.text("a=[]{}.,\\\"'#\n 1"))
def test_any_text_gives_settings_or_a_clear_error(tmp_path_factory, text):
    with contextlib.suppress(NeurodynError):
        assert isinstance(read(tmp_path_factory.getbasetemp(), text), dict)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Step(Strict):
    metric: Literal["euclidean", "dtw"] = "dtw"
    folds: int | Literal["loo"] = 5


class Study(Strict):
    title: str
    default: Step | None = None
    steps: list[Step] = []
    named: dict[str, Step] = {}


def test_valid_settings_become_the_model():
    assert parse_settings(Study, {"title": "a"}, where="s.toml") == Study(title="a")


def test_one_error_lists_every_problem():
    content = {
        "titel": "a",
        "default": {"metrc": "dtw"},
        "steps": [{"folds": "many"}, {"fold": 3, "metric": "euclidian"}],
        "named": {"x": {"Metric": "dtw"}},
    }
    with pytest.raises(NeurodynError, match=r"s\.toml has 7 problems") as caught:
        parse_settings(Study, content, where="s.toml")
    problems = dict(line.strip().split(": ", 1) for line in str(caught.value).split("\n")[1:])
    assert "missing" in problems["title"]
    assert "integer" in problems["steps[1].folds"]
    assert "'loo'" in problems["steps[1].folds"]
    suggestions = {
        "titel": "title",
        "default.metrc": "metric",
        "steps[2].fold": "folds",
        "steps[2].metric": "euclidean",
        "named.x.Metric": "metric",
    }
    for place, meant in suggestions.items():
        assert f'Did you mean "{meant}"?' in problems[place]
