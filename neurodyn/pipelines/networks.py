"""The ``[[networks]]`` sections of a study: ensembles to train or to load."""

from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from neurodyn.core.errors import NeurodynError, counted
from neurodyn.networks.base import BaseTask
from neurodyn.networks.ensemble import Ensemble, read_ensemble
from neurodyn.networks.samples import KINDS as OFFER_KINDS
from neurodyn.networks.samples import sample_path
from neurodyn.networks.training import train
from neurodyn.pipelines.cache import cached
from neurodyn.pipelines.sections import Count, CountOrZero, Name, Number, Section
from neurodyn.report.content import Method
from neurodyn.report.references import BENON, GU


class NetworksSection(Section):
    """An ensemble: a saved ``file``, a ``sample`` of the package, or a ``task`` to train on."""

    name: Name
    file: str | None = None
    sample: Literal["juice", "order"] | None = None
    task: Literal["juice", "order", "synthesis", "comparison"] | None = None
    n_models: Count | None = None
    progress: Annotated[Number, Field(ge=0, le=1)] | None = None
    settings: dict[str, Any] = {}  # of the task
    options: dict[str, Any] = {}  # of its training
    seed: CountOrZero | None = None
    max_tries: Count | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.sample, self.task)) != 1:
            raise ValueError("give one of file, sample and task")
        if self.task is None:
            if self.settings or self.options or self.seed is not None or self.max_tries:
                raise ValueError("settings, options, seed and max_tries need a task to train on")
        elif self.n_models is None:
            raise ValueError("give n_models, the number of networks to train")
        else:
            try:
                self._task()._options(**self.options)
            except TypeError as error:
                raise ValueError(f"the {self.task} task's settings are wrong: {error}") from None
        return self

    def files(self, folder: Path) -> list[Path]:
        if self.sample is not None:
            return [sample_path(self.sample)]
        if self.file is None:
            return []
        return [folder / Path(self.file.replace("\\", "/")).expanduser()]

    def ensemble(self, folder: Path, seed: int) -> Ensemble:
        """Load or train the networks. ``seed`` is the study's, which the section's overrules."""
        if self.task is not None:
            options = self.options | ({"max_tries": self.max_tries} if self.max_tries else {})
            options |= {"n_models": self.n_models, "seed": seed if self.seed is None else self.seed}
            found = cached(f"Training on the {self.task} task", train, self._task(), **options)
        else:
            (path,) = self.files(folder)
            found = read_ensemble(path)
            if (self.n_models or 0) > len(found):
                raise NeurodynError(
                    f"{path}: holds {counted(len(found), 'network')}. "
                    f"Lower n_models={self.n_models}, or leave it out."
                )
            found = found.select(slice(self.n_models))
        return found if self.progress is None else found.at(self.progress)

    def methods(self) -> Method:
        count = "the networks" if self.n_models is None else counted(self.n_models, "network")
        if self.file is not None:
            source = Method(f"we loaded {count} from {PureWindowsPath(self.file).name}.")
        elif self.sample is not None:
            source = Method(
                f"we used {count} that neurodyn ships, trained on the {self.sample} task of Gu et "
                "al. (2025).",
                (GU,),
            )
        else:
            task = self._task()
            words, paper = (_offers, GU) if self.task in OFFER_KINDS else (_cues, BENON)
            source = Method(
                f"we trained {count} {words(task, task._options(**self.options))} A network that "
                "missed the criterion was replaced by one from a new seed.",
                (paper,),
            )
        text = f'For the ensemble "{self.name}", {source.text}'
        if self.progress == 0:
            text += " We used their weights from before training."
        elif self.progress is not None:
            text += f" We used the stored weights nearest to {self.progress:.0%} of training."
        return Method(text, source.references)

    def _task(self) -> BaseTask:
        if self.task in OFFER_KINDS:
            from neurodyn.networks.offers.task import OfferTask

            return OfferTask(str(self.task), **self.settings)
        from neurodyn.networks.value.task import CueTask

        return CueTask(str(self.task), **self.settings)


def _offers(task: Any, options: dict[str, Any]) -> str:
    one, two = (
        f"{delay[0]:g} to {delay[1]:g}" if isinstance(delay, list) else f"{delay:g}"
        for delay in (task.delay1, task.delay2)
    )
    return (
        f"on the {task.kind} task of Gu et al. (2025), with delays of {one} s and {two} s after "
        f"the offers. Each had {task.n_units} leaky rectified units, with a time constant of "
        f"{1000 * task.tau:g} ms, steps of {1000 * task.dt:g} ms and noise of {task.noise:g}. The "
        f"teacher's indifference point was {task.rho:g}, and its slope {task.slope:g}. Adam "
        f"(learning rate {options['learning_rate']:g}, batches of {options['batch_size']}) ran for "
        f"at most {options['max_trials']:,} trials, until on {options['check_trials']:,} new "
        f"trials the psychometric slope reached {task.min_slope * task.slope:g}, the indifference "
        f"point was within a factor of {task.rho_factor:g} of the teacher's, and "
        f"{task.min_forced:.0%} of forced choices were right."
    )


def _cues(task: Any, options: dict[str, Any]) -> str:
    used = ", ".join(f"{name} = {value}" for name, value in options.items() if value is not None)
    return (
        f"on the value {task.kind} task of Bénon et al., with {task.input_frame} input and "
        f"{task.output_frame} output ({used})."
    )
