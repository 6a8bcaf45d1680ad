"""The ``[[decode]]`` section: single-trial decoding with the models of Peters et al. 2025."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, ClassVar, Self

import xarray as xr
from pydantic import ConfigDict, Field, model_validator

from neurodyn.core.recording import as_text
from neurodyn.core.statistics import standardised
from neurodyn.decoding.best_decoder import choose_decoder
from neurodyn.decoding.decode import decode_with_each
from neurodyn.decoding.labels import trial_values
from neurodyn.decoding.shared_fits import shared_fits
from neurodyn.pipelines.analyses.base import Outcome, Results
from neurodyn.pipelines.analyses.decoder_base import DecoderAnalysis, Model
from neurodyn.pipelines.analyses.group_base import each, stacked, subject_table
from neurodyn.pipelines.sections import CountOrZero, OneOrMore
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Method, Panel
from neurodyn.report.figures.decoding import plot_decoders, plot_subjects
from neurodyn.report.figures.signals import plot_activity_by_class, plot_latent_trajectories
from neurodyn.report.figures.subjects import plot_paired
from neurodyn.report.references import PETERS

_BEST = {"nested_accuracy": "Best (nested)", "optimistic_accuracy": "Best (optimistic)"}


class Decode(DecoderAnalysis):
    section: ClassVar = "decode"
    rank: ClassVar = 20
    # The key "methods" is held as models, since methods() describes the analysis.
    model_config = ConfigDict(serialize_by_alias=True)

    models: OneOrMore[Model] = Field(
        ["PCA+ED", "PCA+DTW", "LDS+ED", "LDS+DTW"], min_length=1, alias="methods"
    )
    best: bool = False
    n_permutations: CountOrZero = 199

    @model_validator(mode="after")
    def _has_a_choice(self) -> Self:
        if self.best and len(set(self.models)) < 2:
            raise ValueError("best chooses between methods; give two or more")
        return self

    def run(self, subject: Subject, seed: int) -> Outcome:
        with shared_fits(subject):
            return self._decoded(self.trials(subject), seed)

    def _decoded(self, activity: xr.DataArray, seed: int) -> Outcome:
        families: dict[str, list[Model]] = {}
        for model in dict.fromkeys(self.models):
            families.setdefault(model.rpartition("+")[0], []).append(model)
        found, reducers, decoders = {}, {}, dict[str, Any]()
        for kind, models in families.items():
            reducer = reducers[kind] = self.reducer(models[0], activity, seed)
            classifiers = [self.classifier(model, seed) for model in models]
            decoded = decode_with_each(
                activity,
                self.label,
                reducer=reducer,
                classifiers=classifiers,
                n_permutations=self.n_permutations,
                **self.folding(seed),
            )
            for model, classifier, result in zip(models, classifiers, decoded, strict=True):
                found[model], decoders[model] = result, (reducer, classifier)
        results: dict[str, xr.Dataset] = {model: found[model] for model in self.models}
        scores = [
            self.score(result, "accuracy", model, activity, p_value=result["p_value"].item())
            for model, result in results.items()
        ]
        panels = self._panels(activity, results, reducers.get("LDS", reducers.get("PCA")))
        if self.best:
            best = choose_decoder(activity, self.label, decoders, **self.folding(seed))
            scores += [self.score(best, name, title, activity) for name, title in _BEST.items()]
            results["best"] = best
        return Outcome(results, scores, panels)

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        models = list(dict.fromkeys(self.models))
        by_subject: Any = {name: {key: own[key] for key in models} for name, own in results.items()}
        caption = f"Held-out balanced accuracy with its 95% interval, {self.validation()}."
        panel = Panel.of(plot_subjects(by_subject), f"Decoding {self.label}", caption)
        return [panel, *self._comparison(results, models)] if len(results) > 1 else [panel]

    def methods(self) -> Method:
        return self.write_up(
            self.decoding(self.models),
            f"P-values come from {self.n_permutations} shuffles of the labels."
            * bool(self.n_permutations),
            "The best model was chosen in each fold by cross-validation within its training trials "
            "(nested); the plain maximum over models is given too, as optimistic." * self.best,
            cite=(PETERS,),
        )

    def _comparison(self, results: Mapping[str, Results], models: list[Model]) -> list[Exhibit]:
        found = {key: stacked(results, key, ["accuracy", "chance", "recall"]) for key in models}
        accuracy: dict[str, xr.DataArray] = {key: own["accuracy"] for key, own in found.items()}
        chance, remark = found[models[0]]["chance"], ""
        if self.best:
            best = stacked(results, "best", list(_BEST))
            accuracy |= {title: best[name] for name, title in _BEST.items()}
            remark = (
                " The nested best is chosen in each fold from its training trials. The optimistic "
                "best is the highest of a subject's scores, which exceeds chance even with no "
                "signal, so it is not tested."
            )
        fair = [name for name in accuracy if name != _BEST["optimistic_accuracy"]]
        pairs = {f"{b} − {a}": accuracy[b] - accuracy[a] for a, b in combinations(fair, 2)}
        recalls = {}
        for model, own in found.items():
            recall = own["recall"]
            if recall.sizes["actual_class"] == 2:
                first, second = map(as_text, recall["actual_class"].values)
                recalls[f"{model}: {first} − {second}"] = recall[:, 0] - recall[:, 1]
            else:
                recalls |= each(recall - own["accuracy"], "actual_class", f"{model}: {{}} − mean")
        caption = f"Balanced accuracy for {self.label}, {self.validation()}.{remark}"
        exhibits: list[Exhibit] = [subject_table(accuracy, "Accuracy by subject", caption)]
        if pairs:
            values = xr.Dataset(accuracy).to_dataarray("method")
            figure = plot_paired(values, "method", "Balanced accuracy", chance)
            caption = f"Each subject (grey), and their mean ± standard error.{remark}"
            exhibits.append(Panel.of(figure, "The methods compared", caption))
        above = {f"{name} − chance": accuracy[name] - chance for name in fair}
        return [
            *exhibits,
            *self.tests("Accuracy against chance", "", above),
            *self.tests("Differences between methods", "Paired by subject.", pairs),
            *self.tests("Differences between classes", "Of the share decoded rightly.", recalls),
        ]

    def _panels(
        self, activity: xr.DataArray, results: dict[str, xr.Dataset], reducer: Any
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
                f"Above: held-out accuracy and its 95% interval (blue), {self.validation()}, "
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
