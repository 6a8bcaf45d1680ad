"""The ``[[decode_over_time]]`` and ``[[decode_pseudopopulation]]`` sections."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from neurodyn.core.errors import NeurodynError, counted
from neurodyn.decoding.over_time import decode_over_time
from neurodyn.decoding.pseudopopulation import decode_pseudopopulation
from neurodyn.pipelines.analyses.base import Analysis, Outcome
from neurodyn.pipelines.sections import Count, CountOrZero, Name, Number, OneOrMore
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Method, Panel, Score
from neurodyn.report.figures.over_time import plot_generalizations, plot_time_courses
from neurodyn.report.prose import folds, series
from neurodyn.report.references import GU

Level = Annotated[Number, Field(gt=0, lt=1)]
TwoOrMore = Annotated[Count, Field(ge=2)]

# The other keys of a section are arguments of its function.
_NO_ARGUMENT = {*Analysis.model_fields, "label", "at"}


class _TimeCourse(Analysis):
    label: OneOrMore[Name] = Field(min_length=1)
    at: OneOrMore[Number] = []
    shrinkage: Literal["auto"] | Annotated[Number, Field(ge=0, le=1)] = "auto"
    generalize: bool = False

    def run(self, subject: Subject, seed: int) -> Outcome:
        sessions = self.activities(subject)
        steps = [_step_at(sessions[0]["time"].values, time) for time in self.at]
        named = dict(zip(subject.sessions, sessions, strict=True))
        results = {label: self._decode(named, label, seed) for label in dict.fromkeys(self.label)}
        scores = [s for label, own in results.items() for s in self._scores(label, own, steps)]
        title = f"Decoding {', '.join(results)} over time"
        panels: list[Exhibit] = [Panel.of(plot_time_courses(results), title, self._caption())]
        if self.generalize:
            caption = (
                "Held-out accuracy of each time's decoder at every other time. White is chance, "
                "and black lines enclose what is significant. A square means a stable code, and "
                "a narrow diagonal a changing one."
            )
            panels.append(Panel.of(plot_generalizations(results), "Generalisation", caption))
        return Outcome(results, scores, panels)

    def _decode(self, sessions: dict[str, xr.DataArray], label: str, seed: int) -> xr.Dataset:
        raise NotImplementedError

    def _caption(self) -> str:
        raise NotImplementedError

    def _method(self) -> str:
        return "LDA"

    def _decoded(self, cv: Any) -> str:
        shrinkage = "Ledoit-Wolf" if self.shrinkage == "auto" else f"{self.shrinkage:g}"
        across = " Each step's decoder was also tested at every other." if self.generalize else ""
        return (
            f"We decoded {series(self.label)} at each time step by linear discriminant analysis "
            f"(shrinkage: {shrinkage}), and scored balanced accuracy under {folds(cv)}.{across}"
        )

    def _scores(self, label: str, result: xr.Dataset, steps: list[int]) -> list[Score]:
        """The accuracy at the times asked for, or else at its peak."""
        if "resample" in result.dims:
            result = result.assign(accuracy=result["accuracy"].mean("resample"))
        scores = []
        for step in steps or [int(np.nanargmax(result["accuracy"]))]:
            own = _scalars(result.isel(time=step))
            when = f"after {own['cue']}" if "cue" in own else f"at {own['time']:g} s"
            # The highest of many steps is too high, so its own interval would mislead.
            interval = own if steps else {}
            scores.append(
                Score(
                    label,
                    f"{self._method()} {when}",
                    "balanced_accuracy" if steps else "peak_balanced_accuracy",
                    own["accuracy"],
                    interval.get("accuracy_low", np.nan),
                    interval.get("accuracy_high", np.nan),
                    own["chance"],
                    own["p_value"],
                    round(own["n_trials"]),
                    own["n_channels"],
                )
            )
        return scores


def _scalars(result: xr.Dataset) -> dict[Any, Any]:
    return {name: value.values.item() for name, value in result.variables.items() if not value.ndim}


def _step_at(times: np.ndarray, time: float) -> int:
    step = int(np.abs(times - time).argmin())
    if abs(times[step] - time) > 1e-6:
        raise NeurodynError(
            f"at = {time:g} is no time step. The nearest is {times[step]:.7g}; "
            "a step's time is the centre of its bin."
        )
    return step


def _cluster_caption(n_permutations: int, alpha: float) -> str:
    if not n_permutations:
        return "No shuffles were run, so nothing was tested."
    return (
        f"Bars mark clusters with p ≤ {alpha:g} against {counted(n_permutations, 'shuffle')} of "
        "the labels, corrected for all time steps. A cluster's edges are not onset times."
    )


def _cluster_test(n_permutations: int, alpha: float) -> str:
    if not n_permutations:
        return ""
    return (
        f"Clusters of time steps were tested at {alpha:g} against "
        f"{counted(n_permutations, 'shuffle')} of the labels."
    )


class DecodeOverTime(_TimeCourse):
    section: ClassVar = "decode_over_time"
    rank: ClassVar = 30

    cv: TwoOrMore | Literal["loo"] = 5
    groups: str | None = None
    n_permutations: CountOrZero = 199
    alpha: Level = 0.05

    def _decode(self, sessions: dict[str, xr.DataArray], label: str, seed: int) -> xr.Dataset:
        activity, *others = sessions.values()
        if others:
            raise NeurodynError(
                "The subject has separate sessions. Decode those with [[decode_pseudopopulation]]."
            )
        return decode_over_time(activity, label, **self.model_dump(exclude=_NO_ARGUMENT), seed=seed)

    def _caption(self) -> str:
        return "Held-out accuracy of LDA at each time, with its 95% interval. " + _cluster_caption(
            self.n_permutations, self.alpha
        )

    def methods(self) -> Method:
        return self.write_up(
            self._decoded(self.cv),
            f"No value of {self.groups} was split between folds." if self.groups else "",
            _cluster_test(self.n_permutations, self.alpha),
        )


class DecodePseudopopulation(_TimeCourse):
    section: ClassVar = "decode_pseudopopulation"
    rank: ClassVar = 31

    n_trials: TwoOrMore = 20
    n_resamples: Count = 100
    cv: TwoOrMore = 5
    simultaneous: bool = False
    test: Literal["cluster", "ranksum"] = "cluster"
    n_permutations: CountOrZero = 99
    n_null_resamples: Count = 10
    alpha: Level | None = None

    def _decode(self, sessions: dict[str, xr.DataArray], label: str, seed: int) -> xr.Dataset:
        settings = self.model_dump(exclude=_NO_ARGUMENT)
        return decode_pseudopopulation(sessions, label, **settings, seed=seed)

    def _method(self) -> str:
        return "pseudo-population LDA" + (" (rank-sum p)" if self.test == "ranksum" else "")

    def _caption(self) -> str:
        drawn = (
            f"Held-out accuracy of LDA on {self.n_trials} pseudo-trials of each class: mean ± "
            f"standard deviation of {counted(self.n_resamples, 'resample')}, which is no "
            "confidence interval. "
        )
        if self.test == "ranksum":
            return drawn + (
                "Bars mark times that pass a rank-sum test of real against shuffled resamples. "
                "That test also passes many times that hold no signal."
            )
        return drawn + _cluster_caption(self.n_permutations, self.alpha or 0.05)

    def methods(self) -> Method:
        ranksum = "Real and shuffled resamples were compared by a one-sided rank-sum test."
        clusters = _cluster_test(self.n_permutations, self.alpha or 0.05)
        return self.write_up(
            f"Pseudo-populations were drawn {counted(self.n_resamples, 'time')}, with "
            f"{self.n_trials} trials of each class for each "
            f"{'session' if self.simultaneous else 'unit'} (Gu et al., 2025).",
            self._decoded(self.cv),
            ranksum if self.test == "ranksum" else clusters,
            cite=(GU,),
        )
