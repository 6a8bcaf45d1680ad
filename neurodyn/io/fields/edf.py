"""EDF, EDF+ and BDF.

MNE resamples channels of mixed rates and closes the gaps of EDF+D, and edfio reads neither BDF
lazily nor annotations in Latin-1, so the records are decoded here.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError
from neurodyn.core.lazy import lazy_signal
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.edf_header import Header, decode, read_header
from neurodyn.io.fields.faults import damaged
from neurodyn.io.fields.signals import read_records, scaled, spread

_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_STAMP = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d*\.?\d*))?")
_TYPE_BY_PREFIX = {"SEEG": "seeg", "ECOG": "ecog", "DBS": "dbs", "LFP": "lfp"}
_BYTES_AT_ONCE = 2**24


def is_edf(path: Path, head: bytes) -> bool:
    """Whether a file begins as EDF or BDF does."""
    return head.startswith(b"\xffBIOSEMI") or (
        head.startswith(b"0       ") and re.fullmatch(rb" *\d+[ \0]*", head[184:192]) is not None
    )


@dataclass(frozen=True)
class _Samples:
    """The stored integers of the signals of one rate."""

    path: Path
    header: Header
    positions: np.ndarray
    per_record: int
    is_status: np.ndarray

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        header, size = self.header, self.per_record
        first, last = start // size, -(-stop // size)
        values = np.empty((len(rows), last - first, size), np.int32)
        record = np.dtype((np.uint8, (header.record_bytes,)))
        step = max(_BYTES_AT_ONCE // header.record_bytes, 1)
        for at in range(first, last, step):
            records = read_records(self.path, record, header.offset, at, min(at + step, last))
            for index, position in enumerate(self.positions[rows]):
                stored = records[:, position : position + size * header.width]
                values[index, at - first : at - first + step] = _integers(stored, header.width)
        # BioSemi keeps the amplifier's state above the 16 trigger bits.
        values[self.is_status[rows]] &= 0xFFFF
        return values.reshape(len(rows), -1)[:, start - first * size : stop - first * size]


def _integers(stored: np.ndarray, width: int) -> np.ndarray:
    if width == 2:
        return stored.view("<i2")
    high = stored[:, 2::3].view(np.int8).astype(np.int32)
    return high << 16 | stored[:, 1::3].astype(np.int32) << 8 | stored[:, 0::3]


def open_edf(path: Path) -> Contents:
    """Each rate's signals, with the annotations."""
    header = read_header(path)
    signals = header.signals[~header.signals["label"].isin(_ANNOTATION_LABELS)]
    if signals.empty:
        raise NeurodynError(
            f"{path}: it holds annotations and no signal. Give it as events=, "
            "with the recording that it belongs to."
        )
    if header.record_seconds <= 0:
        raise damaged(path, "its header gives its records no duration")
    stamps, events = read_annotations(path, header)
    starts = np.arange(header.n_records) * header.record_seconds
    if header.discontinuous:
        if np.isnan(stamps).any():
            raise damaged(path, "it is discontinuous, but some records do not say when they start")
        starts = stamps
    elif (np.abs(stamps - stamps[0] - starts) > header.record_seconds / 2).any():
        raise NeurodynError(
            f"{path}: its header says that it is continuous, but its records' time stamps jump. "
            "If the recording was paused, export it as EDF+D."
        )
    streams = [
        _stream(path, header, group, starts) for _, group in signals.groupby("samples", sort=False)
    ]
    return Contents(streams, events, header.notes, _filters(signals["filters"]))


