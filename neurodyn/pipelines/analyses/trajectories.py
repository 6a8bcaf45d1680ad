"""The ``[[trajectories]]`` section: rotation, Lyapunov exponents and the overlap of hulls."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from neurodyn.core.conditions import condition_name
from neurodyn.core.errors import warn
from neurodyn.core.statistics import standardised
from neurodyn.latent.hulls import hull_overlap
from neurodyn.latent.lds import LDS
from neurodyn.latent.lyapunov import lyapunov_exponent
from neurodyn.latent.pca import PCA
from neurodyn.latent.rotation import rotation_index, trajectories_of
from neurodyn.latent.trajectories import trials_by_condition
from neurodyn.pipelines.analyses.base import Outcome, Results
from neurodyn.pipelines.analyses.convergence import hulls_overview, lyapunov_overview
from neurodyn.pipelines.analyses.group_base import GroupAnalysis
from neurodyn.pipelines.sections import Count, CountOrZero, Number, OneOrMore, Positive
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.epochs import crop
from neurodyn.report.content import GROUP_TESTS, Exhibit, Method, Panel, Score
from neurodyn.report.figures.trajectories import plot_hull_overlap, plot_lyapunov, plot_rotation
from neurodyn.report.references import GU, PETERS

Measure = Literal["rotation", "lyapunov", "hulls"]


class Trajectories(GroupAnalysis):
    section: ClassVar = "trajectories"
    rank: ClassVar = 60

    by: OneOrMore[str] = []
    measures: OneOrMore[Measure] = Field(["rotation", "lyapunov", "hulls"], min_length=1)
    scale: bool = True
    reducer: Literal["PCA", "LDS"] | None = None
    n_latents: Count = 7
    average_by: OneOrMore[str] = []
    horizon: Positive = 0.1
    hull_latents: Count = 3
    hull_step: Positive = 0.1
    split: Number | None = None
    n_permutations: CountOrZero = 199

    @model_validator(mode="after")
    def _has_conditions(self) -> Self:
        if "hulls" in self.measures and not self.by:
            raise ValueError('hulls need conditions: give by, or leave "hulls" out of measures')
        if self.window and self.split is not None:
            start, stop = self.window
            if not start < self.split < stop - self.horizon * ("lyapunov" in self.measures):
                raise ValueError(
                    "split must lie within the window, and over a horizon from its end"
                )
        return self

    def run(self, subject: Subject, seed: int) -> Outcome:
        parts = [self._rotation(subject, seed)] if "rotation" in self.measures else []
        if {"lyapunov", "hulls"} & set(self.measures):
            latents = self._single_trials(subject, seed)
            pseudo = " These are pseudo-trials, from separate sessions." * (
                len(subject.sessions) > 1
            )
            parts += [self._lyapunov(latents, seed, pseudo)] if "lyapunov" in self.measures else []
            parts += [self._hulls(latents, seed, pseudo)] if "hulls" in self.measures else []
        return Outcome(
            {key: result for part in parts for key, result in part.results.items()},
            [score for part in parts for score in part.scores],
            [panel for part in parts for panel in part.panels],
        )

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        overviews = {"lyapunov": lyapunov_overview, "hulls": hulls_overview}
        return [
            exhibit
            for measure, overview in overviews.items()
            if measure in self.measures and len(results) > 1
            for exhibit in overview(self, results, self.split)
        ]

    def methods(self) -> Method:
        space = {
            None: "the space of all features",
            "PCA": f"up to {self.n_latents} principal components",
            "LDS": f"up to {self.n_latents} latents of a linear dynamical system",
        }[self.reducer]
        by = " and ".join(self.by)
        sentences = {
            "rotation": "Rotation was measured by the index of Gu et al. (2025)"
            + ", on principal components" * (self.reducer == "LDS")
            + ", against surrogates in which each trajectory turns in a random sense.",
            "lyapunov": "Following Peters et al. (2025), a Lyapunov exponent was estimated at each "
            "time: here, as the slope of the mean log distance between each trial and its nearest "
            f"neighbour{f' of the same {by}' * bool(by)} over the next {self.horizon:g} s, and "
            "against time-reversed surrogates.",
            "hulls": f"Every {self.hull_step:g} s, the share of trials inside the convex hull of "
            f"every {by} (Peters et al., 2025) was found in the {self.hull_latents} dimensions "
            "that separate them best, against shuffles of the labels that repeated this selection.",
        }
        text = [
            f"Trajectories were analysed in {space}"
            + ", after z-scoring each feature" * self.scale
            + ", fitted to all trials without their labels" * bool(self.reducer)
            + ".",
            "The LDS was fitted to and smoothed over whole trials, so its latents in the window "
            "also reflect activity outside it." * self._cuts_latents(),
            *(sentence for measure, sentence in sentences.items() if measure in self.measures),
            f"Each null distribution had {self.n_permutations} draws.",
        ]
        cited = (GU if measure == "rotation" else PETERS for measure in self.measures)
        return self.write_up(*text, cite=tuple(dict.fromkeys(cited)))

    def standing(self) -> dict[str, str]:
        split = "the middle" if self.split is None else f"{self.split:g} s"
        own = {
            "lyapunov": f"Each subject's mean exponent before {split} was compared with that "
            "after, both as it was and less its surrogates.",
            "hulls": "The overlap was fitted by least squares to the logarithm of the time left.",
        }
        tests = [text for measure, text in own.items() if measure in self.measures]
        return {GROUP_TESTS: " ".join([*tests, super().standing()[GROUP_TESTS]])}

    def _cuts_latents(self) -> bool:
        single = {"lyapunov", "hulls"} & set(self.measures)
        return self.reducer == "LDS" and self.window is not None and bool(single)

    def _single_trials(self, subject: Subject, seed: int) -> xr.DataArray:
        # A smoother is least sure at a trial's ends, which reads as divergence and convergence.
        # So the LDS gets the study's whole trials, and the window is cut from its latents.
        cut_later = self._cuts_latents()
        source = self.model_copy(update={"window": None}) if cut_later else self
        trials = trials_by_condition(source.activities(subject), self.by or None, seed)
        latents = self._reduced(trials, self.reducer)
        return crop(latents, self.window) if cut_later and self.window else latents

    def _reduced(self, activity: xr.DataArray, kind: str | None) -> xr.DataArray:
        if self.scale:
            activity = activity.copy(data=standardised(activity.values, (0, -1)))
        if kind is None:
            return activity
        count = min(self.n_latents, activity.sizes["channel"])
        if count < self.n_latents:
            warn(f"With just {count} features, that many latents were used, not {self.n_latents}.")
        reducer = PCA(count) if kind == "PCA" else LDS(count, basis="orthonormal")
        return reducer.fit_transform(activity)

    def _rotation(self, subject: Subject, seed: int) -> Outcome:
        sessions = self.activities(subject)
        by = self.average_by or (self.by if len(sessions) > 1 else [])
        # An LDS would lend every trial its one fitted rotation, which is what the test looks for.
        kind = self.reducer and "PCA"
        paths = self._reduced(trajectories_of(sessions, by or None), kind)
        result = rotation_index(paths, n_surrogates=self.n_permutations, seed=seed)
        tested: Any = {
            field: result[name].item()
            for field, name in (("chance", "null_mean"), ("p_value", "p_value"))
            if name in result.coords
        }
        score = Score(", ".join(by), kind or "features", "rotation_index", result.item(), **tested)
        caption = (
            f"Left: {'the means by ' + ', '.join(by) if by else 'single trials'}, each starting at "
            "its dot. Right: their rotation index, against surrogates in which each trajectory "
            "turns in a random sense."
        )
        panel = Panel.of(plot_rotation(result, paths), "Rotation", caption)
        return Outcome({"rotation": result}, [score], [panel])

    def _lyapunov(self, latents: xr.DataArray, seed: int, remark: str) -> Outcome:
        result = lyapunov_exponent(
            latents, "condition", horizon=self.horizon, n_surrogates=self.n_permutations, seed=seed
        )
        scores = [
            self._score(result.sel(condition=name), "exponent", "lyapunov_exponent", name)
            for name in result["condition"].values
        ]
        caption = (
            f"How fast nearest neighbours part over the next {self.horizon:g} s. Noise alone lifts "
            "this above zero, so read it against the time-reversed surrogates: below them, "
            "trials converge."
        )
        if self.reducer == "LDS":
            caption += " Near the ends of the study's trials, smoothing alone can cause that."
        panel = Panel.of(plot_lyapunov(result), "Lyapunov exponent", caption + remark)
        return Outcome({"lyapunov": result}, scores, [panel])

    def _hulls(self, latents: xr.DataArray, seed: int, remark: str) -> Outcome:
        options: Any = {"n_latents": self.hull_latents, "step": self.hull_step, "seed": seed}
        result = hull_overlap(latents, "condition", n_permutations=self.n_permutations, **options)
        caption = (
            "The share of trials inside every condition's convex hull, in the latents that tell "
            "the conditions apart best. Each shuffle of the labels chooses its own latents."
        )
        if self._cuts_latents():
            caption += " The LDS smooths whole trials, so later activity can part the last hulls."
        panel = Panel.of(plot_hull_overlap(result), "Overlap of hulls", caption + remark)
        return Outcome({"hulls": result}, [self._score(result, "overlap", "hull_overlap")], [panel])

    def _score(self, result: xr.Dataset, name: str, measure: str, condition: Any = None) -> Score:
        """The mean over time, with the p-value for a departure from the null at any time."""
        label = ", ".join(self.by)
        if self.by and condition is not None:
            label += f" = {condition_name(condition)}"
        return Score(
            label,
            self.reducer or "features",
            f"mean_{measure}",
            result[name].mean().item(),
            chance=result["null_mean"].mean().item(),
            p_value=result["p_value"].min().item(),
        )
