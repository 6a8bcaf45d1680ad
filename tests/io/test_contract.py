"""Every sample file against what a reference reader made of it, and the caveats on that."""

import json
import pickle
import shutil

import numpy as np
import pytest

import neurodyn as nd
from neurodyn.core.recording import intervals_of
from neurodyn.io.describe import describe
from tests.io.field_files import read

FOLDERS = (
    *("bids", "blackrock", "brainvision", "edf", "eeglab", "fieldtrip", "fif", "klusters"),
    *("matlab", "neuralynx", "neuroexplorer", "nihon-kohden", "nwb", "persyst", "phy", "plexon"),
    "spike2",
)
OPTIONS = {
    "matlab/spikes.mat": {"layout": "nested-cells"},
    "nwb/example_ecephys.nwb": {"kind": "fields"},
}
KNOWN_KEYS = {
    *("n_channels", "sfreq", "n_samples", "n_trials", "n_events", "first_channels", "unit"),
    *("ch0_mean", "ch0_std", "read_with", "caveat", "channels_per_native_rate"),
    *("n_units", "n_spikes", "last_spike_s"),
}


def test_the_contract_leaves_nothing_out(formats, expected):
    assert {folder.name for folder in formats.iterdir() if folder.is_dir()} == set(FOLDERS)
    assert {key for entry in expected.values() for key in entry} <= KNOWN_KEYS


@pytest.mark.parametrize("folder", FOLDERS)
def test_contract(folder, formats, expected, subtests):
    names = [name for name in expected if name.split("/")[0] == folder]
    assert names
    for name in names:
        with subtests.test(name):
            path, options = formats / name, OPTIONS.get(name, {})
            recording = nd.validate(read(path, **options))
            assert recording.attrs["history"][-1]["step"] == "read"
            assert str(formats) not in json.dumps(recording.attrs)
            assert pickle.loads(pickle.dumps(recording)).identical(recording)
            if "n_units" in expected[name]:
                check_spikes(recording, expected[name], name)
            elif name == "nwb/example_ecephys.nwb":
                assert recording["signal"].shape == (2, 3052)
                assert recording.attrs["sfreq"] == pytest.approx(3051.75, abs=0.01)
            else:
                check_fields(recording, expected[name], path)


def check_fields(recording, entry, path):
    assert recording.attrs["sfreq"] == entry["sfreq"]
    assert recording.attrs["unit"] == ("V" if entry["unit"] == "V" else "unknown")
    spans = intervals_of(recording)
    gaps = spans[spans["reason"] == "gap"]
    missing = round((gaps["stop"] - gaps["start"]).sum() * entry["sfreq"])
    values = recording["signal"].isel(channel=0).values
    assert np.isnan(values).sum() == missing
    # MNE fills Blackrock's pause with zeros. The other figures are of the stored samples alone.
    filled = path.name == "test_BRSMPGRP_raw.ns3"
    assert recording.sizes["time"] - missing * (not filled) == np.max(entry["n_samples"])
    assert recording.sizes.get("trial", 1) == entry.get("n_trials", 1)
    check_events(recording, entry, path, marked=filled + (spans["reason"] == "join").sum())
    if "channels_per_native_rate" in entry:
        check_rates(recording, entry, path)
        return
    assert recording.sizes["channel"] == entry["n_channels"]
    assert list(recording["channel"].values[:4]) == entry["first_channels"]
    values = np.nan_to_num(values) if filled else values[~np.isnan(values)]
    assert values.mean(dtype=float) == pytest.approx(entry["ch0_mean"], abs=1e-6 * entry["ch0_std"])
    assert values.std(dtype=float) == pytest.approx(entry["ch0_std"], rel=1e-6, abs=0)


def check_events(recording, entry, path, marked):
    """MNE counts pauses as events, and leaves out the events that lie beyond the signal."""
    if "n_events" not in entry or "trial" in recording.dims:
        assert "n_events" not in entry or (recording["label"] != "").sum() == entry["n_events"]
        return
    onsets = recording["onset"].values if "event" in recording.dims else np.empty(0)
    if path.suffix == ".ncs":
        # The reference read this file without the Events.nev beside it.
        assert set(recording["label"].values) == {"Starting Recording", "Stopping Recording"}
        return
    assert (onsets <= recording["time"].values[-1]).sum() + marked == entry["n_events"]


def check_rates(recording, entry, path):
    """The reference resampled every channel, so only counts and names can be compared."""
    others = [dropped["name"] for dropped in recording.attrs["dropped"]]
    assert recording.sizes["channel"] + len(others) == entry["n_channels"]
    assert set(entry["first_channels"]) <= {*others, *recording["channel"].values}
    for rate, count in entry["channels_per_native_rate"].items():
        own = read(path, sfreq=float(rate))
        assert own["signal"].shape == (count, entry["n_samples"] * float(rate) / entry["sfreq"])


