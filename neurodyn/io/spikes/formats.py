"""The formats that hold sorted spikes."""

from pathlib import Path

import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.spikes.blackrock import BLACKROCK
from neurodyn.io.spikes.klusters import KLUSTERS
from neurodyn.io.spikes.neuralynx import NEURALYNX
from neurodyn.io.spikes.neuroexplorer import NEUROEXPLORER
from neurodyn.io.spikes.phy import PHY
from neurodyn.io.spikes.plexon import PLEXON
from neurodyn.io.spikes.spike2 import SPIKE2
from neurodyn.io.spikes.table import SPIKE_TABLE

# Newer containers, which neo reads only through a vendor's own library or not at all.
_OLDER_SUFFIX = {".pl2": ".plx", ".nex5": ".nex", ".smrx": ".smr"}


def _is_newer(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in _OLDER_SUFFIX


def _advise_export(path: Path, options: ReadOptions) -> xr.Dataset:
    raise NeurodynError(
        f"{path.name}: {path.suffix} files cannot be read. Export it as "
        f"{_OLDER_SUFFIX[path.suffix.lower()]} or NWB."
    )


# Formats that are known by their content come before those known by their names.
SPIKE_FORMATS: tuple[Format, ...] = (
    PLEXON,
    NEUROEXPLORER,
    SPIKE2,
    BLACKROCK,
    NEURALYNX,
    PHY,
    KLUSTERS,
    SPIKE_TABLE,
    Format("PL2, NEX5 or SMRX", ("spikes",), _is_newer, _advise_export),
)
