"""What the study's sections on behaviour share: a table of trials, analysed group by group."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import model_validator

from neurodyn.behavior.groups import join_groups
from neurodyn.behavior.trials import trial_labels
from neurodyn.core.errors import NeurodynError, collected_warnings, unknown, warn
from neurodyn.core.history import logs_of
from neurodyn.core.progress import track
from neurodyn.core.recording import as_text, column_values, is_missing, table_along
from neurodyn.core.validation import ACTIVITY_DIMS
from neurodyn.pipelines.analyses.base import Analysis
from neurodyn.pipelines.sections import OneOrMore
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.selection import select_trials
from neurodyn.report.content import Score


class ChoiceAnalysis(Analysis):
    """An analysis of a subject's table of behaviour, or of its recordings' trial labels."""

    by: OneOrMore[str] = []
    scores: Literal["each", "median"] = "each"

    @model_validator(mode="after")
    def _has_no_window(self) -> Self:
        if self.window:
            raise ValueError("behaviour has no time within a trial; remove window")
        return self

    def fit(self, table: pd.DataFrame) -> xr.Dataset:
        """The result for one group of trials."""
        raise NotImplementedError

    def prepared(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table as `fit` takes it."""
        return table

    def result(self, subject: Subject) -> xr.Dataset:
        """The result for all trials, or with a ``group`` dimension if ``by`` is set."""
        table, before = self._selected(subject)
        groups, table = self._groups(table), self.prepared(table)
        results = {}
        # The joint result's notes say which group each is about.
        with collected_warnings():
            for name, rows in track(groups.items(), "Groups"):
                try:
                    results[name] = self.fit(table.iloc[rows])
                except NeurodynError as error:
                    raise NeurodynError(f"{name}: {error}" if name else str(error)) from error
        result = join_groups(results) if self.by else results[""]
        logs = {key: before[key] + entries for key, entries in logs_of(result).items()}
        for note in logs["notes"]:
            warn(note)
        return result.assign_attrs(logs)

    def columns(self, subject: Subject) -> list[str]:
        """Those of the table that it would analyse."""
        return [str(name) for name in self._selected(subject)[0]]

    def scores_of(
        self, result: xr.Dataset, label: str, method: str, measures: Iterable[str], **tested: str
    ) -> list[Score]:
        """Rows for variables with one value per group. ``tested`` names their p-values."""
        measures = list(measures)
        counts = np.ravel(result["n_trials"])
        if self.by and self.scores == "median":
            label, total = f"{label}, median of {len(counts)} groups", int(counts.sum())
            medians = {name: pd.Series(result[name].values).median() for name in measures}
            return [
                Score(label, method, name, value, n_trials=total) for name, value in medians.items()
            ]

        def values(name: str) -> list[float]:
            return np.ravel(result[name]).tolist() if name in result else [np.nan] * len(counts)

        columns = {
            name: [
                values(own) for own in (name, f"{name}_low", f"{name}_high", tested.get(name, ""))
            ]
            for name in measures
        }
        labels = [f"{label}, {group}" for group in result["group"].values] if self.by else [label]
        return [
            Score(own, method, name, value[i], low[i], high[i], np.nan, p_value[i], int(counts[i]))
            for i, own in enumerate(labels)
            for name, (value, low, high, p_value) in columns.items()
        ]

    def _selected(self, subject: Subject) -> tuple[pd.DataFrame, dict[str, list[Any]]]:
        """The trials that ``keep`` and ``exclude`` leave, indexed by name, and their logs."""
        if subject.behavior is None:
            sessions = dict(zip(subject.sessions, self.activities(subject), strict=True))
            labels = trial_labels(sessions if len(sessions) > 1 else next(iter(sessions.values())))
            return table_along(labels, "trial").set_axis(labels["trial"].values), logs_of(labels)
        table = subject.behavior
        named = "trial" in table and table["trial"].is_unique and table["trial"].notna().all()
        names = table["trial"].to_numpy() if named else [f"row {n + 1}" for n in range(len(table))]
        table = table.set_axis(names)
        stages = [(s.keep, s.exclude) for s in (subject.trials, self) if s.keep or s.exclude]
        if not stages:
            return table, logs_of(None)
        # Trials are selected on an Activity, whose dimensions' names are not free for labels.
        ruled = [name for stage in stages for rules in stage for name in rules]
        free = {name: f"{name} column" if name in ACTIVITY_DIMS else name for name in ruled}
        columns = {label: ("trial", column(table, name)) for name, label in free.items()}
        coords = columns | {"trial": table.index.to_numpy(), "time": [0.0]}
        kept = xr.DataArray(np.zeros((len(table), 1, 1)), coords, ("trial", "channel", "time"))
        for stage in stages:
            keep, exclude = ({free[name]: v for name, v in rules.items()} for rules in stage)
            kept = select_trials(kept, keep=keep, exclude=exclude)
        return table.loc[kept["trial"].values], logs_of(kept)

    def _groups(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each group's rows, in order of first appearance."""
        parts = []
        for name in self.by:
            values = column(table, name)
            if is_missing(values).any():
                raise NeurodynError(
                    f'Some trials have no "{name}", and so no group. Fill it in, or leave them '
                    f'out with exclude = {{ "{name}" = "" }}.'
                )
            parts.append([f"{name} {as_text(value)}" for value in values])
        names = [" and ".join(row) for row in zip(*parts, strict=True)] or [""] * len(table)
        codes, groups = pd.factorize(np.array(names, dtype=object))
        return {group: np.flatnonzero(codes == code) for code, group in enumerate(groups)}


def column(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column that must exist."""
    if name not in table:
        raise unknown("column", name, table.columns)
    return column_values(table[name])
