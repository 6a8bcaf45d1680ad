"""The sections that correlate tuning across units."""

from itertools import combinations
from typing import ClassVar

import xarray as xr
from pydantic import Field

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import with_dropped
from neurodyn.geometry.ccm import PRESET, ccm
from neurodyn.geometry.selectivity import anova_selectivity
from neurodyn.geometry.weights import correlate_weights
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.analyses.tuning_base import Alpha, Phases, Tuning
from neurodyn.pipelines.sections import Number, OneOrMore, Section
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Method, Panel, Score
from neurodyn.report.figures.ccm import plot_ccm, plot_weights
from neurodyn.report.figures.tuning import parts
from neurodyn.report.prose import series
from neurodyn.report.references import BENON, GU

# Larger matrices would bury the table of scores; they are in the stored result.
_MOST_SCORED_TERMS = 9


def _scores(result: xr.Dataset) -> list[Score]:
    """Each pair of terms once."""
    if result.sizes["term"] > _MOST_SCORED_TERMS:
        return []
    return [
        Score(
            f"{one} with {other}",
            title,
            measure,
            cell[measure].item(),
            p_value=cell[p_value].item(),
            n_channels=cell["n_channels"].item(),
        )
        for title, part in parts(result, "trial_type")
        for one, other in combinations(part["term"].values, 2)
        for cell in [part.sel(term=one, other_term=other)]
        for measure, p_value in (("r", "p_value"), ("corrected_r", "corrected_p_value"))
    ]


class Selective(Section):
    """The ANOVA that a unit must pass in at least one phase."""

    labels: OneOrMore[str] = Field(min_length=1)
    phases: Phases
    alpha: Alpha = 0.01
    bonferroni: bool = True


class CorrelateWeights(Tuning):
    section: ClassVar = "correlate_weights"
    rank: ClassVar = 43

    phases: Phases
    regressors: dict[str, OneOrMore[str]] | OneOrMore[str]
    preference: dict[str, str] | None = None
    by: str | None = None
    average: bool = False
    where: str | None = None
    scale: bool = False
    selective: Selective | None = None

    def run(self, subject: Subject, seed: int) -> Outcome:
        sessions, unselective = self._selected(self.activities(subject))
        names = ("regressors", "phases", "preference", "by", "average", "where", "scale")
        result = correlate_weights(sessions, **self.settings(*names))
        reasons = dict.fromkeys(unselective, "not selective")
        result = with_dropped(result, "channel", reasons, warning=False)
        caption = (
            "Pearson's r across units. Weights from the same trials share some of their error, "
            "which correlates them by itself; the corrected r and its p-value are without that."
        )
        panel = Panel.of(plot_weights(result), "Correlations between weights", caption)
        return Outcome({"correlations": result}, _scores(result), [panel])

    def methods(self) -> Method:
        given = self.regressors
        each = isinstance(given, dict) and [f"{series(v)} in {k}" for k, v in given.items()]
        test = self.selective
        return self.write_up(
            f"Each unit's {'z-scored ' if self.scale else ''}activity was regressed on "
            f"{series(each or given)}, and the weights were correlated across units (Gu et al., "
            "2025), both as they are and without the error that weights of the same trials share.",
            f"So were the units' preferences for {series(self.preference.values())} (area under "
            "the ROC curve)."
            if self.preference
            else "",
            f"Only units that passed an ANOVA over {series(test.labels)} at p < {test.alpha:g} in "
            "some phase were included."
            if test
            else "",
            cite=(GU,),
        )

    def _selected(self, sessions: list[xr.DataArray]) -> tuple[list[xr.DataArray], list[str]]:
        if self.selective is None:
            return sessions, []
        test = self.selective
        passed = anova_selectivity(
            sessions, test.labels, window=test.phases, alpha=test.alpha, bonferroni=test.bonferroni
        )["selective"]
        passed = passed.any([dim for dim in passed.dims if dim != "channel"])
        if not passed.any():
            raise NeurodynError("No channel passes the ANOVA of selective. Leave that key out.")
        kept = [
            own.isel(channel=passed.sel(channel=own["channel"].values).values) for own in sessions
        ]
        failed = passed["channel"].values[~passed.values].tolist()
        return [own for own in kept if own.sizes["channel"]], failed


class Ccm(Tuning):
    section: ClassVar = "ccm"
    rank: ClassVar = 46

    regressors: OneOrMore[str] = Field(min_length=1)
    covariates: OneOrMore[str] = []
    by: str | None = None
    onsets: dict[str, Number | str] | None = None
    alpha: Alpha = 0.05

    def run(self, subject: Subject, seed: int) -> Outcome:
        settings = self.settings("regressors", "covariates", "by", "onsets", "alpha")
        result = ccm(self.activities(subject), window=self.phases, **settings)
        caption = (
            "Pearson's r between t-values, across units. A star or dot marks cells that differ "
            f"from 0 once shared error is taken out, at {self.alpha:g} over all cells (Bonferroni)."
        )
        panel = Panel.of(plot_ccm(result), "Cross-correlation matrix", caption)
        return Outcome({"ccm": result}, _scores(result), [panel])

    def methods(self) -> Method:
        preset = self.regressors == [PRESET]
        regressors = "the first three cues' ranks" if preset else series(self.regressors)
        covariates = series(["the cues' consistency"] * preset + self.covariates)
        return self.write_up(
            f"Each unit was regressed on {regressors}"
            f"{f', controlling for {covariates}' if covariates else ''}, and the t-values were "
            "correlated across units in a cross-correlation matrix (Bénon et al.). Cells were "
            f"tested without their shared error, at {self.alpha:g} with Bonferroni's correction.",
            cite=(BENON,),
        )
