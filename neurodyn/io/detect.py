"""Finding which format a file has, and reading the kind of data that it holds."""

from contextlib import suppress
from pathlib import Path

import xarray as xr

from neurodyn.core.errors import NeurodynError, did_you_mean
from neurodyn.core.history import with_note
from neurodyn.io.fields.faults import damaged, hushed, translated
from neurodyn.io.fields.formats import FIELD_FORMATS, GENERAL_FORMATS
from neurodyn.io.format import Format, NoSpikesError, ReadOptions
from neurodyn.io.limits import file_start
from neurodyn.io.netcdf import NETCDF
from neurodyn.io.nwb.reading import NWB
from neurodyn.io.spikes.formats import SPIKE_FORMATS

HEAD_BYTES = 4096
CONTAINER_SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5", ".hdf")

# Of two formats that match, the earlier is taken to be the file's main content.
_FORMATS = (NWB, NETCDF, *FIELD_FORMATS, *SPIKE_FORMATS, *GENERAL_FORMATS)
_PROMISED_BY_SUFFIX = {
    ".edf": "EDF",
    ".bdf": "BDF",
    ".fif": "FIF",
    ".vhdr": "a BrainVision header",
    ".set": "EEGLAB",
    ".lay": "Persyst",
    ".ncs": "Neuralynx",
    ".nev": "Blackrock or Neuralynx",
    ".nwb": "NWB",
    ".nc": "netCDF",
    **{f".ns{number}": "Blackrock" for number in range(1, 7)},
}


def existing(path: Path) -> Path:
    """Require a file or folder."""
    if not path.exists():
        near = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = did_you_mean(path.name, near) or " Check the path."
        if path.is_symlink():
            hint = " It is a link to nothing: fetch its content, as with datalad get."
        raise NeurodynError(f"{path}: no such file or folder.{hint}")
    return path


def formats_of(path: Path) -> list[Format]:
    """The formats that a file or folder matches, its main one first."""
    head = b"" if existing(path).is_dir() else file_start(path, HEAD_BYTES)
    if not head and not path.is_dir():
        raise damaged(path, "the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise NeurodynError(f"{path}: this only points to the data. Fetch it with git lfs pull.")
    with translated(path, "a recording"):
        found = [candidate for candidate in _FORMATS if candidate.matches(path, head)]
    # A general adapter goes by the suffix alone, so it yields to a reader that knows the content.
    if any("fields" in format_.kinds and format_ not in GENERAL_FORMATS for format_ in found):
        found = [format_ for format_ in found if format_ not in GENERAL_FORMATS]
    if path.suffix.lower() == ".nev":
        found.sort(key=lambda format_: "spikes" not in format_.kinds)
    return found


def read_file(path: Path, options: ReadOptions) -> xr.Dataset:
    """Read one file or folder with the reader that fits it."""
    found = formats_of(path)
    if not found:
        raise _unrecognised(path)
    fitting = [format_ for format_ in found if options.kind in (None, *format_.kinds)]
    if not fitting:
        raise NeurodynError(
            f"{path}: it holds {found[0].kinds[0]} ({found[0].name}), not {options.kind}. "
            "Leave kind out, or give another file."
        )
    main = fitting[0]
    if main in GENERAL_FORMATS and found[0] in SPIKE_FORMATS and path.is_file():
        _check_whole(found[0], path)
    other = next((format_ for format_ in fitting if format_.kinds[0] not in main.kinds), None)
    if other is None:
        return _read_as(main, path, options)
    return _read_either(main, other, path, options)


def _read_as(format_: Format, path: Path, options: ReadOptions) -> xr.Dataset:
    recording = format_.read(path, options)
    return recording.assign_attrs(format=recording.attrs.get("format", format_.name))


def _check_whole(spikes: Format, path: Path) -> None:
    """neo reads some files that were cut short as if they were whole; our spike readers don't."""
    with suppress(NoSpikesError), hushed():
        spikes.read(path, ReadOptions(kind="spikes"))


def _holds(format_: Format, path: Path) -> bool:
    try:
        with hushed():
            format_.read(path, ReadOptions(kind=format_.kinds[0]))
    except NeurodynError:
        return False
    return True


def _read_either(main: Format, other: Format, path: Path, options: ReadOptions) -> xr.Dataset:
    try:
        recording = _read_as(main, path, options)
    except NoSpikesError:
        if not _holds(other, path):
            raise
        return _read_as(other, path, options)
    if not _holds(other, path):
        return recording
    note = f'{path.name} also holds {other.kinds[0]}. Read them with kind="{other.kinds[0]}".'
    return with_note(recording, note, warning=False)


def _unrecognised(path: Path) -> NeurodynError:
    suffix = path.suffix.lower()
    if suffix in _PROMISED_BY_SUFFIX and not path.is_dir():
        return damaged(path, f"its name says {_PROMISED_BY_SUFFIX[suffix]}, but its content is not")
    if path.is_dir():
        cause = "this folder is no recording. Give a file in it, a list of runs, or a layout="
    elif suffix == ".eeg":
        cause = f"it is not Nihon Kohden, and as BrainVision it lacks its header, {path.stem}.vhdr"
    elif suffix in CONTAINER_SUFFIXES:
        cause = (
            "its variables follow no standard. Say what they hold in a layout file, and give that "
            "as layout=; `neurodyn inspect` on this file lists them"
        )
    else:
        cause = "its format is unknown. If it has a header file, give that; or export it as EDF"
    return NeurodynError(f"{path}: {cause}.")
