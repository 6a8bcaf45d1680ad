import datetime
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from neurodyn.core import lazy
from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import make_recording
from neurodyn.io.netcdf import is_stored, loading, read_stored, write_stored

FIXTURE = Path(__file__).with_name("version-1.nc")

ATTRIBUTES = {
    "true": True,
    "none": None,
    "text": "None",
    "nested": {"a": {"b": [1, 2.0, None]}, 3: (4, 5), (1, "x"): {"float": "nan"}},
    "tuple": (30, 70.0),
    "nan": float("nan"),
    "infinite": [float("inf"), -float("inf")],
    "numpy": [np.float32(0.1), np.int8(3), np.bool_(True), np.str_("a"), np.float64(2)],
    "array": np.arange(6, dtype=np.uint16).reshape(2, 3),
    "empty": [[], {}, (), "", np.empty((0, 2))],
    "others": [b"\x00\xff", 1 + 2j, {1}, range(3), Path("a/b"), datetime.date(2000, 1, 2), 10**30],
    "dates": np.array(["2000-01-01", "NaT"], "M8[ns]"),
    "a/b": "é\x00",
    "units": "days since 2000-01-01",
    "_FillValue": 1,
}


def round_trip(data, folder):
    write_stored(data, folder / "saved.nc")
    kind, loaded = read_stored(folder / "saved.nc")
    assert kind == "data"
    return loaded


def version_one_contents():
    """Simulated values. Files of version 1 must read as this for ever, so never change it."""
    return xr.Dataset(
        {
            "signal": (("channel", "time"), np.arange(6, dtype=np.float32).reshape(2, 3) / 8),
            "onset": ("event", [0.0, np.nan], {"role": "time"}),
            "label": ("event", ["None", "é"]),
            "a/b": ("event", [True, False]),
            "mixed": ("event", np.array([None, 2], object)),
            "root": ((), 1 - 2j),
        },
        {"channel": ["001", "A2"], "time": [0.0, 0.01, 0.02], "region": ("channel", ["", "OFC"])},
        {"sfreq": 100.0, "history": [{"step": "x", "parameters": {"band": (1, 2), "log": None}}]},
    )


def test_a_file_of_version_one_opens():
    kind, data = read_stored(FIXTURE)
    assert kind == "data"
    xr.testing.assert_identical(data, version_one_contents())


def test_attributes_keep_their_types_everywhere(tmp_path):
    data = xr.Dataset(
        {"v": ("x", [1, 2], ATTRIBUTES)}, {"x": ("x", [1, 2], ATTRIBUTES)}, ATTRIBUTES
    )
    loaded = round_trip(data, tmp_path)
    for attrs in (loaded.attrs, loaded["v"].attrs, loaded["x"].attrs):
        assert repr(attrs) == repr(ATTRIBUTES)
    assert loaded["v"].values.tolist() == [1, 2]


plain_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@given(value=plain_values, name=st.text(), texts=st.lists(st.text(), max_size=3))
def test_any_attribute_name_and_text_come_back(tmp_path_factory, value, name, texts):
    data = xr.DataArray(np.array(texts, object), dims=[name], name=name, attrs={name: value})
    loaded = round_trip(data, tmp_path_factory.getbasetemp())
    assert repr(loaded.attrs) == repr(data.attrs)
    assert (loaded.name, loaded.dims, loaded.values.tolist()) == (name, (name,), texts)


@pytest.mark.parametrize(
    "values",
    [
        np.array([True, False]),
        np.array(["", "NA", "µ "]),
        np.array([b"a", b"\xff"]),
        np.array(["a", None, 1.5, (1, 2)], object),
        np.array([0, 255], np.uint8),
        np.array([2**64 - 1], np.uint64),
        np.array([0.5, np.nan], np.float16),
        np.array([9.969209968386869e36, -np.inf]),
        np.array([1 + 2j, np.inf], np.complex64),
        np.array([1, "NaT"], "m8[ns]"),
        np.array([], str),
        np.array([], bool),
        np.empty((0, 3)),
        np.empty((3, 0), complex),
        np.array("text"),
        np.array(True),
        np.array(2.5),
        np.array(2j),
        np.array(None),
    ],
    ids=repr,
)
def test_values_keep_their_type(tmp_path, values):
    data = xr.DataArray(values)
    loaded = round_trip(data, tmp_path)
    xr.testing.assert_identical(loaded, data)
    assert loaded.dtype == data.dtype


