"""Spikes from columns, from cells of times, or from rasters."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.recording import as_text, is_missing
from neurodyn.io.layouts.arrays import stated_rate, trial_arrays
from neurodyn.io.layouts.schema import Raster, Spikes
from neurodyn.io.layouts.sources import Columns, DataFile
from neurodyn.io.layouts.tree import Found
from neurodyn.io.limits import MAX_ARRAY_BYTES, check_size


@dataclass(frozen=True)
class FoundSpikes:
    """Spikes before their channels and trials are labelled."""

    times: np.ndarray  # seconds
    channels: np.ndarray  # positions among the names
    names: list[str]
    trials: np.ndarray | None = None  # the file's own numbers, or positions if n_trials is set
    n_trials: int | None = None
    named_by_file: bool = False  # the names are the file's own, so a table joins on them
    spans: pd.DataFrame | None = None  # each trial's start and stop, where a raster shows them
    vacant: list[int] = field(default_factory=list)  # positions of cells that hold no unit


def read_spikes(file: DataFile, spikes: Spikes) -> FoundSpikes:
    """The section [spikes]."""
    columns = Columns(file, "spikes", spikes.variable)
    if spikes.dims:
        return _from_cells(file, spikes, columns.address(spikes.time, "spikes.time"))
    for name in ("time", "channel", "trial"):
        if source := getattr(spikes, name):
            columns.add(name, source)
    frame = columns.frame()
    times = file.seconds(frame["time"].to_numpy(), "spikes.time", spikes.time.time_unit)
    trials = frame["trial"].to_numpy() if "trial" in frame else None
    if "channel" not in frame:
        return FoundSpikes(times, np.zeros(times.size, int), [file.path.stem], trials)
    positions, units = pd.factorize(frame["channel"], sort=True, use_na_sentinel=False)
    if is_missing(np.asarray(units)).any():
        raise file.error("some spikes have no channel. Give each spike one.")
    return FoundSpikes(times, positions, list(map(as_text, units)), trials, named_by_file=True)


def _from_cells(file: DataFile, spikes: Spikes, address: str) -> FoundSpikes:
    source = spikes.time
    if source.take or source.codes or len(source.column) > 1 or source.value is not None:
        raise file.error("with dims, spikes.time takes only a variable and one column.")
    found = file.find(address)
    if not found[0][0]:
        raise file.error(f'"{address}" is one array, not cells. Leave dims out of [spikes].')
    trains = [
        file.seconds(file.vector(leaf, address, *source.column), address, source.time_unit)
        for _, leaf in found
    ]
    keys = dict(zip(spikes.dims, _cell_keys(file, found, address, len(spikes.dims)), strict=True))
    counts = [train.size for train in trains]
    units, names = pd.factorize(np.array(keys.get("channel", [file.path.stem] * len(found))))
    trials, n_trials = None, None
    if "trial" in keys:
        positions, distinct = pd.factorize(np.array(keys["trial"]))
        trials, n_trials = np.repeat(positions, counts), len(distinct)
    held = {unit for unit, (_, leaf) in zip(units, found, strict=True) if leaf is not None}
    return FoundSpikes(
        np.concatenate(trains),
        np.repeat(units, counts),
        list(names),
        trials,
        n_trials,
        vacant=[unit for unit in range(len(names)) if unit not in held],
    )


def _cell_keys(file: DataFile, found: list[Found], address: str, n_dims: int) -> list[list[str]]:
    """For each dimension, each cell's name, such as "3_14" for the 14th cell of the 3rd."""
    indexes: list[tuple[Any, ...]] = [index for index, _ in found]
    # Cells that only wrap the others stand for nothing.
    while min(map(len, indexes)) > n_dims and len({index[0] for index in indexes}) == 1:
        indexes = [index[1:] for index in indexes]
    if n_dims == 1:
        return [["_".join(map(str, index)) for index in indexes]]
    if any(len(index) != 2 for index in indexes):
        raise file.error(
            f'"{address}" is not a full grid of cells along two axes, as dims says. Give every '
            "unit a cell in every trial, or name one dimension only."
        )
    keys = [[str(index[axis]) for index in indexes] for axis in range(2)]
    if len(set(keys[0])) * len(set(keys[1])) != len(indexes):
        raise file.error(f'in "{address}", some units lack a cell for some trials. Add them.')
    return keys


def read_raster(file: DataFile, raster: Raster) -> FoundSpikes:
    """The section [raster]. Each spike gets the time at which its bin starts."""
    sfreq, arrays = stated_rate(file), trial_arrays(file, raster.values, raster.dims)
    if not any(array.size for array in arrays):
        raise file.error(f'"{raster.values}" is empty. Check that it is the right variable.')
    arrays = [_without_padding(array) for array in arrays]
    parts, total = [], 0.0
    for trial, array in enumerate(arrays):
        units, bins = np.nonzero(array)
        counts = array[units, bins].astype(float)
        if not (np.isfinite(counts) & (counts > 0) & (counts == np.round(counts))).all():
            raise file.error(
                f'"{raster.values}" must hold whole counts of spikes, with NaN only at the end of '
                "a trial. Read rates or other values with [signal]."
            )
        total += counts.sum()
        check_size(file.where, int(total) * 24, MAX_ARRAY_BYTES, "Check that these are counts.")
        parts.append(
            np.repeat([bins, units, np.full(bins.size, trial)], counts.astype(int), axis=1)
        )
    bins, units, trials = np.concatenate(parts, axis=1)
    lengths = np.array([array.shape[1] for array in arrays])
    count, cut = len(arrays[0]), "trial" in raster.dims
    return FoundSpikes(
        raster.tmin + bins / sfreq,
        units,
        [str(unit + 1) for unit in range(count)] if "channel" in raster.dims else [file.path.stem],
        trials if cut else None,
        len(arrays) if cut else None,
        spans=pd.DataFrame({"start": raster.tmin, "stop": raster.tmin + lengths / sfreq}),
    )


def _without_padding(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind != "f":
        return array
    observed = np.flatnonzero(~np.isnan(array).all(axis=0))
    return array[:, : observed.max(initial=-1) + 1]
