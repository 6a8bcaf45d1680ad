import numpy as np
import pytest

import neurodyn as nd
from neurodyn.io.spikes.quality import select_units
from tests.io.spikes.writers import marks, trains, write_klusters, write_phy

KILOSORT = "cluster_id\tKSLabel\n2\tgood\n5\tmua\n9\tgood\n"


def test_good_gives_the_curated_cluster_alone(tmp_path):
    curation = "cluster_id\tgroup\n5\tgood\n2\tnoise\n77\tgood\n"
    recording = nd.read(write_phy(tmp_path, cluster_group=curation, cluster_KSLabel=KILOSORT))
    assert marks(recording) == {"2": "noise", "5": "good", "9": "unlabelled"}
    assert recording["KSLabel"].values.tolist() == ["good", "mua", "good"]
    assert trains(select_units(recording, "good")) == {"5": [0.1, 0.4]}


@pytest.mark.parametrize(
    "files",
    [
        {"cluster_group": KILOSORT},
        {"cluster_group": "cluster_id\tgroup\n", "cluster_KSLabel": KILOSORT},
        {"cluster_group": "cluster_id\tgroup\n2\tunsorted\n", "cluster_KSLabel": KILOSORT},
    ],
)
def test_without_curation_the_marks_are_kilosorts(tmp_path, files):
    recording = nd.read(write_phy(tmp_path, **files))
    assert marks(recording) == {"2": "good", "5": "mua", "9": "good"}
    assert "Kilosort's own" in recording.notes[0]


def test_cluster_info_adds_columns_but_does_not_overrule_the_curation(tmp_path):
    info = "id\tdepth\tgroup\n9\t30\tgood\n2\t10\tgood\n5\t20\t\n"
    write_phy(tmp_path, cluster_info=info, cluster_group="cluster_id\tgroup\n2\tdrift\n9\tmua\n")
    recording = nd.read(tmp_path / "params.py")
    assert recording["depth"].values.tolist() == [10, 20, 30]
    assert marks(recording) == {"2": "unlabelled", "5": "unlabelled", "9": "mua"}
    assert recording["file_group"].values.tolist() == ["drift", "", "mua"]


def test_params_are_parsed_and_never_run(tmp_path):
    params, witness = write_phy(tmp_path) / "params.py", tmp_path / "ran"
    code = f"open({str(witness)!r}, 'w')"
    params.write_text(f"{code}\r\ndat_path = 'C:\\Users\\x.dat'\r\nsample_rate = 2e3  # Hz\r\n")
    assert trains(nd.read(tmp_path))["2"] == [0.1]
    params.write_text(f"sample_rate = {code} and 2000\n")
    with pytest.raises(nd.NeurodynError, match="plain number"):
        nd.read(tmp_path)
    assert not witness.exists()


def test_sfreq_stands_in_for_missing_params_but_cannot_contradict_them(tmp_path):
    with pytest.raises(nd.NeurodynError, match="1000 Hz"):
        nd.read(write_phy(tmp_path), sfreq=100)
    (tmp_path / "params.py").unlink()
    assert trains(nd.read(tmp_path, sfreq=100))["2"] == [2]


def test_templates_stand_in_for_clusters_with_a_warning(tmp_path):
    (write_phy(tmp_path) / "spike_clusters.npy").rename(tmp_path / "spike_templates.npy")
    with pytest.warns(nd.NeurodynWarning, match="templates"):
        assert list(trains(nd.read(tmp_path))) == ["2", "5", "9"]


def huge_header(path):
    with path.open("wb") as stream:
        header = {"descr": "<u8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(stream, header)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("params.py", lambda path: path.unlink(), "params.py is missing"),
        ("spike_times.npy", lambda path: path.unlink(), "spike_times.npy is missing"),
        ("spike_clusters.npy", lambda path: path.unlink(), "spike_clusters.npy is missing"),
        ("spike_times.npy", huge_header, "spike_times.npy.*truncated"),
        ("spike_times.npy", lambda path: path.write_bytes(b""), "spike_times.npy.*truncated"),
        ("spike_times.npy", lambda path: path.write_bytes(path.read_bytes()[:-3]), "truncated"),
        ("spike_times.npy", lambda path: np.save(path, [0.1, 0.2, 0.3, 0.4]), "whole number"),
        ("spike_times.npy", lambda path: np.save(path, np.array([{}] * 4)), "Python objects"),
        ("spike_clusters.npy", lambda path: np.save(path, [1, 2]), "2 of 4 spikes"),
        ("cluster_group.tsv", lambda path: path.write_text("a\tb\n1\t2\n"), "cluster_id"),
    ],
)
def test_a_spoilt_phy_folder_gives_one_clear_error(tmp_path, name, spoil, message):
    spoil(write_phy(tmp_path) / name)
    with pytest.raises(nd.NeurodynError, match=message):
        nd.read(tmp_path)


@pytest.mark.parametrize("entry", ["", "rat.xml", "rat.clu.1", "rat.res.1"])
def test_klusters_marks_clusters_0_and_1(tmp_path, entry):
    recording = nd.read(write_klusters(tmp_path) / entry)
    assert trains(recording) == {"shank1#0": [0.05], "shank1#1": [0.15], "shank1#2": [0.1, 0.7]}
    assert list(marks(recording).values()) == ["noise", "mua", "unlabelled"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("rat.xml", None, "rat.xml is missing"),
        ("rat.clu.1", None, "rat.clu.1 is missing"),
        ("rat.xml", "<parameters><acq", "rat.xml.*truncated"),
        ("rat.clu.1", "3\n0\n2\n", "4 spikes, but rat.clu.1 2"),
        ("rat.res.1", "", "0 spikes"),
        ("rat.res.1", "1000\n2000\n3000\n14", "middle of a number"),
        ("rat.res.1", "1\n2\nx\n4\n", "whole number"),
        ("mouse.res.1", "1\n", "several sessions: mouse, rat"),
    ],
)
def test_a_spoilt_klusters_folder_gives_one_clear_error(tmp_path, name, text, message):
    path = write_klusters(tmp_path) / name
    if text is None:
        path.unlink()
    else:
        path.write_text(text)
    with pytest.raises(nd.NeurodynError, match=message):
        nd.read(tmp_path)