@pytest.mark.parametrize(
    "data",
    [
        xr.Dataset(),
        xr.Dataset({name: ("a b", [i]) for i, name in enumerate(["a/b", "a_b", "", ".", 3, "é"])}),
        xr.Dataset({"x": (("x", "y"), [[1, 2]])}),
        xr.Dataset(coords={"event": np.array([], str), "subject": "s1"}),
        xr.DataArray([1, 2], {"x": [5, 5]}, "x", name="x"),
        xr.DataArray([1, 2], {"x": pd.Index(["a", "b"])}, "x", name=("a", 1)),
        xr.DataArray([1, 2], {"x": [3, 4]}, "x").drop_indexes("x"),
        xr.DataArray([1, 2], {"name": ("x", ["a", "b"])}, "x").set_xindex("name"),
        xr.DataArray(np.eye(2), {"a": ["p", "q"], "b": [1, 2]}).stack(feature=["a", "b"]),
        xr.DataArray(np.eye(2), {"choice": (("m", "t"), [["A", "B"], ["B", ""]])}, ("m", "t")),
        xr.DataArray([1], attrs={"history": ["step" * 100] * 1000}),
    ],
)
def test_structure_comes_back_identical(tmp_path, data):
    loaded = round_trip(data, tmp_path)
    xr.testing.assert_identical(loaded, data)
    assert set(loaded.xindexes) == set(data.xindexes)


def test_other_tools_open_a_stored_file(tmp_path):
    data = version_one_contents()
    write_stored(data, tmp_path / "model.nc", kind="PCA")
    with xr.open_dataset(tmp_path / "model.nc") as plain:
        xr.testing.assert_equal(plain["signal"], data["signal"])
        assert plain.attrs["neurodyn_kind"] == read_stored(tmp_path / "model.nc")[0] == "PCA"


def test_a_lazy_signal_is_written_in_blocks(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 300)
    values, spans = rng.normal(size=(3, 1000)), []

    def read(channels, start, stop):
        spans.append((start, stop))
        return values[channels, start:stop]

    recording = make_recording(lazy.lazy_signal(read, values.shape), sfreq=10, channels="abc")
    np.testing.assert_array_equal(round_trip(recording, tmp_path)["signal"], values)
    assert spans == [(start, start + 100) for start in range(0, 1000, 100)]


@pytest.fixture
def on_disk(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(loading, "LAZY_VALUES", 10)
    recording = make_recording(rng.normal(size=(4, 3, 50)), sfreq=10, channels="abc")
    loaded = round_trip(recording, tmp_path)
    assert not loaded["signal"].variable._in_memory
    return recording, loaded, tmp_path / "saved.nc"


@pytest.mark.parametrize("released", [False, True])
def test_saving_over_the_source_is_safe(on_disk, released):
    recording, loaded, path = on_disk
    if released:
        loading.release(path)
    write_stored(loaded.isel(channel=[2, 0]), path)
    xr.testing.assert_identical(read_stored(path)[1], recording.isel(channel=[2, 0]))
    part = {"trial": 1, "time": [7, 3, 3]}
    xr.testing.assert_identical(loaded.isel(part), recording.isel(part))
    xr.testing.assert_identical(loaded.copy(deep=True), recording)


def test_a_copy_for_another_process_reads_only_the_same_file(on_disk):
    recording, loaded, path = on_disk
    sent = pickle.dumps(loaded)
    xr.testing.assert_identical(pickle.loads(sent), recording)
    write_stored(recording.isel(time=slice(20)), path)
    with pytest.raises(NeurodynError, match="changed or removed"):
        pickle.loads(sent).load()


def test_a_failed_save_leaves_the_old_file(tmp_path):
    data = xr.DataArray([1.0])
    write_stored(data, tmp_path / "a.nc")
    with pytest.raises(NeurodynError, match='"model" cannot be saved: it holds a object'):
        write_stored(data.assign_attrs(model=object()), tmp_path / "a.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    xr.testing.assert_identical(read_stored(tmp_path / "a.nc")[1], data)


def test_an_attribute_that_holds_itself_is_refused(tmp_path):
    loop = []
    loop.append(loop)
    with pytest.raises(NeurodynError, match="nests over"):
        write_stored(xr.Dataset(attrs={"loop": loop}), tmp_path / "a.nc")


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    write_stored(xr.Dataset(), tmp_path / "a.nc")
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file.attrs["neurodyn_format_version"] = 2
    assert is_stored(tmp_path / "a.nc")
    with pytest.raises(NeurodynError, match=r"version 2 .* Upgrade"):
        read_stored(tmp_path / "a.nc")


def test_other_files_are_refused_clearly(tmp_path):
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("onset,label")
    (tmp_path / "empty.nc").touch()
    (tmp_path / "cut.nc").write_bytes(FIXTURE.read_bytes()[:3000])
    causes = {"foreign": "nd.read", "text": "nd.read", "empty": "is empty", "cut": "cut short"}
    for name, cause in (causes | {"absent": "no such file"}).items():
        assert not is_stored(tmp_path / f"{name}.nc")
        with pytest.raises(NeurodynError, match=cause):
            read_stored(tmp_path / f"{name}.nc")
