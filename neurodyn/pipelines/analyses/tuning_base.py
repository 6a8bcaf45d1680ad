"""What the sections on tuning share."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import Field

from neurodyn.geometry.offers import label_offers
from neurodyn.pipelines.analyses.base import Analysis
from neurodyn.pipelines.sections import Number, Positive, Range, Section
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Method
from neurodyn.report.prose import series, span

Phases = dict[str, Range | tuple[str, Number, Number] | Literal["last"]]
Alpha = Annotated[Number, Field(gt=0, lt=1)]


class Offers(Section):
    """The arguments of `label_offers`."""

    rho: Positive | str | None = None
    cross: tuple[Positive, Positive | Literal["auto"]] = (2.0, 4.0)

    def in_words(self) -> str:
        fitted = "the indifference point of each session's choices"
        return f"Offers were valued in units of juice B, with A worth {self.rho or fitted}."


def _in_words(phase: Any) -> str:
    if phase == "last":
        return "each trial's last step"
    return span(phase) if len(phase) == 2 else f"{span(phase[1:])} from {phase[0]}"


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

    def write_up(self, *sentences: str, cite: tuple[str, ...] = ()) -> Method:
        phases = [f"{name} ({_in_words(phase)})" for name, phase in (self.phases or {}).items()]
        by, where = getattr(self, "by", None), getattr(self, "where", None)
        return super().write_up(
            *sentences,
            f"Activity was first averaged within: {series(phases)}." if phases else "",
            f"Trials were analysed separately for each value of {by}." if by else "",
            f"Only trials marked by {where} counted." if where else "",
            self.offers.in_words() if self.offers else "",
            cite=cite,
        )

    def settings(self, *names: str) -> dict[str, Any]:
        """These keys, as keyword arguments."""
        return {name: getattr(self, name) for name in names}
