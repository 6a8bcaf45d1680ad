"""A study's subjects, from a pattern, a table of participants or a BIDS tree."""

import difflib
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError, did_you_mean, listing, warn
from neurodyn.io.fields.bids_names import entities
from neurodyn.io.tables.header import key_of
from neurodyn.io.tables.reading import load_table
from neurodyn.io.toml import parse_settings
from neurodyn.pipelines.inputs import matches, natural_order, path_in, where_paths_start
from neurodyn.pipelines.sections import SUBJECT, BidsSection, DataSection, SubjectSection
from neurodyn.pipelines.study import Study, check_distinct

Found = dict[str, dict[str, Any]]  # each subject's own settings

_NAME_COLUMNS = ("participant_id", "subject", "participant", "subject_id", "patient", "name", "id")
_LISTS = ("recording", "events", "bad_channels")
_COLUMNS = (*_LISTS, "channels", "line_frequency", "sfreq", "time_unit")
_INHERITED = {"recording", "events", "channels", "separate_sessions", "bad_channels"}
_ENTITIES = {"task": "task", "session": "ses", "acquisition": "acq", "run": "run"}
_BIDS_RECORDING = re.compile(r".*_i?eeg\.(edf|bdf|vhdr|set|fif|nwb|mefd)", re.IGNORECASE)


def with_found_subjects(study: Study, problems: list[str]) -> Study:
    """The study with each subject listed in full, so that it no longer depends on a search."""
    data = study.data
    listed = {s.name: s.model_dump(exclude_none=True) for s in study.subjects}
    found = _found(study, problems)
    for name in data.skip or []:
        if name not in found and name not in listed:
            problems.append(f'skip names "{name}", who is no subject.{did_you_mean(name, found)}')
    subjects = []
    for name in [name for name in found | listed if name not in (data.skip or [])]:
        own = found.get(name, {}) | listed.get(name, {})
        settings = data.model_dump(include=_INHERITED, exclude_none=True) | own | {"name": name}
        bad = [*(data.bad_channels or []), *found.get(name, {}).get("bad_channels", [])]
        settings["bad_channels"] = list(dict.fromkeys(bad + own.get("bad_channels", []))) or None
        if found and name not in found and not own.keys() & {"recording", "events"}:
            problems.append(
                f'[[subjects]] names "{name}", who was not found.{did_you_mean(name, found)} '
                f"Found: {listing(found)}."
            )
        elif not settings.get("recording") and not settings.get("events"):
            problems.append(f"{name}: give its recording, or for behaviour alone its events.")
        elif "line_frequency" in settings and study.clean is None:
            problems.append(f"{name}: line_frequency has no effect without a section [clean].")
        else:
            subjects += _checked(settings, name, problems)
    if found and not subjects and not problems:
        problems.append("skip leaves no subject.")
    try:
        check_distinct("subjects", (subject.name for subject in subjects))
    except ValueError as error:
        problems.append(f"{error}.")
    spent = dict.fromkeys([*_INHERITED, "participants", "bids", "skip"])
    return study.model_copy(update={"subjects": subjects, "data": data.model_copy(update=spent)})


def names_in(folder: Path, pattern: str) -> list[str]:
    """The names that ``{subject}`` stands for in the paths that exist."""
    if re.search(r"\*\{subject\}|\{subject\}\*", pattern):
        raise NeurodynError(
            f'"{pattern}" does not say where a name ends. Put what lies between {SUBJECT} and *, '
            f'as in "{SUBJECT}_*.edf".'
        )
    text = re.escape(path_in(folder, pattern).as_posix()).replace(r"\*", "[^/]*")
    first, *rest = text.split(re.escape(SUBJECT))
    rule = re.compile(f"{first}(?P<name>[^/]+?){'(?P=name)'.join(rest)}")
    paths = matches(folder, pattern.replace(SUBJECT, "*")) if rest else []
    names = {match["name"] for path in paths if (match := rule.fullmatch(path.as_posix()))}
    # Excel leaves such files beside those that are open.
    return sorted((name for name in names if not name.startswith("~$")), key=natural_order)


def bids_recordings(folder: Path) -> dict[str, list[Path]]:
    """Each subject's iEEG and EEG files."""
    places = ("sub-*/*eeg/sub-*", "sub-*/ses-*/*eeg/sub-*")
    found = defaultdict(list)
    for file in (file for place in places for file in matches(folder, place)):
        if _BIDS_RECORDING.fullmatch(file.name):
            found[file.relative_to(folder).parts[0]].append(file)
    return {name: found[name] for name in sorted(found, key=natural_order)}


