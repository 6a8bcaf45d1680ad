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

    options = {"ch_type": "eeg"} if path.suffix.lower() == ".data" else {}  # Nicolet insists
    raw, notes = open_with(mne.io.read_raw, path, **options)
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
    contents = _with_micromed_events(contents) if name == "Micromed" else contents
    streams = contents.streams
    if name == "Plexon":  # neo scales by the header's range in millivolts, but names no unit
        streams = [replace(s, channels=s.channels.assign(channel_unit="mV")) for s in streams]
    return replace(contents, streams=streams, attrs={"format": name})


def _with_micromed_events(contents: Contents) -> Contents:
    """In a file of excerpts, neo times the signal as recorded but the events as stored."""
    if contents.events.empty or not any(stream.gaps for stream in contents.streams):
        return contents
    stream, onsets = contents.streams[0], contents.events["onset"].to_numpy(copy=True)
    for start, stop, _ in stream.gaps:
        onsets[onsets >= stream.start + start] += stop - start
    events = contents.events.assign(onset=onsets)
    note = (
        "This Micromed file holds excerpts of a longer recording. Its events were taken to count "
        "the stored samples; check one against the signal."
    )
    return noted(replace(contents, events=events), [note])
