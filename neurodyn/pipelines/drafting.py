"""`nd.draft_study`: a first study file for a folder of data."""

import json
import os
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

import xarray as xr

from neurodyn.core.errors import NeurodynError, collected_warnings, listing
from neurodyn.core.files import write_text
from neurodyn.io.fields.bids_names import entities
from neurodyn.io.read import read
from neurodyn.pipelines.checking import plan_of
from neurodyn.pipelines.finding import bids_recordings, names_in
from neurodyn.pipelines.guesses import guessed_sections, toml
from neurodyn.pipelines.inputs import PathLike, matches, with_absolute_paths
from neurodyn.pipelines.sections import SUBJECT
from neurodyn.pipelines.study import study_from
from neurodyn.pipelines.survey import by_subject, recordings_and_tables, shared_start, with_tables

TO_MEND = "# TO MEND:"
_MOST_UNITS_OF_A_SESSION = 2  # files with so few, in such numbers, are a pseudo-population
_LEAST_SESSIONS = 10


def draft_study(
    data: PathLike, *, out: PathLike | None = None, layout: PathLike | None = None
) -> str:
    """Draft a commented study from what a folder holds, as ``neurodyn new`` does.

    The subjects, event, window and label are guesses, and are marked as such.

    Parameters
    ----------
    data
        The folder of the data.
    out
        A file to write the text to, which must not exist yet.
    layout
        A layout file, for a lab's own MAT, NumPy or HDF5 files.
    """
    folder = Path(data).expanduser().resolve()
    file = None if out is None else Path(out).expanduser()
    if not folder.is_dir():
        raise NeurodynError(f"{folder}: no such folder. Give the one that holds the recordings.")
    if file and file.exists():
        raise NeurodynError(f"{file}: it exists, and would be lost. Name another with --out.")
    given = None if layout is None else os.fspath(layout)
    given = Path(given).resolve().as_posix() if given and Path(given).is_file() else given
    with collected_warnings():  # the run reports them
        bids = None if given else bids_recordings(folder)
        lines, examples = _of_bids(bids) if bids else _of_files(folder, given)
    home = file.resolve().parent if file else None
    shown = folder.relative_to(home) if home and folder.is_relative_to(home) else folder
    opening = [
        "# A draft by `neurodyn new`. Check each line that is marked as a guess.",
        "# `neurodyn run THIS_FILE --dry-run` lists the subjects and checks every setting.",
        "format_version = 1",
        f"title = {toml(folder.name)}",
        "",
        "[data]",
        f"folder = {toml(shown.as_posix())}",
    ]
    text = "\n".join([*opening, *lines, *guessed_sections(examples), ""])
    study = with_absolute_paths(study_from(tomllib.loads(text), where="The draft"), folder, folder)
    problems = plan_of(study, quick=True).problems()
    text += "".join(f"\n{TO_MEND} {_on_one_line(problem)}\n" for problem in problems)
    if file:
        write_text(file, text)
    return text


def _on_one_line(text: str) -> str:
    """For a comment, which a line break would end."""
    return json.dumps(text, ensure_ascii=False)[1:-1].replace('\\"', '"')


def _of_bids(recordings: dict[str, list[Path]]) -> tuple[list[str], list[xr.Dataset]]:
    """The kind of recording that most subjects have."""
    keys = {"task": "task", "ses": "session", "acq": "acquisition"}

    def kind(file: Path) -> tuple[tuple[str, str], ...]:
        return tuple((keys[key], label) for key, label in entities(file).items() if key in keys)

    kinds = Counter(own for files in recordings.values() for own in dict.fromkeys(map(kind, files)))
    chosen = kinds.most_common(1)[0][0]
    line = f"bids = {toml(dict(chosen) or True)}"
    if others := [" ".join(f"{k} {v}" for k, v in own) for own in kinds if own != chosen]:
        line += f"  # a guess; there is also: {listing(others, 6)}"
    runs = [[file for file in files if kind(file) == chosen] for files in recordings.values()]
    examples, errors = [], []
    for files in filter(None, runs):
        try:
            examples.append(_without_signal(read(files)))
        except NeurodynError as error:
            errors.append(error)
    if not examples:
        raise errors[0]
    return [line, *_override(next(iter(recordings)))], examples


