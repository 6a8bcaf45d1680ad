"""Where the study's monkeys come from."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from neurodyn.behavior.trials import trial_labels
from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.core.recording import table_along
from neurodyn.networks.selection.monkeys import Monkey, read_monkey
from neurodyn.networks.value.task import CueTask
from neurodyn.pipelines.analyses.joint import Materials
from neurodyn.pipelines.cache import cached
from neurodyn.pipelines.sections import Count, Name, Number, Positive, Section
from neurodyn.report.prose import series
from neurodyn.simulate.monkey import REGIONS, known_network, simulate_monkey

VARIANTS = {task.name: task for task in CueTask.variants()}


def _known(name: str) -> str:
    check_option("variant", name, VARIANTS)
    return name


Variant = Annotated[str, AfterValidator(_known)]


class Simulation(Section):
    """The arguments of `nd.simulate_monkey`, and the variant of its network."""

    variant: Variant = CueTask().name
    interference: Annotated[Number, Field(ge=0, lt=1)] = 0.4
    irrational: Annotated[Number, Field(ge=0, lt=0.5)] = 0.2
    n_sessions: Count = 28
    n_trials: Count = 400
    regions: dict[str, Count] = Field(default=REGIONS, min_length=1)
    mean_rate: Positive = 5.0


class MonkeySection(Section):
    """A monkey to ``simulate``, a ``folder`` of tables, or one of the study's subjects."""

    name: Name
    simulate: Simulation | None = None
    folder: str | None = None
    width: Positive | None = None
    subject: str | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.simulate, self.folder, self.subject)) != 1:
            raise ValueError("give one of simulate, folder and subject")
        if self.width and self.folder is None:
            raise ValueError("width is for a folder whose table holds counts; leave it out")
        return self

    def path(self, data: Path) -> Path:
        return data / Path(str(self.folder).replace("\\", "/")).expanduser()

    def monkey(self, materials: Materials) -> Monkey:
        if self.simulate is not None:
            task, seed = VARIANTS[self.simulate.variant], materials.seed
            network = cached("Training the monkeys' network", known_network, task, seed=seed)
            seed = int(random_stream(seed, f"monkey {self.name}").integers(2**31))
            options = self.simulate.model_dump(exclude={"variant"})
            return simulate_monkey(network, **options, seed=seed)
        if self.subject is None:
            return read_monkey(self.path(materials.folder), width=self.width)
        sessions = materials.subjects[self.subject].sessions
        if not sessions:
            raise NeurodynError(f'The subject "{self.subject}" has no recording. Give it one.')
        labels = trial_labels(sessions)
        trials = table_along(labels, "trial").set_axis(labels["trial"].values)
        return Monkey(trials, list(sessions.values()))

    def described(self) -> str:
        if (own := self.simulate) is None:
            return f"Monkey {self.name}'s trials and firing rates were read from files."
        neurons = series(f"{count} in {region}" for region, count in own.regions.items())
        return (
            f"Monkey {self.name} was simulated: {own.n_sessions} sessions of {own.n_trials} trials,"
            f" with each cue weighing {own.interference:.0%} less than the one before and "
            f"{own.irrational:.0%} of choices irrational, and Poisson neurons of {own.mean_rate:g} "
            f"Hz ({neurons}), of which those in {next(iter(own.regions))} followed networks of the "
            f"variant {own.variant}."
        )


SIMULATED = [
    MonkeySection(name=name, simulate=Simulation(interference=size))
    for name, size in (("F", 0.5), ("M", 0.25))
]
