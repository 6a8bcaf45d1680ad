"""Finding the files that a study names."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError, did_you_mean
from neurodyn.pipelines.sections import Reading, SubjectSection
from neurodyn.pipelines.study import Study


@dataclass(frozen=True)
class Source:
    """One call of `nd.read`."""

    paths: list[Path]
    options: dict[str, Any]


def with_absolute_paths(study: Study, home: Path, data: Path | None) -> Study:
    """Anchor the data's folder, and any layout file, which counts from the study's ``home``."""

    def anchored(section: Any) -> Any:
        if section.layout is None or not section.layout.lower().endswith(".toml"):
            return section
        return section.model_copy(update={"layout": str(_path(home, section.layout).resolve())})

    folder = (_path(home, study.data.folder) if data is None else data).resolve()
    if not folder.is_dir():
        raise NeurodynError(
            f"{folder}: no such folder of data. Give it with --data, or as folder under [data]."
        )
    data_section = anchored(study.data).model_copy(update={"folder": str(folder)})
    subjects = [anchored(subject) for subject in study.subjects]
    return study.model_copy(update={"data": data_section, "subjects": subjects})


def find_sources(study: Study) -> dict[str, list[Source]]:
    """What to read for each subject. One error lists every file that is missing."""
    missing: list[str] = []
    sources = {subject.name: _sources(study, subject, missing) for subject in study.subjects}
    if missing:
        advice = f"Paths count from {study.data.folder}; another folder can be given with --data."
        raise NeurodynError("\n".join([*dict.fromkeys(missing), advice]))
    return sources


def _sources(study: Study, subject: SubjectSection, missing: list[str]) -> list[Source]:
    folder, keys = Path(study.data.folder), set(Reading.model_fields)
    options = study.data.model_dump(include=keys, exclude_none=True)
    options |= subject.model_dump(include=keys, exclude_none=True)

    def files(names: list[str]) -> list[Path]:
        return [path for name in names for path in _files(folder, name, missing)]

    recordings, events = files(subject.recording), files(options.pop("events", []))
    if isinstance(options.get("channels"), str):
        options["channels"] = _single(files([options["channels"]]))
    if not subject.separate_sessions:
        return [Source(recordings, options | {"events": _single(events)})]
    if len(events) not in (0, len(recordings)) and not missing:
        raise NeurodynError(
            f"{subject.name} has {len(recordings)} separate sessions and {len(events)} tables of "
            "events. Give one table per session, in the same order."
        )
    return [
        Source([path], options | {"events": _single(events[index : index + 1])})
        for index, path in enumerate(recordings)
    ]


def _single(paths: list[Path]) -> Path | list[Path] | None:
    return paths[0] if len(paths) == 1 else paths or None


def _path(folder: Path, name: str) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


def _files(folder: Path, name: str, missing: list[str]) -> list[Path]:
    """The named file, or those that a ``*`` matches, with run 2 before run 10."""
    path = _path(folder, name)
    if path.exists():
        return [path]
    # Only * is special: brackets are common in file names.
    pattern = "*".join(glob.escape(part) for part in str(path).split("*"))
    found = sorted(glob.glob(pattern), key=_natural_order)  # noqa: PTH207
    if not found:
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        missing.append(f"{path}: no such file.{did_you_mean(path.name, siblings)}")
    return [Path(match) for match in found]


def _natural_order(text: str) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]
