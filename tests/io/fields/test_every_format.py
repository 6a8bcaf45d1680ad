"""What holds for every format: the values, laziness, privacy, and errors for damaged files."""

import json
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest

import neurodyn as nd
from neurodyn.core import lazy
from neurodyn.io.describe import describe
from tests.io import field_files as files
from tests.io.field_files import MICROVOLTS, NAMES, RATE, WRITERS, patch, read, swap

every_format = pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
PLANTED = (files.SURNAME.lower(), "1961", str(files.FIRST_TICK)[:9])


def samples_file(path):
    """The file that holds the samples."""
    if path.is_dir():
        return path / "A1.ncs"
    return path.with_suffix(
        {".vhdr": ".eeg", ".lay": ".dat", ".set": ".fdt"}.get(path.suffix, path.suffix)
    )


def assert_private(text, folder):
    text = text.replace(str(folder), "").lower()
    assert not [secret for secret in PLANTED if secret in text]


def refusal(path):
    """The one error that a bad file gets, without much memory and without a chained cause."""
    tracemalloc.start()
    try:
        with pytest.raises(nd.NeurodynError) as caught:
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    folder = path if path.is_dir() else path.parent
    assert_private(f"{caught.value} {caught.value.__cause__}", folder)
    assert str(folder) in str(caught.value) or path.name in str(caught.value)
    return str(caught.value)


@every_format
def test_values_and_events(write, tmp_path):
    recording = read(write(tmp_path))
    assert list(recording["channel"].values) == NAMES
    assert (recording.attrs["sfreq"], recording.attrs["unit"]) == (RATE, "V")
    step = 0.05 if write is files.nihon_kohden else 1e-4
    np.testing.assert_allclose(recording["signal"] * 1e6, MICROVOLTS, atol=step)
    if write not in (files.fieldtrip, files.nihon_kohden):
        assert recording["onset"].values == pytest.approx([1.5])
        assert recording["label"].item() in ("go", "Comment/go", "7")


