"""Opening an NWB file.

h5py reads just the parts that we need. pynwb builds every object, so that one flawed table,
however unrelated, shuts the whole file. Nothing is read from /general but the electrodes.
"""

from pathlib import Path
from typing import Any

import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import with_note
from neurodyn.io.fields.bids import with_sidecars, with_unused_sidecars
from neurodyn.io.fields.bids_names import is_bids_name
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.hdf5 import HDF5_MAGIC
from neurodyn.io.nwb.events import with_file_events
from neurodyn.io.nwb.hdf import attribute
from neurodyn.io.nwb.series import find_series, read_series
from neurodyn.io.nwb.units import holds_units, read_units
from neurodyn.io.spikes.damage import CALENDAR_SECONDS, reading


def _is_nwb(file: Any) -> bool:
    return attribute(file, "nwb_version").removeprefix("NWB-").startswith("2")


def _matches(path: Path, head: bytes) -> bool:
    if not head.startswith(HDF5_MAGIC):
        return False
    if path.suffix.lower() == ".nwb":
        return True
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _is_nwb(file)
    except OSError:
        return False


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    import h5py

    with reading(path, "NWB"), h5py.File(path, "r") as file:
        if not _is_nwb(file):
            raise NeurodynError("it is HDF5, but not NWB 2. Describe it with a layout file.")
        series, has_units = find_series(file), holds_units(file)
        if not series and not has_units:
            raise NeurodynError("it holds neither units with spike times nor an ElectricalSeries.")
        kind = options.kind or ("spikes" if has_units else "fields")
        if not (has_units if kind == "spikes" else series):
            other = "fields" if series else "spikes"
            raise NeurodynError(f'it holds no {kind}, only {other}. Give kind="{other}".')
        recording = (
            read_units(file["units"]) if kind == "spikes" else read_series(path, series, options)
        )
        if options.kind is None and series and has_units:
            note = (
                f"{path.name}: read its spikes. It also holds fields ({listing(series)}); "
                'ask for them with kind="fields".'
            )
            recording = with_note(recording, note)
        origin = recording.attrs.get("clock_offset", 0.0)
        recording = with_file_events(recording, file, options, origin)
    if origin > CALENDAR_SECONDS:
        del recording.attrs["clock_offset"]  # it would give away the date
    if kind == "spikes" or not is_bids_name(path):
        return with_unused_sidecars(recording, path)
    own_events = options.event_table or options.time_columns
    events = getattr(options, "sidecar_events", True) and not own_events
    return with_sidecars(recording, path, events=events)


NWB = Format("NWB", ("fields", "spikes"), _matches, _read)
