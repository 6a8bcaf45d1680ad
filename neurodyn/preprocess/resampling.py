"""Changing the sampling rate."""

from fractions import Fraction

import numpy as np
from scipy import signal

from neurodyn.core.errors import NeurodynError, check_positive
from neurodyn.core.history import Data, recorded
from neurodyn.core.timing import bandwidth, sampling_rate
from neurodyn.core.validation import field_signal
from neurodyn.preprocess.blockwise import Span, apply_blockwise, with_signal

_PASSBAND = 0.9  # of the lower Nyquist limit
_ATTENUATION_DB = 80


class _Resampling:
    bands: tuple[int, ...] = ()

    def __init__(self, ratio: Fraction) -> None:
        self.up, self.down = ratio.numerator, ratio.denominator
        nyquist = 1 / max(self.up, self.down)
        # Going down, nothing may fold back. Going up, images are a lesser harm than lost signal.
        stopband = 1.0 if ratio < 1 else 2 - _PASSBAND
        n_taps, beta = signal.kaiserord(_ATTENUATION_DB, (stopband - _PASSBAND) * nyquist)
        cutoff = (_PASSBAND + stopband) / 2 * nyquist
        self.taps = signal.firwin(n_taps | 1, cutoff, window=("kaiser", beta))
        # Equal gain in every phase, or a large offset would come out as a ripple.
        for phase in range(self.up):
            self.taps[phase :: self.up] /= self.up * self.taps[phase :: self.up].sum()
        self.margin = n_taps // (2 * self.up) + 2

    def steps_within(self, start: int, stop: int) -> Span:
        return -(-start * self.up // self.down), -(-stop * self.up // self.down)

    def edges(self, first: int, last: int) -> np.ndarray:
        return np.arange(first, last + 1) * self.down // self.up

    def samples_needed(self, first: int, last: int, stretch: Span) -> Span:
        # Start on a sample that both rates share.
        start = (first * self.down // self.up - self.margin) // self.down * self.down
        return start, last * self.down // self.up + self.margin

    def apply(self, values: np.ndarray, offset: int, first: int, last: int) -> np.ndarray:
        resampled = signal.resample_poly(values, self.up, self.down, axis=1, window=self.taps)
        skipped = offset * self.up // self.down
        return resampled[:, first - skipped : last - skipped]


@recorded
def resample(data: Data, sfreq: float) -> Data:
    """Change the rate to ``sfreq`` Hz, with an anti-aliasing filter and no delay.

    Going down leaves frequencies up to 45% of the new rate. Going up adds none. Where the two
    rates have no ratio of small whole numbers, ``attrs["sfreq"]`` gives the nearest that has.
    """
    old = sampling_rate(field_signal(data))
    ratio = Fraction(check_positive("sfreq", sfreq) / old).limit_denominator(20_000)
    if ratio == 1:
        return data
    if ratio == 0:
        raise NeurodynError(f"sfreq={sfreq:g} is far below the data's {old:g} Hz. Give it in Hz.")
    new = old * ratio.numerator / ratio.denominator
    new = float(sfreq) if abs(new / sfreq - 1) < 1e-12 else new
    lowest, highest = bandwidth(data)
    if ratio < 1:
        highest = min(highest, _PASSBAND * new / 2)
    values = apply_blockwise(data, _Resampling(ratio), "Resampling")
    times = data["time"].values[0] + np.arange(values.shape[-1]) / new
    resampled = with_signal(data, values, time=times)
    return resampled.assign_attrs(sfreq=new, bandwidth=[lowest, highest])