def check_spikes(recording, entry, name):
    quality = recording["quality"].values
    if name == "klusters":
        recording = nd.select_channels(
            recording, recording["channel"].values[~np.isin(quality, ["noise", "mua"])]
        )
    assert recording.sizes["channel"] == entry["n_units"]
    assert recording.sizes["spike"] == entry["n_spikes"]
    assert recording.sizes.get("event") == entry.get("n_trials", recording.sizes.get("event"))
    if "last_spike_s" in entry:
        assert recording["spike_time"].max() == pytest.approx(entry["last_spike_s"], abs=1e-4)
    marked = {
        "phy/kilosort": ("mua", 8),
        "phy/template": ("good", 1),
        "plexon/opx141spkOnly004.plx": ("unsorted", 6),
        "plexon/16sp_lfp_with_2coords.plx": ("unsorted", 8),
    }
    if name in marked:
        assert (quality == marked[name][0]).sum() == marked[name][1]
    if "obs_intervals" in entry.get("caveat", ""):
        assert len(intervals_of(recording))
    if "strobed" in entry.get("caveat", ""):
        assert (recording["source"] == "Strobed").sum() == 1924
        assert any('kind="fields"' in note for note in recording.attrs["notes"])


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_other_file_is_described_or_clearly_refused(folder, formats, expected):
    for path in [formats / folder, *sorted((formats / folder).rglob("*"))]:
        if path.relative_to(formats).as_posix() in expected:
            continue
        try:
            assert path.name in describe(path)
        except nd.NeurodynError as error:
            refusal = str(error)
            assert path.stem in refusal or path.parent.name in refusal
            assert "Error)" not in refusal


def test_stubs_and_files_of_annotations_are_refused(formats):
    stubs = list((formats / "bids" / "sidecars-only").rglob("*.vhdr"))
    assert len(stubs) == 5
    for stub in stubs:
        with pytest.raises(nd.NeurodynError, match=r"RecordingDuration|holds no samples"):
            nd.read(stub)
    with pytest.raises(nd.NeurodynError, match="Give it as events="):
        nd.read(formats / "edf" / "SC4001EC-Hypnogram.edf")


def test_real_sidecars_describe_a_signal_of_their_length(formats, tmp_path):
    tree = tmp_path / "tree"
    shutil.copytree(
        formats / "bids/sidecars-only/ieeg_motorMiller2007", tree, copy_function=shutil.copyfile
    )
    with next(tree.glob("sub-bp/*/*/*.eeg")).open("r+b") as stub:
        stub.truncate(47 * 4 * 376_400)
    recording = nd.read(tree / "sub-bp")
    assert set(recording["channel_type"].values) == {"ecog"}
    assert recording["x"].sel(channel="2") == pytest.approx(-0.0442194575)
    assert (recording["onset"][0], recording["label"][0]) == (10.161, "hand_cue")


def test_nihon_kohden_and_its_own_edf_export_agree(formats):
    native, exported = (read(formats / f"nihon-kohden/MB0400FU.{end}") for end in ("EEG", "EDF"))
    np.testing.assert_allclose(native["signal"][:23], exported["signal"][:23], atol=2e-7)
    for recording in (native, exported):
        assert recording["onset"][recording["label"] == "A1+A2 OFF"] == pytest.approx(1.14)


@pytest.mark.parametrize("name", ["test.edf", "test.bdf", "subsecond_starttime.edf"])
def test_edf_equals_mne_on_every_channel(formats, name):
    import mne

    recording, raw = read(formats / "edf" / name), mne.io.read_raw(formats / "edf" / name)
    rows = np.flatnonzero(recording["channel_type"] != "stim")
    np.testing.assert_allclose(recording["signal"][rows], raw.get_data(rows), atol=1e-12)
    np.testing.assert_allclose(recording.get("onset", []), raw.annotations.onset, atol=1e-6)


def test_real_triggers_equal_those_that_mne_finds(formats):
    import mne

    path = formats / "edf" / "test_bdf_stim_channel.bdf"
    events, recording = mne.find_events(mne.io.read_raw(path)), nd.read(path, trigger="Status")
    np.testing.assert_allclose(recording["onset"] * 500, events[:, 0])
    assert list(recording["label"].values) == list(map(str, events[:, 2]))


def test_real_runs_with_brackets_in_their_names(real_data):
    import mne

    runs = sorted((real_data / "fields/ssvep/subject01").glob("*_raw.fif"))
    tables = [run.with_name(run.name.replace("_raw", "-eve")) for run in runs]
    raws = [mne.io.read_raw(run) for run in runs]
    _, events = mne.concatenate_raws(raws, events_list=[mne.read_events(t) for t in tables])
    for recording in (read(runs), read(runs, events=tables)):
        np.testing.assert_allclose(recording["onset"] * 256, events[:, 0])


def test_fields_beside_spikes(formats):
    fields = read(formats / "plexon/16sp_lfp_with_2coords.plx", kind="fields")
    assert (fields.sizes["channel"], fields.attrs["sfreq"], fields.attrs["unit"]) == (16, 1000, "V")
    with pytest.raises(nd.NeurodynError, match="no sampled signal"):
        nd.read(formats / "spike2/Extracellular_Spikes.smr", kind="fields")
