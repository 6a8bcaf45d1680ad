import struct

import numpy as np
import pytest
from neo.rawio import BlackrockRawIO, NeuralynxRawIO
from numpy.testing import assert_allclose, assert_array_equal

import neurodyn as nd
from neurodyn.core.recording import intervals_of
from neurodyn.io.spikes.from_neo import spikes_from_rawio
from tests.io.spikes.writers import (
    marks,
    patch,
    rates,
    trains,
    write_blackrock,
    write_neuralynx_events,
    write_neuralynx_spikes,
    write_spike2,
)

PACKETS = [
    (3000, 1, b"\x00"),
    (6000, 0, struct.pack("<BxH", 1, 42)),
    (9000, 1, b"\x02"),
    (12000, 96, b"\xff"),
    (15000, 0xFFFF, struct.pack("<BB4x", 0, 0) + b"reward"),
    (18000, 0, struct.pack("<BxH", 129, 7)),
    (30000, 1, b"\x02"),
]
START = 1_600_000_000_000_000


@pytest.mark.parametrize("version", [(2, 3), (3, 0)])
def test_blackrock_spikes_and_events_agree_with_neo(tmp_path, version):
    path = write_blackrock(tmp_path / "a.nev", PACKETS, version=version)
    recording = nd.read(path)
    assert trains(recording) == {"ch1#0": [0.1], "ch1#2": [0.3, 1.0], "ch96#255": [0.4]}
    assert list(marks(recording).values()) == ["unsorted", "unlabelled", "noise"]
    assert recording["label"].values.tolist() == ["42", "reward", "7"]
    assert recording["source"].values.tolist() == ["digital", "comment", "serial"]
    assert "Roe" not in repr(recording.attrs)

    rawio = BlackrockRawIO(str(path))
    rawio.parse_header()
    theirs = spikes_from_rawio(rawio, path)
    assert trains(theirs) == trains(recording)
    assert_array_equal(theirs["onset"], recording["onset"])
    assert_array_equal(theirs["label"], recording["label"])


def test_blackrock_keeps_high_electrodes_labels_and_packets_out_of_order(tmp_path):
    packets = [(3000, 300, b"\x01"), (2970, 2, b"\x01"), (0xFFFFFFFF, 5, b"\x01")]
    path = write_blackrock(tmp_path / "a.nev", packets, version=(2, 2), labels={2: b"M1-2\0x"})
    assert trains(nd.read(path)) == {"M1-2#1": [0.099], "ch300#1": [0.1]}


def test_blackrock_calendar_times_count_from_the_first_packet(tmp_path):
    packets = [(START * 1000 + tick, 1, b"\x01") for tick in (0, 1_000_001)]
    path = write_blackrock(tmp_path / "a.nev", packets, version=(3, 0), rate=10**9)
    with pytest.warns(nd.NeurodynWarning, match="first packet"):
        assert trains(nd.read(path)) == {"ch1#1": [0, 0.001000001]}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-5]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:100]), "truncated"),
        (lambda path: patch(path, 332, "<I", 2**31), "do not add up"),
        (lambda path: patch(path, 16, "<I", 0), "do not add up"),
        (lambda path: patch(path, 20, "<I", 0), "rate of 0"),
        (lambda path: write_blackrock(path, PACKETS[1:2]), "no spikes"),
        (lambda path: write_blackrock(path, [(10**6, 1, b""), *PACKETS]), "clock restarts"),
    ],
)
def test_a_spoilt_blackrock_file_gives_one_clear_error(tmp_path, spoil, message):
    spoil(path := write_blackrock(tmp_path / "a.nev", PACKETS))
    with pytest.raises(nd.NeurodynError, match=f"a.nev: .*{message}"):
        nd.read(path)


@pytest.fixture
def session(tmp_path):
    spikes = [(START + 500_000, 0), (START + 1_500_000, 3), (START + 3_250_000, 3)]
    write_neuralynx_spikes(tmp_path / "TT1.ntt", spikes)
    write_neuralynx_spikes(tmp_path / "SE2.nse", [(START + 750_000, 1)])
    texts = [b"Starting Recording", b"cue", b"Stopping Recording"]
    events = [(START + second * 10**6, 4, texts[i]) for second, i in enumerate([0, 1, 2, 0, 2])]
    write_neuralynx_events(tmp_path / "Events.nev", events)
    return tmp_path


