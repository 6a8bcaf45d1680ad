"""A subject's data once they are ready for analysis."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from neurodyn.pipelines.sections import TrialsSection


@dataclass
class Subject:
    name: str
    # One Activity, or one per session of a pseudo-population, or none for behaviour alone.
    sessions: dict[str, xr.DataArray] = field(default_factory=dict)
    # For behaviour alone: the whole table of trials, and the study's rules for which count.
    behavior: pd.DataFrame | None = None
    trials: TrialsSection = field(default_factory=TrialsSection)
    # For one session of voltage: cuts the same trials of the cleaned signal, not normalised.
    voltage: Callable[[], xr.DataArray] | None = None
    # By stage of cleaning.
    spectra: dict[str, xr.DataArray] = field(default_factory=dict)
