"""Finding the files that a study names."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError, did_you_mean
from neurodyn.pipelines.sections import Reading, SubjectSection
from neurodyn.pipelines.study import Study, read_study, study_from

# The hidden folder that a run keeps among its results, and by which they are known as such.
STATE = ".neurodyn"

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Source:
    """One call of `nd.read`."""

    paths: list[Path]
    options: dict[str, Any]


def open_study(study: PathLike | Mapping[str, Any], data: PathLike | None) -> Study:
    """A study file's settings, or a mapping's, whose paths count from the current folder."""
    folder = None if data is None else Path(data).expanduser()
    if isinstance(study, Mapping):
        return with_absolute_paths(study_from(study, where="The study"), Path.cwd(), folder)
    if not isinstance(study, str | os.PathLike):
        raise NeurodynError(f"A study is a file's path or a dict, not a {type(study).__name__}.")
    path = Path(study).expanduser()
    return with_absolute_paths(read_study(path), path.parent, folder)


def with_absolute_paths(study: Study, home: Path, data: Path | None) -> Study:
    """Anchor the data's folder, and any layout file, which counts from the study's ``home``."""

    def anchored(section: Any) -> Any:
        if section.layout is None or not section.layout.lower().endswith(".toml"):
            return section
        return section.model_copy(update={"layout": str(path_in(home, section.layout).resolve())})

    folder = (path_in(home, study.data.folder) if data is None else data).resolve()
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
    sources = {subject.name: sources_of(study, subject, missing) for subject in study.subjects}
    if missing:
        raise NeurodynError("\n".join([*dict.fromkeys(missing), where_paths_start(study)]))
    return sources


def where_paths_start(study: Study) -> str:
    """Advice for when files are missing."""
    return f"Paths count from {study.data.folder}; another folder can be given with --data."


def sources_of(study: Study, subject: SubjectSection, missing: list[str]) -> list[Source]:
    """What to read for one subject. What is not there is added to ``missing``."""
    folder, keys = Path(study.data.folder), set(Reading.model_fields)
    options = study.data.model_dump(include=keys, exclude_none=True)
    options |= subject.model_dump(include=keys, exclude_none=True)

    def files(names: list[str]) -> list[Path]:
        return [path for name in names for path in _files(folder, name, missing)]

    recordings, events = files(subject.recording or []), files(options.pop("events", []))
    if isinstance(options.get("channels"), str):
        options["channels"] = _single(files([options["channels"]]))
    if not subject.separate_sessions:
        return [Source(recordings, options | {"events": _single(events)})]
    if len(events) not in (0, len(recordings)) and not missing:
        missing.append(
            f"{subject.name} has {len(recordings)} separate sessions and {len(events)} tables of "
            "events. Give one table per session, in the same order."
        )
    return [
        Source([path], options | {"events": _single(events[index : index + 1])})
        for index, path in enumerate(recordings)
    ]


def _single(paths: list[Path]) -> Path | list[Path] | None:
    return paths[0] if len(paths) == 1 else paths or None


def path_in(folder: Path, name: str) -> Path:
    """A path as any system writes it."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def _files(folder: Path, name: str, missing: list[str]) -> list[Path]:
    """The named file, or those that a ``*`` matches, with run 2 before run 10."""
    path = path_in(folder, name)
    if path.exists():
        return [path]
    found = matches(folder, name)
    if not found:
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        missing.append(f"{path}: no such file.{did_you_mean(path.name, siblings)}")
    return found


def matches(folder: Path, pattern: str) -> list[Path]:
    """What a pattern finds, but for the results of runs."""
    # Only * is special: brackets are common in file names.
    escaped = "*".join(glob.escape(part) for part in str(path_in(folder, pattern)).split("*"))
    found = map(Path, sorted(glob.glob(escaped), key=natural_order))  # noqa: PTH207
    above = {folder, *folder.parents}
    wild = len(Path(str(path_in(folder, pattern)).partition("*")[0] + "*").parts) - 1

    def is_result(path: Path) -> bool:
        reached = [own for own in (path, *path.parents) if len(own.parts) > wild]
        return any(os.path.isdir(own / STATE) for own in set(reached) - above)  # noqa: PTH112

    return [path for path in found if not is_result(path)]


def folders_under(top: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder with its files, through links, but for hidden ones and the results of runs."""
    for root, folders, names in os.walk(top, followlinks=True):
        here = Path(root)
        above = {own.resolve() for own in (here, *here.parents)}  # a link to one would loop
        folders[:] = sorted(
            name
            for name in folders
            if name[0] != "."
            and (here / name).resolve() not in above
            and not os.path.isdir(here / name / STATE)  # noqa: PTH112
        )
        yield here, [here / name for name in sorted(names) if not name.startswith((".", "~$"))]


def natural_order(text: str) -> list[Any]:
    """A key that sorts 2 before 10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]
