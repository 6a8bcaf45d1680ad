"""The sections of a study file that say what to read and how to prepare it."""

from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

Item = TypeVar("Item")

SUBJECT = "{subject}"


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first number must be below the second")
    return pair


def _file_safe(name: str) -> str:
    if not name or name != name.strip(" .") or any(c in '<>:"/\\|?*' or c < " " for c in name):
        raise ValueError('it names a file, so it cannot hold <>:"/\\|?* or end in a dot or space')
    return name


OneOrMore = Annotated[list[Item], BeforeValidator(_as_list)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
CountOrZero = Annotated[int, Field(strict=True, ge=0)]
Range = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Name = Annotated[str, AfterValidator(_file_safe)]
Value = str | bool | int | float
Rules = dict[str, OneOrMore[Value]]


class Section(BaseModel):
    """A table of a study file. A key that it doesn't know is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Reading(Section):
    """Arguments of `nd.read`, which ``[data]`` sets for all subjects and each can overrule."""

    events: OneOrMore[str] | None = None
    channels: str | list[str] | None = None
    layout: str | None = None
    kind: Literal["fields", "spikes"] | None = None
    sfreq: Positive | None = None
    time_unit: Literal["s", "ms", "us", "samples"] | None = None
    onset_column: str | None = None
    label_column: str | None = None
    time_columns: OneOrMore[str] | None = None
    event_table: str | None = None
    trigger: str | dict[str, Any] | None = None
    photodiode: str | dict[str, Any] | None = None
    events_options: dict[str, Any] | None = None
    channels_options: dict[str, Any] | None = None


class Recordings(Reading):
    """Which files hold a subject's data. In any path, ``{subject}`` stands for its name."""

    recording: OneOrMore[str] | None = None
    separate_sessions: bool | None = None
    bad_channels: OneOrMore[str] | None = None


class BidsSection(Section):
    """Which recordings of a BIDS tree to take. Those of one subject are joined as runs."""

    task: OneOrMore[str] | None = None
    session: OneOrMore[str] | None = None
    acquisition: OneOrMore[str] | None = None
    run: OneOrMore[str] | None = None


class DataSection(Recordings):
    folder: str = "."
    participants: str | None = None
    bids: Annotated[BidsSection, BeforeValidator(lambda on: {} if on is True else on)] | None = None
    skip: OneOrMore[str] | None = None

    @model_validator(mode="after")
    def _finds_one_way(self) -> Self:
        if self.bids and self.recording:
            raise ValueError("bids finds the recordings, so leave out recording")
        if self.recording and not any(SUBJECT in pattern for pattern in self.recording):
            raise ValueError(
                f"recording needs {SUBJECT} where each subject's name stands, as in "
                f'"{SUBJECT}/run-*.edf". One subject\'s files go under [[subjects]]'
            )
        return self

    def finds_subjects(self) -> bool:
        """Whether it can supply subjects that the study doesn't list."""
        patterns = self.recording or self.events or []
        return bool(self.bids or self.participants or any(SUBJECT in text for text in patterns))


class SubjectSection(Recordings):
    name: Name
    line_frequency: Literal["auto", False] | Positive | None = None


class CleanSection(Section):
    """Cleaning of raw voltage. The defaults are those of Peters et al. 2025."""

    max_rate: Positive | Literal[False] = 1000.0
    bandpass: Range | Literal[False] = (1.0, 200.0)
    line_frequency: Literal["auto", False] | Positive = "auto"
    reference: Literal["average", "bipolar", "white_matter", False] = "average"
    reference_by: str | Literal[False] = "group"
    find_bad_channels: bool = True
    find_bad_trials: bool = True


class PowerSection(Section):
    bands: dict[str, Range] | OneOrMore[str]
    step: Positive = 0.01
    log: bool = False


class RatesSection(Section):
    width: Positive | None = None
    step: Positive | None = None
    kernel: Literal["boxcar", "gaussian"] = "boxcar"
    until: str | None = None
    silent_run: Annotated[Count, Field(ge=2)] | None = None
    after: OneOrMore[str] = []
    baseline: Range | None = None
    quality: OneOrMore[Literal["good", "mua", "unlabelled", "unsorted", "noise"]] = [
        "good",
        "mua",
        "unlabelled",
    ]

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        sliding = self.width or self.step or self.until or self.kernel != "boxcar"
        if self.after and sliding:
            raise ValueError(
                "after gives one mean per event, so leave out width, step and the like"
            )
        if not self.after and (self.baseline or not self.width or not self.step):
            raise ValueError("give width and step; or give after, which alone takes a baseline")
        return self


class TrialsSection(Section):
    event: OneOrMore[str] | None = None
    window: Range | None = None
    keep: Rules = {}
    exclude: Rules = {}
    baseline: Range | None = None
    baseline_mode: Literal["subtract", "ratio", "percent", "db", "zscore"] = "subtract"
    zscore: Literal["time", False] = False