def test_neuralynx_spikes_agree_with_neo(session):
    ours = trains(nd.read(session))
    assert ours == {"SE2#1": [0.75], "TT1#0": [0.5], "TT1#3": [1.5, 3.25]}
    rawio = NeuralynxRawIO(str(session))
    rawio.parse_header()
    theirs = {
        tuple(rawio.rescale_spike_timestamp(rawio.get_spike_timestamps(0, 0, index), "float64"))
        for index in range(rawio.spike_channels_count())
    }
    assert theirs == set(map(tuple, ours.values()))


def test_a_neuralynx_file_keeps_its_sessions_clock_and_pauses(session):
    recording = nd.read(session / "TT1.ntt")
    assert marks(recording) == {"TT1#0": "unsorted", "TT1#3": "unlabelled"}
    with pytest.warns(nd.NeurodynWarning, match="not observed"):
        assert_array_equal(rates(recording, "cue", (-1, 4))[0, 1], [0, 1, np.nan, 1, np.nan])


def test_neuralynx_stereotrodes_and_empty_files(session):
    write_neuralynx_spikes(session / "ST3.nst", [(START + 1, 2), (START + 2, 2)])
    write_neuralynx_spikes(session / "TT4.ntt", [])
    recording = nd.read(session)
    assert trains(recording)["ST3#2"] == [1e-6, 2e-6]
    assert "No spikes in TT4.ntt." in recording.notes


def test_neuralynx_spikes_share_the_clock_of_real_signals(tmp_path, real_data):
    for name in ("LAHC1.ncs", "Events.nev"):
        (tmp_path / name).symlink_to(real_data / "formats" / "neuralynx" / name)
    first_sample = int(np.fromfile(tmp_path / "LAHC1.ncs", "<u8", 1, offset=16384)[0])
    path = write_neuralynx_spikes(tmp_path / "TT1.ntt", [(first_sample + 10**6, 1)])
    spikes, fields = nd.read(path), nd.read(tmp_path / "LAHC1.ncs")
    assert trains(spikes) == {"TT1#1": [1.0]}
    assert_allclose(spikes["onset"], fields["onset"], atol=1e-6)


def test_a_lone_neuralynx_file_warns_of_its_origin(session):
    (session / "Events.nev").unlink()
    with pytest.warns(nd.NeurodynWarning, match="0 s is the first spike"):
        assert trains(nd.read(session / "SE2.nse")) == {"SE2#1": [0]}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-5]), "TT1.ntt.*truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "TT1.ntt.*truncated"),
        (lambda path: path.write_bytes(bytes(20000)), "no Neuralynx header"),
        (lambda path: path.rename(path.with_suffix(".nse")), "its own extension"),
    ],
)
def test_a_spoilt_neuralynx_file_gives_one_clear_error(session, spoil, message):
    spoil(session / "TT1.ntt")
    with pytest.raises(nd.NeurodynError, match=message):
        nd.read(session)


def test_spike2_keeps_the_spikes_that_fall_between_its_signals_segments(tmp_path):
    spikes = [(500, 1), (1500, 1), (2500, 0), (4500, 1), (6000, 1)]
    recording = nd.read(write_spike2(tmp_path / "a.smr", spikes, [0, 2000, 4000]), kind="spikes")
    assert_allclose(trains(recording)["Unit#1"], [0.5, 1.5, 4.5, 6])
    gaps = intervals_of(recording).query("reason == 'gap'")
    assert_allclose(gaps[["start", "stop"]], [[2.99, 4]])


def test_a_newer_container_gets_advice(tmp_path):
    (tmp_path / "a.nex5").write_bytes(b"NEX5" + bytes(600))
    with pytest.raises(nd.NeurodynError, match=r"Export it as \.nex"):
        nd.read(tmp_path / "a.nex5")
