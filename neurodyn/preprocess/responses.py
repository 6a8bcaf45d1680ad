"""Zero-phase filters as gains on the spectrum."""

import functools
import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, signal

from neurodyn.core.errors import NeurodynError
from neurodyn.core.timing import bandwidth, sampling_rate
from neurodyn.preprocess.blockwise import Span

# Samples count as far away once the filter's response to them has decayed to this.
NEGLIGIBLE = 1e-8


class ZeroPhase:
    """A recursive filter run forwards and backwards, which squares its gain."""

    def __init__(self, sections: np.ndarray) -> None:
        self.sections = sections
        slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
        self.margin = max(math.ceil(math.log(NEGLIGIBLE) / math.log(max(slowest, 0.5))), 64)

    def gain(self, n_samples: int) -> np.ndarray:
        """The gain at each frequency of a real FFT of this length."""
        return _gain(self.sections.tobytes(), n_samples)

    def reach(self) -> int:
        """How many samples from an edge hold 99% of the energy of the impulse response."""
        n_samples = fft.next_fast_len(2 * self.margin, real=True)
        energy = np.abs(fft.ifft(self.gain(n_samples), n_samples)[: self.margin]) ** 2
        return int(np.searchsorted(np.cumsum(energy), 0.99 * energy.sum())) + 1


@functools.lru_cache(maxsize=32)
def _gain(sections: bytes, n_samples: int) -> np.ndarray:
    delay = np.exp(-2j * np.pi * fft.rfftfreq(n_samples))
    gain = np.ones(delay.size)
    for b0, b1, b2, a0, a1, a2 in np.frombuffer(sections).reshape(-1, 6):
        gain *= np.abs((b0 + delay * (b1 + delay * b2)) / (a0 + delay * (a1 + delay * a2))) ** 2
    return gain


def butterworth(low: float | None, high: float | None, sfreq: float, order: int) -> ZeroPhase:
    """A band-pass, or with one edge None a high-pass or low-pass."""
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    edges = (low, high) if kind == "bandpass" else low or high
    return ZeroPhase(signal.butter(order, edges, kind, fs=sfreq, output="sos"))


def samples_for_fft(start: int, stop: int, margin: int, stretch: Span) -> Span:
    """Samples around ``[start, stop)`` in which the FFT's wrap-around does no harm."""
    length = fft.next_fast_len(stop - start + 2 * margin, real=True)
    period = 2 * (stretch[1] - stretch[0] - 1)
    # A mirrored stretch repeats, so one period of it is exact however long the filter rings.
    if period <= length:
        return stretch[0], stretch[0] + max(period, 2)
    return start - margin, start - margin + length


def check_band(name: str, band: Any, data: xr.Dataset | xr.DataArray) -> tuple[float, float]:
    """Require a range of frequencies that the data can hold."""
    try:
        low, high = (float(edge) for edge in band)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low < high:
        raise NeurodynError(f"{name} is {band!r}, but must be (low, high) in Hz, 0 < low < high.")
    (lowest, highest), nyquist = bandwidth(data), sampling_rate(data) / 2
    if lowest <= low and high <= highest and high < nyquist:
        return low, high
    cause = f"the Nyquist limit is {nyquist:g} Hz"
    if lowest > 0 or highest < nyquist:
        cause = (
            f"they hold only {lowest:g}–{highest:g} Hz, by the Nyquist limit of the original "
            "recording or by earlier filters, which resampling cannot undo"
        )
    top = float(f"{0.95 * highest:.3g}")
    fits = (max(low, lowest), min(high, top))
    fits = fits if fits[0] < fits[1] else (max(top / 2, lowest), top)
    raise NeurodynError(
        f"{name} ({low:g}–{high:g} Hz) does not fit the data: {cause}. "
        f"Use a band that fits, such as ({fits[0]:g}, {fits[1]:g})."
    )
