"""Band power by filtering and the Hilbert transform."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import fft

from neurodyn.core.errors import NeurodynError, check_count, check_positive, listing, unknown
from neurodyn.core.history import Data, recorded, with_note
from neurodyn.core.timing import ceil_steps, first_step, floor_steps, sampling_rate
from neurodyn.core.validation import field_signal
from neurodyn.preprocess.blockwise import Span, apply_blockwise, with_signal
from neurodyn.preprocess.power_kernel import power_by_recursion
from neurodyn.preprocess.responses import (
    NEGLIGIBLE,
    ZeroPhase,
    butterworth,
    check_band,
    samples_for_fft,
)

Bands = Mapping[str, Sequence[float]] | Sequence[str]
Filters = dict[str, tuple[tuple[float, float], ZeroPhase]]

BANDS: dict[str, tuple[float, float]] = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "beta": (12, 30),
    "low_gamma": (30, 70),
    "high_gamma": (70, 200),
}
# The Hilbert transform of slow drifts reaches far, and a gentle filter lets them through.
_FIRST_ORDER_MARGINS = 16
_LEAST_RECURSIVE_ORDER = 3
# Below this share of a band's peak, as in a dropout, power is no more than the filter's own error.
_NO_POWER = NEGLIGIBLE**2


class PowerInSteps:
    """Mean power in steps whose edges lie on multiples of ``step`` seconds."""

    def __init__(self, responses: list[ZeroPhase], sfreq: float, tmin: float, step: float) -> None:
        self.responses = responses
        self.bands: tuple[int, ...] = (len(responses),)
        self.order = min(len(response.sections) for response in responses)
        self.margin = max(response.margin for response in responses)
        self.margin *= _FIRST_ORDER_MARGINS if self.order == 1 else 1
        self.width = step * sfreq
        # The first step that lacks none of its samples, and where it begins, in samples.
        self.first_step = int(floor_steps((tmin - 1 / sfreq) / step)) + 1
        self.origin = (self.first_step * step - tmin) * sfreq

    def steps_within(self, start: int, stop: int) -> Span:
        first = int(floor_steps((start - 1 - self.origin) / self.width)) + 1
        return max(first, 0), max(int(floor_steps((stop - self.origin) / self.width)), 0)

    def edges(self, first: int, last: int) -> np.ndarray:
        return ceil_steps(self.origin + np.arange(first, last + 1) * self.width)

    def samples_needed(self, first: int, last: int, stretch: Span) -> Span:
        start, stop = self.edges(first, last)[[0, -1]].tolist()
        return samples_for_fft(start, stop, self.margin, stretch)

    def apply(self, values: np.ndarray, offset: int, first: int, last: int) -> np.ndarray:
        edges = self.edges(first, last) - offset
        # A short stretch comes as one period of its mirror images, which only the FFT can filter.
        fits = self.margin <= min(edges[0], values.shape[1] - edges[-1])
        if fits and self.order >= _LEAST_RECURSIVE_ORDER:
            return power_by_recursion(values, self.responses, edges)
        return self._by_fft(values, edges)

    def _by_fft(self, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
        n_rows, n_samples = values.shape
        starts, counts = edges[:-1] - edges[0], np.diff(edges)
        spectrum = fft.rfft(values - values[:, edges[:1]])
        power = np.empty((n_rows, *self.bands, len(counts)), values.dtype)
        for band, response in enumerate(self.responses):
            # Doubling the positive frequencies and leaving out the rest is the Hilbert transform.
            gain = (2 * response.gain(n_samples)).astype(values.dtype)
            analytic = fft.ifft(spectrum * gain, n_samples, overwrite_x=True)
            parts = analytic[:, edges[0] : edges[-1]].view(values.dtype)
            power[:, band] = np.add.reduceat(np.square(parts, out=parts), 2 * starts, 1) / counts
        return power


@recorded
def band_power(
    data: Data,
    bands: Bands,
    *,
    step: float = 0.01,
    log: bool = False,
    order: int | None = None,
) -> Data:
    """Power over time in each band: a sine of amplitude 2 has power 4.

    Within ``attrs["edge_seconds"]`` of either end, power rests partly on mirrored samples. For
    the trials of a continuous Recording, `epoch_power` avoids that.

    Parameters
    ----------
    bands
        ``{"gamma": (30, 70)}``, in Hz, or names from `BANDS`.
    step
        Seconds over which power is averaged. Time is each step's centre.
    log
        Take the natural logarithm, after averaging.
    order
        Of the zero-phase Butterworth filter. By default 4, or 3 for a band that ends by 4 Hz.

    Examples
    --------
    >>> import neurodyn as nd
    >>> sine = 2 * np.sin(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> power = band_power(nd.from_array([sine], sfreq=1000), {"gamma": (30, 70)})
    >>> round(power["signal"].median().item(), 2)
    4.0
    """
    signal = field_signal(data)
    filters = band_filters(signal, bands, step, order)
    operation = power_in_steps(filters, signal, step)
    if not operation.steps_within(0, signal.sizes["time"])[1]:
        raise NeurodynError(f"step={step:g} is longer than the data. Give it in seconds.")
    values = apply_blockwise(data, operation, "Band power")
    return as_power(data, values, filters, operation.first_step, step, log)


def band_filters(signal: xr.DataArray, bands: Bands, step: float, order: int | None) -> Filters:
    """Each band's range and filter, once the bands and the step are known to fit the signal."""
    sfreq = sampling_rate(signal)
    if "band" in signal.dims:
        raise NeurodynError("These data are already band power. Start from the voltage.")
    filters = {}
    for name, band in named_bands(bands).items():
        low, high = check_band(f'The band "{name}"', band, signal)
        filters[name] = (low, high), butterworth(low, high, sfreq, _order(order, high))
    if check_positive("step", step) * sfreq < 1 - 1e-9:
        raise NeurodynError(
            f"step={step:g} s is shorter than a sample at {sfreq:g} Hz. Use {1 / sfreq:g} or more."
        )
    return filters


def power_in_steps(
    filters: Filters, signal: xr.DataArray, step: float, zero: int = 0
) -> PowerInSteps:
    """The operation whose steps count from time 0, or from ``zero`` samples later."""
    sfreq, responses = sampling_rate(signal), [response for _, response in filters.values()]
    return PowerInSteps(responses, sfreq, (first_step(signal) - zero) / sfreq, step)


def as_power(
    data: Data, values: np.ndarray, filters: Filters, first: int, step: float, log: bool
) -> Data:
    """Label the power of ``data``, whose first step begins at ``first * step`` seconds."""
    signal = field_signal(data)
    sfreq = sampling_rate(signal)
    times = np.round((first + np.arange(values.shape[-1]) + 0.5) * step, 12)
    silent = _take_log(values, signal.dims.index("channel")) if log else []
    power = with_signal(data, values, time=times, band=np.array(list(filters), dtype=str))
    power = power.drop_vars("channel_unit", errors="ignore").assign_attrs(
        sfreq=1 / step,
        bandwidth=[0.0, 0.5 / step],
        unit=("log " if log else "") + ("V²" if data.attrs.get("unit") == "V" else "power"),
        edge_seconds={name: response.reach() / sfreq for name, (_, response) in filters.items()},
    )
    if silent:
        names = listing(signal["channel"].values[silent])
        power = with_note(power, f"Flat signal has no log power, so it is NaN in: {names}.")
    return _with_header_note(power, {name: band for name, (band, _) in filters.items()})


def named_bands(bands: Bands) -> dict[str, Sequence[float]]:
    """Bands with their ranges, looking up those that are given by name alone."""
    if isinstance(bands, Mapping) and bands:
        return {str(name): band for name, band in bands.items()}
    names = [bands] if isinstance(bands, str) else list(bands)
    if not names or not all(isinstance(name, str) for name in names):
        raise NeurodynError(f'bands={bands!r} must name each band, as in {{"gamma": (30, 70)}}.')
    for name in names:
        if name not in BANDS:
            raise unknown("standard band", name, BANDS)
    return {name: BANDS[name] for name in names}


def _order(order: int | None, high: float) -> int:
    if order is None:
        return 3 if high <= BANDS["delta"][1] else 4
    return check_count("order", order)


def _take_log(power: np.ndarray, channel_axis: int) -> list[int]:
    """Take the logarithm in place, and say which channels had steps of no power."""
    silent = []
    for position, channel in enumerate(np.moveaxis(power, channel_axis, 0)):
        peak = np.fmax.reduce(channel, axis=-1, keepdims=True)
        if (zero := channel <= _NO_POWER * peak).any():
            channel[zero] = np.nan
            silent.append(position)
        np.log(channel, out=channel)
    return silent


def _with_header_note(power: Data, ranges: dict[str, tuple[float, float]]) -> Data:
    highpass, lowpass = power.attrs.get("header_filters", (None, None))
    beyond = [
        name
        for name, (low, high) in ranges.items()
        if (lowpass and low >= lowpass) or (highpass and high <= highpass)
    ]
    if not beyond:
        return power
    return with_note(
        power,
        f"By its header the file was filtered to {highpass or 0}–{lowpass or 'Nyquist'} Hz, "
        f"so little signal may be left in: {listing(beyond)}.",
    )
