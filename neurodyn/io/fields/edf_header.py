"""The header of an EDF or BDF file, but for the patient and the date, which are never read."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from neurodyn.io.fields.faults import count_records, damaged, require_bytes

_BLOCK = 256
_TEXT_FIELDS = ("label", "transducer", "unit", "filters", "reserved")
_FIELD_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples": 8,
    "reserved": 32,
}


@dataclass(frozen=True)
class Header:
    """How the records are laid out."""

    width: int  # bytes per sample
    offset: int  # of the first record
    n_records: int
    record_bytes: int
    record_seconds: float
    discontinuous: bool
    signals: pd.DataFrame  # the fields above, and "position": its first byte in a record
    notes: list[str]


def decode(text: bytes) -> str:
    """Text in UTF-8, as the standard asks of annotations, or else in Latin-1."""
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _number(field: bytes, name: str, path: Path) -> float:
    try:
        value = float(field.strip(b" \0").replace(b",", b"."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise damaged(path, f'the "{name}" field of its header is not a number')
    return value


def read_header(path: Path) -> Header:
    """Parse the header, and check it against the size of the file."""
    require_bytes(path, _BLOCK)
    with path.open("rb") as stream:
        fixed = stream.read(_BLOCK)
        count = int(_number(fixed[252:256], "number of signals", path))
        offset = _BLOCK * (count + 1)
        if count < 1 or _number(fixed[184:192], "header size", path) != offset:
            raise damaged(path, "the size of its header does not fit its number of signals")
        require_bytes(path, offset)
        columns: dict[str, list] = {}
        for name, size in _FIELD_WIDTHS.items():
            fields = [stream.read(size) for _ in range(count)]
            columns[name] = [
                decode(field).strip(" \0") if name in _TEXT_FIELDS else _number(field, name, path)
                for field in fields
            ]
    signals = pd.DataFrame(columns).astype({"samples": int})
    if (signals["samples"] < 1).any():
        raise damaged(path, "its header gives a signal no samples")
    width = 3 if fixed[0] == 255 else 2
    sizes = signals["samples"] * width
    n_records, notes = _count(path, fixed, offset, int(sizes.sum()))
    return Header(
        width=width,
        offset=offset,
        n_records=n_records,
        record_bytes=int(sizes.sum()),
        record_seconds=_number(fixed[244:252], "record duration", path),
        discontinuous=fixed[193:197] == b"DF+D",
        signals=signals.assign(position=sizes.cumsum() - sizes),
        notes=notes,
    )


def _count(path: Path, fixed: bytes, offset: int, record_bytes: int) -> tuple[int, list[str]]:
    stated = int(_number(fixed[236:244], "number of records", path))
    if stated < 1:
        note = f"{path.name} was not closed by its recorder: its length is taken from its size."
        return count_records(path, offset, record_bytes), [note]
    require_bytes(path, offset + stated * record_bytes)
    extra = (path.stat().st_size - offset) // record_bytes - stated
    note = f"{path.name} holds {extra} records beyond its header's {stated}. They were not read."
    return stated, [note] if extra else []
