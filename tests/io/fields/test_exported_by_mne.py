import mne
import pytest

import neurodyn as nd
from neurodyn.core.recording import intervals_of
from tests.io.field_files import MICROVOLTS, edf_signal, write_edf


@pytest.fixture
def raw(rng):
    info = mne.create_info(["A1", "A2"], 100, "seeg")
    raw = mne.io.RawArray(rng.normal(0, 1e-5, (2, 500)), info, verbose="error")
    owners = [["A1", "A2"], ["A2"]]
    return raw.set_annotations(mne.Annotations([1, 2], [0, 1], ["cue", "BAD_pop"], ch_names=owners))


@pytest.mark.parametrize(("typed", "name"), [(False, "A2"), (True, "SEEG A2")])
def test_annotations_of_certain_channels_in_an_edf(raw, tmp_path, typed, name):
    raw.export(tmp_path / "a.edf", add_ch_type=typed, verbose="error")
    recording = nd.read(tmp_path / "a.edf")
    assert list(recording["label"]) == ["cue"]
    assert intervals_of(recording).to_numpy().tolist() == [[2, 3, name, "BAD_pop"]]


def test_a_bad_span_in_brainvision(raw, tmp_path):
    raw.export(tmp_path / "a.vhdr", verbose="error")
    spans = intervals_of(nd.read(tmp_path / "a.vhdr"))
    assert spans[["start", "stop"]].drop_duplicates().to_numpy().tolist() == [[2, 3]]


def test_a_file_of_annotations_is_not_called_damaged(raw, tmp_path):
    raw.annotations.save(tmp_path / "a-annot.fif")
    with pytest.raises(nd.NeurodynError, match="If it holds annotations"):
        nd.read(raw, events=tmp_path / "a-annot.fif")


def test_names_tell_contacts_from_other_inputs(tmp_path):
    signals = [edf_signal(MICROVOLTS[0], name) for name in ("AIR1", "MIC1", "Audio", "Sync 1")]
    types = nd.read(write_edf(tmp_path / "a.edf", signals))["channel_type"]
    assert list(types.values) == ["field", "field", "misc", "misc"]


def test_saving_never_replaces_a_recording(raw, tmp_path):
    raw.export(path := tmp_path / "a.edf", verbose="error")
    before = path.read_bytes()
    with pytest.raises(nd.NeurodynError, match="would be lost"):
        nd.save(nd.read(path), path)
    assert path.read_bytes() == before
