"""Z-scores and baseline correction."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core import lazy
from neurodyn.core.errors import NeurodynError, check_option, listing
from neurodyn.core.history import Data, recorded, with_note
from neurodyn.core.statistics import mean_and_deviation
from neurodyn.core.timing import Window, window_slice
from neurodyn.core.validation import as_activity, field_signal
from neurodyn.preprocess import blockwise

BASELINE_MODES = ("subtract", "ratio", "percent", "db", "zscore")


@recorded
def zscore(data: Data, *, over: str | Sequence[str]) -> Data:
    """Centre and scale each channel and band. What never varies becomes 0, with a warning.

    Parameters
    ----------
    over
        Dimensions to pool. ``"time"`` treats each trial alone, which erases
        sustained differences between trials; ``("trial", "time")`` keeps them.
        It also spreads each trial's later activity into any window that is cropped from it.
    """
    signal = field_signal(data)
    dims = list(over) if isinstance(over, list | tuple) else [over]
    for dim in dims or [""]:
        check_option("over", dim, [name for name in ("trial", "time") if name in signal.dims])
    if signal.ndim == 2 and signal.size > blockwise.IN_MEMORY_VALUES:
        values, deviation = _zscore_lazily(signal)
    else:
        mean, deviation = mean_and_deviation(signal.values, signal.get_axis_num(dims))
        values = (signal.values - mean) / np.where(deviation == 0, 1, deviation)
        values = values.astype(blockwise.precision_of(signal), copy=False)
    scaled = _in_unit(blockwise.with_signal(data, values), "z")
    if "trial" in signal.dims and "trial" not in dims:
        scaled = _normalised_until(scaled, signal["time"].values[-1])
    if constant := _channels_where(signal, deviation == 0):
        scaled = with_note(
            scaled, f"Constant values have no z-score, so they are 0 in: {constant}."
        )
    return scaled


def _zscore_lazily(signal: xr.DataArray) -> tuple[xr.Variable, np.ndarray]:
    read, everything = lazy.block_reader(signal), np.arange(len(signal))
    count, mean, squares = np.zeros((3, len(signal), 1))
    for start, stop in lazy.blocks(0, signal.sizes["time"], len(signal)):
        block = read(everything, start, stop)
        block_mean, block_deviation = map(np.nan_to_num, mean_and_deviation(block, (1,)))
        block_count = (~np.isnan(block)).sum(axis=1, keepdims=True)
        share = block_count / np.maximum(count + block_count, 1)
        squares += block_count * block_deviation**2 + count * share * (block_mean - mean) ** 2
        mean += share * (block_mean - mean)
        count += block_count
    deviation = np.sqrt(squares / np.maximum(count, 1))
    divisor = np.where(deviation == 0, 1, deviation)

    def scaled(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return (read(rows, start, stop) - mean[rows]) / divisor[rows]

    shape = (len(signal), signal.sizes["time"])
    return lazy.lazy_signal(scaled, shape, blockwise.precision_of(signal)), deviation


@recorded
def baseline(activity: Data, window: Window, *, mode: str = "subtract") -> Data:
    """Express each trial relative to its own mean in a window.

    Parameters
    ----------
    mode
        ``"subtract"``; ``"zscore"``, which also divides by the window's standard deviation; or,
        for positive values such as power, ``"ratio"``, ``"percent"`` (of change) and ``"db"``.
    """
    check_option("mode", mode, BASELINE_MODES)
    signal = as_activity(activity)
    values = signal.values
    steps = window_slice(signal, window)
    mean, deviation = mean_and_deviation(values[..., steps], (-1,))
    if mode == "zscore" and (flat := _channels_where(signal, deviation == 0)):
        raise NeurodynError(
            f'The baseline is constant in some trials of: {flat}. Use mode="subtract".'
        )
    if mode in ("ratio", "percent", "db"):
        unfit = (mean <= 0) | (values <= 0 if mode == "db" else values < 0)
        if named := _channels_where(signal, unfit):
            raise NeurodynError(
                f"mode={mode!r} needs positive values, such as power without a logarithm, but "
                f'these channels have others: {named}. Use mode="subtract".'
            )
    corrections: dict[str, Any] = {
        "subtract": lambda: values - mean,
        "zscore": lambda: (values - mean) / deviation,
        "ratio": lambda: values / mean,
        "percent": lambda: 100 * (values / mean - 1),
        "db": lambda: 10 * np.log10(values / mean),
    }
    corrected = blockwise.with_signal(activity, corrections[mode]())
    corrected = _normalised_until(corrected, signal["time"].values[steps][-1])
    if lost := _channels_where(signal, np.isnan(mean) & ~np.isnan(values)):
        note = f"Trials whose baseline was not observed are NaN throughout, in: {lost}."
        corrected = with_note(corrected, note)
    units = {"zscore": "z", "ratio": "ratio", "percent": "%", "db": "dB"}
    return _in_unit(corrected, units[mode]) if mode in units else corrected


def _normalised_until(data: Data, time: float) -> Data:
    """Remember the latest time that every value of a trial now depends on, for nd.decode."""
    latest = max(float(time), data.attrs.get("normalised_until", -np.inf))
    return data.assign_attrs(normalised_until=latest)


def _in_unit(data: Data, unit: str) -> Data:
    return data.drop_vars("channel_unit", errors="ignore").assign_attrs(unit=unit)


def _channels_where(signal: xr.DataArray, flags: np.ndarray) -> str:
    """The names of the channels with any flag set, or nothing."""
    others = tuple(axis for axis, dim in enumerate(signal.dims) if dim != "channel")
    flagged = np.flatnonzero(flags.any(axis=others))
    return listing(signal["channel"].values[flagged]) if flagged.size else ""
