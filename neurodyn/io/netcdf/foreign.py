"""A Recording from a netCDF file, whether `nd.save` or another tool wrote it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import with_note
from neurodyn.core.lazy import lazy_signal
from neurodyn.core.recording import (
    as_text,
    make_recording,
    with_channel_columns,
    with_trial_columns,
)
from neurodyn.core.validation import validate
from neurodyn.io.fields.channel_kinds import volts_per
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.hdf5 import HDF5_MAGIC, check_dataset, check_unchanged, damage_reported, file_stamp
from neurodyn.io.limits import MAX_ARRAY_BYTES, check_size, file_start
from neurodyn.io.netcdf.loading import is_stored, read_stored
from neurodyn.io.sampled import rate_of_times
from neurodyn.io.tables.units import UNIT_OF_WORD, check_time_unit, to_seconds

_CLASSIC = (b"CDF\x01", b"CDF\x02")
_DIMENSIONS = {
    "trial": ("trial", "epoch"),
    "channel": ("channel", "chan", "ch", "electrode", "contact", "sensor", "roi", "space", "unit"),
    "time": ("time", "sample"),
}
_MEANING = {
    name + s: dim for dim, names in _DIMENSIONS.items() for name in names for s in ("", "s")
}


def _matches(path: Path, start: bytes) -> bool:
    if not start.startswith(HDF5_MAGIC):
        return start.startswith(_CLASSIC)
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4")
    except (OSError, KeyError, RuntimeError):
        return path.suffix.lower() in (".nc", ".nc4")  # so that reading it names the damage


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    if is_stored(path):
        return _stored_recording(path)
    with damage_reported(path, "netCDF file"), _open(path) as file:
        return _foreign_recording(_signal_of(file, path), file.attrs, path, options)


def _stored_recording(path: Path) -> xr.Dataset:
    kind, data = read_stored(path)
    if isinstance(data, xr.DataArray):
        data = data.drop_attrs(deep=False).to_dataset(name="signal").assign_attrs(data.attrs)
    try:
        return validate(data)
    except NeurodynError:
        saved = "a result" if kind == "data" else f"a saved {kind}"
        raise NeurodynError(f"{path}: this is {saved}, not a recording. Use nd.load.") from None


def _open(path: Path) -> xr.Dataset:
    classic = file_start(path, 4) in _CLASSIC
    if not classic:
        import h5py

        with h5py.File(path, "r") as file:
            for member in file.values():
                if isinstance(member, h5py.Dataset) and not _is_bare_dimension(member):
                    check_dataset(member, path)
    engine = "scipy" if classic else "h5netcdf"
    return xr.open_dataset(
        path.resolve(), engine=engine, decode_times=False, decode_timedelta=False, cache=False
    )


def _is_bare_dimension(dataset: Any) -> bool:
    """netCDF keeps a dimension that has no coordinate as an array that is never written."""
    return "not a netCDF variable" in as_text(dataset.attrs.get("NAME", ""))


def _signal_of(file: xr.Dataset, path: Path) -> xr.DataArray:
    shapes = (["channel", "time"], ["channel", "time", "trial"])
    signals = [
        name
        for name, array in file.data_vars.items()
        if array.dtype.kind in "fiu" and sorted(map(_meaning, array.dims)) in shapes
    ]
    if len(signals) == 1 or "signal" in signals:
        # Variables along trials or channels are labels, whether or not the file marks them so.
        labels = [name for name, array in file.data_vars.items() if array.ndim == 1]
        return file.set_coords(labels)["signal" if "signal" in signals else signals[0]]
    found = listing(f"{name}({listing(array.dims)})" for name, array in file.data_vars.items())
    raise NeurodynError(
        f"{path}: expected one variable along channel, time and perhaps trial, but found {found}. "
        "Save just the signal, with its dimensions so named, or describe the file with layout=."
    )


def _meaning(dim: Any) -> str:
    return _MEANING.get(str(dim).lower(), "")


def _foreign_recording(
    signal: xr.DataArray, file_attrs: dict[Any, Any], path: Path, options: ReadOptions
) -> xr.Dataset:
    dims = {_meaning(dim): dim for dim in signal.dims}
    sfreq, tmin = _timing(signal, dims["time"], file_attrs | signal.attrs, path, options)
    scale = volts_per(as_text(signal.attrs.get("units", signal.attrs.get("unit", ""))))
    channels = _labels(signal, dims["channel"])
    names = channels.pop(dims["channel"]) if dims["channel"] in channels else None
    if names is None:
        names = pd.Series([f"ch{index}" for index in range(len(channels))])
    elif not names.is_unique:
        channels["region" if dims["channel"] == "roi" else "original_name"] = names
        names = names.map(as_text) + "_" + (names.groupby(names).cumcount() + 1).astype(str)
    recording = make_recording(
        _values(signal.variable, dims, scale or 1.0, path),
        sfreq=sfreq,
        channels=list(names),
        unit="V" if scale else "unknown",
        tmin=tmin if "trial" in dims else 0.0,
    )
    recording = with_channel_columns(recording, channels)
    if "trial" in dims:
        trials = _labels(signal, dims["trial"])
        if dims["trial"] in trials and trials[dims["trial"]].is_unique:
            own = trials.pop(dims["trial"])
            numeric = own.dtype.kind in "fiu"
            recording = recording.assign_coords(trial=own.to_numpy(None if numeric else str))
        return with_trial_columns(recording, trials)
    if tmin:
        note = f"The times of {path.name} start at {tmin:g} s. Count onsets from its first sample."
        return with_note(recording, note)
    return recording


def _labels(signal: xr.DataArray, dim: Any) -> pd.DataFrame:
    columns = {}
    for name, coord in signal.coords.items():
        if coord.dims == (dim,):
            values = coord.values
            columns[name] = list(map(as_text, values)) if values.dtype.kind in "SO" else values
    return pd.DataFrame(columns, index=pd.RangeIndex(signal.sizes[dim]))


def _timing(
    signal: xr.DataArray, dim: Any, attrs: dict[Any, Any], path: Path, options: ReadOptions
) -> tuple[float, float]:
    stated = options.sfreq or next((attrs[k] for k in ("sfreq", "fs", "srate") if k in attrs), None)
    sfreq = None if stated is None else float(np.ravel(stated)[0])
    if dim not in signal.coords:
        if sfreq is None:
            raise NeurodynError(f"{path}: it has neither times nor a rate. Give sfreq=, in Hz.")
        return sfreq, 0.0
    times = signal[dim]
    word = as_text(times.attrs.get("units", "")).lower().partition(" since ")[0]
    unit = UNIT_OF_WORD.get(word) or check_time_unit(options.time_unit)
    whole = times.size > 1 and np.median(np.diff(times.values.astype(float))) >= 0.5
    if unit is None and whole and sfreq is not None and (np.diff(times.values) == 1).all():
        unit = "samples"
    if unit is None and (word or whole):
        raise NeurodynError(
            f"{path}: its times run from {times.values[0]:g} to {times.values[-1]:g}, in no known "
            'unit. Give time_unit="s" or "ms", or time_unit="samples" with sfreq=.'
        )
    seconds = to_seconds(times.values, unit or "s", sfreq, str(path))
    return rate_of_times(seconds, sfreq, str(path)), float(seconds[0])


class _Samples:
    """A signal's values in the standard order of axes, read when they are asked for."""

    def __init__(
        self, variable: xr.Variable, dims: dict[str, Any], scale: float, path: Path
    ) -> None:
        self.variable, self.scale = variable, scale
        self.path, self.stamp = path.resolve(), file_stamp(path)
        self.order = [dims[dim] for dim in _DIMENSIONS if dim in dims]
        self.dtype: Any = np.float32 if variable.dtype.str[1:] == "f4" else np.float64

    def span(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        check_unchanged(self.path, self.stamp)
        with damage_reported(self.path, "netCDF file"):
            part = self.variable.isel({self.order[-1]: slice(start, stop)}).compute()
        return part.transpose(*self.order).values.astype(self.dtype) * self.scale

    def block(self, channels: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.span(start, stop)[channels]


def _values(variable: xr.Variable, dims: dict[str, Any], scale: float, path: Path) -> Any:
    samples = _Samples(variable, dims, scale, path)
    if "trial" in dims:
        check_size(str(path), variable.nbytes, MAX_ARRAY_BYTES, "Split its trials between files.")
        return samples.span()
    shape = variable.sizes[dims["channel"]], variable.sizes[dims["time"]]
    return lazy_signal(samples.block, shape, samples.dtype)


NETCDF = Format("netCDF", ("fields", "spikes"), _matches, _read)
