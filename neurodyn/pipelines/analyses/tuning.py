"""The sections on single units' tuning."""

from itertools import combinations
from typing import ClassVar

import numpy as np
import xarray as xr
from pydantic import Field

from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import as_text
from neurodyn.geometry.cell_types import classify_cells
from neurodyn.geometry.regression import regress
from neurodyn.geometry.selectivity import anova_selectivity, roc_preference
from neurodyn.geometry.weights import axis_angle
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.analyses.tuning_base import Alpha, Tuning
from neurodyn.pipelines.sections import CountOrZero, OneOrMore, Value
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Method, Panel, Score
from neurodyn.report.figures import tuning as figures
from neurodyn.report.figures.tuning import parts
from neurodyn.report.prose import series
from neurodyn.report.references import BENON, GU

_LEVEL = 0.05


def _shares(result: xr.Dataset, label: str) -> list[Score]:
    """The share of significant tests, over units and any times."""
    scores = []
    for title, part in parts(result["p_value"], "trial_type", "phase", "regressor"):
        tested = part.values[np.isfinite(part.values)]
        share = float(np.mean(tested < _LEVEL)) if tested.size else np.nan
        size = result.sizes["channel"]
        scores.append(
            Score(label, title, "share_significant", share, chance=_LEVEL, n_channels=size)
        )
    return scores


def _caption(result: xr.Dataset, what: str) -> str:
    if result.sizes.get("time", 1) > 1:
        return (
            f"Each unit's {what} over time, and the share of units that are significant, with "
            "chance dotted. The p-values are not corrected for the number of units or times."
        )
    return f"The units' {what}. Those in blue are significant, without correction."


class _OfRegression(Tuning):
    regressors: OneOrMore[str] = Field(min_length=1)
    by: str | None = None
    where: str | None = None
    scale: bool = False

    def regression(self, subject: Subject) -> xr.Dataset:
        settings = self.settings("regressors", "by", "where", "scale")
        return regress(self.activities(subject), window=self.phases, **settings)

    def regressed(self) -> str:
        activity = "z-scored activity" if self.scale else "activity"
        return (
            f"Each unit's {activity} was regressed on {series(self.regressors)} by least squares."
        )


class Regress(_OfRegression):
    section: ClassVar = "regress"
    rank: ClassVar = 40

    def run(self, subject: Subject, seed: int) -> Outcome:
        result = self.regression(subject)
        label = ", ".join(self.regressors)
        figure = figures.plot_regression(result)
        panel = Panel.of(figure, f"Tuning to {label}", _caption(result, "t-values"))
        return Outcome({"regression": result}, _shares(result, label), [panel])

    def methods(self) -> Method:
        return self.write_up(self.regressed(), "Its weights were t-tested, without correction.")


class RocPreference(Tuning):
    section: ClassVar = "roc_preference"
    rank: ClassVar = 41

    label: str
    prefer: Value | None = None
    by: str | None = None
    where: str | None = None

    def run(self, subject: Subject, seed: int) -> Outcome:
        settings = self.settings("label", "prefer", "by", "where")
        result = roc_preference(self.activities(subject), window=self.phases, **settings)
        caption = _caption(result, "area under the ROC curve")
        panel = Panel.of(figures.plot_preference(result), f"Preference for {self.label}", caption)
        return Outcome({"preference": result}, _shares(result, self.label), [panel])

    def methods(self) -> Method:
        return self.write_up(
            f"Each unit's preference for {self.label} was the area under its ROC curve "
            "(Gu et al., 2025).",
            cite=(GU,),
        )


