"""The formats that hold sampled signals, in the order in which a file is tried against them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr

from neurodyn.io.fields.assemble import assemble, with_unique_names
from neurodyn.io.fields.bids import with_sidecars, with_stated_channels
from neurodyn.io.fields.blackrock import is_blackrock, open_blackrock
from neurodyn.io.fields.brainvision import is_brainvision, open_brainvision
from neurodyn.io.fields.contents import Contents
from neurodyn.io.fields.edf import is_edf, open_edf
from neurodyn.io.fields.eeglab import is_eeglab, open_eeglab
from neurodyn.io.fields.faults import translated
from neurodyn.io.fields.fieldtrip import is_fieldtrip, open_fieldtrip
from neurodyn.io.fields.fif import is_fif, open_fif
from neurodyn.io.fields.general import is_for_mne, is_for_neo, open_with_mne, open_with_neo
from neurodyn.io.fields.neuralynx import is_neuralynx, open_neuralynx
from neurodyn.io.fields.nihon_kohden import is_nihon_kohden, open_nihon_kohden
from neurodyn.io.fields.persyst import is_persyst, open_persyst
from neurodyn.io.format import Format, ReadOptions

Opener = Callable[[Path], Contents]


def _read(name: str, opener: Opener, path: Path, options: ReadOptions) -> xr.Dataset:
    with translated(path, name):
        # The samples are read later, perhaps from another working directory.
        contents = opener(path.absolute())
    contents = with_stated_channels(with_unique_names(contents), path)
    recording = assemble(contents, str(path), options)
    return with_sidecars(recording, path, events=getattr(options, "sidecar_events", True))


def _format(name: str, matches: Callable[[Path, bytes], bool], opener: Opener) -> Format:
    return Format(name, ("fields",), matches, partial(_read, name, opener))


FIELD_FORMATS = (
    _format("EDF", is_edf, open_edf),
    _format("FIF", is_fif, open_fif),
    _format("Nihon Kohden", is_nihon_kohden, open_nihon_kohden),
    _format("Neuralynx", is_neuralynx, open_neuralynx),
    _format("Blackrock", is_blackrock, open_blackrock),
    _format("EEGLAB", is_eeglab, open_eeglab),
    _format("FieldTrip", is_fieldtrip, open_fieldtrip),
    _format("BrainVision", is_brainvision, open_brainvision),
    _format("Persyst", is_persyst, open_persyst),
)
GENERAL_FORMATS = (
    _format("a format of MNE's", is_for_mne, open_with_mne),
    _format("a format of neo's", is_for_neo, open_with_neo),
)
