"""The folders that Kilosort writes and Phy curates."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import with_note
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.spikes.building import make_spike_recording
from neurodyn.io.spikes.damage import damaged, reading, sorting_rate
from neurodyn.io.spikes.quality import quality_marks
from neurodyn.io.spikes.units import set_aside

_ENTRY_POINTS = ("params.py", "spike_times.npy", "spike_clusters.npy")
_RATE = re.compile(r"^sample_rate\s*=([^#\n]*)", re.MULTILINE)


def _matches(path: Path, head: bytes) -> bool:
    if not path.is_dir():
        return (
            path.name in _ENTRY_POINTS
            and sum((path.parent / name).exists() for name in _ENTRY_POINTS) > 1
        )
    return any((path / name).exists() for name in _ENTRY_POINTS[1:])


def _stated_rate(params: Path) -> float | None:
    """The file is Python, so it is only searched for a number."""
    if not params.is_file():
        return None
    settings = _RATE.findall(params.read_text("utf-8-sig", "replace"))
    try:
        rate = float(settings[-1])
    except (IndexError, ValueError):
        return None
    return rate if 0 < rate < math.inf else None


def _whole_numbers(path: Path) -> np.ndarray:
    with reading(path, "a NumPy array"):
        # A mapped array is never unpickled, and its size is checked against the file's.
        values = np.lib.format.open_memmap(path, mode="r")
        whole = values.dtype.kind in "iu" or (
            values.dtype.kind == "f" and bool((values == np.trunc(values)).all())
        )
        if not whole or sum(size > 1 for size in values.shape) > 1:
            raise NeurodynError(
                f"it should hold one whole number per spike, not {values.dtype} of shape "
                f"{values.shape}. Use the file that the sorter wrote."
            )
        return np.array(values, dtype=np.int64).ravel()


def _cluster_table(path: Path) -> pd.DataFrame:
    with reading(path, "a table of clusters"):
        with path.open(errors="replace") as stream:
            separator = "\t" if "\t" in stream.readline() else ","
        table = pd.read_csv(path, sep=separator, index_col=False, encoding_errors="replace")
        key = next((name for name in ("cluster_id", "id") if name in table.columns), None)
        if key is None or (len(table) and table[key].dtype.kind != "i") or not table[key].is_unique:
            raise NeurodynError(
                'it needs a column "cluster_id" with one row per cluster. Save it again from Phy.'
            )
        return table.set_index(key)


def _cluster_columns(folder: Path, clusters: np.ndarray) -> pd.DataFrame:
    """The columns of all cluster tables. Phy loads its labels from cluster_group, so that wins."""
    paths = [*folder.glob("cluster_*.tsv"), *folder.glob("cluster_group*.csv")]
    ranks = {"cluster_group.tsv": 0, "cluster_groups.csv": 1, "cluster_info.tsv": 2}
    columns: dict[str, pd.Series] = {}
    for path in sorted(paths, key=lambda path: (ranks.get(path.name, 3), path.name)):
        for name, column in _cluster_table(path).reindex(clusters).items():
            columns.setdefault(name, column)
    return pd.DataFrame(columns, index=clusters)


def _with_marks(units: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Marks from the curation or, only if there is none, from Kilosort; and whether the latter."""
    groups = units.pop("group") if "group" in units.columns else pd.Series(np.nan, units.index)
    # In Phy, "unsorted" is a cluster that nobody has judged yet.
    groups = groups.where(groups != "unsorted")
    automatic = bool(groups.isna().all()) and "KSLabel" in units.columns
    marks = quality_marks(units["KSLabel"] if automatic else groups)
    if (groups.notna() & (marks == "unlabelled")).any():
        units = units.assign(file_group=groups)
    return units.assign(quality=marks), automatic


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    folder = path if path.is_dir() else path.parent
    with reading(folder, "Phy"):
        if not (folder / "spike_times.npy").is_file():
            raise NeurodynError("spike_times.npy is missing. Copy the sorter's whole folder.")
        labels = [folder / f"spike_{name}.npy" for name in ("clusters", "templates")]
        label_file = next(filter(Path.is_file, labels), None)
        if label_file is None:
            raise NeurodynError("spike_clusters.npy is missing. Copy the sorter's whole folder.")
        source = "a plain number for sample_rate in params.py"
        rate = sorting_rate(_stated_rate(folder / "params.py"), options.sfreq, source)
        samples, owners = _whole_numbers(folder / "spike_times.npy"), _whole_numbers(label_file)
        if samples.size != owners.size:
            raise damaged(f"{label_file.name} has {owners.size:,} of {samples.size:,} spikes")
        positions, clusters = pd.factorize(owners, sort=True)
        units, automatic = _with_marks(set_aside(_cluster_columns(folder, clusters), "quality"))
        recording = make_spike_recording(samples / rate, positions, units.assign(name=clusters))
    if label_file != labels[0]:
        note = "spike_clusters.npy is missing, so units are templates, without merges or splits."
        recording = with_note(recording, note)
    if automatic:
        note = "No cluster was curated, so the quality marks are Kilosort's own."
        recording = with_note(recording, note, warning=False)
    return recording


PHY = Format("Phy", ("spikes",), _matches, _read)
