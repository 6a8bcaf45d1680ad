"""What the sections on tuning share."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from neurodyn.core.errors import counted, listing, warn
from neurodyn.geometry.offers import label_offers
from neurodyn.pipelines.analyses.base import Analysis
from neurodyn.pipelines.sections import Count, Number, Positive, Range, Section
from neurodyn.pipelines.subject import Subject

Phases = dict[str, Range | tuple[str, Number, Number] | Literal["last"]]
Alpha = Annotated[Number, Field(gt=0, lt=1)]


class Offers(Section):
    """The arguments of `label_offers`."""

    rho: Positive | str | None = None
    cross: tuple[Positive, Positive | Literal["auto"]] = (2.0, 4.0)


class Tuning(Analysis):
    """An analysis of each unit at every time, or in each of some phases."""

    phases: Phases | None = None
    offers: Offers | None = None
    silent_run: Annotated[Count, Field(ge=2)] | None = None

    def activities(self, subject: Subject) -> list[xr.DataArray]:
        # Both steps look at all trials, so they come before this analysis narrows them.
        sessions = subject.sessions
        if self.silent_run:
            sessions = without_silent_runs(sessions, self.silent_run)
        if self.offers:
            sessions = label_offers(sessions, rho=self.offers.rho, cross=self.offers.cross)
        return super().activities(replace(subject, sessions=sessions))

    def settings(self, *names: str) -> dict[str, Any]:
        """These keys, as keyword arguments."""
        return {name: getattr(self, name) for name in names}


def without_silent_runs(sessions: dict[str, xr.DataArray], length: int) -> dict[str, xr.DataArray]:
    """Take a unit as unobserved where it is 0 throughout so many consecutive trials, or more."""
    kept, affected, n_lost = {}, [], 0
    for name, session in sessions.items():
        within = [dim for dim in ("band", "time") if dim in session.dims]
        zero = session.variable == 0
        silent = (zero | session.variable.isnull()).all(within) & zero.any(within)
        runs = np.apply_along_axis(_in_long_run, silent.dims.index("trial"), silent.values, length)
        lost = silent.copy(data=runs)
        kept[name] = session.copy(data=session.variable.where(~lost).values)
        channels = lost.any([dim for dim in lost.dims if dim != "channel"]).values
        affected += session["channel"].values[channels].tolist()
        n_lost += int(runs.sum())
    if affected:
        warn(
            f"{counted(len(affected), 'channel')} ({listing(affected, 6)}) had runs of {length} or "
            f"more silent trials. Those {n_lost} trials count as unobserved for their channel."
        )
    return kept


def _in_long_run(flags: np.ndarray, length: int) -> np.ndarray:
    runs = np.cumsum(~flags)
    return flags & (np.bincount(runs, weights=flags)[runs] >= length)
