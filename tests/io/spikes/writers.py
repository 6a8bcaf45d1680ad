"""Small files in the layouts that the formats' specifications give."""

import struct

import numpy as np

import neurodyn as nd


def trains(recording):
    """Each unit's spike times, by name."""
    times, owners = recording["spike_time"].values, recording["spike_channel"].values
    names = recording["channel"].values.tolist()
    return {name: times[owners == index].tolist() for index, name in enumerate(names)}


def marks(recording):
    names = recording["channel"].values.tolist()
    return dict(zip(names, recording["quality"].values.tolist(), strict=True))


def rates(recording, event, window, width=1):
    return nd.firing_rate(recording, event, window, width=width, step=width).values


def patch(path, offset, layout, *values):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, offset, *values)
    path.write_bytes(content)


def write_phy(folder, samples=(100, 200, 300, 400), clusters=(5, 2, 9, 5), **files):
    folder.mkdir(exist_ok=True)
    np.save(folder / "spike_times.npy", np.array(samples, np.uint64))
    np.save(folder / "spike_clusters.npy", np.array(clusters, np.int32))
    (folder / "params.py").write_text("dtype = 'int16'\nsample_rate = 1000.\n")
    for name, text in files.items():
        (folder / f"{name}.tsv").write_text(text)
    return folder


def write_klusters(folder, base="rat"):
    (folder / f"{base}.res.1").write_text("1000\n2000\n3000\n14000\n")
    (folder / f"{base}.clu.1").write_text("3\n0\n2\n1\n2\n")
    rate = "<acquisitionSystem><samplingRate>20000</samplingRate></acquisitionSystem>"
    (folder / f"{base}.xml").write_text(f"<parameters>{rate}</parameters>")
    return folder


def write_blackrock(path, packets, *, version=(2, 3), rate=30000, labels=None):
    """``packets`` are (tick, packet id, the bytes that follow)."""
    size, labels = 112, labels or {}
    electrodes = sorted({number for _, number, _ in packets if 0 < number <= 2048})
    extended = [
        struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", number, 1, 1, 250, 0, 0, -99, 2, 2, 48)
        for number in electrodes
    ]
    extended += [struct.pack("<8sH16s6x", b"NEUEVLBL", n, text) for n, text in labels.items()]
    magic, clock = (b"BREVENTS", "Q") if version[0] == 3 else (b"NEURALEV", "I")
    sizes = (336 + 32 * len(extended), size, rate, 30000)
    date = (2020, 1, 3, 1, 0, 0, 0, 0)
    header = struct.pack(
        "<8sBBH4I8H32s256sI", magic, *version, 1, *sizes, *date, b"test", b"Jane Roe", len(extended)
    )
    body = [
        (struct.pack(f"<{clock}H", tick, number) + rest).ljust(size, b"\0")
        for tick, number, rest in packets
    ]
    path.write_bytes(b"".join([header, *extended, *body]))
    return path


def write_spike2(path, spikes, signal_starts):
    """A WaveMark channel of (ms, code), beside a signal with a second of samples at each start."""
    marks = b"".join(struct.pack("<iB3x4x", *spike) for spike in spikes)
    channels = [
        (b"Unit", 6, 4, [(spikes[0][0], spikes[-1][0], len(spikes), marks)]),
        (b"LFP", 1, 0, [(start, start + 990, 100, bytes(200)) for start in signal_starts]),
    ]
    head = struct.pack("<h10s8xh8xh12xd", 6, b"(C) CED 87", 1000, 2, 1e-6).ljust(512, b"\0")
    body, position = b"", 1024
    for title, kind, extra, blocks in channels:
        name = bytes([len(title)]) + title
        layout = "<6xi4xhh84xi2x10s4xBxf12x"
        head += struct.pack(layout, position, len(blocks), extra, 10, name, kind, 1.0)
        for index, (start, stop, items, data) in enumerate(blocks, 1):
            position += 512
            following = position if index < len(blocks) else -1
            block = struct.pack("<4xiii2xh", following, start, stop, items) + data
            body += block.ljust(512, b"\0")
    path.write_bytes(head.ljust(1024, b"\0") + body)
    return path


def _neuralynx(path, kind, size, records):
    lines = [
        "######## Neuralynx Data File Header",
        f"-FileType {kind}",
        f"-RecordSize {size}",
        "-TimeCreated 2020/01/01 00:00:00",
        "-TimeClosed 2020/01/01 00:01:00",
        '-ApplicationName Cheetah "6.3.2 "',
        f"-AcqEntName {path.stem}",
    ]
    if kind == "Spike":
        wires = (size - 48) // 64
        lines += ["-SamplingFrequency 32000", "-InputInverted False"]
        lines += [f"-ADChannel {' '.join(map(str, range(wires)))}", "-ADBitVolts" + " 1e-8" * wires]
    header = "\r\n".join([*lines, ""]).encode().ljust(16384, b"\0")
    path.write_bytes(header + b"".join(record.ljust(size, b"\0") for record in records))
    return path


def write_neuralynx_spikes(path, spikes):
    """``spikes`` are (microseconds, cell number)."""
    size = 48 + 64 * {".nse": 1, ".nst": 2, ".ntt": 4}[path.suffix]
    return _neuralynx(path, "Spike", size, [struct.pack("<QII", t, 7, cell) for t, cell in spikes])


def write_neuralynx_events(path, events):
    """``events`` are (microseconds, TTL value, text)."""
    records = [struct.pack("<6xQ2xH38x128s", *event) for event in events]
    return _neuralynx(path, "Event", 184, records)
