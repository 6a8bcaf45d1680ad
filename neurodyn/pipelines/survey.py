"""What a folder seems to hold: its recordings, whose they are, and the tables that go with them."""

import os
import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.io.detect import CONTAINER_SUFFIXES, formats_of
from neurodyn.io.layouts.schema import bundled_layouts
from neurodyn.io.netcdf import is_stored, read_stored
from neurodyn.io.read import read
from neurodyn.io.spikes.table import SPIKE_TABLE
from neurodyn.pipelines.companions import files_of
from neurodyn.pipelines.inputs import Source, folders_under, natural_order

_TABLE = re.compile(r".*\.(csv|tsv|xlsx|txt)(\.gz)?", re.IGNORECASE)
_HEADERS = (".vhdr", ".set", ".lay")
_RUN = re.compile(r"(?i:[-_ ]?(run|block)[-_ ]?\d+)|(?<=\d)R\d+")
_NO_NAMES = ("", "ieeg", "eeg", "raw", "data", "recording", "spikes")
_RAW = re.compile(r"[-_](raw|i?eeg|epo)$")


def recordings_and_tables(folder: Path, layout: str | None) -> tuple[list[Path], list[Path], Any]:
    """One path for each recording, the tables, and the layout that the recordings need."""
    recordings, tables, containers = list[Path](), [], []
    for here, files in folders_under(folder):
        tables += [file for file in files if _TABLE.fullmatch(file.name)]
        containers += [file for file in files if file.suffix.lower() in CONTAINER_SUFFIXES]
        if not layout:
            recordings += [here] if _is_recording(here) else filter(_is_recording, files)
    if containers and not recordings:
        recordings, layout = _with_layout(sorted(containers), layout)
    if not recordings:
        raise NeurodynError(
            f"{folder}: no recording was found. `neurodyn inspect FILE` says why a file is none. "
            "For tables of behaviour alone, write [[subjects]] with events and no recording."
        )
    recordings.sort(
        key=lambda path: (path.suffix.lower() not in _HEADERS, natural_order(str(path)))
    )
    taken, kept = set[Path](), []
    for path in recordings:
        if path not in taken:
            kept.append(path)
            taken.update(files_of(Source([path], {"layout": layout})))
    # A layout names its own tables.
    tables = [table for table in tables if not (layout and table in taken)]
    return kept, sorted(tables, key=lambda path: natural_order(str(path))), layout


def by_subject(folder: Path, recordings: list[Path]) -> dict[str, list[Path]]:
    """Subjects are the folders in which recordings differ, or else the files but for their runs."""
    places = [
        (path if path.is_dir() else path.parent).relative_to(folder).parts for path in recordings
    ]
    shared = len(shared_start(places))
    stems = [
        _RAW.sub("", _RUN.sub("", path.name.removesuffix(".gz").rsplit(".", 1)[0]))
        for path in recordings
    ]
    found = defaultdict(list)
    for path, place, stem in zip(recordings, places, _without_shared_words(stems), strict=True):
        name = place[shared] if len(place) > shared else stem.strip(" .")
        found[folder.name if name.lower() in _NO_NAMES else name].append(path)
    return {name: found[name] for name in sorted(found, key=natural_order)}


def _without_shared_words(stems: list[str]) -> list[str]:
    """The names in "hga_s-1_task" and "hga_s-4_task" are s-1 and s-4."""
    words = [stem.split("_") for stem in stems]
    start, end = len(shared_start(words)), len(shared_start([own[::-1] for own in words]))
    names = ["_".join(own[start : len(own) - end]) for own in words]
    return names if all(names) else stems


def shared_start(items: list[Any]) -> Any:
    """The letters, or the parts, with which all begin."""
    return os.path.commonprefix(items)  # noqa: RUF071


def with_tables(
    name: str | None, paths: list[Path], tables: list[Path], layout: str | None
) -> tuple[dict[str, Any], xr.Dataset, str]:
    """The subject's tables by what they fit, its recording with them, and why none holds events."""
    word = re.compile(rf"(?<![^\W_]){re.escape(name or '')}(?![^\W_])", re.IGNORECASE)
    top = Path(os.path.commonpath([*paths, *tables]))
    own = [table for table in tables if not name or word.search(str(table.relative_to(top)))]
    found: dict[str, Any] = {}
    recording = read(paths, layout=layout)
    for table in own:
        with suppress(NeurodynError):
            if "channels" not in found and "signal" in recording:
                recording = read(paths, layout=layout, channels=table)
                found["channels"] = table
    rest = [table for table in own if table != found.get("channels")]
    folders = Counter(table.parent for table in rest)
    for_runs = [
        [t for t in rest if t.parent == f] for f, n in folders.items() if n == len(paths) > 1
    ]
    refusal = ""
    for events in [*for_runs, *rest]:
        try:
            with_events = read(paths, layout=layout, events=events, **found)
        except NeurodynError as error:
            refusal = refusal or str(error)
        else:
            return found | {"events": events}, with_events, ""
    return found, recording, refusal


def _is_recording(path: Path) -> bool:
    with suppress(NeurodynError):
        formats = formats_of(path)
        if path.is_file() and is_stored(path) and read_stored(path)[0] != "data":
            return False  # a fitted model, or an ensemble of networks
        if formats == [SPIKE_TABLE] or path.name.endswith("eve.fif"):
            read(path)  # most such files hold events
        return bool(formats)
    # One that is damaged is still someone's, and the checks will name it.
    return path.suffix.lower() in (".edf", ".bdf", ".nwb", ".nc", *_HEADERS)


def _with_layout(files: list[Path], given: str | None) -> tuple[list[Path], str]:
    errors = []
    for layout in [given] if given else bundled_layouts():
        try:
            read(files[0], layout=layout)
        except NeurodynError as error:
            errors.append(error)
        else:
            return [file for file in files if file.suffix == files[0].suffix], layout
    if given:
        raise errors[0]
    raise NeurodynError(
        f"{listing((file.name for file in files), 3)}: these follow no standard. Describe them in "
        "a layout file and give it with --layout; `neurodyn inspect FILE` lists the variables."
    )
