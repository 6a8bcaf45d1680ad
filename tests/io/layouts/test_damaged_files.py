"""Damaged files and senseless layouts give one clear error."""

import contextlib
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib import format as npy

from neurodyn.core.errors import NeurodynError
from neurodyn.core.validation import validate
from neurodyn.io.layouts.variables import describe_variables
from tests.io.layouts.files import cells, read, structs, write

pytestmark = pytest.mark.filterwarnings("ignore::neurodyn.core.errors.NeurodynWarning")

LAYOUT = 'time_unit = "s"\nspikes.time = "t"'
VARIABLES = {
    "t": np.arange(1.0, 4),
    "m": np.arange(6).reshape(3, 2),
    "x": np.ones((3, 3, 3)),
    "e": np.empty((0, 0)),
    "n": np.array([1, np.nan, np.inf]),
    "w": cells("a", "b", "c"),
    "c": cells([1.0, 2.0], np.empty((0, 0)), cells([3.0])),
    "s": structs({"t": [1.0], "m": np.eye(2)}, {"t": [2.0], "m": np.eye(2)}),
}


@pytest.mark.parametrize("kind", ["npz", "h5", "mat", "mat73"])
def test_truncated_and_empty_files(tmp_path, rng, kind):
    path = write(tmp_path, kind, {"t": rng.random(2000)})
    whole = path.read_bytes()
    for size in (100, 1000, len(whole) - 30):
        path.write_bytes(whole[:size])
        with pytest.raises(NeurodynError, match=f"data.{kind}: .*cut short"):
            read(path, LAYOUT)
    for content, cause in {b"": "empty", b"onset,label\n": "not a MAT"}.items():
        path.write_bytes(content)
        with pytest.raises(NeurodynError, match=cause):
            read(path, LAYOUT)


def test_headers_that_promise_more_than_the_file_holds(tmp_path):
    with (tmp_path / "t.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        npy.write_array_header_1_0(stream, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "t.npy", "t.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("t", (10**12,), float, chunks=(100,))
    for name in ("t.npy", "a.npz", "a.h5"):
        with pytest.raises(NeurodynError, match="more than the file holds"):
            read(tmp_path / name, LAYOUT)


@pytest.mark.parametrize("value", [np.ones((1, 3)), cells(1, 2, 3), structs(*[{"a": 1}] * 3)])
def test_a_mat_array_that_overstates_its_shape(tmp_path, value):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"t": value})
    shape = struct.Struct("<4i")
    path.write_bytes(
        path.read_bytes().replace(shape.pack(5, 8, 1, 3), shape.pack(5, 8, 10**4, 10**4))
    )
    with pytest.raises(NeurodynError, match="does not match its contents"):
        read(path, LAYOUT)


def test_pickled_objects_are_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    path = write(tmp_path, "npz", {"t": np.array([Marker()])})
    with pytest.raises(NeurodynError, match="never loaded"):
        read(path, LAYOUT)
    assert "Python objects" in describe_variables(path)
    assert not (tmp_path / "unpickled").exists()


def test_other_files_are_not_followed(tmp_path):
    other = write(tmp_path, "h5", {"t": [1.0]})
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["t"] = h5py.ExternalLink(other, "t")
    with pytest.raises(NeurodynError, match="outside this file"):
        read(tmp_path / "link.h5", LAYOUT)


def test_nesting_is_limited(tmp_path):
    nested = np.ones(1)
    for _ in range(40):
        nested = cells(nested)
    with pytest.raises(NeurodynError, match="nest over 32"):
        read(write(tmp_path, "mat", {"t": nested}), LAYOUT)
    path = write(tmp_path, "mat73", {"t": cells(1.0)})
    with h5py.File(path, "r+") as file:
        file["t"][0, 0] = file["t"].ref
    with pytest.raises(NeurodynError, match="nest over 32"):
        read(path, LAYOUT)


@pytest.mark.parametrize("kind", ["mat", "mat73"])
def test_describing_gives_addresses_and_shapes_but_no_values(tmp_path, kind):
    text = describe_variables(write(tmp_path, kind, VARIABLES | {"patient": "Jane Doe"}))
    rows = dict(line.split(maxsplit=1) for line in text.split("\n\n")[0].split("\n")[1:])
    assert rows["s"] == "cells (2) of struct"
    assert rows["s.m"] == "float64 (2 x 2)"
    assert rows["m"] == "int64 (3 x 2)"
    assert "Doe" not in text
    assert "write a layout" in text


@pytest.fixture(scope="module")
def mat_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("damaged") / "a.mat"
    scipy.io.savemat(path, VARIABLES)
    return path


@settings(max_examples=200)
@given(st.data())
def test_a_mat_file_with_any_byte_changed(mat_file, data):
    content = bytearray(mat_file.read_bytes())
    content[data.draw(st.integers(124, len(content) - 1))] = data.draw(st.integers(0, 255))
    mat_file.with_name("b.mat").write_bytes(content)
    with contextlib.suppress(NeurodynError):
        assert "variables" in describe_variables(mat_file.with_name("b.mat"))
        assert read(mat_file.with_name("b.mat"), LAYOUT).sizes["channel"] == 1


def inline(**settings):
    """An inline table of TOML. Settings whose names end in _ may be left out."""
    required = {key: value for key, value in settings.items() if not key.endswith("_")}
    optional = {key[:-1]: value for key, value in settings.items() if key.endswith("_")}
    return st.fixed_dictionaries(required, optional=optional).map(
        lambda table: "{" + ", ".join(f"{key} = {value}" for key, value in table.items()) + "}"
    )


addresses = st.sampled_from([*VARIABLES, "t", "t", "s.t", "s.m", "c.1", "*"]).map(repr)
sources = st.one_of(
    addresses,
    inline(value=st.sampled_from(["1", "'a'"])),
    inline(sum=st.just("['a', 'a']")),
    inline(combine=st.just("['a', 'trial']")),
    inline(
        variable=addresses,
        column_=st.sampled_from(["1", "[1, 2]"]),
        take_=st.just("'sign'"),
        codes_=st.just("{1 = 'a', 2 = 3}"),
        otherwise_=st.just("''"),
    ),
)
dims = st.lists(st.sampled_from(["trial", "channel"]), unique=True)
axes = dims.flatmap(lambda names: st.permutations([*names, "time"]))
contents = st.one_of(
    inline(values=addresses, dims=axes, times_=addresses).map("signal = {}".format),
    inline(values=addresses, dims=axes).map("raster = {}".format),
    inline(time=sources, channel_=sources, trial_=sources).map("spikes = {}".format),
    inline(time=sources, dims=dims, drop_empty_=st.just("true")).map("spikes = {}".format),
)
columns = inline(a=sources)
sections = st.one_of(
    inline(name_=sources, columns_=columns).map("channels = {}".format),
    inline(trial_=sources, start_=sources, columns_=columns).map("trials = {}".format),
    inline(onset=sources, label_=sources, trial_=sources).map("events = {}".format),
)


@settings(max_examples=250)
@given(contents, st.lists(sections, max_size=2, unique_by=lambda text: text[0]))
def test_any_layout_gives_a_valid_recording_or_a_clear_error(mat_file, content, sections):
    with contextlib.suppress(NeurodynError):
        recording = read(mat_file, "\n".join(['sfreq = 1\ntime_unit = "s"', content, *sections]))
        assert validate(recording).sizes["channel"]
