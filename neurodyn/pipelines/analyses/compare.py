"""The ``[[compare]]`` section: networks and saved models against each subject's recording."""

from pathlib import Path
from typing import Any, ClassVar, Literal

import xarray as xr
from pydantic import field_validator

from neurodyn.comparison.compare import compare
from neurodyn.comparison.metrics import metric_options
from neurodyn.comparison.sides import about
from neurodyn.comparison.timing import event_times
from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.validation import as_activity
from neurodyn.geometry.offers import label_offers
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.own_trials import on_own_trials, start_alike, with_relative_values
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.analyses.joint import JointAnalysis, Materials
from neurodyn.pipelines.analyses.tuning_base import Alpha, Offers
from neurodyn.pipelines.sections import (
    Count,
    CountOrZero,
    Number,
    OneOrMore,
    Positive,
    Range,
    Rules,
)
from neurodyn.preprocess.selection import select_trials
from neurodyn.report.comparisons import comparison_exhibits, comparison_methods, comparison_scores
from neurodyn.report.content import Method
from neurodyn.storage.saving import load

_OWN_KEYS = {"name", "subjects", "networks", "models", "untrained", "simulate", "offers"}
_OWN_KEYS |= {"rename", "keep", "exclude", "baseline"}


class Compare(JointAnalysis):
    section: ClassVar = "compare"
    rank: ClassVar = 90

    subjects: OneOrMore[str] | None = None
    networks: OneOrMore[str] | None = None
    models: dict[str, str] = {}  # files of saved Activities
    untrained: bool = True
    simulate: dict[str, Any] = {}
    offers: Offers | None = None
    rename: dict[str, str] = {}
    keep: Rules = {}
    exclude: Rules = {}

    metrics: dict[str, dict[str, Any]]
    by: OneOrMore[str] = []
    bins: dict[str, Count | list[float]] = {}
    events: OneOrMore[str] | None = None
    margins: tuple[Number, Number] | None = None
    windows: dict[str, Range | tuple[str, Number, Number]] | None = None
    step: Positive | None = None
    latency: Number = 0.0
    baseline: str | None = None
    center: bool = True
    scale: bool = False
    min_trials: Count = 4
    missing: Literal["auto", "drop_conditions", "drop_channels"] = "auto"
    n_groups: CountOrZero = 20
    n_splits: CountOrZero = 10
    n_shuffles: CountOrZero = 5
    alpha: Alpha = 0.05
    correction: Literal["holm", "fdr", "none"] = "holm"

    @field_validator("metrics", mode="before")
    @classmethod
    def _known_metrics(cls, metrics: Any) -> Any:
        return metric_options(metrics)

    def problems(self, subjects: list[str], networks: list[str]) -> list[str]:
        used = networks if self.networks is None else self.networks
        families = [*used, *self.models, *(["untrained"] if used and self.untrained else [])]
        found = [
            str(unknown(noun, name, known))
            for noun, names, known in (
                ("subject", self.subjects or [], subjects),
                ("network", used, networks),
                ("model", [self.baseline] if self.baseline else [], families),
            )
            for name in names
            if name not in known
        ]
        if not subjects:
            found.append("It needs recordings. Add a section [[subjects]].")
        if not used and not self.models:
            found.append('It needs [[networks]], or models = { name = "activity.nc" }.')
        if twice := [name for name in self.models if name in used]:
            found.append(f"Both a model and networks are named {listing(twice)}. Rename one.")
        return found

    def files(self, folder: Path) -> list[Path]:
        return [
            folder / Path(file.replace("\\", "/")).expanduser() for file in self.models.values()
        ]

    def run(self, materials: Materials) -> Outcome:
        names = materials.networks if self.networks is None else self.networks
        ensembles = {name: materials.networks[name] for name in names}
        baselines = self._add_untrained(ensembles)
        saved = {}
        for name, path in zip(self.models, self.files(materials.folder), strict=True):
            activity = load(path)
            with about(path.name):
                saved[name] = self._narrowed(self._labelled(as_activity(activity)))
        results: dict[str, Any] = {}
        outcome, seed = Outcome(results), materials.seed
        for subject in self.subjects or materials.subjects:
            with about(subject):
                sessions = self._sessions(materials.subjects[subject].sessions)
            models: dict[str, Any] = dict(saved)
            for name, ensemble in ensembles.items():
                with about(f'Networks "{name}" on the trials of {subject}'):
                    models[name] = on_own_trials(ensemble, sessions.values(), seed, self.simulate)
            results[subject] = result = compare(
                {subject: sessions},
                models,
                baseline=self.baseline or baselines,
                seed=seed,
                **self.model_dump(exclude=_OWN_KEYS),
            )
            outcome.scores += comparison_scores(result)
            outcome.panels += comparison_exhibits(result)
        return outcome

    def _add_untrained(self, ensembles: dict[str, Ensemble]) -> dict[str, str]:
        """Add each family's networks from before training, and say whose baseline they are."""
        starts = {name: own.at(0) for name, own in ensembles.items() if self.untrained}
        starts = {
            n: own for n, own in starts.items() if not own.weights.equals(ensembles[n].weights)
        }
        shared = len(starts) == 1 or start_alike(list(starts.values()))
        baselines = {name: "untrained" if shared else f"{name} untrained" for name in starts}
        if taken := set(baselines.values()) & {*ensembles, *self.models}:
            raise NeurodynError(
                f"The section adds {listing(sorted(taken))} itself. Rename yours, or set "
                "untrained = false."
            )
        for name, baseline in baselines.items():
            ensembles.setdefault(baseline, starts[name])
        return baselines | (dict.fromkeys(self.models, "untrained") if shared else {})

    def _sessions(self, sessions: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        if not sessions:
            raise NeurodynError("it has events only. Name those with recordings in subjects.")
        found = {}
        for name, session in sessions.items():
            with about(name):
                # The indifference point rests on all trials, so it comes before any narrowing.
                found[name] = self._narrowed(self._labelled(self._renamed(session)))
        return found

    def _renamed(self, session: xr.DataArray) -> xr.DataArray:
        for old, new in self.rename.items():
            names = {
                f"{p}{old}": f"{p}{new}" for p in ("", "time_of_") if f"{p}{old}" in session.coords
            }
            if not names and old in event_times(session):
                session = session.assign_coords(
                    {f"time_of_{new}": ("trial", event_times(session)[old])}
                )
            elif not names or any(name in session.coords for name in names.values()):
                raise NeurodynError(
                    f'rename needs a label or event "{old}", and none named "{new}".'
                )
            session = session.rename(names)
        return session

    def _labelled(self, activity: xr.DataArray) -> xr.DataArray:
        if self.offers is None:
            return activity
        return with_relative_values(label_offers(activity, **self.offers.model_dump()))

    def _narrowed(self, activity: xr.DataArray) -> xr.DataArray:
        if not self.keep and not self.exclude:
            return activity
        return select_trials(activity, keep=self.keep, exclude=self.exclude)

    def methods(self) -> Method:
        return comparison_methods(self.model_dump())