class AnovaSelectivity(Tuning):
    section: ClassVar = "anova_selectivity"
    rank: ClassVar = 42

    labels: OneOrMore[str] = Field(min_length=1)
    by: str | None = None
    where: str | None = None
    alpha: Alpha = 0.01
    bonferroni: bool = True

    def run(self, subject: Subject, seed: int) -> Outcome:
        settings = self.settings("labels", "by", "where", "alpha", "bonferroni")
        result = anova_selectivity(self.activities(subject), window=self.phases, **settings)
        label, size = ", ".join(self.labels), result.sizes["channel"]
        scores = [
            Score(label, title, "share_selective", part.mean().item(), n_channels=size)
            for title, part in parts(result["selective"], "trial_type")
        ]
        caption = _caption(result, "share of variance that the conditions explain")
        panel = Panel.of(figures.plot_anova(result), f"Selectivity for {label}", caption)
        return Outcome({"anova": result}, scores + _shares(result, label), [panel])

    def methods(self) -> Method:
        corrected = ", Bonferroni-corrected for the windows tested" if self.bonferroni else ""
        return self.write_up(
            f"A unit counted as selective if a one-way ANOVA over the conditions of "
            f"{series(self.labels)} gave p < {self.alpha:g}{corrected}."
        )


class AxisAngle(_OfRegression):
    section: ClassVar = "axis_angle"
    rank: ClassVar = 44

    def run(self, subject: Subject, seed: int) -> Outcome:
        fit = self.regression(subject)
        dim = "trial_type" if self.by else "regressor"
        pairs = list(combinations(fit[dim].values, 2))
        if not pairs:
            raise NeurodynError("An angle needs two axes: give two regressors, or by with classes.")
        names = [f"{as_text(one)} and {as_text(other)}" for one, other in pairs]
        each = [axis_angle(*(fit.sel({dim: name}) for name in pair)) for pair in pairs]
        angles = xr.concat(each, "pair", coords="different", compat="equals").assign_coords(
            pair=names
        )
        label = ", ".join(self.regressors)
        slices = parts(angles, *map(str, angles.dims)) if angles.sizes.get("time", 1) == 1 else ()
        scores = [
            Score(label, title, "angle", own.item(), chance=90, n_channels=own["n_channels"].item())
            for title, own in slices
        ]
        caption = "The angle between the units' regression weights. Noise draws it towards 90°."
        panel = Panel.of(figures.plot_angles(angles), f"Coding axes of {label}", caption)
        return Outcome({"angle": angles}, scores, [panel])

    def methods(self) -> Method:
        angle = (
            "Angles were measured between the population's vectors of weights (Gu et al., 2025)."
        )
        return self.write_up(self.regressed(), angle, cite=(GU,))


class ClassifyCells(Tuning):
    section: ClassVar = "classify_cells"
    rank: ClassVar = 45

    offer_values: OneOrMore[str] = Field(["value_1", "value_2"], min_length=1)
    chosen_value: str = "chosen_value"
    choice: str = "chosen_order"
    where: str | None = None
    alpha: Alpha = 0.05
    n_shuffles: CountOrZero = 20

    def run(self, subject: Subject, seed: int) -> Outcome:
        names = ("offer_values", "chosen_value", "choice", "where", "alpha", "n_shuffles")
        sessions = self.activities(subject)
        result = classify_cells(sessions, window=self.phases, seed=seed, **self.settings(*names))
        scores = [
            Score(
                category,
                phase,
                "share_of_cells",
                own["share"].mean().item(),
                chance=own["chance_share"].mean().item(),
                n_channels=int(own["n_channels"].max()),
            )
            for phase, part in parts(result, "phase")
            for category, own in parts(part, "category")
        ]
        caption = (
            "Each unit is named after the variable that explains most of its variance, if "
            f"p < {self.alpha:g}. Black marks or dotted lines: the same with shuffled trials."
        )
        panel = Panel.of(figures.plot_cell_types(result), "Types of cell", caption)
        return Outcome({"cells": result}, scores, [panel])

    def methods(self) -> Method:
        variables = series([*self.offer_values, self.chosen_value, self.choice])
        return self.write_up(
            f"Each unit was regressed on {variables} in turn, and classed by the one that "
            f"explained most variance, if p < {self.alpha:g} (Bénon et al.).",
            f"{self.n_shuffles} shuffles of the trials gave chance." if self.n_shuffles else "",
            cite=(BENON,),
        )
