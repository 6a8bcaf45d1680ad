"""Further formats, known by their names alone and read by MNE or neo as they see fit."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from neurodyn.io.fields.contents import Contents
from neurodyn.io.fields.via_mne import noted, open_with, raw_contents
from neurodyn.io.fields.via_neo import NeoFile, neo_contents
from neurodyn.io.limits import file_start

_MNE_SUFFIXES = (
    *(".ahdr", ".cdt", ".cnt", ".con", ".dap", ".data", ".ds", ".gdf", ".mefd", ".mff"),
    *(".nedf", ".nxe", ".snirf", ".sqd"),
)
# neo's own guess is not used: it takes any .dat or .bin for 2 channels at 10 kHz.
_NEO_BY_SUFFIX = {
    ".abf": "Axon",
    ".axgd": "Axograph",
    ".axgx": "Axograph",
    ".brw": "Biocam",
    ".edr": "WinEdr",
    ".lfp": "NeuroScope",
    ".medd": "Med",
    ".nix": "NIX",
    ".rec": "SpikeGadgets",
    ".rhd": "Intan",
    ".rhs": "Intan",
    ".smrx": "Ced",
    ".trc": "Micromed",
    ".wcp": "WinWcp",
    ".xdat": "NeuroNexus",
}
_NEO_BY_START = {b"PLEX": "Plexon", b"NEX1": "NeuroExplorer", b"MC_DataTool": "RawMCS"}
_NEO_BY_FILE_IN_FOLDER = {
    "*.tsq": "Tdt",
    "*.continuous": "OpenEphys",
    "structure.oebin": "OpenEphysBinary",
    "*.mpx": "AlphaOmega",
    "*.meta": "SpikeGLX",
}
_NEO_OPTIONS: dict[str, dict[str, Any]] = {"Plexon": {"progress_bar": False}}


def is_for_mne(path: Path, head: bytes) -> bool:
    """Whether MNE has a reader for a file of this name."""
    bci2000 = path.suffix.lower() == ".dat" and head.startswith((b"BCI2000V", b"HeaderLen"))
    return bci2000 or path.suffix.lower() in _MNE_SUFFIXES


def open_with_mne(path: Path) -> Contents:
    """What MNE makes of a file."""
    import mne

    raw, notes = open_with(mne.io.read_raw, path)
    contents = noted(raw_contents(raw, path), notes)
    return replace(
        contents, attrs=contents.attrs | {"format": type(raw).__name__.removeprefix("Raw")}
    )


def neo_reader(path: Path, head: bytes) -> str | None:
    """Which of neo's readers fits a file or folder."""
    suffix = path.suffix.lower()
    if suffix in _NEO_BY_SUFFIX:
        return _NEO_BY_SUFFIX[suffix]
    if path.is_dir():
        holds = _NEO_BY_FILE_IN_FOLDER.items()
        return next((name for pattern, name in holds if any(path.glob(pattern))), None)
    if head[2:12] == b"(C) CED 87":
        return "Spike2"
    if suffix == ".eeg" and path.with_name(f"{path.name}.ent").is_file():
        return "Elan"
    if suffix in (".dat", ".eeg") and path.with_suffix(".xml").is_file():
        return "NeuroScope"
    return next((name for start, name in _NEO_BY_START.items() if head.startswith(start)), None)


def is_for_neo(path: Path, head: bytes) -> bool:
    """Whether neo has a reader for a file or folder."""
    return neo_reader(path, head) is not None


def open_with_neo(path: Path) -> Contents:
    """What neo makes of a file or folder."""
    name = str(neo_reader(path, b"" if path.is_dir() else file_start(path, 16)))
    contents = neo_contents(NeoFile(f"{name}RawIO", path, **_NEO_OPTIONS.get(name, {})))
    return replace(contents, attrs={"format": name})
