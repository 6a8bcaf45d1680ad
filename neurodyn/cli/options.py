"""The command line's options, with their help."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(text: str, panel: str | None = None, **settings: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, **settings)


def given(**values: Any) -> dict[str, Any]:
    """The options that the user did give."""
    return {name: value for name, value in values.items() if value is not None and value != []}


Out = Annotated[Path, _option("The folder for the report.")]
Jobs = Annotated[
    int | None, _option("Processes on this machine.", show_default="all cores, for long work")
]
Scheduler = Annotated[str | None, _option("A running Dask scheduler to use.", metavar="ADDRESS")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check everything, and write nothing.")]

Events = Annotated[list[Path] | None, _option("A table of events; repeat for each run.", "Reading")]
Channels = Annotated[Path | None, _option("A table of channels.", "Reading")]
Layout = Annotated[str | None, _option("A layout file, for MAT, NumPy or HDF5.", "Reading")]
Kind = Annotated[str | None, _option("fields or spikes, if the file has both.", "Reading")]
TimeUnit = Annotated[str | None, _option("Of times in tables: s, ms, us or samples.", "Reading")]
Rate = Annotated[
    float | None, _option("The rate in Hz, if the file has none or several.", "Reading")
]

Event = Annotated[
    list[str] | None,
    _option("A label (repeatable) or a column of times to align to.", "Trials", show_default="all"),
]
Window = Annotated[
    tuple[float, float] | None, _option("Seconds from the event.", "Trials", metavar="START STOP")
]
Keep = Annotated[
    list[str] | None, _option("Keep only these trials.", "Trials", metavar="COLUMN=A,B")
]
Exclude = Annotated[
    list[str] | None, _option("Leave out these trials.", "Trials", metavar="COLUMN=A,B")
]

Clean = Annotated[
    bool | None,
    _option("Drop bad data, filter and re-reference.", "Features", show_default="if continuous"),
]
Reference = Annotated[
    str | None,
    _option("average, bipolar, white_matter or none.", "Features", show_default="average"),
]
LineFrequency = Annotated[float | None, _option("In Hz.", "Features", show_default="detected")]
Bands = Annotated[
    list[str] | None,
    _option(
        "A band such as beta or 30-70; repeatable.", "Features", show_default="gamma, if continuous"
    ),
]
Step = Annotated[float | None, _option("Seconds between steps of power or rate.", "Features")]
Log = Annotated[bool, _option("Take the logarithm of power.", "Features")]
Width = Annotated[float | None, _option("Seconds over which spikes are counted.", "Features")]

Methods = Annotated[
    list[str] | None,
    _option(
        "Such as LDS+DTW or LDA; repeatable.", "Decoding", show_default="PCA and LDS, ED and DTW"
    ),
]
Latents = Annotated[str | None, _option("A number, or auto.", "Decoding", show_default="7")]
Folds = Annotated[str | None, _option("A number of folds, or loo.", "Decoding", show_default="5")]
Groups = Annotated[str | None, _option("A column whose groups no fold splits.", "Decoding")]
Permutations = Annotated[int, _option("Shuffles for the p-value.", "Decoding")]
Seed = Annotated[int, _option("For folds and shuffles.", "Decoding")]
