"""Every file that reading a recording may touch, so that a change to any of them is noticed."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError
from neurodyn.io.fields.bids_names import recordings_in, sidecars
from neurodyn.io.fields.matlab import scalar
from neurodyn.io.layouts.schema import layout_path
from neurodyn.io.layouts.variables import open_variables
from neurodyn.io.toml import read_toml
from neurodyn.pipelines.inputs import Source, folders_under

_BIDS_SIDECARS = (
    *("channels.tsv", "electrodes.tsv", "events.tsv", "coordsystem.json"),
    *("ieeg.json", "eeg.json", "meg.json"),
)
_STANDS_ALONE = (".edf", ".bdf", ".nc", ".nwb", ".csv", ".tsv", ".xlsx")
_STANDS_FOR_ITS_FOLDER = re.compile(
    r"params\.py|spike_\w+\.npy|.*\.oebin|info\.rh[ds]", re.IGNORECASE
)
_NEURALYNX = (".ncs", ".nse", ".nst", ".ntt", ".nev")
_OF_FIF = re.compile(r"([-_](raw|meg|i?eeg))?\.fif$|_split-\d+.*", re.IGNORECASE)


def files_of(source: Source) -> list[Path]:
    """The files of one call of `nd.read`. One too many costs a needless run; one too few, truth."""
    named = [source.options.get("events"), source.options.get("channels")]
    given = [p for item in named for p in (item if isinstance(item, list) else [item])]
    found = [path for path in given if isinstance(path, Path)]
    layout = source.options.get("layout")
    for path in source.paths:
        found += _with_layout(path, layout_path(layout)) if layout else _with_companions(path)
    return [path for path in dict.fromkeys(found) if path.is_file()]


def _with_layout(path: Path, layout: Path) -> list[Path]:
    names = (name.replace("{stem}", path.stem) for name in _tables_in(read_toml(layout)))
    tables = [path.parent / name.replace("\\", "/") for name in names]
    return [layout, *(_all_in(path) if path.is_dir() else [path]), *tables]


def _tables_in(settings: dict[str, Any]) -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _tables_in(value)
        elif key == "file" and isinstance(value, str):
            yield value


def _with_companions(path: Path) -> list[Path]:
    if path.is_dir():
        runs = recordings_in(path)
        return [file for run in runs for file in _with_companions(run)] or _all_in(path)
    found = [path, *(file for ending in _BIDS_SIDECARS for file in sidecars(path, ending))]
    found += _linked_from(path)
    if path.suffix.lower() in _STANDS_ALONE:
        return found
    beside = sorted(file for file in path.parent.iterdir() if file.suffix != ".toml")
    stem = _OF_FIF.sub("", path.name.removesuffix(".gz")) if ".fif" in path.name.lower() else None
    stem = re.sub(r"\.(clu|res)$", "", path.stem) if stem is None else stem
    endings = r"\.|[-_](raw|meg|i?eeg|eve|split)\b" + (r"|-\d+\.fif" if ".fif" in path.name else "")
    alike = re.compile(f"{re.escape(stem)}({endings})", re.IGNORECASE)
    found += [file for file in beside if alike.match(file.name)]
    if path.suffix.lower() in _NEURALYNX:  # the files of a folder share a clock
        found += [file for file in beside if file.suffix.lower() in _NEURALYNX]
    elif _STANDS_FOR_ITS_FOLDER.fullmatch(path.name):
        found += _all_in(path.parent)
    return found + [file for header in found for file in _named_by(header, beside)]


def _linked_from(path: Path) -> list[Path]:
    """The files in which an HDF5 file, such as NWB, keeps parts of itself."""
    import h5py

    found = [path] if h5py.is_hdf5(path) else []
    for file in found:
        targets = (Path(name) for name in _external_links(file))
        # HDF5 looks for a link's file by its path, and then by its name beside this one.
        homes = (file.parent, file.resolve().parent)
        places = (
            home / own for target in targets for own in (target, target.name) for home in homes
        )
        for place in filter(Path.is_file, places):
            if not any(map(place.samefile, found)):
                found.append(place)
    return found[1:]


def _external_links(path: Path) -> list[str]:
    import h5py

    names = []
    with suppress(OSError, KeyError, RuntimeError, ValueError), h5py.File(path, "r") as file:

        def note(name: bytes, link: Any) -> None:
            if link.type == h5py.h5l.TYPE_EXTERNAL:
                names.append(os.fsdecode(file.id.links.get_val(name)[0]))

        file.id.links.visit(note, info=True)
    return names


def _named_by(header: Path, beside: list[Path]) -> list[Path]:
    """A header that was copied or renamed may name the samples of another."""
    text = ""
    # A header that can't be read is for the reader to complain of.
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, NeurodynError):
        if header.suffix.lower() in (".vhdr", ".ahdr", ".lay"):
            raw = header.read_bytes()
            text = raw.decode("utf-8", "replace") + raw.decode("cp1252", "replace")
        elif header.suffix.lower() == ".set":
            variables = open_variables(header)
            data = variables.get("EEG", variables)["data"]
            text = scalar(data) if data.dtype.kind == "U" else ""
    return [f for f in beside if text and re.search(rf"(^|[=/\\ ]){re.escape(f.name)}", text)]


def _all_in(folder: Path) -> list[Path]:
    """All but hidden files, study files and earlier runs' results."""
    return [file for _, files in folders_under(folder) for file in files if file.suffix != ".toml"]
