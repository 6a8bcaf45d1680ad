"""What the sections that end in tests across subjects share."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import without_channels
from neurodyn.core.conditions import condition_name
from neurodyn.core.errors import NeurodynError, listing, unknown, warn
from neurodyn.core.group_statistics import group_test
from neurodyn.pipelines.analyses.base import Analysis, Results
from neurodyn.pipelines.sections import OneOrMore
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.regions import channels_by
from neurodyn.report.content import GROUP_TESTS, Exhibit, Method, Table
from neurodyn.report.prose import series

_COLUMNS = {
    "n": "n",
    "difference": "Mean",
    "low": "95% low",
    "high": "95% high",
    "effect_size": "Cohen's d",
    "statistic": "t",
    "df": "df",
    "p_value": "p",
    "corrected_p_value": "Corrected p",
}
_TESTS = {"t": "t-tests", "wilcoxon": "Wilcoxon signed-rank tests"}
_CORRECTIONS = {
    "holm": "with Holm's correction",
    "fdr": "with Benjamini and Hochberg's correction",
    "none": "without correction",
}


class FeatureAnalysis(Analysis):
    """An analysis that may also narrow the study's bands and regions."""

    bands: OneOrMore[str] = []
    regions: OneOrMore[str] = []

    def activities(self, subject: Subject) -> list[xr.DataArray]:
        return [self._of_regions(self._of_bands(own)) for own in super().activities(subject)]

    def write_up(self, *sentences: str, cite: tuple[str, ...] = ()) -> Method:
        names = series(name.replace("_", " ") for name in self.bands)
        bands = f"Power was that of {names}." * bool(self.bands)
        regions = f"Only channels in {series(self.regions, 'or')} were used." * bool(self.regions)
        return super().write_up(*sentences, bands, regions, cite=cite)

    def _of_bands(self, activity: xr.DataArray) -> xr.DataArray:
        if not self.bands:
            return activity
        known = activity["band"].values.tolist() if "band" in activity.dims else []
        for band in self.bands:
            if band not in known:
                raise unknown("band", band, known, where="Under [power]")
        return activity.sel(band=list(dict.fromkeys(self.bands)))

    def _of_regions(self, activity: xr.DataArray) -> xr.DataArray:
        if not self.regions:
            return activity
        found, names = channels_by(activity, "region"), activity["channel"].values
        if not set(found) & set(self.regions):
            raise NeurodynError(
                f"No channel is in {listing(self.regions)}. This subject has: {listing(found)}."
            )
        others = {
            name: f"not selected: region is {region}"
            for region, rows in found.items()
            for name in names[rows].tolist()
            if region not in self.regions
        }
        return without_channels(activity, others, warning=False)


class GroupAnalysis(FeatureAnalysis):
    """One whose overview has a table of tests."""

    group_test: Literal["t", "wilcoxon"] = "t"
    correction: Literal["holm", "fdr", "none"] = "holm"

    def write_up(self, *sentences: str, cite: tuple[str, ...] = ()) -> Method:
        own, standing = super().write_up(*sentences, cite=cite), self.standing()
        return Method(f"{own.text} {standing[GROUP_TESTS]}", own.references, standing)

    def standing(self) -> dict[str, str]:
        """Sentences of the methods, by topic, that need saying only once in a report."""
        return {
            GROUP_TESTS: f"Tests across subjects, here and below, were {self._tests()}. "
            "Differences were paired by subject, and effect sizes are Cohen's d."
        }

    def tests(self, title: str, caption: str, values: Mapping[str, xr.DataArray]) -> list[Exhibit]:
        """Test each named value of the subjects against 0, as one family, if two have any."""
        rows = {name: own for name, own in values.items() if own.count() > 1}
        if not rows:
            return []
        family = xr.DataArray(np.array(list(rows.values())), dims=("row", "subject"))
        found = group_test(family, dim="subject", test=self.group_test, correction=self.correction)
        frame = found.to_dataframe()[list(_COLUMNS)].rename(columns=_COLUMNS)
        if self.group_test == "wilcoxon":
            frame = frame.drop(columns="df").rename(columns={"t": "W"})
        else:
            frame["df"] = frame["df"].astype("Int64")
        frame.insert(0, "Tested against 0", list(rows))
        caption += f" These are {self._tests()}; intervals are not corrected."
        if untested := [name for name in values if name not in rows]:
            caption += f" Fewer than two subjects have: {listing(untested)}."
        return [Table.of(frame, title, caption.strip())]

    def _tests(self) -> str:
        return f"two-sided {_TESTS[self.group_test]}, {_CORRECTIONS[self.correction]} per table"


def stacked(results: Mapping[str, Results], key: str, names: Sequence[str]) -> xr.Dataset:
    """These variables of each subject's result along ``subject``, with NaN for what one lacks."""
    parts = []
    for own in results.values():
        result: Any = own[key].reset_coords()
        parts.append(result[[name for name in names if name in result]])
    labels = {}
    for dim in {dim for part in parts for dim in part.indexes}:
        having = [part for part in parts if dim in part.indexes]
        if any(part[dim].dtype.kind in "UO" for part in having):
            for part in having:
                part[dim] = [condition_name(label) for label in part[dim].values]
            labels[dim] = pd.unique(np.concatenate([part[dim].values for part in having]))
            _warn_of_spellings(dim, labels[dim].tolist())
        else:
            for part in having:
                part[dim] = part[dim].round(9) if part[dim].dtype.kind == "f" else part[dim]
            labels[dim] = np.unique(np.concatenate([part[dim].values for part in having]))
    parts = [part.reindex({dim: labels[dim] for dim in part.indexes}) for part in parts]
    joined = xr.concat(parts, "subject", data_vars="all", join="exact")
    return joined.assign_coords(subject=list(results))


def _warn_of_spellings(dim: Any, names: list[str]) -> None:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault("".join(name.casefold().split()), []).append(f'"{name}"')
    for alike in spellings.values():
        if len(alike) > 1:
            warn(
                f"Along {dim}, {series(alike)} count as different, though only case or spaces set "
                "them apart. If they are one, spell them alike in the subjects' tables."
            )


def each(values: xr.DataArray, dim: str, wording: str) -> dict[str, xr.DataArray]:
    """Rows for `GroupAnalysis.tests`, one per entry of ``dim``, whose name replaces ``{}``."""
    return {
        wording.replace("{}", condition_name(name)): values.isel({dim: place})
        for place, name in enumerate(values[dim].values)
    }


def subject_table(columns: Mapping[str, xr.DataArray], title: str, caption: str) -> Table:
    """A row per subject; for several, the mean, SD and n of each column of numbers too."""
    frame = pd.DataFrame({name: own.to_series() for name, own in columns.items()})
    if len(frame) > 1:
        summary = frame.select_dtypes("number").agg(["mean", "std", "count"]).astype(object)
        summary.loc["count"] = [int(count) for count in summary.loc["count"]]
        summary = summary.set_axis(["Mean", "SD", "n"]).reindex(
            columns=frame.columns, fill_value=""
        )
        frame = pd.concat([frame.astype(object), summary])
    return Table.of(frame.rename_axis("Subject").reset_index(), title, caption)
