"""The ``[[accuracy_by]]`` section: accuracy at each level of a variable, and on catch trials."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import pandas as pd
import xarray as xr
from pydantic import Field

from neurodyn.decoding.by_variable import accuracy_by
from neurodyn.decoding.shared_fits import shared_fits
from neurodyn.pipelines.analyses.base import Outcome, Results
from neurodyn.pipelines.analyses.decoder_base import OneDecoder
from neurodyn.pipelines.analyses.group_base import each, stacked, subject_table
from neurodyn.pipelines.sections import Count, Number, OneOrMore, Rules
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Method, Panel, Table
from neurodyn.report.figures.decoding_parts import plot_accuracy_by
from neurodyn.report.prose import series
from neurodyn.report.references import PETERS

_STACKED = (
    *("accuracy", "catch_accuracy", "chance", "n_trials"),
    *("level_trials", "share_correct", "expected_share", "level_accuracy"),
    *("control_by_level", "control_by_kind", "control_correlation"),
)


class AccuracyBy(OneDecoder):
    section: ClassVar = "accuracy_by"
    rank: ClassVar = 22

    by: str
    bins: Annotated[Count, Field(ge=2)] | list[Number] | None = None
    catch: Rules = {}
    controls: OneOrMore[str] = []

    def run(self, subject: Subject, seed: int) -> Outcome:
        activity = self.trials(subject)
        settings = self.model_dump(include={"by", "bins", "catch", "controls"})
        with shared_fits(subject):
            result = accuracy_by(activity, self.label, **settings, **self.arguments(activity, seed))
        scores = [self.score(result, "accuracy", self.method, activity)]
        if count := result["is_catch"].sum().item():
            method = f"{self.method}, catch trials"
            scores.append(self.score(result, "catch_accuracy", method, activity, n_trials=count))
        panels: list[Exhibit] = [
            self._panel(result, "n counts trials, and lines are 95% intervals.")
        ]
        if self.controls:
            panels.append(self._controls(result))
        return Outcome({"accuracy": result}, scores, panels)

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) < 2:
            return []
        found = stacked(results, "accuracy", _STACKED)
        regular = found.sel(kind="regular", drop=True)
        surplus = (regular["share_correct"] - regular["expected_share"]).dropna("level", how="all")
        exhibits = [
            self._panel(
                found, "Small dots are subjects, and large ones their mean ± standard error."
            ),
            *self.tests(
                f"Does accuracy depend on {self.by}?",
                "Each level's share of regular trials that were decoded rightly, less the share "
                "that the subject's overall recalls would give for that level's mix of classes.",
                each(surplus, "level", f"{found.attrs['level_name']} {{}}"),
            ),
        ]
        if self.catch:
            exhibits += self._catch_trials(found)
        if "control" in found.dims:
            tested = each(
                found["control_correlation"], "control", "{}: correlation with being right"
            )
            if self.catch:
                catch, others = (found["control_by_kind"].sel(kind=k) for k in ("catch", "regular"))
                tested = each(catch - others, "control", "{}: catch − regular") | tested
            caption = (
                "A control could explain a difference in accuracy if it both differs between the "
                "trials and goes with being right. A large p doesn't rule that out; the interval "
                "says what could be."
            )
            exhibits += self.tests("Controls", caption, tested)
        return exhibits

    def methods(self) -> Method:
        rules = (f"{name} {series(values, 'or')}" for name, values in self.catch.items())
        return self.write_up(
            self.decoding([self.method]),
            f"Predictions were scored at each {'bin' if self.bins else 'level'} of {self.by}.",
            f"Catch trials ({series(rules, 'or')}) were predicted and scored apart, and no model "
            "was fitted to them." * bool(self.catch),
            f"Each control ({series(self.controls)}) was "
            f"{'compared between catch and regular trials, and ' * bool(self.catch)}"
            "correlated, within classes, with correct decoding." * bool(self.controls),
            cite=(PETERS,),
        )

    def _panel(self, result: xr.Dataset, remark: str) -> Panel:
        caption = (
            f"Held-out decoding of {self.label} by {self.method}. The share correct depends on a "
            "level's mix of classes; balanced accuracy doesn't, but needs every class, and is "
            f"noisy where one is rare.{' Nothing was fitted to catch trials.' * bool(self.catch)}"
            f"{' The further panels show the controls.' * bool(self.controls)} {remark}"
        )
        return Panel.of(plot_accuracy_by(result), f"Accuracy by {self.by}", caption)

    def _controls(self, result: xr.Dataset) -> Table:
        columns = {
            "Control": result["control"],
            "Regular trials": result["control_by_kind"].sel(kind="regular"),
        }
        caption = "Means, and the correlation within classes on regular trials."
        if self.catch:
            columns["Catch trials"] = result["control_by_kind"].sel(kind="catch")
            columns["Corrected p"] = result["control_p_value"]
            caption += " Welch's test of catch against regular trials, with Holm's correction."
        columns["Correlation with being right"] = result["control_correlation"]
        frame = pd.DataFrame({name: own.values for name, own in columns.items()})
        return Table.of(frame, "Controls", caption)

    def _catch_trials(self, found: xr.Dataset) -> list[Exhibit]:
        regular, catch = found["accuracy"], found["catch_accuracy"]
        caption = f"Balanced accuracy of {self.method}, which was fitted to regular trials only."
        tested = {
            "Regular − chance": regular - found["chance"],
            "Catch − chance": catch - found["chance"],
            "Catch − regular": catch - regular,
        }
        columns = {"Regular trials": regular, "Catch trials": catch}
        return [
            subject_table(columns, "Catch trials by subject", caption),
            *self.tests("Catch trials against the others", caption, tested),
        ]
