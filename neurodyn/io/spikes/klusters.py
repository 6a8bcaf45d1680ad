"""Klusters and NeuroSuite: a .res.N and a .clu.N file per shank, and an .xml file with the rate."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.spikes.building import from_trains
from neurodyn.io.spikes.damage import damaged, reading, sorting_rate

_NAME = re.compile(r"(?P<base>[^.].*)\.(?:clu|res)\.(?P<shank>\d+)")
_MARKS = {0: "noise", 1: "mua"}


def _sessions(path: Path) -> dict[str, list[int]]:
    """The shanks of each session in a folder, or of the session that a file belongs to."""
    own = _NAME.fullmatch(path.name)
    if not (path.is_dir() or own or path.suffix == ".xml"):
        return {}
    shanks: dict[str, set[int]] = {}
    for file in (path if path.is_dir() else path.parent).iterdir():
        found = _NAME.fullmatch(file.name)
        if found and (path.is_dir() or found["base"] == (own["base"] if own else path.stem)):
            shanks.setdefault(found["base"], set()).add(int(found["shank"]))
    return {base: sorted(numbers) for base, numbers in shanks.items()}


def _stated_rate(path: Path) -> float | None:
    if not path.is_file():
        return None
    with reading(path, "XML"):
        text = ElementTree.parse(path).findtext("acquisitionSystem/samplingRate")
        return float(text) if text else None


def _numbers(path: Path) -> np.ndarray:
    if not path.is_file():
        raise NeurodynError(f"{path.name} is missing. Each shank needs a .res and a .clu file.")
    with reading(path, "one whole number per line"):
        try:
            lines = pd.read_csv(path, header=None, dtype=np.int64)
        except pd.errors.EmptyDataError:
            return np.empty(0, np.int64)
        return lines.to_numpy().reshape(len(lines))


def _shank(folder: Path, base: str, shank: int) -> dict[int, np.ndarray]:
    """Each cluster's sample numbers."""
    res, clu = (folder / f"{base}.{kind}.{shank}" for kind in ("res", "clu"))
    # The first line of a .clu file is the number of clusters.
    samples, clusters = _numbers(res), _numbers(clu)[1:]
    if samples.size != clusters.size:
        raise damaged(f"{res.name} has {samples.size:,} spikes, but {clu.name} {clusters.size:,}")
    if samples.size > 1 and samples[-1] < samples[-2] and not (np.diff(samples[:-1]) < 0).any():
        raise damaged(f"{res.name} ends in the middle of a number")
    return {int(cluster): samples[clusters == cluster] for cluster in np.unique(clusters)}


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    folder, sessions = path if path.is_dir() else path.parent, _sessions(path)
    with reading(path, "Klusters"):
        if len(sessions) > 1:
            raise NeurodynError(
                f"it holds several sessions: {listing(sorted(sessions))}. Name a file of one."
            )
        [(base, shanks)] = sessions.items()
        source = f"the samplingRate of {base}.xml"
        rate = sorting_rate(_stated_rate(folder / f"{base}.xml"), options.sfreq, source)
        trains, units = [], []
        for shank in shanks:
            for cluster, samples in _shank(folder, base, shank).items():
                trains.append(samples / rate)
                mark = _MARKS.get(cluster, "unlabelled")
                units.append((f"shank{shank}#{cluster}", f"shank{shank}", mark))
        return from_trains(trains, pd.DataFrame(units, columns=["name", "group", "quality"]))


KLUSTERS = Format("Klusters", ("spikes",), lambda path, head: bool(_sessions(path)), _read)
