"""What a layout file may say."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from neurodyn.core.errors import NeurodynError, did_you_mean, listing
from neurodyn.core.files import bundled
from neurodyn.io.toml import parse_settings, read_toml

LAYOUT_VERSION = 1

Dimension = Literal["trial", "channel", "time"]
TimeUnit = Literal["s", "ms", "us", "samples"]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _spelt_out(value: Any) -> Any:
    """A bare name is a variable, and a bare number a column."""
    if isinstance(value, str):
        return {"variable": value}
    return {"column": value} if isinstance(value, int | list) else value


class Source(_Section):
    """Where one column of values comes from, and how they are recoded."""

    variable: str | None = None
    column: Annotated[list[int], BeforeValidator(_listed)] = []
    value: Finite | str | None = None
    combine: list[str] = []
    sum: list[str] = []
    take: Literal["sign", "magnitude"] | None = None
    codes: dict[str, bool | int | float | str] = {}
    otherwise: bool | int | float | str | None = None
    time_unit: TimeUnit | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        in_file = self.variable is not None or self.column
        if [*map(bool, (in_file, self.value is not None, self.combine, self.sum))].count(True) != 1:
            raise ValueError("give one of: a variable or column, value, combine, sum")
        if any(number < 1 for number in self.column):
            raise ValueError("columns count from 1")
        return self


Column = Annotated[Source, BeforeValidator(_spelt_out)]


class Signal(_Section):
    values: str
    dims: list[Dimension]
    times: str | None = None
    tmin: Finite | None = None
    unit: Literal["V", "mV", "uV", "µV", "nV", "unknown"] = "unknown"
    scale: Positive = 1.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _check_dims(self.dims, timed=True)
        if self.times is not None and self.tmin is not None:
            raise ValueError("give times or tmin, not both")
        if self.tmin and "trial" not in self.dims:
            raise ValueError("tmin is for trials: a continuous signal starts at 0")
        return self


class Raster(_Section):
    values: str
    dims: list[Dimension]
    tmin: Finite = 0.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _check_dims(self.dims, timed=True)
        return self


class Spikes(_Section):
    variable: str | None = None
    time: Column
    channel: Column | None = None
    trial: Column | None = None
    dims: list[Dimension] = []
    drop_empty: bool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _check_dims(self.dims, timed=False)
        if self.dims and (self.channel or self.trial):
            raise ValueError("give dims for cells of times, or channel and trial for columns")
        return self


class _Table(_Section):
    variable: str | None = None
    file: str | None = None
    columns: dict[str, Column] = {}

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.variable is not None and self.file is not None:
            raise ValueError("give variable or file, not both")
        return self


class Channels(_Table):
    name: Column | None = None


class Trials(_Table):
    trial: Column | None = None
    label: Column | None = None
    start: Column | None = None
    stop: Column | None = None
    times: dict[str, Column] = {}


class Events(_Table):
    onset: Column
    label: Column | None = None
    trial: Column | None = None
    times: dict[str, Column] = {}


class Layout(_Section):
    """Which variable holds what. It is data: nothing in it is ever evaluated."""

    format_version: Literal[1] = 1
    description: str = ""
    sfreq: Positive | str | None = None
    time_unit: TimeUnit | None = None
    signal: Signal | None = None
    spikes: Spikes | None = None
    raster: Raster | None = None
    channels: Channels | None = None
    trials: Trials | None = None
    events: Events | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not (self.signal or self.spikes or self.raster) or (self.spikes and self.raster):
            raise ValueError("a layout needs a section [signal], or one of [spikes] and [raster]")
        return self


def _check_dims(dims: list[Dimension], *, timed: bool) -> None:
    if len(set(dims)) < len(dims):
        raise ValueError("dims must name each axis once")
    if timed and "time" not in dims:
        raise ValueError('dims must include "time"')
    if not timed and "time" in dims:
        raise ValueError('dims says what the cells stand for: "channel", "trial" or both')


def bundled_layouts() -> list[str]:
    """The names of the layouts that ship with the package."""
    return sorted(path.stem for path in bundled("io").glob("*.toml"))


def layout_path(layout: str | PathLike[str]) -> Path:
    """The file that ``layout=`` means: a path, or else a bundled layout's name."""
    path, names = Path(layout), bundled_layouts()
    if path.is_file():
        return path
    if str(layout).removesuffix(".toml") in names:
        return bundled("io") / f"{path.stem}.toml"
    raise NeurodynError(
        f'No layout "{layout}".{did_you_mean(path.stem, names)} Give the path of a layout file, '
        f"or one of: {listing(names)}."
    )


def load_layout(path: Path) -> Layout:
    """Read and check a layout file."""
    content = read_toml(path)
    version = content.get("format_version")
    if isinstance(version, int) and version > LAYOUT_VERSION:
        raise NeurodynError(
            f"{path}: it is in version {version} of the layout format, but this neurodyn reads up "
            f"to version {LAYOUT_VERSION}. Upgrade neurodyn."
        )
    return parse_settings(Layout, content, where=str(path))