@every_format
def test_lazy_equals_whole(write, tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    recording = read(write(tmp_path).relative_to(tmp_path))
    monkeypatch.chdir(tmp_path.parent)
    whole = recording["signal"].compute().values
    monkeypatch.setattr(lazy, "BLOCK_VALUES", 3 * 170)
    signal = pickle.loads(pickle.dumps(recording))["signal"]
    assert not signal.variable._in_memory
    for start, stop in [(0, 1000), (499, 501), *np.sort(rng.integers(0, 1001, (8, 2)))]:
        rows = rng.integers(0, 3, rng.integers(1, 4))
        np.testing.assert_array_equal(signal.variable[rows, start:stop], whole[rows, start:stop])
    np.testing.assert_array_equal(signal[1, ::7], whole[1, ::7])


@every_format
def test_the_patient_reaches_nothing(write, tmp_path, capsys):
    path = write(tmp_path)
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert files.SURNAME.encode() in stored or write is files.fieldtrip  # which is compressed
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = nd.read(path)
    tables = [str(recording[name].values) for name in recording.variables if name != "signal"]
    said = [describe(path), json.dumps(recording.attrs), *capsys.readouterr()]
    assert_private(" ".join([*said, *tables, *(str(each.message) for each in caught)]), tmp_path)


@every_format
@pytest.mark.parametrize("kept", [0, 11, 301, -1001, -1])
def test_a_file_that_is_cut_short(write, kept, tmp_path):
    path = write(tmp_path)
    samples_file(path).write_bytes(samples_file(path).read_bytes()[:kept])
    refusal(path)


@every_format
def test_a_file_of_something_else(write, tmp_path, rng):
    path = write(tmp_path)
    (path / "A1.ncs" if path.is_dir() else path).write_bytes(rng.bytes(30_000))
    refusal(path)


@pytest.mark.parametrize(
    ("write", "suffix"),
    [
        (files.brainvision, ".eeg"),
        (files.brainvision, ".vmrk"),
        (files.persyst, ".dat"),
        (files.eeglab, ".fdt"),
    ],
)
def test_a_missing_companion(write, suffix, tmp_path):
    path = write(tmp_path)
    path.with_suffix(suffix).unlink()
    assert f"rec{suffix}" in refusal(path)


@pytest.mark.parametrize("write", [files.brainvision, files.persyst, files.eeglab])
def test_any_file_of_a_set_will_do(write, tmp_path):
    path = write(tmp_path)
    assert read(samples_file(path)).equals(read(path))


def test_renamed_files_are_found_without_quoting_their_old_name(tmp_path):
    path = files.brainvision(tmp_path)
    swap(path, b"=rec.", f"={files.SURNAME}.".encode())
    with pytest.warns(nd.NeurodynWarning, match="is missing, so rec"):
        recording = nd.read(path)
    assert recording.sizes == {"channel": 3, "time": 1000, "event": 1}
    assert_private(json.dumps(recording.attrs), tmp_path)
    path.with_suffix(".eeg").unlink()
    refusal(path)


PROMISES = {
    "edf records": (files.edf, lambda path: patch(path, 236, b"99999999")),
    "edf signals": (files.edf, lambda path: patch(path, 252, b"9999")),
    "edf samples": (files.edf, lambda path: patch(path, 256 + 4 * 216, b"99999999")),
    "edf text": (files.edf, lambda path: patch(path, 236, files.SURNAME.encode())),
    "bdf records": (files.bdf, lambda path: patch(path, 236, b"99999999")),
    "vhdr points": (files.brainvision, lambda path: swap(path, b"ts=1000", b"ts=9000000000")),
    "vhdr channels": (files.brainvision, lambda path: swap(path, b"els=3", b"els=900000000")),
    "fif tag": (files.fif, lambda path: patch(path, 44, b"\x7f\xff\xff\xff")),
    "lay channels": (files.persyst, lambda path: swap(path, b"Count=3", b"Count=900000000")),
    "lay header": (files.persyst, lambda path: swap(path, b"Length=6", b"Length=900000000")),
    "set points": (files.eeglab, lambda path: files.eeglab(path.parent, pnts=9e9)),
    "set channels": (files.eeglab, lambda p: files.eeglab(p.parent, data=MICROVOLTS, nbchan=9e9)),
    "mat variable": (files.fieldtrip, lambda path: patch(path, 132, b"\xff\xff\xff\x7f")),
    "ncs samples": (files.neuralynx, lambda path: patch(path / "A1.ncs", 16400, b"\xff" * 4)),
    "ncs time": (files.neuralynx, lambda path: patch(path / "A1.ncs", 16384 + 1044 + 7, b"\1")),
    "nsx channels": (files.blackrock, lambda path: patch(path, 310, b"\xff\xff\xff\x7f")),
    "nsx samples": (files.blackrock, lambda path: patch(path, 517, b"\xff\xff\xff\x7f")),
    "nihon length": (files.nihon_kohden, lambda path: patch(path, 0x181A, b"\xff\xff\xff\x00")),
    "trc channels": (files.micromed, lambda path: patch(path, 142, b"\xff\xff")),
    "trc excerpt": (files.micromed, lambda p: files.micromed(p.parent, [1, 0, 2**32 - 1, 500])),
}


@pytest.mark.parametrize("case", PROMISES)
def test_a_header_that_promises_too_much(case, tmp_path):
    write, spoil = PROMISES[case]
    path = write(tmp_path)
    spoil(path)
    refusal(path)


@pytest.mark.parametrize("write", [files.edf, files.brainvision, files.persyst, files.neuralynx])
def test_a_file_that_goes_after_it_was_opened(write, tmp_path):
    recording = read(path := write(tmp_path))
    samples_file(path).unlink()
    with pytest.raises(nd.NeurodynError):
        recording["signal"].load()


def test_content_wins_over_the_suffix(tmp_path):
    assert read(files.edf(tmp_path).rename(tmp_path / "rec.eeg")).attrs["format"] == "EDF"
    with pytest.raises(nd.NeurodynError, match="its name says EDF"):
        nd.read(files.persyst(tmp_path).rename(tmp_path / "rec.edf"))


def test_a_long_file_is_not_read(tmp_path):
    path = files.persyst(tmp_path)
    swap(path, b"WaveformCount=3", b"WaveformCount=300")
    swap(path, b"[Comments]", b"".join(b"C%d=%d\n" % (i, i) for i in range(4, 301)) + b"[Comments]")
    with path.with_suffix(".dat").open("r+b") as stream:
        stream.truncate(6 + 600 * 500_000)
    tracemalloc.start()
    shape, peak = read(path)["signal"].shape, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shape == (300, 500_000)
    assert peak < 30e6
