"""Small recordings in each format, written by the format's own library where there is one.

Every writer takes a folder, stores MICROVOLTS under NAMES at RATE with an event "go" at 1.5 s
where the format has events, plants a patient in the header, and returns the file to read.
"""

import datetime
import struct
import warnings

import edfio
import mne
import numpy as np
import pybv
from scipy.io import savemat

import neurodyn as nd

NAMES, RATE = ["A1", "A2", "B1"], 200
MICROVOLTS = np.random.default_rng(0).integers(-100, 100, (3, 1024)).astype(float)[:, :1000]
SURNAME, BIRTH = "Quixotte", datetime.date(1961, 7, 23)


def read(path, **options):
    """Read where the warnings are not what is being tested."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nd.NeurodynWarning)
        return nd.read(path, **options)


def patch(path, position, content):
    stored = bytearray(path.read_bytes())
    stored[position : position + len(content)] = content
    path.write_bytes(stored)


def swap(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def edf_signal(values, name, unit="uV", rate=RATE):
    """A signal whose whole numbers are stored exactly."""
    return edfio.EdfSignal(
        np.asarray(values, float),
        rate,
        label=name,
        physical_dimension=unit,
        physical_range=(-32768, 32767),
    )


def write_edf(path, signals=None, events=((1.5, None, "go"),)):
    signals = signals or [edf_signal(*pair) for pair in zip(MICROVOLTS, NAMES, strict=True)]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        signals,
        patient=edfio.Patient(name=SURNAME, birthdate=BIRTH),
        annotations=[edfio.EdfAnnotation(*event) for event in events],
    ).write(path)
    return path


def edf(folder):
    return write_edf(folder / "rec.edf")


def bdf(folder):
    limits = {"physical_range": (-(2**23), 2**23 - 1), "physical_dimension": "uV"}
    signals = [
        edfio.BdfSignal(values, RATE, label=name, **limits)
        for values, name in zip(MICROVOLTS, NAMES, strict=True)
    ]
    edfio.Bdf(
        signals,
        patient=edfio.Patient(name=SURNAME, birthdate=BIRTH),
        annotations=[edfio.EdfAnnotation(1.5, None, "go")],
    ).write(folder / "rec.bdf")
    return folder / "rec.bdf"


def brainvision(folder):
    pybv.write_brainvision(
        data=MICROVOLTS * 1e-6,
        sfreq=RATE,
        ch_names=NAMES,
        fname_base="rec",
        folder_out=folder,
        events=[{"onset": 300, "description": "go", "type": "Comment"}],
    )
    header = folder / "rec.vhdr"
    header.write_bytes(header.read_bytes() + f"Patient: {SURNAME} {BIRTH}\n".encode())
    swap(header, b"NumberOfChannels=3", b"NumberOfChannels=3\nDataPoints=1000")
    return header


def raw_array(first_samp=0):
    info = mne.create_info(NAMES, RATE, "seeg")
    info["subject_info"] = {"last_name": SURNAME, "birthday": BIRTH}
    info["description"] = SURNAME
    return mne.io.RawArray(MICROVOLTS * 1e-6, info, first_samp, verbose="error")


def fif(folder):
    raw = raw_array(first_samp=700).set_annotations(mne.Annotations([1.5], [0], ["go"]))
    raw.save(folder / "rec_raw.fif", verbose="error")
    return folder / "rec_raw.fif"


def persyst(folder):
    (folder / "rec.dat").write_bytes(bytes(6) + (MICROVOLTS.T * 2).astype("<i2").tobytes())
    (folder / "rec.lay").write_text(
        f"[FileInfo]\nFile=C:\\data\\rec.dat\nFileType=Interleaved\nSamplingRate={RATE}\n"
        "HeaderLength=6\nCalibration=0.5\nWaveformCount=3\nDataType=0\n"
        f"[Patient]\nLast={SURNAME}\nBirthDate={BIRTH}\n"
        "[ChannelMap]\nB1-Ref=3\nA1-Ref=1\nA2-Ref=2\n[Comments]\n1.500,0,0,65543,go\n"
    )
    return folder / "rec.lay"


def struct_array(**fields):
    rows = list(zip(*fields.values(), strict=True))
    return np.array(rows, dtype=[(name, object) for name in fields])


def cell_array(items):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


def eeglab(folder, **changes):
    (folder / "rec.fdt").write_bytes(MICROVOLTS.T.astype("<f4").tobytes())
    fields = {
        "subject": f"{SURNAME} {BIRTH}",
        "data": "rec.fdt",
        "nbchan": 3.0,
        "pnts": 1000.0,
        "trials": 1.0,
        "srate": float(RATE),
        "xmin": 0.0,
        "chanlocs": struct_array(labels=NAMES),
        "event": struct_array(type=["go"], latency=[301.0], side=["left"]),
    }
    savemat(folder / "rec.set", {"EEG": fields | changes}, appendmat=False)
    return folder / "rec.set"


def fieldtrip(folder, **changes):
    header = {"label": cell_array(NAMES), "chanunit": cell_array(["uV"] * 3)}
    fields = {
        "label": cell_array(NAMES),
        "trial": cell_array([MICROVOLTS]),
        "time": cell_array([np.arange(1000) / RATE]),
        "fsample": float(RATE),
        "hdr": header | {"orig": {"PID": f"{SURNAME} {BIRTH}"}},
    }
    savemat(folder / "rec.mat", {"data": fields | changes}, do_compression=True)
    return folder / "rec.mat"


FIRST_TICK = 1_700_000_000_000_000


def _neuralynx_header(*lines):
    text = "\r\n".join(["######## Neuralynx Data File Header", *lines])
    return f"{text}\r\n-OriginalFileName {SURNAME}_{BIRTH}\r\n".encode().ljust(16384, b"\0")


def write_ncs(path, name, values, *, start=0.0, true_rate=RATE):
    lines = (f"-AcqEntName {name}", f"-SamplingFrequency {RATE}", "-ADBitVolts 0.000001")
    stored = _neuralynx_header(*lines, "-InputInverted True")
    for first in range(0, len(values), 512):
        part = -np.asarray(values[first : first + 512], "<i2")
        tick = FIRST_TICK + round((start + first / true_rate) * 1e6)
        stored += struct.pack("<QIII", tick, 0, RATE, len(part)) + part.tobytes().ljust(1024, b"\0")
    path.write_bytes(stored)
    return path


def neuralynx(folder):
    for values, name in zip(MICROVOLTS, NAMES, strict=True):
        write_ncs(folder / f"{name}.ncs", name, values)
    event = struct.pack("<6xQ2xH38x128s", FIRST_TICK + 1_500_000, 4, b"go")
    (folder / "Events.nev").write_bytes(_neuralynx_header() + event)
    return folder


def blackrock(folder, start=2.0):
    """Version 2.3. The signal starts some time after the clock does."""
    comment, date = f"{SURNAME} {BIRTH}".encode(), struct.pack("<8H", 2020, 1, 1, 1, 0, 0, 0, 0)
    stored = struct.pack("<8sBBI16s256sII", b"NEURALCD", 2, 3, 512, b"", comment, 150, 30000)
    stored += date + struct.pack("<I", 3)
    for number, name in enumerate(NAMES, 1):
        limits = (-32764, 32764, -8191, 8191)
        stored += struct.pack(
            "<2sH16sBB4h16s20x", b"CC", number, name.encode(), 1, 1, *limits, b"uV"
        )
    stored += struct.pack("<BII", 1, int(start * 30000), 1000)
    (folder / "rec.ns2").write_bytes(stored + (MICROVOLTS.T * 4).astype("<i2").tobytes())
    events = struct.pack("<8sBBHIIII", b"NEURALEV", 2, 3, 1, 368, 104, 30000, 30000)
    events += date + bytes(32) + comment.ljust(256, b"\0") + struct.pack("<I", 1)
    events += struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", 1, 1, 1, 250, 0, 0, 0, 0, 2, 48)
    events += struct.pack("<IHBxH", int((start + 1.5) * 30000), 0, 1, 7).ljust(104, b"\0")
    (folder / "rec.nev").write_bytes(events)
    return folder / "rec.ns2"


def nihon_kohden(folder):
    """Two blocks of 2.5 s. A step is 6400/65536 µV, so the values come back to within 0.05 µV."""
    device, control, first = b"EEG-1100C V01.00", 0x400, 0x17FE
    path, second = folder / "rec.EEG", first + 0x27 + 30 + 500 * 8
    path.write_bytes((device + f"{SURNAME} {BIRTH}".encode()).ljust(first, b"\0"))
    patch(path, 0x81, device + struct.pack("<BI", 1, control))
    patch(path, control + 17, struct.pack("<BI16xI", 2, first, second))
    steps = np.round(np.r_[MICROVOLTS, np.zeros((1, 1000))].T * 65536 / 6400) + 32768
    for at, part in ((first, steps[:500]), (second, steps[500:])):
        block = struct.pack("<B25xHI6xBB9xB9xB9x", 1, RATE, 25, 3, 0, 1, 2)
        patch(path, at, block + part.astype("<u2").tobytes())
    (folder / "rec.21E").write_text("[ELECTRODE]\n0000=A1\n0001=A2\n0002=B1\n")
    return path


def micromed(folder, excerpts=()):
    zones = "ORDER LABCOD NOTE FLAGS TRONCA IMPED_B IMPED_E MONTAGE COMPRESS AVERAGE HISTORY DVIDEO"
    places = {"ORDER": (640, 6), "LABCOD": (700, 384), "NOTE": (1100, 44), "TRONCA": (1200, 80)}
    path = folder / "rec.TRC"
    path.write_bytes(bytes(2000) + (MICROVOLTS.T + 32768).astype("<u2").tobytes())
    patch(path, 64, SURNAME.encode().ljust(42) + bytes([7, 23, 61]))
    patch(path, 128, struct.pack("<6b4xIHHHH", 1, 1, 120, 0, 0, 0, 2000, 3, 6, RATE, 2))
    patch(path, 175, b"\4")
    for index, zone in enumerate([*zones.split(), "EVENT A", "EVENT B", "TRIGGER"]):
        entry = struct.pack("<8sII", zone.encode().ljust(8), *places.get(zone, (1400, 12)))
        patch(path, 176 + 16 * index, entry)
    patch(path, 640, struct.pack("<3H", 0, 1, 2))
    for index, name in enumerate(NAMES):
        limits = (0, 65535, 32768, -32768, 32768)
        patch(path, 702 + 128 * index, struct.pack("<6s6x5ih8xH", name.encode(), *limits, 0, 1))
    patch(path, 1100, struct.pack("<I40s", 300, b"go"))
    patch(path, 1200, np.array(excerpts, "<u4").tobytes())
    return path


WRITERS = (
    *(edf, bdf, brainvision, fif, persyst, eeglab, fieldtrip),
    *(neuralynx, blackrock, nihon_kohden, micromed),
)
