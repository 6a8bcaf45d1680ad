"""The ``[[psychometric]]`` and ``[[sliding_indifference]]`` sections."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, model_validator

from neurodyn.behavior.drift import sliding_indifference
from neurodyn.behavior.psychometric import fit_psychometric
from neurodyn.core.errors import NeurodynError, listing, unknown, warn
from neurodyn.core.recording import as_text
from neurodyn.pipelines.analyses.base import Outcome, Results
from neurodyn.pipelines.choice_tables import ChoiceAnalysis, column
from neurodyn.pipelines.sections import Count, Number, Section, Value
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Method, Panel
from neurodyn.report.figures.psychometric import (
    plot_estimates,
    plot_psychometric,
    plot_sliding_indifference,
)
from neurodyn.report.references import PETERS


class Variable(Section):
    """``offset + scale *`` a column, or the difference or log ratio of two."""

    column: str | None = None
    difference: tuple[str, str] | None = None
    log_ratio: tuple[str, str] | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    name: str | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.column, self.difference, self.log_ratio].count(None) != 2:
            raise ValueError("give one of column, difference and log_ratio")
        return self

    def values(self, table: pd.DataFrame) -> np.ndarray:
        names = self.difference or self.log_ratio or [str(self.column)]
        first, *others = columns = [_numbers(table, name) for name in names]
        if self.log_ratio:
            if (np.array(columns) < 0).any():
                raise NeurodynError(f"{self.text()} meets negative numbers. Use their magnitudes.")
            with np.errstate(divide="ignore", invalid="ignore"):
                first = np.log(first / others[0])
        elif self.difference:
            first = first - others[0]
        return self.offset + self.scale * first

    def text(self) -> str:
        text = str(self.column)
        if self.log_ratio:
            text = "ln({} / {})".format(*self.log_ratio)
        elif self.difference:
            text = "({} − {})".format(*self.difference)
        text = text if self.scale == 1 else f"{self.scale:g} × {text}"
        return self.name or (f"{text} + {self.offset:g}" if self.offset else text)


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    values = column(table, name)
    if values.dtype.kind not in "fiub":
        raise NeurodynError(
            f'x needs numbers, but the column "{name}" holds {listing(pd.unique(values), 6)}.'
        )
    return values.astype(float)


class CurveAnalysis(ChoiceAnalysis):
    x: Annotated[Variable, BeforeValidator(lambda x: {"column": x} if isinstance(x, str) else x)]
    choice: str
    option: Value
    order: str | None = None
    first: str | None = None
    link: Literal["logit", "probit"] = "logit"

    @model_validator(mode="after")
    def _has_one_order(self) -> Self:
        if self.order and self.first:
            raise ValueError("order and first say the same thing; give one")
        return self

    def prepared(self, table: pd.DataFrame) -> pd.DataFrame:
        columns = {"x": self.x.values(table), "chose": self._is_option(table, self.choice)}
        if self.order:
            columns["order"] = column(table, self.order)
        elif self.first:
            columns["order"] = 2 * self._is_option(table, self.first) - 1
        return pd.DataFrame(columns, table.index)

    def result(self, subject: Subject) -> xr.Dataset:
        option = f"{self.choice} = {as_text(self.option)}"
        return super().result(subject).assign_attrs(x_name=self.x.text(), option=option)

    def _curve(self) -> str:
        """The model in words."""
        return (
            f'The probability that "{self.choice}" was {as_text(self.option)} was fitted by '
            f"maximum likelihood as a {self.link} function of {self.x.text()}"
            + " and of the order of the offers" * bool(self.order or self.first)
            + f", for each {' and '.join(self.by)}" * bool(self.by)
        )

    def _is_option(self, table: pd.DataFrame, name: str) -> np.ndarray:
        """1 where a column of two options names ours, 0 for the other and NaN for none."""
        texts = np.array([as_text(value) for value in column(table, name)])
        found, option = (
            [text for text in dict.fromkeys(texts.tolist()) if text],
            as_text(self.option),
        )
        if option not in found:
            raise unknown("value", option, found, where=f'The column "{name}"')
        if len(found) > 2:
            raise NeurodynError(
                f'The column "{name}" holds more than two options: {listing(found)}. Leave the '
                f'others out with exclude = {{ "{name}" = [...] }}.'
            )
        return np.where(texts == "", np.nan, texts == option)


class Psychometric(CurveAnalysis):
    section: ClassVar = "psychometric"
    rank: ClassVar = 10

    exclude_unless: Literal["significant", "rising", "falling"] | None = None

    @model_validator(mode="after")
    def _excludes_by_one_curve(self) -> Self:
        if self.exclude_unless and self.by:
            raise ValueError("exclude_unless judges a subject by its one curve; remove by")
        return self

    def fit(self, table: pd.DataFrame) -> xr.Dataset:
        return fit_psychometric(
            table["x"], table["chose"], order=table.get("order"), link=self.link
        )

    def run(self, subject: Subject, seed: int) -> Outcome:
        result = self.result(subject)
        measures = ["midpoint", "slope", *(["order_bias"] if "order" in result else [])]
        if self.x.log_ratio:
            measures.insert(0, "indifference_ratio")
            result = result.assign(self._ratios(result))
        if not result["passes"].all() and not self.exclude_unless:
            flat = result["group"].values[~result["passes"].values] if self.by else [subject.name]
            warn(
                f"{listing(flat)}: the choices do not follow {self.x.text()} (p ≥ 0.05), so the "
                "midpoint means nothing. Peters et al. exclude such subjects; here they are kept."
                + ' To leave them out, set exclude_unless = "significant".'
                * (not self.by)
            )
        tested = {"slope": "p_value", "order_bias": "order_bias_p_value"}
        caption = (
            f"Shares of choices (larger dots hold more trials), the fitted {self.link} curve, and "
            "the 95% interval of its midpoint (grey)."
        )
        return Outcome(
            {"fit": result},
            self.scores_of(result, self.choice, self.link, measures, **tested),
            [Panel.of(plot_psychometric(result), "Psychometric curve", caption)],
            excluded=self._fault(result) if self.exclude_unless else "",
        )

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) == 1 and not self.by:
            return []
        fits: Any = {subject: own["fit"] for subject, own in results.items()}
        caption = f"The {self.link} curves of {self.choice} on {self.x.text()}."
        caption += " Separated choices have an infinite slope, which is not drawn."
        return [Panel.of(plot_estimates(fits), "Psychometric estimates", caption)]

    def methods(self) -> Method:
        direction = f" and {self.exclude_unless}" * (self.exclude_unless != "significant")
        exclusion = (
            f"Subjects were left out of all group results unless their curve was significant "
            f"(p < 0.05){direction}, after Peters et al. (2025)."
        )
        return self.write_up(
            f"{self._curve()}. The curve was tested against a flat one by likelihood ratio, and "
            "its midpoint's 95% interval is Fieller's.",
            exclusion if self.exclude_unless else "",
            cite=(PETERS,) if self.exclude_unless else (),
        )

    def _fault(self, result: xr.Dataset) -> str:
        """Why the curve rules its subject out, or nothing."""
        p_value, slope = result["p_value"].item(), result["slope"].item()
        if not result["passes"]:
            evidence = "" if np.isnan(p_value) else f" (p = {p_value:.2g} against a flat curve)"
            return f"Its choices do not follow {self.x.text()}{evidence}."
        found = "rising" if slope > 0 else "falling"
        if self.exclude_unless in ("significant", found):
            return ""
        return f"Its curve over {self.x.text()} is {found}, not {self.exclude_unless}."

    def _ratios(self, result: xr.Dataset) -> dict[str, Any]:
        """The midpoint and its bounds as a ratio of the two columns."""
        ends = ("", "_low", "_high") if self.x.scale > 0 else ("", "_high", "_low")
        with np.errstate(over="ignore"):
            return {
                f"indifference_ratio{end}": np.exp(
                    (result[f"midpoint{own}"] - self.x.offset) / self.x.scale
                )
                for end, own in zip(("", "_low", "_high"), ends, strict=True)
            }


class SlidingIndifference(CurveAnalysis):
    section: ClassVar = "sliding_indifference"
    rank: ClassVar = 11

    width: Annotated[Count, Field(ge=4)] = 100
    step: Count = 10

    def fit(self, table: pd.DataFrame) -> xr.Dataset:
        settings = self.model_dump(include={"width", "step", "link"})
        return sliding_indifference(
            table["x"], table["chose"], order=table.get("order"), **settings
        )

    def run(self, subject: Subject, seed: int) -> Outcome:
        result = self.result(subject)
        caption = (
            f"The midpoint and its 95% interval in windows of {self.width} trials. Windows that "
            "overlap share their noise, so a slow wave is no evidence of drift."
        )
        panel = Panel.of(
            plot_sliding_indifference(result), "Indifference point over trials", caption
        )
        return Outcome({"windows": result}, [], [panel])

    def methods(self) -> Method:
        return self.write_up(
            f"{self._curve()}, in windows of {self.width} trials that advanced by {self.step}."
        )