def _of_files(folder: Path, layout: str | None) -> tuple[list[str], list[xr.Dataset]]:
    recordings, tables, layout = recordings_and_tables(folder, layout)
    lines = [f"layout = {toml(layout)}"] if layout else []
    subjects = by_subject(folder, recordings)
    if _is_pseudo_population(recordings, layout):
        files = _pattern(folder, {"": recordings}) or _relative(folder, recordings)
        lines += ["", "[[subjects]]", 'name = "pooled"', f"recording = {toml(files)}"]
        lines.append("separate_sessions = true  # a guess: the neurons were not recorded together")
        sessions = [read(path, layout=layout) for path in recordings[:_LEAST_SESSIONS]]
        return lines, [own.assign_attrs(separate_sessions=True) for own in sessions]
    files_by_key: dict[str, dict[str, list[Path]]] = {"recording": subjects}
    examples, errors, refusals = {}, [], []
    for name, paths in subjects.items():
        try:
            sought = name if len(subjects) > 1 else None
            found, example, refusal = with_tables(sought, paths, tables, layout)
        except NeurodynError as error:
            errors.append(error)
            continue
        refusals += [refusal] if refusal else []
        examples[name] = _without_signal(example)
        for key, own in found.items():
            files_by_key.setdefault(key, {})[name] = own if isinstance(own, list) else [own]
    if not examples:
        raise errors[0]
    if refusals:
        lines.append(f"# A table was not taken for events. {_on_one_line(refusals[0])}")
    fields = [name for name, example in examples.items() if "time" in example.dims]
    kept = max(fields, [name for name in examples if name not in fields], key=len)
    if others := [name for name in examples if name not in kept]:
        lines.append(f"skip = {toml(others)}  # fields and spikes each need a study of their own")
    return lines + _subjects(folder, files_by_key, len(examples)), [examples[n] for n in kept]


def _subjects(folder: Path, files: dict[str, dict[str, list[Path]]], readable: int) -> list[str]:
    """Patterns where they find just these files, and else a section per subject."""
    names = list(files["recording"])
    patterns = {key: _pattern(folder, own) for key, own in files.items() if len(own) >= readable}
    whole = len(patterns) == len(files) and all(SUBJECT in text for text in patterns.values())
    if len(names) > 1 and whole and names_in(folder, patterns["recording"]) == names:
        found = f"# {SUBJECT} stands for each of: {listing(names)}. That is a guess."
        lines = [f"{key} = {toml(pattern)}" for key, pattern in patterns.items()]
        return [found, *lines, *_override(names[0])]
    lines = ["", "# Whose file is whose is a guess. Several recordings are joined as runs."]
    for name in names:
        own = {key: _relative(folder, paths[name]) for key, paths in files.items() if name in paths}
        lines += ["[[subjects]]", f"name = {toml(name)}"]
        lines += [*(f"{key} = {toml(value)}" for key, value in own.items()), ""]
    return lines[:-1]


def _pattern(folder: Path, files: dict[str, list[Path]]) -> str:
    """One that finds each subject's files and no others, or nothing."""
    texts = [
        re.sub(re.escape(name), SUBJECT, text) if name else text
        for name, paths in files.items()
        for text in (path.relative_to(folder).as_posix() for path in paths)
    ]
    pattern = texts[0]
    if len(set(texts)) > 1:
        start = re.sub(r"[^/}]*$", lambda end: re.split(r"[\d\[{]", end[0])[0], shared_start(texts))
        end = shared_start([text[::-1] for text in texts])[::-1]
        pattern = f"{start}*{re.sub('^[^_.]*', '', end)}"
    fits = all(matches(folder, pattern.replace(SUBJECT, n)) == own for n, own in files.items())
    return pattern if fits and f"{SUBJECT}*" not in pattern else ""


def _relative(folder: Path, paths: list[Path]) -> Any:
    names = [path.relative_to(folder).as_posix() for path in paths]
    return names[0] if len(names) == 1 else names


def _override(name: str) -> list[str]:
    return [
        "",
        "# What differs for one subject:",
        "# [[subjects]]",
        f"# name = {toml(name)}",
        '# bad_channels = ["A1", "A2"]',
    ]


def _is_pseudo_population(recordings: list[Path], layout: str | None) -> bool:
    if len(recordings) < _LEAST_SESSIONS:
        return False
    try:
        first = read(recordings[0], layout=layout)
    except NeurodynError:
        return False
    return "signal" not in first and first.sizes["channel"] <= _MOST_UNITS_OF_A_SESSION


def _without_signal(recording: xr.Dataset) -> xr.Dataset:
    """The guesses need the labels and the rate, and all subjects' signals may not fit in memory."""
    light = recording.drop_dims("spike", errors="ignore").drop_vars("signal", errors="ignore")
    if "time" in light.dims and "trial" not in light.dims:
        if "event" in light.dims:  # those of the last second make no trial
            light = light.isel(event=light["onset"].values < light["time"][-1].item() - 1)
        light = light.isel(time=[0, 1]).copy(deep=True)
    return light
