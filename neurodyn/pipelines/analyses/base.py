"""What every analysis section of a study file has and does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.files import modules_of
from neurodyn.core.populations import as_sessions
from neurodyn.pipelines.sections import Name, Range, Rules, Section
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.epochs import crop
from neurodyn.preprocess.selection import select_trials
from neurodyn.report.content import Exhibit, Method, Score
from neurodyn.report.prose import selection, span

Results = Mapping[str, xr.Dataset | xr.DataArray]


@dataclass
class Outcome:
    """What one analysis found in one subject."""

    results: Results  # each is saved as <subject>/<analysis>/<key>.nc
    scores: list[Score] = field(default_factory=list)
    panels: list[Exhibit] = field(default_factory=list)
    checks: list[Exhibit] = field(default_factory=list)  # of quality, shown before all results
    excluded: str = ""  # a reason to leave the subject out of every overview


class Analysis(Section):
    """The settings of an analysis, which may narrow the study's trials and window further."""

    section: ClassVar[str]  # its name in a study file
    rank: ClassVar[int]  # analyses run, and are reported, from the lowest rank up
    checks_quality: ClassVar = False  # whether its overview goes before all results

    name: Name | None = None
    window: Range | None = None
    keep: Rules = {}
    exclude: Rules = {}

    def run(self, subject: Subject, seed: int) -> Outcome:
        raise NotImplementedError

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        """Figures, tables and tests over all subjects, from each one's results."""
        return []

    def methods(self) -> Method:
        """What it does, as sentences for a paper."""
        raise NotImplementedError

    def write_up(self, *sentences: str, cite: tuple[str, ...] = ()) -> Method:
        """These sentences, followed by any on this analysis's own window and trials."""
        window = f"This analysis used the time from {span(self.window)}." if self.window else ""
        parts = [*sentences, window, selection(self.keep, self.exclude)]
        return Method(" ".join(part for part in parts if part), cite)

    def activities(self, subject: Subject) -> list[xr.DataArray]:
        """Each session's Activity, narrowed to this analysis."""
        if not subject.sessions:
            raise NeurodynError("This analysis needs a recording, and the subject has events only.")
        narrowed = {}
        for name, activity in subject.sessions.items():
            if self.keep or self.exclude:
                activity = select_trials(activity, keep=self.keep, exclude=self.exclude)
            narrowed[name] = crop(activity, self.window) if self.window else activity
        return as_sessions(narrowed)

    def activity(self, subject: Subject) -> xr.DataArray:
        """The one Activity of a subject whose channels were all recorded together."""
        first, *others = self.activities(subject)
        if others:
            raise NeurodynError(
                "This analysis needs channels that were recorded together, "
                "and the subject has separate sessions."
            )
        return first


def known_analyses() -> list[type[Analysis]]:
    """Every analysis that a module of this package defines."""
    found = {
        member
        for module in modules_of("neurodyn.pipelines.analyses")
        for member in vars(module).values()
        if isinstance(member, type) and issubclass(member, Analysis) and "section" in vars(member)
    }
    return sorted(found, key=lambda kind: (kind.rank, kind.section))
