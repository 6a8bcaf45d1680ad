"""The settings that the sections on single-trial decoding share."""

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from neurodyn.core.errors import NeurodynError, listing, warn
from neurodyn.core.features import feature_names, feature_values, observed_lengths
from neurodyn.decoding.lda import LDA
from neurodyn.decoding.templates import TemplateClassifier
from neurodyn.latent.lds import LDS
from neurodyn.latent.pca import PCA
from neurodyn.pipelines.analyses.group_base import GroupAnalysis
from neurodyn.pipelines.sections import Count, Number
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.selection import drop_trials
from neurodyn.report.content import Score
from neurodyn.report.prose import series

Model = Literal["PCA+ED", "PCA+DTW", "PCA+LDA", "LDS+ED", "LDS+DTW", "LDS+LDA", "ED", "DTW", "LDA"]
_PAPERS_LATENTS = 7


class LabelAnalysis(GroupAnalysis):
    """An analysis that predicts a label of held-out trials."""

    label: str
    balance: bool = True
    cv: Annotated[Count, Field(ge=2)] | Literal["loo"] = 5
    groups: str | None = None

    def trials(self, subject: Subject) -> xr.DataArray:
        """The subject's Activity, without trials that only some methods could score."""
        return _without_holes(self.activity(subject))

    def score(
        self, result: xr.Dataset, name: str, method: str, activity: xr.DataArray, **own: Any
    ) -> Score:
        """A row for an accuracy, whose measure says so if a choice by accuracy went into it."""
        kind = next((f"{kind}_" for kind in ("nested", "optimistic") if name.startswith(kind)), "")
        fields = {
            "low": result.get(f"{name}_low", np.nan),
            "high": result.get(f"{name}_high", np.nan),
            "chance": result["chance"],
        }
        counted = "n_trials" in result.data_vars
        n_trials = result["n_trials"].item() if counted else result.sizes["trial"]
        own = {"n_trials": n_trials, "n_channels": activity.sizes["channel"]} | own
        own |= {field: float(value) for field, value in fields.items()}
        return Score(self.label, method, f"{kind}balanced_accuracy", result[name].item(), **own)

    def validation(self) -> str:
        """The folds in words."""
        if self.cv == "loo":
            return f"leaving out one {self.groups or 'trial'} at a time"
        whole = f" that keep each {self.groups} whole" if self.groups else ""
        return f"in {self.cv} folds{whole}"


class DecoderAnalysis(LabelAnalysis):
    """One that does so with the models of Peters et al. 2025."""

    n_latents: Count | Literal["auto"] | None = None
    noise: Literal["diagonal", "full"] = "diagonal"
    basis: Literal["whitened", "orthonormal"] = "whitened"
    n_iter: Count = 50
    average: Literal["mean", "barycenter"] = "mean"
    max_warp: Annotated[Number, Field(ge=0)] | None = None
    squared: bool = True
    scale: bool = True

    def reducer(self, model: str, activity: xr.DataArray, seed: int) -> PCA | LDS | None:
        kind = model.rpartition("+")[0]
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

    def classifier(self, model: str, seed: int) -> LDA | TemplateClassifier:
        if model.endswith("LDA"):
            return LDA(balance=self.balance)
        if model.endswith("ED"):
            return TemplateClassifier(balance=self.balance)
        warping = self.model_dump(include={"balance", "average", "max_warp", "squared"})
        return TemplateClassifier("dtw", **warping, seed=seed)

    def folding(self, seed: int) -> dict[str, Any]:
        """The arguments that make the folds."""
        return {"cv": self.cv, "scale": self.scale, "groups": self.groups, "seed": seed}

    def decoding(self, models: list[Model]) -> str:
        """Sentences on these models and their cross-validation."""
        parts = {part for model in models for part in model.split("+")} | {"fits", "classes"}
        opening = (
            f'The label "{self.label}" was decoded from single trials with {series(models)}, after '
            f"Peters et al. (2025), and balanced accuracy was cross-validated {self.validation()}."
        )
        return " ".join([opening, *(own for part, own in self.standing().items() if part in parts)])

    def standing(self) -> dict[str, str]:
        auto = self.n_latents == "auto"
        size = self.n_latents if isinstance(self.n_latents, int) else f"at most {_PAPERS_LATENTS}"
        band = "" if self.max_warp is None else f", by {self.max_warp:g} s at most"
        return super().standing() | {
            "PCA": f"PCA reduced the features to {size} principal components.",
            "LDS": f"LDS reduced the features to {'the' if auto else size} smoothed latents of a "
            f"linear dynamical system with {self.noise} noise, fitted by up to {self.n_iter} "
            f"iterations of expectation-maximisation and given in the {self.basis} basis"
            + "; its dimension was chosen by held-out prediction" * auto
            + ".",
            "ED": "ED chose the class whose mean trajectory was nearest in Euclidean distance.",
            "DTW": f"DTW chose the class whose {self.average} trajectory was nearest under dynamic "
            f"time warping of {'squared' if self.squared else 'unsquared'} distances{band}.",
            "LDA": "LDA was linear discriminant analysis with Ledoit-Wolf shrinkage.",
            "fits": f"Every model{', and the z-scoring of features,' * self.scale} was fitted to "
            "each fold's training trials alone.",
            "classes": f"Classifiers were {'' if self.balance else 'not '}corrected for unequal "
            "numbers of trials per class.",
        }


class OneDecoder(DecoderAnalysis):
    """One that looks into a single model."""

    method: Model = "LDS+DTW"

    def arguments(self, activity: xr.DataArray, seed: int) -> dict[str, Any]:
        """Those of `nd.decode`."""
        return self.folding(seed) | {
            "reducer": self.reducer(self.method, activity, seed),
            "classifier": self.classifier(self.method, seed),
        }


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
