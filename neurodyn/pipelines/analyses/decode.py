"""The ``[[decode]]`` section: single-trial decoding with the models of Peters et al. 2025."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import ConfigDict, Field

from neurodyn.core.errors import NeurodynError, listing, warn
from neurodyn.core.features import feature_names, feature_values, observed_lengths
from neurodyn.core.statistics import standardised
from neurodyn.decoding.decode import decode_with_each
from neurodyn.decoding.labels import trial_values
from neurodyn.decoding.lda import LDA
from neurodyn.decoding.templates import TemplateClassifier
from neurodyn.latent.lds import LDS
from neurodyn.latent.pca import PCA
from neurodyn.pipelines.analyses.base import Analysis, Outcome, Results
from neurodyn.pipelines.sections import Count, CountOrZero, Number, OneOrMore
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.selection import drop_trials
from neurodyn.report.content import Exhibit, Method, Panel, Score
from neurodyn.report.figures.decoding import plot_decoders, plot_subjects
from neurodyn.report.figures.signals import plot_activity_by_class, plot_latent_trajectories
from neurodyn.report.references import PETERS

Model = Literal["PCA+ED", "PCA+DTW", "PCA+LDA", "LDS+ED", "LDS+DTW", "LDS+LDA", "ED", "DTW", "LDA"]
_PAPERS_LATENTS = 7


class Decode(Analysis):
    section: ClassVar = "decode"
    rank: ClassVar = 20
    model_config = ConfigDict(serialize_by_alias=True)

    label: str
    models: OneOrMore[Model] = Field(
        ["PCA+ED", "PCA+DTW", "LDS+ED", "LDS+DTW"], min_length=1, alias="methods"
    )
    n_latents: Count | Literal["auto"] | None = None
    noise: Literal["diagonal", "full"] = "diagonal"
    basis: Literal["whitened", "orthonormal"] = "whitened"
    n_iter: Count = 50
    balance: bool = True
    average: Literal["mean", "barycenter"] = "mean"
    max_warp: Annotated[Number, Field(ge=0)] | None = None
    squared: bool = True
    scale: bool = True
    cv: Annotated[Count, Field(ge=2)] | Literal["loo"] = 5
    groups: str | None = None
    n_permutations: CountOrZero = 199

    def run(self, subject: Subject, seed: int) -> Outcome:
        activity = _without_holes(self.activity(subject))
        by_reducer: dict[str, list[str]] = {}
        for method in dict.fromkeys(self.models):
            by_reducer.setdefault(method.rpartition("+")[0], []).append(method)
        found: dict[str, xr.Dataset] = {}
        for reducer, methods in by_reducer.items():
            decoded = decode_with_each(
                activity,
                self.label,
                reducer=self._reducer(reducer, activity, seed),
                classifiers=[self._classifier(method, seed) for method in methods],
                cv=self.cv,
                scale=self.scale,
                groups=self.groups,
                n_permutations=self.n_permutations,
                seed=seed,
            )
            found |= dict(zip(methods, decoded, strict=True))
        results: dict[str, xr.Dataset] = {method: found[method] for method in self.models}
        scores = [self._score(method, result, activity) for method, result in results.items()]
        shown = next((reducer for reducer in ("LDS", "PCA") if reducer in by_reducer), "")
        panels = self._panels(activity, results, self._reducer(shown, activity, seed))
        return Outcome(results, scores, panels)

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        caption = f"Held-out balanced accuracy with its 95% interval, {self._validation()}."
        by_subject: Any = results
        return [Panel.of(plot_subjects(by_subject), f"Decoding {self.label}", caption)]

    def methods(self) -> Method:
        parts = {part for model in self.models for part in model.split("+")}
        size = f"{self.n_latents or f'up to {_PAPERS_LATENTS}'}"
        auto, most = self.n_latents == "auto", f"up to {_PAPERS_LATENTS}"
        meanings = {
            "PCA": f"{most if auto else size} principal components",
            "LDS": f"{'the' if auto else size} smoothed latents of a linear dynamical system with "
            f"{self.noise} noise, fitted by expectation-maximisation"
            + ", whose dimension was chosen by held-out prediction"
            * auto,
            "ED": "the class whose mean trajectory is nearest in Euclidean distance",
            "DTW": f"the class whose {self.average} trajectory is nearest under dynamic time "
            f"warping of {'squared' if self.squared else 'unsquared'} distances",
            "LDA": "linear discriminant analysis with Ledoit-Wolf shrinkage",
        }
        legend = "; ".join(f"{part}, {text}" for part, text in meanings.items() if part in parts)
        text = (
            f'"{self.label}" was decoded from single trials with {listing(self.models)} '
            f"({legend}), after Peters et al. (2025). Balanced accuracy was cross-validated "
            f"{self._validation()}, with {'the z-scoring of features and ' * self.scale}every "
            "model fitted to the training trials alone."
        )
        if self.balance:
            text += " The classifiers were corrected for unequal numbers of trials per class."
        if self.n_permutations:
            text += f" P-values come from {self.n_permutations} shuffles of the labels."
        return Method(text, (PETERS,))

    def _reducer(self, kind: str, activity: xr.DataArray, seed: int) -> PCA | LDS | None:
        if not kind:
            return None
        n_latents: Any = self.n_latents
        if n_latents is None or (n_latents == "auto" and kind == "PCA"):
            n_latents = min(_PAPERS_LATENTS, len(feature_names(activity)))
            if n_latents < _PAPERS_LATENTS:
                warn(f"With just {n_latents} features, that many latents were used, not 7.")
        if kind == "PCA":
            return PCA(n_latents)
        return LDS(n_latents, n_iter=self.n_iter, noise=self.noise, basis=self.basis, seed=seed)

    def _classifier(self, method: str, seed: int) -> LDA | TemplateClassifier:
        if method.endswith("LDA"):
            return LDA(balance=self.balance)
        if method.endswith("ED"):
            return TemplateClassifier(balance=self.balance)
        warping = self.model_dump(include={"balance", "average", "max_warp", "squared"})
        return TemplateClassifier("dtw", **warping, seed=seed)

    def _score(self, method: str, result: xr.Dataset, activity: xr.DataArray) -> Score:
        names = ("accuracy", "accuracy_low", "accuracy_high", "chance", "p_value")
        value, low, high, chance, p_value = (result[name].item() for name in names)
        sizes = result.sizes["trial"], activity.sizes["channel"]
        return Score(
            self.label, method, "balanced_accuracy", value, low, high, chance, p_value, *sizes
        )

    def _validation(self) -> str:
        if self.cv == "loo":
            return f"leaving out one {self.groups or 'trial'} at a time"
        return f"in {self.cv} folds" + (
            f" that keep each {self.groups} whole" if self.groups else ""
        )

    def _panels(
        self, activity: xr.DataArray, results: dict[str, xr.Dataset], reducer: PCA | LDS | None
    ) -> list[Exhibit]:
        labels = trial_values(activity, self.label)
        panels: list[Exhibit] = [
            Panel.of(
                plot_activity_by_class(activity, labels),
                f"{'Power' if 'band' in activity.dims else 'Activity'} by {self.label}",
                "Above: each class's mean ± standard error, over z-scored channels. Below: the "
                "share of variance between trials that the class explains.",
            ),
            Panel.of(
                plot_decoders(results),
                f"Decoding {self.label} against shuffled labels",
                f"Above: held-out accuracy and its 95% interval (blue), {self._validation()}, "
                f"against {self.n_permutations} shuffles (grey) and chance (dotted). "
                "Below: how many trials of each class were taken for which.",
            ),
        ]
        if reducer is None:
            return panels
        if self.scale:
            activity = activity.copy(data=standardised(activity.values, (0, -1)))
        trajectories = Panel.of(
            plot_latent_trajectories(reducer.fit_transform(activity), labels),
            "Latent trajectories",
            f"Mean ± standard error of the {type(reducer).__name__} latents that differ most "
            "between classes. This fit and this choice use all trials, so the figure describes "
            "the data and is no test. No score rests on it.",
        )
        return [*panels, trajectories]


def _without_holes(activity: xr.DataArray) -> xr.DataArray:
    """Drop trials with unobserved samples, so that every method is scored on the same ones."""
    missing = np.isnan(feature_values(activity))
    lengths = observed_lengths(~missing.all(axis=1))[:, None]
    holes = (missing & (np.arange(missing.shape[2]) < lengths[..., None])).any(axis=2) | (
        lengths == 0
    )
    if holes.any(axis=1).mean() > 0.5:
        worst = feature_names(activity)[holes.mean(axis=0) == holes.mean(axis=0).max()]
        raise NeurodynError(
            f"Most trials have unobserved time in the window, above all in {listing(worst, 6)}. "
            "Shorten the window, or name such channels in bad_channels."
        )
    names = activity["trial"].values[holes.any(axis=1)].tolist()
    reasons = dict.fromkeys(names, "part of its window was not observed")
    return drop_trials(activity, reasons) if reasons else activity
