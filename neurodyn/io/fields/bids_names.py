"""BIDS: which files are recordings, and which sidecars apply to each."""

import re
from pathlib import Path

from neurodyn.core.errors import NeurodynError, listing

_NAME = re.compile(r"((?:[a-z]+-[^_]+_)*)([a-z]+\.[\w.]+)")
_RECORDING = re.compile(r"sub-.*_i?eeg\.(edf|bdf|vhdr|set|fif|nwb|mefd)", re.IGNORECASE)
_LEVELS = 4  # data type, session, subject and root


def entities(path: Path) -> dict[str, str]:
    """The key-value pairs in a file's name, such as ``sub`` and ``run``."""
    match = _NAME.fullmatch(path.name)
    return dict(re.findall(r"([a-z]+)-([^_]+)_", match[1])) if match else {}


def is_bids_name(path: Path) -> bool:
    """Whether a file is named as a recording is in BIDS."""
    return re.fullmatch(r"sub-.+_(i?eeg|meg)\.[\w.]+", path.name) is not None


def sidecars(path: Path, ending: str) -> list[Path]:
    """The sidecars such as "events.tsv" that apply to a file, from the general to the specific."""
    own, folders = entities(path), path.absolute().parents[:_LEVELS]
    if "sub" not in own:
        return []
    roots = [
        i for i, folder in enumerate(folders) if (folder / "dataset_description.json").exists()
    ]
    found = []
    for folder in reversed(folders[: roots[0] + 1 if roots else 1]):
        here = [
            file
            for file in sorted(folder.glob(f"*{ending}"))
            if (match := _NAME.fullmatch(file.name)) and match[2] == ending
            if _applies(entities(file), own) and (roots or entities(file))
        ]
        found += sorted(here, key=lambda file: len(entities(file)))
    return found


def _applies(sidecar: dict[str, str], own: dict[str, str]) -> bool:
    # A recording has no "space", and so goes with the electrodes in any.
    return all(
        own.get(key, value if key == "space" else None) == value for key, value in sidecar.items()
    )


def recordings_in(folder: Path) -> list[Path]:
    """The runs in a BIDS folder, in order, which must be of one subject, session and task."""
    patterns = ("sub-*", "*eeg/sub-*", "ses-*/*eeg/sub-*", "sub-*/*eeg/sub-*", "sub-*/*/*eeg/sub-*")
    found = [file for pattern in patterns for file in folder.glob(pattern)]
    found = [file for file in found if _RECORDING.fullmatch(file.name)]
    if len({re.sub(r"_run-\d+", "", file.name) for file in found}) > 1:
        names = listing(sorted(file.relative_to(folder).as_posix() for file in found), 6)
        raise NeurodynError(
            f"{folder}: its recordings are not the runs of one subject, session and task: {names}. "
            "Give one of them, a folder further down, or a list of runs."
        )
    return sorted(found, key=lambda file: entities(file).get("run", "").zfill(9))
