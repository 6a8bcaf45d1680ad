"""The sections that choose features: ``[[pca_variance]]``, ``[[sweep_decoding]]`` and
``[[choose_n_latents]]``."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import xarray as xr
from pydantic import Field

from neurodyn.decoding.sweeps import sweep_decoding
from neurodyn.latent.dimension import choose_n_latents
from neurodyn.latent.variance import pca_variance
from neurodyn.pipelines.analyses.base import Outcome, Results
from neurodyn.pipelines.analyses.decoder_base import LabelAnalysis
from neurodyn.pipelines.analyses.group_base import FeatureAnalysis, each, stacked, subject_table
from neurodyn.pipelines.sections import Count, Number, OneOrMore, Positive, Range
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Method, Panel, Score
from neurodyn.report.figures.features import plot_dimensions, plot_pca_variance, plot_sweep
from neurodyn.report.figures.latents import plot_dimension
from neurodyn.report.prose import series, span
from neurodyn.report.references import PETERS


class PcaVariance(FeatureAnalysis):
    section: ClassVar = "pca_variance"
    rank: ClassVar = 14

    by: str | Literal[False] = "region"
    n_latents: Count = 7
    scale: bool = True

    def run(self, subject: Subject, seed: int) -> Outcome:
        activity = self.activity(subject)
        # The curves go on beyond the number that is scored.
        most = max(self.n_latents, 15)
        result = pca_variance(activity, by=self.by or None, n_latents=most, scale=self.scale)
        sizes = {f"n_{dim}s": activity.sizes[dim] for dim in ("trial", "channel")}
        scores = [
            Score(str(own["band"].item()), f"{self.n_latents} PCs", "variance", own.item(), **sizes)
            for own in result["overall_variance"].sel(n_latents=self.n_latents)
        ]
        return Outcome({"variance": result}, scores, [self._panel(result, "")])

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) < 2:
            return []
        found = stacked(results, "variance", ["variance", "overall_variance", "n_channels"])
        columns = each(found["overall_variance"].sel(n_latents=self.n_latents), "band", "{}")
        caption = f"The share that {self.n_latents} components of all channels carry in each band."
        return [
            self._panel(found, " Means over subjects, with their standard error on the left."),
            subject_table(columns, "Variance by subject", caption),
        ]

    def methods(self) -> Method:
        return self.write_up(
            f"Principal components of the {'z-scored ' * self.scale}channels were found in each "
            f"band, for all channels{f' and within each {self.by}' * bool(self.by)}, with every "
            "time step of every trial as a sample (Peters et al., 2025).",
            cite=(PETERS,),
        )

    def _panel(self, result: xr.Dataset, remark: str) -> Panel:
        caption = (
            "Left: what the first components of all channels carry together. Right: what the first "
            "carries within each region of two channels or more. Fewer channels give a larger "
            "share, even if they are unrelated."
        )
        return Panel.of(plot_pca_variance(result), "Variance by band and region", caption + remark)


class SweepDecoding(LabelAnalysis):
    section: ClassVar = "sweep_decoding"
    rank: ClassVar = 15

    by: str | Literal[False] = "region"
    windows: list[Range] = []
    step: Positive = 0.2

    def run(self, subject: Subject, seed: int) -> Outcome:
        activity = self.trials(subject)
        settings = self.model_dump(include={"step", "cv", "balance", "groups"})
        settings |= {"windows": self.windows or None, "by": self.by or None, "seed": seed}
        result = sweep_decoding(activity, self.label, **settings)
        scores = [
            self.score(result, f"{kind}_accuracy", f"Best band and window ({kind})", activity)
            for kind in ("nested", "optimistic")
        ]
        return Outcome({"sweep": result}, scores, [self._panel(result, "")])

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) < 2:
            return []
        columns = {
            "nested_accuracy": "Best (nested)",
            "optimistic_accuracy": "Best (optimistic)",
            "optimistic_band": "Its band",
            "optimistic_window": "Its window (s)",
        }
        found = stacked(results, "sweep", [*columns, "accuracy", "start", "stop", "chance"])
        above = found["accuracy"].mean("window") - found["chance"]
        tested = {"Best (nested) − chance": found["nested_accuracy"] - found["chance"]}
        tested |= each(above, "band", "{} − chance")
        caption = (
            "Balanced accuracy in the best band and window. The nested choice is made in each fold "
            "from its training trials. The optimistic one is the highest held-out score, which "
            "exceeds chance even with no signal."
        )
        table = {title: found[name] for name, title in columns.items()}
        return [
            self._panel(found, " Means ± standard error over subjects."),
            subject_table(table, "Best band and window by subject", caption),
            *self.tests(
                "Bands against chance",
                "A band's accuracy is its mean over all windows, so no window was chosen.",
                tested,
            ),
        ]

    def methods(self) -> Method:
        windows = f"windows that grew in steps of {self.step:g} s"
        return self.write_up(
            f'To compare bands and windows (Peters et al., 2025), "{self.label}" was decoded from '
            f"the first principal component of {f'each {self.by}' if self.by else 'all channels'} "
            "by Euclidean distance to the class means, in each band and in "
            f"{series(map(span, self.windows)) or windows}. Balanced accuracy was cross-validated "
            f"{self.validation()}, with z-scores and components fitted to the training trials. The "
            "best band and window were chosen in each fold by cross-validation within its training "
            "trials (nested); the plain maximum is given too, as optimistic.",
            "Distances were corrected for unequal numbers of trials per class." * self.balance,
            cite=(PETERS,),
        )

    def _panel(self, result: xr.Dataset, remark: str) -> Panel:
        caption = (
            f"Held-out accuracy for {self.label} from each region's first component, "
            f"{self.validation()}. The highest point is optimistic, and so is any later analysis "
            "of these trials in a band or window picked from this figure. The dashed line is the "
            "fair estimate."
        )
        return Panel.of(plot_sweep(result), "Bands and windows", caption + remark)


class ChooseNLatents(FeatureAnalysis):
    section: ClassVar = "choose_n_latents"
    rank: ClassVar = 16

    candidates: OneOrMore[Count] = Field(list(range(1, 16)), min_length=1)
    cv: Annotated[Count, Field(ge=2)] = 5
    tolerance: Annotated[Number, Field(ge=0, lt=1)] = 0.01
    noise: Literal["diagonal", "full"] = "diagonal"
    n_iter: Count = 50

    def run(self, subject: Subject, seed: int) -> Outcome:
        activity = self.activity(subject)
        n_features = activity.sizes["channel"] * activity.sizes.get("band", 1)
        candidates = [min(size, n_features) for size in self.candidates]
        settings = self.model_dump(include={"cv", "tolerance", "noise", "n_iter"})
        result = choose_n_latents(activity, candidates, **settings, seed=seed)
        sizes = {f"n_{dim}s": activity.sizes[dim] for dim in ("trial", "channel")}
        caption = (
            "How well an LDS predicts held-out trials one step ahead, ± standard error over folds. "
            f"{self._rule()} (dotted) is chosen. No label is used."
        )
        if result["best"] == max(candidates) < n_features:
            caption += " It is the largest candidate, so prediction had not yet levelled off."
        return Outcome(
            {"dimension": result},
            [Score("", "LDS", "n_latents", result["best"].item(), **sizes)],
            [Panel.of(plot_dimension(result), "Choice of dimension", caption)],
        )

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) < 2:
            return []
        found = stacked(results, "dimension", ["r2", "best"])
        r2 = found["r2"].mean("fold").sel(n_latents=found["best"], drop=True)
        caption = f"{self._rule()} is chosen. A choice of the largest candidate may be too small."
        columns = {"Latents": found["best"], "Held-out one-step R²": r2}
        return [
            Panel.of(plot_dimensions(found), "Choice of dimension", caption),
            subject_table(columns, "Dimension by subject", caption),
        ]

    def methods(self) -> Method:
        sizes = sorted(set(self.candidates))
        consecutive = len(sizes) > 2 and sizes[-1] - sizes[0] == len(sizes) - 1
        tried = f"{sizes[0]} to {sizes[-1]}" if consecutive else series(sizes)
        return self.write_up(
            f"Linear dynamical systems with {tried} latents were scored, in {self.cv} folds, by "
            "how well they predicted held-out trials one step ahead (after Peters et al., 2025). "
            f"{self._rule()} gave the dimension.",
            cite=(PETERS,),
        )

    def _rule(self) -> str:
        return f"The smallest model within {100 * self.tolerance:g}% of the best R²"
