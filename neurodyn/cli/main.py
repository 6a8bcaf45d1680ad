"""The ``neurodyn`` command. Each command imports what it needs, so that ``--help`` is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from neurodyn.cli import options
from neurodyn.core.errors import NeurodynError
from neurodyn.core.files import bundled
from neurodyn.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"neurodyn {__version__}")
        raise typer.Exit


@app.callback()
def neurodyn(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """From neural recordings to cross-validated decoding and a report."""


@app.command()
def demo(out: options.Out = Path("neurodyn-demo")) -> None:
    """Decode simulated patients from raw voltage, then compare networks with simulated spikes."""
    typer.echo("Part 1 of 2: decoding a choice from three simulated patients.")
    run(bundled("sample_data") / "study.toml", out=out)
    typer.echo(
        "\nPart 2 of 2: networks against simulated neurons. These neurons keep no offer in mind, "
        "so the untrained networks should win."
    )
    run(bundled("sample_data") / "networks.toml", out=out / "comparison")
    typer.echo(
        f"\nOpen the two reports in a browser:\n  Decoding    {out / 'report.html'}\n"
        f"  Comparison  {out / 'comparison' / 'report.html'}"
    )


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="A recording, a folder of one, or a table.")],
    events: Annotated[Path | None, typer.Option(help="A table of events.")] = None,
    channels: options.Channels = None,
    layout: options.Layout = None,
    kind: options.Kind = None,
    time_unit: options.TimeUnit = None,
    sfreq: options.Rate = None,
) -> None:
    """Show a file's channels, rates, units and events, and what looks wrong."""
    from neurodyn.cli.output import printable
    from neurodyn.io.describe import describe

    given = {"events": events, "channels": channels, "layout": layout, "kind": kind}
    settings = options.given(**given, time_unit=time_unit, sfreq=sfreq)
    typer.echo(printable(describe(file, **settings)))


@app.command()
def decode(
    files: Annotated[list[Path], typer.Argument(help="A recording, or the runs of one subject.")],
    label: Annotated[str, typer.Option(help="The column of the events to decode.")],
    events: options.Events = None,
    channels: options.Channels = None,
    layout: options.Layout = None,
    kind: options.Kind = None,
    time_unit: options.TimeUnit = None,
    sfreq: options.Rate = None,
    event: options.Event = None,
    window: options.Window = None,
    keep: options.Keep = None,
    exclude: options.Exclude = None,
    clean: options.Clean = None,
    reference: options.Reference = None,
    line_frequency: options.LineFrequency = None,
    band: options.Bands = None,
    step: options.Step = None,
    log: options.Log = False,
    width: options.Width = None,
    method: options.Methods = None,
    n_latents: options.Latents = None,
    cv: options.Folds = None,
    groups: options.Groups = None,
    n_permutations: options.Permutations = 199,
    seed: options.Seed = 0,
    out: options.Out = Path("results/decode"),
) -> None:
    """Decode one label from one subject, with no study file."""
    flags = dict(locals())
    from neurodyn.cli.output import run_and_show
    from neurodyn.cli.single_decoding import study_from_flags

    run_and_show(study_from_flags(flags), out)


@app.command()
def new(
    data: Annotated[Path, typer.Argument(help="The folder of the data.")],
    out: Annotated[Path, typer.Option(help="The study file to write.")] = Path("study.toml"),
    layout: options.Layout = None,
) -> None:
    """Draft a study file from what a folder holds."""
    from neurodyn.cli.output import printable
    from neurodyn.pipelines.drafting import TO_MEND, draft_study

    text = draft_study(data, out=out, layout=layout)
    typer.echo(printable(text))
    task = "Mend what its last lines say" if TO_MEND in text else "Check its guesses"
    typer.echo(f"Wrote {out}. {task}, then: neurodyn run {out}", err=True)


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="A study file (TOML).")],
    data: Annotated[
        Path | None, typer.Option(help="The data's folder, in place of the study's.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the report.", show_default="results/STUDY")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    dry_run: options.DryRun = False,
) -> None:
    """Run a study file on all its subjects. Steps that an earlier run finished are kept."""
    from neurodyn.cli.output import check_and_show, run_and_show
    from neurodyn.pipelines.inputs import open_study

    act = check_and_show if dry_run else run_and_show
    folder = out or Path("results") / study.stem
    act(open_study(study, data), folder, jobs=jobs, scheduler=scheduler, file=study)


def main() -> None:
    """Run the command line. What the user can mend is one message, with no traceback."""
    try:
        app(prog_name="neurodyn")
    except NeurodynError as error:
        from neurodyn.cli.output import printable

        typer.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(1)
