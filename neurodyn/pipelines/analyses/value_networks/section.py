"""The section's settings, and the order of its work."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from neurodyn.comparison.cue_geometry import POOLED
from neurodyn.core.errors import NeurodynError, counted, unknown
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.selection.monkeys import FILES
from neurodyn.networks.selection.select import select_networks
from neurodyn.networks.training import train
from neurodyn.networks.value.retraining import retrain
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.analyses.joint import JointAnalysis, Materials
from neurodyn.pipelines.analyses.value_networks import choosing, distortions, realism
from neurodyn.pipelines.analyses.value_networks.findings import Findings
from neurodyn.pipelines.analyses.value_networks.sources import SIMULATED, VARIANTS, MonkeySection
from neurodyn.pipelines.cache import cached
from neurodyn.pipelines.sections import Count, OneOrMore, Positive
from neurodyn.report.content import Method
from neurodyn.report.prose import series
from neurodyn.report.references import BENON

TwoOrMore = Annotated[Count, Field(ge=2)]
_N_CLOSEST = 2
_MAX_TRIES = 30


class ValueNetworks(JointAnalysis):
    section: ClassVar = "value_networks"
    rank: ClassVar = 70

    monkeys: OneOrMore[MonkeySection] = Field(SIMULATED, min_length=1)
    region: str = "OFC"
    cohorts: OneOrMore[str] = Field(list(VARIANTS), min_length=1)
    n_models: TwoOrMore = 10
    n_stages: TwoOrMore = 6
    n_resamples: TwoOrMore = 200
    retrain: OneOrMore[str] = []
    n_trials: Count = 2000
    start: Literal["rational", "random"] = "rational"
    gain: Positive | None = None
    prior_sd: Positive | None = None
    pareto: choosing.Pareto | Literal[False] = choosing.Pareto()

    def problems(self, subjects: list[str], networks: list[str]) -> list[str]:
        names = [monkey.name for monkey in self.monkeys]
        wanted = (
            ("subject", [own.subject for own in self.monkeys if own.subject], subjects),
            ("cohort", self.cohorts, [*networks, *VARIANTS]),
            ("cohort", self.retrain, self.cohorts),
        )
        found = [
            str(unknown(noun, name, known))
            for noun, given, known in wanted
            for name in given
            if name not in known
        ]
        if len({POOLED, *names}) <= len(names):
            found.append(f'Give each monkey a name of its own, other than "{POOLED}".')
        if subjects and self.monkeys == SIMULATED:
            found.append(
                "The study has subjects, but this section would simulate its monkeys. Name them, "
                f'as in monkeys = [{{ name = "F", subject = "{subjects[0]}" }}].'
            )
        return found

    def files(self, folder: Path) -> list[Path]:
        return [own.path(folder) / name for own in self.monkeys if own.folder for name in FILES]

    def run(self, materials: Materials) -> Outcome:
        seed = materials.seed
        found = Findings({own.name: own.monkey(materials) for own in self.monkeys})
        for name, monkey in found.monkeys.items():
            if len(monkey.trials) <= self.n_trials:
                raise NeurodynError(
                    f"Monkey {name} has {counted(len(monkey.trials), 'trial')}. Lower "
                    f"n_trials={self.n_trials}, so that some are left to predict."
                )
        cohorts = {name: self._cohort(name, materials) for name in self.cohorts}
        neurons = {name: monkey.neurons for name, monkey in found.monkeys.items()}
        options: dict[str, Any] = {
            "region": self.region,
            "n_resamples": self.n_resamples,
            "seed": seed,
        }
        selection = cached(
            "Selecting networks",
            select_networks,
            cohorts,
            neurons,
            n_stages=self.n_stages,
            **options,
        )
        if self.pareto:
            choosing.constraints(found, self.pareto, seed)
        choosing.selection(found, selection)

        closest = selection["score"].to_series().nsmallest(_N_CLOSEST).index
        for name in self.retrain or [name for name in cohorts if name in closest]:
            found.cohorts[name] = cohorts[name]
            found.twins[name] = {
                monkey: cached(
                    f"Retraining {name} on {monkey}",
                    retrain,
                    cohorts[name],
                    own.trials,
                    **self.model_dump(include={"n_trials", "start", "gain", "prior_sd"}),
                    seed=seed,
                )
                for monkey, own in found.monkeys.items()
            }
        options["retrained"] = found.twins
        retrained = cached("Scoring the twins", select_networks, found.cohorts, neurons, **options)
        realism.profiles(found)
        realism.against_neurons(found, retrained)
        realism.cells(found, self.region)
        distortions.order_effects(found)
        distortions.lapses(found)
        distortions.traces(found)
        distortions.benefits(found, seed)
        return Outcome(found.results, found.scores, found.exhibits)

    def _cohort(self, name: str, materials: Materials) -> Ensemble:
        if name in materials.networks:
            return materials.networks[name]
        options = {"n_models": self.n_models, "seed": materials.seed, "max_tries": _MAX_TRIES}
        return cached(f"Training {name}", train, VARIANTS[name], **options)

    def methods(self) -> Method:
        retrained = series(self.retrain) or "the cohorts closest to the neurons (two at most)"
        moved = {
            "rational": "their recurrent weights alone",
            "random": "all their weights, from the initial ones",
        }
        sentences = [
            *(monkey.described() for monkey in self.monkeys),
            f"Following Bénon et al., we compared the neurons of {self.region} with cohorts of "
            f"value networks ({series(self.cohorts)}).",
            f"Each cohort that is named after a variant had {self.n_models} networks."
            * any(name in VARIANTS for name in self.cohorts),
            f"At {self.n_stages} stages of training we measured each network's distance in the "
            "representational dissimilarity matrix at the first cue (one less Spearman's "
            "correlation) and in the cross-correlation matrix of the first three (Euclidean).",
            f"We retrained the networks of {retrained} on {self.n_trials:,} random "
            f"choices of each monkey, moving {moved[self.start]}, and predicted the other choices.",
            f"The softmax's gain was {self.gain or 'fitted to the rational network'}, and the SD "
            "of a Gaussian prior on each weight's change was "
            f"{self.prior_sd or 'chosen by Laplace evidence'}.",
            "Comparisons are two-sided paired t-tests over networks, with each network's retrained "
            "twins averaged and Holm's correction within each table.",
            "They leave out the sampling error of neurons, trials and monkeys. For distances, we "
            f"added normal intervals from {self.n_resamples} resamples of the neurons.",
        ]
        if self.pareto:
            weights = series(f"{weight:g}" for weight in self.pareto.weights)
            sentences.append(
                f"For each constraint we trained {counted(self.pareto.n_models, 'network')} of the "
                f"variant {self.pareto.variant} at each of the weights {weights}."
            )
        return Method(" ".join(filter(None, sentences)), (BENON,))
