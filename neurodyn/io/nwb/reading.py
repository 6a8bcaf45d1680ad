"""Opening an NWB file."""

from pathlib import Path

import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.io.format import Format, ReadOptions


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    raise NeurodynError(f"{path.name}: NWB cannot be read yet.")


NWB = Format("NWB", ("fields", "spikes"), lambda path, head: path.suffix == ".nwb", _read)
