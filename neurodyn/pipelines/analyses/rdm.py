"""The ``[[rdm]]`` section: dissimilarities of conditions, against models built from labels."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import xarray as xr
from pydantic import Field

from neurodyn.core.errors import NeurodynError, collected_warnings
from neurodyn.geometry.noise_ceiling import noise_ceiling
from neurodyn.geometry.rdm import rdm
from neurodyn.geometry.rdm_inference import evaluate_rdms
from neurodyn.geometry.rdm_input import PAIR, as_rdms
from neurodyn.geometry.rdm_models import label_models
from neurodyn.pipelines.analyses.base import Analysis, Outcome, Results
from neurodyn.pipelines.sections import Count, CountOrZero, OneOrMore
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Method, Panel, Score
from neurodyn.report.figures.rdms import plot_evaluation, plot_rdm, plot_rdms
from neurodyn.report.prose import series


class Rdm(Analysis):
    section: ClassVar = "rdm"
    rank: ClassVar = 50

    by: OneOrMore[str] = Field(min_length=1)
    metric: Literal["correlation", "euclidean", "squared_euclidean", "crossnobis"] = "correlation"
    standardize: bool = False
    cv: Annotated[Count, Field(ge=2)] | str = 5
    noise: Literal["shrinkage", "diagonal", "none"] = "shrinkage"
    over_time: bool = False
    categorical: OneOrMore[str] = []
    graded: OneOrMore[str] = []
    method: Literal["spearman", "pearson", "kendall", "kendall_a", "cosine"] = "spearman"
    n_bootstrap: CountOrZero = 1000
    n_permutations: CountOrZero = 999

    def run(self, subject: Subject, seed: int) -> Outcome:
        sessions = self.activities(subject)
        options = self.model_dump(include={"by", "metric", "standardize", "cv", "noise"})
        matrix = rdm(sessions, **options)
        results: dict[str, Any] = {"rdm": matrix}
        labels, scores = ", ".join(self.by), []
        caption = (
            "Distances between the conditions' mean patterns over the window; grey has no value."
        )
        panels: list[Exhibit] = [Panel.of(plot_rdms({"": matrix}), f"RDM by {labels}", caption)]
        if self.categorical or self.graded:
            results["models"] = self._evaluated(matrix, seed)
            scores = self._scores(results["models"], sessions)
            caption = "The distances that each model predicts."
            panels += [
                Panel.of(plot_rdms(self._models(matrix)), "Model RDMs", caption),
                self._model_panel(results["models"], "RDM against the models"),
            ]
        if self.over_time:
            results["rdm_over_time"] = movie = rdm(sessions, **options, over_time=True)
            caption = "Above: the RDM at the marked times. Below: its mean at every time."
            panels.append(Panel.of(plot_rdm(movie), f"RDM by {labels} over time", caption))
            if self.categorical or self.graded:
                results["models_over_time"] = found = self._evaluated(movie, seed)
                panels.append(self._model_panel(found, "RDM against the models over time"))
        return Outcome(results, scores, panels)

    def methods(self) -> Method:
        models = [f"{name} (categorical)" for name in self.categorical]
        models += [f"{name} (graded)" for name in self.graded]
        return self.write_up(
            f"Representational dissimilarity matrices held the {self.metric.replace('_', ' ')} "
            f"distance between the conditions of {series(self.by)}"
            f"{', with each unit z-scored across conditions' if self.standardize else ''}.",
            f"They were compared ({self.method}) with models of {series(models)}, with "
            f"{self.n_bootstrap} bootstrap samples for intervals and {self.n_permutations} "
            "shuffles of the conditions for p-values."
            if models
            else "",
        )

    def overview(self, results: Mapping[str, Results]) -> list[Exhibit]:
        if len(results) < 2:
            return []
        rdms: Any = {subject: own["rdm"] for subject, own in results.items()}
        first, panels = next(iter(results.values())), []
        with collected_warnings() as remarks:
            try:
                ceiling = noise_ceiling(rdms, method=self.method)
                caption = (
                    f"The noise ceiling ({self.method}) is {ceiling['lower'].item():.2f} to "
                    f"{ceiling['upper'].item():.2f}."
                )
                if "models" in first:
                    seed = first["models"].attrs["history"][-1]["parameters"]["seed"]
                    found = self._evaluated(rdms, seed)
                    panels = [self._model_panel(found, "All subjects' RDMs against the models")]
            except NeurodynError as error:
                caption = f"The subjects can't be compared. {error}"
        title = f"RDMs by {', '.join(self.by)}"
        return [Panel.of(plot_rdms(rdms), title, " ".join([caption, *remarks])), *panels]

    def _evaluated(self, data: Any, seed: int) -> xr.Dataset:
        keys = {"categorical", "graded", "method", "n_bootstrap", "n_permutations"}
        return evaluate_rdms(data, **self.model_dump(include=keys), seed=seed)

    def _models(self, matrix: xr.DataArray) -> dict[str, xr.DataArray]:
        models = label_models(as_rdms(matrix, "subject"), self.categorical, self.graded)
        conditions = dict.fromkeys(PAIR, matrix["condition"].values)
        return {name: model.matrices.assign_coords(conditions) for name, model in models.items()}

    def _model_panel(self, result: xr.Dataset, title: str) -> Panel:
        resampled = "conditions and subjects" if "subject" in result.dims else "conditions"
        caption = (
            f"Each model's similarity to the data, with a 95% interval from {self.n_bootstrap} "
            f"resamples of the {resampled}, and tested against {self.n_permutations} shuffles of "
            "the conditions. The p-values are not corrected for the number of models."
        )
        return Panel.of(plot_evaluation(result), title, caption)

    def _scores(self, result: xr.Dataset, sessions: list[xr.DataArray]) -> list[Score]:
        names = ("similarity", "similarity_low", "similarity_high", "chance", "p_value")
        sizes = [sum(own.sizes[dim] for own in sessions) for dim in ("trial", "channel")]
        scores = []
        for model in result["candidate"].values:
            numbers: Any = [result[name].sel(candidate=model).item() for name in names] + sizes
            scores.append(Score(", ".join(self.by), str(model), f"rdm_{self.method}", *numbers))
        return scores
