"""Band-pass and notch filters."""

import numpy as np
from scipy import fft, signal

from neurodyn.core.errors import NeurodynError, check_count, check_positive
from neurodyn.core.history import Data, recorded
from neurodyn.core.timing import bandwidth, sampling_rate
from neurodyn.core.validation import field_signal
from neurodyn.preprocess.blockwise import Span, apply_blockwise, with_signal
from neurodyn.preprocess.responses import ZeroPhase, butterworth, samples_for_fft


class _Filtering:
    bands: tuple[int, ...] = ()

    def __init__(self, response: ZeroPhase) -> None:
        self.response = response
        self.margin = response.margin

    def steps_within(self, start: int, stop: int) -> Span:
        return start, stop

    def edges(self, first: int, last: int) -> np.ndarray:
        return np.arange(first, last + 1)

    def samples_needed(self, first: int, last: int, stretch: Span) -> Span:
        return samples_for_fft(first, last, self.margin, stretch)

    def apply(self, values: np.ndarray, offset: int, first: int, last: int) -> np.ndarray:
        gain = self.response.gain(values.shape[1]).astype(values.dtype)
        # An amplifier's offset can dwarf the signal, and would use up the FFT's precision.
        level = values[:, [first - offset]]
        filtered = fft.irfft(fft.rfft(values - level) * gain, values.shape[1])
        return filtered[:, first - offset : last - offset] + level * gain[0]


@recorded
def bandpass(data: Data, low: float | None, high: float | None, *, order: int = 4) -> Data:
    """Keep the frequencies between ``low`` and ``high`` Hz, without shifting phase.

    Parameters
    ----------
    low, high
        Either may be None, which gives a low-pass or a high-pass.
    order
        Of the Butterworth filter, which runs forwards and backwards.
    """
    sfreq = sampling_rate(field_signal(data))
    given = {name: edge for name, edge in (("low", low), ("high", high)) if edge is not None}
    for name, edge in given.items():
        if check_positive(name, edge) >= sfreq / 2:
            raise NeurodynError(
                f"{name}={edge:g} Hz is not below the Nyquist limit of {sfreq / 2:g} Hz. "
                "Lower it, or give None for no limit."
            )
    lowest, highest = bandwidth(data)
    kept = [max(lowest, given.get("low", 0.0)), min(highest, given.get("high", sfreq))]
    if not given or kept[0] >= kept[1]:
        raise NeurodynError(
            f"low={low!r} and high={high!r} are no band of the data's {lowest:g}–{highest:g} Hz. "
            "Give at least one edge, with low below high."
        )
    response = butterworth(low, high, sfreq, check_count("order", order))
    filtered = with_signal(data, apply_blockwise(data, _Filtering(response), "Band-pass"))
    return filtered.assign_attrs(bandwidth=[float(edge) for edge in kept])


@recorded
def notch(data: Data, frequency: float, *, harmonics: bool = True, width: float = 2.0) -> Data:
    """Remove line noise, without shifting phase.

    Parameters
    ----------
    frequency
        The line frequency in Hz: 50 or 60.
    harmonics
        Also remove its multiples, up to the Nyquist limit.
    width
        In Hz, between the points on either side where amplitude is halved.
    """
    sfreq = sampling_rate(field_signal(data))
    check_positive("width", width)
    lines = np.arange(check_positive("frequency", frequency), sfreq / 2, frequency)
    if not lines.size:
        raise NeurodynError(
            f"frequency={frequency:g} Hz is not below the Nyquist limit of {sfreq / 2:g} Hz, "
            "so there is nothing to notch. Leave this step out."
        )
    notches = [signal.iirnotch(line, line / width, fs=sfreq) for line in lines]
    sections = np.array([np.concatenate(pair) for pair in notches[: None if harmonics else 1]])
    return with_signal(data, apply_blockwise(data, _Filtering(ZeroPhase(sections)), "Notch"))
