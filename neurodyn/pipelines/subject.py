"""A subject's data once they are ready for analysis."""

from dataclasses import dataclass, field

import pandas as pd
import xarray as xr


@dataclass
class Subject:
    name: str
    # One Activity, or one per session of a pseudo-population, or none for behaviour alone.
    sessions: dict[str, xr.DataArray] = field(default_factory=dict)
    # For behaviour alone: the table of trials.
    behavior: pd.DataFrame | None = None
    # By stage of cleaning.
    spectra: dict[str, xr.DataArray] = field(default_factory=dict)
