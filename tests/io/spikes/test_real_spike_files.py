import shutil
import tracemalloc

import numpy as np
import pytest
from neo import rawio
from numpy.testing import assert_allclose, assert_array_equal

import neurodyn as nd
from neurodyn.core.recording import intervals_of, table_along
from neurodyn.io.spikes.from_neo import neo_events
from neurodyn.io.spikes.quality import select_units
from tests.io.spikes.writers import marks, patch, trains

PLX, PLX_WITH_LFP = "plexon/opx141spkOnly004.plx", "plexon/16sp_lfp_with_2coords.plx"
NEX, SMR = "neuroexplorer/File_neuroexplorer_2.nex", "spike2/Extracellular_Spikes.smr"


@pytest.mark.parametrize(
    ("name", "reader", "n_unsorted"),
    [
        (PLX, rawio.PlexonRawIO, 6),
        (PLX_WITH_LFP, rawio.PlexonRawIO, 8),
        (NEX, rawio.NeuroExplorerRawIO, 0),
        (SMR, rawio.Spike2RawIO, 1),
        ("phy/template", rawio.PhyRawIO, 0),
    ],
)
def test_every_spike_time_equals_neos(formats, expected, name, reader, n_unsorted):
    recording = nd.read(formats / name, kind="spikes")
    assert recording.sizes["channel"] == expected[name]["n_units"]
    assert recording.sizes["spike"] == expected[name]["n_spikes"]
    assert (recording["quality"] == "unsorted").sum() == n_unsorted
    theirs = reader(str(formats / name))
    theirs.parse_header()
    for index, times in enumerate(trains(recording).values()):
        ticks = theirs.get_spike_timestamps(0, 0, index)
        assert_allclose(times, theirs.rescale_spike_timestamp(ticks, "float64").ravel(), rtol=1e-14)


def test_kilosort(formats, expected):
    folder, wanted = formats / "phy/kilosort", expected["phy/kilosort"]
    recording = nd.read(folder)
    assert list(marks(recording).values()) == ["mua"] * wanted["n_units"]
    assert recording.sizes["spike"] == wanted["n_spikes"]
    assert recording["spike_time"].max() == pytest.approx(wanted["last_spike_s"], abs=1e-4)
    assert_array_equal(recording["spike_channel"], np.load(folder / "spike_clusters.npy").ravel())


def test_phy_has_one_good_cluster(formats):
    assert list(marks(select_units(nd.read(formats / "phy/template"), "good"))) == ["4"]


def test_klusters(formats, expected):
    recording = nd.read(formats / "klusters")
    units = select_units(recording, "unlabelled")
    assert units.sizes["channel"] == expected["klusters"]["n_units"]
    assert units.sizes["spike"] == expected["klusters"]["n_spikes"]
    samples, clusters = (
        np.loadtxt(formats / f"klusters/A2929-200711.{kind}.2") for kind in ("res", "clu")
    )
    assert_array_equal(trains(recording)["shank2#5"], samples[clusters[1:] == 5] / 20000)


def test_plexons_events_equal_neos(formats):
    recording = nd.read(formats / PLX_WITH_LFP, kind="spikes")
    assert (recording["source"] == "Strobed").sum() == 1924
    reader = rawio.PlexonRawIO(str(formats / PLX_WITH_LFP), progress_bar=False)
    reader.parse_header()
    columns = ["onset", "source", "label"]
    ours, theirs = table_along(recording, "event"), neo_events(reader)
    assert sorted(ours[columns].values.tolist()) == sorted(theirs[columns].values.tolist())


@pytest.mark.parametrize(("name", "stop"), [(PLX, "Stop"), (NEX, "FrameEnd")])
def test_a_pause_between_frames_is_nan(formats, name, stop):
    recording = nd.read(formats / name)
    assert "gap" in intervals_of(recording)["reason"].tolist()
    rates = nd.firing_rate(recording, stop, (-0.5, 0.5), width=0.5, step=0.5)
    assert rates[..., 0].notnull().all()
    assert rates[..., 1].isnull().all()


def test_the_content_tells_the_format_whatever_the_name(formats, tmp_path):
    shutil.copyfile(formats / SMR, tmp_path / "session.plx")
    assert nd.read(tmp_path / "session.plx", kind="spikes").format == "Spike2"


@pytest.mark.parametrize("name", [PLX, PLX_WITH_LFP, NEX, SMR])
@pytest.mark.parametrize("share", [0, 0.0001, 0.01, 0.5, 0.85])  # the .smr ends in padding
def test_a_truncated_file_is_refused(formats, tmp_path, name, share):
    content, path = (formats / name).read_bytes(), tmp_path / f"cut{name[-4:]}"
    path.write_bytes(content[: int(len(content) * share)])
    with pytest.raises(nd.NeurodynError, match=r"cut\..*(truncated|empty)"):
        nd.read(path)


def test_plexon_cut_between_two_blocks_is_refused(formats, tmp_path):
    theirs = rawio.PlexonRawIO(str(formats / PLX), progress_bar=False)
    theirs.parse_header()
    block_start = theirs._data_blocks[1][1]["pos"][500] - 16
    (tmp_path / "cut.plx").write_bytes((formats / PLX).read_bytes()[:block_start])
    with pytest.raises(nd.NeurodynError, match="lists 7,664 spikes"):
        nd.read(tmp_path / "cut.plx")


@pytest.mark.parametrize(
    ("name", "offset", "layout", "value"),
    [
        (PLX, 140, "<i", 2**31 - 1),  # channels
        (PLX, 136, "<i", 0),  # rate
        (NEX, 280, "<i", 2**31 - 1),  # variables
        (NEX, 544 + 76, "<i", 2**31 - 1),  # spikes of the first
        (NEX, 544 + 76, "<i", -1),
        (SMR, 30, "<h", 2**15 - 1),  # channels
        (SMR, 512 + 14, "<h", 2**15 - 1),  # blocks of the first
        (SMR, 20, "<h", 0),  # length of a tick
    ],
)
def test_a_header_that_promises_too_much_costs_no_memory(
    formats, tmp_path, name, offset, layout, value
):
    nd.read(formats / SMR)  # so that imports are not counted
    path = tmp_path / f"bad{name[-4:]}"
    shutil.copyfile(formats / name, path)
    patch(path, offset, layout, value)
    tracemalloc.start()
    try:
        with pytest.raises(nd.NeurodynError, match=r"bad\..*damaged"):
            nd.read(path, kind="spikes")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
