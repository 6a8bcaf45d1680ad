"""A Recording from an object in memory."""

from typing import Any

import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.io.format import ReadOptions
from neurodyn.io.objects.mne_objects import is_mne, read_mne
from neurodyn.io.objects.neo_in import is_neo, read_neo
from neurodyn.io.objects.tables_in import read_frame


def read_object(source: Any, options: ReadOptions) -> xr.Dataset:
    """Read an MNE Raw or Epochs, a neo Block or Segment, or a table of samples or spikes."""
    if is_mne(source):
        recording = read_mne(source, options)
    elif is_neo(source):
        recording = read_neo(source, options)
    elif isinstance(source, pd.DataFrame):
        recording = read_frame(source, options)
    else:
        raise NeurodynError(
            "nd.read needs a path, an MNE Raw or Epochs, a neo Block or Segment, or a DataFrame, "
            f"not {type(source).__name__}. For an array, use nd.from_array."
        )
    held = "fields" if "signal" in recording else "spikes"
    if options.kind not in (None, held):
        raise NeurodynError(f"This object holds {held}, not {options.kind}. Leave kind out.")
    return recording