def _stream(path: Path, header: Header, signals: pd.DataFrame, starts: np.ndarray) -> Stream:
    per_record = int(signals["samples"].iloc[0])
    is_status = (signals["label"].str.lower() == "status").to_numpy() & (header.width == 3)
    digital = (signals["digital maximum"] - signals["digital minimum"]).to_numpy()
    physical = (signals["physical maximum"] - signals["physical minimum"]).to_numpy()
    # Without both ranges, the stored integers have no scale and so no unit.
    unscaled = is_status | (digital == 0) | (physical == 0)
    gains = np.divide(physical, digital, out=np.ones(len(signals)), where=~unscaled)
    offsets = np.where(
        unscaled, 0, signals["physical minimum"] - gains * signals["digital minimum"]
    )
    reader = _Samples(path, header, signals["position"].to_numpy(), per_record, is_status)
    stored = lazy_signal(reader, (len(signals), per_record * header.n_records))
    sfreq = round(per_record / header.record_seconds, 9)
    in_units = scaled(stored, gains, offsets)
    signal, gaps = spread(in_units, starts, np.full(len(starts), per_record), sfreq, path)
    prefixes = [label.partition(" ")[0].upper() if " " in label else "" for label in signals.label]
    channels = {
        "name": list(signals["label"]),
        "channel_type": [_TYPE_BY_PREFIX.get(prefix, "") for prefix in prefixes],
        "channel_unit": np.where(unscaled, "", signals["unit"]),
    }
    return Stream(sfreq, pd.DataFrame(channels), signal, gaps=gaps)


def read_annotations(path: Path, header: Header) -> tuple[np.ndarray, pd.DataFrame]:
    """When each record starts (NaN if unsaid), and the annotations, timed from the first."""
    tracks = header.signals[header.signals["label"].isin(_ANNOTATION_LABELS)]
    stamps, rows = np.full(header.n_records, np.nan), []
    with path.open("rb", buffering=0) as stream:
        for track, (position, samples) in enumerate(tracks[["position", "samples"]].to_numpy()):
            for record in range(header.n_records):
                stream.seek(header.offset + record * header.record_bytes + position)
                lists = _annotation_lists(stream.read(samples * header.width), path)
                if track == 0 and lists:
                    stamps[record] = lists[0][0]
                rows += [(at, text, length) for at, length, texts in lists for text in texts]
    events = pd.DataFrame(rows, columns=["onset", "label", "duration"])
    events = events.assign(onset=events["onset"] - np.nan_to_num(stamps[0]))
    return stamps, _with_owners(events, list(header.signals["label"]))


def _with_owners(events: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """MNE writes an annotation of certain channels once for each, as "text@@channel"."""
    # It may put a type before a signal's name, but not before the name in the annotation.
    known = {name.partition(" ")[2]: name for name in names if " " in name}
    known |= {name: name for name in names}
    rows: dict[object, tuple[float, str, float, tuple[str, ...]]] = {}
    for index, (onset, text, duration) in enumerate(events.itertuples(index=False)):
        label, mark, name = text.rpartition("@@")
        if mark and name in known:
            key = (onset, label, duration)
            rows[key] = (*key, (*(rows[key][3] if key in rows else ()), known[name]))
        else:
            rows[index] = (onset, text, duration, ())
    return pd.DataFrame(rows.values(), columns=["onset", "label", "duration", "channel"])


def _annotation_lists(stored: bytes, path: Path) -> list[tuple[float, float, list[str]]]:
    lists: list[tuple[float, float, list[str]]] = []
    for entry in filter(None, stored.rstrip(b"\0 ").split(b"\0")):
        stamp, *texts = entry.split(b"\x14")
        match = _STAMP.fullmatch(stamp)
        if match is None:
            raise damaged(path, "an annotation has no valid time")
        keeps_time = texts[:1] == [b""]
        lists.append((float(match[1]), float(match[2] or 0), []))
        for text in filter(bytes.strip, texts):
            lists[-1][2].append(decode(text).strip())
            # Nihon Kohden omits the zero byte before a time, which by the standard makes it a text.
            # It stays one, as in other readers, but it does time the text that follows.
            if keeps_time and (match := _STAMP.fullmatch(text)):
                lists.append((float(match[1]), float(match[2] or 0), []))
    return lists


def _filters(texts: pd.Series) -> dict[str, list[float]]:
    """The pass band that most signals claim."""
    text = texts.mode().iloc[0]
    high, low = (re.search(rf"{kind}:\s*(\d+\.?\d*)\s*(k?)Hz", text, re.I) for kind in ("HP", "LP"))
    edges = [float(m[1]) * (1000 if m[2] else 1) if m else 0.0 for m in (high, low)]
    return {"header_filters": edges} if edges[1] > edges[0] else {}
