"""What the sections on tuning share."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import Field

from neurodyn.geometry.offers import label_offers
from neurodyn.pipelines.analyses.base import Analysis
from neurodyn.pipelines.sections import Number, Positive, Range, Section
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

    def activities(self, subject: Subject) -> list[xr.DataArray]:
        # The indifference point rests on all trials, so it comes before any narrowing.
        sessions = subject.sessions
        if self.offers:
            sessions = label_offers(sessions, rho=self.offers.rho, cross=self.offers.cross)
        return super().activities(replace(subject, sessions=sessions))

    def settings(self, *names: str) -> dict[str, Any]:
        """These keys, as keyword arguments."""
        return {name: getattr(self, name) for name in names}