def _checked(settings: dict[str, Any], name: str, problems: list[str]) -> list[SubjectSection]:
    for key in ("recording", "events"):
        if settings.get(key):
            settings[key] = [path.replace(SUBJECT, name) for path in settings[key]]
    if isinstance(settings.get("channels"), str):
        settings["channels"] = settings["channels"].replace(SUBJECT, name)
    try:
        return [parse_settings(SubjectSection, settings, where=name)]
    except NeurodynError as error:
        problems.append(str(error))
        return []


def _found(study: Study, problems: list[str]) -> Found:
    data, folder = study.data, Path(study.data.folder)
    found: Found = {}
    by_events = not data.participants and not any(s.recording for s in study.subjects)
    patterns = data.recording or (data.events if by_events else None) or []
    if data.bids:
        found = _from_bids(folder, data.bids, data.skip or [], problems)
    elif patterns := [pattern for pattern in patterns if SUBJECT in pattern]:
        found = {name: {} for pattern in patterns for name in names_in(folder, pattern)}
        if not found:
            raise NeurodynError(f"No file fits {listing(patterns)}. {where_paths_start(study)}")
    if not data.participants:
        _warn_of_lone_tables(data, [*found, *(subject.name for subject in study.subjects)])
        return found
    table = _from_table(path_in(folder, data.participants))
    if data.bids:
        table = {n if n.startswith("sub-") else f"sub-{n}": own for n, own in table.items()}
    if others := [name for name in found if name not in table]:
        warn(f"Left out, since {data.participants} does not list them: {listing(others)}.")
    # Someone who is listed and has no data then fails by name.
    absent = {"recording": [f"{SUBJECT}/*eeg/{SUBJECT}_*"]} if data.bids else {}
    return {name: found.get(name, absent) | own for name, own in table.items()}


def _warn_of_lone_tables(data: DataSection, known: list[str]) -> None:
    patterns = (data.events or []) if data.recording else []
    names = [name for pattern in patterns for name in names_in(Path(data.folder), pattern)]
    if lone := [name for name in names if name not in [*known, *(data.skip or [])]]:
        warn(f"Left out, since they have events and no recording: {listing(lone)}.")


def _from_bids(folder: Path, wanted: BidsSection, skip: list[str], problems: list[str]) -> Found:
    everyone, found = bids_recordings(folder), Found()
    for name, files in everyone.items():
        for key, values in wanted.model_dump(exclude_none=True).items():
            labels = {value.removeprefix(f"{_ENTITIES[key]}-").lstrip("0") for value in values}
            files = [f for f in files if entities(f).get(_ENTITIES[key], "?").lstrip("0") in labels]
        if files:
            found[name] = {"recording": [file.relative_to(folder).as_posix() for file in files]}
        # Only runs are joined unasked: another session may have other electrodes.
        chosen = {_ENTITIES[key] for key in wanted.model_dump(exclude_none=True)} | {"run"}
        kinds = {re.sub(f"_({'|'.join(chosen)})-[^_]+", "", file.name) for file in files}
        if len(kinds) > 1 and name not in skip:
            problems.append(
                f"{name} has recordings of several kinds: {listing(sorted(kinds), 4)}. Choose "
                'with bids = { task = "...", session = "..." }; a list joins them as runs.'
            )
    if not found:
        names = listing((file.name for files in everyone.values() for file in files), 4)
        raise NeurodynError(
            f"{folder}: no iEEG or EEG recording fits bids. Recordings: {names}. "
            "The data's folder must be the root of the tree, which holds sub-01 and so on."
        )
    others = [path.name for path in matches(folder, "sub-*") if path.is_dir()]
    if others := [name for name in others if name not in found and name not in skip]:
        warn(f"Left out, since no recording of theirs fits bids: {listing(others)}.")
    return found


def _from_table(path: Path) -> Found:
    table = load_table(path, expected={key_of(name) for name in _NAME_COLUMNS})
    names = table.text(table.find(_NAME_COLUMNS) or table.require("subject")).tolist()
    if not names or "" in names or len(set(names)) < len(names):
        raise NeurodynError(f"{path}: each row needs a subject's name, and one of its own.")
    columns = {key: column for key in _COLUMNS if (column := table.find([key]))}
    for other in (name for name in table.names if name not in columns.values()):
        if close := difflib.get_close_matches(other.lower(), _COLUMNS, 1, 0.8):
            warn(f'{path.name}: the column "{other}" is not used. Did you mean "{close[0]}"?')
    found: Found = {name: {} for name in names}
    for key, column in columns.items():
        for name, cell in zip(names, table.text(column).tolist(), strict=True):
            if cell:
                found[name][key] = _setting(key, cell)
    return found


def _setting(key: str, cell: str) -> Any:
    if key in _LISTS:
        return [part.strip() for part in re.split("[,;]", cell) if part.strip()]
    if key in ("line_frequency", "sfreq") and re.fullmatch(r"\d+([.,]\d*)?", cell):
        return float(cell.replace(",", "."))
    return False if cell.lower() == "false" else cell
