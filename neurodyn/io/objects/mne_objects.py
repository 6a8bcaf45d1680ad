"""MNE's Raw and Epochs."""

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import channel_column, is_neural
from neurodyn.core.errors import NeurodynError, counted, warn
from neurodyn.core.history import with_step
from neurodyn.core.recording import as_text, intervals_of, table_along
from neurodyn.core.timing import sampling_rate
from neurodyn.core.validation import field_signal
from neurodyn.io.fields.assemble import assemble
from neurodyn.io.fields.scale import with_scale_check
from neurodyn.io.fields.via_mne import epochs_contents, raw_contents
from neurodyn.io.format import ReadOptions

# MNE has no voltage of unstated kind, and itself calls such channels "eeg".
_MNE_TYPES = {"field": "eeg", "lfp": "seeg", "temp": "temperature"}
_MEG_TYPES = {"T": "mag", "T/m": "grad"}
_MARKS = {"gap": ["BAD_ACQ_SKIP"], "join": ["BAD boundary", "EDGE boundary"]}


def is_mne(source: Any) -> bool:
    """Whether this is a Raw or an Epochs. Without MNE loaded, it cannot be."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(source, mne.io.BaseRaw | mne.BaseEpochs)


def read_mne(source: Any, options: ReadOptions) -> xr.Dataset:
    """A Recording that later changes to ``source`` do not reach."""
    name = f"The {type(source).__name__}"
    if hasattr(source, "event_id"):
        contents = epochs_contents(source, typed=True)
    else:
        contents = raw_contents(source.copy(), Path(source.filenames[0] or name), typed=True)
    return assemble(contents, name, options).assign_attrs(format="MNE")


def from_mne(source: Any) -> Any:
    """A Recording from an MNE Raw, or an Activity from MNE Epochs.

    Annotations become events, ``BAD_`` ones become intervals, and metadata become labels.
    A Raw that is not loaded stays on disk.
    """
    if not is_mne(source):
        raise NeurodynError(f"from_mne needs a Raw or an Epochs, not {type(source).__name__}.")
    recording = with_step(with_scale_check(read_mne(source, ReadOptions())), "from_mne")
    return field_signal(recording).rename(None) if "trial" in recording.dims else recording


def to_mne(data: xr.Dataset | xr.DataArray) -> Any:
    """An MNE Raw from a continuous Recording, or MNE Epochs from trials. The values are copied.

    Events and intervals become annotations, and the trials' labels become metadata.
    """
    import mne

    signal = field_signal(data)
    if extra := [dim for dim in ("model", "band") if dim in signal.dims]:
        raise NeurodynError(f'MNE has no "{extra[0]}" axis. Choose one with .sel({extra[0]}=...).')
    info, values = _info(signal), np.array(signal.values, dtype=float)
    start = float(signal["time"][0])
    if "trial" not in signal.dims:
        raw = mne.io.RawArray(values, info, verbose="error")
        if isinstance(data, xr.Dataset):
            raw.set_annotations(_annotations(data, start, raw.n_times / info["sfreq"]))
        return raw
    shift = round(start * info["sfreq"]) / info["sfreq"] - start
    if abs(shift) * info["sfreq"] > 1e-3:
        warn(f"MNE puts a sample at time 0, so every time moves by {shift:+.3g} s.")
    labels = table_along(signal, "trial")
    names = [as_text(label) or "n/a" for label in labels.get("label", ["trial"] * len(values))]
    codes, distinct = pd.factorize(np.array(names))
    return mne.EpochsArray(
        values,
        info,
        events=np.c_[np.arange(len(codes)) * values.shape[-1], np.zeros_like(codes), codes + 1],
        tmin=start + shift,
        event_id={str(name): code for code, name in enumerate(distinct, 1)},
        metadata=labels if len(labels.columns) else None,
        verbose="error",
    )


def _info(signal: xr.DataArray) -> Any:
    import mne

    known = mne.io.get_channel_type_constants()
    units = channel_column(signal, "channel_unit", signal.attrs.get("unit", "unknown"))
    types = [
        _MEG_TYPES.get(unit, "misc") if kind == "meg" else _MNE_TYPES.get(kind, kind)
        for kind, unit in zip(channel_column(signal, "channel_type", "field"), units, strict=True)
    ]
    types = [str(kind) if kind in known else "misc" for kind in types]
    voltages = is_neural(signal) & ~np.isin(types, ["misc", *_MEG_TYPES.values()])
    if voltages.any() and (signal.attrs.get("unit") != "V" and (units[voltages] != "V").any()):
        warn("MNE will take these values for volts, but they are not known to be.")
    names = [as_text(name) for name in signal["channel"].values]
    info = mne.create_info(names, sampling_rate(signal), types)
    info["bads"] = [names[i] for i in np.flatnonzero(channel_column(signal, "bad", False))]
    info["line_freq"] = signal.attrs.get("line_frequency")
    positions = np.array([channel_column(signal, axis, np.nan) for axis in "xyz"], float).T
    for channel, position in zip(info["chs"], positions, strict=True):
        channel["loc"][:3] = position
    return info


def _annotations(recording: xr.Dataset, start: float, length: float) -> Any:
    import mne

    rows: list[tuple[float, float, str, tuple[str, ...], dict[str, Any]]] = []
    events = table_along(recording, "event")
    for event in events.to_dict("records"):
        onset, label, duration = event.pop("onset"), event.pop("label"), event.pop("duration", 0)
        extras = {k: v for k, v in event.items() if k not in ("description", "ch_names")}
        if 0 <= onset - start < length:
            rows.append((onset - start, np.nan_to_num(duration), label, (), extras))
    if lost := len(events) - len(rows):
        warn(f"Left out {counted(lost, 'event')} with no onset inside the signal, as MNE needs.")
    for span in intervals_of(recording).itertuples():
        first, last = max(span.start - start, 0), min(span.stop - start, length)
        named = span.reason if re.match("bad[_ /]", span.reason, re.I) else f"BAD_{span.reason}"
        owners = (span.channel,) if span.channel else ()
        if first <= last and span.channel in ("", *recording["channel"].values):
            rows += [(first, last - first, m, owners, {}) for m in _MARKS.get(span.reason, [named])]
    if not rows:
        return None
    onsets, durations, labels, owners_of, extras_of = map(list, zip(*rows, strict=True))
    return mne.Annotations(onsets, durations, labels, ch_names=owners_of, extras=extras_of)
